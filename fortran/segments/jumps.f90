!> What happens to the state, the partials and the switches between two segments (docs/events.md).
!>
!> With d the partials of the jump's time, which is `delay` here, and J the reset,
!>    Z+ = J_x (Z- + f- d) + J_p + J_t d - f+ d.
!> Whatever a jump sets off at the same instant shares its d.
module vareq_jumps
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_status, only: step_taken, not_finite, grazes, sticks, chatters
   use vareq_system, only: evaluate
   use vareq_tape, only: in_use, spare, kink_guard, floor_guard, event_guard
   use vareq_interpreter, only: set_point, push_forward, chain, copy_registers, note_failure
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guards, evaluate_guard, guard_rate, side_of, natural_side, set_side, margin, has_crossed
   use vareq_resets, only: apply_reset, undo_reset
   implicit none(type, external)
   private

   public :: lock_guards, open_instant, cross_guards, make_timed_jump

   !> Events that set each other off at one instant are given up after so many rounds.
   integer, parameter :: most_rounds = 100

   !> The time between two segments. The solution there is the run's `y`.
   type, public :: instant
      !> Guards and resets are evaluated at `t`, and f at `t_f`, which is `t_after` from the first jump on.
      real(wp) :: t, t_f, t_after
      !> How far a function f is moved from there along the solution, and with what slope if that is known.
      real(wp) :: clearance
      real(wp), allocatable :: heading(:)
      !> f with the present state and sides, where it has been needed.
      real(wp), allocatable :: f(:)
      !> The guards with the present state and sides.
      real(wp), allocatable :: g(:)
      !> Events that have fired and still stand at their root.
      logical, allocatable :: on_root(:)
      logical :: was_reset = .false.
      integer :: status = step_taken
   end type instant

   !> One jump, with all that it sets off.
   type :: jump
      real(wp), allocatable :: delay(:), f_before(:)
      !> Whether `y` holds total partials, which it does from the first reset on; and whether f may have jumped.
      logical :: is_total = .false., changes_f = .false.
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

   type(instant) function open_instant(run, t, t_before, t_after) result(here)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: t, t_before, t_after

      here%t = t
      here%t_f = t_before
      here%t_after = t_after
      ! A function's own test may round differently from the event that declares it.
      here%clearance = -run%now%direction*max(64*spacing(t), roundoff**0.7_wp*abs(t - run%now%t_start))
      allocate (here%g(size(run%guards)))
      allocate (here%on_root(size(run%guards)), source=.false.)
      call evaluate_guards(run%p, t, run%y, here%g)
   end function open_instant

   !> Cross the guards that the search has left pending. `y_before` is the solution just before them.
   subroutine cross_guards(run, here, y_before)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      real(wp), intent(in) :: y_before(*)

      real(wp) :: rate_before
      integer :: i, first

      first = findloc(run%guards%pending /= 0, .true., dim=1)
      run%job%culprit = first
      call find_slope(run, here, y_before)
      call set_point(run%p, here%t, run%y)
      rate_before = guard_rate(run%p, first, here%f)
      do i = first, size(run%guards)
         if (run%guards(i)%pending /= 0 .and. here%status == step_taken) call cross(run, here, i)
      end do
      if (here%was_reset .or. here%status /= step_taken .or. run%p%guards(first)%kind == kink_guard) return
      call find_slope(run, here, run%y)
      call set_point(run%p, here%t, run%y)
      if (rate_before*guard_rate(run%p, first, here%f) < 0) here%status = sticks
   end subroutine cross_guards

   subroutine cross(run, here, i)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      integer, intent(in) :: i

      type(jump) :: this
      real(wp) :: g(0:run%p%width - 1), rate, old_side, new_side

      old_side = side_of(run%p, i)
      new_side = natural_side(run%p, i, run%guards(i)%latest)
      call find_slope(run, here, run%y)
      call set_point(run%p, here%t, run%y)
      rate = guard_rate(run%p, i, here%f)
      this%f_before = here%f
      this%delay = spread(0.0_wp, 1, run%p%width - 1)
      ! A root that the run starts on has no side to come from, and the edge of a guard's domain is no root.
      if (is_finite(old_side + new_side) .and. (old_side /= 0 .or. run%job%segments > 0)) then
         call push_forward(run%p, run%p%guards(i)%own, in_use, run%y, this%delay, g)
         this%delay = -chain(g(1:), 1/rate)
         ! A function that jumps across zero hides what its time depends on.
         if (rate == 0 .and. run%p%guards(i)%is_opaque /= 0) this%delay = this%delay + 1/rate
      end if

      if (run%p%guards(i)%kind == event_guard) then
         call meet_event(run, here, this, i, run%guards(i)%latest)
      else
         run%guards(i)%pending = 0
         call set_side(run%p, i, run%guards(i), new_side, here%g(i))
         this%changes_f = run%p%guards(i)%kind /= kink_guard
      end if
      call finish_jump(run, here, this)
      if (here%status == grazes) run%job%culprit = i
   end subroutine cross

   !> `held` is loaded into the registers from `first_held` on. A `reset` of 0 is none.
   subroutine make_timed_jump(run, here, reset, first_held, held, delay)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      integer, intent(in) :: reset, first_held
      real(wp), intent(in) :: held(:), delay(:)

      type(jump) :: this

      this%delay = delay
      this%f_before = spread(0.0_wp, 1, run%p%states)
      this%changes_f = .true.
      if (any(delay /= 0)) then
         call find_slope(run, here, run%y)
         this%f_before = here%f
      end if
      run%p%r(first_held:first_held + size(held) - 1, in_use) = held
      if (reset /= 0) call reset_state(run, here, this, reset)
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
      way = run%now%direction*run%p%guards(i)%direction*merge(-old_side, reached, old_side /= 0)
      if (way < 0 .or. (way == 0 .and. old_side == 0)) then
         call set_side(run%p, i, run%guards(i), natural_side(run%p, i, reached), reached)
         here%g(i) = reached
         return
      end if
      this%changes_f = .true.
      if (run%p%guards(i)%reset /= 0) call reset_state(run, here, this, run%p%guards(i)%reset)
      call set_point(run%p, here%t, run%y)
      here%g(i) = evaluate_guard(run%p, i)
      here%on_root(i) = here%g(i) == 0 .or. (was_at_root .and. abs(here%g(i)) <= abs(reached))
      call set_side(run%p, i, run%guards(i), merge(old_side, natural_side(run%p, i, here%g(i)), here%on_root(i)), here%g(i))
      ! If it then stands still, it must not fire at every step.
      if (old_side == 0 .and. here%on_root(i)) call set_side(run%p, i, run%guards(i), -sign(1.0_wp, reached), here%g(i))
   end subroutine meet_event

   subroutine reset_state(run, here, this, reset)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      type(jump), intent(inout) :: this
      integer, intent(in) :: reset

      if (.not. all(is_finite(this%delay))) here%status = grazes
      if (here%status /= step_taken) return
      if (.not. this%is_total) call add_delay(run%p%width, this%f_before, this%delay, run%y)
      this%is_total = .true.
      here%was_reset = .true.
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

      if (allocated(here%f)) then
         deallocate (here%f)
         here%t_f = here%t_after
         here%clearance = sign(here%clearance, run%now%direction)
         if (allocated(here%heading) .and. this%is_total) deallocate (here%heading)
      end if
      call settle_guards(run, here, this)
      if (here%status /= step_taken) return
      if (this%changes_f .and. any(this%delay /= 0)) then
         call find_slope(run, here, run%y)
         call add_delay(run%p%width, merge(0.0_wp, this%f_before, this%is_total) - here%f, this%delay, run%y)
         if (.not. all(is_finite(run%y))) here%status = merge(grazes, not_finite, all(is_finite(here%f)))
      end if
      ! An event that stands at its root belongs to the side that it now moves to.
      do i = 1, size(run%guards)
         if (.not. here%on_root(i)) cycle
         here%on_root(i) = .false.
         call find_slope(run, here, run%y)
         call set_point(run%p, here%t, run%y)
         rate = run%now%direction*guard_rate(run%p, i, here%f)
         if (abs(rate) > 0) call set_side(run%p, i, run%guards(i), sign(1.0_wp, rate), here%g(i))
      end do
   end subroutine finish_jump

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

   subroutine find_slope(run, here, y)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here
      real(wp), intent(in) :: y(*)

      real(wp), allocatable :: z(:)

      if (allocated(here%f)) return
      z = y(:size(run%y))
      if (run%job%f_is_opaque == 0) then
         here%f = slope_at(run, here%t_f, z)
         return
      end if
      if (.not. allocated(here%heading)) here%heading = slope_at(run, here%t_f, z)
      ! Extrapolated back to the instant, so that the clearance costs no accuracy.
      here%f = 2*slope_off(here%clearance) - slope_off(2*here%clearance)

   contains

      function slope_off(distance) result(f)
         real(wp), intent(in) :: distance
         real(wp), allocatable :: f(:)

         real(wp) :: moved(size(z))

         moved = z
         associate (x => moved(1:run%p%width*run%p%states:run%p%width))
            x = x + distance*here%heading
         end associate
         f = slope_at(run, here%t_f + distance, moved)
      end function slope_off

   end subroutine find_slope

   function slope_at(run, t, z) result(f)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: t, z(:)
      real(wp), allocatable :: f(:)

      real(wp), allocatable :: dz(:)

      allocate (dz(size(z)), source=0.0_wp)
      run%system%earliest = t
      run%system%latest = t
      call evaluate(run%system, t, z, dz)
      f = dz(1:run%p%width*run%p%states:run%p%width)
   end function slope_at

   pure subroutine add_delay(width, slope, delay, z)
      integer, intent(in) :: width
      real(wp), intent(in) :: slope(:), delay(width - 1)
      real(wp), intent(inout) :: z(0:width - 1, size(slope))

      integer :: i

      do i = 1, size(slope)
         z(1:, i) = z(1:, i) + chain(slope(i), delay)
      end do
   end subroutine add_delay

end module vareq_jumps
