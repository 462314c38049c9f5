!> Sums a list of forces into a model for the variational equations. src/vareq/orbit/forces/_dynamics.py
!> writes the list.
module vareq_orbit_dynamics
   use, intrinsic :: iso_c_binding, only: c_int, c_int64_t, c_ptr, c_f_pointer, c_associated
   use vareq_orbit_dual, only: wp, dual, operator(+), operator(*)
   use vareq_orbit_sky, only: sky, sky_at, sun
   use vareq_orbit_forces, only: inverse_square, harmonic_field, tidal_field, third_body, sunlight, ecom_basis, &
                                 air_drag, schwarzschild, orbit_axes, empirical_basis
   implicit none(type, external)
   private

   public :: orbit_dynamics

   integer, parameter :: central = 1, field = 2, body_pull = 3, tide = 4, radiation = 5, relativity = 6, empirical = 7, &
                         drag = 8, ecom = 9, thrust = 10, linear_in_time = 11
   !> For each of ECOM's parameters, its direction and its wave in `ecom_basis`.
   integer, parameter :: ecom_direction(13) = [1, 2, 3, 3, 3, 1, 1, 2, 2, 1, 1, 1, 1]
   integer, parameter :: ecom_wave(13) = [1, 1, 1, 2, 3, 2, 3, 2, 3, 4, 5, 6, 7]

   type, bind(c) :: force
      integer(c_int64_t) :: kind, body, degree, partials_degree
      !> Where its parameters stand in p, or 0.
      integer(c_int64_t) :: parameters(13)
      !> A field's radius, or the constant factor of any other force.
      real(wp) :: constant
      integer(c_int64_t) :: terms_size, table_size
      type(c_ptr) :: terms, table
   end type force

   type, public, bind(c) :: force_list
      integer(c_int64_t) :: forces, parameters, table_size
      type(c_ptr) :: first, table
      !> Where the run keeps the sides of the shadow's two edges, or null.
      type(c_ptr) :: sides
   end type force_list

contains

   !> Has the interface dynamics_routine of fortran/dynamics/variational.f90.
   subroutine orbit_dynamics(t, x, p, f, jac_state, jac_params, with_partials, list) bind(c, name="vareq_orbit_sum_forces")
      type(force_list), intent(in) :: list
      real(wp), intent(in) :: t, x(6), p(list%parameters)
      real(wp), intent(inout) :: f(6), jac_state(6, 6), jac_params(6, list%parameters)
      integer(c_int), value, intent(in) :: with_partials

      type(force), pointer :: forces(:)
      real(wp), pointer, contiguous :: table(:), locked(:)
      real(wp) :: sides(2)
      type(sky) :: now
      type(dual) :: state(6), total(3)
      integer :: i

      call c_f_pointer(list%first, forces, [list%forces])
      call c_f_pointer(list%table, table, [list%table_size])
      now = sky_at(table, t)
      sides = 0
      if (c_associated(list%sides)) then
         call c_f_pointer(list%sides, locked, [2])
         sides = locked
      end if
      do i = 1, 6
         state(i) = dual(x(i))
         state(i)%slope(i) = 1
      end do
      jac_params = 0
      do i = 1, size(forces)
         call add_force(forces(i), t, now, sides, state(1:3), state(4:6), p, with_partials /= 0, total, jac_params)
      end do
      do i = 1, 3
         f(i) = x(i + 3)
         f(i + 3) = total(i)%value
         jac_state(i, i + 3) = 1
         jac_state(i + 3, :) = total(i)%slope
      end do
   end subroutine orbit_dynamics

   subroutine add_force(this, t, now, sides, r, v, p, with_partials, total, jac_params)
      type(force), intent(in) :: this
      type(sky), intent(in) :: now
      type(dual), intent(in) :: r(3), v(3)
      real(wp), intent(in) :: t, sides(2), p(:)
      logical, intent(in) :: with_partials
      type(dual), intent(inout) :: total(3)
      real(wp), intent(inout) :: jac_params(:, :)

      real(wp), pointer, contiguous :: terms(:), table(:)
      type(dual) :: linear(3), quadratic(3), directions(3, 3), waves(7)
      integer :: i, j, gradient_degree

      call c_f_pointer(this%terms, terms, [this%terms_size])
      call c_f_pointer(this%table, table, [this%table_size])
      gradient_degree = merge(int(this%partials_degree), -1, with_partials)
      select case (this%kind)
      case (central)
         call add((-1.0_wp)*inverse_square(r), this%parameters(1))
      case (field)
         call add(harmonic_field(r, now%rotation, this%constant, terms, int(this%degree), gradient_degree), &
                  this%parameters(1), this%parameters(2))
      case (body_pull)
         call add(this%constant*third_body(r, now%body(:, this%body)))
      case (tide)
         call add(tidal_field(r, t, now%rotation, this%constant, terms, table, int(this%degree), gradient_degree))
      case (radiation)
         call add(this%constant*sunlight(r, now%body(:, sun), sides), this%parameters(1))
      case (relativity)
         call schwarzschild(r, v, linear, quadratic)
         call add(linear, this%parameters(1))
         call add(quadratic, this%parameters(1), this%parameters(1))
      case (empirical)
         call empirical_basis(r, v, directions, waves(1:3))
         do i = 1, 3
            do j = 1, 3
               if (this%parameters(3*i + j - 3) > 0) call add(waves(j)*directions(:, i), this%parameters(3*i + j - 3))
            end do
         end do
      case (drag)
         call add(this%constant*air_drag(r, v, t, now%rotation, table), this%parameters(1))
      case (ecom)
         call ecom_basis(r, v, now%body(:, sun), sides, directions, waves)
         do i = 1, size(ecom_wave)
            if (this%parameters(i) == 0) cycle
            call add((this%constant*waves(ecom_wave(i)))*directions(:, ecom_direction(i)), this%parameters(i))
         end do
      case (thrust)
         call add_thrust(this%parameters(1), this%parameters(2:4), this%parameters(5))
      case (linear_in_time)
         do i = 1, 3
            linear = dual(0.0_wp)
            linear(i) = dual(1.0_wp)
            call add(linear, this%parameters(i))
            call add(t*linear, this%parameters(i + 3))
         end do
      case default
         continue
      end select

   contains

      !> The events at its two ends supply the partials by their times.
      subroutine add_thrust(middle, changes, duration)
         integer(c_int64_t), intent(in) :: middle, changes(3), duration

         integer :: axis

         if (t < p(middle) - p(duration)/2 .or. t >= p(middle) + p(duration)/2) return
         directions = (1/p(duration))*orbit_axes(r, v)
         do axis = 1, 3
            call add(directions(:, axis), changes(axis))
            jac_params(4:6, duration) = jac_params(4:6, duration) - (p(changes(axis))/p(duration))*directions(:, axis)%value
         end do
      end subroutine add_thrust

      !> Every force is some acceleration times at most two of the parameters.
      subroutine add(acceleration, first, second)
         type(dual), intent(in) :: acceleration(3)
         integer(c_int64_t), intent(in), optional :: first, second

         real(wp) :: a, b

         a = factor(first)
         b = factor(second)
         total = total + (a*b)*acceleration
         if (is_parameter(first)) jac_params(4:6, first) = jac_params(4:6, first) + b*acceleration%value
         if (is_parameter(second)) jac_params(4:6, second) = jac_params(4:6, second) + a*acceleration%value
      end subroutine add

      real(wp) function factor(place)
         integer(c_int64_t), intent(in), optional :: place

         factor = 1
         if (is_parameter(place)) factor = p(place)
      end function factor

   end subroutine add_force

   pure logical function is_parameter(place)
      integer(c_int64_t), intent(in), optional :: place

      is_parameter = .false.
      if (present(place)) is_parameter = place > 0
   end function is_parameter

end module vareq_orbit_dynamics
