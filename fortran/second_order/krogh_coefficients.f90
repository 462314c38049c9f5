!> The coefficients of an attempt of the second-order stepper, and the weights of its interpolant.
module vareq_krogh_coefficients
   use vareq_precision, only: wp
   use vareq_krogh_state, only: krogh_state, top_order, slots
   implicit none(type, external)
   private

   public :: update_coefficients, interpolation_weights

   integer :: q
   real(wp), parameter :: first_integrals(slots + 1) = [(1.0_wp/(q*(q + 1)), q=1, slots + 1)]
   real(wp), parameter :: counts(slots) = [(real(q, wp), q=1, slots)], reciprocals(slots) = 1/counts
   !> The first sums have polynomials of a low degree, so the weights are made in two groups.
   integer, parameter :: low_group = 8

contains

   pure subroutine update_coefficients(s)
      type(krogh_state), intent(inout) :: s

      real(wp) :: old_psi(slots), ratio(slots), c(slots + 1), g(slots), e(slots)
      integer :: i, j, k

      k = s%order
      s%steady_order = merge(k, 0, s%equal_steps >= k)

      ! All spans are kept, whatever the order. Those that reach back before the start are never used.
      old_psi = s%psi
      s%psi(1) = s%h
      s%psi(2:) = old_psi(:top_order) + s%h
      if (s%steady_order > 0) s%psi(:min(s%equal_steps, slots)) = s%h*counts(:min(s%equal_steps, slots))
      s%alpha = s%h/s%psi
      ratio = s%psi/old_psi
      if (s%steady_order > 0) ratio = 1

      c = first_integrals
      g = 0
      e = 0
      g(1:2) = [1.0_wp, c(1)]
      e(1:2) = [0.5_wp, c(2)]
      s%beta = 0
      s%beta(1) = 1
      s%sigma(1:2) = 1
      !GCC$ unroll 20
      do i = 2, top_order
         if (i > k) exit
         s%beta(i) = s%beta(i - 1)*ratio(i - 1)
         s%sigma(i + 1) = (i*s%alpha(i))*s%sigma(i)
         !GCC$ unroll 20
         do j = 1, top_order + 2 - i
            c(j) = c(j) - s%alpha(i)*c(j + 1)
         end do
         g(i + 1) = c(1)
         e(i + 1) = c(2)
      end do

      s%to_v = g*s%beta
      s%to_x = e*s%beta
      s%beta_above(slots) = 0
      s%miss_to_v = 0
      s%miss_to_x = 0
      !GCC$ unroll 20
      do i = top_order, 1, -1
         s%beta_above(i) = s%beta_above(i + 1) + s%beta(i)
         s%miss_to_v = s%miss_to_v + s%to_v(i)
         s%miss_to_x = s%miss_to_x + s%to_x(i)
      end do
      s%correct_v = s%h*g(k + 1)
      s%correct_x = s%h*s%h*e(k + 1)
      s%error_factor = abs(s%h)*(g(k) - g(k + 1))
   end subroutine update_coefficients

   !> The interpolant integrates the corrector's own polynomial from the start of the step, so it meets both ends.
   pure subroutine interpolation_weights(s, t, for_v, for_x)
      type(krogh_state), intent(inout) :: s
      real(wp), intent(in) :: t
      real(wp), intent(out) :: for_v(slots), for_x(slots)

      real(wp) :: elapsed, xi, v, x
      integer :: i, power

      if (s%basis_step /= s%steps) call update_basis(s)
      elapsed = t - s%t_start
      xi = elapsed/s%h_last
      !$omp simd private(v, x, power)
      do i = 1, low_group
         v = s%v_basis(i, low_group - 1)
         x = s%x_basis(i, low_group - 1)
         !GCC$ unroll 20
         do power = low_group - 2, 0, -1
            v = v*xi + s%v_basis(i, power)
            x = x*xi + s%x_basis(i, power)
         end do
         for_v(i) = elapsed*v
         for_x(i) = (elapsed*elapsed)*x
      end do
      !$omp simd private(v, x, power)
      do i = low_group + 1, slots
         v = s%v_basis(i, top_order)
         x = s%x_basis(i, top_order)
         !GCC$ unroll 20
         do power = top_order - 1, 0, -1
            v = v*xi + s%v_basis(i, power)
            x = x*xi + s%x_basis(i, power)
         end do
         for_v(i) = elapsed*v
         for_x(i) = (elapsed*elapsed)*x
      end do
   end subroutine interpolation_weights

   !> Newton's polynomials c(i) over the step, in powers of its fraction. Sum i is weighed by c(i) - c(i - 1).
   pure subroutine update_basis(s)
      type(krogh_state), intent(inout) :: s

      real(wp) :: c(-1:top_order), change
      integer :: i, power

      s%basis_step = s%steps
      if (s%steady_order > 0 .and. s%basis_order == s%steady_order) return
      s%basis_order = s%steady_order
      c = 0
      c(0) = 1
      s%basis(1, 0) = 1
      !GCC$ unroll 20
      do i = 1, top_order
         if (i > s%last_order) exit
         !GCC$ unroll 20
         do power = i, 0, -1
            change = s%alpha(i)*(c(power - 1) - c(power))
            c(power) = c(power) + change
            s%basis(i + 1, power) = change
         end do
      end do
      ! The sums above the order are zero, so their rows may stay as they are.
      s%basis(slots, :) = c(0:)
      do power = 0, top_order
         s%v_basis(:, power) = s%basis(:, power)*reciprocals(power + 1)
         s%x_basis(:, power) = s%basis(:, power)*first_integrals(power + 1)
      end do
   end subroutine update_basis

end module vareq_krogh_coefficients
