!> Interval arithmetic on a tape: bounds on the guards over a box of times and states. They show
!> that no root hides between two samples, however narrow its pulse.
module vareq_enclosure
   use vareq_precision, only: wp
   use vareq_tape, only: tape, instruction, guards_block, lower, upper, op_add, op_subtract, op_multiply, op_divide, &
                         op_negate, op_select, op_call, op_pow, op_atan2, op_hypot, op_sqrt, op_log, op_log2, op_log10, &
                         op_sin, op_cos, op_tan, op_asin, op_acos, op_cosh, op_acosh, op_atanh, op_log1p
   use vareq_interpreter, only: one_argument
   implicit none(type, external)
   private

   public :: enclose_guards

   !> Stands for infinity, and can still be added to itself.
   real(wp), parameter, public :: unbounded = huge(1.0_wp)/8
   real(wp), parameter :: pi = acos(-1.0_wp)

   type :: interval
      real(wp) :: low, high
   end type interval

contains

   !> The `lower` and `upper` registers hold the box on entry, and the guards' bounds on return.
   subroutine enclose_guards(p)
      type(tape), intent(in) :: p

      type(interval) :: found
      integer :: i

      do i = p%blocks(guards_block)%first, p%blocks(guards_block)%last_for_values
         associate (step => p%code(i))
            if (step%op == op_call) cycle
            found = enclose(step, held_in(step%a), held_in(step%b), held_in(step%c))
            ! A NaN stays one: there is then no bound.
            p%r(step%result, lower) = merge(-unbounded, found%low, found%low < -unbounded)
            p%r(step%result, upper) = merge(unbounded, found%high, found%high > unbounded)
         end associate
      end do

   contains

      type(interval) function held_in(register)
         integer, intent(in) :: register

         held_in = interval(p%r(register, lower), p%r(register, upper))
      end function held_in

   end subroutine enclose_guards

   pure type(interval) function enclose(step, a, b, c) result(y)
      type(instruction), intent(in) :: step
      type(interval), intent(in) :: a, b, c

      select case (step%op)
      case (op_add)
         y = interval(a%low + b%low, a%high + b%high)
      case (op_subtract)
         y = interval(a%low - b%high, a%high - b%low)
      case (op_negate)
         y = interval(-a%high, -a%low)
      case (op_multiply)
         y = hull([a%low*b%low, a%low*b%high, a%high*b%low, a%high*b%high])
         if (step%a == step%b) y%low = least_size(a)**2
      case (op_divide)
         y = hull([a%low/b%low, a%low/b%high, a%high/b%low, a%high/b%high])
         if (b%low < 0 .and. b%high >= 0) y = interval(-unbounded, unbounded)
      case (op_select)
         y = hull([b%low, b%high, c%low, c%high])
         if (a%low > 0) y = b
         if (a%high <= 0) y = c
      case (op_pow)
         y = hull([a%low**b%low, a%low**b%high, a%high**b%low, a%high**b%high])
         if (a%low < 0 .and. a%high > 0) y = hull([y%low, y%high, 0.0_wp**b%low, (-0.0_wp)**b%low])
      case (op_hypot)
         y = interval(hypot(least_size(a), least_size(b)), hypot(max(-a%low, a%high), max(-b%low, b%high)))
      case (op_atan2)
         y = hull([atan2(a%low, b%low), atan2(a%low, b%high), atan2(a%high, b%low), atan2(a%high, b%high)])
         if (a%low < 0 .and. a%high >= 0 .and. b%low < 0) y = interval(-pi, pi)
      case default
         y = enclose_function(step%op, within_domain(step%op, a))
      end select
   end function enclose

   pure type(interval) function enclose_function(op, x) result(y)
      integer, intent(in) :: op
      type(interval), intent(in) :: x

      y = hull(one_argument(op, [x%low, x%high]))
      select case (op)
      case (op_sin)
         if (holds_angle(x, pi/2, 2*pi)) y%high = 1
         if (holds_angle(x, -pi/2, 2*pi)) y%low = -1
      case (op_cos)
         if (holds_angle(x, 0.0_wp, 2*pi)) y%high = 1
         if (holds_angle(x, pi, 2*pi)) y%low = -1
      case (op_tan)
         if (holds_angle(x, pi/2, pi)) y = interval(-unbounded, unbounded)
      case (op_cosh)
         y%low = cosh(least_size(x))
      case default
         ! The others are monotonic.
         return
      end select
   end function enclose_function

   !> An interval may reach beyond a function's domain although the solution does not.
   pure type(interval) function within_domain(op, x) result(inside)
      integer, intent(in) :: op
      type(interval), intent(in) :: x

      inside = x
      select case (op)
      case (op_sqrt, op_log, op_log2, op_log10)
         if (x%low < 0) inside%low = 0
      case (op_log1p)
         if (x%low < -1) inside%low = -1
      case (op_acosh)
         if (x%low < 1) inside%low = 1
      case (op_asin, op_acos, op_atanh)
         if (x%low < -1) inside%low = -1
         if (x%high > 1) inside%high = 1
      case default
         return
      end select
   end function within_domain

   !> Whether `angle` plus some whole number of periods lies in x.
   pure logical function holds_angle(x, angle, period)
      type(interval), intent(in) :: x
      real(wp), intent(in) :: angle, period

      holds_angle = modulo(angle - x%low, period) <= x%high - x%low
   end function holds_angle

   pure real(wp) function least_size(x)
      type(interval), intent(in) :: x

      least_size = max(x%low, -x%high, 0.0_wp)
   end function least_size

   pure type(interval) function hull(values)
      real(wp), intent(in) :: values(:)

      hull = interval(minval(values), maxval(values))
      if (any(values /= values)) hull = interval(sum(values), sum(values))
   end function hull

end module vareq_enclosure
