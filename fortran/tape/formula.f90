!> dz/dt of a model that was given as text, with z laid out as in vareq_variational.
module vareq_formula
   use, intrinsic :: iso_c_binding, only: c_int, c_int32_t, c_ptr, c_associated, c_f_procpointer
   use vareq_precision, only: wp, is_finite
   use vareq_tape, only: tape, code_block, block_entry, open_tape, locked_block, free_block, in_use, spare
   use vareq_interpreter, only: set_point, run_block, push_forward, note_failure, copy_registers
   implicit none(type, external)
   private

   public :: formula_derivative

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

   !> IPAR is the tape.
   subroutine formula_derivative(t, z, dz, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(inout) :: dz(*)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(tape) :: p
      procedure(compiled_block), pointer :: compiled

      call open_tape(ipar, p)
      call set_point(p, t, z)
      if (p%record%locked /= 0) then
         if (c_associated(p%record%compiled)) then
            call c_f_procpointer(p%record%compiled, compiled)
            call compiled(p%r(:, in_use), merge(1, 0, p%width > 1))
         else
            call run_block(p, locked_block, in_use, p%width > 1)
         end if
         call apply_partials(p%blocks(locked_block), p%entries, p%columns, p%r(:, in_use), p%width, p%states, z, dz)
         if (all_finite(p%width*p%states, dz)) return
         call evaluate_with_care(p, locked_block, z, dz)
         if (all_finite(p%width*p%states, dz)) return
      end if
      ! Past its switch a locked branch may leave its domain, as in sqrt(max(h, 0)).
      call evaluate_with_care(p, free_block, z, dz)
      ! No term is at fault where z itself has been spoilt by an earlier failure.
      if (all_finite(p%width*p%states, z) .and. .not. all_finite(p%width*p%states, dz)) call note_failure(p, free_block)
   end subroutine formula_derivative

   pure subroutine apply_partials(range, entries, columns, r, width, n, z, dz)
      type(code_block), intent(in) :: range
      type(block_entry), intent(in) :: entries(*)
      integer(c_int32_t), intent(in) :: columns(*)
      integer, value, intent(in) :: width, n
      real(wp), intent(in) :: r(*), z(0:width - 1, n)
      real(wp), intent(inout) :: dz(0:width - 1, n)

      integer :: i, column

      if (width > 1) then
         dz = 0
         do i = range%last_value_entry + 1, range%last_entry
            associate (row => entries(i)%row, by => entries(i)%by, partial => r(entries(i)%register))
               if (by <= 1 + n) then
                  dz(:, row) = dz(:, row) + partial*z(:, by - 1)
               else
                  column = columns(by - 1 - n)
                  dz(column, row) = dz(column, row) + partial
               end if
            end associate
         end do
      end if
      ! This also replaces what the parameters with no column have added to column 0.
      do i = range%first_entry, range%last_value_entry
         dz(0, entries(i)%row) = r(entries(i)%register)
      end do
   end subroutine apply_partials

   !> Slower, but a zero in the chain rule outweighs an infinity.
   subroutine evaluate_with_care(p, which, z, dz)
      type(tape), intent(in) :: p
      integer, intent(in) :: which
      real(wp), intent(in) :: z(*)
      real(wp), intent(inout) :: dz(*)

      call copy_registers(p, in_use, spare)
      call run_block(p, which, spare, p%width > 1)
      call push_forward(p, which, spare, z, spread(0.0_wp, 1, p%width - 1), dz)
   end subroutine evaluate_with_care

   pure logical function all_finite(count, values)
      integer, value, intent(in) :: count
      real(wp), intent(in) :: values(count)

      real(wp) :: total
      integer :: i

      total = 0
      !$omp simd reduction(+:total)
      do i = 1, count
         total = total + 0*values(i)
      end do
      all_finite = is_finite(total)
   end function all_finite

end module vareq_formula
