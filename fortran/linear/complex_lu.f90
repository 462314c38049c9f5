!> Gaussian elimination with partial pivoting, for a complex matrix in a band. A dense matrix is the widest band.
module vareq_complex_lu
   use, intrinsic :: iso_fortran_env, only: int64
   use vareq_precision, only: wp, lanes
   implicit none(type, external)
   private

   public :: band_of, row_offset, factorise_complex, solve_complex_rows

   !> The matrix is stored by rows, each with room for what the exchanges bring in: row i has its column j at
   !> `row_offset(band, i)` + j.
   type, public :: band
      integer :: n = 0, lower = 0, upper = 0, stride = 0, first = 0
      integer(int64) :: size = 0
   end type band

contains

   pure type(band) function band_of(n, lower, upper) result(b)
      integer, intent(in) :: n, lower, upper

      if (2*lower + upper + 1 < n) then
         b = band(n, lower, upper, stride=2*lower + upper, first=lower, size=(2*lower + upper + 1_int64)*n)
      else
         b = band(n, lower, upper, stride=n, first=0, size=int(n, int64)*n)
      end if
   end function band_of

   pure integer(int64) function row_offset(b, i)
      type(band), intent(in) :: b
      integer, intent(in) :: i

      row_offset = (i - 1_int64)*b%stride + b%first
   end function row_offset

   !> In one comparison.
   pure logical function is_zero(x)
      complex(wp), intent(in) :: x

      is_zero = abs(x%re) + abs(x%im) <= 0
   end function is_zero

   !> With one division, where the square of its `magnitude` is in range.
   pure complex(wp) function reciprocal(x, magnitude)
      complex(wp), intent(in) :: x
      real(wp), intent(in) :: magnitude

      real(wp) :: scale

      if (1.0e-150_wp < magnitude .and. magnitude < 1.0e150_wp) then
         scale = 1/(x%re**2 + x%im**2)
         reciprocal = cmplx(scale*x%re, -scale*x%im, wp)
      else
         reciprocal = 1/x
      end if
   end function reciprocal

   !> Overwrite `a` with its factors, and its diagonal with the pivots' reciprocals. For each row, `pivots` gets the
   !> row that it was exchanged with and its last column. `work` grows by the multiplications made.
   pure subroutine factorise_complex(b, a, pivots, is_regular, work)
      type(band), intent(in) :: b
      complex(wp), intent(inout) :: a(b%size)
      integer, intent(out) :: pivots(2, b%n)
      logical, intent(out) :: is_regular
      real(wp), intent(inout) :: work

      complex(wp) :: held
      real(wp) :: largest, magnitude
      integer(int64) :: top, row, count
      integer :: i, j, k, best, last

      last = 0
      count = 0
      is_regular = .true.
      do k = 1, b%n
         largest = 0
         best = k
         do i = k, min(k + b%lower, b%n)
            held = a(row_offset(b, i) + k)
            magnitude = abs(held%re) + abs(held%im)
            if (.not. magnitude > largest) cycle
            largest = magnitude
            best = i
         end do
         is_regular = largest > 0
         if (.not. is_regular) return
         last = max(last, min(best + b%upper, b%n))
         pivots(:, k) = [best, last]
         top = row_offset(b, k)
         if (best /= k) then
            row = row_offset(b, best)
            do j = k, last
               held = a(top + j)
               a(top + j) = a(row + j)
               a(row + j) = held
            end do
         end if
         a(top + k) = reciprocal(a(top + k), largest)
         do i = k + 1, min(k + b%lower, b%n)
            row = row_offset(b, i)
            if (is_zero(a(row + k))) cycle
            held = a(row + k)*a(top + k)
            a(row + k) = held
            !GCC$ ivdep
            do j = k + 1, last
               a(row + j) = a(row + j) - held*a(top + j)
            end do
            count = count + (last - k)
         end do
      end do
      work = work + 4*real(count, wp)
   end subroutine factorise_complex

   !> Solve `count` systems side by side, since each one's rows have to wait for each other. For each, `z` has a column
   !> of real and one of imaginary parts, in which every unknown has a contiguous row of `width` right-hand sides.
   pure subroutine solve_complex_rows(b, width, count, a, pivots, length, z)
      type(band), intent(in) :: b
      integer, intent(in) :: width, count, pivots(2, b%n, count), length
      complex(wp), intent(in) :: a(b%size, count)
      real(wp), intent(inout) :: z(length, 2, count)

      integer :: done

      ! Rows are short, so they are cut into pieces of lengths that the compiler knows.
      done = 0
      do while (lanes > 1 .and. width - done >= 8)
         call solve_piece(8, done, b, width, count, a, pivots, length, z)
         done = done + 8
      end do
      if (lanes > 1 .and. width - done >= 4) then
         call solve_piece(4, done, b, width, count, a, pivots, length, z)
         done = done + 4
      end if
      if (lanes > 1 .and. width - done >= 2) then
         call solve_piece(2, done, b, width, count, a, pivots, length, z)
         done = done + 2
      end if
      do while (done < width)
         call solve_piece(1, done, b, width, count, a, pivots, length, z)
         done = done + 1
      end do
   end subroutine solve_complex_rows

   pure subroutine solve_piece(piece, skipped, b, width, count, a, pivots, length, z)
      integer, value, intent(in) :: piece, skipped, width, count, length
      type(band), intent(in) :: b
      complex(wp), intent(in) :: a(b%size, count)
      integer, intent(in) :: pivots(2, b%n, count)
      real(wp), intent(inout) :: z(length, 2, count)

      integer :: k, system

      do k = 1, b%n
         do system = 1, count
            call eliminate(piece, skipped, k, b, width, a(:, system), pivots(1, k, system), z(:, 1, system), z(:, 2, system))
         end do
      end do
      do k = b%n, 1, -1
         do system = 1, count
            call substitute(piece, skipped, k, b, width, a(:, system), pivots(2, k, system), z(:, 1, system), z(:, 2, system))
         end do
      end do
   end subroutine solve_piece

   !> Take row k, once it has been exchanged with the row `best`, from those below.
   pure subroutine eliminate(piece, skipped, k, b, width, a, best, re, im)
      integer, value, intent(in) :: piece, skipped, k, width, best
      type(band), intent(in) :: b
      complex(wp), intent(in) :: a(b%size)
      real(wp), intent(inout) :: re(1 - skipped:width - skipped, b%n), im(1 - skipped:width - skipped, b%n)

      real(wp) :: x(8), y(8)
      complex(wp) :: entry
      integer :: i, l

      x(:piece) = re(1:piece, best)
      y(:piece) = im(1:piece, best)
      if (best /= k) then
         !$omp simd
         do l = 1, piece
            re(l, best) = re(l, k)
            im(l, best) = im(l, k)
            re(l, k) = x(l)
            im(l, k) = y(l)
         end do
      end if
      !GCC$ novector
      do i = k + 1, min(k + b%lower, b%n)
         entry = a(row_offset(b, i) + k)
         if (is_zero(entry)) cycle
         !$omp simd
         do l = 1, piece
            re(l, i) = (re(l, i) - entry%re*x(l)) + entry%im*y(l)
            im(l, i) = (im(l, i) - entry%re*y(l)) - entry%im*x(l)
         end do
      end do
   end subroutine eliminate

   !> Solve for row i, which reaches to the column `last`.
   pure subroutine substitute(piece, skipped, i, b, width, a, last, re, im)
      integer, value, intent(in) :: piece, skipped, i, width, last
      type(band), intent(in) :: b
      complex(wp), intent(in) :: a(b%size)
      real(wp), intent(inout) :: re(1 - skipped:width - skipped, b%n), im(1 - skipped:width - skipped, b%n)

      real(wp) :: x(8), y(8)
      complex(wp) :: entry
      integer :: k, l

      x(:piece) = re(1:piece, i)
      y(:piece) = im(1:piece, i)
      !GCC$ novector
      do k = last, i + 1, -1
         entry = a(row_offset(b, i) + k)
         if (is_zero(entry)) cycle
         !$omp simd
         do l = 1, piece
            x(l) = (x(l) - entry%re*re(l, k)) + entry%im*im(l, k)
            y(l) = (y(l) - entry%re*im(l, k)) - entry%im*re(l, k)
         end do
      end do
      entry = a(row_offset(b, i) + i)
      !$omp simd
      do l = 1, piece
         re(l, i) = entry%re*x(l) - entry%im*y(l)
         im(l, i) = entry%re*y(l) + entry%im*x(l)
      end do
   end subroutine substitute

end module vareq_complex_lu
