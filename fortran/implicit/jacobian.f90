!> The entries of df/dx, for the state alone, from the best source that a run has.
module vareq_jacobian
   use, intrinsic :: iso_c_binding, only: c_int32_t, c_associated, c_f_pointer
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_system, only: ode_system, outside_routine, evaluate, call_outside
   use vareq_newton_matrix, only: newton_matrix, multiply
   implicit none(type, external)
   private

   public :: find_jacobian, spectral_radius

   type :: colouring
      integer(c_int32_t), pointer, contiguous :: of_state(:), entries(:), ends(:)
   end type colouring

contains

   !> `dz` is the derivative at (t, z). `z` is spoilt, and `room` is for one more derivative.
   subroutine find_jacobian(system, own, m, t, h, z, dz, inverse_weights, room)
      type(ode_system), intent(inout) :: system
      type(outside_routine), intent(in) :: own
      type(newton_matrix), intent(in) :: m
      real(wp), intent(in) :: t, h, dz(m%width, m%states), inverse_weights(m%width, m%states)
      real(wp), intent(inout) :: z(m%width, m%states), room(m%width, m%states)

      type(colouring) :: colours

      call c_f_pointer(m%structure%colours, colours%of_state, [m%states])
      call c_f_pointer(m%structure%by_colour, colours%entries, [size(m%rows)])
      call c_f_pointer(m%structure%colour_ends, colours%ends, [m%structure%colour_count])
      if (c_associated(own%routine)) then
         call call_outside(own, min(max(t, system%earliest), system%latest), z, m%values)
         if (all(is_finite(m%values(:size(m%rows))))) return
      else if (m%width > 1) then
         call read_variational_equations(system, m, colours, t, z, room)
         if (all(is_finite(m%values(:size(m%rows))))) return
      end if
      call take_differences(system, m, colours, t, h, z, dz, inverse_weights, room)
   end subroutine find_jacobian

   pure integer function first_of(colours, colour)
      type(colouring), intent(in) :: colours
      integer, intent(in) :: colour

      first_of = 1
      if (colour > 1) first_of = colours%ends(colour - 1) + 1
   end function first_of

   !> The variational equations multiply each column by df/dx, so unit columns bring it out, whatever the model is
   !> made of. They are so long that df/dp, which is added, is lost in rounding.
   subroutine read_variational_equations(system, m, colours, t, z, dz)
      type(ode_system), intent(inout) :: system
      type(newton_matrix), intent(in) :: m
      type(colouring), intent(in) :: colours
      real(wp), intent(in) :: t
      real(wp), intent(inout) :: z(0:m%width - 1, m%states), dz(0:m%width - 1, m%states)

      real(wp), parameter :: length = 2.0_wp**400
      real(wp) :: found
      integer :: done, count, column, j, k, e

      do done = 0, size(colours%ends) - 1, m%width - 1
         count = min(m%width - 1, size(colours%ends) - done)
         z(1:, :) = 0
         do j = 1, m%states
            column = colours%of_state(j) - done
            if (column >= 1 .and. column <= count) z(column, j) = length
         end do
         call evaluate(system, t, z, dz)
         do k = first_of(colours, done + 1), colours%ends(done + count)
            e = colours%entries(k)
            found = dz(colours%of_state(m%columns(e)) - done, m%rows(e))
            ! What is left of df/dp would fill the zeros, which the elimination skips.
            m%values(e) = merge(0.0_wp, found/length, abs(found) < sqrt(length))
         end do
      end do
      z(1:, :) = 0
   end subroutine read_variational_equations

   subroutine take_differences(system, m, colours, t, h, z, dz, inverse_weights, moved)
      type(ode_system), intent(inout) :: system
      type(newton_matrix), intent(in) :: m
      type(colouring), intent(in) :: colours
      real(wp), intent(in) :: t, h, dz(m%width, m%states), inverse_weights(m%width, m%states)
      real(wp), intent(inout) :: z(m%width, m%states), moved(m%width, m%states)

      real(wp) :: least, slope
      integer :: colour, round, rounds, j, k, e

      ! In tolerances: a shift so large that the rounding of f does not disturb the iteration.
      least = min(max(1000*roundoff*abs(h)*sum(abs(dz(1, :))*inverse_weights(1, :)), 1.0e-3_wp), 1.0_wp)
      associate (held => m%room(1, :, 1), shift => m%room(1, :, 2))
         do j = 1, m%states
            held(j) = z(1, j)
            ! Away from zero, which is where a domain often ends. A huge tolerance is no measure of size.
            shift(j) = sign(max(sqrt(roundoff)*abs(held(j)), min(least/inverse_weights(1, j), 1 + abs(held(j)))), held(j))
            shift(j) = (held(j) + shift(j)) - held(j)
         end do
         do colour = 1, size(colours%ends)
            ! A state below its tolerance is moved by much of its size, or more. A second round takes out the bend.
            rounds = merge(2, 1, any(colours%of_state == colour .and. abs(shift) > 1.0e-3_wp*abs(held)))
            do round = 1, rounds
               z(1, :) = merge(held + round*shift, held, colours%of_state == colour)
               call evaluate(system, t, z, moved)
               do k = first_of(colours, colour), colours%ends(colour)
                  e = colours%entries(k)
                  j = m%columns(e)
                  slope = (moved(1, m%rows(e)) - dz(1, m%rows(e)))/(z(1, j) - held(j))
                  if (round == 2) slope = 2*m%values(e) - slope
                  m%values(e) = merge(slope, 0.0_wp, is_finite(slope))
               end do
            end do
         end do
      end associate
   end subroutine take_differences

   !> Roughly, by the power method. The mean growth over an even number of rounds serves a complex pair too.
   real(wp) function spectral_radius(m, v, image) result(radius)
      type(newton_matrix), intent(in) :: m
      real(wp), intent(out) :: v(m%states), image(m%states)

      real(wp) :: growth(4)
      integer :: i, round

      radius = 0
      do i = 1, m%states
         v(i) = merge(1, -1, btest(i, 0))*(1 + mod(7*i, 11)/11.0_wp)
      end do
      do round = 1, size(growth)
         call multiply(m, v, .false., image)
         growth(round) = sum(abs(image))
         if (.not. growth(round) > 0) return
         v = image*(1/growth(round))
      end do
      radius = sqrt(growth(3))*sqrt(growth(4))
   end function spectral_radius

end module vareq_jacobian
