!> The passes over the equations that make up a step. Each takes a block of lanes through all its
!> columns at once, so that the running values stay in registers.
module vareq_differences
   use vareq_precision, only: wp, lanes, classic
   use vareq_state, only: stepper, stepper_columns, phi, col_y, col_other_y, col_f, col_weight, &
                          col_carry, col_predicted_carry
   implicit none(type, external)
   private

   public :: set_weights, predict, measure_errors, retract, correct, update_differences

contains

   !> Form w = rtol |y| + atol, and give the norm of y/w. A zero weight makes it infinite or NaN.
   pure subroutine set_weights(blocks, v, rtol, atol, y_norm)
      integer, intent(in) :: blocks
      real(wp), intent(inout) :: v(lanes, blocks, stepper_columns)
      real(wp), intent(in) :: rtol(lanes, blocks), atol(lanes, blocks)
      real(wp), intent(out) :: y_norm

      real(wp) :: w(lanes), squares(lanes)
      integer :: b

      squares = 0
      do b = 1, blocks
         w = rtol(:, b)*abs(v(:, b, col_y)) + atol(:, b)
         if (.not. classic) w = 1/w
         squares = squares + weighted(v(:, b, col_y), w)**2
         v(:, b, col_weight) = w
      end do
      y_norm = root_of_sum(squares)
   end subroutine set_weights

   !> Leaves p in col_other_y. phi(k + 1), zero by definition, is left free for f(t + h, p).
   pure subroutine predict(s, v)
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp), dimension(lanes) :: scaled, partial_sum, slope, y, increment, p
      integer :: b, i, k

      k = s%order
      do b = 1, s%blocks
         scaled = v(:, b, phi + k + 1)
         v(:, b, phi + k + 2) = scaled
         slope = 0
         partial_sum = 0
         do i = k, 1, -1
            scaled = s%beta(i)*v(:, b, phi + i)
            slope = slope + s%last%g(i)*scaled
            partial_sum = scaled + partial_sum
            v(:, b, phi + i) = partial_sum
         end do
         y = v(:, b, col_y)
         if (compensates(s)) then
            increment = s%h*slope - v(:, b, col_carry)
            p = y + increment
            v(:, b, col_predicted_carry) = (p - y) - increment
         else
            p = y + s%h*slope
         end if
         v(:, b, col_other_y) = p
      end do
   end subroutine predict

   !> The weighted norms behind the error estimates at orders k, k - 1 and k - 2.
   pure subroutine measure_errors(s, v, norms)
      type(stepper), intent(in) :: s
      real(wp), intent(in) :: v(lanes, s%blocks, stepper_columns)
      real(wp), intent(out) :: norms(0:2)

      real(wp), dimension(lanes) :: d, inverse, same, one_lower, two_lower
      integer :: b, k, below

      k = s%order
      below = max(k - 1, 1)
      same = 0
      one_lower = 0
      two_lower = 0
      do b = 1, s%blocks
         inverse = v(:, b, col_weight)
         if (classic) inverse = 1/inverse
         d = v(:, b, phi + k + 1) - v(:, b, phi + 1)
         same = same + (d*inverse)**2
         one_lower = one_lower + ((v(:, b, phi + k) + d)*inverse)**2
         two_lower = two_lower + ((v(:, b, phi + below) + d)*inverse)**2
      end do
      norms(0) = root_of_sum(same)
      norms(1) = root_of_sum(one_lower)
      norms(2) = root_of_sum(two_lower)
   end subroutine measure_errors

   !> Undo `predict` after a rejected attempt.
   pure subroutine retract(s, v)
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp) :: restored(lanes), inverse
      integer :: b, i

      v(:, :, phi + s%order + 1) = 0
      do i = 1, s%order
         inverse = 1/s%beta(i)
         do b = 1, s%blocks
            restored = inverse*(v(:, b, phi + i) - v(:, b, phi + i + 1))
            v(:, b, phi + i) = restored
         end do
      end do
   end subroutine retract

   !> Put the corrected solution in col_y, and the one it replaces in col_other_y.
   pure subroutine correct(s, v)
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)

      real(wp), dimension(lanes) :: p, increment, y, old_y
      real(wp) :: gain
      integer :: b

      gain = s%h*s%last%g(s%order + 1)
      do b = 1, s%blocks
         p = v(:, b, col_other_y)
         old_y = v(:, b, col_y)
         increment = gain*(v(:, b, phi + s%order + 1) - v(:, b, phi + 1))
         if (compensates(s)) increment = increment - v(:, b, col_predicted_carry)
         y = p + increment
         if (compensates(s)) v(:, b, col_carry) = (y - p) - increment
         v(:, b, col_other_y) = old_y
         v(:, b, col_y) = y
      end do
   end subroutine correct

   !> Take the new f into the differences, and give the norm behind the estimate at order k + 1.
   pure subroutine update_differences(s, v, higher_norm)
      type(stepper), intent(in) :: s
      real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
      real(wp), intent(out) :: higher_norm

      real(wp), dimension(lanes) :: newest, highest, squares
      integer :: b, i, k

      k = s%order
      squares = 0
      do b = 1, s%blocks
         newest = v(:, b, col_f) - v(:, b, phi + 1)
         highest = newest - v(:, b, phi + k + 2)
         squares = squares + weighted(highest, v(:, b, col_weight))**2
         v(:, b, phi + k + 1) = newest
         v(:, b, phi + k + 2) = highest
         do i = 1, k
            v(:, b, phi + i) = v(:, b, phi + i) + newest
         end do
      end do
      higher_norm = root_of_sum(squares)
   end subroutine update_differences

   pure logical function compensates(s)
      type(stepper), intent(in) :: s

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

      root_of_sum = sqrt(sum(squares))
   end function root_of_sum

end module vareq_differences
