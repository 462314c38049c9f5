!> What happens to the state, the partials and the switches between two segments (docs/events.md).
!>
!> With d the partials of the jump's time, which is `delay` here, and J the reset,
!>    Z+ = J_x (Z- + f- d) + J_p + J_t d - f+ d.
!> Whatever a jump sets off at the same instant shares its d.
module vareq_jumps
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_status, only: step_taken, not_finite, grazes, sticks, chatters
   use vareq_tape, only: in_use, spare, kink_guard, floor_guard, event_guard
   use vareq_interpreter, only: set_point, run_block, copy_registers, note_failure
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guard, guard_rate, guard_error, side_of, is_at_zero, natural_side, set_side, margin, &
                           has_crossed
   use vareq_resets, only: apply_reset, undo_reset
   use vareq_instant, only: instant, find_slope, forget_slope, add_delay, log_event
   use vareq_delays, only: find_delay, leaves_smoothly, passes_pole
   implicit none(type, external)
   private

   public :: lock_guards, cross_guards, make_timed_jump

   !> Events that set each other off at one instant are given up after so many rounds.
   integer, parameter :: most_rounds = 100

   !> What an event does: the block of its reset or 0, its number in the log or 0, and whether it ends the run.
   type, public :: event_action
      integer :: reset, number
      logical :: ends_run
   end type event_action

   !> One jump, with all that it sets off.
   type :: jump
      real(wp), allocatable :: delay(:), f_before(:)
      !> Whether `y` holds total partials, which it does from the first reset on; and whether f may have jumped.
      logical :: is_total = .false., changes_f = .false.
      !> Whether its guard leaves a rest at no speed.
      logical :: is_smooth = .false.
   end type jump

contains

   !> Lock every guard at the start of a run. One in time alone that starts on its root is put just
   !> before it, so that it is crossed, and the partials by that time are those for a later one.
   subroutine lock_guards(run, status)
      type(run_state), intent(inout) :: run
      integer, intent(inout) :: status

      real(wp) :: g, side, rate
      integer :: i

      call set_point(run%p, run%now%t, run%y)
      run%guards%left_rest = huge(g)/2
      do i = 1, size(run%guards)
         g = evaluate_guard(run%p, i)
         side = natural_side(run%p, i, g)
         if (run%p%guards(i)%uses_state == 0 .and. g == merge(side, 0.0_wp, run%p%guards(i)%kind == floor_guard)) then
            rate = run%now%direction*guard_rate(run%p, i, spread(0.0_wp, 1, run%p%states))
            if (rate > 0) side = side - 1
            if (rate < 0 .and. run%p%guards(i)%kind /= floor_guard) side = 1
         end if
         call set_side(run%p, i, run%guards(i), side, g)
         if (g /= g .and. run%p%guards(i)%kind == event_guard) call blame_guard(run, i, status)
      end do
      run%p%record%locked = 1
   end subroutine lock_guards

   subroutine blame_guard(run, i, status)
      type(run_state), intent(inout) :: run
      integer, intent(in) :: i
      integer, intent(out) :: status

      call copy_registers(run%p, in_use, spare)
      call note_failure(run%p, run%p%guards(i)%own)
      status = not_finite
   end subroutine blame_guard

   !> Cross the guards that the search has left pending. `y_start` is the solution where the segment began.
   subroutine cross_guards(run, here, y_start)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      real(wp), intent(in) :: y_start(:)

      real(wp) :: rates_before(2), errors(run%p%states)
      logical :: was_pending(size(run%guards))
      integer :: i, first

      was_pending = run%guards%pending /= 0
      first = findloc(was_pending, .true., dim=1)
      run%job%culprit = first
      call find_slope(run, here)
      call set_point(run%p, here%t, run%y)
      rates_before = [guard_rate(run%p, first, here%f), guard_rate(run%p, first, here%plain_f)]
      associate (last => run%p%width*run%p%states, width => run%p%width)
         errors = run%rtol(:last:width)*abs(run%y(:last:width)) + run%atol(:last:width)
      end associate
      where (.not. abs((here%f - here%plain_f)*(run%now%t - run%now%t_before)) > errors) errors = 0
      do i = first, size(run%guards)
         if (run%guards(i)%pending /= 0 .and. here%status == step_taken) call cross_surface(run, here, i, y_start)
      end do
      if (here%status /= step_taken) return
      if (any(errors /= 0)) call allow_for_wavering(run, here, was_pending, errors)
      if (here%was_reset .or. .not. here%f_jumped) return
      call find_slope(run, here)
      call set_point(run%p, here%t, run%y)
      if (all(rates_before*guard_rate(run%p, first, here%f) < 0)) here%status = sticks
   end subroutine cross_guards

   !> A fast state sheds its error at once, and wavers within its tolerance as it does. That must not count as
   !> crossing back. `errors` are those tolerances, and 0 for the other states.
   subroutine allow_for_wavering(run, here, was_crossed, errors)
      type(run_state), intent(inout) :: run
      type(instant), intent(in) :: here
      logical, intent(in) :: was_crossed(:)
      real(wp), intent(in) :: errors(:)

      real(wp) :: wavering
      integer :: i

      call set_point(run%p, here%t, run%y)
      do i = 1, size(run%guards)
         if (.not. was_crossed(i)) cycle
         call run_block(run%p, run%p%guards(i)%own, in_use, .true.)
         wavering = guard_error(run%p, i, errors)
         ! At a pole the partials are no measure.
         if (.not. is_finite(wavering) .or. here%at_pole(i)) cycle
         run%guards(i)%low = run%guards(i)%low - wavering
         run%guards(i)%high = run%guards(i)%high + wavering
      end do
   end subroutine allow_for_wavering

   !> The guard `lead`, and in the same jump every other that has the same partials of its time.
   subroutine cross_surface(run, here, lead, y_start)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      integer, intent(in) :: lead
      real(wp), intent(in) :: y_start(:)

      type(jump) :: this
      real(wp) :: delay(run%p%width - 1), doubt(run%p%width - 1), rate
      logical :: joins(lead:size(run%guards)), leaves_rest
      integer :: i

      call find_slope(run, here)
      this%f_before = here%f
      joins = run%guards(lead:)%pending /= 0
      do i = lead, size(run%guards)
         if (.not. joins(i)) cycle
         call find_delay(run, here, i, delay, rate, doubt)
         here%at_pole(i) = passes_pole(run, here, i, rate)
         if (i == lead) this%delay = delay
         joins(i) = i == lead .or. all(delay == this%delay .or. (abs(delay - this%delay) <= doubt .and. is_finite(doubt)))
      end do
      this%is_smooth = leaves_smoothly(run, here, lead, y_start, this%delay)
      leaves_rest = this%is_smooth .or. is_at_zero(run%p, lead)

      do i = lead, size(run%guards)
         if (.not. joins(i) .or. here%status /= step_taken) cycle
         if (run%p%guards(i)%kind == event_guard) then
            call meet_event(run, here, this, i, run%guards(i)%latest)
         else
            run%guards(i)%pending = 0
            call set_side(run%p, i, run%guards(i), natural_side(run%p, i, run%guards(i)%latest), here%g(i))
            this%changes_f = this%changes_f .or. run%p%guards(i)%kind /= kink_guard
            here%restarts = .true.
         end if
      end do
      call finish_jump(run, here, this)
      if (here%status == grazes) run%job%culprit = lead
      if (here%was_reset .or. (here%restarts .and. .not. leaves_rest)) run%job%at_start = 0
   end subroutine cross_surface

   !> `held` is loaded into the registers from `first_held` on.
   subroutine make_timed_jump(run, here, action, first_held, held, delay)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(event_action), intent(in) :: action
      integer, intent(in) :: first_held
      real(wp), intent(in) :: held(:), delay(:)

      type(jump) :: this

      this%delay = delay
      this%f_before = spread(0.0_wp, 1, run%p%states)
      this%changes_f = .true.
      here%restarts = .true.
      if (any(delay /= 0)) then
         call find_slope(run, here)
         this%f_before = here%f
         run%job%at_start = 0
      end if
      run%p%r(first_held:first_held + size(held) - 1, in_use) = held
      call fire(run, here, this, action)
      call finish_jump(run, here, this)
   end subroutine make_timed_jump

   !> An event's guard has got to the value `reached`. It fires if that was the way that it asks for.
   !> One that starts from zero fires only if it names a direction.
   subroutine meet_event(run, here, this, i, reached)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this
      integer, intent(in) :: i
      real(wp), value, intent(in) :: reached

      real(wp) :: old_side, way
      logical :: was_at_root

      was_at_root = run%guards(i)%pending /= 0
      run%guards(i)%pending = 0
      if (reached /= reached) then
         call blame_guard(run, i, here%status)
         return
      end if
      old_side = side_of(run%p, i)
      if (run%job%f_is_opaque /= 0) then
         ! The function may have a branch there, whichever way it is crossed.
         here%restarts = .true.
         this%changes_f = this%changes_f .or. run%p%guards(i)%reset + run%p%guards(i)%ends_run == 0
      end if
      way = run%now%direction*run%p%guards(i)%direction*merge(-old_side, reached, old_side /= 0)
      if (way < 0 .or. (way == 0 .and. old_side == 0)) then
         call set_side(run%p, i, run%guards(i), natural_side(run%p, i, reached), reached)
         here%g(i) = reached
         return
      end if
      associate (guard => run%p%guards(i))
         call fire(run, here, this, event_action(guard%reset, merge(0, guard%event, here%is_logged(i)), guard%ends_run /= 0))
      end associate
      here%is_logged(i) = .true.
      call set_point(run%p, here%t, run%y)
      here%g(i) = evaluate_guard(run%p, i)
      here%on_root(i) = here%g(i) == 0 .or. (was_at_root .and. abs(here%g(i)) <= abs(reached))
      call set_side(run%p, i, run%guards(i), merge(old_side, natural_side(run%p, i, here%g(i)), here%on_root(i)), here%g(i))
      ! If it then stands still, it must not fire at every step.
      if (old_side == 0 .and. here%on_root(i)) call set_side(run%p, i, run%guards(i), -sign(1.0_wp, reached), here%g(i))
   end subroutine meet_event

   !> The log gets the state that follows the event in time, which a run backward has before it undoes the event.
   subroutine fire(run, here, this, action)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this
      type(event_action), intent(in) :: action

      if (action%reset /= 0 .and. run%now%direction > 0) call reset_state(run, here, this, action%reset)
      if (action%number /= 0) call log_event(run, action%number, this%delay, merge(0.0_wp, this%f_before, this%is_total))
      if (action%reset /= 0 .and. run%now%direction < 0) call reset_state(run, here, this, action%reset)
      if (.not. action%ends_run) return
      run%now%t_end = run%now%t_clear
      here%restarts = .true.
   end subroutine fire

   subroutine reset_state(run, here, this, reset)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this
      integer, intent(in) :: reset

      if (.not. all(is_finite(this%delay))) here%status = grazes
      if (here%status /= step_taken) return
      if (.not. this%is_total) call add_delay(run%p%width, this%f_before, this%delay, run%y)
      this%is_total = .true.
      this%changes_f = .true.
      here%was_reset = .true.
      here%restarts = .true.
      if (run%now%direction > 0) then
         call apply_reset(run%p, reset, here%t, this%delay, run%y, here%status)
      else
         call undo_reset(run%p, reset, here%t, this%delay, run%y, here%status)
      end if
   end subroutine reset_state

   !> Follow up what the jump sets off, and go back from total partials to those at a fixed time.
   subroutine finish_jump(run, here, this)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this

      real(wp) :: rate
      integer :: i

      if (here%restarts) then
         call forget_slope(here, this%is_total)
         call settle_guards(run, here, this)
         run%last_delay(:size(this%delay)) = merge(this%delay, 0.0_wp, is_finite(this%delay))
      end if
      if (here%status /= step_taken) return
      here%f_jumped = here%f_jumped .or. this%changes_f
      if (this%changes_f .and. any(this%delay /= 0)) call subtract_delay(run, here, this)
      ! An event that stands at its root belongs to the side that it now moves to.
      do i = 1, size(run%guards)
         if (.not. here%on_root(i)) cycle
         here%on_root(i) = .false.
         call find_slope(run, here)
         call set_point(run%p, here%t, run%y)
         rate = merge(-1, 1, here%at_pole(i))*run%now%direction*guard_rate(run%p, i, here%f)
         if (abs(rate) > 0) call set_side(run%p, i, run%guards(i), sign(1.0_wp, rate), here%g(i))
      end do
   end subroutine finish_jump

   subroutine subtract_delay(run, here, this)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this

      real(wp) :: change(run%p%states)

      call find_slope(run, here)
      change = merge(0.0_wp, this%f_before, this%is_total) - here%f
      ! Where f is continuous, it does not matter when a guard leaves its rest.
      if (this%is_smooth .and. all(abs(change) <= sqrt(roundoff)*maxval(abs(here%f)))) then
         where (.not. is_finite(this%delay)) this%delay = 0
      end if
      call add_delay(run%p%width, change, this%delay, run%y)
      if (.not. all(is_finite(run%y))) here%status = merge(grazes, not_finite, all(is_finite(here%f)))
   end subroutine subtract_delay

   !> Give new sides to the guards whose values have jumped. Each depends only on earlier switches,
   !> so one round is enough unless an event fires.
   subroutine settle_guards(run, here, this)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this

      real(wp) :: before, side
      integer :: i, round
      logical :: met_event

      do round = 1, most_rounds
         met_event = .false.
         do i = 1, size(run%guards)
            if (here%status /= step_taken) return
            if (i == 1 .or. met_event) call set_point(run%p, here%t, run%y)
            before = here%g(i)
            here%g(i) = evaluate_guard(run%p, i)
            if (here%g(i) == before .or. (before /= before .and. here%g(i) /= here%g(i))) cycle
            if (run%p%guards(i)%kind /= event_guard) then
               run%guards(i)%pending = 0
               if (margin(run%guards(i), here%g(i)) > 0) cycle
               side = natural_side(run%p, i, here%g(i))
               if (side /= side_of(run%p, i)) this%changes_f = .true.
               call set_side(run%p, i, run%guards(i), side, here%g(i))
            else if (run%guards(i)%pending /= 0 .or. has_crossed(run%p, i, run%guards(i), before, here%g(i))) then
               call meet_event(run, here, this, i, merge(run%guards(i)%latest, here%g(i), run%guards(i)%pending /= 0))
               met_event = .true.
               if (round == most_rounds) run%job%culprit = i
            end if
         end do
         if (.not. met_event) return
      end do
      here%status = chatters
   end subroutine settle_guards

end module vareq_jumps
