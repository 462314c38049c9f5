!> The loop over steps and output times. It can be resumed, and returns when Python has something
!> to do: take records or roots, supply more times, or look for Ctrl-C.
module vareq_output_loop
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_f_pointer
   use vareq_precision, only: wp
   use vareq_status, only: step_taken, finished, paused, outputs_done, hands_over, needs_plan, budget_spent, looks_stiff, sticks
   use vareq_stepper, only: any_stepper, step_report, implicit_method
   use vareq_job, only: run_state, keep_nothing, keep_points, keep_interpolants
   use vareq_dense, only: interpolant_size, store_constant
   use vareq_time_slice, only: time_slice, new_slice, is_over
   use vareq_noise, only: allow_for_noise
   use vareq_search, only: search_step
   use vareq_segments, only: begin_run, at_boundary, pass_boundary, take_over, output_horizon
   implicit none(type, external)
   private

   public :: run_loop

   !> Stability, not accuracy, holds a run to a mean order as low as this.
   integer, parameter :: stiff_mean_order = 5
   !> Far more than it takes to step across one jump.
   integer, parameter :: most_hovering = 3000
   !> What an implicit step counts as in the budget, so that a hopeless run ends about as soon with either method.
   integer, parameter :: implicit_cost = 20

contains

   subroutine run_loop(run, method, status)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout), target :: method
      integer, intent(out) :: status

      type(time_slice) :: slice

      status = step_taken
      if (run%job%running == 0) then
         call begin_run(run, method, status)
         call keep_last_jump(run)
      end if
      if (run%job%running < 0) call take_over(run, method)
      run%job%running = 1
      run%job%root_count = 0
      slice = new_slice()

      do while (status == step_taken)
         call write_outputs(run, method)
         status = reason_to_return(run, slice)
         if (status /= step_taken) exit
         if (at_boundary(run)) then
            call pass_boundary(run, method, status)
            call keep_last_jump(run)
         else if (run%now%t_clear /= run%now%t) then
            call search_step(run, method)
         else
            call step(run, method, status)
            if (status == step_taken .and. run%job%keep /= keep_nothing) call keep_step(run, method)
         end if
      end do
      run%job%evaluations = run%system%evaluations
   end subroutine run_loop

   pure integer(c_int64_t) function work_of(run)
      type(run_state), intent(in) :: run

      work_of = run%job%accepted + run%job%rejected + run%job%further_work
   end function work_of

   integer function reason_to_return(run, slice) result(status)
      type(run_state), intent(in) :: run
      type(time_slice), intent(inout) :: slice

      status = step_taken
      associate (job => run%job)
         if (job%stop_at_end /= 0 .and. run%now%t_clear == run%now%t_end .and. .not. at_boundary(run)) then
            status = finished
         else if (job%time_count > 0 .and. job%times_done == job%time_count) then
            status = outputs_done
         else if (job%halted /= 0 .or. job%root_count > 0 .or. job%record_count >= job%record_room .or. &
                  job%log_count > job%log_limit .or. job%wants_pause /= 0) then
            status = paused
         else if (work_of(run) >= job%budget) then
            status = merge(looks_stiff, budget_spent, job%order_sum < stiff_mean_order*job%accepted)
         else if (job%hovering > most_hovering) then
            status = sticks
         else if (is_over(slice)) then
            status = paused
         end if
      end associate
   end function reason_to_return

   subroutine step(run, method, status)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(inout) :: method
      integer, intent(out) :: status

      type(step_report) :: report

      associate (job => run%job, now => run%now)
         call method%step(run%system, now%t_stop, now%max_step, report)
         status = merge(paused, report%status, job%halted /= 0)
         now%tolerance_factor = now%tolerance_factor*report%tolerance_factor
         job%rejected = job%rejected + report%attempts
         if (job%method == implicit_method) job%further_work = job%further_work + (implicit_cost - 1)*report%attempts
         if (status == needs_plan) call method%interpolate(now%t, run%scratch)
         if (status == hands_over) then
            if (now%t /= now%t_start) call method%interpolate(now%t, run%y)
            job%method = report%successor
            job%running = -1
         end if
         if (status /= step_taken) return
         now%t_before = now%t
         now%t = report%t
         if (.not. run%has_guards) now%t_clear = now%t
         now%h = report%h
         job%rejected = job%rejected - 1
         job%accepted = job%accepted + 1
         job%order_sum = job%order_sum + report%order
         if (work_of(run) > job%patience) call allow_for_noise(run, method, real(work_of(run), wp))
      end associate
   end subroutine step

   subroutine write_outputs(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      real(wp), pointer, contiguous :: times(:), values(:, :)
      integer(c_int64_t) :: first, last
      real(wp) :: horizon

      first = run%job%times_done + 1
      if (first > run%job%time_count) return
      horizon = output_horizon(run)
      call c_f_pointer(run%job%times, times, [run%job%time_count])
      do last = first, min(run%job%time_count, first + huge(1) - 1)
         if (run%now%direction*(times(last) - horizon) > 0) exit
      end do
      last = last - 1
      if (last < first) return
      call c_f_pointer(run%job%values, values, [run%job%equations, run%job%time_count])
      run%job%times_done = last
      if (run%now%t /= run%now%t_start) then
         call method%interpolate_many(int(last - first + 1), times(first:last), run%system%equations, values(:, first:last))
         return
      end if
      do last = first, run%job%times_done
         call copy(run%system%equations, run%y, values(:, last))
      end do
   end subroutine write_outputs

   !> An assignment between two pointers would go through a temporary.
   pure subroutine copy(n, from, to)
      integer, intent(in) :: n
      real(wp), intent(in) :: from(n)
      real(wp), intent(out) :: to(n)

      to = from
   end subroutine copy

   subroutine keep_step(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      real(wp), pointer, contiguous :: records(:, :)
      integer :: n

      n = run%system%equations
      associate (job => run%job)
         call c_f_pointer(job%records, records, [merge(n + 1, interpolant_size(n), job%keep == keep_points), int(job%record_room)])
         job%record_count = job%record_count + 1
         if (job%keep == keep_points) then
            call method%interpolate(run%now%t, run%scratch)
            records(1, job%record_count) = run%now%t
            call copy(n, run%scratch, records(2:, job%record_count))
         else
            call method%store(n, run%now%t_before, run%now%t, records(:, job%record_count))
         end if
      end associate
   end subroutine keep_step

   !> No step follows a jump at the end of the run, so the solution after it needs a record of its own.
   subroutine keep_last_jump(run)
      type(run_state), intent(inout) :: run

      real(wp), pointer, contiguous :: records(:, :)

      associate (job => run%job, n => run%system%equations)
         if (job%keep /= keep_interpolants .or. job%has_jumps == 0 .or. run%now%t_start /= run%now%t_end) return
         job%record_count = job%record_count + 1
         call c_f_pointer(job%records, records, [interpolant_size(n), int(job%record_count)])
         call store_constant(n, run%now%t_end, run%y, records(:, job%record_count))
      end associate
   end subroutine keep_last_jump

end module vareq_output_loop
