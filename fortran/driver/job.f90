!> The records through which Python directs a run. src/vareq/integrate/_job.py has the same fields.
module vareq_job
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_funptr, c_null_ptr, c_null_funptr, c_f_pointer, &
                                          c_f_procpointer, c_loc, c_associated
   use vareq_precision, only: wp, lanes
   use vareq_system, only: ode_system, outside_routine, derivative_routine
   use vareq_tape, only: tape, open_tape
   use vareq_guards, only: guard_state
   implicit none(type, external)
   private

   public :: open_run, pointer_at, procedure_at

   integer, parameter, public :: keep_nothing = 0, keep_points = 1, keep_interpolants = 2

   type, public, bind(c) :: job_record
      integer(c_int64_t) :: equations
      type(c_funptr) :: derivative
      type(c_ptr) :: rpar, ipar
      !> The `job_reals`, and after `reals_room` reals the vectors of `run_state`.
      type(c_ptr) :: work
      integer(c_int64_t) :: method, exact_time, stop_at_end, budget, keep
      !> For the second-order method, `places` is null or says where each of its equations stands in y.
      type(c_ptr) :: method_memory, places
      type(c_ptr) :: times, values
      integer(c_int64_t) :: time_count, times_done
      !> For dense output, `record_ends` is null or says up to where each record holds.
      type(c_ptr) :: records, record_ends
      integer(c_int64_t) :: record_room, record_count
      type(c_ptr) :: stop_times, stop_actions, stop_data
      integer(c_int64_t) :: stop_count, stop_data_size, stops_done
      !> Null, or a tape with a `guard_state` for each of its guards, and null or room to note roots.
      type(c_ptr) :: tape, guard_states, roots
      !> Whether the tape is a model's, whose stops and crossings may change the solution.
      integer(c_int64_t) :: has_jumps, root_count
      !> Null, or room for the events that happen. The run hands back when it has more than `log_limit`.
      type(c_ptr) :: log
      integer(c_int64_t) :: log_limit, log_count
      !> Whether a crossing waits to be made, and the guard that was crossed last.
      integer(c_int64_t) :: crossing, culprit
      !> Whether all that has happened belongs to the start; the crossings; a score of how closely these
      !> follow each other; and what the search and costly steps add to the count of steps.
      integer(c_int64_t) :: at_start, crossings, chatter, further_work
      !> Whether f may hide switches that the tape only declares, and a score of steps that hover beside one.
      integer(c_int64_t) :: f_is_opaque, hovering
      !> The work after which the tolerances may be raised to the rounding errors of f, and whether they were.
      integer(c_int64_t) :: patience, met_noise
      !> Set by a callback whose Python code has raised, and by one that wants the run to hand back after this step.
      integer(c_int64_t) :: halted, wants_pause
      !> `running` is 0 before the start, and -1 when a new method is to take over.
      integer(c_int64_t) :: running, evaluations, accepted, rejected, order_sum
      !> For the implicit method: the columns of partials in each state's row, and whether it must not be used.
      integer(c_int64_t) :: partial_columns, stays_explicit
      !> The entries in a row of its factors, or 0 if they are dense; and its `structure_record`, once it is needed.
      integer(c_int64_t) :: row_length
      type(c_ptr) :: structure
      !> Null, or a routine that writes the entries of df/dx.
      type(outside_routine) :: jacobian
      integer(c_int64_t) :: jacobians, factorisations
   end type job_record

   type, public :: job_reals
      sequence
      real(wp) :: t, t_end, max_step
      !> The first step, or 0 to have it chosen. If the last step may pass t_end, the bound for that choice.
      real(wp) :: first_step, first_bound
      !> By how much the tolerances had to be raised, and the next step.
      real(wp) :: tolerance_factor, h
      !> Where the segment began and has to end, and the times between which f may be asked for.
      real(wp) :: t_start, t_stop, earliest, latest
      !> 1 forward and -1 backward; and where the last step began.
      real(wp) :: direction, t_before
      !> No guard is crossed before `t_clear`. A crossing lies between `t_inside` and `t_beyond`.
      real(wp) :: t_clear, t_inside, t_beyond
      !> The last crossing or stop, whether or not the stepper restarted there.
      real(wp) :: t_boundary
      !> The longest piece over which guards that are only sampled can be trusted, or 0 at first.
      real(wp) :: reach
   end type job_reals

   !> A multiple of eight, so that the vectors are aligned as the memory is.
   integer, parameter, public :: reals_room = 24, run_vectors = 5

   type, public :: run_state
      type(job_record), pointer :: job => null()
      type(job_reals), pointer :: now => null()
      type(ode_system) :: system
      !> Padded to whole lanes. `y` is the solution where the segment began.
      real(wp), pointer, contiguous :: rtol(:) => null(), atol(:) => null(), y(:) => null(), scratch(:) => null()
      !> The partials of the time of the last jump.
      real(wp), pointer, contiguous :: last_delay(:) => null()
      type(tape) :: p
      type(guard_state), pointer, contiguous :: guards(:) => null()
      logical :: has_tape = .false., has_guards = .false., guards_use_state = .false.
      !> Whether some guard is an expression, and whether some guard is a function.
      logical :: guards_are_bounded = .false., guards_are_sampled = .false.
   end type run_state

contains

   subroutine open_run(job, run)
      type(job_record), intent(in), target :: job
      type(run_state), intent(out) :: run

      procedure(derivative_routine), pointer :: derivative
      real(wp), pointer :: reals(:)
      real(wp), pointer, contiguous :: vectors(:, :)

      run%job => job
      call c_f_pointer(job%work, run%now)
      call c_f_pointer(job%work, reals, [reals_room + 1])
      call c_f_pointer(c_loc(reals(reals_room + 1)), vectors, [lanes*((int(job%equations) + lanes - 1)/lanes), run_vectors])
      run%rtol => vectors(:, 1)
      run%atol => vectors(:, 2)
      run%y => vectors(:, 3)
      run%scratch => vectors(:, 4)
      run%last_delay => vectors(:, 5)
      call c_f_procpointer(job%derivative, derivative)
      run%system = ode_system(derivative, job%rpar, job%ipar, int(job%equations), run%now%earliest, run%now%latest, &
                              job%evaluations)
      run%has_tape = c_associated(job%tape)
      if (.not. run%has_tape) return
      call open_tape(job%tape, run%p)
      call c_f_pointer(job%guard_states, run%guards, [size(run%p%guards)])
      run%has_guards = size(run%guards) > 0
      run%guards_use_state = any(run%p%guards%uses_state /= 0)
      run%guards_are_bounded = any(run%p%guards%is_opaque == 0)
      run%guards_are_sampled = any(run%p%guards%is_opaque /= 0)
   end subroutine open_run

   pure type(c_ptr) function pointer_at(address)
      integer(c_int64_t), intent(in) :: address

      pointer_at = transfer(address, c_null_ptr)
   end function pointer_at

   pure type(c_funptr) function procedure_at(address)
      integer(c_int64_t), intent(in) :: address

      procedure_at = transfer(address, c_null_funptr)
   end function procedure_at

end module vareq_job
