!> What a kernel offers to the binding: a table of sizes and addresses. The routines that take a
!> job share one signature, so that one f2py wrapper serves every kernel and precision.
module vareq_entries
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_funptr, c_f_pointer, c_funloc, c_associated
   use vareq_precision, only: wp, lanes, max_order, kernel_name, classic
   use vareq_stepper, only: any_stepper, adams_method, foreign_method, second_order_method, implicit_method
   use vareq_status, only: unknown_method
   use vareq_system, only: outside_routine
   use vareq_adams, only: adams_stepper, adams_size, attach_adams
   use vareq_krogh, only: krogh_stepper, krogh_size, attach_krogh
   use vareq_radau, only: radau_stepper, radau_size, attach_radau
   use vareq_newton_matrix, only: structure_record
   use vareq_foreign, only: foreign_stepper, foreign_routines
   use vareq_job, only: job_record, run_state, open_run, reals_room, run_vectors
   use vareq_dense, only: span_size, interpolant_size, evaluate_records
   use vareq_search, only: roots_per_guard
   use vareq_formula, only: formula_derivative, formula_jacobian
   use vareq_output_loop, only: run_loop
   use vareq_variational, only: variational_derivative, separate_routines
   use vareq_builtin, only: uniform_gravity, oscillator, forced_oscillator, kepler_derivative
   implicit none(type, external)
   private

   public :: describe_kernel, method_size, advance, last_interpolant, dense_values

   !> Room for whichever stepper a job names.
   type :: steppers
      type(adams_stepper) :: adams
      type(krogh_stepper) :: krogh
      type(radau_stepper) :: radau
      type(foreign_stepper) :: foreign
   end type steppers

contains

   !> In the order of the fields of `Kernel` in src/vareq/integrate/_kernels.py.
   subroutine describe_kernel(table) bind(c, name="vareq_kernel_"//kernel_name)
      integer(c_int64_t), intent(out) :: table(32)

      table = 0
      table(1:8) = [digits(1.0_wp), lanes, max_order, reals_room, run_vectors, span_size, roots_per_guard, &
                    storage_size(1.0_wp)/8]
      table(9) = address(c_funloc(method_size))
      table(10) = address(c_funloc(advance))
      table(11) = address(c_funloc(last_interpolant))
      table(12) = address(c_funloc(dense_values))
      table(13) = address(c_funloc(variational_derivative))
      table(14) = address(c_funloc(separate_routines))
      table(15) = address(c_funloc(uniform_gravity))
      table(16) = address(c_funloc(oscillator))
      table(17) = address(c_funloc(forced_oscillator))
      table(18) = address(c_funloc(kepler_derivative))
      table(19) = address(c_funloc(formula_derivative))
      table(20) = address(c_funloc(formula_jacobian))
   end subroutine describe_kernel

   !> The reals of memory that the job's stepper needs, or `unknown_method`.
   integer(c_int64_t) function method_size(job) bind(c, name="")
      type(job_record), intent(in) :: job

      type(structure_record), pointer :: structure

      select case (job%method)
      case (foreign_method)
         method_size = 0
      case (second_order_method)
         method_size = krogh_size(int(job%equations))
      case (implicit_method)
         call c_f_pointer(job%structure, structure)
         method_size = radau_size(int(job%equations), 1 + int(job%partial_columns), structure)
      case (adams_method)
         method_size = adams_size(int(job%equations))
      case default
         method_size = unknown_method
      end select
   end function method_size

   !> `method` is null if the job names none.
   subroutine open_stepper(run, room, method)
      type(run_state), intent(in) :: run
      type(steppers), intent(inout), target :: room
      class(any_stepper), pointer, intent(out) :: method

      select case (run%job%method)
      case (foreign_method)
         call c_f_pointer(run%job%method_memory, room%foreign%routines, [foreign_routines])
         method => room%foreign
      case (second_order_method)
         call attach_krogh(room%krogh, run%job%method_memory, run%system%equations, run%job%places)
         room%krogh%t_end = run%now%t_end
         method => room%krogh
      case (implicit_method)
         call open_radau(run, room%radau)
         method => room%radau
      case (adams_method)
         call attach_adams(room%adams, run%job%method_memory, run%system%equations)
         room%adams%exact_time = run%job%exact_time /= 0
         room%adams%steps_in_run => run%job%accepted
         room%adams%width = 1 + int(run%job%partial_columns)
         room%adams%has_plan = c_associated(run%job%structure)
         room%adams%row_length = row_length(run%job)
         room%adams%may_hand_over = .not. classic .and. run%job%stays_explicit == 0
         method => room%adams
      case default
         method => null()
         return
      end select
      method%scratch => run%scratch
      method%rtol => run%rtol
      method%atol => run%atol
   end subroutine open_stepper

   pure integer function row_length(job)
      type(job_record), intent(in) :: job

      row_length = int(merge(job%row_length, job%equations/(1 + job%partial_columns), job%row_length > 0))
   end function row_length

   subroutine open_radau(run, radau)
      type(run_state), intent(in) :: run
      type(radau_stepper), intent(inout) :: radau

      type(structure_record), pointer :: structure

      call c_f_pointer(run%job%structure, structure)
      call attach_radau(radau, run%job%method_memory, run%system%equations, 1 + int(run%job%partial_columns), structure)
      radau%row_length = row_length(run%job)
      radau%h_of_run => run%now%h
      radau%halted => run%job%halted
      radau%w%jacobians => run%job%jacobians
      radau%w%factorisations => run%job%factorisations
      radau%w%own_jacobian = run%job%jacobian
      if (c_associated(run%job%derivative, c_funloc(formula_derivative))) then
         radau%w%own_jacobian = outside_routine(c_funloc(formula_jacobian), run%job%rpar, run%job%ipar)
      end if
   end subroutine open_radau

   integer(c_int64_t) function advance(job) bind(c, name="")
      type(job_record), intent(inout), target :: job

      type(run_state) :: run
      type(steppers), target :: room
      class(any_stepper), pointer :: method
      integer :: status

      call open_run(job, run)
      call open_stepper(run, room, method)
      status = unknown_method
      if (associated(method)) call run_loop(run, method, status)
      advance = status
   end function advance

   !> Writes one record to the job's `values`.
   integer(c_int64_t) function last_interpolant(job) result(status) bind(c, name="")
      type(job_record), intent(inout), target :: job

      type(run_state) :: run
      type(steppers), target :: room
      class(any_stepper), pointer :: method
      real(wp), pointer, contiguous :: record(:)

      call open_run(job, run)
      call open_stepper(run, room, method)
      status = unknown_method
      if (.not. associated(method)) return
      call c_f_pointer(job%values, record, [interpolant_size(run%system%equations)])
      call method%store(run%system%equations, run%now%t_before, run%now%t, record)
      status = 0
   end function last_interpolant

   integer(c_int64_t) function dense_values(job) result(status) bind(c, name="")
      type(job_record), intent(in) :: job

      real(wp), pointer, contiguous :: times(:), values(:, :), records(:, :)
      real(wp), pointer :: ends(:)

      call c_f_pointer(job%times, times, [job%time_count])
      call c_f_pointer(job%values, values, [job%equations, job%time_count])
      call c_f_pointer(job%records, records, [interpolant_size(int(job%equations)), int(job%record_count)])
      ends => records(1, :)
      if (c_associated(job%record_ends)) call c_f_pointer(job%record_ends, ends, [job%record_count])
      call evaluate_records(int(job%equations), records, ends, times, values)
      status = 0
   end function dense_values

   pure integer(c_int64_t) function address(routine)
      type(c_funptr), value, intent(in) :: routine

      address = transfer(routine, address)
   end function address

end module vareq_entries
