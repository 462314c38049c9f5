!> The paper's four force models. Their partials are cheap, so they are always formed.
module vareq_builtin
   use, intrinsic :: iso_c_binding, only: c_int, c_ptr
   use vareq_precision, only: wp
   use vareq_variational, only: layout
   implicit none(type, external)
   private

   public :: uniform_gravity, oscillator, forced_oscillator, kepler_derivative

contains

   !> Section 7: x'' = 0, y'' = -g.
   pure subroutine uniform_gravity(t, x, p, f, jac_state, jac_params, with_partials, context) bind(c, name="")
      real(wp), intent(in) :: t, x(4), p(1)
      real(wp), intent(inout) :: f(4), jac_state(4, 4), jac_params(4, 1)
      integer(c_int), value, intent(in) :: with_partials
      type(c_ptr), value, intent(in) :: context

      f = [x(3), x(4), 0.0_wp, -p(1)]
      jac_state(1, 3) = 1
      jac_state(2, 4) = 1
      jac_params(4, 1) = -1
   end subroutine uniform_gravity

   !> Section 14: y'' = -p1^2 y.
   pure subroutine oscillator(t, x, p, f, jac_state, jac_params, with_partials, context) bind(c, name="")
      real(wp), intent(in) :: t, x(2), p(1)
      real(wp), intent(inout) :: f(2), jac_state(2, 2), jac_params(2, 1)
      integer(c_int), value, intent(in) :: with_partials
      type(c_ptr), value, intent(in) :: context

      f = [x(2), -p(1)**2*x(1)]
      jac_state(1, 2) = 1
      jac_state(2, 1) = -p(1)**2
      jac_params(2, 1) = -2*p(1)*x(1)
   end subroutine oscillator

   !> Section 15: y'' = -p1^2 y + p2 cos(p1 t).
   pure subroutine forced_oscillator(t, x, p, f, jac_state, jac_params, with_partials, context) bind(c, name="")
      real(wp), intent(in) :: t, x(2), p(2)
      real(wp), intent(inout) :: f(2), jac_state(2, 2), jac_params(2, 2)
      integer(c_int), value, intent(in) :: with_partials
      type(c_ptr), value, intent(in) :: context

      call oscillator(t, x, p, f, jac_state, jac_params, with_partials, context)
      jac_params(2, 1) = jac_params(2, 1) - p(2)*t*sin(p(1)*t)
      jac_params(2, 2) = cos(p(1)*t)
      f(2) = f(2) + p(2)*jac_params(2, 2)
   end subroutine forced_oscillator

   !> Sections 9 and 10, as a whole variational derivative: the gravity gradient is a multiple of
   !> the identity plus a matrix of rank one, which is cheaper to apply than to form.
   pure subroutine kepler_derivative(t, z, dz, gm, system) bind(c, name="")
      real(wp), intent(in) :: t, z(*), gm
      real(wp), intent(inout) :: dz(*)
      type(layout), intent(in) :: system

      ! The usual widths are spelt out, so that the compiler keeps each row in registers.
      if (system%width == 8) then
         call kepler_rows(8, int(system%first_parameter_column), gm, z, dz)
      else if (system%width == 1) then
         call kepler_rows(1, -1, gm, z, dz)
      else
         call kepler_rows(int(system%width), int(system%first_parameter_column), gm, z, dz)
      end if
   end subroutine kepler_derivative

   pure subroutine kepler_rows(width, gm_column, gm, z, dz)
      integer, value, intent(in) :: width, gm_column
      real(wp), intent(in) :: gm, z(0:width - 1, 6)
      real(wp), intent(inout) :: dz(0:width - 1, 6)

      real(wp) :: r(3), r_squared, r_cubed, pull, stretch, per_gm, radial
      integer :: j

      r = z(0, 1:3)
      r_squared = r(1)**2 + r(2)**2 + r(3)**2
      r_cubed = r_squared*sqrt(r_squared)
      pull = -gm/r_cubed
      stretch = -3*pull/r_squared
      per_gm = -1/r_cubed
      do j = 0, width - 1
         radial = stretch*(r(1)*z(j, 1) + r(2)*z(j, 2) + r(3)*z(j, 3))
         radial = merge(radial + per_gm, radial, j == gm_column)
         radial = merge(0.0_wp, radial, j == 0)
         dz(j, 1) = z(j, 4)
         dz(j, 2) = z(j, 5)
         dz(j, 3) = z(j, 6)
         dz(j, 4) = pull*z(j, 1) + radial*r(1)
         dz(j, 5) = pull*z(j, 2) + radial*r(2)
         dz(j, 6) = pull*z(j, 3) + radial*r(3)
      end do
   end subroutine kepler_rows

end module vareq_builtin
