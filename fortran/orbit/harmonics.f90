!> Sums of fully normalised solid harmonics. The recursion is Cartesian, so the poles are ordinary
!> points. Each derivative of a series is another series, and Python supplies their coefficients.
module vareq_orbit_harmonics
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: sum_series

contains

   !> `table` holds, for all degrees up to `top` + 1 and within each by order: the recursion's two
   !> factors; the coefficients of the acceleration's x, y, z; and those of its gradient's xx, xy,
   !> xz, yy, yz. Each group of coefficients is padded by one, to fill whole vector registers.
   !> `place` is in units of the field's radius. The gradient's series end at `gradient_top`.
   pure subroutine sum_series(table, top, gradient_top, place, acceleration, gradient)
      real(wp), intent(in) :: table(*), place(3)
      integer, intent(in) :: top, gradient_top
      real(wp), intent(out) :: acceleration(4), gradient(6)

      ! The harmonics of the last three degrees, by order.
      real(wp), dimension(0:top + 1, 0:2) :: cosine, sine
      integer :: n, at, count

      count = (top + 2)*(top + 3)/2
      cosine = 0
      sine = 0
      cosine(0, 0) = 1/norm2(place)
      acceleration = 0
      gradient = 0
      do n = 1, max(top, gradient_top)
         at = n*(n + 1)/2
         associate (new => mod(n, 3), last => mod(n + 2, 3), second_last => mod(n + 1, 3))
            call next_degree(n, place, table(at + 1), table(count + at + 1), cosine(:, second_last), &
                             sine(:, second_last), cosine(:, last), sine(:, last), cosine(:, new), sine(:, new))
            call add_degree(4, n, table(2*count + 8*at + 1), cosine(:, new), sine(:, new), acceleration)
            if (n <= gradient_top) call add_degree(6, n, table(10*count + 12*at + 1), cosine(:, new), sine(:, new), gradient)
         end associate
      end do
   end subroutine sum_series

   pure subroutine next_degree(n, place, from_last, from_older, older_cosine, older_sine, last_cosine, last_sine, cosine, sine)
      integer, intent(in) :: n
      real(wp), intent(in) :: place(3)
      real(wp), dimension(0:n), intent(in) :: from_last, from_older, older_cosine, older_sine, last_cosine, last_sine
      real(wp), dimension(0:n), intent(out) :: cosine, sine

      real(wp) :: inverse_square, image(3)

      inverse_square = 1/sum(place**2)
      image = place*inverse_square
      cosine = (image(3)*from_last)*last_cosine - (inverse_square*from_older)*older_cosine
      sine = (image(3)*from_last)*last_sine - (inverse_square*from_older)*older_sine
      cosine(n) = from_last(n)*(image(1)*last_cosine(n - 1) - image(2)*last_sine(n - 1))
      sine(n) = from_last(n)*(image(1)*last_sine(n - 1) + image(2)*last_cosine(n - 1))
   end subroutine next_degree

   pure subroutine add_degree(series, n, coefficients, cosine, sine, sums)
      integer, value, intent(in) :: series, n
      real(wp), intent(in) :: coefficients(series, 2, 0:n), cosine(0:n), sine(0:n)
      real(wp), intent(inout) :: sums(series)

      integer :: m

      do m = 0, n
         sums = sums + (coefficients(:, 1, m)*cosine(m) + coefficients(:, 2, m)*sine(m))
      end do
   end subroutine add_degree

end module vareq_orbit_harmonics
