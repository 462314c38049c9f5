!> The coefficients of an attempt (docs/method.md, "An attempt").
module vareq_coefficients
   use vareq_precision, only: wp, classic, max_order
   use vareq_state, only: adams_state
   implicit none(type, external)
   private

   public :: update_coefficients, integrate_products

   integer :: q
   real(wp), parameter :: first_integrals(max_order + 1) = [(1.0_wp/(q*(q + 1)), q=1, max_order + 1)]
   real(wp), parameter :: reciprocals(max_order) = [(1.0_wp/q, q=1, max_order)]

   !> The Adams-Moulton error constants. Classic mode needs them rounded to three digits.
   real(wp), parameter, public :: error_constants(17) = [ &
      0.5_wp, 0.0833_wp, 0.0417_wp, 0.0264_wp, 0.0188_wp, 0.0143_wp, 0.0114_wp, 0.00936_wp, 0.00789_wp, &
      0.00679_wp, 0.00592_wp, 0.00524_wp, 0.00468_wp, 0.00421_wp, 0.00383_wp, 0.00350_wp, 0.00321_wp]

contains

   pure subroutine update_coefficients(s)
      type(adams_state), intent(inout) :: s

      if (s%h /= s%last%h) s%equal_steps = 0
      if (s%equal_steps <= s%last%order) s%equal_steps = s%equal_steps + 1
      if (s%equal_steps > s%order .and. s%steady_order == s%order) return

      call update_spans(s)
      call integrate_products(s%order, s%last%alpha, s%last%g, s%last%big_g)
      s%steady_order = merge(s%order, 0, s%equal_steps >= s%order)
   end subroutine update_coefficients

   pure subroutine update_spans(s)
      type(adams_state), intent(inout) :: s

      real(wp) :: old_psi(max_order)
      integer :: i

      old_psi = s%psi
      s%sigma(1) = 1
      s%beta = 0
      do i = 1, min(s%equal_steps, s%order)
         s%psi(i) = s%h*i
         s%last%alpha(i) = reciprocals(i)
         s%beta(i) = 1
         s%sigma(i + 1) = 1
      end do
      do i = s%equal_steps + 1, s%order
         s%psi(i) = old_psi(i - 1) + s%h
         s%last%alpha(i) = s%h/s%psi(i)
         if (classic) then
            s%beta(i) = (s%beta(i - 1)*s%psi(i - 1))/old_psi(i - 1)
         else
            ! Bracketed so that no division waits for the one before.
            s%beta(i) = s%beta(i - 1)*(s%psi(i - 1)/old_psi(i - 1))
         end if
         s%sigma(i + 1) = (i*s%last%alpha(i))*s%sigma(i)
      end do
   end subroutine update_spans

   !> g and G for the given alpha. The interpolant needs the same recurrence, for other alpha.
   pure subroutine integrate_products(order, alpha, g, big_g)
      integer, intent(in) :: order
      real(wp), intent(in) :: alpha(max_order)
      real(wp), intent(inout) :: g(max_order + 1)
      real(wp), intent(out) :: big_g

      real(wp) :: c(max_order + 1)
      integer :: i, j

      c = first_integrals
      g(1) = 1
      g(2) = c(1)
      ! With fixed bounds the triangle unrolls, and stays in registers.
      !GCC$ unroll 17
      do i = 2, max_order
         if (i > order) exit
         !GCC$ unroll 17
         do j = 1, max_order + 2 - i
            c(j) = c(j) - alpha(i)*c(j + 1)
         end do
         g(i + 1) = c(1)
      end do
      big_g = c(2)
   end subroutine integrate_products

end module vareq_coefficients
