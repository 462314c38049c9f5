!> The time between two segments: the slope of the solution there, and the log of the events that happen.
module vareq_instant
   use, intrinsic :: iso_c_binding, only: c_f_pointer, c_associated
   use vareq_precision, only: wp, roundoff
   use vareq_status, only: step_taken
   use vareq_system, only: evaluate
   use vareq_stepper, only: any_stepper
   use vareq_interpreter, only: chain
   use vareq_job, only: run_state
   use vareq_guards, only: evaluate_guards
   implicit none(type, external)
   private

   public :: open_instant, find_slope, forget_slope, slope_at, shifted, add_delay, log_event

   !> The solution there is the run's `y`.
   type, public :: instant
      !> Guards and resets are evaluated at `t`, and f at `t_f`, which is `t_after` from the first jump on.
      real(wp) :: t, t_f, t_after
      logical :: is_past = .false.
      !> The stepper, for as long as nothing has changed the solution that it has left.
      class(any_stepper), pointer :: method => null()
      !> At a crossing, the solution just before it.
      real(wp), allocatable :: y_inside(:)
      !> By how much the stepper thinks its fast states are off.
      real(wp), allocatable :: offset(:)
      !> How far a function f is moved along the solution, and with what slope if that is known.
      real(wp) :: clearance
      real(wp), allocatable :: heading(:)
      !> The slope with the present state and sides, where it has been needed; and f before the stepper refined it.
      real(wp), allocatable :: f(:), plain_f(:)
      !> The guards with the present state and sides.
      real(wp), allocatable :: g(:)
      !> Events that have fired and still stand at their root, those that are in the log, and those that came through a pole.
      logical, allocatable :: on_root(:), is_logged(:), at_pole(:)
      !> Whether the state was changed, whether f may have jumped, and whether the stepper has to restart.
      logical :: was_reset = .false., f_jumped = .false., restarts = .false.
      integer :: status = step_taken
   end type instant

contains

   subroutine open_instant(run, t, t_before, t_after, here)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: t, t_before, t_after
      type(instant), intent(out) :: here

      here%t = t
      here%t_f = t_before
      here%t_after = t_after
      ! A function's own test may round differently from the event that declares it.
      here%clearance = run%now%direction*max(64*spacing(t), roundoff**0.7_wp*abs(t - run%now%t_start))
      allocate (here%g(size(run%guards)))
      allocate (here%on_root(size(run%guards)), here%is_logged(size(run%guards)), here%at_pole(size(run%guards)), source=.false.)
      call evaluate_guards(run%p, t, run%y, here%g)
   end subroutine open_instant

   subroutine find_slope(run, here)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here

      if (allocated(here%f)) return
      if (run%job%f_is_opaque /= 0) then
         call find_slope_of_function(run, here)
      else
         call find_slope_of_text(run, here)
      end if
      if (.not. associated(here%method)) return
      here%plain_f = here%f
      allocate (here%offset(run%p%states), source=0.0_wp)
      call here%method%refine_slope(run%now%t_before, run%now%t, here%t, run%p%width, here%f, here%offset)
   end subroutine find_slope

   !> Locked branches let both sides be taken at one point, so that what the switch leaves alone cancels exactly.
   !> The offset keeps the fast states' errors out of f, which would set off a transient in the partials.
   subroutine find_slope_of_text(run, here)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here

      if (allocated(here%offset)) then
         run%p%record%was_set_free = 0
         here%f = slope_at(run, here%t_f, shifted(run, run%y, here%offset))
         if (run%p%record%was_set_free /= 0) here%f = slope_at(run, here%t_f, run%y)
      else if (allocated(here%y_inside)) then
         run%p%record%was_set_free = 0
         here%f = slope_at(run, here%t, run%y)
         if (run%p%record%was_set_free /= 0) here%f = slope_at(run, here%t_f, here%y_inside)
      else
         here%f = slope_at(run, here%t_f, run%y)
      end if
   end subroutine find_slope_of_text

   !> A function chooses its branch by itself, so it is asked a little way off. Its values are extrapolated back
   !> to the instant, so that the clearance costs no accuracy.
   subroutine find_slope_of_function(run, here)
      type(run_state), intent(inout) :: run
      type(instant), intent(inout) :: here

      real(wp) :: z(size(run%y)), unused(run%p%states), away, room

      z = run%y
      if (associated(here%method) .and. allocated(here%y_inside)) z = here%y_inside
      if (.not. allocated(here%heading)) then
         here%heading = slope_at(run, here%t_f, z)
         unused = 0
         if (associated(here%method)) then
            call here%method%refine_slope(run%now%t_before, run%now%t, here%t, run%p%width, here%heading, unused)
         end if
      end if
      away = here%clearance
      ! On the way back, the start of the segment must not be passed.
      room = max(abs(here%t_f - run%now%t_start)/4 - spacing(here%t_f), 0.0_wp)
      if (.not. here%is_past) away = -sign(min(abs(away), room), away)
      here%f = 2*slope_at(run, here%t_f + away, shifted(run, z, away*here%heading)) - &
               slope_at(run, here%t_f + 2*away, shifted(run, z, 2*away*here%heading))
   end subroutine find_slope_of_function

   !> After a change of the state or of the sides.
   subroutine forget_slope(here, state_changed)
      type(instant), intent(inout) :: here
      logical, intent(in) :: state_changed

      here%method => null()
      if (.not. allocated(here%f)) return
      deallocate (here%f)
      here%t_f = here%t_after
      here%is_past = .true.
      if (allocated(here%heading) .and. state_changed) deallocate (here%heading)
   end subroutine forget_slope

   !> Of the states alone.
   function slope_at(run, t, z) result(f)
      type(run_state), intent(inout) :: run
      real(wp), intent(in) :: t, z(:)
      real(wp), allocatable :: f(:)

      real(wp) :: dz(size(z))

      dz = 0
      run%system%earliest = t
      run%system%latest = t
      call evaluate(run%system, t, z, dz)
      run%system%earliest = run%now%earliest
      run%system%latest = run%now%latest
      f = dz(1:run%p%width*run%p%states:run%p%width)
   end function slope_at

   !> `z` with its states moved by `change`.
   pure function shifted(run, z, change)
      type(run_state), intent(in) :: run
      real(wp), intent(in) :: z(:), change(:)
      real(wp) :: shifted(size(z))

      shifted = z
      associate (x => shifted(1:run%p%width*run%p%states:run%p%width))
         x = x + change
      end associate
   end function shifted

   pure subroutine add_delay(width, slope, delay, z)
      integer, intent(in) :: width
      real(wp), intent(in) :: slope(:), delay(width - 1)
      real(wp), intent(inout) :: z(0:width - 1, size(slope))

      integer :: i

      do i = 1, size(slope)
         z(1:, i) = z(1:, i) + chain(slope(i), delay)
      end do
   end subroutine add_delay

   !> An entry has the event's number, its time with that time's partials, and the states with their total partials.
   !> `slope` is what `y` still lacks for those. The log has room for the events of one instant beyond its limit.
   subroutine log_event(run, event, delay, slope)
      type(run_state), intent(inout) :: run
      integer, intent(in) :: event
      real(wp), intent(in) :: delay(:), slope(:)

      real(wp), pointer, contiguous :: entries(:, :)

      if (.not. c_associated(run%job%log)) return
      run%job%log_count = run%job%log_count + 1
      associate (width => run%p%width, n => run%system%equations, last => int(run%job%log_count))
         call c_f_pointer(run%job%log, entries, [1 + width + n, last])
         entries(1:2, last) = [real(event, wp), run%now%t_clear]
         entries(3:1 + width, last) = delay
         entries(2 + width:, last) = run%y(:n)
         call add_delay(width, slope, delay, entries(2 + width:, last))
      end associate
   end subroutine log_event

end module vareq_instant
