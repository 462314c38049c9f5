!> Cuts the last step into pieces on which each guard has at most one root (docs/events.md).
!>
!> A guard that is an expression is bounded over each piece by interval arithmetic. One that is a
!> function can only be sampled: the samples then keep a spacing that has been seen to resolve it.
module vareq_search
   use vareq_precision, only: wp, roundoff
   use vareq_stepper, only: any_stepper
   use vareq_tape, only: lower, upper
   use vareq_enclosure, only: enclose_guards, unbounded
   use vareq_job, only: run_state
   use vareq_guards, only: margin
   use vareq_roots, only: sample_size, take_sample, examine
   implicit none(type, external)
   private

   public :: search_step

   !> Samples alone halve every piece at most this often, and then only so many that may hold a dip.
   !> That also bounds the roots of one call.
   integer, parameter :: sampled_depth = 8, most_dips = 128
   integer, parameter, public :: roots_per_guard = 2**sampled_depth + 2*most_dips + 1
   !> Where the bounds leave a doubt, it takes this many halvings before the samples are believed.
   integer, parameter :: doubted_depth = 6
   !> The search hands back after so many pieces. So many of them count as one step of the budget.
   integer, parameter :: pieces_per_call = 2000, pieces_per_step = 16
   !> With as many pieces as this, a sampled guard is taken to be noise, which no spacing resolves.
   integer, parameter :: pieces_of_noise = 100

   type :: tally
      integer :: pieces = 0, dips = 0
      logical :: was_too_coarse = .false.
   end type tally

contains

   !> Move t_clear towards the end of the last step. It stops early at a crossing, or to hand back.
   subroutine search_step(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      if (is_clear(run, method)) then
         run%now%t_clear = run%now%t
      else
         call search_by_samples(run, method)
      end if
   end subroutine search_step

   !> Most steps are far from any root, which the stepper's own bounds show at a small part of the cost.
   logical function is_clear(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      integer :: i

      is_clear = .not. run%guards_are_sampled .and. run%job%f_is_opaque == 0
      associate (p => run%p)
         if (is_clear .and. run%guards_use_state) call method%enclose(p%states, p%width, p%r(2:, lower), p%r(2:, upper), is_clear)
         if (.not. is_clear) return
         p%r(1, lower) = min(run%now%t_clear, run%now%t)
         p%r(1, upper) = max(run%now%t_clear, run%now%t)
         call enclose_guards(p)
         do i = 1, size(run%guards)
            is_clear = p%r(p%guards(i)%value, lower) > run%guards(i)%low .and. p%r(p%guards(i)%value, upper) < run%guards(i)%high
            if (.not. is_clear) return
         end do
      end associate
   end function is_clear

   subroutine search_by_samples(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      real(wp) :: a(0:sample_size(run)), b(0:sample_size(run)), t_far, remaining
      type(tally) :: work

      associate (now => run%now)
         remaining = now%t - now%t_clear
         t_far = now%t
         if (now%reach > 0 .and. abs(remaining) > now%reach) then
            t_far = now%t_clear + remaining/(aint(abs(remaining)/now%reach) + 1)
            if (t_far == now%t_clear) t_far = nearest(t_far, remaining)
            work%pieces = 1
         end if
         run%job%further_work = run%job%further_work + work%pieces
         a(0) = now%t_clear
         if (run%guards_are_bounded) call take_sample(run, method, now%t_clear, a)
         if (run%guards_are_sampled) a(1:size(run%guards)) = run%guards%latest
         call take_sample(run, method, t_far, b)
         call inspect(run, method, a, b, 1, spread(unbounded, 1, size(run%guards)), work)
         run%job%further_work = run%job%further_work + work%pieces/pieces_per_step

         if (run%job%f_is_opaque /= 0 .and. run%job%crossing == 0) call look_for_hovering(run, a, b)
         if (.not. run%guards_are_sampled .or. run%job%crossing /= 0) return
         if (work%was_too_coarse .and. work%pieces < pieces_of_noise) then
            now%reach = 0.7_wp*max(now%reach, abs(t_far - a(0)))
         else if (abs(remaining) > now%reach .and. now%reach > 0) then
            now%reach = 1.3_wp*now%reach
         else
            now%reach = max(now%reach, 1.5_wp*abs(remaining))
         end if
      end associate
   end subroutine search_by_samples

   !> The branches of a function cannot be locked. Where it sticks to a switch, the stepper hovers
   !> beside that in tiny steps, and may never cross it.
   subroutine look_for_hovering(run, a, b)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: a(0:), b(0:)

      integer :: nearest_guard, count

      count = size(run%guards)
      nearest_guard = findloc(abs(b(1:count)) < 8*abs(b(1:count) - a(1:count)), .true., dim=1)
      if (nearest_guard > 0 .and. abs(b(0) - a(0)) < 1.0e-4_wp*abs(b(0) - run%now%t_start)) then
         run%job%hovering = run%job%hovering + 2
         run%job%culprit = nearest_guard
      else if (run%job%hovering > 0) then
         run%job%hovering = run%job%hovering - 1
      end if
   end subroutine look_for_hovering

   !> `earlier_excess` is by how much the bounds exceeded the samples on the piece that this is half of.
   recursive subroutine inspect(run, method, a, b, depth, earlier_excess, work)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      real(wp), intent(in) :: a(0:), b(0:), earlier_excess(:)
      integer, intent(in) :: depth
      type(tally), intent(inout) :: work

      real(wp) :: middle(0:ubound(a, 1)), excess(size(earlier_excess)), t
      logical :: split
      integer :: i

      if (run%job%crossing /= 0 .or. run%job%halted /= 0) return
      if (work%pieces >= pieces_per_call) return
      work%pieces = work%pieces + 1
      t = a(0) + (b(0) - a(0))/2
      if (t == a(0) .or. t == b(0) .or. depth > 2*digits(t)) then
         call examine(run, method, a, b)
         return
      end if
      call take_sample(run, method, t, middle)
      if (run%guards_are_bounded) call bound_guards(run, a, middle, b)

      split = depth == 1 .and. run%guards_use_state
      excess = unbounded
      do i = 1, size(run%guards)
         if (run%p%guards(i)%is_opaque == 0) then
            if (is_in_doubt(run, i, [a(i), middle(i), b(i)], depth, earlier_excess(i), excess(i))) split = .true.
         else if (depth < sampled_depth .and. may_turn(run, i, [a(i), middle(i), b(i)], 32.0_wp)) then
            split = .true.
            if (depth > 1 .and. bend([a(i), middle(i), b(i)]) > rounding_of_states(run, middle)) work%was_too_coarse = .true.
         else if (work%dips < most_dips .and. may_dip(margin(run%guards(i), [a(i), middle(i), b(i)]))) then
            split = .true.
            work%dips = work%dips + 1
         end if
      end do

      if (split) then
         call inspect(run, method, a, middle, depth + 1, excess, work)
         call inspect(run, method, middle, b, depth + 1, excess, work)
      else
         call examine(run, method, a, middle)
         if (run%job%crossing == 0) call examine(run, method, middle, b)
      end if
   end subroutine inspect

   !> Interval arithmetic overstates a range, but by less on each shorter piece. An excess over the
   !> samples that does not shrink is a peak between them.
   logical function is_in_doubt(run, i, g, depth, earlier_excess, excess)
      type(run_state), intent(in) :: run
      integer, intent(in) :: i, depth
      real(wp), intent(in) :: g(3), earlier_excess
      real(wp), intent(out) :: excess

      real(wp) :: bounds(2), worst

      bounds = run%p%r(run%p%guards(i)%value, [lower, upper])
      excess = 0
      if (any(bounds /= bounds) .or. any(g /= g)) then
         is_in_doubt = depth < sampled_depth .and. may_turn(run, i, g, 2.0_wp)
         return
      end if
      worst = minval(margin(run%guards(i), bounds))
      excess = max(minval(margin(run%guards(i), g)) - worst, 0.0_wp)
      is_in_doubt = worst < 0 .and. (depth < doubted_depth .or. excess > 0.7_wp*earlier_excess .or. may_turn(run, i, g, 2.0_wp))
   end function is_in_doubt

   !> Whether three equally spaced values may turn between them, with a bend over 1/`caution` of their margin.
   logical function may_turn(run, i, g, caution)
      type(run_state), intent(in) :: run
      integer, intent(in) :: i
      real(wp), intent(in) :: g(3), caution

      may_turn = 8*bend(g) > abs(g(3) - g(1)) .and. caution*bend(g) > minval(abs(margin(run%guards(i), g)))
   end function may_turn

   !> Whether the tip of a V may reach the bound between three margins. If it lies near an end, they do not turn.
   pure logical function may_dip(margins)
      real(wp), intent(in) :: margins(3)

      may_dip = minval(margins) > 0 .and. (margins(1) + margins(3)) - 2*margins(2) > minval(margins)
   end function may_dip

   pure real(wp) function bend(values)
      real(wp), intent(in) :: values(3)

      bend = abs(values(2) - (values(1) + values(3))/2)
   end function bend

   pure real(wp) function rounding_of_states(run, sample)
      type(run_state), intent(in) :: run
      real(wp), intent(in) :: sample(0:)

      rounding_of_states = 1000*roundoff*maxval(abs(sample(size(run%guards) + 1:)))
   end function rounding_of_states

   !> A state is taken to stay between its samples, or near them if it may turn.
   subroutine bound_guards(run, a, middle, b)
      type(run_state), intent(in) :: run
      real(wp), intent(in) :: a(0:), middle(0:), b(0:)

      real(wp) :: x(3), room
      integer :: i, first

      first = size(run%guards)
      run%p%r(1, lower) = min(a(0), b(0))
      run%p%r(1, upper) = max(a(0), b(0))
      do i = 1, ubound(a, 1) - first
         x = [a(first + i), middle(first + i), b(first + i)]
         room = merge(2*bend(x), 0.0_wp, 8*bend(x) > abs(x(3) - x(1)) .and. bend(x) > 8*roundoff*abs(x(2)))
         run%p%r(1 + i, lower) = minval(x) - room
         run%p%r(1 + i, upper) = maxval(x) + room
      end do
      call enclose_guards(run%p)
   end subroutine bound_guards

end module vareq_search
