!> The passes over the equations that make up a step of the second-order stepper. As in vareq_differences,
!> each takes a block of lanes through all its columns, and the lane loops are marked `simd`.
module vareq_krogh_passes
   use vareq_precision, only: wp, lanes
   use vareq_krogh_state, only: krogh_state, top_order, slots, krogh_columns, col_x, col_v, col_x_carry, col_v_carry, &
                                col_x_start, col_v_start, col_dx, col_dv, col_a, col_weight, col_miss, &
                                col_first_miss, sums
   implicit none(type, external)
   private

   public :: set_weights, predict, correct, take_miss, commit, retract, difference_norms, combine, enclose_block

   !> As in the first-order stepper, a value counts as at least its change over a few steps.
   real(wp), parameter :: steps_in_scale = 4

contains

   !> The tolerances have a column for the positions and one for the velocities. Gives the squared norm of y/w.
   pure subroutine set_weights(s, c, rtol, atol, y_squared)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks)
      real(wp), intent(in) :: rtol(lanes, s%blocks, 2), atol(lanes, s%blocks, 2)
      real(wp), intent(out) :: y_squared

      real(wp) :: squares(lanes), reach, for_x, for_v
      integer :: b, l

      squares = 0
      reach = steps_in_scale*s%h_last
      do b = 1, s%blocks
         !$omp simd private(for_x, for_v)
         do l = 1, lanes
            for_x = 1/(rtol(l, b, 1)*max(abs(c(l, col_x, b)), abs(reach*c(l, col_v, b))) + atol(l, b, 1))
            for_v = 1/(rtol(l, b, 2)*max(abs(c(l, col_v, b)), abs(reach*c(l, sums + 1, b))) + atol(l, b, 2))
            ! The error of a position is about h times that of its velocity.
            c(l, col_weight, b) = for_v + abs(s%h)*for_x
            squares(l) = squares(l) + (c(l, col_x, b)*for_x)**2 + (c(l, col_v, b)*for_v)**2
         end do
      end do
      y_squared = total(squares)
   end subroutine set_weights

   !> `z` gets the positions, and from `half` + 1 on the velocities. The blocks go downward, so that the
   !> padding of the positions is overwritten by the first velocities, and not the reverse.
   pure subroutine predict(s, c, z)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks), z(*)

      real(wp) :: x(lanes), v(lanes), above, slope, bend, miss, old
      integer :: b, i, l

      do b = s%blocks, 1, -1
         !$omp simd private(above, slope, bend, miss, old, i)
         do l = 1, lanes
            miss = c(l, col_miss, b)
            c(l, col_a, b) = c(l, sums + 1, b)
            above = 0
            slope = 0
            bend = 0
            !GCC$ unroll 20
            do i = terms(s), 1, -1
               old = c(l, sums + i, b)
               above = above + s%beta(i)*old
               if (i > 1) slope = slope + s%to_v(i)*old
               bend = bend + s%to_x(i)*old
               c(l, sums + i, b) = above + s%beta_above(i)*miss
            end do
            c(l, col_dv, b) = (s%h*slope - c(l, col_v_carry, b)) + (s%h*s%miss_to_v)*miss
            bend = s%h*(s%h*bend - c(l, col_v_carry, b)) - c(l, col_x_carry, b)
            c(l, col_dx, b) = bend + (s%h*s%h*s%miss_to_x)*miss
            x(l) = c(l, col_x, b) + (s%h*c(l, col_v, b) + c(l, col_dx, b))
            v(l) = c(l, col_v, b) + (s%h*c(l, col_a, b) + c(l, col_dv, b))
         end do
         call store_block(x, v, lanes*(b - 1), s%half, z)
      end do
   end subroutine predict

   !> Given the accelerations `a` at the predicted point, put the corrected one in `z`, and give the miss's squared norm.
   pure subroutine correct(s, c, a, z, miss_squared)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks), z(*)
      real(wp), intent(in) :: a(lanes, s%blocks)
      real(wp), intent(out) :: miss_squared

      real(wp) :: x(lanes), v(lanes), squares(lanes), miss
      integer :: b, l

      squares = 0
      do b = s%blocks, 1, -1
         !$omp simd private(miss)
         do l = 1, lanes
            miss = a(l, b) - c(l, sums + 1, b)
            c(l, col_first_miss, b) = miss
            c(l, col_dx, b) = c(l, col_dx, b) + s%correct_x*miss
            c(l, col_dv, b) = c(l, col_dv, b) + s%correct_v*miss
            x(l) = c(l, col_x, b) + (s%h*c(l, col_v, b) + c(l, col_dx, b))
            v(l) = c(l, col_v, b) + (s%h*c(l, col_a, b) + c(l, col_dv, b))
            squares(l) = squares(l) + (miss*c(l, col_weight, b))**2
         end do
         call store_block(x, v, lanes*(b - 1), s%half, z)
      end do
      miss_squared = total(squares)
   end subroutine correct

   !> Take in the accelerations at the corrected point. The sum is finite if they are.
   pure subroutine take_miss(s, c, a, miss_sum)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks)
      real(wp), intent(in) :: a(lanes, s%blocks)
      real(wp), intent(out) :: miss_sum

      real(wp) :: misses(lanes)
      integer :: b, l

      misses = 0
      do b = 1, s%blocks
         !$omp simd
         do l = 1, lanes
            c(l, col_miss, b) = a(l, b) - c(l, sums + 1, b)
            misses(l) = misses(l) + c(l, col_miss, b)
         end do
      end do
      miss_sum = total(misses)
   end subroutine take_miss

   pure subroutine commit(s, c)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks)

      integer :: b, l

      do b = 1, s%blocks
         !$omp simd
         do l = 1, lanes
            c(l, col_x_start, b) = c(l, col_x, b)
            c(l, col_v_start, b) = c(l, col_v, b)
            c(l, col_x, b) = c(l, col_x_start, b) + (s%h*c(l, col_v_start, b) + c(l, col_dx, b))
            c(l, col_v, b) = c(l, col_v_start, b) + (s%h*c(l, col_a, b) + c(l, col_dv, b))
            c(l, col_x_carry, b) = ((c(l, col_x, b) - c(l, col_x_start, b)) - s%h*c(l, col_v_start, b)) - c(l, col_dx, b)
            c(l, col_v_carry, b) = ((c(l, col_v, b) - c(l, col_v_start, b)) - s%h*c(l, col_a, b)) - c(l, col_dv, b)
         end do
      end do
   end subroutine commit

   !> After a rejected attempt: from the predicted differences back to those of the last step.
   pure subroutine retract(s, c)
      type(krogh_state), intent(in) :: s
      real(wp), intent(inout) :: c(lanes, krogh_columns, s%blocks)

      integer :: i

      c(:, col_first_miss, :) = 0
      c(:, col_miss, :) = 0
      do i = 1, s%order
         c(:, sums + i, :) = (c(:, sums + i, :) - merge(c(:, sums + i + 1, :), 0.0_wp, i < s%order))/s%beta(i)
      end do
   end subroutine retract

   !> The weighted norms of the differences k and k - 1 after the attempt, and of the prediction of the first.
   pure function difference_norms(s, c) result(norms)
      type(krogh_state), intent(in) :: s
      real(wp), intent(in) :: c(lanes, krogh_columns, s%blocks)
      real(wp) :: norms(3)

      real(wp) :: one_lower(lanes), two_lower(lanes), predicted(lanes)
      integer :: b, l, top, below

      top = sums + s%order
      below = sums + max(s%order - 1, 1)
      one_lower = 0
      two_lower = 0
      predicted = 0
      do b = 1, s%blocks
         !$omp simd
         do l = 1, lanes
            one_lower(l) = one_lower(l) + ((c(l, top, b) + c(l, col_first_miss, b))*c(l, col_weight, b))**2
            two_lower(l) = two_lower(l) + ((c(l, below, b) + c(l, col_first_miss, b))*c(l, col_weight, b))**2
            predicted(l) = predicted(l) + (c(l, below, b)*c(l, col_weight, b))**2
         end do
      end do
      norms = sqrt([total(one_lower), total(two_lower), total(predicted)])
   end function difference_norms

   !> One block of the solution, `elapsed` into the last step.
   pure subroutine combine(c, elapsed, for_v, for_x, x, v)
      real(wp), intent(in) :: c(lanes, krogh_columns), elapsed, for_v(slots), for_x(slots)
      real(wp), intent(out) :: x(lanes), v(lanes)

      real(wp) :: slope, bend, odd_slope, odd_bend
      integer :: i, l

      ! Two sums of each kind, so that each addition has only half as long to wait.
      !$omp simd private(slope, bend, odd_slope, odd_bend, i)
      do l = 1, lanes
         slope = 0
         bend = 0
         odd_slope = 0
         odd_bend = 0
         !GCC$ unroll 10
         do i = slots, 2, -2
            slope = slope + for_v(i)*c(l, sums + i)
            bend = bend + for_x(i)*c(l, sums + i)
            odd_slope = odd_slope + for_v(i - 1)*c(l, sums + i - 1)
            odd_bend = odd_bend + for_x(i - 1)*c(l, sums + i - 1)
         end do
         x(l) = c(l, col_x_start) + (elapsed*c(l, col_v_start) + (bend + odd_bend))
         v(l) = c(l, col_v_start) + (slope + odd_slope)
      end do
   end subroutine combine

   !> Bounds on one block's positions and velocities over the last step. No sum has a weight above 1 within it,
   !> so the acceleration strays from the first of them by at most the others.
   pure subroutine enclose_block(c, h, low, high)
      real(wp), intent(in) :: c(lanes, krogh_columns), h
      real(wp), intent(out) :: low(lanes, 2), high(lanes, 2)

      real(wp) :: strays, x_bend, v_bend
      integer :: i, l

      !$omp simd private(strays, x_bend, v_bend, i)
      do l = 1, lanes
         strays = 0
         !GCC$ unroll 20
         do i = 2, slots
            strays = strays + abs(c(l, sums + i))
         end do
         x_bend = h*h/8*(abs(c(l, sums + 1)) + strays)
         v_bend = h/2*strays
         low(l, 1) = min(c(l, col_x), c(l, col_x_start)) - x_bend
         high(l, 1) = max(c(l, col_x), c(l, col_x_start)) + x_bend
         low(l, 2) = min(c(l, col_v), c(l, col_v_start)) - v_bend
         high(l, 2) = max(c(l, col_v), c(l, col_v_start)) + v_bend
      end do
   end subroutine enclose_block

   pure subroutine store_block(x, v, offset, half, z)
      real(wp), intent(in) :: x(lanes), v(lanes)
      integer, value, intent(in) :: offset, half
      real(wp), intent(inout) :: z(*)

      integer :: l

      !$omp simd
      do l = 1, lanes
         z(offset + l) = x(l)
      end do
      !$omp simd
      do l = 1, lanes
         z(half + offset + l) = v(l)
      end do
   end subroutine store_block

   !> Vector kernels take all the sums, with zero coefficients beyond the order, so that the loop unrolls.
   !> The others take one more than the order, which clears it after the order has fallen.
   pure integer function terms(s)
      type(krogh_state), intent(in) :: s

      terms = merge(top_order, max(s%order, s%last_order), lanes > 1)
   end function terms

   !> By halves, since a plain sum would add one lane after another.
   pure real(wp) function total(values)
      real(wp), intent(in) :: values(lanes)

      integer, parameter :: half = max(lanes/2, 1), quarter = max(lanes/4, 1)
      real(wp) :: halves(half)

      total = values(1)
      if (lanes == 1) return
      halves = values(:half) + values(lanes - half + 1:)
      total = sum(halves(:quarter) + halves(half - quarter + 1:))
   end function total

end module vareq_krogh_passes
