!> The Adams method behind the steppers' interface.
module vareq_adams
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_f_pointer, c_loc
   use vareq_precision, only: wp, lanes, classic
   use vareq_status, only: tolerance_too_small, step_taken, hands_over, needs_plan
   use vareq_system, only: ode_system, evaluate
   use vareq_stepper, only: any_stepper, step_report, implicit_method
   use vareq_state, only: adams_state, stepper_columns, block_count, smallest_step, col_y, col_other_y, col_f, col_weight, phi
   use vareq_differences, only: set_weights
   use vareq_step, only: take_step
   use vareq_interpolant, only: interpolate
   use vareq_dense, only: store_interpolant
   use vareq_stiffness, only: stiffness_watch, listener, is_time_to_listen, listen_to, judge_step, should_hand_over, note_return
   implicit none(type, external)
   private

   public :: adams_size, attach_adams

   type, public, extends(any_stepper) :: adams_stepper
      type(adams_state), pointer :: s => null()
      real(wp), pointer, contiguous :: v(:, :) => null()
      integer(c_int64_t), pointer :: steps_in_run => null()
      logical :: exact_time = .true., may_hand_over = .false., has_plan = .false.
      type(stiffness_watch), pointer :: watch => null()
      !> Room for the y and f that a listener keeps.
      real(wp), pointer, contiguous :: overheard(:, :) => null()
      !> The numbers in each state's row, and the entries that a row of the implicit method's factors would have.
      integer :: width = 1, row_length = 0
   contains
      procedure :: start => adams_start
      procedure :: step => adams_step
      procedure :: interpolate => adams_interpolate
      procedure :: store => adams_store
      procedure :: enclose => adams_enclose
   end type adams_stepper

   type :: adams_header
      type(adams_state) :: s
      type(stiffness_watch) :: watch
   end type adams_header

   !> Rounded up to eight reals, so that the columns are aligned as the memory is.
   integer, parameter :: header = &
                         8*ceiling(storage_size(adams_header(adams_state(), stiffness_watch()))/(8.0_wp*storage_size(1.0_wp)))

contains

   !> The reals of memory that the stepper needs.
   pure integer(c_int64_t) function adams_size(equations)
      integer, intent(in) :: equations

      adams_size = header + int(stepper_columns + 2, c_int64_t)*lanes*block_count(equations)
   end function adams_size

   subroutine attach_adams(self, memory, equations)
      type(adams_stepper), intent(inout) :: self
      type(c_ptr), intent(in) :: memory
      integer, intent(in) :: equations

      type(adams_header), pointer :: head
      real(wp), pointer :: reals(:)
      real(wp), pointer, contiguous :: columns(:, :)

      call c_f_pointer(memory, head)
      self%s => head%s
      self%watch => head%watch
      call c_f_pointer(memory, reals, [header + 1])
      call c_f_pointer(c_loc(reals(header + 1)), columns, [lanes*block_count(equations), stepper_columns + 2])
      self%v => columns(:, :stepper_columns)
      self%overheard => columns(:, stepper_columns + 1:)
   end subroutine attach_adams

   subroutine adams_start(self, system, t, y, h, is_given)
      class(adams_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), h
      logical, intent(in) :: is_given

      if (self%watch%h_left /= 0) call note_return(self%watch, t, self%steps_in_run)
      self%s = adams_state(t=t, blocks=block_count(system%equations), exact_time=self%exact_time, first_step_given=is_given)
      self%s%h = sign(max(abs(h), smallest_step(self%s)), h)
      self%v(:system%equations, col_y) = y(:system%equations)
      call evaluate(system, t, self%v(:, col_y), self%v(:, col_f))
   end subroutine adams_start

   subroutine adams_step(self, system, t_stop, max_step, report)
      class(adams_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      if (self%may_hand_over .and. is_time_to_listen(self%watch, self%steps_in_run, self%s%order, self%s%y_norm)) then
         if (self%s%early_steps > merge(0, 2, self%s%early_steps == self%steps_in_run)) then
            call watched_step(self, system, t_stop, max_step, report)
            return
         end if
      end if
      call plain_step(self, system, t_stop, max_step, report)
   end subroutine adams_step

   !> A step that looks for stiffness, or none if enough of that has been seen.
   subroutine watched_step(self, system, t_stop, max_step, report)
      class(adams_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      type(listener), target :: ear
      type(ode_system) :: overheard
      real(wp) :: h

      associate (s => self%s, watch => self%watch)
         h = abs(s%last%h)
         if (max_step > 16*h .and. should_hand_over(watch, self%row_length, self%width, abs(t_stop - s%t)/h)) then
            report = step_report(status=needs_plan, attempts=0, order=s%order, t=s%t, h=s%h, successor=implicit_method)
            if (.not. self%has_plan) return
            report%status = hands_over
            watch%t_left = s%t
            watch%h_left = h
            watch%steps_then = self%steps_in_run
            return
         end if
         ear%y => self%overheard(:, 1)
         ear%f => self%overheard(:, 2)
         ear%inverse_weights => self%v(:, col_weight)
         overheard = listen_to(system, ear)
         call plain_step(self, overheard, t_stop, max_step, report)
         system%evaluations = overheard%evaluations
         if (report%status /= step_taken) return
         call judge_step(watch, ear, abs(s%last%h), s%last%order, self%v(:, phi + 1), self%v(:, phi + 2), s%h)
      end associate
   end subroutine watched_step

   !> Tolerances below the rounding of y are raised, as DEPAC's callers do by hand.
   subroutine plain_step(self, system, t_stop, max_step, report)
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
   end subroutine plain_step

   subroutine adams_interpolate(self, t, y)
      class(adams_stepper), intent(in) :: self
      real(wp), intent(in) :: t
      real(wp), intent(out) :: y(*)

      call interpolate(self%s, self%v, t, y)
   end subroutine adams_interpolate

   !> No difference has a weight above 1 within the step, and all but the first bend the solution off its chord.
   subroutine adams_enclose(self, states, width, low, high, is_known)
      class(adams_stepper), intent(in) :: self
      integer, intent(in) :: states, width
      real(wp), intent(inout) :: low(states), high(states)
      logical, intent(out) :: is_known

      real(wp) :: bend
      integer :: i, row

      do i = 1, states
         row = (i - 1)*width + 1
         bend = abs(self%s%last%h)/2*sum(abs(self%v(row, phi + 2:phi + self%s%last%order + 1)))
         low(i) = min(self%v(row, col_y), self%v(row, col_other_y)) - bend
         high(i) = max(self%v(row, col_y), self%v(row, col_other_y)) + bend
      end do
      is_known = .true.
   end subroutine adams_enclose

   subroutine adams_store(self, n, t_start, t_end, record)
      class(adams_stepper), intent(in) :: self
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(out) :: record(*)

      call store_interpolant(self%s, self%v, n, record)
   end subroutine adams_store

end module vareq_adams
