!> The one owner of segments: the stretches over which a stepper sees a smooth f.
module vareq_segments
   use, intrinsic :: iso_c_binding, only: c_f_pointer
   use vareq_precision, only: wp
   use vareq_stepper, only: any_stepper
   use vareq_job, only: run_state
   implicit none(type, external)
   private

   public :: begin_run, at_boundary, pass_boundary

   !> Python stands in for an infinite end with a time beyond this.
   real(wp), parameter :: farthest_time = 0.9e300_wp

contains

   subroutine begin_run(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout) :: method

      real(wp) :: bound

      associate (now => run%now)
         now%direction = merge(1, -1, now%t_end >= now%t)
         now%tolerance_factor = 1
         ! The padding stays at zero, and needs a weight only to be divided by.
         run%atol(run%system%equations + 1:) = 1
         call open_segment(run, bound)
         if (now%first_step > 0) bound = now%first_step
         now%h = now%direction*bound
         call method%start(run%system, now%t, run%y, now%h, now%first_step > 0)
      end associate
   end subroutine begin_run

   logical function at_boundary(run)
      type(run_state), intent(in) :: run

      at_boundary = run%job%stops_done < run%job%stop_count .and. run%now%t == run%now%t_stop
   end function at_boundary

   subroutine pass_boundary(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout) :: method

      real(wp) :: bound

      call method%interpolate(run%now%t, run%y)
      call open_segment(run, bound)
      if (run%now%t /= run%now%t_end) call method%restart(run%system, run%now%t, run%y, run%now%direction*bound)
   end subroutine pass_boundary

   !> Pass the stops at t, and find the next. At a stop f has two values, so it is asked for just inside.
   subroutine open_segment(run, bound)
      type(run_state), intent(inout) :: run
      real(wp), intent(out) :: bound

      real(wp), pointer :: stop_times(:)
      real(wp) :: first, last

      associate (job => run%job, now => run%now)
         call c_f_pointer(job%stop_times, stop_times, [job%stop_count])
         now%t_start = now%t
         first = now%t
         now%t_stop = now%t_end
         last = now%t_end
         do while (job%stops_done < job%stop_count)
            if (stop_times(job%stops_done + 1) /= now%t) then
               now%t_stop = stop_times(job%stops_done + 1)
               last = nearest(now%t_stop, -now%direction)
               exit
            end if
            job%stops_done = job%stops_done + 1
            first = nearest(now%t, now%direction)
         end do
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

end module vareq_segments
