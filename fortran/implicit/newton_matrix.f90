!> df/dx as a list of entries, and the factors of s - df/dx for each of the implicit method's complex shifts s.
module vareq_newton_matrix
   use, intrinsic :: iso_c_binding, only: c_int32_t, c_int64_t, c_ptr, c_f_pointer, c_loc, c_associated
   use vareq_precision, only: wp
   use vareq_system, only: outside_routine, call_outside
   use vareq_complex_lu, only: band, band_of, row_offset, factorise_complex, solve_complex_rows
   use vareq_radau_tables, only: pairs
   implicit none(type, external)
   private

   public :: matrix_size, attach_matrix, multiply, factorise_shifted, solve_shifted

   !> src/vareq/integrate/_structure.py works this out from the pattern. All its lists count from 1.
   type, public, bind(c) :: structure_record
      !> The row and the column of each entry.
      type(c_ptr) :: rows, columns
      !> States of one colour share no row. `by_colour` lists the entries, and `colour_ends` the last of each colour there.
      type(c_ptr) :: colours, by_colour, colour_ends
      !> Null, or where each state stands in the matrix that is factorised. That has so many diagonals below and above its own.
      type(c_ptr) :: places
      integer(c_int64_t) :: entry_count, colour_count, lower, upper
      !> Null, or the routines that keep the factors in place of the band.
      type(outside_routine) :: factorise, solve
      !> The weights of the states in each sum that the equations conserve.
      type(c_ptr) :: sums
      integer(c_int64_t) :: sum_count
      !> Set when this replaces another in the course of a run.
      integer(c_int64_t) :: is_new
   end type structure_record

   type, public :: newton_matrix
      type(structure_record), pointer :: structure => null()
      integer :: states = 0, width = 1
      integer(c_int32_t), pointer, contiguous :: rows(:) => null(), columns(:) => null(), places(:) => null()
      !> Two more numbers follow the values, in which a shift is passed outside.
      real(wp), pointer, contiguous :: values(:) => null()
      type(band) :: shape
      complex(wp), pointer, contiguous :: factors(:, :) => null()
      integer, pointer, contiguous :: pivots(:, :, :) => null()
      !> For the real and the imaginary part of each shift's right side, in the order of the factors.
      real(wp), pointer, contiguous :: room(:, :, :) => null()
   end type newton_matrix

contains

   pure type(band) function shape_of(structure, states)
      type(structure_record), intent(in) :: structure
      integer, intent(in) :: states

      shape_of = band_of(states, int(structure%lower), int(structure%upper))
      if (c_associated(structure%factorise%routine)) shape_of%size = 0
   end function shape_of

   !> In reals.
   pure integer(c_int64_t) function matrix_size(structure, states, width)
      type(structure_record), intent(in) :: structure
      integer, intent(in) :: states, width

      type(band) :: b

      b = shape_of(structure, states)
      matrix_size = 2*pairs*b%size + (1 + 2_c_int64_t*width)*pairs*states + structure%entry_count + 2
   end function matrix_size

   subroutine attach_matrix(m, structure, states, width, memory)
      type(newton_matrix), intent(out) :: m
      type(structure_record), intent(in), target :: structure
      integer, intent(in) :: states, width
      real(wp), intent(in), target, contiguous :: memory(:)

      integer(c_int64_t) :: at

      m%structure => structure
      m%states = states
      m%width = width
      m%shape = shape_of(structure, states)
      call c_f_pointer(structure%rows, m%rows, [structure%entry_count])
      call c_f_pointer(structure%columns, m%columns, [structure%entry_count])
      if (c_associated(structure%places)) call c_f_pointer(structure%places, m%places, [states])
      call c_f_pointer(c_loc(memory(1)), m%factors, [m%shape%size, int(pairs, c_int64_t)])
      at = 1 + 2*pairs*m%shape%size
      call c_f_pointer(c_loc(memory(at)), m%pivots, [2, states, pairs])
      at = at + pairs*states
      call c_f_pointer(c_loc(memory(at)), m%room, [width, states, 2*pairs])
      call c_f_pointer(c_loc(memory(at + size(m%room, kind=c_int64_t))), m%values, [structure%entry_count + 2])
   end subroutine attach_matrix

   !> df/dx times `v`; or if `in_size`, the sum of the sizes of that product's terms.
   pure subroutine multiply(m, v, in_size, image)
      type(newton_matrix), intent(in) :: m
      real(wp), intent(in) :: v(:)
      logical, intent(in) :: in_size
      real(wp), intent(out) :: image(m%states)

      real(wp) :: term
      integer :: e

      image = 0
      do e = 1, size(m%rows)
         term = m%values(e)*v(m%columns(e))
         image(m%rows(e)) = image(m%rows(e)) + merge(abs(term), term, in_size)
      end do
   end subroutine multiply

   !> `work` grows by the multiplications made.
   subroutine factorise_shifted(m, pair, shift, is_regular, work)
      type(newton_matrix), intent(in) :: m
      integer, intent(in) :: pair
      complex(wp), intent(in) :: shift
      logical, intent(out) :: is_regular
      real(wp), intent(inout) :: work

      real(wp) :: outside_work(1)

      if (c_associated(m%structure%factorise%routine)) then
         m%values(size(m%rows) + 1:) = [shift%re, shift%im]
         call call_outside(m%structure%factorise, real(pair, wp), m%values, outside_work)
         is_regular = outside_work(1) > 0
         work = work + outside_work(1)
      else
         call fill_band(m, shift, m%factors(:, pair))
         call factorise_complex(m%shape, m%factors(:, pair), m%pivots(:, :, pair), is_regular, work)
      end if
   end subroutine factorise_shifted

   pure subroutine fill_band(m, shift, a)
      type(newton_matrix), intent(in) :: m
      complex(wp), intent(in) :: shift
      complex(wp), intent(out) :: a(m%shape%size)

      integer :: e, i, j

      a = 0
      do e = 1, size(m%rows)
         i = m%rows(e)
         j = m%columns(e)
         if (associated(m%places)) then
            i = m%places(i)
            j = m%places(j)
         end if
         a(row_offset(m%shape, i) + j) = -m%values(e)
      end do
      do i = 1, m%states
         a(row_offset(m%shape, i) + i) = a(row_offset(m%shape, i) + i) + shift
      end do
   end subroutine fill_band

   !> With the first `count` shifts, in place. For each, `z` has a column with the real parts of the states
   !> and their partials, and one with the imaginary parts.
   subroutine solve_shifted(m, count, length, z)
      type(newton_matrix), intent(in) :: m
      integer, intent(in) :: count, length
      real(wp), intent(inout) :: z(length, 2*count)

      integer :: k

      if (.not. associated(m%places)) then
         call solve_complex_rows(m%shape, m%width, count, m%factors, m%pivots, length, z)
         return
      end if
      do k = 1, 2*count
         call reorder(m%width, m%states, m%places, z(:, k), m%room(:, :, k))
      end do
      if (c_associated(m%structure%solve%routine)) then
         do k = 1, count
            call call_outside(m%structure%solve, real(k, wp), m%room(:, :, 2*k - 1:), m%room(:, :, 2*k - 1:))
         end do
      else
         call solve_complex_rows(m%shape, m%width, count, m%factors, m%pivots, m%width*m%states, m%room)
      end if
      do k = 1, 2*count
         call restore_order(m%width, m%states, m%places, m%room(:, :, k), z(:, k))
      end do
   end subroutine solve_shifted

   pure subroutine reorder(width, n, places, z, reordered)
      integer, intent(in) :: width, n
      integer(c_int32_t), intent(in) :: places(n)
      real(wp), intent(in) :: z(width, n)
      real(wp), intent(out) :: reordered(width, n)

      reordered(:, places) = z
   end subroutine reorder

   pure subroutine restore_order(width, n, places, reordered, z)
      integer, intent(in) :: width, n
      integer(c_int32_t), intent(in) :: places(n)
      real(wp), intent(in) :: reordered(width, n)
      real(wp), intent(out) :: z(width, n)

      z = reordered(:, places)
   end subroutine restore_order

end module vareq_newton_matrix
