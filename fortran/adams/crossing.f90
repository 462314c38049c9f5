!> Crosses one spacing of t where even that step is too long (docs/method.md, "Below the spacing of t").
!> A second stepper integrates the change of y in a local time, which starts at zero and so can be
!> cut as finely as needed. Callers see one step, with no representable time inside it.
module vareq_crossing
   use, intrinsic :: iso_c_binding, only: c_ptr, c_null_ptr, c_loc, c_f_pointer
   use vareq_precision, only: wp, lanes, classic, max_order, roundoff, is_finite
   use vareq_status, only: step_taken
   use vareq_system, only: ode_system, evaluate
   use vareq_state, only: adams_state, stepper_columns, startup_steps, record_step, phi, col_y, col_other_y, col_f, &
                          col_weight, col_carry
   use vareq_coefficients, only: update_coefficients
   implicit none(type, external)
   private

   public :: cross_spacing, avoid_infinite_start

   abstract interface
      subroutine step_routine(s, v, system, status, t_stop)
         import :: wp, lanes, adams_state, stepper_columns, ode_system
         implicit none(type, external)
         type(adams_state), intent(inout) :: s
         real(wp), intent(inout) :: v(lanes, s%blocks, stepper_columns)
         type(ode_system), intent(inout) :: system
         integer, intent(out) :: status
         real(wp), intent(in), optional :: t_stop
      end subroutine step_routine
   end interface

   !> Within the spacing, f is its value at `t_end`, less the part of `drift` that is still to come.
   type :: local_problem
      type(ode_system) :: system
      real(wp) :: t_end = 0, length = 0
      real(wp), allocatable :: y_start(:), drift(:), y(:)
   end type local_problem

   integer, parameter :: most_attempts = 5000
   !> Just after a start, f may be this many tolerances from a straight line over one spacing.
   !> No method can do better there, since f has no values in between.
   real(wp), parameter :: startup_allowance = 1.0e4_wp
   !> One and two spacings from a singularity, f differs by less than this if it is safely integrable.
   real(wp), parameter :: pole_ratio = 1.7_wp

contains

   !> Advance to the next representable t and set `status` to `step_taken`, or leave s%t, y and `status` alone.
   subroutine cross_spacing(s, v, system, step, status)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system
      procedure(step_routine) :: step
      integer, intent(inout) :: status

      type(local_problem), target :: problem
      real(wp), allocatable :: weights(:), change(:), f(:)
      logical :: sound
      integer :: n

      if (.not. has_spacing(s%t)) return
      n = system%equations
      allocate (weights, source=error_weight(v(:, col_weight)))
      allocate (change(size(v, 1)), f(size(v, 1)), source=0.0_wp)
      problem%t_end = nearest(s%t, s%h)
      problem%length = problem%t_end - s%t
      problem%y_start = v(:n, col_y)
      call measure_drift(s, system, problem%y_start, weights(:n), problem%drift, sound)
      if (.not. sound) return

      problem%system = system
      call integrate_locally(problem, step, weights, change, s%attempts, sound)
      system%evaluations = problem%system%evaluations
      if (.not. sound) return
      change = change - v(:, col_carry)
      call evaluate(system, problem%t_end, v(:, col_y) + change, f)
      if (.not. all(is_finite(f))) return

      v(:, col_other_y) = v(:, col_y)
      v(:, col_y) = v(:, col_y) + change
      if (s%compensated .or. .not. classic) v(:, col_carry) = (v(:, col_y) - v(:, col_other_y)) - change
      s%h = problem%length
      call extend_history(s, v, problem%t_end, f, weights)
      status = step_taken
   end subroutine cross_spacing

   !> Where f is infinite at the first point alone, and integrable, take its value one spacing later.
   subroutine avoid_infinite_start(s, v, system)
      type(adams_state), intent(in) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, stepper_columns)
      type(ode_system), intent(inout) :: system

      real(wp), allocatable :: f(:, :)
      integer :: n

      if (.not. has_spacing(s%t) .or. any(v(:, col_f) /= v(:, col_f))) return
      n = system%equations
      call sample_in_time(s, system, v(:n, col_y), f)
      if (any(.not. is_finite(v(:n, col_f)) .and. abs(f(:, 1)) > pole_ratio*abs(f(:, 2)))) return
      if (all(abs(f(:, 2) - f(:, 1))*spacing(s%t) <= startup_allowance*error_weight(v(:n, col_weight)))) then
         v(:n, col_f) = f(:, 1)
      end if
   end subroutine avoid_infinite_start

   !> f at a fixed y, at s%t and the next three representable times.
   subroutine sample_in_time(s, system, y, f)
      type(adams_state), intent(in) :: s
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: y(system%equations)
      real(wp), allocatable, intent(out) :: f(:, :)

      real(wp) :: t
      integer :: i

      allocate (f(size(y), 0:3), source=0.0_wp)
      t = s%t
      do i = 0, 3
         call evaluate(system, t, y, f(:, i))
         t = nearest(t, s%h)
      end do
   end subroutine sample_in_time

   !> How much t alone changes f over the spacing. A change that the next spacing does not share is
   !> a jump, and counts as made at the start. If no two of three changes agree, f is not `sound`.
   subroutine measure_drift(s, system, y, weights, drift, sound)
      type(adams_state), intent(in) :: s
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: y(system%equations), weights(system%equations)
      real(wp), allocatable, intent(out) :: drift(:)
      logical, intent(out) :: sound

      real(wp), allocatable :: f(:, :), d(:, :), allowed(:)
      real(wp) :: t_next

      call sample_in_time(s, system, y, f)
      allocate (d, source=f(:, 1:3) - f(:, 0:2))
      t_next = nearest(s%t, s%h)
      ! Past the end of the span there is no next spacing to compare with.
      if (merge(t_next >= system%latest, t_next <= system%earliest, s%h > 0)) d(:, 2) = d(:, 1)
      drift = merge(d(:, 1), 0.0_wp, abs(d(:, 1)) <= 4*max(abs(d(:, 2)), abs(d(:, 3))))

      allocate (allowed, source=weights/abs(t_next - s%t))
      if (s%early_steps < startup_steps) then
         where (abs(f(:, 1)) <= pole_ratio*abs(f(:, 2))) allowed = startup_allowance*allowed
      end if
      sound = all(is_finite(f(:, 1:))) .and. &
              all(min(abs(d(:, 2) - d(:, 1)), abs(d(:, 3) - d(:, 2)), abs(d(:, 3) - d(:, 1))) <= allowed)
   end subroutine measure_drift

   subroutine integrate_locally(problem, step, weights, change, attempts, arrived)
      type(local_problem), intent(inout), target :: problem
      procedure(step_routine) :: step
      real(wp), intent(in) :: weights(:)
      real(wp), intent(out) :: change(:)
      integer, intent(inout) :: attempts
      logical, intent(out) :: arrived

      type(adams_state) :: s
      type(ode_system) :: local
      real(wp), allocatable :: v(:, :)
      integer :: status

      allocate (v(size(weights), stepper_columns), source=0.0_wp)
      s = adams_state(h=problem%length, blocks=size(weights)/lanes, first_step_given=.true., exact_time=.true.)
      local = ode_system(local_derivative, c_loc(problem), c_null_ptr, problem%system%equations)
      call evaluate(local, s%t, v(:, col_y), v(:, col_f))
      status = step_taken
      do while (status == step_taken .and. s%t /= problem%length .and. attempts < most_attempts)
         ! The weights of the start have to grow if y does so by many orders.
         v(:, col_weight) = weights + 100*roundoff*sqrt(real(size(weights), wp))*abs(v(:, col_y))
         s%y_norm = norm2(v(:, col_y)/v(:, col_weight))
         v(:, col_weight) = error_weight(v(:, col_weight))
         call step(s, v, local, status, problem%length)
         attempts = attempts + s%attempts
      end do
      arrived = s%t == problem%length
      change = v(:, col_y)
   end subroutine integrate_locally

   subroutine local_derivative(t, y, f, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, y(*)
      real(wp), intent(inout) :: f(*)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(local_problem), pointer :: problem
      integer :: n

      call c_f_pointer(rpar, problem)
      n = problem%system%equations
      problem%y = problem%y_start + y(:n)
      f(:n) = 0
      call evaluate(problem%system, problem%t_end, problem%y, f(:n))
      f(:n) = f(:n) - (1 - t/problem%length)*problem%drift
   end subroutine local_derivative

   !> Take the new f into the differences, and go on at the order up to which they shrink.
   !> So a few crossings raise the order until whole spacings can be stepped.
   pure subroutine extend_history(s, v, t_new, f, weights)
      type(adams_state), intent(inout) :: s
      real(wp), intent(inout) :: v(lanes*s%blocks, stepper_columns)
      real(wp), intent(in) :: t_new, f(:), weights(:)

      real(wp) :: norms(max_order)
      integer :: i, k

      s%equal_steps = 0
      call update_coefficients(s)
      k = s%order
      v(:, phi + k + 1:) = 0
      v(:, col_f) = f
      do i = 1, k
         v(:, phi + k + 1) = v(:, col_f) - s%beta(i)*v(:, phi + i)
         v(:, phi + i) = v(:, col_f)
         v(:, col_f) = v(:, phi + k + 1)
         norms(i) = norm2(v(:, col_f)/weights)
      end do
      v(:, col_f) = f
      call record_step(s, t_new)
      s%order = max(1, minloc(norms(:k), dim=1))
      if (s%order == k) s%order = min(k + 1, max_order)
      s%equal_steps = 0
   end subroutine extend_history

   !> w from what col_weight holds, and the reverse.
   elemental real(wp) function error_weight(stored)
      real(wp), intent(in) :: stored

      error_weight = merge(stored, 1/stored, classic)
   end function error_weight

   !> Near t = 0 the steps are limited by underflow, and a local time gains nothing.
   pure logical function has_spacing(t)
      real(wp), intent(in) :: t

      has_spacing = abs(t) > tiny(t)/roundoff**2
   end function has_spacing

end module vareq_crossing
