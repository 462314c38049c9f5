!> What the stepper carries from step to step. The caller owns all of it: one `adams_state`, and an
!> array of `stepper_columns` vectors, each of `blocks` groups of `lanes` equations.
module vareq_state
   use vareq_precision, only: wp, lanes, max_order, roundoff
   implicit none(type, external)
   private

   public :: block_count, terms, smallest_step, record_step

   integer, parameter, public :: col_y = 1
   !> y at the start of the last step. During an attempt, the prediction p.
   integer, parameter, public :: col_other_y = 2
   integer, parameter, public :: col_f = 3
   !> The error weights w in classic mode, else 1/w.
   integer, parameter, public :: col_weight = 4
   integer, parameter, public :: col_carry = 5
   integer, parameter, public :: col_predicted_carry = 6
   !> The difference phi(i) is column phi + i.
   integer, parameter, public :: phi = 6
   integer, parameter, public :: stepper_columns = phi + max_order + 2
   !> A run counts as just started for this many steps.
   integer, parameter, public :: startup_steps = 16

   !> The last accepted step: all the scalars that the interpolant needs.
   type, public :: step_span
      real(wp) :: t_start = 0, h = 0
      real(wp) :: alpha(max_order) = 0, g(max_order + 1) = 0, big_g = 0
      integer :: order = 0
   end type step_span

   type, public :: adams_state
      real(wp) :: t = 0, h = 0
      !> Shares alpha, g and big_g with the attempt under way.
      type(step_span) :: last
      real(wp) :: psi(max_order) = 0, beta(max_order) = 0, sigma(max_order + 1) = 0
      !> The norm of y/w.
      real(wp) :: y_norm = 0
      !> After a refusal, the factor by which the tolerances have to grow.
      real(wp) :: tolerance_factor = 1
      integer :: blocks = 0, order = 1, equal_steps = 0
      !> The order for which the coefficients are those of equal steps, or 0.
      integer :: steady_order = 0
      !> Steps accepted since the start, counted only as far as it matters.
      integer :: early_steps = 0
      !> How many attempts the last call made.
      integer :: attempts = 0
      logical :: started = .false., ramp = .true., compensated = .false.
      !> Take h as the first step, not as a bound for it.
      logical :: first_step_given = .false.
      !> Take only steps for which t + h has no rounding error.
      logical :: exact_time = .false.
   end type adams_state

contains

   pure integer function block_count(equations)
      integer, intent(in) :: equations

      block_count = (equations + lanes - 1)/lanes
   end function block_count

   !> How many differences a pass runs over. Vector kernels take them all, with zero coefficients
   !> beyond the order: a loop of fixed length unrolls, and its sums stay in registers.
   pure integer function terms(order)
      integer, intent(in) :: order

      terms = merge(max_order, order, lanes > 1)
   end function terms

   !> The floor of tiny ends the halving of a step that keeps failing at t = 0.
   pure real(wp) function smallest_step(s)
      type(adams_state), intent(in) :: s

      smallest_step = max(merge(0.5_wp, 4.0_wp, s%exact_time)*roundoff*abs(s%t), tiny(1.0_wp))
   end function smallest_step

   !> Note that the attempt with s%h and s%order was accepted.
   pure subroutine record_step(s, t_new)
      type(adams_state), intent(inout) :: s
      real(wp), intent(in) :: t_new

      s%last%order = s%order
      s%last%h = s%h
      s%last%t_start = s%t
      s%t = t_new
      s%early_steps = min(s%early_steps + 1, startup_steps)
   end subroutine record_step

end module vareq_state
