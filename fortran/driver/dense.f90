!> Steps kept for later. A record starts with t and y; that of an interpolant goes on with the step's
!> span, and with its starting y and its differences or else with samples of y. It has no padding, so
!> every kernel of the same precision can read it.
module vareq_dense
   use vareq_precision, only: wp, lanes, max_order
   use vareq_stepper, only: any_stepper
   use vareq_state, only: adams_state, step_span, stepper_columns, phi, col_y, col_other_y
   use vareq_interpolant, only: value_weights, extrapolate
   use vareq_radau_tables, only: stages
   use vareq_radau_polynomial, only: polynomial_value
   implicit none(type, external)
   private

   public :: interpolant_size, store_interpolant, store_radau_interpolant, store_samples, store_constant, evaluate_records

   integer, parameter, public :: span_size = 2*max_order + 5
   !> These stand for the order in the span of an implicit step, and of one that is kept as samples.
   real(wp), parameter :: radau_mark = -1, samples_mark = -2
   integer, parameter :: most_samples = max_order + 2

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

   !> For any method: its interpolant at Chebyshev's points. A step of a few spacings of t has fewer of them.
   subroutine store_samples(method, n, t_start, t_end, record)
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(out) :: record(0:interpolant_size(n) - 1)

      integer :: i, count
      real(wp), parameter :: angle = acos(-1.0_wp)/(most_samples - 1)
      real(wp), parameter :: fractions(most_samples - 1) = [((1 - cos(i*angle))/2, i=0, most_samples - 2)]
      real(wp) :: times(most_samples)

      times = [t_start + fractions*(t_end - t_start), t_end]
      count = 1
      do i = 2, most_samples
         if (times(i) /= times(count)) count = count + 1
         times(count) = times(i)
      end do
      record = 0
      record(n + 1:n + 4 + count) = [t_start, t_end - t_start, samples_mark, real(count, wp), times(:count)]
      call method%interpolate_many(count, times, n, record(n + span_size + 1:))
      record(0) = t_end
      record(1:n) = record(span_size + count*n + 1:span_size + count*n + n)
   end subroutine store_samples

   pure subroutine store_constant(n, t, y, record)
      integer, intent(in) :: n
      real(wp), intent(in) :: t, y(n)
      real(wp), intent(out) :: record(0:interpolant_size(n) - 1)

      record = 0
      record(:n + 4) = [t, y, t, 0.0_wp, samples_mark, 0.0_wp]
   end subroutine store_constant

   !> The solution at any times. Each record holds up to its entry in `ends`. Beyond them, the nearest is extrapolated.
   pure subroutine evaluate_records(n, records, ends, times, values)
      integer, intent(in) :: n
      real(wp), intent(in) :: ends(:)
      real(wp), intent(in), contiguous :: records(0:, :), times(:)
      real(wp), intent(out), contiguous :: values(:, :)

      integer :: i, low, high, middle

      do i = 1, size(times)
         low = 1
         high = size(records, 2)
         do while (low < high)
            middle = (low + high)/2
            if (sign(1.0_wp, records(n + 2, 1))*(times(i) - ends(middle)) <= 0) then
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
      else if (packed(3) == samples_mark) then
         call interpolate_samples(packed(5:4 + nint(packed(4))), columns, y_end, t, y)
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

   !> Lagrange's form, on the changes from `y_end`, which are rounded less than y is.
   pure subroutine interpolate_samples(times, samples, y_end, t, y)
      real(wp), intent(in) :: times(:), samples(:, :), y_end(:), t
      real(wp), intent(out) :: y(:)

      real(wp) :: weight
      integer :: i, j

      y = 0
      do i = 1, size(times)
         weight = 1
         do j = 1, size(times)
            if (j /= i) weight = weight*((t - times(j))/(times(i) - times(j)))
         end do
         y = y + weight*(samples(:, i) - y_end)
      end do
      y = y_end + y
   end subroutine interpolate_samples

end module vareq_dense
