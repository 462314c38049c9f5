!> The DEPAC calling protocol around the classic stepper (docs/depac.md).
module vareq_depac
   use, intrinsic :: iso_c_binding, only: c_int, c_ptr, c_funptr, c_f_pointer, c_f_procpointer, c_loc
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_status, only: step_taken, not_finite, zero_weight
   use vareq_system, only: ode_system, derivative_routine, evaluate
   use vareq_state, only: adams_state, stepper_columns, col_y, col_f, col_weight
   use vareq_step, only: take_step
   use vareq_interpolant, only: interpolate, interpolate_slope
   implicit none(type, external)
   private

   public :: ddeabm

   integer, parameter :: idid_step = 1, idid_stepped_to_tout = 2, idid_past_tout = 3
   integer, parameter :: idid_much_work = -1, idid_tolerances_raised = -2, idid_zero_weight = -3
   integer, parameter :: idid_stiff = -4, idid_not_finite = -5, idid_invalid = -33, idid_none = 0
   integer, parameter :: info_continue = 1, info_vector_tolerances = 2, info_every_step = 3, info_tstop = 4
   integer, parameter :: at_tstop = 1, at_next_step = 11, at_tolerance_factor = 12, at_reached = 13, at_slope = 21
   integer, parameter :: at_last_order = 28
   integer, parameter :: attempts_per_call = 500, low_order = 4, stiff_after = 50

   type :: depac_state
      type(adams_state) :: s
      real(wp) :: t_returned = 0, direction = 0
      integer :: attempts = 0, low_order_steps = 0
      logical :: evaluated = .false., unreported = .false., stiff = .false.
   end type depac_state

   !> RWORK holds the slope, then the state in this many reals, then the stepper's columns.
   integer, parameter :: state_room = 110
   logical, parameter :: state_fits = storage_size(depac_state()) <= state_room*storage_size(1.0_wp)
   !> There is no kind -1, so the build fails here if the state outgrows its room.
   integer(merge(c_int, -1, state_fits)), parameter :: size_check = 0

contains

   subroutine ddeabm(df, neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw, rpar, ipar) &
      bind(c, name="ddeabm_")
      type(c_funptr), value, intent(in) :: df
      integer(c_int), intent(in) :: neq, lrw, liw
      ! TOUT comes by reference and may be the caller's T, so it is copied before T changes.
      real(wp), intent(inout) :: t, y(neq), rtol(*), atol(*)
      real(wp), intent(in) :: tout
      integer(c_int), intent(inout) :: info(15), iwork(liw)
      integer(c_int), intent(out) :: idid
      real(wp), intent(inout), target :: rwork(lrw)
      type(c_ptr), value, intent(in) :: rpar, ipar

      type(depac_state), pointer :: d
      procedure(derivative_routine), pointer :: derivative
      type(ode_system) :: system
      integer :: tolerances, first_column

      idid = idid_invalid
      if (neq < 1 .or. liw < 51 .or. lrw < 130 .or. (lrw - 130)/21 < neq) return
      if (any(info(1:4) /= 0 .and. info(1:4) /= 1)) return
      tolerances = merge(neq, 1, info(info_vector_tolerances) == 1)
      call c_f_pointer(c_loc(rwork(at_slope + neq)), d)
      if (.not. is_valid(d, t, y, tout, info, rtol(:tolerances), atol(:tolerances), rwork(at_tstop))) return

      if (info(info_continue) == 0) then
         d = depac_state()
         d%s%blocks = neq
         d%s%t = t
         rwork(at_tolerance_factor) = 1
      end if
      call c_f_procpointer(df, derivative)
      system = ode_system(derivative, rpar, ipar, neq)
      first_column = at_slope + neq + state_room

      if (any(rtol(:tolerances) + atol(:tolerances) == 0)) then
         where (rtol(:tolerances) + atol(:tolerances) == 0) rtol(:tolerances) = 4*roundoff
         idid = idid_tolerances_raised
      else
         call run(d, rwork(first_column:), system, t, y, rwork(at_slope:at_slope + neq - 1), (tout), info, &
                  rtol(:tolerances), atol(:tolerances), rwork(at_tstop), idid)
         if (idid == idid_tolerances_raised) rwork(at_tolerance_factor) = rwork(at_tolerance_factor)*d%s%tolerance_factor
      end if

      info(info_continue) = merge(-1, 1, idid < 0)
      d%t_returned = t
      rwork(at_next_step) = d%s%h
      rwork(at_reached) = d%s%t
      iwork(at_last_order) = d%s%last%order
   end subroutine ddeabm

   pure logical function is_valid(d, t, y, tout, info, rtol, atol, tstop)
      type(depac_state), intent(in) :: d
      real(wp), intent(in) :: t, y(:), tout, rtol(:), atol(:), tstop
      integer(c_int), intent(in) :: info(15)

      is_valid = all(rtol >= 0 .and. atol >= 0) .and. is_finite(t) .and. is_finite(tout)
      if (info(info_tstop) == 1) is_valid = is_valid .and. min(t, tstop) <= tout .and. tout <= max(t, tstop)
      if (info(info_continue) == 0) then
         is_valid = is_valid .and. all(is_finite(y))
      else if (d%s%blocks /= size(y)) then
         ! No problem of this size was started in these work arrays.
         is_valid = .false.
      else if (d%evaluated) then
         is_valid = is_valid .and. tout /= t .and. t == d%t_returned .and. d%direction*(tout - t) >= 0
      end if
   end function is_valid

   subroutine run(d, v, system, t, y, slope, tout, info, rtol, atol, tstop, idid)
      type(depac_state), intent(inout) :: d
      type(ode_system), intent(inout) :: system
      real(wp), intent(inout) :: v(system%equations, stepper_columns), t, rtol(:), atol(:)
      real(wp), intent(inout) :: y(system%equations), slope(system%equations)
      real(wp), intent(in) :: tout, tstop
      integer(c_int), intent(in) :: info(15)
      integer(c_int), intent(out) :: idid

      if (.not. d%evaluated) then
         d%s%t = t
         v(:, col_y) = y
         v(:, col_f) = 0
         call evaluate(system, t, y, v(:, col_f))
         d%evaluated = .true.
      end if
      if (d%direction == 0 .and. tout /= t) then
         d%direction = sign(1.0_wp, tout - t)
         d%s%h = d%direction*max(4*roundoff*abs(t), abs(tout - t))
      end if

      idid = idid_none
      do while (idid == idid_none)
         if (d%s%t == tout) then
            idid = idid_stepped_to_tout
         else if (abs(d%s%t - t) >= abs(tout - t)) then
            call interpolate(d%s, v, tout, y)
            call interpolate_slope(d%s, v, tout, slope)
            idid = idid_past_tout
         else if (info(info_tstop) == 1 .and. abs(tstop - d%s%t) < 4*roundoff*abs(d%s%t)) then
            y = v(:, col_y) + (tout - d%s%t)*v(:, col_f)
            call evaluate(system, tout, y, slope)
            idid = idid_past_tout
         else if (info(info_every_step) == 1 .and. d%unreported) then
            idid = idid_step
         else if (d%attempts > attempts_per_call) then
            call report_much_work(d, idid)
         else
            if (info(info_tstop) == 1) d%s%h = sign(min(abs(d%s%h), abs(tstop - d%s%t)), d%s%h)
            call step(d, v, system, rtol, atol, idid)
         end if
      end do

      if (idid == idid_past_tout) then
         t = tout
      else
         t = d%s%t
         y = v(:, col_y)
         slope = v(:, col_f)
         d%unreported = .false.
      end if
   end subroutine run

   pure subroutine report_much_work(d, idid)
      type(depac_state), intent(inout) :: d
      integer(c_int), intent(out) :: idid

      idid = merge(idid_stiff, idid_much_work, d%stiff)
      if (d%stiff) d%low_order_steps = 0
      d%stiff = .false.
      d%attempts = 0
   end subroutine report_much_work

   subroutine step(d, v, system, rtol, atol, idid)
      type(depac_state), intent(inout) :: d
      type(ode_system), intent(inout) :: system
      real(wp), intent(inout) :: v(system%equations, stepper_columns), rtol(:), atol(:)
      integer(c_int), intent(inout) :: idid

      integer :: i, j, status

      do i = 1, system%equations
         j = min(i, size(rtol))
         v(i, col_weight) = rtol(j)*abs(v(i, col_y)) + atol(j)
      end do
      d%s%y_norm = sqrt(sum((v(:, col_y)/v(:, col_weight))**2))
      call take_step(d%s, v, system, status)
      d%attempts = d%attempts + d%s%attempts

      select case (status)
      case (step_taken)
         d%unreported = .true.
         d%low_order_steps = merge(d%low_order_steps + 1, 0, d%s%last%order <= low_order)
         if (d%low_order_steps >= stiff_after) d%stiff = .true.
      case (zero_weight)
         idid = idid_zero_weight
      case (not_finite)
         idid = idid_not_finite
      case default
         rtol = rtol*d%s%tolerance_factor
         atol = atol*d%s%tolerance_factor
         idid = idid_tolerances_raised
      end select
   end subroutine step

end module vareq_depac
