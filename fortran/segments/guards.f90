!> The guards of a run: the side that each is locked to, and how far it is from leaving that side.
!>
!> A side is -1, 0 or 1, or for `floor` a whole number; it is NaN while the guard is. At a root a
!> guard may stand a rounding error beyond its new side, so its bounds are widened to where it stands.
module vareq_guards
   use vareq_precision, only: wp
   use vareq_tape, only: tape, guards_block, in_use, floor_guard, event_guard, watch_guard, op_sign, op_floor
   use vareq_interpreter, only: set_point, run_block, one_argument, chain
   use vareq_enclosure, only: unbounded
   implicit none(type, external)
   private

   public :: evaluate_guards, evaluate_guard, guard_rate, side_of, is_at_zero, natural_side, set_side, widen_bounds
   public :: guard_error, margin, has_crossed

   type, public :: guard_state
      sequence
      real(wp) :: low, high
      !> Its value where the search has got to. After a crossing, that is just beyond the root.
      real(wp) :: latest
      !> Not 0 from when the search finds it crossed until the crossing is made.
      real(wp) :: pending
      !> When it last left a rest at no speed, or else a huge time.
      real(wp) :: left_rest
   end type guard_state

contains

   subroutine evaluate_guards(p, t, z, values)
      type(tape), intent(in) :: p
      real(wp), intent(in) :: t, z(*)
      real(wp), intent(out) :: values(size(p%guards))

      integer :: i

      call set_point(p, t, z)
      call run_block(p, guards_block, in_use, .false.)
      do i = 1, size(p%guards)
         values(i) = bounded(p%r(p%guards(i)%value, in_use))
      end do
   end subroutine evaluate_guards

   !> One guard, at the point that was set last.
   real(wp) function evaluate_guard(p, i)
      type(tape), intent(in) :: p
      integer, intent(in) :: i

      call run_block(p, p%guards(i)%own, in_use, .false.)
      evaluate_guard = bounded(p%r(p%guards(i)%value, in_use))
   end function evaluate_guard

   !> The guard's rate of change along the slope `f`, at the point that was set last. Leaves its partials in use.
   real(wp) function guard_rate(p, i, f) result(rate)
      type(tape), intent(in) :: p
      integer, intent(in) :: i
      real(wp), intent(in) :: f(p%states)

      integer :: k

      call run_block(p, p%guards(i)%own, in_use, .true.)
      rate = 0
      do k = p%blocks(p%guards(i)%own)%last_value_entry + 1, p%blocks(p%guards(i)%own)%last_entry
         associate (by => p%entries(k)%by, partial => p%r(p%entries(k)%register, in_use))
            if (by == 1) then
               rate = rate + partial
            else if (by <= 1 + p%states) then
               rate = rate + chain(partial, f(by - 1))
            end if
         end associate
      end do
   end function guard_rate

   !> What these errors of the states may add up to in a guard whose partials are in use.
   pure real(wp) function guard_error(p, i, errors)
      type(tape), intent(in) :: p
      integer, intent(in) :: i
      real(wp), intent(in) :: errors(:)

      integer :: k

      guard_error = 0
      do k = p%blocks(p%guards(i)%own)%last_value_entry + 1, p%blocks(p%guards(i)%own)%last_entry
         associate (state => p%entries(k)%by - 1, partial => p%r(p%entries(k)%register, in_use))
            if (state >= 1 .and. state <= p%states) guard_error = guard_error + abs(partial*errors(state))
         end associate
      end do
   end function guard_error

   pure real(wp) function bounded(g)
      real(wp), intent(in) :: g

      bounded = merge(sign(unbounded, g), g, abs(g) > unbounded)
   end function bounded

   pure real(wp) function side_of(p, i)
      type(tape), intent(in) :: p
      integer, intent(in) :: i

      side_of = p%r(p%guards(i)%side, in_use)
   end function side_of

   !> For `floor`, a side of 0 is a whole interval like any other.
   pure logical function is_at_zero(p, i)
      type(tape), intent(in) :: p
      integer, intent(in) :: i

      is_at_zero = side_of(p, i) == 0 .and. p%guards(i)%kind /= floor_guard
   end function is_at_zero

   pure real(wp) function natural_side(p, i, g)
      type(tape), intent(in) :: p
      integer, intent(in) :: i
      real(wp), intent(in) :: g

      natural_side = one_argument(merge(op_floor, op_sign, p%guards(i)%kind == floor_guard), g)
   end function natural_side

   !> Lock a guard whose value is `g`.
   subroutine set_side(p, i, state, side, g)
      type(tape), intent(in) :: p
      integer, intent(in) :: i
      type(guard_state), intent(inout) :: state
      real(wp), intent(in) :: side, g

      p%r(p%guards(i)%side, in_use) = side
      if (p%guards(i)%kind == floor_guard .or. side /= side) then
         state%low = side
         state%high = side + 1
      else
         state%low = merge(-4*unbounded, 0.0_wp, side < 0)
         state%high = merge(4*unbounded, 0.0_wp, side > 0)
      end if
      call widen_bounds(state, g)
   end subroutine set_side

   pure subroutine widen_bounds(state, g)
      type(guard_state), intent(inout) :: state
      real(wp), intent(in) :: g

      state%latest = g
      if (g < state%low) state%low = g
      if (g > state%high) state%high = g
   end subroutine widen_bounds

   !> How far `g` is inside the bounds. Between a number and NaN there is no distance, only a side.
   elemental real(wp) function margin(state, g)
      type(guard_state), intent(in) :: state
      real(wp), intent(in) :: g

      if (g /= g .or. state%low /= state%low) then
         margin = merge(1, -1, g /= g .and. state%low /= state%low)
      else
         margin = min(g - state%low, state%high - g)
      end if
   end function margin

   !> On the way from the value `before` to `g`. A switch has to pass zero, but for an event it is enough to reach it.
   pure logical function has_crossed(p, i, state, before, g)
      type(tape), intent(in) :: p
      integer, intent(in) :: i
      type(guard_state), intent(in) :: state
      real(wp), intent(in) :: before, g

      has_crossed = margin(state, g) < 0
      if (p%guards(i)%kind == event_guard .or. p%guards(i)%kind == watch_guard) then
         has_crossed = has_crossed .or. (margin(state, g) == 0 .and. margin(state, before) > 0)
      end if
   end function has_crossed

end module vareq_guards
