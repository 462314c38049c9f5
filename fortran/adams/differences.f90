!> The passes over the equations that make up a step. Each takes a block of lanes through all its
!> columns at once, so that the running values stay in registers. The lane loops are marked `simd`
!> because the compiler would otherwise unroll them and vectorise across columns, at a great loss.
!>
!> An attempt only reads the differences. Their scaled partial sums, the predicted differences,
!> are formed again when the attempt is settled, which is cheaper than storing them twice.
!> Meanwhile col_f holds the predicted phi(1), and phi(k + 2) takes each new value of f.
module vareq_differences
   use vareq_precision, only: wp, lanes, classic
   use vareq_state, only: adams_state, stepper_columns, terms, phi, col_y, col_other_y, col_f, col_weight, &
                          col_carry, col_predicted_carry
   implicit none(type, external)
   private

   public :: set_weights, predict, measure_errors, top_norm, retract, correct, update_differences

   real(wp), parameter :: steps_in_scale = 4

contains

   !> Form w = rtol |y| + atol, and the norm of y/w, which a zero weight makes infinite or NaN.
   !> In tuned mode |y| counts as at least its change over a few steps. Otherwise every zero of
   !> every component would cut the step.
   pure subroutine set_weights(s, v, rtol, atol)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      real(wp), intent(in) :: rtol(lanes, s%blocks), atol(lanes, s%blocks)

      real(wp) :: w, squares(lanes)
      integer :: b, l

      squares = 0
      do b = 1, s%blocks
         !$omp simd private(w)
         do l = 1, lanes
            w = abs(v(l, b, col_y))
            if (.not. classic) w = max(w, abs(steps_in_scale*s%last%h*v(l, b, col_f)))
            w = rtol(l, b)*w + atol(l, b)
            if (.not. classic) w = 1/w
            squares(l) = squares(l) + weighted(v(l, b, col_y), w)**2
            v(l, b, col_weight) = w
         end do
      end do
      s%y_norm = root_of_sum(squares)
   end subroutine set_weights

   !> Leaves the prediction p in col_other_y.
   pure subroutine predict(s, v)
      type(adams_state), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp) :: partial_sum, slope, scaled, increment, p
      integer :: b, i, l

      do b = 1, s%blocks
         !$omp simd private(partial_sum, slope, scaled, increment, p, i)
         do l = 1, lanes
            slope = 0
            partial_sum = 0
            !GCC$ unroll 17
            do i = terms(s%order), 1, -1
               scaled = s%beta(i)*v(l, b, phi + i)
               if (classic) then
                  slope = slope + s%last%g(i)*scaled
               else
                  ! Bracketed so that each sum takes one fused operation.
                  slope = slope + (s%last%g(i)*s%beta(i))*v(l, b, phi + i)
               end if
               partial_sum = scaled + partial_sum
            end do
            increment = s%h*slope - v(l, b, col_carry)
            p = v(l, b, col_y) + increment
            if (compensates(s)) v(l, b, col_predicted_carry) = (p - v(l, b, col_y)) - increment
            v(l, b, col_other_y) = p
            v(l, b, col_f) = partial_sum
         end do
      end do
   end subroutine predict

   !> The weighted norms behind the error estimates at orders k, k - 1 and k - 2.
   pure subroutine measure_errors(s, v, norms)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns)
      real(wp), intent(out) :: norms(0:2)

      real(wp) :: same(lanes), one_lower(lanes), two_lower(lanes), d, inverse, top
      integer :: b, k, l, below

      k = s%order
      below = max(k - 1, 1)
      same = 0
      one_lower = 0
      two_lower = 0
      do b = 1, s%blocks
         !$omp simd private(d, inverse, top)
         do l = 1, lanes
            inverse = weighted(1.0_wp, v(l, b, col_weight))
            d = v(l, b, phi + k + 2) - v(l, b, col_f)
            top = s%beta(k)*v(l, b, phi + k)
            same(l) = same(l) + (d*inverse)**2
            one_lower(l) = one_lower(l) + ((top + d)*inverse)**2
            two_lower(l) = two_lower(l) + (((s%beta(below)*v(l, b, phi + below) + top) + d)*inverse)**2
         end do
      end do
      norms = [root_of_sum(same), root_of_sum(one_lower), root_of_sum(two_lower)]
   end subroutine measure_errors

   !> The weighted norm of the highest difference that the prediction used.
   pure real(wp) function top_norm(s, v)
      type(adams_state), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns)

      top_norm = abs(s%beta(s%order))*sqrt(sum(weighted(v(:, :, phi + s%order), v(:, :, col_weight))**2))
   end function top_norm

   !> After a rejected attempt. Classic mode goes to the predicted differences and back, for the
   !> sake of the rounding errors that this leaves in SLATEC's.
   pure subroutine retract(s, v)
      type(adams_state), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp) :: above(lanes), predicted(lanes)
      integer :: b, i

      if (classic) then
         do b = 1, s%blocks
            above = 0
            do i = s%order, 1, -1
               predicted = s%beta(i)*v(:, b, phi + i) + above
               v(:, b, phi + i) = (1/s%beta(i))*(predicted - above)
               above = predicted
            end do
         end do
      end if
      v(:, :, phi + s%order + 1:phi + s%order + 2) = 0
      v(:, :, col_f) = v(:, :, phi + 1)
   end subroutine retract

   !> Put the corrected solution in col_y, and the one it replaces in col_other_y.
   pure subroutine correct(s, v)
      type(adams_state), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp) :: gain, p, increment, y
      integer :: b, l

      gain = s%h*s%last%g(s%order + 1)
      do b = 1, s%blocks
         !$omp simd private(p, increment, y)
         do l = 1, lanes
            p = v(l, b, col_other_y)
            increment = gain*(v(l, b, phi + s%order + 2) - v(l, b, col_f)) - v(l, b, col_predicted_carry)
            y = p + increment
            if (compensates(s)) v(l, b, col_carry) = (y - p) - increment
            v(l, b, col_other_y) = v(l, b, col_y)
            v(l, b, col_y) = y
         end do
      end do
   end subroutine correct

   !> Take the new f into the differences, and give the norm behind the estimate at order k + 1.
   pure subroutine update_differences(s, v, higher_norm)
      type(adams_state), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      real(wp), intent(out) :: higher_norm

      real(wp) :: squares(lanes), f, newest, highest, partial_sum
      integer :: b, i, k, l

      k = s%order
      squares = 0
      do b = 1, s%blocks
         !$omp simd private(f, newest, highest, partial_sum, i)
         do l = 1, lanes
            f = v(l, b, phi + k + 2)
            newest = f - v(l, b, col_f)
            highest = newest - v(l, b, phi + k + 1)
            squares(l) = squares(l) + weighted(highest, v(l, b, col_weight))**2
            partial_sum = 0
            !GCC$ unroll 17
            do i = terms(k), 1, -1
               partial_sum = s%beta(i)*v(l, b, phi + i) + partial_sum
               v(l, b, phi + i) = partial_sum + newest
            end do
            v(l, b, col_f) = f
            v(l, b, phi + k + 1) = newest
            v(l, b, phi + k + 2) = highest
         end do
      end do
      higher_norm = root_of_sum(squares)
   end subroutine update_differences

   !> Without compensation both carries stay zero, so subtracting them changes no bit.
   pure logical function compensates(s)
      type(adams_state), intent(in) :: s

      compensates = s%compensated .or. .not. classic
   end function compensates

   elemental real(wp) function weighted(x, weight)
      real(wp), intent(in) :: x, weight

      if (classic) then
         weighted = x/weight
      else
         weighted = x*weight
      end if
   end function weighted

   pure real(wp) function root_of_sum(squares)
      real(wp), intent(in) :: squares(lanes)

      real(wp) :: total
      integer :: l

      total = 0
      !$omp simd reduction(+:total)
      do l = 1, lanes
         total = total + squares(l)
      end do
      root_of_sum = sqrt(total)
   end function root_of_sum

end module vareq_differences
