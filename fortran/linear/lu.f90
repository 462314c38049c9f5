!> Gaussian elimination with partial pivoting. LAPACK has neither extended nor quad precision.
module vareq_lu
   use vareq_precision, only: wp
   implicit none(type, external)
   private

   public :: factorise, solve_rows

contains

   !> Overwrite `a` with its factors, and its diagonal with the pivots' reciprocals.
   pure subroutine factorise(n, a, pivots, is_regular)
      integer, intent(in) :: n
      real(wp), intent(inout) :: a(n, n)
      integer, intent(out) :: pivots(n)
      logical, intent(out) :: is_regular

      real(wp) :: held
      integer :: j, k

      do k = 1, n
         pivots(k) = k - 1 + max(maxloc(abs(a(k:, k)), dim=1), 1)
         is_regular = abs(a(pivots(k), k)) > 0
         if (.not. is_regular) return
         if (pivots(k) /= k) then
            do j = 1, n
               held = a(k, j)
               a(k, j) = a(pivots(k), j)
               a(pivots(k), j) = held
            end do
         end if
         a(k, k) = 1/a(k, k)
         a(k + 1:, k) = a(k + 1:, k)*a(k, k)
         do j = k + 1, n
            held = a(k, j)
            if (held /= 0) a(k + 1:, j) = a(k + 1:, j) - held*a(k + 1:, k)
         end do
      end do
      is_regular = .true.
   end subroutine factorise

   !> Solve for `width` right-hand sides at once. As in z, each unknown has a contiguous row of them.
   pure subroutine solve_rows(n, width, a, pivots, b)
      integer, intent(in) :: n, width, pivots(n)
      real(wp), intent(in) :: a(n, n)
      real(wp), intent(inout) :: b(width, n)

      real(wp) :: held
      integer :: i, j, k

      do k = 1, n
         if (pivots(k) == k) cycle
         do j = 1, width
            held = b(j, k)
            b(j, k) = b(j, pivots(k))
            b(j, pivots(k)) = held
         end do
      end do
      do k = 1, n
         do i = k + 1, n
            if (a(i, k) /= 0) b(:, i) = b(:, i) - a(i, k)*b(:, k)
         end do
      end do
      do k = n, 1, -1
         b(:, k) = b(:, k)*a(k, k)
         do i = 1, k - 1
            if (a(i, k) /= 0) b(:, i) = b(:, i) - a(i, k)*b(:, k)
         end do
      end do
   end subroutine solve_rows

end module vareq_lu
