!> The change of state at an event, with its partials, and the undoing of it on a run backward in time.
!>
!> `w` holds the states with their total partials, those that follow the event as its time moves.
module vareq_resets
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_status, only: step_taken, not_finite, cannot_undo
   use vareq_tape, only: tape, in_use, spare
   use vareq_interpreter, only: set_point, run_block, push_forward, note_failure, copy_registers
   use vareq_lu, only: factorise, solve_rows
   implicit none(type, external)
   private

   public :: apply_reset, undo_reset

contains

   subroutine apply_reset(p, which, t, delay, w, status)
      type(tape), intent(in) :: p
      integer, intent(in) :: which
      real(wp), intent(in) :: t, delay(p%width - 1)
      real(wp), intent(inout) :: w(0:p%width - 1, p%states)
      integer, intent(inout) :: status

      real(wp), allocatable :: before(:, :)

      allocate (before, source=w)
      call set_point(p, t, w)
      ! A reset's own switches are free, and must not overwrite the locked ones.
      call copy_registers(p, in_use, spare)
      call run_block(p, which, spare, .true.)
      call push_forward(p, which, spare, before, delay, w)
      if (all(is_finite(w))) return
      call note_failure(p, which)
      status = not_finite
   end subroutine apply_reset

   !> By Newton's method on all columns at once. The state before is certain only if the reset is
   !> linear in the states that it sets, and then the first of the two iterations finds it.
   subroutine undo_reset(p, which, t, delay, w, status)
      type(tape), intent(in) :: p
      integer, intent(in) :: which
      real(wp), intent(in) :: t, delay(p%width - 1)
      real(wp), intent(inout) :: w(0:p%width - 1, p%states)
      integer, intent(inout) :: status

      real(wp), allocatable :: after(:, :), miss(:, :), jacobian(:, :)
      integer :: pivots(p%states), iteration
      logical :: is_regular

      allocate (after, miss, source=w)
      do iteration = 1, 2
         miss = w
         call apply_reset(p, which, t, delay, miss, status)
         if (status /= step_taken) return
         miss = miss - after
         jacobian = state_partials(p, which)
         call factorise(p%states, jacobian, pivots, is_regular)
         if (iteration == 2) then
            is_regular = is_regular .and. all(abs(miss(0, :)) <= sqrt(roundoff)*(abs(w(0, :)) + abs(after(0, :))))
         end if
         if (.not. is_regular) then
            status = cannot_undo
            return
         end if
         call solve_rows(p%states, p%width, jacobian, pivots, miss)
         w = w - miss
      end do
   end subroutine undo_reset

   !> Of a reset that has just run.
   function state_partials(p, which) result(jacobian)
      type(tape), intent(in) :: p
      integer, intent(in) :: which
      real(wp), allocatable :: jacobian(:, :)

      integer :: i

      allocate (jacobian(p%states, p%states), source=0.0_wp)
      do i = 1, p%states
         jacobian(i, i) = 1
      end do
      do i = p%blocks(which)%first_entry, p%blocks(which)%last_entry
         associate (row => p%entries(i)%row, by => p%entries(i)%by)
            if (by == 0) jacobian(row, row) = 0
            if (by > 1 .and. by <= 1 + p%states) jacobian(row, by - 1) = p%r(p%entries(i)%register, spare)
         end associate
      end do
   end function state_partials

end module vareq_resets
