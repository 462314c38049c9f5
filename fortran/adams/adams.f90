!> The Adams method behind the steppers' interface.
module vareq_adams
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_f_pointer, c_loc
   use vareq_precision, only: wp, lanes, classic
   use vareq_status, only: tolerance_too_small
   use vareq_system, only: ode_system, evaluate
   use vareq_stepper, only: any_stepper, step_report
   use vareq_state, only: adams_state, stepper_columns, block_count, smallest_step, col_y, col_f
   use vareq_differences, only: set_weights
   use vareq_step, only: take_step
   use vareq_interpolant, only: interpolate
   use vareq_dense, only: store_interpolant
   implicit none(type, external)
   private

   public :: adams_size, attach_adams

   type, public, extends(any_stepper) :: adams_stepper
      type(adams_state), pointer :: s => null()
      real(wp), pointer, contiguous :: v(:, :) => null()
      integer(c_int64_t), pointer :: steps_in_run => null()
      logical :: exact_time = .true.
   contains
      procedure :: start => adams_start
      procedure :: step => adams_step
      procedure :: interpolate => adams_interpolate
      procedure :: store => adams_store
   end type adams_stepper

   !> Rounded up to eight reals, so that the columns are aligned as the memory is.
   integer, parameter :: header = 8*ceiling(storage_size(adams_state())/(8.0_wp*storage_size(1.0_wp)))

contains

   !> The reals of memory that the stepper needs.
   pure integer(c_int64_t) function adams_size(equations)
      integer, intent(in) :: equations

      adams_size = header + int(stepper_columns, c_int64_t)*lanes*block_count(equations)
   end function adams_size

   subroutine attach_adams(self, memory, equations)
      type(adams_stepper), intent(inout) :: self
      type(c_ptr), intent(in) :: memory
      integer, intent(in) :: equations

      real(wp), pointer :: reals(:)

      call c_f_pointer(memory, self%s)
      call c_f_pointer(memory, reals, [header + 1])
      call c_f_pointer(c_loc(reals(header + 1)), self%v, [lanes*block_count(equations), stepper_columns])
   end subroutine attach_adams

   subroutine adams_start(self, system, t, y, h, is_given)
      class(adams_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), h
      logical, intent(in) :: is_given

      self%s = adams_state(t=t, blocks=block_count(system%equations), exact_time=self%exact_time, first_step_given=is_given)
      self%s%h = sign(max(abs(h), smallest_step(self%s)), h)
      self%v(:system%equations, col_y) = y(:system%equations)
      call evaluate(system, t, self%v(:, col_y), self%v(:, col_f))
   end subroutine adams_start

   !> Tolerances below the rounding of y are raised, as DEPAC's callers do by hand.
   subroutine adams_step(self, system, t_stop, max_step, report)
      class(adams_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      logical :: reuse_weights

      associate (s => self%s)
         s%h = sign(min(abs(s%h), max_step), s%h)
         ! At a high order a step changes y little, so tuned mode spares most of the weights' divisions.
         reuse_weights = .not. classic .and. s%last%order >= 9 .and. mod(self%steps_in_run, 3_c_int64_t) /= 0
         do
            if (.not. reuse_weights) call set_weights(s, self%v, self%rtol, self%atol)
            call take_step(s, self%v, system, report%status, t_stop)
            if (report%status /= tolerance_too_small) exit
            reuse_weights = .false.
            self%rtol = self%rtol*s%tolerance_factor
            self%atol = self%atol*s%tolerance_factor
            report%tolerance_factor = report%tolerance_factor*s%tolerance_factor
         end do
         report%attempts = s%attempts
         report%order = s%last%order
         report%t = s%t
         report%h = s%h
      end associate
   end subroutine adams_step

   subroutine adams_interpolate(self, t, y)
      class(adams_stepper), intent(in) :: self
      real(wp), intent(in) :: t
      real(wp), intent(out) :: y(*)

      call interpolate(self%s, self%v, t, y)
   end subroutine adams_interpolate

   subroutine adams_store(self, n, record)
      class(adams_stepper), intent(in) :: self
      integer, intent(in) :: n
      real(wp), intent(out) :: record(*)

      call store_interpolant(self%s, self%v, n, record)
   end subroutine adams_store

end module vareq_adams
