!> Sums a list of forces into a model for the variational equations. src/vareq/orbit/_forces.py
!> writes the list.
module vareq_orbit_dynamics
   use, intrinsic :: iso_c_binding, only: c_int, c_int64_t, c_ptr, c_f_pointer
   use vareq_orbit_dual, only: wp, dual, operator(+), operator(*)
   use vareq_orbit_sky, only: sky, sky_at, sun
   use vareq_orbit_forces, only: inverse_square, harmonic_field, third_body, solid_tide, sunlight, schwarzschild, &
                                 empirical_basis
   implicit none(type, external)
   private

   public :: orbit_dynamics

   integer, parameter :: central = 1, field = 2, body_pull = 3, body_tide = 4, radiation = 5, relativity = 6, empirical = 7

   type, bind(c) :: force
      integer(c_int64_t) :: kind, body, degree, partials_degree
      !> Where its parameters stand in p, or 0.
      integer(c_int64_t) :: parameters(9)
      !> A field's radius, or the constant factor of any other force.
      real(wp) :: constant
      type(c_ptr) :: terms
   end type force

   type, public, bind(c) :: force_list
      integer(c_int64_t) :: forces, parameters, table_size
      type(c_ptr) :: first, table
   end type force_list

contains

   !> Has the interface dynamics_routine of fortran/dynamics/variational.f90.
   subroutine orbit_dynamics(t, x, p, f, jac_state, jac_params, with_partials, list) bind(c, name="vareq_sum_forces")
      type(force_list), intent(in) :: list
      real(wp), intent(in) :: t, x(6), p(list%parameters)
      real(wp), intent(inout) :: f(6), jac_state(6, 6), jac_params(6, list%parameters)
      integer(c_int), value, intent(in) :: with_partials

      type(force), pointer :: forces(:)
      real(wp), pointer, contiguous :: table(:)
      type(sky) :: now
      type(dual) :: state(6), total(3)
      integer :: i

      call c_f_pointer(list%first, forces, [list%forces])
      call c_f_pointer(list%table, table, [list%table_size])
      now = sky_at(table, t)
      do i = 1, 6
         state(i) = dual(x(i))
         state(i)%slope(i) = 1
      end do
      jac_params = 0
      do i = 1, size(forces)
         call add_force(forces(i), now, state(1:3), state(4:6), p, with_partials /= 0, total, jac_params)
      end do
      do i = 1, 3
         f(i) = x(i + 3)
         f(i + 3) = total(i)%value
         jac_state(i, i + 3) = 1
         jac_state(i + 3, :) = total(i)%slope
      end do
   end subroutine orbit_dynamics

   subroutine add_force(this, now, r, v, p, with_partials, total, jac_params)
      type(force), intent(in) :: this
      type(sky), intent(in) :: now
      type(dual), intent(in) :: r(3), v(3)
      real(wp), intent(in) :: p(:)
      logical, intent(in) :: with_partials
      type(dual), intent(inout) :: total(3)
      real(wp), intent(inout) :: jac_params(:, :)

      real(wp), pointer, contiguous :: terms(:)
      type(dual) :: linear(3), quadratic(3), directions(3, 3), waves(3)
      integer :: i, j

      select case (this%kind)
      case (central)
         call add((-1.0_wp)*inverse_square(r), this%parameters(1))
      case (field)
         call c_f_pointer(this%terms, terms, [11*(this%degree + 3)*(this%degree + 4)])
         call add(harmonic_field(r, now%rotation, this%constant, terms, int(this%degree), &
                                 merge(int(this%partials_degree), -1, with_partials)), this%parameters(1), this%parameters(2))
      case (body_pull)
         call add(this%constant*third_body(r, now%body(:, this%body)))
      case (body_tide)
         call add(this%constant*solid_tide(r, now%body(:, this%body)))
      case (radiation)
         call add(this%constant*sunlight(r, now%body(:, sun)), this%parameters(1))
      case (relativity)
         call schwarzschild(r, v, linear, quadratic)
         call add(linear, this%parameters(1))
         call add(quadratic, this%parameters(1), this%parameters(1))
      case (empirical)
         call empirical_basis(r, v, directions, waves)
         do i = 1, 3
            do j = 1, 3
               if (this%parameters(3*i + j - 3) > 0) call add(waves(j)*directions(:, i), this%parameters(3*i + j - 3))
            end do
         end do
      case default
         continue
      end select

   contains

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
