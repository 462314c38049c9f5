!> One step of the variable-order Adams method (docs/method.md).
module vareq_step
   use vareq_precision, only: wp, lanes, classic, roundoff, is_finite
   use vareq_status, only: step_taken, tolerance_too_small, step_too_small, not_finite, zero_weight
   use vareq_system, only: ode_system, evaluate
   use vareq_state, only: stepper, stepper_columns, smallest_step, phi, col_y, col_other_y, col_f, &
                          col_weight, col_carry
   use vareq_coefficients, only: update_coefficients
   use vareq_differences, only: predict, measure_errors, retract, correct, update_differences
   use vareq_first_step, only: first_step
   use vareq_control, only: error_estimates, estimate_errors, choose_retry, choose_next, step_end
   implicit none(type, external)
   private

   public :: take_step

   integer, parameter :: startup_steps = 4

contains

   !> Advance by one step, or refuse and stay at t. col_f must hold f(t, y), and the weights and
   !> y_norm must be set. A step that reaches `t_stop` ends exactly there.
   subroutine take_step(s, v, system, status, t_stop)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(out) :: status
      real(wp), intent(in), optional :: t_stop

      type(error_estimates) :: errors
      real(wp) :: t_new

      s%attempts = 0
      call before_step(s, v, system, status, t_stop)
      if (status /= step_taken) return
      do
         if (reaches(s, t_stop)) then
            s%h = t_stop - s%t
            t_new = t_stop
         else
            call step_end(s, t_new)
         end if
         call attempt(s, v, system, t_new, errors)
         if (errors%actual <= allowed_error(s)) exit
         call reject(s, v, errors, status)
         if (status /= step_taken) return
      end do
      call accept(s, v, system, t_new, errors, status)
   end subroutine take_step

   subroutine before_step(s, v, system, status, t_stop)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(out) :: status
      real(wp), intent(in), optional :: t_stop

      real(wp) :: rounding

      status = step_taken
      rounding = 2*roundoff*s%y_norm
      if (.not. is_finite(s%y_norm)) then
         status = merge(zero_weight, not_finite, all(is_finite(v(:, :, col_y))))
      else if (abs(s%h) < smallest_step(s) .and. .not. reaches(s, t_stop)) then
         call refuse_small_step(s, 1.0_wp, status)
      else if (rounding > 0.5_wp) then
         s%tolerance_factor = 2*rounding*(1 + 4*roundoff)
         status = tolerance_too_small
      else if (.not. s%started) then
         s%compensated = 100*rounding >= 0.5_wp
         call start(s, v, system, status)
      end if
   end subroutine before_step

   subroutine start(s, v, system, status)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(inout) :: status

      real(wp) :: h

      if (.not. all(is_finite(v(:, :, col_f)))) then
         status = not_finite
         return
      end if
      if (.not. s%first_step_given) then
         v(:, :, phi + 1:) = 0
         v(:, :, col_other_y) = merge(v(:, :, col_weight), 1/v(:, :, col_weight), classic)
         h = first_step(system, s%t, v(:, :, col_y), v(:, :, col_f), v(:, :, col_other_y), s%h, v(:, :, phi + 1:))
         ! Where f starts flat the estimate is the whole span, and would leap over all that lies in it.
         if (.not. classic) h = sign(min(abs(h), max(1.0e-4_wp*abs(s%h), 8*smallest_step(s))), h)
         s%h = h
      end if
      v(:, :, col_carry:) = 0
      v(:, :, phi + 1) = v(:, :, col_f)
      s%started = .true.
   end subroutine start

   subroutine attempt(s, v, system, t_new, errors)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_new
      type(error_estimates), intent(out) :: errors

      real(wp) :: norms(0:2)

      s%attempts = s%attempts + 1
      call update_coefficients(s)
      call predict(s, v)
      call evaluate(system, t_new, v(:, :, col_other_y), v(:, :, phi + s%order + 2))
      call measure_errors(s, v, norms)
      errors = estimate_errors(s, norms)
   end subroutine attempt

   pure subroutine reject(s, v, errors, status)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(error_estimates), intent(in) :: errors
      integer, intent(inout) :: status

      integer :: i
      logical :: was_shortest

      call retract(s, v)
      do i = 2, s%order
         s%psi(i - 1) = s%psi(i) - s%h
      end do
      was_shortest = abs(s%h) <= 2*smallest_step(s)
      call choose_retry(s, errors)
      if (s%exact_time .and. .not. was_shortest) then
         s%h = sign(max(abs(s%h), smallest_step(s)), s%h)
         return
      end if
      if (.not. s%exact_time .and. abs(s%h) >= smallest_step(s)) return
      call refuse_small_step(s, 2.0_wp, status)
      if (.not. is_finite(errors%actual)) status = not_finite
   end subroutine reject

   subroutine accept(s, v, system, t_new, errors, status)
      type(stepper), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_new
      type(error_estimates), intent(in) :: errors
      integer, intent(inout) :: status

      real(wp) :: higher_norm

      call correct(s, v)
      call evaluate(system, t_new, v(:, :, col_y), v(:, :, phi + s%order + 2))
      call update_differences(s, v, higher_norm)
      if (.not. is_finite(higher_norm)) then
         ! The differences are spoilt, so the run ends at the last sound point.
         v(:, :, col_y) = v(:, :, col_other_y)
         status = not_finite
         return
      end if
      s%last%order = s%order
      s%last%h = s%h
      s%last%t_start = s%t
      s%t = t_new
      s%early_steps = min(s%early_steps + 1, startup_steps)
      call choose_next(s, errors, higher_norm)
   end subroutine accept

   !> At a large t the first, low-order steps may need to be shorter than the spacing of t. The
   !> shortest possible is let through: the corrector makes it far better than its estimate.
   pure real(wp) function allowed_error(s)
      type(stepper), intent(in) :: s

      allowed_error = 1
      if (s%exact_time .and. s%early_steps < startup_steps .and. abs(s%h) <= 2*smallest_step(s)) allowed_error = 1.0e4_wp
   end function allowed_error

   pure subroutine refuse_small_step(s, tolerance_factor, status)
      type(stepper), intent(inout) :: s
      real(wp), intent(in) :: tolerance_factor
      integer, intent(out) :: status

      s%h = sign(smallest_step(s), s%h)
      s%tolerance_factor = tolerance_factor
      status = step_too_small
   end subroutine refuse_small_step

   pure logical function reaches(s, t_stop)
      type(stepper), intent(in) :: s
      real(wp), intent(in), optional :: t_stop

      reaches = .false.
      if (present(t_stop)) reaches = abs(s%h) >= abs(t_stop - s%t)
   end function reaches

end module vareq_step
