!> Expressions as a list of instructions on numbered registers. src/vareq/integrate/_tape.py writes it.
!>
!> Register 1 is t, the states follow, and then the parameters. A switch's register holds the side
!> that it is locked to: the code of a locked block reads it, and only free code computes it.
module vareq_tape
   use, intrinsic :: iso_c_binding, only: c_int32_t, c_int64_t, c_ptr, c_funptr, c_f_pointer
   use vareq_precision, only: wp
   use vareq_system, only: outside_routine
   implicit none(type, external)
   private

   public :: open_tape

   integer, parameter, public :: op_add = 1, op_subtract = 2, op_multiply = 3, op_divide = 4, op_negate = 5, &
                                 op_chain = 6, op_select = 7, op_call = 8, op_pow = 9, op_atan2 = 10, op_hypot = 11, &
                                 op_sign = 12, op_floor = 13, op_sqrt = 14, op_exp = 15, op_log = 16, op_log2 = 17, &
                                 op_log10 = 18, op_sin = 19, op_cos = 20, op_tan = 21, op_asin = 22, op_acos = 23, &
                                 op_atan = 24, op_sinh = 25, op_cosh = 26, op_tanh = 27, op_asinh = 28, op_acosh = 29, &
                                 op_atanh = 30, op_erf = 31, op_expm1 = 32, op_log1p = 33, op_cbrt = 34

   !> The blocks that every tape has: what depends on the parameters alone, f with its switches
   !> locked and free, and the values of all guards.
   integer, parameter, public :: setup_block = 1, locked_block = 2, free_block = 3, guards_block = 4

   !> f is continuous across a kink. A root of an event changes the state; that of a watch is only noted.
   integer, parameter, public :: kink_guard = 1, sign_guard = 2, floor_guard = 3, event_guard = 4, watch_guard = 5

   !> The sets of registers: those in use, a copy for free code, the ends of intervals, and a copy
   !> from the last evaluation that was not finite.
   integer, parameter, public :: in_use = 1, spare = 2, lower = 3, upper = 4, at_failure = 5

   type, public, bind(c) :: instruction
      integer(c_int32_t) :: op, result, a, b, c
   end type instruction

   !> Where a block leaves a result: the value of `row` if `by` is 0, else its partial by that register.
   type, public, bind(c) :: block_entry
      integer(c_int32_t) :: row, by, register
   end type block_entry

   !> Ranges of the code and of the entries. In both, the values come before the partials.
   type, public, bind(c) :: code_block
      integer(c_int32_t) :: first, last_for_values, last, first_entry, last_value_entry, last_entry
   end type code_block

   !> A function whose sign, or whole part, has to stay the same within a segment. `side` and `value`
   !> are registers, and `own` and `reset` are blocks. A `direction` of 0 takes crossings both ways.
   !> `event` is the number of its event in the log.
   type, public, bind(c) :: guard
      integer(c_int32_t) :: kind, side, value, own, reset, direction, uses_state, is_opaque, event, ends_run
   end type guard

   type, public, bind(c) :: tape_record
      type(c_ptr) :: code, entries, blocks, guards, calls, registers, columns
      !> The locked block as compiled code, or null.
      type(c_funptr) :: compiled
      integer(c_int64_t) :: code_size, entry_count, block_count, guard_count, call_count, register_count
      integer(c_int64_t) :: states, parameters, width
      !> Whether the setup block has run, and whether the switches are locked.
      integer(c_int64_t) :: prepared, locked
      !> Set whenever f could not be had on the locked branches.
      integer(c_int64_t) :: was_set_free
      !> The block whose registers are `at_failure`, or 0.
      integer(c_int64_t) :: failed_block
   end type tape_record

   type, public :: tape
      type(tape_record), pointer :: record => null()
      type(instruction), pointer, contiguous :: code(:) => null()
      type(block_entry), pointer, contiguous :: entries(:) => null()
      type(code_block), pointer, contiguous :: blocks(:) => null()
      type(guard), pointer, contiguous :: guards(:) => null()
      type(outside_routine), pointer, contiguous :: calls(:) => null()
      real(wp), pointer, contiguous :: r(:, :) => null()
      !> The column of z for each parameter, or 0.
      integer(c_int32_t), pointer, contiguous :: columns(:) => null()
      integer :: states = 0, width = 1
   end type tape

contains

   subroutine open_tape(address, p)
      type(c_ptr), intent(in) :: address
      type(tape), intent(inout) :: p

      call c_f_pointer(address, p%record)
      call c_f_pointer(p%record%code, p%code, [p%record%code_size])
      call c_f_pointer(p%record%entries, p%entries, [p%record%entry_count])
      call c_f_pointer(p%record%blocks, p%blocks, [p%record%block_count])
      call c_f_pointer(p%record%guards, p%guards, [p%record%guard_count])
      call c_f_pointer(p%record%calls, p%calls, [p%record%call_count])
      call c_f_pointer(p%record%registers, p%r, [int(p%record%register_count), at_failure])
      call c_f_pointer(p%record%columns, p%columns, [p%record%parameters])
      p%states = int(p%record%states)
      p%width = int(p%record%width)
   end subroutine open_tape

end module vareq_tape
