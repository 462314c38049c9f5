!> Sums of fully normalised solid harmonics. The recursion is Cartesian, so the poles are ordinary
!> points. Each derivative of a series is another series, and Python supplies their coefficients.
!>
!> A harmonic is the sectorial one of its order times a real factor. Only that factor is carried
!> through the degrees, for several orders at once, so the inner loop stays in vector registers.
module vareq_orbit_harmonics
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: sum_series, table_size

   integer, parameter :: lanes = 4
   !> A row has the recursion's two factors, then the C and S of each of three series.
   integer, parameter :: from_last = 1, from_older = 2, columns = 8

contains

   !> Three series up to the degree `top`, at a `place` in units of the field's radius. For each group of
   !> orders m, the table has a row for each n - m. In the first, `from_last` leads from the last sectorial harmonic.
   pure function sum_series(table, top, place) result(sums)
      real(wp), intent(in) :: table(lanes, columns, 0:*), place(3)
      integer, intent(in) :: top
      real(wp) :: sums(3)

      real(wp) :: inverse_square, image(3), lumped(lanes, 2, 3)
      complex(wp) :: sectorial
      integer :: first, row, lane

      inverse_square = 1/sum(place**2)
      image = place*inverse_square
      sectorial = sqrt(inverse_square)
      sums = 0
      row = 0
      do first = 0, top, lanes
         call sum_degrees(top - first, table(1, 1, row), image(3), inverse_square, lumped)
         do lane = 1, lanes
            if (first + lane > 1) sectorial = sectorial*(table(lane, from_last, row)*cmplx(image(1), image(2), wp))
            sums = sums + (lumped(lane, 1, :)*sectorial%re + lumped(lane, 2, :)*sectorial%im)
         end do
         row = row + top - first + 1
      end do
   end function sum_series

   pure subroutine sum_degrees(last_row, rows, height, inverse_square, lumped)
      integer, intent(in) :: last_row
      real(wp), intent(in) :: rows(lanes, columns, 0:last_row), height, inverse_square
      real(wp), intent(out) :: lumped(lanes, 6)

      real(wp) :: factor, last(lanes), older(lanes), sums(lanes, 6)
      integer :: k, lane

      older = 0
      last = 1
      sums = rows(:, 3:, 0)
      do k = 1, last_row
         !$omp simd private(factor)
         do lane = 1, lanes
            factor = (height*rows(lane, from_last, k))*last(lane) - (inverse_square*rows(lane, from_older, k))*older(lane)
            older(lane) = last(lane)
            last(lane) = factor
            sums(lane, :) = sums(lane, :) + factor*rows(lane, 3:, k)
         end do
      end do
      lumped = sums
   end subroutine sum_degrees

   !> How many numbers the table of `sum_series` has.
   pure integer function table_size(top)
      integer, intent(in) :: top

      integer :: groups

      groups = top/lanes + 1
      table_size = lanes*columns*(groups*(top + 1) - lanes*groups*(groups - 1)/2)
   end function table_size

end module vareq_orbit_harmonics
