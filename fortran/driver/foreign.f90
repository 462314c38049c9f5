!> A stepper that lives outside the kernel, such as one of SciPy's, behind the same interface.
module vareq_foreign
   use vareq_precision, only: wp
   use vareq_status, only: step_taken
   use vareq_system, only: ode_system, outside_routine, call_outside
   use vareq_stepper, only: any_stepper, step_report
   implicit none(type, external)
   private

   !> Its memory holds three routines like DF. One starts at (t, y), one steps and gives the time
   !> reached, and one gives the solution at t. They report a failure by halting the run.
   integer, parameter, public :: foreign_routines = 3
   integer, parameter :: to_start = 1, to_step = 2, to_interpolate = 3

   type, public, extends(any_stepper) :: foreign_stepper
      type(outside_routine), pointer :: routines(:) => null()
   contains
      procedure :: start => foreign_start
      procedure :: step => foreign_step
      procedure :: interpolate => foreign_interpolate
   end type foreign_stepper

contains

   subroutine foreign_start(self, system, t, y, h, is_given)
      class(foreign_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), h
      logical, intent(in) :: is_given

      real(wp) :: unused(1)

      call call_outside(self%routines(to_start), t, y, unused)
   end subroutine foreign_start

   subroutine foreign_step(self, system, t_stop, max_step, report)
      class(foreign_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      real(wp) :: reached(1)

      call call_outside(self%routines(to_step), t_stop, self%rtol, reached)
      ! An order above any limit of stiffness: such a method knows its own business.
      report = step_report(status=step_taken, attempts=1, order=99, t=reached(1), h=0)
   end subroutine foreign_step

   subroutine foreign_interpolate(self, t, y)
      class(foreign_stepper), intent(in) :: self
      real(wp), intent(in) :: t
      real(wp), intent(out) :: y(*)

      call call_outside(self%routines(to_interpolate), t, self%rtol, y)
   end subroutine foreign_interpolate

end module vareq_foreign
