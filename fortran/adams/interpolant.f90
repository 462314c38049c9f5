!> Watts's interpolant over the last step (docs/method.md, "The interpolant").
module vareq_interpolant
   use vareq_precision, only: wp, lanes, max_order, roundoff
   use vareq_state, only: adams_state, step_span, stepper_columns, terms, phi, col_y, col_other_y
   use vareq_coefficients, only: integrate_products
   implicit none(type, external)
   private

   public :: value_weights, interpolate, interpolate_slope, extrapolate

contains

   !> Weights for y(t) - y(t_start): first that of y - y(t_start), then those of phi(1 : k + 1).
   pure subroutine value_weights(span, t, weights)
      type(step_span), intent(in) :: span
      real(wp), intent(in) :: t
      real(wp), intent(out) :: weights(0:max_order + 1)

      real(wp) :: xi, lambda, factor, big_w, previous, integral, z(max_order), ratio(max_order), w(max_order + 1)
      integer :: i

      ! Divided by its powers of xi and its factors z, W obeys the recurrence of the step's own g.
      xi = (t - span%t_start)/span%h
      !$omp simd
      do i = 1, max_order
         z(i) = 1 + (xi - 1)*span%alpha(i)
         z(i) = merge(roundoff**2, z(i), z(i) == 0)
         ratio(i) = xi*span%alpha(i)/z(i)
      end do
      call integrate_products(span%order, ratio, w, big_w)

      factor = xi*xi
      w(2) = factor*w(2)
      do i = 2, span%order
         factor = factor*z(i)
         w(i + 1) = factor*w(i + 1)
      end do
      lambda = (xi*factor*big_w - (xi - 1)*w(span%order + 1))/span%big_g

      weights = 0
      weights(0) = lambda
      previous = xi - lambda
      weights(1) = span%h*previous
      !GCC$ unroll 17
      do i = 2, max_order + 1
         if (i > span%order + 1) exit
         integral = w(i) - lambda*span%g(i)
         weights(i) = span%h*(integral - previous)
         previous = integral
      end do
   end subroutine value_weights

   !> Apply `value_weights` to the stepper's columns.
   pure subroutine combine(s, v, weights, y)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns), weights(0:max_order + 1)
      real(wp), intent(out) :: y(lanes, s%blocks)

      real(wp) :: total
      integer :: b, i, l

      do b = 1, s%blocks
         !$omp simd private(total, i)
         do l = 1, lanes
            total = 0
            !GCC$ unroll 17
            do i = terms(s%last%order) + 1, 1, -1
               total = total + weights(i)*v(l, b, phi + i)
            end do
            y(l, b) = v(l, b, col_other_y) + (weights(0)*(v(l, b, col_y) - v(l, b, col_other_y)) + total)
         end do
      end do
   end subroutine combine

   pure subroutine interpolate(s, v, t, y)
      type(adams_state), intent(in) :: s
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
      type(adams_state), intent(in) :: s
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

   !> y outside the step, from the integral of the polynomial through the past values of f.
   !> Far away, rounding noise in the highest differences would swamp the rest, so it is left out.
   pure subroutine extrapolate(span, y_end, differences, t, y)
      type(step_span), intent(in) :: span
      real(wp), intent(in) :: y_end(:), differences(:, :), t
      real(wp), intent(out) :: y(:)

      real(wp), parameter :: noise = 4096*roundoff
      real(wp) :: x, offset, powers(0:max_order + 1), integrals(max_order + 1)
      integer :: i, j, top

      ! `powers` holds the terms of a Newton polynomial at x, by degree.
      x = (t - span%t_start)/span%h - 1
      powers = 0
      powers(1) = 1
      integrals(1) = x
      offset = 0
      do i = 1, span%order
         if (i > 1) offset = span%alpha(i)/span%alpha(max(i - 1, 1))
         powers(1:i + 1) = offset*powers(1:i + 1) + (x*span%alpha(i))*powers(0:i)
         integrals(i + 1) = x*sum([(powers(j)/j, j=1, i + 1)])
      end do

      do j = 1, size(y)
         associate (d => differences(j, :span%order + 1))
            top = findloc(abs(d) > noise*maxval(abs(d)), .true., dim=1, back=.true.)
            y(j) = y_end(j) + span%h*sum(integrals(:top)*d(:top))
         end associate
      end do
   end subroutine extrapolate

end module vareq_interpolant
