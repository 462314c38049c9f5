!> One step of the variable-order Adams method (docs/method.md).
module vareq_step
   use vareq_precision, only: wp, lanes, classic, roundoff, is_finite
   use vareq_status, only: step_taken, tolerance_too_small, step_too_small, not_finite, zero_weight
   use vareq_system, only: ode_system, evaluate
   use vareq_state, only: adams_state, stepper_columns, smallest_step, record_step, phi, col_y, col_other_y, col_f, &
                          col_weight, col_carry
   use vareq_coefficients, only: update_coefficients
   use vareq_differences, only: predict, measure_errors, top_norm, retract, correct, update_differences
   use vareq_first_step, only: first_step
   use vareq_control, only: error_estimates, estimate_errors, choose_retry, choose_next, step_end
   use vareq_crossing, only: cross_spacing, avoid_infinite_start
   implicit none(type, external)
   private

   public :: take_step

   !> Tighter values than these reject steps of smooth problems too.
   real(wp), parameter :: kink_ratio = 0.2_wp, kink_allowance = 6
   !> In tolerances. A sound step stays below a thousand, even just after h has changed.
   real(wp), parameter :: wildest_difference = 1.0e5_wp
   !> Where f jumps, no step is short enough for the corrector to converge.
   integer, parameter :: most_first_attempts = 16

contains

   !> Advance by one step, or refuse and stay at t. col_f must hold f(t, y), and the weights and
   !> y_norm must be set. A step that reaches `t_stop` ends exactly there. Without `t_stop`
   !> and exact time, as under DEPAC's protocol, a step near the spacing of t is refused.
   subroutine take_step(s, v, system, status, t_stop)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(out) :: status
      real(wp), intent(in), optional :: t_stop

      integer :: earlier_attempts

      call adams_step(s, v, system, status, t_stop)
      if (status == step_taken) return
      if (status == step_too_small .and. present(t_stop) .and. .not. s%exact_time) then
         earlier_attempts = s%attempts
         s%exact_time = .true.
         call adams_step(s, v, system, status, t_stop)
         s%attempts = s%attempts + earlier_attempts
      end if
      if (status /= step_too_small .and. status /= not_finite) return
      if (s%exact_time .and. s%attempts > 0) call cross_spacing(s, v, system, adams_step, status)
   end subroutine take_step

   !> As `take_step`, but never shorter than the spacing of t.
   subroutine adams_step(s, v, system, status, t_stop)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(out) :: status
      real(wp), intent(in), optional :: t_stop

      type(error_estimates) :: errors
      real(wp) :: t_new
      logical :: accepted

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
         if (errors%actual <= 1) then
            call accept(s, v, system, t_new, errors, accepted)
            if (accepted) return
            call undo_step(s, v, system)
            errors = error_estimates(finite=.false.)
         end if
         call reject(s, v, errors, status)
         if (status /= step_taken) return
      end do
   end subroutine adams_step

   subroutine before_step(s, v, system, status, t_stop)
      type(adams_state), intent(inout) :: s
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
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      integer, intent(inout) :: status

      real(wp) :: h

      if (s%exact_time .and. .not. all(is_finite(v(:, :, col_f)))) call avoid_infinite_start(s, v, system)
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
      type(adams_state), intent(inout) :: s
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
      if (.not. classic) errors%actual = max(errors%actual, error_at_kink(s, v, norms))
   end subroutine attempt

   !> The usual estimate trusts f to be smooth, and at a high order is a small part of the correction.
   !> If the new f misses its prediction by far more than the last terms of that, the step holds
   !> a kink or a jump, and the whole correction is in doubt. Otherwise the result is zero.
   pure real(wp) function error_at_kink(s, v, norms) result(error)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns), norms(0:2)

      real(wp) :: correction

      error = 0
      correction = abs(s%h)*norms(0)*s%last%g(s%order + 1)
      if (correction <= kink_allowance) return
      ! Such a miss swamps the lower differences too.
      if (max(abs(norms(1) - norms(0)), abs(norms(2) - norms(0))) >= kink_ratio*norms(0)) return
      if (top_norm(s, v) < kink_ratio*norms(0)) error = correction/kink_allowance
   end function error_at_kink

   pure subroutine reject(s, v, errors, status)
      type(adams_state), intent(inout) :: s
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
      if (.not. (errors%finite .and. is_finite(errors%actual))) status = not_finite
   end subroutine reject

   subroutine accept(s, v, system, t_new, errors, accepted)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_new
      type(error_estimates), intent(in) :: errors
      logical, intent(out) :: accepted

      real(wp) :: higher_norm
      logical :: is_first

      is_first = .not. classic .and. s%early_steps == 0 .and. s%attempts <= most_first_attempts
      call correct(s, v)
      if (is_first) v(:, :, phi + 4) = v(:, :, phi + 3)
      call evaluate(system, t_new, v(:, :, col_y), v(:, :, phi + s%order + 2))
      if (is_first) then
         accepted = .not. corrector_diverges(s, v)
         v(:, :, phi + 4) = 0
         if (.not. accepted) return
      end if
      call update_differences(s, v, higher_norm)
      accepted = is_finite(higher_norm)
      ! A prediction may be right to the last bit by luck, on a step far beyond the limit of stability.
      if (.not. classic) accepted = abs(s%h)*higher_norm < wildest_difference
      if (.not. accepted) return
      call record_step(s, t_new)
      call choose_next(s, errors, higher_norm)
   end subroutine accept

   !> On a first step, with f at the prediction in phi(4) and at the correction in phi(3). Its length was chosen
   !> where f may have been flat, and the error test does not see a state run wild that is smaller than its tolerance.
   pure logical function corrector_diverges(s, v)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns)

      associate (weight => v(:, :, col_weight), at_start => v(:, :, phi + 1), predicted => v(:, :, phi + 4))
         corrector_diverges = sum(((v(:, :, phi + 3) - predicted)*weight)**2) > &
                              sum(((predicted - at_start)*weight)**2)/4 + 1.0e-6_wp*sum((at_start*weight)**2)
      end associate
   end function corrector_diverges

   !> After f was not finite at the corrected point. That has spoilt the differences, so the order
   !> falls to 1. To look at f before they are updated would slow every step.
   subroutine undo_step(s, v, system)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system

      v(:, :, col_y) = v(:, :, col_other_y)
      v(:, :, col_carry:) = 0
      call evaluate(system, s%t, v(:, :, col_y), v(:, :, phi + 1))
      s%order = 1
   end subroutine undo_step

   pure subroutine refuse_small_step(s, tolerance_factor, status)
      type(adams_state), intent(inout) :: s
      real(wp), intent(in) :: tolerance_factor
      integer, intent(out) :: status

      s%h = sign(smallest_step(s), s%h)
      s%tolerance_factor = tolerance_factor
      status = step_too_small
   end subroutine refuse_small_step

   pure logical function reaches(s, t_stop)
      type(adams_state), intent(in) :: s
      real(wp), intent(in), optional :: t_stop

      reaches = .false.
      if (present(t_stop)) reaches = abs(s%h) >= abs(t_stop - s%t)
   end function reaches

end module vareq_step
