!> Whether Newton's iteration has stalled unseen (docs/stiff.md).
!>
!> Where the Jacobian in use is far too large in some direction, the corrections and the estimated error are tiny in it,
!> however wrong the stages are. That happens if stiffness fades within a step, or if the user's Jacobian is wrong.
module vareq_radau_stall
   use vareq_precision, only: wp, roundoff
   use vareq_system, only: ode_system
   use vareq_newton_matrix, only: solve_shifted
   use vareq_radau_tables, only: stages, eigenvalues
   use vareq_radau_stages, only: radau_work, find_slopes, norm
   implicit none(type, external)
   private

   public :: has_stalled

   integer, parameter :: most_rounds = 5
   !> In units of one state's first shift: what is too little to hide a stall, and the least change that a round must make.
   real(wp), parameter :: negligible = 0.1_wp, least_change = 0.2_wp

contains

   !> Shifts the state at the end of the step, where f is `f_end`, and lets the iteration bring it back.
   !> A part of the shift that stays as it is shows a stall.
   logical function has_stalled(w, system, t_end, f_end)
      type(radau_work), intent(inout) :: w
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_end, f_end(w%padded)

      real(wp) :: largest, left, longest_shift
      integer :: round, j, i

      has_stalled = .false.
      associate (removed => w%modes(:, 1), imaginary => w%modes(:, 2), shift => w%modes(:, 3), per_shift => w%modes(:, 4), &
                 rate => eigenvalues(:, 1)/w%s%factored_h)
         shift = 0
         per_shift = 0
         largest = maxval(abs(w%y(1:w%states*w%width:w%width)))
         do j = 1, w%states
            i = (j - 1)*w%width + 1
            shift(i) = first_shift(w%y(i) + w%increments(i, stages), 1/w%inverse_weights(i), largest)
            per_shift(i) = 1/abs(shift(i))
            ! Unequal, so that a conserved sum or difference of states cannot miss it.
            shift(i) = shift(i)*(1 + mod(7*j, 11)/5.0_wp)
         end do
         longest_shift = 1.0e3_wp*maxval(abs(shift))
         do round = 1, most_rounds
            w%point = (w%y + w%increments(:, stages)) + shift
            removed = 0
            call find_slopes(w, system, t_end, removed)
            removed = rate(1)*shift - (removed - f_end)
            imaginary = rate(2)*shift
            call solve_shifted(w%matrix, 1, w%padded, w%modes)
            where (per_shift > 0) shift = shift - removed
            left = norm(w%padded, shift, per_shift)
            if (.not. (left > negligible .and. maxval(abs(shift)) < longest_shift)) return
            has_stalled = norm(w%padded, removed, per_shift) < least_change*left
            if (has_stalled) return
         end do
      end associate
   end function has_stalled

   !> Above the rounding of y and of the other states in f, and away from zero, where a domain often ends.
   pure real(wp) function first_shift(y, tolerance, largest_state)
      real(wp), intent(in) :: y, tolerance, largest_state

      first_shift = max(sqrt(roundoff)*abs(y), min(100*tolerance, sqrt(roundoff)*largest_state))
      first_shift = sign(max(first_shift, min(1.0e-3_wp*tolerance, 1 + abs(y))), y)
   end function first_shift

end module vareq_radau_stall
