!> The two records through which Python directs the output loop. src/vareq/integrate/_run.py
!> holds them as arrays, and names their entries in the same order.
module vareq_job
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_funptr, c_null_ptr, c_null_funptr
   use vareq_precision, only: wp
   use vareq_state, only: stepper
   implicit none(type, external)
   private

   public :: pointer_at, procedure_at

   integer, parameter, public :: keep_nothing = 0, keep_points = 1, keep_interpolants = 2

   type, public, bind(c) :: job_counts
      integer(c_int64_t) :: equations, derivative, rpar, ipar
      integer(c_int64_t) :: exact_time, stop_at_end, budget, keep
      integer(c_int64_t) :: events, event_table
      !> Set by a callback whose Python code has raised.
      integer(c_int64_t) :: halted
      !> Zero asks for a start from (t, y), with no memory of earlier steps.
      integer(c_int64_t) :: running
      integer(c_int64_t) :: times, times_done, record_room, records, roots
      integer(c_int64_t) :: evaluations, accepted, rejected, order_sum
   end type job_counts

   type, public :: job_reals
      sequence
      real(wp) :: t, t_end, earliest, latest
      !> The first step if `first_step_given` is not zero, else a bound for it.
      real(wp) :: first_step, first_step_given, max_step
      !> By how much the tolerances had to be raised, and the next step.
      real(wp) :: tolerance_factor, h
   end type job_reals

   integer, parameter, public :: job_real_count = 9

   !> The work array holds the stepper, these columns, and then the stepper's own.
   integer, parameter, public :: col_rtol = 1, col_atol = 2, col_scratch = 3, loop_columns = 3
   !> Rounded up to eight reals, so that the columns are aligned as the work array is.
   integer, parameter, public :: work_header = 8*ceiling(storage_size(stepper())/(8.0_wp*storage_size(1.0_wp)))

contains

   pure type(c_ptr) function pointer_at(address)
      integer(c_int64_t), intent(in) :: address

      pointer_at = transfer(address, c_null_ptr)
   end function pointer_at

   pure type(c_funptr) function procedure_at(address)
      integer(c_int64_t), intent(in) :: address

      procedure_at = transfer(address, c_null_funptr)
   end function procedure_at

end module vareq_job
