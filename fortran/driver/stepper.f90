!> What the output loop, the search for roots and dense output ask of any method.
!>
!> A stepper only points into memory that the caller owns, and is made anew for each call of the loop.
module vareq_stepper
   use vareq_precision, only: wp
   use vareq_system, only: ode_system
   implicit none(type, external)
   private

   integer, parameter, public :: adams_method = 0, foreign_method = 1, second_order_method = 2, implicit_method = 3

   !> What came of `step`.
   type, public :: step_report
      integer :: status, attempts, order
      !> The time reached, and the step that would come next.
      real(wp) :: t, h
      !> By how much the tolerances had to be raised.
      real(wp) :: tolerance_factor = 1
      !> The method to go on with, if the status is `hands_over`.
      integer :: successor = adams_method
   end type step_report

   type, public, abstract :: any_stepper
      !> The tolerances and room for one y, padded to whole lanes as every y here is.
      real(wp), pointer, contiguous :: rtol(:) => null(), atol(:) => null(), scratch(:) => null()
   contains
      procedure(start_routine), deferred :: start
      procedure(step_routine), deferred :: step
      procedure(interpolate_routine), deferred :: interpolate
      procedure(store_routine), deferred :: store
      procedure :: interpolate_many
      procedure :: enclose
      procedure :: refine_slope
      procedure :: add_up_errors
      procedure :: restart
   end type any_stepper

   abstract interface
      !> Begin at (t, y) with no history. `h` is the first step if it `is_given`, else a bound for it.
      subroutine start_routine(self, system, t, y, h, is_given)
         import :: any_stepper, ode_system, wp
         implicit none(type, external)
         class(any_stepper), intent(inout) :: self
         type(ode_system), intent(inout) :: system
         real(wp), intent(in) :: t, y(*), h
         logical, intent(in) :: is_given
      end subroutine start_routine

      !> One step of at most `max_step`. A step that reaches `t_stop` ends exactly there.
      subroutine step_routine(self, system, t_stop, max_step, report)
         import :: any_stepper, ode_system, wp, step_report
         implicit none(type, external)
         class(any_stepper), intent(inout) :: self
         type(ode_system), intent(inout) :: system
         real(wp), intent(in) :: t_stop, max_step
         type(step_report), intent(out) :: report
      end subroutine step_routine

      !> The solution within the last step.
      subroutine interpolate_routine(self, t, y)
         import :: any_stepper, wp
         implicit none(type, external)
         class(any_stepper), intent(in) :: self
         real(wp), intent(in) :: t
         real(wp), intent(out) :: y(*)
      end subroutine interpolate_routine

      !> The interpolant of the last step, from `t_start` to `t_end`, as a record of vareq_dense for `n` equations.
      subroutine store_routine(self, n, t_start, t_end, record)
         import :: any_stepper, wp
         implicit none(type, external)
         class(any_stepper), intent(in) :: self
         integer, intent(in) :: n
         real(wp), intent(in) :: t_start, t_end
         real(wp), intent(out) :: record(*)
      end subroutine store_routine
   end interface

contains

   !> Unlike `interpolate`, this writes no padding.
   subroutine interpolate_many(self, count, times, n, values)
      class(any_stepper), intent(in) :: self
      integer, intent(in) :: count, n
      real(wp), intent(in) :: times(count)
      real(wp), intent(out) :: values(n, count)

      integer :: i

      do i = 1, count
         if (n == size(self%scratch)) then
            call self%interpolate(times(i), values(:, i))
         else
            call self%interpolate(times(i), self%scratch)
            values(:, i) = self%scratch(:n)
         end if
      end do
   end subroutine interpolate_many

   !> Bounds on the states over the last step, if the method has them at little cost. Each state is followed in y by
   !> `width` - 1 partials.
   subroutine enclose(self, states, width, low, high, is_known)
      class(any_stepper), intent(in) :: self
      integer, intent(in) :: states, width
      real(wp), intent(inout) :: low(states), high(states)
      logical, intent(out) :: is_known

      is_known = .false.
   end subroutine enclose

   !> `slope` is f at the interpolated states, and so holds their errors times df/dx. A method whose steps are long
   !> beside the fastest mode has to mend it, and may add to `offset` what takes the states to where f has that value.
   subroutine refine_slope(self, t_start, t_end, t, width, slope, offset)
      class(any_stepper), intent(in) :: self
      real(wp), intent(in) :: t_start, t_end, t
      integer, intent(in) :: width
      real(wp), intent(inout) :: slope(:), offset(:)
   end subroutine refine_slope

   !> From errors of f to what they leave in y after the last step, of length `h`.
   subroutine add_up_errors(self, h, errors)
      class(any_stepper), intent(in) :: self
      real(wp), intent(in) :: h
      real(wp), intent(inout) :: errors(:)

      errors = h*errors
   end subroutine add_up_errors

   !> Go on from (t, y) after a jump. A method may override this to use what it has learnt of the problem.
   subroutine restart(self, system, t, y, bound)
      class(any_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), bound

      call self%start(system, t, y, bound, .false.)
   end subroutine restart

end module vareq_stepper
