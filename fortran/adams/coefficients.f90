!> The coefficients of an attempt (docs/method.md, "An attempt").
module vareq_coefficients
   use vareq_precision, only: wp, max_order
   use vareq_state, only: stepper
   implicit none(type, external)
   private

   public :: update_coefficients

   integer :: q
   !> 1/(q(q + 1)), from which both the step's and the interpolant's integrals start.
   real(wp), parameter, public :: first_integrals(max_order + 1) = [(1.0_wp/(q*(q + 1)), q=1, max_order + 1)]
   real(wp), parameter :: reciprocals(max_order) = [(1.0_wp/q, q=1, max_order)]

   !> The Adams-Moulton error constants. Classic mode needs them rounded to three digits.
   real(wp), parameter, public :: error_constants(25) = [ &
      0.5_wp, 0.0833_wp, 0.0417_wp, 0.0264_wp, 0.0188_wp, 0.0143_wp, 0.0114_wp, 0.00936_wp, 0.00789_wp, &
      0.00679_wp, 0.00592_wp, 0.00524_wp, 0.00468_wp, 0.00421_wp, 0.00383_wp, 0.00350_wp, 0.00321_wp, &
      0.00297_wp, 0.00276_wp, 0.00257_wp, 0.00240_wp, 0.00225_wp, 0.00212_wp, 0.00200_wp, 0.00189_wp]

contains

   pure subroutine update_coefficients(s)
      type(stepper), intent(inout) :: s

      if (s%h /= s%last%h) s%equal_steps = 0
      if (s%equal_steps <= s%last%order) s%equal_steps = s%equal_steps + 1
      if (s%equal_steps > s%order .and. s%steady_order == s%order) return

      call update_spans(s)
      call update_integrals(s)
      s%steady_order = merge(s%order, 0, s%equal_steps >= s%order)
   end subroutine update_coefficients

   pure subroutine update_spans(s)
      type(stepper), intent(inout) :: s

      real(wp) :: old_psi(max_order)
      integer :: i

      old_psi = s%psi
      s%sigma(1) = 1
      do i = 1, min(s%equal_steps, s%order)
         s%psi(i) = s%h*i
         s%last%alpha(i) = reciprocals(i)
         s%beta(i) = 1
         s%sigma(i + 1) = 1
      end do
      do i = s%equal_steps + 1, s%order
         s%psi(i) = old_psi(i - 1) + s%h
         s%last%alpha(i) = s%h/s%psi(i)
         s%beta(i) = (s%beta(i - 1)*s%psi(i - 1))/old_psi(i - 1)
         s%sigma(i + 1) = (i*s%last%alpha(i))*s%sigma(i)
      end do
   end subroutine update_spans

   pure subroutine update_integrals(s)
      type(stepper), intent(inout) :: s

      real(wp) :: c(max_order + 1)
      integer :: i, j

      c = first_integrals
      s%last%g(1) = 1
      s%last%g(2) = c(1)
      do i = 2, s%order
         do j = 1, s%order + 2 - i
            c(j) = c(j) - s%last%alpha(i)*c(j + 1)
         end do
         s%last%g(i + 1) = c(1)
      end do
      s%last%big_g = c(2)
   end subroutine update_integrals

end module vareq_coefficients
