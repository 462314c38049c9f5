!> Sums of solid harmonics E whose coefficients K = C - iS change with time, so that the series of
!> their derivatives cannot be prepared. The potential is the real part of the sum of K E.
!> Everything is packed by degree, and within each degree by order.
module vareq_orbit_changing_harmonics
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: sum_changing_series

   !> The columns of `factors`. The first two are the recursion's. With the others, a derivative of
   !> E(n, m) is made from E(n + 1, m), E(n + 1, m + 1) and E(n + 1, m - 1).
   integer, parameter :: from_last = 1, from_older = 2, level = 3, raised = 4, lowered = 5

contains

   !> `place` is in units of the field's radius. A `gradient_degree` below zero leaves out the gradient.
   pure subroutine sum_changing_series(factors, degree, gradient_degree, parts, place, acceleration, gradient)
      integer, intent(in) :: degree, gradient_degree
      real(wp), intent(in) :: factors(0:(degree + 3)*(degree + 4)/2 - 1, 5), parts(2, 0:*), place(3)
      real(wp), intent(out) :: acceleration(3), gradient(3, 3)

      real(wp) :: harmonics(2, 0:size(factors, 1) - 1)
      real(wp) :: derivatives(2, 0:(gradient_degree + 2)*(gradient_degree + 3)/2 - 1, 2)

      call find_harmonics(factors, max(degree + 1, gradient_degree + 2), place, harmonics)
      acceleration = pull(factors, degree, parts, harmonics)
      gradient = 0
      if (gradient_degree < 0) return
      call differentiate(factors, gradient_degree, parts, derivatives(:, :, 1), derivatives(:, :, 2))
      gradient(:, 1) = pull(factors, gradient_degree + 1, derivatives(:, :, 1), harmonics)
      gradient(:, 2) = pull(factors, gradient_degree + 1, derivatives(:, :, 2), harmonics)
      ! Symmetry and Laplace's equation give the rest.
      gradient(:, 3) = [gradient(3, 1), gradient(3, 2), -gradient(1, 1) - gradient(2, 2)]
   end subroutine sum_changing_series

   pure subroutine find_harmonics(factors, top, place, e)
      real(wp), intent(in), contiguous :: factors(0:, :)
      integer, intent(in) :: top
      real(wp), intent(in) :: place(3)
      real(wp), intent(out) :: e(2, 0:(top + 1)*(top + 2)/2 - 1)

      real(wp) :: inverse_square, image(3)
      integer :: n, i, last

      inverse_square = 1/sum(place**2)
      image = place*inverse_square
      e(:, 0) = [sqrt(inverse_square), 0.0_wp]
      do n = 1, top
         last = n*(n + 3)/2
         do i = last - n, last - 2
            e(:, i) = (image(3)*factors(i, from_last))*e(:, i - n) - (inverse_square*factors(i, from_older))*e(:, i - 2*n + 1)
         end do
         associate (corner => last - n - 1)
            e(:, last - 1) = (image(3)*factors(last - 1, from_last))*e(:, corner)
            e(1, last) = factors(last, from_last)*(image(1)*e(1, corner) - image(2)*e(2, corner))
            e(2, last) = factors(last, from_last)*(image(1)*e(2, corner) + image(2)*e(1, corner))
         end associate
      end do
   end subroutine find_harmonics

   !> The gradient of the series with the coefficients `k`, which are real at order 0.
   pure function pull(factors, degree, k, e)
      real(wp), intent(in), contiguous :: factors(0:, :)
      integer, intent(in) :: degree
      real(wp), intent(in) :: k(2, 0:*), e(2, 0:*)
      real(wp) :: pull(3)

      real(wp), dimension(2) :: up, down, x, y, z
      integer :: n, i

      x = 0
      y = 0
      z = 0
      do n = 0, degree
         do i = n*(n + 1)/2, n*(n + 3)/2
            up = factors(i, raised)*e(:, i + n + 2)
            down = factors(i, lowered)*e(:, i + n)
            x = x + k(:, i)*(up + down)
            y = y + [k(2, i), k(1, i)]*(up - down)
            z = z + k(:, i)*(factors(i, level)*e(:, i + n + 1))
         end do
      end do
      pull = [x(1) - x(2), y(1) + y(2), z(1) - z(2)]
   end function pull

   !> The coefficients of the series' derivatives by x and y.
   pure subroutine differentiate(factors, degree, k, by_x, by_y)
      real(wp), intent(in), contiguous :: factors(0:, :)
      integer, intent(in) :: degree
      real(wp), intent(in) :: k(2, 0:*)
      real(wp), dimension(2, 0:(degree + 2)*(degree + 3)/2 - 1), intent(out) :: by_x, by_y

      real(wp) :: turned(2)
      integer :: n, i, first

      by_x = 0
      by_y = 0
      do n = 0, degree
         first = n*(n + 1)/2
         do i = first, first + n
            turned = [-k(2, i), k(1, i)]
            by_x(:, i + n + 2) = by_x(:, i + n + 2) + factors(i, raised)*k(:, i)
            by_y(:, i + n + 2) = by_y(:, i + n + 2) - factors(i, raised)*turned
            by_x(:, i + n) = by_x(:, i + n) + factors(i, lowered)*k(:, i)
            by_y(:, i + n) = by_y(:, i + n) + factors(i, lowered)*turned
         end do
         by_x(2, first + n + 1) = 0
         by_y(2, first + n + 1) = 0
      end do
   end subroutine differentiate

end module vareq_orbit_changing_harmonics
