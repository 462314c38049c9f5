!> The choice of order and step size (docs/method.md, "The next order and step").
module vareq_control
   use vareq_precision, only: wp, classic, max_order, roundoff, is_finite
   use vareq_state, only: adams_state, smallest_step
   use vareq_coefficients, only: error_constants
   implicit none(type, external)
   private

   public :: estimate_errors, choose_retry, choose_next, step_end, exact_step_end

   !> Local errors in units of the tolerance. All but `actual` assume equal steps.
   type, public :: error_estimates
      real(wp) :: actual = 0, same_order = 0, one_lower = 0
      logical :: lower_is_better = .false.
      !> False if f was not finite at the corrected point.
      logical :: finite = .true.
   end type error_estimates

   integer :: q
   real(wp), parameter :: growth_on_doubling(max_order) = [(2.0_wp**(q + 1), q=1, max_order)]
   !> The step doubles if the error then stays below the first. It shrinks if the error passes the
   !> second, aiming at the third. Tuned mode keeps a wider margin, since it wastes less of it.
   real(wp), parameter :: doubling_limit = merge(0.5_wp, 0.05_wp, classic)
   real(wp), parameter :: shrinking_limit = merge(0.5_wp, 0.25_wp, classic)
   real(wp), parameter :: shrinking_target = merge(0.5_wp, 0.05_wp, classic)
   !> Tuned mode lengthens a step by less than 2 once that gains this much, aiming at this error.
   real(wp), parameter :: worthwhile_growth = 1.1_wp, growth_target = 0.01_wp
   real(wp), parameter :: growth_threshold(max_order) = [(growth_target/worthwhile_growth**(q + 1), q=1, max_order)]

contains

   pure type(error_estimates) function estimate_errors(s, norms) result(e)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: norms(0:2)

      real(wp) :: length, two_lower
      integer :: k

      k = s%order
      length = abs(s%h)
      e%actual = (length*norms(0))*(s%last%g(k) - s%last%g(k + 1))
      e%same_order = (length*norms(0))*s%sigma(k + 1)*error_constants(k)
      if (k == 1) return
      e%one_lower = length*s%sigma(k)*error_constants(k - 1)*norms(1)
      if (k == 2) then
         e%lower_is_better = e%one_lower <= e%same_order/2
      else
         two_lower = length*s%sigma(k - 1)*error_constants(k - 2)*norms(2)
         e%lower_is_better = max(e%one_lower, two_lower) <= lowering_gain(s)*e%same_order
      end if
   end function estimate_errors

   !> The fraction of the error that a lower order has to promise. Near the limit of the arithmetic
   !> the estimates of high orders are mostly rounding noise, which cancels from step to step,
   !> while the truncation error of a lower order adds up.
   pure real(wp) function lowering_gain(s)
      type(adams_state), intent(in) :: s

      lowering_gain = merge(0.25_wp, 1.0_wp, .not. classic .and. s%order > 8 .and. roundoff*s%y_norm > 0.02_wp)
   end function lowering_gain

   !> The order and step after `s%attempts` failures in a row.
   pure subroutine choose_retry(s, e)
      type(adams_state), intent(inout) :: s
      type(error_estimates), intent(in) :: e

      if (s%attempts >= 4 .and. e%same_order > 2 .and. is_finite(e%same_order)) then
         ! One wild value of f should not throw tuned mode down to the smallest step.
         s%h = s%h*max(sqrt(0.5_wp/e%same_order), merge(0.0_wp, 0.01_wp, classic))
      else
         s%h = s%h/2
      end if
      if (s%attempts >= 3) then
         s%order = 1
      else if (e%lower_is_better) then
         s%order = s%order - 1
      end if
      s%ramp = .false.
      s%equal_steps = 0
   end subroutine choose_retry

   !> The order and step after a success.
   pure subroutine choose_next(s, e, higher_norm)
      type(adams_state), intent(inout) :: s
      type(error_estimates), intent(in) :: e
      real(wp), intent(in) :: higher_norm

      real(wp) :: error, factor
      logical :: settled

      settled = s%equal_steps >= s%order + 1
      call choose_order(s, e, higher_norm, error)
      if (s%ramp .or. error*growth_on_doubling(s%order) <= doubling_limit) then
         s%h = 2*s%h
      else if (error > shrinking_limit) then
         factor = max(0.5_wp, min(0.9_wp, (shrinking_target/error)**(1.0_wp/(s%order + 1))))
         s%h = sign(max(abs(s%h)*factor, smallest_step(s)), s%h)
      else if (.not. classic .and. settled .and. error < growth_threshold(s%order)) then
         s%h = s%h*(growth_target/error)**(1.0_wp/(s%order + 1))
      end if
   end subroutine choose_next

   pure subroutine choose_order(s, e, higher_norm, error)
      type(adams_state), intent(inout) :: s
      type(error_estimates), intent(in) :: e
      real(wp), intent(in) :: higher_norm
      real(wp), intent(out) :: error

      real(wp) :: higher
      logical :: lower, raise
      integer :: k

      k = s%order
      error = e%same_order
      if (e%lower_is_better .or. k == max_order) s%ramp = .false.
      lower = e%lower_is_better
      raise = s%ramp
      if (.not. (lower .or. raise) .and. s%equal_steps >= k + 1) then
         higher = abs(s%h)*error_constants(k + 1)*higher_norm
         if (k == 1) then
            raise = higher < error/2
         else
            lower = e%one_lower <= lowering_gain(s)*min(error, higher)
            raise = .not. lower .and. higher < error .and. k < max_order
         end if
         if (raise) error = higher
      else if (.not. (classic .or. lower .or. raise) .and. k > 1 .and. k < max_order) then
         ! Where each order still gains much, waiting for k + 1 equal steps only slows the start.
         raise = error > 1.0e-5_wp .and. error < 0.1_wp*e%one_lower
      end if
      if (lower) error = e%one_lower
      s%order = k + merge(1, 0, raise) - merge(1, 0, lower)
   end subroutine choose_order

   !> Where the attempt ends. With exact time, h is first trimmed so that t + h has no rounding
   !> error, which would otherwise drift one way for as long as h stays the same.
   pure subroutine step_end(s, t_new)
      type(adams_state), intent(inout) :: s
      real(wp), intent(out) :: t_new

      t_new = s%t + s%h
      if (s%exact_time .and. t_new - s%t /= s%h) call exact_step_end(s%t, s%h, t_new)
   end subroutine step_end

   !> On a grid much coarser than the spacing of t, millions of further steps are exact as well.
   pure subroutine exact_step_end(t, h, t_new)
      real(wp), intent(in) :: t
      real(wp), intent(inout) :: h, t_new

      real(wp) :: grid, excess

      grid = scale(sign(1.0_wp, h), exponent(h) - 30)
      if (grid /= 0) then
         excess = t_new/grid - aint(t_new/grid)
         if (excess < 0) excess = excess + 1
         t_new = t_new - excess*grid
      end if
      if (t_new == t) t_new = nearest(t, h)
      h = t_new - t
   end subroutine exact_step_end

end module vareq_control
