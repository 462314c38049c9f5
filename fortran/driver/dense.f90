!> Steps kept for later. A record starts with t and y; that of an interpolant goes on with the
!> step's span, its starting y and its differences. It has no padding, so every kernel of the same
!> precision can read it.
module vareq_dense
   use vareq_precision, only: wp, lanes, max_order
   use vareq_state, only: adams_state, step_span, stepper_columns, phi, col_y, col_other_y
   use vareq_interpolant, only: value_weights, extrapolate
   use vareq_radau_tables, only: stages
   use vareq_radau_polynomial, only: polynomial_value
   implicit none(type, external)
   private

   public :: interpolant_size, store_interpolant, store_radau_interpolant, evaluate_records

   integer, parameter, public :: span_size = 2*max_order + 5
   !> Stands for the order in the span of an implicit step.
   real(wp), parameter :: radau_mark = -1

contains

   pure integer function interpolant_size(n)
      integer, intent(in) :: n

      interpolant_size = 1 + span_size + (max_order + 3)*n
   end function interpolant_size

   pure subroutine store_point(s, v, n, record)
      type(adams_state), intent(in) :: s
      integer, intent(in) :: n
      real(wp), intent(in) :: v(lanes*s%blocks, stepper_columns)
      real(wp), intent(out) :: record(0:n)

      record(0) = s%t
      record(1:) = v(:n, col_y)
   end subroutine store_point

   pure subroutine store_interpolant(s, v, n, record)
      type(adams_state), intent(in) :: s
      integer, intent(in) :: n
      real(wp), intent(in) :: v(lanes*s%blocks, stepper_columns)
      real(wp), intent(out) :: record(0:interpolant_size(n) - 1)

      integer :: i, at

      call store_point(s, v, n, record(0:n))
      at = n + span_size
      record(n + 1:at) = [s%last%t_start, s%last%h, real(s%last%order, wp), s%last%big_g, s%last%alpha, s%last%g]
      record(at + 1:at + n) = v(:n, col_other_y)
      do i = 1, max_order + 1
         record(at + i*n + 1:at + (i + 1)*n) = v(:n, phi + i)
      end do
   end subroutine store_interpolant

   pure subroutine store_radau_interpolant(n, t_start, t_end, y_start, y_end, differences, record)
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end, y_start(:), y_end(:), differences(:, :)
      real(wp), intent(out) :: record(0:interpolant_size(n) - 1)

      integer :: i, at

      record = 0
      record(0) = t_end
      record(1:n) = y_end(:n)
      record(n + 1:n + 4) = [t_start, t_end - t_start, radau_mark, t_end]
      at = n + span_size
      record(at + 1:at + n) = y_start(:n)
      do i = 1, stages
         record(at + i*n + 1:at + (i + 1)*n) = differences(:n, i)
      end do
   end subroutine store_radau_interpolant

   !> The solution at any times. Beyond the records, the nearest one is extrapolated.
   pure subroutine evaluate_records(n, records, times, values)
      integer, intent(in) :: n
      real(wp), intent(in), contiguous :: records(0:, :), times(:)
      real(wp), intent(out), contiguous :: values(:, :)

      integer :: i, low, high, middle

      do i = 1, size(times)
         low = 1
         high = size(records, 2)
         do while (low < high)
            middle = (low + high)/2
            if (sign(1.0_wp, records(n + 2, 1))*(times(i) - records(0, middle)) <= 0) then
               high = middle
            else
               low = middle + 1
            end if
         end do
         if (times(i) == records(0, low)) then
            values(:, i) = records(1:n, low)
         else
            call evaluate_record(n, records(1:n, low), records(n + 1:n + span_size, low), &
                                 records(n + span_size + 1:, low), times(i), values(:, i))
         end if
      end do
   end subroutine evaluate_records

   pure subroutine evaluate_record(n, y_end, packed, columns, t, y)
      integer, intent(in) :: n
      real(wp), intent(in) :: y_end(n), packed(span_size), columns(n, 0:max_order + 1), t
      real(wp), intent(out) :: y(n)

      type(step_span) :: span
      real(wp) :: weights(0:max_order + 1)
      integer :: i

      if (packed(3) == radau_mark) then
         call polynomial_value(n, packed(1), packed(4), columns(:, 0), y_end, columns(:, 1:stages), t, y)
         return
      end if
      span = step_span(t_start=packed(1), h=packed(2), order=nint(packed(3)), big_g=packed(4), &
                       alpha=packed(5:max_order + 4), g=packed(max_order + 5:))
      ! The margin covers the rounding of t + h in classic mode.
      if (abs(t - (span%t_start + span%h/2)) > abs(span%h)/2 + 2*spacing(t)) then
         call extrapolate(span, y_end, columns(:, 1:), t, y)
         return
      end if
      call value_weights(span, t, weights)
      y = 0
      do i = span%order + 1, 1, -1
         y = y + weights(i)*columns(:, i)
      end do
      y = columns(:, 0) + (weights(0)*(y_end - columns(:, 0)) + y)
   end subroutine evaluate_record

end module vareq_dense
