!> A stepper that lives outside the kernel, such as one of SciPy's, behind the same interface.
module vareq_foreign
   use vareq_precision, only: wp
   use vareq_status, only: step_taken
   use vareq_system, only: ode_system, outside_routine, call_outside
   use vareq_stepper, only: any_stepper, step_report
   use vareq_dense, only: store_samples
   implicit none(type, external)
   private

   !> Its memory holds routines like DF. One starts at (t, y), one steps and gives the time reached, one gives
   !> the solution at t, and one refines the states' slopes there. They report a failure by halting the run.
   integer, parameter, public :: foreign_routines = 4
   integer, parameter :: to_start = 1, to_step = 2, to_interpolate = 3, to_refine = 4

   type, public, extends(any_stepper) :: foreign_stepper
      type(outside_routine), pointer :: routines(:) => null()
   contains
      procedure :: start => foreign_start
      procedure :: step => foreign_step
      procedure :: interpolate => foreign_interpolate
      procedure :: store => foreign_store
      procedure :: refine_slope => foreign_refine_slope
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

   subroutine foreign_store(self, n, t_start, t_end, record)
      class(foreign_stepper), intent(in) :: self
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(out) :: record(*)

      call store_samples(self, n, t_start, t_end, record)
   end subroutine foreign_store

   subroutine foreign_refine_slope(self, t_start, t_end, t, width, slope, offset)
      class(foreign_stepper), intent(in) :: self
      real(wp), intent(in) :: t_start, t_end, t
      integer, intent(in) :: width
      real(wp), intent(inout) :: slope(:), offset(:)

      real(wp) :: plain(size(slope))

      plain = slope
      call call_outside(self%routines(to_refine), t, plain, slope)
   end subroutine foreign_refine_slope

end module vareq_foreign
