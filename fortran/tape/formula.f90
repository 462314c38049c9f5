!> dz/dt of a model that was given as text, with z laid out as in vareq_variational.
module vareq_formula
   use, intrinsic :: iso_c_binding, only: c_int, c_int32_t, c_ptr, c_associated, c_f_pointer, c_f_procpointer
   use vareq_precision, only: wp, is_finite
   use vareq_system, only: outside_routine
   use vareq_tape, only: tape, tape_record, instruction, code_block, block_entry, open_tape, locked_block, free_block, &
                         in_use, spare
   use vareq_interpreter, only: set_point, run_block, interpret, push_forward, note_failure, copy_registers
   implicit none(type, external)
   private

   public :: formula_derivative, formula_jacobian

   abstract interface
      !> What src/vareq/dynamics/symbolic/_codegen.py writes: the locked block.
      subroutine compiled_block(r, with_partials) bind(c)
         import :: wp, c_int
         implicit none(type, external)
         real(wp), intent(inout) :: r(*)
         integer(c_int), value, intent(in) :: with_partials
      end subroutine compiled_block
   end interface

contains

   !> IPAR is the tape. To open all of it would take as long as a small model does, so the usual way does not.
   subroutine formula_derivative(t, z, dz, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(inout) :: dz(*)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(tape_record), pointer :: record
      type(code_block), pointer, contiguous :: blocks(:)
      type(block_entry), pointer, contiguous :: entries(:)
      real(wp), pointer, contiguous :: r(:)

      call c_f_pointer(ipar, record)
      if (record%prepared /= 0 .and. record%locked /= 0) then
         call c_f_pointer(record%blocks, blocks, [locked_block])
         call c_f_pointer(record%entries, entries, [record%entry_count])
         call c_f_pointer(record%registers, r, [record%register_count])
         if (evaluate_quickly(record, blocks(locked_block), entries, r, int(record%width), int(record%states), t, z, dz)) return
      end if
      call evaluate_with_care(ipar, t, z, dz)
   end subroutine formula_derivative

   logical function evaluate_quickly(record, range, entries, r, width, n, t, z, dz) result(is_sound)
      type(tape_record), intent(in) :: record
      type(code_block), intent(in) :: range
      type(block_entry), intent(in) :: entries(*)
      integer, value, intent(in) :: width, n
      real(wp), intent(inout) :: r(*), dz(0:width - 1, n)
      real(wp), intent(in) :: t, z(0:width - 1, n)

      procedure(compiled_block), pointer :: compiled
      type(instruction), pointer, contiguous :: code(:)
      type(outside_routine) :: no_calls(0)
      integer(c_int32_t), pointer, contiguous :: columns(:)
      real(wp) :: total
      integer :: i

      r(1) = t
      !GCC$ novector
      do i = 1, n
         r(1 + i) = z(0, i)
      end do
      if (c_associated(record%compiled)) then
         call c_f_procpointer(record%compiled, compiled)
         call compiled(r, merge(1, 0, width > 1))
      else
         call c_f_pointer(record%code, code, [record%code_size])
         call interpret(code, range%first, merge(range%last, range%last_for_values, width > 1), no_calls, r)
      end if
      total = 0
      if (width > 1) then
         call c_f_pointer(record%columns, columns, [record%parameters])
         call apply_partials(range%last_value_entry + 1, range%last_entry, entries, columns, r, width, n, z, dz, total)
      end if
      !GCC$ novector
      do i = 1, n
         dz(0, i) = r(entries(range%first_entry - 1 + i)%register)
         total = total + dz(0, i)
      end do
      is_sound = is_finite(total)
   end function evaluate_quickly

   !> The partials by the states come first, row by row. `total` is the sum of all that are used.
   !> Parameters that have no column add to column 0, which the caller then replaces.
   pure subroutine apply_partials(first, last, entries, columns, r, width, n, z, dz, total)
      integer, value, intent(in) :: first, last, width, n
      type(block_entry), intent(in) :: entries(*)
      integer(c_int32_t), intent(in) :: columns(*)
      real(wp), intent(in) :: r(*), z(0:width - 1, n)
      real(wp), intent(inout) :: dz(0:width - 1, n), total

      integer :: i, row, row_start, column

      i = first
      do row = 1, n
         row_start = i
         do while (i <= last)
            if (entries(i)%row /= row .or. entries(i)%by > 1 + n) exit
            total = total + r(entries(i)%register)
            i = i + 1
         end do
         ! Rows are short, so they are cut into pieces of lengths that the compiler knows.
         do column = 0, width - 8, 8
            call combine_rows(8, column, row_start, i - 1, entries, r, width, z, dz(column, row))
         end do
         column = width - mod(width, 8)
         if (btest(width, 2)) call combine_rows(4, column, row_start, i - 1, entries, r, width, z, dz(column, row))
         column = width - mod(width, 4)
         if (btest(width, 1)) call combine_rows(2, column, row_start, i - 1, entries, r, width, z, dz(column, row))
         if (btest(width, 0)) call combine_rows(1, width - 1, row_start, i - 1, entries, r, width, z, dz(width - 1, row))
      end do
      do row_start = i, last
         associate (entry => entries(row_start))
            column = columns(entry%by - 1 - n)
            dz(column, entry%row) = dz(column, entry%row) + r(entry%register)
            if (column > 0) total = total + r(entry%register)
         end associate
      end do
   end subroutine apply_partials

   pure subroutine combine_rows(length, column, first, last, entries, r, width, z, sums)
      integer, value, intent(in) :: length, column, first, last, width
      type(block_entry), intent(in) :: entries(*)
      real(wp), intent(in) :: r(*), z(0:width - 1, 2:*)
      real(wp), intent(out) :: sums(length)

      real(wp) :: running(8)
      integer :: i, j

      running(:length) = 0
      !GCC$ novector
      do i = first, last
         !$omp simd
         do j = 1, length
            running(j) = running(j) + r(entries(i)%register)*z(column + j - 1, entries(i)%by)
         end do
      end do
      sums = running(:length)
   end subroutine combine_rows

   !> The entries of df/dx, in the order that both blocks list them in. They may be infinite or NaN.
   subroutine formula_jacobian(t, z, values, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(inout) :: values(*)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(tape) :: p
      integer :: i

      call open_tape(ipar, p)
      call set_point(p, t, z)
      call run_block(p, merge(locked_block, free_block, p%record%locked /= 0), in_use, .true.)
      associate (partials => p%entries(p%blocks(locked_block)%last_value_entry + 1:p%blocks(locked_block)%last_entry))
         do i = 1, size(partials)
            if (partials(i)%by > 1 + p%states) exit
            values(i) = p%r(partials(i)%register, in_use)
         end do
      end associate
   end subroutine formula_jacobian

   !> Slower, but a zero in the chain rule outweighs an infinity.
   subroutine evaluate_with_care(address, t, z, dz)
      type(c_ptr), intent(in) :: address
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(inout) :: dz(*)

      type(tape) :: p
      integer :: which, count

      call open_tape(address, p)
      call set_point(p, t, z)
      count = p%width*p%states
      ! Past its switch a locked branch may leave its domain, as in sqrt(max(h, 0)). It is then set free.
      do which = merge(locked_block, free_block, p%record%locked /= 0), free_block
         call copy_registers(p, in_use, spare)
         call run_block(p, which, spare, p%width > 1)
         call push_forward(p, which, spare, z, spread(0.0_wp, 1, p%width - 1), dz)
         if (all(is_finite(dz(:count)))) return
         p%record%was_set_free = 1
      end do
      ! No term is at fault where z itself has been spoilt by an earlier failure.
      if (all(is_finite(z(:count)))) call note_failure(p, free_block)
   end subroutine evaluate_with_care

end module vareq_formula
