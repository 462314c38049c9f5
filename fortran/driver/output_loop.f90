!> The loop over steps and output times. It can be resumed, and returns when Python has something
!> to do: take records or roots, supply more times, or look for Ctrl-C.
module vareq_output_loop
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_f_pointer, c_f_procpointer
   use, intrinsic :: iso_fortran_env, only: int64
   use vareq_precision, only: wp, lanes, classic
   use vareq_status, only: step_taken, finished, paused, outputs_done, tolerance_too_small, budget_spent, looks_stiff
   use vareq_system, only: ode_system, derivative_routine, evaluate
   use vareq_state, only: stepper, stepper_columns, block_count, smallest_step, col_y, col_f
   use vareq_differences, only: set_weights
   use vareq_step, only: take_step
   use vareq_interpolant, only: interpolate
   use vareq_job, only: job_counts, job_reals, keep_nothing, keep_points, col_rtol, col_atol, col_scratch, &
                        loop_columns, pointer_at, procedure_at
   use vareq_dense, only: store_point, store_interpolant
   use vareq_events, only: event, event_value, find_roots, roots_per_step
   implicit none(type, external)
   private

   public :: run_loop

   !> Tells when 40 ms have passed, reading the clock the less often the quicker the steps are.
   type :: time_slice
      integer(int64) :: began = 0, last_look = 0, ticks_per_ms = 1
      integer :: stride = 1, countdown = 1
   end type time_slice

   integer, parameter :: y_column = loop_columns + col_y, first_stepper_column = loop_columns + 1
   !> Stability, not accuracy, holds a run to a mean order as low as this.
   integer, parameter :: stiff_mean_order = 5

contains

   !> Each column of `found` holds an event's latest value, its number of new roots, and the roots.
   subroutine run_loop(job, reals, s, v, times, values, records, found, status)
      type(job_counts), intent(inout), volatile :: job
      type(job_reals), intent(inout) :: reals
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes*block_count(int(job%equations)), loop_columns + stepper_columns)
      real(wp), intent(in) :: times(job%times)
      real(wp), intent(inout) :: values(job%equations, job%times), found(2 + roots_per_step, job%events)
      real(wp), intent(inout), contiguous :: records(:, :)
      integer, intent(out) :: status

      procedure(derivative_routine), pointer :: derivative
      type(ode_system) :: system
      type(time_slice) :: slice

      call c_f_procpointer(procedure_at(job%derivative), derivative)
      system = ode_system(derivative, pointer_at(job%rpar), pointer_at(job%ipar), int(job%equations), &
                          reals%earliest, reals%latest, job%evaluations)
      if (job%running == 0) call begin(job, reals, s, v, system, found)
      job%roots = 0
      slice = new_slice()

      do
         call write_outputs(job, s, v, times, values)
         status = reason_to_return(job, reals, s, slice)
         if (status /= step_taken) exit
         call step(job, reals, s, v, system, status)
         if (status /= step_taken) exit
         if (job%keep /= keep_nothing) call keep_step(job, s, v(:, first_stepper_column:), records)
         if (job%events > 0) call scan_events(job, s, v, found)
      end do
      job%evaluations = system%evaluations
      reals%t = s%t
      reals%h = s%h
   end subroutine run_loop

   subroutine begin(job, reals, s, v, system, found)
      type(job_counts), intent(inout) :: job
      type(job_reals), intent(in) :: reals
      type(stepper), intent(out) :: s
      real(wp), intent(inout), contiguous :: v(:, :), found(:, :)
      type(ode_system), intent(inout) :: system

      type(event), pointer :: events(:)
      integer :: i

      s%t = reals%t
      s%blocks = block_count(system%equations)
      s%exact_time = job%exact_time /= 0
      s%first_step_given = reals%first_step_given /= 0
      s%h = sign(max(reals%first_step, smallest_step(s)), reals%t_end - reals%t)
      ! The padding stays at zero, and needs a weight only to be divided by.
      v(system%equations + 1:, col_atol) = 1
      call evaluate(system, s%t, v(:, y_column), v(:, loop_columns + col_f))
      job%running = 1
      if (job%accepted > 0 .or. job%events == 0) return
      call c_f_pointer(pointer_at(job%event_table), events, [job%events])
      do i = 1, size(events)
         found(1, i) = event_value(events(i), s%t, v(:, y_column))
      end do
   end subroutine begin

   integer function reason_to_return(job, reals, s, slice) result(status)
      type(job_counts), intent(in) :: job
      type(job_reals), intent(in) :: reals
      type(stepper), intent(in) :: s
      type(time_slice), intent(inout) :: slice

      integer(c_int64_t) :: attempts

      status = step_taken
      attempts = job%accepted + job%rejected
      if (job%stop_at_end /= 0 .and. s%t == reals%t_end) then
         status = finished
      else if (job%times > 0 .and. job%times_done == job%times) then
         status = outputs_done
      else if (job%halted /= 0 .or. job%roots > 0 .or. job%records >= job%record_room) then
         status = paused
      else if (attempts >= job%budget) then
         status = merge(looks_stiff, budget_spent, job%order_sum < stiff_mean_order*job%accepted)
      else if (is_over(slice)) then
         status = paused
      end if
   end function reason_to_return

   !> One step. Tolerances below the rounding of y are raised, as DEPAC's callers do by hand.
   subroutine step(job, reals, s, v, system, status)
      type(job_counts), intent(inout) :: job
      type(job_reals), intent(inout) :: reals
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, loop_columns + stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(out) :: status

      real(wp) :: t_stop
      logical :: reuse_weights

      t_stop = merge(reals%t_end, sign(huge(1.0_wp), s%h), job%stop_at_end /= 0)
      s%h = sign(min(abs(s%h), reals%max_step), s%h)
      ! At a high order a step changes y little, so tuned mode spares most of the weights' divisions.
      reuse_weights = .not. classic .and. s%last%order >= 9 .and. mod(job%accepted, 3_c_int64_t) /= 0
      do
         if (.not. reuse_weights) call set_weights(s, v(:, first_stepper_column:), v(:, col_rtol), v(:, col_atol))
         call take_step(s, v(:, first_stepper_column:), system, status, t_stop)
         if (status /= tolerance_too_small) exit
         reuse_weights = .false.
         v(:, col_rtol:col_atol) = v(:, col_rtol:col_atol)*s%tolerance_factor
         reals%tolerance_factor = reals%tolerance_factor*s%tolerance_factor
      end do
      job%rejected = job%rejected + s%attempts
      if (status /= step_taken) return
      job%rejected = job%rejected - 1
      job%accepted = job%accepted + 1
      job%order_sum = job%order_sum + s%last%order
   end subroutine step

   subroutine write_outputs(job, s, v, times, values)
      type(job_counts), intent(inout) :: job
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, loop_columns + stepper_columns)
      real(wp), intent(in) :: times(job%times)
      real(wp), intent(inout) :: values(job%equations, job%times)

      integer(c_int64_t) :: i

      do i = job%times_done + 1, job%times
         if (sign(1.0_wp, s%h)*(times(i) - s%t) > 0) return
         if (job%equations == size(v, 1)) then
            call interpolate(s, v(:, first_stepper_column:), times(i), values(:, i))
         else
            call interpolate(s, v(:, first_stepper_column:), times(i), v(:, col_scratch))
            values(:, i) = v(:job%equations, col_scratch)
         end if
         job%times_done = i
      end do
   end subroutine write_outputs

   pure subroutine keep_step(job, s, v, records)
      type(job_counts), intent(inout) :: job
      type(stepper), intent(in) :: s
      real(wp), intent(in) :: v(lanes*s%blocks, stepper_columns)
      real(wp), intent(inout), contiguous :: records(:, :)

      job%records = job%records + 1
      if (job%keep == keep_points) then
         call store_point(s, v, int(job%equations), records(:, job%records))
      else
         call store_interpolant(s, v, int(job%equations), records(:, job%records))
      end if
   end subroutine keep_step

   subroutine scan_events(job, s, v, found)
      type(job_counts), intent(inout) :: job
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, loop_columns + stepper_columns)
      real(wp), intent(inout), contiguous :: found(:, :)

      type(event), pointer :: events(:)
      integer :: i, count

      call c_f_pointer(pointer_at(job%event_table), events, [job%events])
      do i = 1, size(events)
         call find_roots(events(i), s, v(:, first_stepper_column:), v(:, col_scratch), job%accepted == 1, &
                         found(1, i), found(3:, i), count)
         found(2, i) = count
         job%roots = job%roots + count
      end do
   end subroutine scan_events

   type(time_slice) function new_slice() result(slice)
      integer(int64) :: rate

      call system_clock(slice%began, rate)
      slice%last_look = slice%began
      slice%ticks_per_ms = max(rate/1000, 1_int64)
   end function new_slice

   logical function is_over(slice)
      type(time_slice), intent(inout) :: slice

      integer(int64) :: now

      is_over = .false.
      slice%countdown = slice%countdown - 1
      if (slice%countdown > 0) return
      call system_clock(now)
      slice%stride = merge(min(2*slice%stride, 64), 1, now - slice%last_look < slice%ticks_per_ms)
      slice%countdown = slice%stride
      slice%last_look = now
      ! The first look comes before the first step, which is always taken.
      is_over = now - slice%began > 40*slice%ticks_per_ms
   end function is_over

end module vareq_output_loop
