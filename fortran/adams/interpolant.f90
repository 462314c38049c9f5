!> Watts's interpolant over the last step (docs/method.md, "The interpolant").
module vareq_interpolant
   use vareq_precision, only: wp, lanes, max_order
   use vareq_state, only: stepper, step_span, stepper_columns, phi, col_y, col_other_y
   use vareq_coefficients, only: first_integrals
   implicit none(type, external)
   private

   public :: value_weights, combine, interpolate, interpolate_slope

contains

   !> Weights for y(t) - y(t_start): first that of y - y(t_start), then those of phi(1 : k + 1).
   pure subroutine value_weights(span, t, weights)
      type(step_span), intent(in) :: span
      real(wp), intent(in) :: t
      real(wp), intent(out) :: weights(0:max_order + 1)

      real(wp) :: xi, power, z, lambda, w(max_order + 1), integral(max_order + 1)
      integer :: i, q

      xi = (t - span%t_start)/span%h
      power = xi
      do q = 1, max_order + 1
         power = power*xi
         w(q) = power*first_integrals(q)
      end do
      integral(1) = xi
      integral(2) = w(1)
      do i = 2, span%order
         z = 1 + (xi - 1)*span%alpha(i)
         do q = 1, span%order + 2 - i
            w(q) = z*w(q) - span%alpha(i)*w(q + 1)
         end do
         integral(i + 1) = w(1)
      end do
      lambda = (w(2) - (xi - 1)*w(1))/span%big_g

      weights(0) = lambda
      weights(1) = span%h*(xi - lambda)
      do i = 2, span%order + 1
         weights(i) = span%h*((integral(i) - integral(i - 1)) - lambda*(span%g(i) - span%g(i - 1)))
      end do
   end subroutine value_weights

   !> Apply `value_weights` to the stepper's columns.
   pure subroutine combine(s, v, weights, y)
      type(stepper), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns), weights(0:max_order + 1)
      real(wp), intent(out) :: y(lanes, s%blocks)

      real(wp) :: total(lanes)
      integer :: b, i

      do b = 1, s%blocks
         total = 0
         do i = s%last%order + 1, 1, -1
            total = total + weights(i)*v(:, b, phi + i)
         end do
         y(:, b) = v(:, b, col_other_y) + (weights(0)*(v(:, b, col_y) - v(:, b, col_other_y)) + total)
      end do
   end subroutine combine

   pure subroutine interpolate(s, v, t, y)
      type(stepper), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns), t
      real(wp), intent(out) :: y(lanes, s%blocks)

      real(wp) :: weights(0:max_order + 1)

      if (t == s%t) then
         y = v(:, :, col_y)
      else
         call value_weights(s%last, t, weights)
         call combine(s, v, weights, y)
      end if
   end subroutine interpolate

   pure subroutine interpolate_slope(s, v, t, slope)
      type(stepper), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns), t
      real(wp), intent(out) :: slope(lanes, s%blocks)

      real(wp) :: xi, mu, products(0:max_order + 1), g(0:max_order + 1)
      integer :: i, k

      k = s%last%order
      xi = (t - s%last%t_start)/s%last%h
      g(0) = 0
      g(1:) = s%last%g
      products(0:2) = [0.0_wp, 1.0_wp, xi]
      do i = 2, k
         products(i + 1) = (1 + (xi - 1)*s%last%alpha(i))*products(i)
      end do
      mu = (xi - 1)*products(k + 1)/s%last%big_g

      slope = 0
      do i = k + 1, 1, -1
         slope = slope + ((products(i) - products(i - 1)) + mu*(g(i) - g(i - 1)))*v(:, :, phi + i)
      end do
      slope = slope + (mu/s%last%h)*(v(:, :, col_other_y) - v(:, :, col_y))
   end subroutine interpolate_slope

end module vareq_interpolant
