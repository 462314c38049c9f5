!> The partials of the time at which a guard is crossed, d = -(g_x Z + g_p)/(g_t + g_x f).
module vareq_delays
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_tape, only: in_use, floor_guard
   use vareq_interpreter, only: set_point, push_forward
   use vareq_enclosure, only: unbounded
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guard, guard_rate, guard_error, side_of, natural_side, is_at_zero
   use vareq_instant, only: instant, slope_at, shifted
   implicit none(type, external)
   private

   public :: find_delay, leaves_smoothly, passes_pole

contains

   !> For a guard that waits to be crossed, with the slope in `here%f`. `doubt` is far above the rounding of `delay`,
   !> and far below what parts two different surfaces.
   subroutine find_delay(run, here, i, delay, rate, doubt)
      type(run_state), intent(inout) :: run
      type(instant), intent(in) :: here
      integer, intent(in) :: i
      real(wp), intent(out) :: delay(run%p%width - 1), rate, doubt(run%p%width - 1)

      real(wp) :: by_columns(run%p%width - 1)
      integer :: c

      call guard_partials(run, i, here%t, run%y, here%f, rate, by_columns)
      ! A guard that changes sign through a pole may stand right on it.
      if (.not. is_finite(rate)) call guard_partials(run, i, run%now%t_inside, here%y_inside, here%f, rate, by_columns)
      delay = merge(0.0_wp, -by_columns/rate, by_columns == 0)
      do c = 1, size(doubt)
         doubt(c) = sqrt(roundoff)*(abs(delay(c)) + guard_error(run%p, i, run%y(1 + c::run%p%width))/abs(rate))
      end do
      ! A function that jumps across zero hides what its time depends on.
      if (rate == 0 .and. run%p%guards(i)%is_opaque /= 0) delay = delay + 1/rate
      ! An infinite rate must not pass for a time that stays where it is.
      if (.not. is_finite(rate)) delay = merge(0.0_wp, rate, by_columns == 0)
      ! A root that the run starts on has no side to come from, and the edge of a guard's domain is no root.
      if (run%job%at_start /= 0 .and. is_at_zero(run%p, i)) delay = 0
      if (.not. is_finite(side_of(run%p, i) + natural_side(run%p, i, run%guards(i)%latest))) delay = 0
   end subroutine find_delay

   subroutine guard_partials(run, i, t, z, f, rate, by_columns)
      type(run_state), intent(inout) :: run
      integer, intent(in) :: i
      real(wp), intent(in) :: t, z(:), f(:)
      real(wp), intent(out) :: rate, by_columns(run%p%width - 1)

      real(wp) :: g(0:run%p%width - 1)

      call set_point(run%p, t, z)
      rate = guard_rate(run%p, i, f)
      by_columns = 0
      call push_forward(run%p, run%p%guards(i)%own, in_use, z, by_columns, g)
      by_columns = g(1:)
   end subroutine guard_partials

   !> Whether a guard leaves a rest at no speed. That belongs to the last jump, and has its `delay`, but this is
   !> infinite in each column that would have moved the guard while it rested. `y_start` is where the segment began.
   logical function leaves_smoothly(run, here, i, y_start, delay)
      type(run_state), intent(inout) :: run
      type(instant), intent(in) :: here
      integer, intent(in) :: i
      real(wp), intent(in) :: y_start(:)
      real(wp), intent(inout) :: delay(run%p%width - 1)

      real(wp) :: by_columns(run%p%width - 1), rate, t, since
      integer :: c

      t = min(max(run%now%t_start, run%now%earliest), run%now%latest)
      ! The interpolant may waver across zero at first, and one guard that creeps off may draw others along.
      since = merge(minval(abs(here%t - run%guards%left_rest)), abs(here%t - run%guards(i)%left_rest), is_at_zero(run%p, i))
      leaves_smoothly = since < unbounded
      if (leaves_smoothly) leaves_smoothly = has_hardly_moved()
      by_columns = 0
      if (.not. leaves_smoothly) then
         if (.not. has_rested()) return
         call guard_partials(run, i, t, y_start, slope_at(run, t, y_start), rate, by_columns)
         leaves_smoothly = rate == 0
         if (.not. leaves_smoothly) return
         since = 0
      end if
      run%guards(i)%left_rest = here%t - run%now%direction*since
      delay = run%last_delay(:size(delay))
      if (run%job%at_start /= 0) return
      do c = 1, size(delay)
         if (by_columns(c) == 0) cycle
         ! The last jump may have left its rounding.
         if (abs(by_columns(c)) > guard_error(run%p, i, run%atol(1 + c::run%p%width))) delay(c) = by_columns(c)/rate
      end do

   contains

      logical function has_rested()
         has_rested = is_at_zero(run%p, i)
         if (run%p%guards(i)%kind /= floor_guard) return
         call set_point(run%p, t, y_start)
         has_rested = evaluate_guard(run%p, i) == side_of(run%p, i)
      end function has_rested

      !> By no more since then than the errors of its states explain.
      logical function has_hardly_moved()
         real(wp) :: tolerances(size(run%y))

         call set_point(run%p, here%t, run%y)
         rate = guard_rate(run%p, i, here%f)
         tolerances = run%rtol*abs(run%y) + run%atol
         has_hardly_moved = abs(rate*since) <= 10*guard_error(run%p, i, tolerances(::run%p%width))
      end function has_hardly_moved

   end function leaves_smoothly

   !> Whether a guard that has changed sign at this `rate` now falls back from infinity.
   logical function passes_pole(run, here, i, rate)
      type(run_state), intent(inout) :: run
      type(instant), intent(in) :: here
      integer, intent(in) :: i
      real(wp), intent(in) :: rate

      real(wp) :: later, remainder

      passes_pole = run%now%direction*rate*side_of(run%p, i) > 0
      if (.not. passes_pole .or. abs(here%g(i)) >= unbounded) return
      later = 16*run%now%direction*abs(here%g(i)/rate)
      call set_point(run%p, here%t + later, shifted(run, run%y, later*here%f))
      remainder = evaluate_guard(run%p, i)/here%g(i)
      passes_pole = 0 < remainder .and. remainder < 0.5_wp
   end function passes_pole

end module vareq_delays
