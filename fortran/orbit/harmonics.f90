!> Sums of fully normalised solid harmonics. The recursion is Cartesian, so the poles are ordinary
!> points. Each derivative of a series is another series, and Python supplies their coefficients.
module vareq_orbit_harmonics
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: sum_series

   !> The acceleration's x, y, z, then its gradient's xx, xy, xz, yy, yz.
   integer, parameter, public :: series_count = 8

   !> For one degree and order: the factors of its recursion, and each series' coefficients.
   type, public :: term
      sequence
      real(wp) :: from_last, from_second_last, of_cosine(series_count), of_sine(series_count)
   end type term

contains

   !> At `place`, in units of the field's radius. The acceleration's series run to the degree
   !> `top`, and the gradient's to `gradient_top`. `terms` go by degree, and within it by order.
   pure function sum_series(terms, top, gradient_top, place) result(sums)
      type(term), intent(in) :: terms(0:*)
      integer, intent(in) :: top, gradient_top
      real(wp), intent(in) :: place(3)
      real(wp) :: sums(series_count)

      ! The harmonics of the last three degrees, by order.
      real(wp), dimension(0:max(top, gradient_top), 0:2) :: cosine, sine
      real(wp) :: inverse_square, image(3), by_last, by_second_last
      integer :: n, m, at, new, last, second_last

      inverse_square = 1/sum(place**2)
      image = place*inverse_square
      cosine = 0
      sine = 0
      cosine(0, 0) = sqrt(inverse_square)
      sums = 0
      do n = 1, max(top, gradient_top)
         at = n*(n + 1)/2
         new = mod(n, 3)
         last = mod(n + 2, 3)
         second_last = mod(n + 1, 3)
         do m = 0, n - 1
            by_last = terms(at + m)%from_last*image(3)
            by_second_last = terms(at + m)%from_second_last*inverse_square
            cosine(m, new) = by_last*cosine(m, last) - by_second_last*cosine(m, second_last)
            sine(m, new) = by_last*sine(m, last) - by_second_last*sine(m, second_last)
         end do
         cosine(n, new) = terms(at + n)%from_last*(image(1)*cosine(n - 1, last) - image(2)*sine(n - 1, last))
         sine(n, new) = terms(at + n)%from_last*(image(1)*sine(n - 1, last) + image(2)*cosine(n - 1, last))

         if (n <= gradient_top) then
            do m = 0, n
               sums = sums + (terms(at + m)%of_cosine*cosine(m, new) + terms(at + m)%of_sine*sine(m, new))
            end do
         else
            do m = 0, n
               sums(1:3) = sums(1:3) + (terms(at + m)%of_cosine(1:3)*cosine(m, new) + terms(at + m)%of_sine(1:3)*sine(m, new))
            end do
         end if
      end do
   end function sum_series

end module vareq_orbit_harmonics
