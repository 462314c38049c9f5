!> The variational equations d(Phi|S)/dt = df/dx (Phi|S) + (0|df/dp), integrated with the state.
!>
!> The unknown z(0 : width - 1, n) holds a row for each state: the state itself, then its partials.
!> The product then runs along contiguous rows, and skips the zeros of df/dx.
module vareq_variational
   use, intrinsic :: iso_c_binding, only: c_int, c_int64_t, c_ptr, c_f_pointer, c_f_procpointer, c_loc
   use vareq_precision, only: wp
   use vareq_system, only: derivative_routine
   use vareq_job, only: pointer_at, procedure_at
   implicit none(type, external)
   private

   public :: variational_derivative, separate_routines

   abstract interface
      !> A model. The Jacobians, needed only `with_partials`, keep their values between calls
      !> and start as zeros, so that a sparse model writes only what is not zero.
      subroutine dynamics_routine(t, x, p, f, jac_state, jac_params, with_partials, context) bind(c)
         import :: wp, c_int, c_ptr
         implicit none(type, external)
         real(wp), intent(in) :: t, x(*), p(*)
         real(wp), intent(inout) :: f(*), jac_state(*), jac_params(*)
         integer(c_int), value, intent(in) :: with_partials
         type(c_ptr), value, intent(in) :: context
      end subroutine dynamics_routine
   end interface

   !> Passed as IPAR, and followed by the column of z for each parameter (0 if it has none).
   !> RPAR holds the parameters, then room for x, f and the two Jacobians.
   type, public, bind(c) :: layout
      integer(c_int64_t) :: dynamics, context, states, parameters, width, first_parameter_column
   end type layout

   integer, parameter :: layout_size = 5

contains

   subroutine variational_derivative(t, z, dz, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(inout) :: dz(*), rpar(*)
      integer(c_int64_t), intent(in), target :: ipar(*)

      type(layout), pointer :: system
      procedure(dynamics_routine), pointer :: dynamics
      integer :: n, m

      call c_f_pointer(c_loc(ipar), system)
      n = int(system%states)
      m = int(system%parameters)
      if (system%width == 1) then
         call c_f_procpointer(procedure_at(system%dynamics), dynamics)
         call dynamics(t, z, rpar, dz, rpar(m + 2*n + 1), rpar(m + 2*n + n*n + 1), 0, pointer_at(system%context))
         return
      end if
      call evaluate_rows(system, n, m, int(system%width), ipar(layout_size + 1), t, z, dz, &
                         rpar(1), rpar(m + 1), rpar(m + n + 1), rpar(m + 2*n + 1), rpar(m + 2*n + n*n + 1))
   end subroutine variational_derivative

   subroutine evaluate_rows(system, n, m, width, columns, t, z, dz, p, x, f, jac_state, jac_params)
      type(layout), intent(in) :: system
      integer, intent(in) :: n, m, width
      integer(c_int64_t), intent(in) :: columns(m)
      real(wp), intent(in) :: t, z(0:width - 1, n), p(m)
      real(wp), intent(inout) :: dz(0:width - 1, n), x(n), f(n), jac_state(n, n), jac_params(n, m)

      procedure(dynamics_routine), pointer :: dynamics
      integer :: i, j

      call c_f_procpointer(procedure_at(system%dynamics), dynamics)
      x = z(0, :)
      call dynamics(t, x, p, f, jac_state, jac_params, 1, pointer_at(system%context))
      dz = 0
      do j = 1, n
         do i = 1, n
            if (jac_state(i, j) /= 0) dz(:, i) = dz(:, i) + jac_state(i, j)*z(:, j)
         end do
      end do
      do j = 1, m
         if (columns(j) > 0) dz(columns(j), :) = dz(columns(j), :) + jac_params(:, j)
      end do
      dz(0, :) = f
   end subroutine evaluate_rows

   !> A model made of three routines like DF, for f and the two Jacobians, with the parameters as
   !> RPAR. `addresses` holds each one's routine and IPAR; a routine at 0 is left out.
   subroutine separate_routines(t, x, p, f, jac_state, jac_params, with_partials, addresses) bind(c, name="")
      real(wp), intent(in) :: t, x(*)
      type(c_ptr), value, intent(in) :: p
      real(wp), intent(inout) :: f(*), jac_state(*), jac_params(*)
      integer(c_int), value, intent(in) :: with_partials
      integer(c_int64_t), intent(in) :: addresses(2, 3)

      call fill(1, f)
      if (with_partials == 0) return
      call fill(2, jac_state)
      call fill(3, jac_params)

   contains

      subroutine fill(which, values)
         integer, intent(in) :: which
         real(wp), intent(inout) :: values(*)

         procedure(derivative_routine), pointer :: routine

         if (addresses(1, which) == 0) return
         call c_f_procpointer(procedure_at(addresses(1, which)), routine)
         call routine(t, x, values, p, pointer_at(addresses(2, which)))
      end subroutine fill

   end subroutine separate_routines

end module vareq_variational
