!> Gaussian elimination for a complex matrix that is stored by rows: a(j, i) is in row i and column j.
module vareq_complex_lu
   use vareq_precision, only: wp, lanes
   implicit none(type, external)
   private

   public :: factorise_complex, solve_complex_rows

contains

   !> Overwrite `a` with its factors, and its diagonal with the pivots' reciprocals.
   !> `work` grows by the multiplications made, which are few for a sparse matrix.
   pure subroutine factorise_complex(n, a, pivots, is_regular, work)
      integer, intent(in) :: n
      complex(wp), intent(inout) :: a(n, n)
      integer, intent(out) :: pivots(n)
      logical, intent(out) :: is_regular
      real(wp), intent(inout) :: work

      complex(wp) :: held
      real(wp) :: largest, magnitude
      integer :: i, j, k

      do k = 1, n
         largest = 0
         do i = k, n
            magnitude = abs(a(k, i)%re) + abs(a(k, i)%im)
            if (.not. magnitude > largest) cycle
            largest = magnitude
            pivots(k) = i
         end do
         is_regular = largest > 0
         if (.not. is_regular) return
         if (pivots(k) /= k) then
            do j = 1, n
               held = a(j, k)
               a(j, k) = a(j, pivots(k))
               a(j, pivots(k)) = held
            end do
         end if
         a(k, k) = 1/a(k, k)
         do i = k + 1, n
            if (a(k, i) == 0) cycle
            held = a(k, i)*a(k, k)
            a(k, i) = held
            do j = k + 1, n
               a(j, i) = a(j, i) - held*a(j, k)
            end do
            work = work + 4*(n - k)
         end do
      end do
      is_regular = .true.
   end subroutine factorise_complex

   !> Solve for `width` right-hand sides at once. As in z, each unknown has a contiguous row of them.
   pure subroutine solve_complex_rows(n, width, a, pivots, re, im)
      integer, intent(in) :: n, width, pivots(n)
      complex(wp), intent(in) :: a(n, n)
      real(wp), intent(inout) :: re(width*n), im(width*n)

      integer :: done

      ! Rows are short, so they are cut into pieces of lengths that the compiler knows.
      done = 0
      do while (lanes > 1 .and. width - done >= 8)
         call solve_piece(8, done, n, width, a, pivots, re, im)
         done = done + 8
      end do
      if (lanes > 1 .and. width - done >= 4) then
         call solve_piece(4, done, n, width, a, pivots, re, im)
         done = done + 4
      end if
      if (lanes > 1 .and. width - done >= 2) then
         call solve_piece(2, done, n, width, a, pivots, re, im)
         done = done + 2
      end if
      do while (done < width)
         call solve_piece(1, done, n, width, a, pivots, re, im)
         done = done + 1
      end do
   end subroutine solve_complex_rows

   pure subroutine solve_piece(length, skipped, n, width, a, pivots, re, im)
      integer, value, intent(in) :: length, skipped, n, width
      complex(wp), intent(in) :: a(n, n)
      integer, intent(in) :: pivots(n)
      real(wp), intent(inout) :: re(1 - skipped:width - skipped, n), im(1 - skipped:width - skipped, n)

      real(wp) :: x(8), y(8)
      integer :: i, k, l

      do i = 1, n
         k = pivots(i)
         !$omp simd
         do l = 1, length
            x(l) = re(l, k)
            y(l) = im(l, k)
            re(l, k) = re(l, i)
            im(l, k) = im(l, i)
         end do
         !GCC$ novector
         do k = 1, i - 1
            if (a(k, i)%re == 0 .and. a(k, i)%im == 0) cycle
            !$omp simd
            do l = 1, length
               x(l) = (x(l) - a(k, i)%re*re(l, k)) + a(k, i)%im*im(l, k)
               y(l) = (y(l) - a(k, i)%re*im(l, k)) - a(k, i)%im*re(l, k)
            end do
         end do
         !$omp simd
         do l = 1, length
            re(l, i) = x(l)
            im(l, i) = y(l)
         end do
      end do
      do i = n, 1, -1
         !$omp simd
         do l = 1, length
            x(l) = re(l, i)
            y(l) = im(l, i)
         end do
         !GCC$ novector
         do k = n, i + 1, -1
            if (a(k, i)%re == 0 .and. a(k, i)%im == 0) cycle
            !$omp simd
            do l = 1, length
               x(l) = (x(l) - a(k, i)%re*re(l, k)) + a(k, i)%im*im(l, k)
               y(l) = (y(l) - a(k, i)%re*im(l, k)) - a(k, i)%im*re(l, k)
            end do
         end do
         !$omp simd
         do l = 1, length
            re(l, i) = a(i, i)%re*x(l) - a(i, i)%im*y(l)
            im(l, i) = a(i, i)%re*y(l) + a(i, i)%im*x(l)
         end do
      end do
   end subroutine solve_piece

end module vareq_complex_lu
