!> The roots of guards between two samples of a step.
module vareq_roots
   use, intrinsic :: iso_c_binding, only: c_f_pointer
   use vareq_precision, only: wp, roundoff
   use vareq_stepper, only: any_stepper
   use vareq_tape, only: event_guard, watch_guard
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guards, side_of, natural_side, set_side, margin, has_crossed
   implicit none(type, external)
   private

   public :: sample_size, take_sample, examine, note_root

   !> The roots of one surface that is written in two ways are at most so many roundings of a guard apart.
   real(wp), parameter :: twin_roundings = 256

contains

   !> A sample is an array from 0: the time, the guards' values, and the states if any guard uses them.
   pure integer function sample_size(run)
      type(run_state), intent(in) :: run

      sample_size = size(run%guards) + merge(run%p%states, 0, run%guards_use_state)
   end function sample_size

   subroutine take_sample(run, method, t, sample)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      real(wp), intent(in) :: t
      real(wp), intent(out) :: sample(0:)

      integer :: count

      count = size(run%guards)
      sample(0) = t
      if (run%guards_use_state) then
         call method%interpolate(t, run%scratch)
         sample(count + 1:) = run%scratch(1:run%p%width*run%p%states:run%p%width)
      end if
      call evaluate_guards(run%p, t, run%scratch, sample(1:count))
   end subroutine take_sample

   !> Move the search from `a` to `b`, between which each guard has at most one root. The roots of
   !> watches are noted. At the first root of any other guard the search ends with a crossing.
   subroutine examine(run, method, a, b)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      real(wp), intent(in) :: a(0:), b(0:)

      real(wp), allocatable :: before(:), beyond(:)
      integer :: i, first

      first = 0
      do i = 1, size(run%guards)
         if (run%p%guards(i)%kind == watch_guard) then
            call watch(run, method, i, a, b)
            cycle
         end if
         if (rests_on_bound(run, method, i, a, b(i))) then
            call report_crossing(run, a, a, a)
            run%guards(i)%pending = 1
            return
         end if
         if (.not. has_crossed(run%p, i, run%guards(i), a(i), b(i))) cycle
         if (.not. allocated(beyond)) beyond = b
         if (.not. has_crossed(run%p, i, run%guards(i), a(i), beyond(i))) cycle
         first = i
         before = a
         call close_in(run, method, i, before, beyond)
         if (run%p%guards(i)%kind == event_guard .and. run%p%guards(i)%reset == 0) call leave_zero(run, method, i, beyond)
      end do
      if (first > 0) then
         call include_twins(run, method, first, a, b, before, beyond)
         call report_crossing(run, a, before, beyond)
      else
         run%guards%latest = b(1:size(run%guards))
         run%now%t_clear = b(0)
      end if
   end subroutine examine

   !> Move `beyond` past the roots that only rounding parts from that of the guard `first`. Between them f would
   !> mix the two sides, and might hold the solution there or turn it back. Guards in time alone cannot be held up.
   subroutine include_twins(run, method, first, a, b, before, beyond)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: first
      real(wp), intent(in) :: a(0:), b(0:), before(0:)
      real(wp), intent(inout) :: beyond(0:)

      real(wp), allocatable :: later(:), inside(:), past(:)
      real(wp) :: reach, farthest
      integer :: i

      if (run%p%guards(first)%uses_state == 0 .or. count(run%p%guards%uses_state /= 0) < 2) return
      ! Between neighbouring times the guard has moved by one of its own roundings, or by more.
      reach = twin_roundings*abs((beyond(first) - before(first))/(b(first) - a(first))*(b(0) - a(0)))
      ! At a pole or a graze that is no measure.
      farthest = sqrt(roundoff)*abs(run%now%t - run%now%t_start)
      if (.not. reach < farthest) reach = min(twin_roundings*spacing(beyond(0)), farthest)
      allocate (later, mold=beyond)
      call take_sample(run, method, beyond(0) + run%now%direction*min(reach, abs(run%now%t - beyond(0))), later)
      do i = 1, size(run%guards)
         if (run%p%guards(i)%uses_state == 0 .or. has_crossed(run%p, i, run%guards(i), a(i), beyond(i))) cycle
         inside = beyond
         if (has_crossed(run%p, i, run%guards(i), a(i), later(i))) then
            past = later
            call close_in(run, method, i, inside, past)
            beyond = past
         else if (margin(run%guards(i), beyond(i)) == 0 .and. beyond(i) /= a(i)) then
            ! It is rounded more coarsely than the first.
            call leave_zero(run, method, i, beyond)
         end if
      end do
   end subroutine include_twins

   !> A switch whose argument comes to rest at zero, as a measured input may, has not passed it but has left its side.
   !> One that passes may stay at zero for a few spacings of t too, but not to the end of the step.
   logical function rests_on_bound(run, method, i, before, g)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: i
      real(wp), intent(in) :: before(0:), g

      real(wp), allocatable :: at_end(:)

      rests_on_bound = .false.
      if (g /= before(i) .or. run%p%guards(i)%kind == event_guard) return
      if (margin(run%guards(i), g) > 0 .or. natural_side(run%p, i, g) == side_of(run%p, i)) return
      allocate (at_end, mold=before)
      call take_sample(run, method, run%now%t, at_end)
      rests_on_bound = at_end(i) == g
   end function rests_on_bound

   subroutine report_crossing(run, a, before, beyond)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: a(0:), before(0:), beyond(0:)

      logical :: is_exact
      integer :: i

      is_exact = .true.
      do i = 1, size(run%guards)
         run%guards(i)%latest = beyond(i)
         if (.not. has_crossed(run%p, i, run%guards(i), a(i), beyond(i))) cycle
         run%guards(i)%pending = 1
         is_exact = is_exact .and. run%p%guards(i)%uses_state == 0 .and. margin(run%guards(i), before(i)) == 0
      end do
      run%now%t_inside = before(0)
      run%now%t_beyond = beyond(0)
      ! A switch at a time that the arithmetic can hold happens at that very time.
      run%now%t_clear = merge(before(0), beyond(0), is_exact)
      run%job%crossing = 1
   end subroutine report_crossing

   !> A zero counts when it is reached, and not again when it is left, unless the run starts on it.
   subroutine watch(run, method, i, a, b)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: i
      real(wp), intent(in) :: a(0:), b(0:)

      real(wp), allocatable :: before(:), beyond(:)

      if (a(i)*natural_side(run%p, i, b(i)) > 0) return
      if (run%p%guards(i)%direction*(b(i) - a(i)) >= 0) then
         if (a(i) /= 0) then
            before = a
            beyond = b
            call close_in(run, method, i, before, beyond)
            call note_root(run, i, merge(before(0), beyond(0), abs(before(i)) < abs(beyond(i))))
         else if (run%job%accepted == 1 .and. a(0) == run%now%t_start) then
            call note_root(run, i, a(0))
         end if
      end if
      call set_side(run%p, i, run%guards(i), natural_side(run%p, i, b(i)), b(i))
   end subroutine watch

   subroutine note_root(run, i, t)
      type(run_state), intent(inout) :: run
      integer, intent(in) :: i
      real(wp), intent(in) :: t

      real(wp), pointer, contiguous :: roots(:, :)

      run%job%root_count = run%job%root_count + 1
      call c_f_pointer(run%job%roots, roots, [2, int(run%job%root_count)])
      roots(:, run%job%root_count) = [t, real(i, wp)]
   end subroutine note_root

   !> Narrow the bracket to neighbouring times, by false position with the Illinois rule. Every
   !> fourth trial bisects, which bounds the work. From an exact zero, trials move off in growing strides.
   subroutine close_in(run, method, i, before, beyond)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: i
      real(wp), intent(inout) :: before(0:), beyond(0:)

      real(wp) :: trial(0:ubound(before, 1)), inside, outside, finest, least, width, stride, advance
      integer :: count, last_moved

      inside = margin(run%guards(i), before(i))
      outside = margin(run%guards(i), beyond(i))
      finest = roundoff*abs(beyond(0) - before(0))/1024
      stride = 0
      last_moved = 0
      do count = 1, 8*digits(width)
         width = abs(beyond(0) - before(0))
         least = max(spacing(max(abs(before(0)), abs(beyond(0)))), finest)
         if (width <= least .or. (outside == 0 .and. run%p%guards(i)%kind == watch_guard)) exit
         if (inside == 0 .or. outside == 0) then
            stride = min(max(4*stride, least), width/2)
            advance = merge(stride, width - stride, inside == 0)
         else
            advance = merge(width/2, width*(inside/(inside - outside)), mod(count, 4) == 0)
         end if
         advance = min(max(advance, min(least, width/2)), width - min(least, width/2))
         call take_sample(run, method, before(0) + run%now%direction*advance, trial)
         if (has_crossed(run%p, i, run%guards(i), before(i), trial(i))) then
            beyond = trial
            outside = margin(run%guards(i), trial(i))
            if (last_moved == 1) inside = inside/2
            last_moved = 1
         else
            before = trial
            inside = margin(run%guards(i), trial(i))
            if (last_moved == -1) outside = outside/2
            last_moved = -1
         end if
      end do
   end subroutine close_in

   !> Move on a little from an exact zero. An event with no reset needs that, since it declares a switch in the
   !> user's own f, whose branch at zero itself is not known.
   subroutine leave_zero(run, method, i, beyond)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      integer, intent(in) :: i
      real(wp), intent(inout) :: beyond(0:)

      real(wp) :: trial(0:ubound(beyond, 1)), stride
      integer :: count

      if (margin(run%guards(i), beyond(i)) < 0) return
      stride = run%now%direction*max(spacing(beyond(0)), roundoff*abs(run%now%t - run%now%t_before))
      do count = 1, 12
         if (abs(stride) > abs(run%now%t - beyond(0))) return
         call take_sample(run, method, beyond(0) + stride, trial)
         if (margin(run%guards(i), trial(i)) < 0) then
            beyond = trial
            return
         end if
         stride = 4*stride
      end do
   end subroutine leave_zero

end module vareq_roots
