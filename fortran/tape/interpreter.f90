!> Runs a tape's code. Each operation is rounded as the compiled code rounds it, so both give the same bits.
module vareq_interpreter
   use vareq_precision, only: wp
   use vareq_c_functions, only: expm1, log1p, cbrt
   use vareq_system, only: outside_routine, call_outside
   use vareq_tape, only: tape, instruction, setup_block, in_use, spare, at_failure, op_add, op_subtract, op_multiply, &
                         op_divide, op_negate, op_chain, op_select, op_call, op_pow, op_atan2, op_hypot, op_sign, &
                         op_floor, op_sqrt, op_exp, op_log, op_log2, op_log10, op_sin, op_cos, op_tan, op_asin, op_acos, &
                         op_atan, op_sinh, op_cosh, op_tanh, op_asinh, op_acosh, op_atanh, op_erf, op_expm1, op_log1p, op_cbrt
   implicit none(type, external)
   private

   public :: set_point, run_block, interpret, push_forward, note_failure, one_argument, chain, copy_registers

contains

   !> Put t and the state, which is column 0 of z, in the registers that are in use.
   subroutine set_point(p, t, z)
      type(tape), intent(in) :: p
      real(wp), intent(in) :: t, z(0:p%width - 1, p%states)

      integer :: i

      if (p%record%prepared == 0) then
         call run_block(p, setup_block, in_use, .false.)
         p%record%prepared = 1
      end if
      p%r(1, in_use) = t
      do i = 1, p%states
         p%r(1 + i, in_use) = z(0, i)
      end do
   end subroutine set_point

   subroutine copy_registers(p, from, to)
      type(tape), intent(in) :: p
      integer, intent(in) :: from, to

      integer :: i

      do i = 1, size(p%r, 1)
         p%r(i, to) = p%r(i, from)
      end do
   end subroutine copy_registers

   !> Keep the spare registers, from which Python finds the term at fault.
   subroutine note_failure(p, which)
      type(tape), intent(in) :: p
      integer, intent(in) :: which

      call copy_registers(p, spare, at_failure)
      p%record%failed_block = which
   end subroutine note_failure

   subroutine run_block(p, which, registers, with_partials)
      type(tape), intent(in) :: p
      integer, intent(in) :: which, registers
      logical, intent(in) :: with_partials

      associate (range => p%blocks(which))
         call interpret(p%code, range%first, merge(range%last, range%last_for_values, with_partials), p%calls, &
                        p%r(:, registers))
      end associate
   end subroutine run_block

   subroutine interpret(code, first, last, calls, r)
      type(instruction), intent(in) :: code(*)
      integer, value, intent(in) :: first, last
      type(outside_routine), intent(in) :: calls(*)
      real(wp), intent(inout) :: r(*)

      integer :: i

      do i = first, last
         associate (op => code(i)%op, result => code(i)%result, a => code(i)%a, b => code(i)%b, c => code(i)%c)
            select case (op)
            case (op_add)
               r(result) = r(a) + r(b)
            case (op_subtract)
               r(result) = r(a) - r(b)
            case (op_multiply)
               r(result) = r(a)*r(b)
            case (op_divide)
               r(result) = r(a)/r(b)
            case (op_negate)
               r(result) = -r(a)
            case (op_chain)
               r(result) = chain(r(a), r(b))
            case (op_select)
               r(result) = merge(r(b), merge(r(c), r(a), r(a) <= 0), r(a) > 0)
            case (op_call)
               call call_outside(calls(a), r(1), r(2), r(result))
            case (op_pow)
               r(result) = r(a)**r(b)
            case (op_atan2)
               r(result) = atan2(r(a), r(b))
            case (op_hypot)
               r(result) = hypot(r(a), r(b))
            case default
               r(result) = one_argument(op, r(a))
            end select
         end associate
      end do
   end subroutine interpret

   !> A product of the chain rule. A zero outweighs an infinity or a NaN: it stands for a branch
   !> that is not taken, or for a term that has underflowed.
   elemental real(wp) function chain(a, b)
      real(wp), intent(in) :: a, b

      chain = a*b
      if (chain /= chain) chain = merge(0.0_wp, chain, a == 0 .or. b == 0)
   end function chain

   elemental real(wp) function one_argument(op, x) result(y)
      integer, intent(in) :: op
      real(wp), intent(in) :: x

      select case (op)
      case (op_sign)
         y = merge(1.0_wp, merge(-1.0_wp, abs(x), x < 0), x > 0)
      case (op_floor)
         y = aint(x)
         if (y > x) y = y - 1
      case (op_sqrt)
         y = sqrt(x)
      case (op_exp)
         y = exp(x)
      case (op_log)
         y = log(x)
      case (op_log2)
         y = log(x)/log(2.0_wp)
      case (op_log10)
         y = log10(x)
      case (op_sin)
         y = sin(x)
      case (op_cos)
         y = cos(x)
      case (op_tan)
         y = tan(x)
      case (op_asin)
         y = asin(x)
      case (op_acos)
         y = acos(x)
      case (op_atan)
         y = atan(x)
      case (op_sinh)
         y = sinh(x)
      case (op_cosh)
         y = cosh(x)
      case (op_tanh)
         y = tanh(x)
      case (op_asinh)
         y = asinh(x)
      case (op_acosh)
         y = acosh(x)
      case (op_atanh)
         y = atanh(x)
      case (op_erf)
         y = erf(x)
      case (op_expm1)
         y = expm1(x)
      case (op_log1p)
         y = log1p(x)
      case (op_cbrt)
         y = cbrt(x)
      case default
         y = x
      end select
   end function one_argument

   !> The chain rule through a block that has run. `z` has the states with their partials, and `delay`
   !> the partials of t. The block's rows of `results` get its values with their partials.
   subroutine push_forward(p, which, registers, z, delay, results)
      type(tape), intent(in) :: p
      integer, intent(in) :: which, registers
      real(wp), intent(in) :: z(0:p%width - 1, p%states), delay(p%width - 1)
      real(wp), intent(inout) :: results(0:p%width - 1, *)

      real(wp) :: found
      integer :: i, column

      do i = p%blocks(which)%first_entry, p%blocks(which)%last_entry
         associate (row => p%entries(i)%row, by => p%entries(i)%by)
            found = p%r(p%entries(i)%register, registers)
            if (by == 0) then
               results(0, row) = found
               results(1:, row) = 0
            else if (by == 1) then
               results(1:, row) = results(1:, row) + chain(found, delay)
            else if (by <= 1 + p%states) then
               results(1:, row) = results(1:, row) + chain(found, z(1:, by - 1))
            else
               column = p%columns(by - 1 - p%states)
               if (column > 0) results(column, row) = results(column, row) + found
            end if
         end associate
      end do
   end subroutine push_forward

end module vareq_interpreter
