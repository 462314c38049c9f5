!> The one owner of segments: the stretches over which a stepper sees a smooth f. A segment ends at
!> a stop, whose time is known beforehand, or at a crossing, which the search has found.
module vareq_segments
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_f_pointer, c_associated
   use vareq_precision, only: wp, roundoff
   use vareq_status, only: step_taken, chatters, grazes
   use vareq_stepper, only: any_stepper
   use vareq_tape, only: in_use, lower, upper
   use vareq_interpreter, only: copy_registers
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guards, widen_bounds
   use vareq_roots, only: note_root
   use vareq_instant, only: instant, open_instant
   use vareq_jumps, only: event_action, lock_guards, cross_guards, make_timed_jump
   implicit none(type, external)
   private

   public :: begin_run, at_boundary, pass_boundary, take_over, output_horizon

   !> Python stands in for an infinite end with a time beyond this.
   real(wp), parameter :: farthest_time = 0.9e300_wp
   !> So many crossings, each within so many roundings of t from the last, are chatter.
   integer, parameter :: chatter_count = 100, chatter_roundings = 1024

   !> What is done at a stop of a run with a tape. `data` and `delay` are offsets into the job's `stop_data`;
   !> a `delay` below 0 means that the time is fixed.
   type, bind(c) :: stop_action
      integer(c_int64_t) :: reset, first_held, held_count, data, delay, event, ends_run
   end type stop_action

contains

   subroutine begin_run(run, method, status)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout) :: method
      integer, intent(inout) :: status

      real(wp) :: bound

      associate (now => run%now)
         now%direction = merge(1, -1, now%t_end >= now%t)
         now%tolerance_factor = 1
         now%t_clear = now%t
         now%t_start = now%t
         run%job%at_start = 1
         ! The padding stays at zero, and needs a weight only to be divided by.
         run%atol(run%system%equations + 1:) = 1
         if (run%has_tape) call lock_guards(run, status)
         if (status == step_taken) call open_segment(run, bound, status)
         if (status /= step_taken .or. now%t == now%t_end) return
         if (now%first_step > 0) bound = now%first_step
         now%h = now%direction*bound
         call method%start(run%system, now%t, run%y, now%h, now%first_step > 0)
      end associate
   end subroutine begin_run

   !> A new method goes on within the segment, from the solution that the old one has left in `y`.
   subroutine take_over(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout) :: method

      associate (now => run%now)
         now%t_start = now%t
         call method%start(run%system, now%t, run%y, now%direction*min(abs(now%t_stop - now%t), farthest_time), .false.)
      end associate
   end subroutine take_over

   pure logical function at_boundary(run)
      type(run_state), intent(in) :: run

      at_boundary = run%job%crossing /= 0 .or. (run%job%stops_done < run%job%stop_count .and. run%now%t_clear == run%now%t_stop)
   end function at_boundary

   !> Outputs up to this time can be taken from the last step. One at the time of an event sees the state
   !> after it, even if the two times were rounded differently.
   pure real(wp) function output_horizon(run) result(t)
      type(run_state), intent(in) :: run

      t = run%now%t_clear
      if (run%job%has_jumps == 0) return
      if (at_boundary(run)) t = just_before(t)
      if (run%now%direction > 0 .and. run%job%stops_done < run%job%stop_count) t = min(t, just_before(run%now%t_stop))
   end function output_horizon

   pure real(wp) function just_before(t)
      real(wp), intent(in) :: t

      just_before = t - (4*roundoff*abs(t) + tiny(t))
   end function just_before

   subroutine pass_boundary(run, method, status)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout), target :: method
      integer, intent(inout) :: status

      real(wp) :: bound
      logical :: restarts

      if (run%job%crossing /= 0) then
         call pass_crossing(run, method, restarts, status)
         if (status == step_taken .and. .not. restarts) return
         run%now%t = run%now%t_clear
         if (status == step_taken) call open_segment(run, bound, status)
      else
         call take_solution(run, method)
         run%job%at_start = 0
         call open_segment(run, bound, status, method)
      end if
      if (status /= step_taken .or. run%now%t == run%now%t_end) return
      call method%restart(run%system, run%now%t, run%y, run%now%direction*bound)
   end subroutine pass_boundary

   subroutine take_solution(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      call method%interpolate(run%now%t_clear, run%y)
      ! A partial that has decayed would stay subnormal for ever, and slow every step threefold.
      where (abs(run%y) < tiny(run%y)) run%y = 0
   end subroutine take_solution

   !> Where nothing changes, as at an event that is only to be noted, the stepper goes on as it was.
   subroutine pass_crossing(run, method, restarts, status)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in), target :: method
      logical, intent(out) :: restarts
      integer, intent(out) :: status

      type(instant) :: here
      real(wp) :: y_start(size(run%y))

      associate (job => run%job, now => run%now)
         y_start = run%y
         call take_solution(run, method)
         call method%interpolate(now%t_inside, run%scratch)
         call open_instant(run, now%t_beyond, min(max(now%t_inside, now%earliest), now%latest), now%t_beyond, here)
         here%method => method
         here%y_inside = run%scratch
         call cross_guards(run, here, y_start)
         restarts = here%restarts
         if (.not. restarts) then
            run%y = y_start
            job%further_work = job%further_work + 1
         end if
         status = here%status
         job%crossing = 0
         if (c_associated(job%roots)) call note_root(run, int(job%culprit), now%t_clear)
         job%crossings = job%crossings + 1
         job%hovering = 0
         ! Back and forth across a switch, only every other segment need be short.
         if (abs(now%t_clear - now%t_boundary) <= chatter_roundings*roundoff*max(abs(now%t_clear), abs(now%t - now%t_before))) then
            job%chatter = job%chatter + 2
            ! An event that has just brought the solution to rest meets it again at no speed.
            if (status == grazes .and. job%crossings > 1 .and. run%p%guards(job%culprit)%reset /= 0) status = chatters
         else
            job%chatter = max(job%chatter - 1, 0_c_int64_t)
         end if
         if (status == step_taken .and. job%chatter > 2*(chatter_count + size(run%guards))) status = chatters
         now%t_boundary = now%t_clear
      end associate
   end subroutine pass_crossing

   !> Pass the stops at t, and find the next. At a stop f has two values, so it is asked for just inside.
   !> `method` is given if its last step ends at t, with the solution that the run has.
   subroutine open_segment(run, bound, status, method)
      type(run_state), intent(inout) :: run
      real(wp), intent(out) :: bound
      integer, intent(inout) :: status
      class(any_stepper), intent(in), target, optional :: method

      real(wp), pointer :: stop_times(:)
      real(wp) :: first, last
      integer(c_int64_t) :: passed

      associate (job => run%job, now => run%now)
         call c_f_pointer(job%stop_times, stop_times, [job%stop_count])
         passed = job%stops_done
         do while (passed < job%stop_count)
            if (stop_times(passed + 1) /= now%t) exit
            passed = passed + 1
         end do
         first = merge(nearest(now%t, now%direction), now%t, passed > job%stops_done)
         if (job%has_jumps /= 0 .and. passed > job%stops_done) call act_at_stops(run, passed, status, method)
         if (status /= step_taken) return
         job%stops_done = passed
         if (run%has_tape) call arm_guards(run)

         now%t_start = now%t
         now%t_boundary = now%t
         now%t_stop = now%t_end
         if (passed < job%stop_count) now%t_stop = stop_times(passed + 1)
         last = merge(nearest(now%t_stop, -now%direction), now%t_end, passed < job%stop_count)
         bound = abs(now%t_stop - now%t)
         if (abs(now%t_stop) >= farthest_time) bound = max(1.0_wp, abs(now%t))
         if (job%stop_at_end == 0) then
            bound = now%first_bound
            last = sign(huge(last), now%direction)
            now%t_stop = last
         end if
         now%earliest = merge(first, last, now%direction > 0)
         now%latest = merge(last, first, now%direction > 0)
         run%system%earliest = now%earliest
         run%system%latest = now%latest
      end associate
   end subroutine open_segment

   !> After a failure, `stops_done` is the index from 0 of the stop at fault.
   subroutine act_at_stops(run, last, status, method)
      type(run_state), intent(inout) :: run
      integer(c_int64_t), intent(in) :: last
      integer, intent(out) :: status
      class(any_stepper), intent(in), target, optional :: method

      type(stop_action), pointer :: actions(:)
      real(wp), pointer :: data(:)
      real(wp) :: delay(run%p%width - 1)
      type(instant) :: here

      associate (job => run%job, now => run%now)
         call c_f_pointer(job%stop_actions, actions, [job%stop_count])
         call c_f_pointer(job%stop_data, data, [job%stop_data_size])
         call open_instant(run, now%t, nearest(now%t, -now%direction), nearest(now%t, now%direction), here)
         if (present(method)) here%method => method
         do while (job%stops_done < last .and. here%status == step_taken)
            associate (action => actions(job%stops_done + 1))
               delay = 0
               if (action%delay >= 0) delay = data(action%delay + 1:action%delay + size(delay))
               call make_timed_jump(run, here, event_action(int(action%reset), int(action%event), action%ends_run /= 0), &
                                    int(action%first_held), data(action%data + 1:action%data + action%held_count), delay)
            end associate
            if (here%status == step_taken) job%stops_done = job%stops_done + 1
         end do
      end associate
      status = here%status
   end subroutine act_at_stops

   !> The search starts from the guards' values here, and its intervals from the new sides.
   subroutine arm_guards(run)
      type(run_state), intent(inout) :: run

      real(wp) :: g(size(run%guards))
      integer :: i

      if (size(g) == 0) return
      call evaluate_guards(run%p, run%now%t, run%y, g)
      do i = 1, size(g)
         call widen_bounds(run%guards(i), g(i))
      end do
      call copy_registers(run%p, in_use, lower)
      call copy_registers(run%p, in_use, upper)
   end subroutine arm_guards

end module vareq_segments
