!> The differential equations, as the stepper sees them.
module vareq_system
   use, intrinsic :: iso_c_binding, only: c_ptr, c_funptr, c_int64_t, c_f_procpointer
   use vareq_precision, only: wp
   implicit none(type, external)
   private

   public :: derivative_routine, evaluate, call_outside

   abstract interface
      !> DEPAC's DF. RPAR and IPAR are only passed on, so their addresses stand for them.
      subroutine derivative_routine(t, y, f, rpar, ipar) bind(c)
         import :: wp, c_ptr
         implicit none(type, external)
         real(wp), intent(in) :: t, y(*)
         real(wp), intent(inout) :: f(*)
         type(c_ptr), value, intent(in) :: rpar, ipar
      end subroutine derivative_routine
   end interface

   !> Any routine like DF, as Python hands it over.
   type, public, bind(c) :: outside_routine
      type(c_funptr) :: routine
      type(c_ptr) :: rpar, ipar
   end type outside_routine

   type, public :: ode_system
      procedure(derivative_routine), pointer, nopass :: derivative => null()
      type(c_ptr) :: rpar, ipar
      integer :: equations = 0
      !> The derivative is never asked for outside these times, whatever the rounding of t + h.
      real(wp) :: earliest = -huge(1.0_wp), latest = huge(1.0_wp)
      integer(c_int64_t) :: evaluations = 0
   end type ode_system

contains

   subroutine evaluate(system, t, y, f)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(system%equations)
      real(wp), intent(inout) :: f(system%equations)

      system%evaluations = system%evaluations + 1
      call system%derivative(min(max(t, system%earliest), system%latest), y, f, system%rpar, system%ipar)
   end subroutine evaluate

   subroutine call_outside(outside, t, y, values)
      type(outside_routine), intent(in) :: outside
      real(wp), intent(in) :: t, y(*)
      real(wp), intent(inout) :: values(*)

      procedure(derivative_routine), pointer :: routine

      call c_f_procpointer(outside%routine, routine)
      call routine(t, y, values, outside%rpar, outside%ipar)
   end subroutine call_outside

end module vareq_system
