!> The second-order stepper's choice of order and step size (docs/method.md, "Second-order equations").
!> Errors are in units of the tolerance.
module vareq_krogh_control
   use, intrinsic :: iso_fortran_env, only: int64
   use vareq_precision, only: wp, is_finite
   use vareq_coefficients, only: error_constants
   use vareq_krogh_state, only: krogh_state, newest, top_order
   implicit none(type, external)
   private

   public :: equal_step_error, needs_review, choose_next, choose_retry

   !> A new step size aims at `aim`. Equal steps need no new coefficients, so a run of them goes on within a
   !> wide band. Just after a change the band is narrow, since a smooth change of h amplifies rounding least.
   real(wp), parameter :: aim = 0.05_wp, wide_band(2) = [0.01_wp, 0.25_wp], narrow_band(2) = [0.03_wp, 0.1_wp]
   !> A difference speaks of the middle of the steps that it spans. So an error that keeps rising is
   !> followed this many steps ahead, at a rate of at most so much a step.
   integer, parameter :: foresight = 10
   real(wp), parameter :: steepest_trend = 1.5_wp
   !> If h keeps turning back before it has changed by this factor, the error oscillates. Then h is left
   !> at what the error's peaks call for, and grows only after so many steps without one.
   real(wp), parameter :: far = 1.6_wp
   integer, parameter :: calm_steps = 48
   integer :: q
   !> By order. Faster growth would make the higher differences out of rounding noise.
   real(wp), parameter :: fastest_growth(19) = [1.0e3_wp, 8.0_wp, 4.0_wp, 3.0_wp, 2.5_wp, 2.0_wp, 1.7_wp, 1.5_wp, 1.35_wp, &
                                                1.25_wp, 1.2_wp, 1.15_wp, (1.12_wp, q=13, 19)]

contains

   !> What the error at the order `k` would be after many steps of the present length, given the norm of its difference.
   pure real(wp) function equal_step_error(s, k, norm)
      type(krogh_state), intent(in) :: s
      integer, intent(in) :: k
      real(wp), intent(in) :: norm

      equal_step_error = (abs(s%h)*s%sigma(k + 1)*error_constants(min(k, size(error_constants))))*norm
   end function equal_step_error

   pure logical function needs_review(s)
      type(krogh_state), intent(in) :: s

      needs_review = iand(s%steps, 15_int64) == 0 .or. s%recent(newest(s, 0)) > wide_band(2) .or. &
                     merge(worst_recent(s) < wide_band(1)/100, s%equal_steps <= s%order .or. worst_recent(s) < wide_band(1), &
                           s%is_wavering)
   end function needs_review

   !> The worst of a few steps, since the error of an oscillation passes through zero.
   pure real(wp) function worst_recent(s)
      type(krogh_state), intent(in) :: s

      worst_recent = max(s%recent(1), s%recent(2), s%recent(3), s%recent(4), tiny(aim))
   end function worst_recent

   !> After a success. `norms` are those of the next two lower differences.
   pure subroutine choose_next(s, norms)
      type(krogh_state), intent(inout) :: s
      real(wp), intent(in) :: norms(2)

      real(wp) :: level, trend, factor, band(2), errors(4)

      trend = 1
      errors = s%recent([newest(s, 0), newest(s, 1), newest(s, 2), newest(s, 3)])
      if (s%order > 7 .and. all(errors(:3) > errors(2:))) trend = min(errors(1)/errors(2), steepest_trend)
      call choose_order(s, norms)
      level = worst_recent(s)*trend**foresight
      band = merge(narrow_band, wide_band, s%equal_steps <= 2)
      if (s%is_wavering .and. worst_recent(s) < wide_band(1)/100) then
         s%is_wavering = .false.
         s%turns = 0
      else if (s%is_wavering) then
         band = wide_band
         level = max(s%peak, worst_recent(s))
         if (s%steps - s%peak_start >= calm_steps) then
            call forget_peak(s)
         else if (level <= band(2)) then
            return
         end if
      end if
      if (band(1) <= level .and. level <= band(2)) return
      factor = min(max((aim/level)**(1.0_wp/(s%order + 1)), 0.5_wp), fastest_growth(s%order))
      s%h = s%h*factor
      s%recent = s%recent*factor**(s%order + 1)
      call forget_peak(s)
      call watch_for_wavering(s, factor > 1)
   end subroutine choose_next

   pure subroutine watch_for_wavering(s, is_growing)
      type(krogh_state), intent(inout) :: s
      logical, intent(in) :: is_growing

      if (s%was_growing .neqv. is_growing) s%turns = s%turns + 1
      s%was_growing = is_growing
      if (abs(s%h) > far*s%settled_h .or. far*abs(s%h) < s%settled_h) then
         s%settled_h = abs(s%h)
         s%settled_at = s%steps
         s%turns = 0
      end if
      s%is_wavering = s%turns >= 3 .and. s%steps - s%settled_at >= calm_steps
   end subroutine watch_for_wavering

   pure subroutine forget_peak(s)
      type(krogh_state), intent(inout) :: s

      s%peak = 0
      s%peak_start = s%steps
   end subroutine forget_peak

   pure subroutine choose_order(s, norms)
      type(krogh_state), intent(inout) :: s
      real(wp), intent(in) :: norms(2)

      real(wp) :: error, one_lower, two_lower
      integer :: k

      k = s%order
      error = s%recent(newest(s, 0))
      if (k == 1) then
         ! Order 1 uses no earlier step, so it is the one at which h can leap.
         if (error*fastest_growth(2)**2 > aim .or. s%steps > 2) s%order = 2
         if (s%order == 2) s%recent = 0
         return
      end if
      one_lower = equal_step_error(s, k - 1, norms(1))
      two_lower = merge(equal_step_error(s, max(k - 2, 1), norms(2)), 2*one_lower, k > 2)
      if (max(one_lower, two_lower) <= error .and. error > 0) then
         s%order = k - 1
         s%recent = one_lower
         ! With damping the highest orders are unstable, so each fall doubles the wait for another try.
         s%wait = s%steps + s%patience
         if (k > 8) s%patience = min(2*s%patience, 4096)
      else if (k < top_order .and. s%steps >= s%wait .and. 2*error < one_lower .and. s%attempts == 1) then
         s%order = k + 1
         s%recent = s%recent*max(2*error/one_lower, 0.1_wp)
      end if
   end subroutine choose_order

   !> After `s%attempts` failures in a row, the last with this `error`.
   pure subroutine choose_retry(s, error)
      type(krogh_state), intent(inout) :: s
      real(wp), intent(in) :: error

      if (s%order == 1 .and. is_finite(error)) then
         s%h = s%h*max(min(sqrt(aim/error), 0.5_wp), 1.0e-3_wp)
      else
         s%h = s%h/2
      end if
      s%order = merge(1, max(s%order - 1, 1), s%attempts >= 3)
      s%recent = aim
   end subroutine choose_retry

end module vareq_krogh_control
