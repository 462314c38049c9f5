!> Functions of time that Python has tabulated. A table holds the first time, the spacing and the
!> number of nodes, then each node's columns.
module vareq_orbit_tables
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: interpolate, evaluate_spline

   integer, parameter :: header = 3

contains

   !> By Lagrange's polynomial through eight nodes, for functions that are smooth.
   pure subroutine interpolate(table, t, columns, row)
      real(wp), intent(in) :: table(*), t
      integer, intent(in) :: columns
      real(wp), intent(out) :: row(columns)

      integer, parameter :: points = 8
      real(wp), parameter :: denominators(points) = [-5040, 720, -240, 144, -144, 240, -720, 5040]
      real(wp) :: place, weights(points), before, after
      integer :: first, i

      place = (t - table(1))/table(2)
      first = int(max(0.0_wp, min(place - (points/2 - 1), table(3) - points)))
      weights = 1/denominators
      before = 1
      after = 1
      do i = 1, points - 1
         before = before*(place - (first + i - 1))
         after = after*(place - (first + points - i))
         weights(i + 1) = weights(i + 1)*before
         weights(points - i) = weights(points - i)*after
      end do
      call combine(columns, table(header + columns*first + 1), weights, row)
   end subroutine interpolate

   pure subroutine combine(columns, nodes, w, row)
      integer, intent(in) :: columns
      real(wp), intent(in) :: nodes(columns, 8), w(8)
      real(wp), intent(out) :: row(columns)

      row = (w(1)*nodes(:, 1) + w(2)*nodes(:, 2)) + (w(3)*nodes(:, 3) + w(4)*nodes(:, 4)) &
            + (w(5)*nodes(:, 5) + w(6)*nodes(:, 6)) + (w(7)*nodes(:, 7) + w(8)*nodes(:, 8))
   end subroutine combine

   !> The columns are coefficients of quintic B-splines. Four derivatives are continuous, however rough they are.
   pure subroutine evaluate_spline(table, t, columns, row)
      real(wp), intent(in) :: table(*), t
      integer, intent(in) :: columns
      real(wp), intent(out) :: row(columns)

      integer, parameter :: degree = 5
      real(wp) :: place, weights(0:degree + 1)
      integer :: first, i, k, at

      place = max(2.0_wp, min((t - table(1))/table(2), table(3) - 3))
      first = int(min(place - 2, table(3) - (degree + 1)))
      place = place - (first + 2)
      weights = 0
      weights(1) = 1
      do k = 1, degree
         do i = k + 1, 1, -1
            weights(i) = ((place + (k + 1 - i))*weights(i - 1) + (i - place)*weights(i))/k
         end do
      end do
      row = 0
      do i = 1, degree + 1
         at = header + columns*(first + i - 1)
         row = row + weights(i)*table(at + 1:at + columns)
      end do
   end subroutine evaluate_spline

end module vareq_orbit_tables
