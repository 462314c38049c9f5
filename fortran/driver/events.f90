!> The roots of event functions along the interpolant of the last step.
module vareq_events
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_f_procpointer
   use vareq_precision, only: wp, roundoff
   use vareq_system, only: derivative_routine
   use vareq_stepper, only: any_stepper
   use vareq_job, only: pointer_at, procedure_at
   implicit none(type, external)
   private

   public :: event_value, find_roots

   !> A routine like DF that gives one value. A `direction` of 0 takes crossings of both signs.
   type, public, bind(c) :: event
      integer(c_int64_t) :: routine, rpar, ipar, direction
   end type event

   !> Every step is cut in four, and further only where a pair of roots could hide.
   integer, parameter :: least_depth = 2, most_depth = 8
   integer, parameter, public :: roots_per_step = 2**most_depth + 1

   type :: sample
      real(wp) :: t, g
   end type sample

contains

   real(wp) function event_value(e, t, y) result(g)
      type(event), intent(in) :: e
      real(wp), intent(in) :: t, y(*)

      procedure(derivative_routine), pointer :: routine
      real(wp) :: values(1)

      call c_f_procpointer(procedure_at(e%routine), routine)
      values = 0
      call routine(t, y, values, pointer_at(e%rpar), pointer_at(e%ipar))
      g = values(1)
   end function event_value

   !> `g` is the event's value at the start of the step on entry, and at its end on return.
   !> A zero at the start of a step belongs to the step before, unless this is the `first`.
   subroutine find_roots(e, method, t_start, t_end, y, first, g, roots, count)
      type(event), intent(in) :: e
      class(any_stepper), intent(in) :: method
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(inout) :: y(*), g, roots(roots_per_step)
      logical, intent(in) :: first
      integer, intent(out) :: count

      type(sample) :: at_end

      count = 0
      at_end = sample_at(t_end)
      call search(sample(t_start, g), at_end, 1)
      g = at_end%g

   contains

      type(sample) function sample_at(t)
         real(wp), intent(in) :: t

         call method%interpolate(t, y)
         sample_at = sample(t, event_value(e, t, y))
      end function sample_at

      recursive subroutine search(a, b, depth)
         type(sample), intent(in) :: a, b
         integer, intent(in) :: depth

         type(sample) :: middle

         middle = sample_at(a%t + (b%t - a%t)/2)
         if (depth < least_depth .or. (depth < most_depth .and. may_hide_roots(a%g, middle%g, b%g))) then
            call search(a, middle, depth + 1)
            call search(middle, b, depth + 1)
         else
            call examine(a, middle)
            call examine(middle, b)
         end if
      end subroutine search

      subroutine examine(a, b)
         type(sample), intent(in) :: a, b

         logical :: at_origin

         at_origin = first .and. a%t == t_start .and. a%g == 0 .and. count == 0
         if (.not. (at_origin .or. (a%g < 0 .and. b%g >= 0) .or. (a%g > 0 .and. b%g <= 0))) return
         if (e%direction*(b%g - a%g) < 0) return
         count = count + 1
         roots(count) = a%t
         if (.not. at_origin) roots(count) = root_between(a, b)
      end subroutine examine

      !> False position with the Illinois rule. Every fourth trial bisects, which bounds the work.
      real(wp) function root_between(a, b) result(root)
         type(sample), intent(in) :: a, b

         type(sample) :: kept, newest, trial
         real(wp) :: t, weight
         integer :: i

         kept = a
         newest = b
         weight = 1
         do i = 1, 8*digits(t)
            if (newest%g == 0 .or. abs(newest%t - kept%t) <= roundoff*abs(newest%t)) exit
            t = newest%t - newest%g*((newest%t - kept%t)/(newest%g - weight*kept%g))
            if (t == newest%t) t = nearest(t, kept%t - t)
            if (mod(i, 4) == 0 .or. .not. (t > min(kept%t, newest%t) .and. t < max(kept%t, newest%t))) then
               t = kept%t + (newest%t - kept%t)/2
            end if
            trial = sample_at(t)
            weight = weight/2
            if ((trial%g > 0) .neqv. (newest%g > 0)) then
               kept = newest
               weight = 1
            end if
            newest = trial
         end do
         root = merge(kept%t, newest%t, abs(kept%g) < abs(newest%g))
      end function root_between

   end subroutine find_roots

   !> Whether three equally spaced values bend enough to reach zero and turn back between them.
   pure logical function may_hide_roots(left, middle, right)
      real(wp), intent(in) :: left, middle, right

      real(wp) :: bend

      bend = abs(middle - (left + right)/2)
      may_hide_roots = 2*bend > min(abs(left), abs(middle), abs(right)) .and. 8*bend > abs(right - left)
   end function may_hide_roots

end module vareq_events
