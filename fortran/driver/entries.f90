!> What a kernel offers to the binding: a table of sizes and addresses. The first three routines
!> share one signature, so that one f2py wrapper serves every kernel and precision.
module vareq_entries
   use, intrinsic :: iso_c_binding, only: c_int, c_int64_t, c_ptr, c_funptr, c_f_pointer, c_funloc, c_loc
   use vareq_precision, only: wp, lanes, max_order, kernel_name
   use vareq_state, only: stepper, stepper_columns, block_count
   use vareq_job, only: job_counts, job_reals, job_real_count, work_header, loop_columns, keep_points
   use vareq_dense, only: span_size, interpolant_size, store_interpolant, evaluate_records
   use vareq_events, only: roots_per_step
   use vareq_output_loop, only: run_loop
   use vareq_variational, only: variational_derivative, separate_routines
   use vareq_builtin, only: uniform_gravity, oscillator, forced_oscillator, kepler_derivative
   implicit none(type, external)
   private

   public :: describe_kernel, advance, last_interpolant, dense_values

contains

   !> In the order of the fields of `Kernel` in src/vareq/integrate/_kernels.py.
   subroutine describe_kernel(table) bind(c, name="vareq_kernel_"//kernel_name)
      integer(c_int64_t), intent(out) :: table(17)

      table(1:8) = [digits(1.0_wp), lanes, max_order, work_header, loop_columns + stepper_columns, span_size, &
                    roots_per_step, storage_size(1.0_wp)/8]
      table(9) = address(c_funloc(advance))
      table(10) = address(c_funloc(last_interpolant))
      table(11) = address(c_funloc(dense_values))
      table(12) = address(c_funloc(variational_derivative))
      table(13) = address(c_funloc(separate_routines))
      table(14) = address(c_funloc(uniform_gravity))
      table(15) = address(c_funloc(oscillator))
      table(16) = address(c_funloc(forced_oscillator))
      table(17) = address(c_funloc(kepler_derivative))
   end subroutine describe_kernel

   integer(c_int) function advance(job, reals, work, times, values, records) result(status) bind(c, name="")
      type(job_counts), intent(inout) :: job
      real(wp), intent(inout), target :: reals(*), work(*)
      real(wp), intent(in) :: times(*)
      real(wp), intent(inout) :: values(*)
      type(c_ptr), value, intent(in) :: records

      type(job_reals), pointer :: named
      type(stepper), pointer :: s
      real(wp), pointer, contiguous :: room(:, :)
      integer :: n

      n = int(job%equations)
      call c_f_pointer(c_loc(reals), named)
      call c_f_pointer(c_loc(work), s)
      call c_f_pointer(records, room, [merge(n + 1, interpolant_size(n), job%keep == keep_points), int(job%record_room)])
      call run_loop(job, named, s, work(work_header + 1), times, values, room, reals(job_real_count + 1), status)
   end function advance

   integer(c_int) function last_interpolant(job, reals, work, times, values, records) result(status) bind(c, name="")
      type(job_counts), intent(in) :: job
      type(c_ptr), value, intent(in) :: reals, times, values
      real(wp), intent(in), target :: work(*)
      real(wp), intent(inout) :: records(*)

      type(stepper), pointer :: s
      integer :: n

      n = int(job%equations)
      call c_f_pointer(c_loc(work), s)
      call store_interpolant(s, work(work_header + 1 + loop_columns*lanes*block_count(n)), n, records)
      status = 0
   end function last_interpolant

   integer(c_int) function dense_values(job, reals, work, times, values, records) result(status) bind(c, name="")
      type(job_counts), intent(in) :: job
      type(c_ptr), value, intent(in) :: reals, work
      real(wp), intent(in) :: times(job%times), records(interpolant_size(int(job%equations)), job%records)
      real(wp), intent(out) :: values(job%equations, job%times)

      call evaluate_records(int(job%equations), records, times, values)
      status = 0
   end function dense_values

   pure integer(c_int64_t) function address(routine)
      type(c_funptr), value, intent(in) :: routine

      address = transfer(routine, address)
   end function address

end module vareq_entries
