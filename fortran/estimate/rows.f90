!> The two loops over observations in a fit: forming the rows of (A|L), and taking them into the
!> triangle of a QR factorisation. And the solution of that triangle. Indices count from 0, as Python gives them.
module vareq_rows
   use, intrinsic :: iso_c_binding, only: wp => c_double, c_int, c_int64_t
   implicit none(type, external)
   private

   public :: form_rows, absorb_rows, solve_rows

   !> Few enough rows for a block to stay in the first-level cache.
   integer, parameter :: block_rows = 128

contains

   !> A = (H(Phi|S) | A_q). Column k of `partials` is by the state `targets(k)` if that is below n,
   !> and else directly by the unknown `targets(k)` - n. The states come first.
   !> Column j of (Phi|S) belongs to the unknown `moving(j)`.
   pure subroutine form_rows(rows, count, n, m, z, epochs, partials, targets, moving, equations) &
      bind(c, name="vareq_form_rows")
      integer(c_int), intent(in) :: rows, count, n, m
      real(wp), intent(in) :: z(0:m, 0:n - 1, 0:*), partials(rows, count)
      integer(c_int64_t), intent(in) :: epochs(rows), targets(count), moving(m)
      real(wp), intent(inout) :: equations(rows, 0:*)

      real(wp) :: total
      integer :: i, j, k, chained

      chained = sum(merge(1, 0, targets < n))
      do i = 1, rows
         do j = 1, m
            total = 0
            do k = 1, chained
               total = total + partials(i, k)*z(j, targets(k), epochs(i))
            end do
            equations(i, moving(j)) = total
         end do
      end do
      do k = chained + 1, count
         equations(:, targets(k) - n) = equations(:, targets(k) - n) + partials(:, k)
      end do
   end subroutine form_rows

   !> Householder's reflections of the triangle with each block of weighted rows below it. Rows of
   !> weight 0 are left out, whatever they hold. `triangle` is stored by rows.
   pure subroutine absorb_rows(rows, width, equations, weights, triangle) bind(c, name="vareq_absorb_rows")
      integer(c_int), intent(in) :: rows, width
      real(wp), intent(in) :: equations(rows, width), weights(rows)
      real(wp), intent(inout) :: triangle(width, width)

      real(wp), allocatable :: below(:, :)
      real(wp) :: squares, diagonal, lead, share
      integer :: first, last, size_now, j, k

      allocate (below(min(rows, block_rows), width))
      do first = 1, rows, block_rows
         last = min(first + block_rows - 1, rows)
         size_now = last - first + 1
         do j = 1, width
            below(:size_now, j) = merge(0.0_wp, weights(first:last)*equations(first:last, j), weights(first:last) == 0)
         end do
         do j = 1, width
            squares = dot(size_now, below(:, j), below(:, j))
            if (squares < tiny(squares)) cycle
            diagonal = -sign(sqrt(triangle(j, j)**2 + squares), triangle(j, j))
            lead = triangle(j, j) - diagonal
            triangle(j, j) = diagonal
            do k = j + 1, width
               share = (triangle(k, j) + dot(size_now, below(:, j), below(:, k))/lead)/diagonal
               triangle(k, j) = triangle(k, j) + share*lead
               below(:size_now, k) = below(:size_now, k) + share*below(:size_now, j)
            end do
         end do
      end do
   end subroutine absorb_rows

   !> For the square (R|c), stored by rows: the gradient R'c, the lengths of the columns of R, and the
   !> step that minimises |R step + c|. The lengths end with the fall in the square of that. The step ends
   !> with the sum of squares of the inverse of R with unit columns, which is huge or NaN if R is singular.
   pure subroutine solve_rows(width, matrix, answer) bind(c, name="vareq_solve_rows")
      integer(c_int), intent(in) :: width
      real(wp), intent(in) :: matrix(width, width)
      real(wp), intent(out) :: answer(width, 3)

      real(wp), allocatable :: equations(:, :), triangle(:, :), inverse(:)
      integer :: j, k, n

      n = width - 1
      allocate (triangle(width, width), inverse(n), source=0.0_wp)
      equations = transpose(matrix)
      associate (gradient => answer(:, 1), lengths => answer(:, 2), step => answer(:, 3))
         do j = 1, width
            gradient(j) = dot(width, equations(:, j), equations(:, width))
            lengths(j) = sqrt(dot(width, equations(:, j), equations(:, j)))
            if (j < width .and. lengths(j) > 0) equations(:, j) = equations(:, j)/lengths(j)
         end do
         call absorb_rows(width, width, equations, spread(1.0_wp, 1, width), triangle)
         lengths(width) = sum(triangle(width, :n)**2)
         step = 0
         do j = 1, n
            ! Row j of the inverse, by forward substitution.
            inverse(j:) = 0
            inverse(j) = 1
            do k = j, n
               inverse(k) = inverse(k)/triangle(k, k)
               inverse(k + 1:) = inverse(k + 1:) - inverse(k)*triangle(k + 1:n, k)
            end do
            step(j) = -dot_product(inverse(j:), triangle(width, j:n))/lengths(j)
            step(width) = step(width) + sum(inverse(j:)**2)
         end do
      end associate
   end subroutine solve_rows

   pure real(wp) function dot(n, a, b)
      integer, intent(in) :: n
      real(wp), intent(in) :: a(n), b(n)

      real(wp) :: sums(8)
      integer :: i

      ! Several running sums, so that no addition waits for the one before.
      sums = 0
      do i = 1, n - 7, 8
         sums = sums + a(i:i + 7)*b(i:i + 7)
      end do
      dot = sum(sums) + dot_product(a(n - mod(n, 8) + 1:), b(n - mod(n, 8) + 1:))
   end function dot

end module vareq_rows
