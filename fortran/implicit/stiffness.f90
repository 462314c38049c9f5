!> Tells when stability holds the Adams method back, and whether the implicit one would pay (docs/stiff.md).
!>
!> An Adams step evaluates f twice at one time. Listening to those two calls gives the size of df/dy along the
!> correction, with no further evaluation and no effect on the step.
module vareq_stiffness
   use, intrinsic :: iso_c_binding, only: c_ptr, c_int64_t, c_f_pointer, c_loc
   use vareq_precision, only: wp, roundoff
   use vareq_system, only: ode_system
   use vareq_radau_tables, only: stages, pairs
   implicit none(type, external)
   private

   public :: implicit_step_cost, is_time_to_listen, listen_to, judge_step, should_hand_over, note_return

   !> Above this order it is accuracy that limits the step, or nearly so.
   integer, parameter :: highest_stiff_order = ceiling(precision(1.0_wp)/2.0_wp)
   !> So many steps of a run are all listened to, since they double until something stops them.
   integer, parameter :: first_steps = 32

   !> Starts as zeros, and outlives restarts and changes of method.
   type, public :: stiffness_watch
      !> Where the implicit method last took over, the step that it was to beat, and the steps made by then.
      real(wp) :: t_left = 0, h_left = 0
      integer(c_int64_t) :: steps_then = 0
      !> About how many recent steps were stiff, and how often in a row the change has not paid.
      integer :: score = 0, regrets = 0
      !> Whether the last step that was judged had to limit the next.
      logical :: is_limiting = .false.
   end type stiffness_watch

   type, public :: listener
      type(ode_system) :: system
      real(wp), pointer, contiguous :: y(:) => null(), f(:) => null(), inverse_weights(:) => null()
      !> The time of the last call, and the squared changes of y and f from the call before, if that was at the same time.
      real(wp) :: t = huge(1.0_wp), y_change = 0, f_change = 0
   end type listener

contains

   !> In Adams steps, for a cheap f. `row_length` counts the entries in a row of the factors, and `elimination` the
   !> multiplications in the factorisations of one step, for each equation.
   pure real(wp) function implicit_step_cost(row_length, elimination) result(cost)
      integer, intent(in) :: row_length
      real(wp), intent(in) :: elimination

      cost = 2*stages + pairs*row_length/4.0_wp + elimination/50
   end function implicit_step_cost

   pure logical function is_time_to_listen(watch, steps, order, y_norm)
      type(stiffness_watch), intent(in) :: watch
      integer(c_int64_t), intent(in) :: steps
      integer, intent(in) :: order
      real(wp), intent(in) :: y_norm

      if (watch%is_limiting .or. steps <= first_steps) then
         is_time_to_listen = .true.
      else if (watch%score > 0) then
         is_time_to_listen = btest(steps, 0)
      else if (order <= highest_stiff_order) then
         is_time_to_listen = mod(steps, 17_c_int64_t) == 0
      else
         ! Near the limit of the arithmetic the order stays high, stiff or not.
         is_time_to_listen = roundoff*y_norm > 0.002_wp .and. mod(steps, 101_c_int64_t) == 0
      end if
   end function is_time_to_listen

   !> The same equations, with `ear` listening.
   type(ode_system) function listen_to(system, ear) result(overheard)
      type(ode_system), intent(in) :: system
      type(listener), intent(inout), target :: ear

      ear%system = system
      overheard = system
      overheard%derivative => overheard_derivative
      overheard%rpar = c_loc(ear)
   end function listen_to

   subroutine overheard_derivative(t, y, f, rpar, ipar) bind(c, name="")
      real(wp), intent(in) :: t, y(*)
      real(wp), intent(inout) :: f(*)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(listener), pointer :: ear
      integer :: n

      call c_f_pointer(rpar, ear)
      n = ear%system%equations
      call ear%system%derivative(t, y(:n), f(:n), ear%system%rpar, ipar)
      if (t == ear%t) then
         ear%y_change = sum(((y(:n) - ear%y(:n))*ear%inverse_weights(:n))**2)
         ear%f_change = sum(((f(:n) - ear%f(:n))*ear%inverse_weights(:n))**2)
      else
         ear%t = t
         ear%y_change = 0
         ear%y(:n) = y(:n)
         ear%f(:n) = f(:n)
      end if
   end subroutine overheard_derivative

   !> After a step of length `h` that ended with the slope `f`, which it had changed by `f_step`.
   !> It also keeps `h_next` stable. The error test would not, for a fast state that is smaller than its tolerance.
   pure subroutine judge_step(watch, ear, h, order, f, f_step, h_next)
      type(stiffness_watch), intent(inout) :: watch
      type(listener), intent(in) :: ear
      real(wp), intent(in) :: h, f(:), f_step(:)
      integer, intent(in) :: order
      real(wp), intent(inout) :: h_next

      real(wp) :: h_rate, motion, bend, longest
      logical :: is_stiff

      watch%is_limiting = .false.
      ! A correction that is lost in rounding tells nothing.
      if (ear%y_change == 0) return
      h_rate = h*sqrt(ear%f_change/ear%y_change)
      ! Well within the limit of stability, which falls quickly at the highest orders.
      is_stiff = h_rate > merge(min(0.5_wp, 1.5_wp/order), 0.03_wp/2**max(order - 12, 0), order < 11)
      if (is_stiff) then
         ! The solution has to be far slower than that rate, or at rest to within some tolerances.
         motion = h*sqrt(sum((f*ear%inverse_weights)**2))
         bend = h*sqrt(sum((f_step*ear%inverse_weights)**2))
         is_stiff = bend < 0.05_wp*min(h_rate, 1.0_wp)*motion + 3
      end if
      watch%score = max(watch%score + merge(2, -3, is_stiff), 0)
      if (.not. is_stiff) return
      longest = h*max(min(1.5_wp, 4.0_wp/order)/h_rate, 0.1_wp)
      watch%is_limiting = 2*abs(h_next) > longest
      h_next = sign(min(abs(h_next), longest), h_next)
   end subroutine judge_step

   !> Once the stiff steps have cost more than an implicit one would, if enough of them are still to come.
   pure logical function should_hand_over(watch, row_length, width, steps_to_come)
      type(stiffness_watch), intent(in) :: watch
      integer, intent(in) :: row_length, width
      real(wp), intent(in) :: steps_to_come

      real(wp) :: cost

      cost = implicit_step_cost(row_length, pairs*(4*real(row_length, wp)**2/3)/width)
      should_hand_over = watch%score >= cost*2.0_wp**watch%regrets .and. steps_to_come > 8*cost
   end function should_hand_over

   !> Each change that has not paid doubles the wait for the next.
   pure subroutine note_return(watch, t, steps)
      type(stiffness_watch), intent(inout) :: watch
      real(wp), intent(in) :: t
      integer(c_int64_t), intent(in) :: steps

      if (abs(t - watch%t_left) > 2*stages*watch%h_left*(steps - watch%steps_then + 1)) then
         watch%regrets = 0
      else
         watch%regrets = watch%regrets + 1
      end if
      watch%h_left = 0
      watch%score = 0
      watch%is_limiting = .false.
   end subroutine note_return

end module vareq_stiffness
