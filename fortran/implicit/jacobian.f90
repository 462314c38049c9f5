!> df/dx of the state alone, stored by rows: jac(j, i) is the partial of f(i) by x(j).
module vareq_jacobian
   use, intrinsic :: iso_c_binding, only: c_associated
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_system, only: ode_system, outside_routine, evaluate, call_outside
   implicit none(type, external)
   private

   public :: find_jacobian, spectral_radius

contains

   !> `dz` is the derivative at (t, z). `z` is spoilt, and `room` is for one more derivative.
   subroutine find_jacobian(system, own, n, width, t, h, z, dz, inverse_weights, room, jac)
      type(ode_system), intent(inout) :: system
      type(outside_routine), intent(in) :: own
      integer, intent(in) :: n, width
      real(wp), intent(in) :: t, h, dz(width, n), inverse_weights(width, n)
      real(wp), intent(inout) :: z(width, n), room(width, n), jac(n, n)

      if (c_associated(own%routine)) then
         call call_outside(own, min(max(t, system%earliest), system%latest), z, jac)
         if (all(is_finite(jac))) return
      else if (width > 1) then
         call read_variational_equations(system, n, width, t, z, room, jac)
         if (all(is_finite(jac))) return
      end if
      call take_differences(system, n, width, t, h, z, dz, inverse_weights, room, jac)
   end subroutine find_jacobian

   !> The variational equations multiply each column by df/dx, so unit columns bring it out, whatever the model is
   !> made of. They are so long that df/dp, which is added, is lost in rounding.
   subroutine read_variational_equations(system, n, width, t, z, dz, jac)
      type(ode_system), intent(inout) :: system
      integer, intent(in) :: n, width
      real(wp), intent(in) :: t
      real(wp), intent(inout) :: z(0:width - 1, n), dz(0:width - 1, n), jac(n, n)

      real(wp), parameter :: length = 2.0_wp**400
      integer :: done, count, j

      do done = 0, n - 1, width - 1
         count = min(width - 1, n - done)
         z(1:, :) = 0
         do j = 1, count
            z(j, done + j) = length
         end do
         call evaluate(system, t, z, dz)
         ! What is left of df/dp would fill the zeros, which the elimination skips.
         jac(done + 1:done + count, :) = merge(0.0_wp, dz(1:count, :)/length, abs(dz(1:count, :)) < sqrt(length))
      end do
      z(1:, :) = 0
   end subroutine read_variational_equations

   subroutine take_differences(system, n, width, t, h, z, dz, inverse_weights, moved, jac)
      type(ode_system), intent(inout) :: system
      integer, intent(in) :: n, width
      real(wp), intent(in) :: t, h, dz(width, n), inverse_weights(width, n)
      real(wp), intent(inout) :: z(width, n), moved(width, n), jac(n, n)

      real(wp) :: least, held
      integer :: j

      ! In tolerances: a shift so large that the rounding of f does not disturb the iteration.
      least = min(max(1000*roundoff*abs(h)*sum(abs(dz(1, :))*inverse_weights(1, :)), 1.0e-3_wp), 1.0_wp)
      do j = 1, n
         held = z(1, j)
         ! Away from zero, which is where a domain often ends. A huge tolerance is no measure of size.
         z(1, j) = held + sign(max(sqrt(roundoff)*abs(held), min(least/inverse_weights(1, j), 1 + abs(held))), held)
         call evaluate(system, t, z, moved)
         jac(j, :) = (moved(1, :) - dz(1, :))/(z(1, j) - held)
         z(1, j) = held
      end do
      where (.not. is_finite(jac)) jac = 0
   end subroutine take_differences

   !> Roughly, by the power method. The mean growth over an even number of rounds serves a complex pair too.
   pure real(wp) function spectral_radius(n, jac) result(radius)
      integer, intent(in) :: n
      real(wp), intent(in) :: jac(n, n)

      real(wp) :: v(n), image(n), growth(4)
      integer :: i, round

      radius = 0
      do i = 1, n
         v(i) = merge(1, -1, btest(i, 0))*(1 + mod(7*i, 11)/11.0_wp)
      end do
      do round = 1, size(growth)
         do i = 1, n
            image(i) = dot_product(jac(:, i), v)
         end do
         growth(round) = sum(abs(image))
         if (.not. growth(round) > 0) return
         v = image*(1/growth(round))
      end do
      radius = sqrt(growth(3))*sqrt(growth(4))
   end function spectral_radius

end module vareq_jacobian
