!> Krogh's Adams method for x' = v, v' = a(t, x, v), behind the steppers' interface. It keeps the
!> differences of a alone, and integrates them once for v and twice for x.
!>
!> It is for smooth stretches. Where it runs into trouble it hands over to the first-order stepper.
module vareq_krogh
   use, intrinsic :: iso_c_binding, only: c_int32_t, c_int64_t, c_ptr, c_f_pointer, c_loc, c_associated
   use, intrinsic :: iso_fortran_env, only: int64
   use vareq_precision, only: wp, lanes, roundoff, is_finite
   use vareq_status, only: step_taken, hands_over
   use vareq_system, only: ode_system, evaluate
   use vareq_stepper, only: any_stepper, step_report, adams_method
   use vareq_state, only: block_count
   use vareq_dense, only: store_samples
   use vareq_control, only: exact_step_end
   use vareq_krogh_state, only: krogh_state, newest, top_order, slots, krogh_columns, col_x, col_v, col_weight, sums
   use vareq_krogh_coefficients, only: update_coefficients, interpolation_weights
   use vareq_krogh_passes, only: set_weights, predict, correct, take_miss, commit, retract, difference_norms, combine, enclose_block
   use vareq_krogh_control, only: equal_step_error, needs_review, choose_next, choose_retry
   implicit none(type, external)
   private

   public :: krogh_size, attach_krogh

   !> The stepper's own order is all positions, then their velocities.
   type, public, extends(any_stepper) :: krogh_stepper
      type(krogh_state), pointer :: s => null()
      real(wp), pointer, contiguous :: c(:, :, :) => null()
      !> In the stepper's order: y, f, and the tolerances with each half padded.
      real(wp), pointer, contiguous :: z(:) => null(), dz(:) => null(), own_rtol(:) => null(), own_atol(:) => null()
      !> Where each equation stands in the model's order, if that is another; and room for y and f in that order.
      integer(c_int32_t), pointer, contiguous :: places(:) => null()
      real(wp), pointer, contiguous :: model_z(:) => null(), model_dz(:) => null()
      real(wp) :: t_end = huge(1.0_wp)
   contains
      procedure :: start => krogh_start
      procedure :: step => krogh_step
      procedure :: interpolate => krogh_interpolate
      procedure :: interpolate_many => krogh_interpolate_many
      procedure :: store => krogh_store
      procedure :: enclose => krogh_enclose
   end type krogh_stepper

   integer, parameter :: header = 8*ceiling(storage_size(krogh_state())/(8.0_wp*storage_size(1.0_wp)))
   integer, parameter :: whole_vectors = 6
   !> A miss so many times the last terms of its prediction shows a kink, and puts the whole correction in doubt.
   real(wp), parameter :: kink_ratio = 8
   integer, parameter :: most_attempts = 12, low_order = 6, most_low_order_steps = 60
   !> Free flight is exact at any step size, and would leap over a force that comes later.
   integer, parameter :: fewest_plain_steps = 36

contains

   !> The reals of memory that the stepper needs.
   pure integer(c_int64_t) function krogh_size(equations)
      integer, intent(in) :: equations

      krogh_size = header + int(krogh_columns + 2*whole_vectors, c_int64_t)*lanes*block_count(equations/2)
   end function krogh_size

   subroutine attach_krogh(self, memory, equations, places)
      type(krogh_stepper), intent(inout) :: self
      type(c_ptr), intent(in) :: memory, places
      integer, intent(in) :: equations

      real(wp), pointer :: reals(:)
      real(wp), pointer, contiguous :: vectors(:, :)
      integer :: blocks

      blocks = block_count(equations/2)
      call c_f_pointer(memory, self%s)
      call c_f_pointer(memory, reals, [krogh_size(equations)])
      call c_f_pointer(c_loc(reals(header + 1)), self%c, [lanes, krogh_columns, blocks])
      call c_f_pointer(c_loc(reals(header + 1 + size(self%c))), vectors, [2*lanes*blocks, whole_vectors])
      self%z => vectors(:, 1)
      self%dz => vectors(:, 2)
      self%own_rtol => vectors(:, 3)
      self%own_atol => vectors(:, 4)
      self%model_z => vectors(:, 5)
      self%model_dz => vectors(:, 6)
      if (c_associated(places)) call c_f_pointer(places, self%places, [equations])
   end subroutine attach_krogh

   subroutine krogh_start(self, system, t, y, h, is_given)
      class(krogh_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), h
      logical, intent(in) :: is_given

      real(wp) :: y_squared, f_squared
      integer :: i, half, place, own

      half = system%equations/2
      associate (s => self%s)
         s%half = half
         s%blocks = size(self%c, 3)
         s%t = t
         s%longest_plain_step = max(abs(self%t_end - t)/fewest_plain_steps, 64*roundoff*abs(t))
         s%h = 0
         s%h_last = 0
         s%psi = 1
         s%recent = 0
         s%order = 1
         s%last_order = 1
         s%steps = 0
         s%steady_order = 0
         s%basis_step = -1
         s%high_order_step = 0
         s%peak_start = 0
         s%wary_until = 0
         s%wait = 0
         s%settled_h = 0
         s%is_wavering = .false.
         s%patience = 2
         self%c = 0
         self%own_atol = 1
         do i = 1, 2*half
            place = i
            if (associated(self%places)) place = self%places(i)
            own = merge(i, i - half + lanes*s%blocks, i <= half)
            self%z(i) = y(place)
            self%own_rtol(own) = self%rtol(place)
            self%own_atol(own) = self%atol(place)
         end do
         call accelerate(self, system, t)
         f_squared = 0
         do i = 1, half
            associate (columns => self%c(mod(i - 1, lanes) + 1, :, (i - 1)/lanes + 1), own_v => i + lanes*s%blocks)
               columns([col_x, col_v, sums + 1]) = [self%z(i), self%z(half + i), self%dz(half + i)]
               f_squared = f_squared + (self%z(half + i)/(self%own_rtol(i)*abs(self%z(i)) + self%own_atol(i)))**2 + &
                           (self%dz(half + i)/(self%own_rtol(own_v)*abs(self%z(half + i)) + self%own_atol(own_v)))**2
            end associate
         end do
         call set_weights(s, self%c, self%own_rtol, self%own_atol, y_squared)
         ! A cautious guess, since at order 1 the next step may be a thousand times as long.
         s%h = 1.0e-4_wp*abs(h)
         if (f_squared > 0) s%h = min(s%h, 0.1_wp*sqrt(sqrt(max(y_squared, 1.0_wp))/f_squared))
         s%h = sign(max(s%h, 16*roundoff*abs(t), tiny(t)), h)
         if (is_given) s%h = h
      end associate
   end subroutine krogh_start

   !> From `z` to `dz`.
   subroutine accelerate(self, system, t)
      type(krogh_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t

      integer :: i

      if (.not. associated(self%places)) then
         call evaluate(system, t, self%z, self%dz)
         return
      end if
      do i = 1, size(self%places)
         self%model_z(self%places(i)) = self%z(i)
      end do
      call evaluate(system, t, self%model_z, self%model_dz)
      do i = self%s%half + 1, size(self%places)
         self%dz(i) = self%model_dz(self%places(i))
      end do
   end subroutine accelerate

   subroutine krogh_step(self, system, t_stop, max_step, report)
      class(krogh_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      self%s%h = sign(min(abs(self%s%h), max_step), self%s%h)
      if (self%s%order <= low_order) self%s%h = sign(min(abs(self%s%h), self%s%longest_plain_step), self%s%h)
      call take_step(self, self%s, self%c, self%z, self%dz(self%s%half + 1:), system, t_stop, report%status)
      report%successor = adams_method
      report%attempts = self%s%attempts
      report%order = self%s%last_order
      report%t = self%s%t
      report%h = self%s%h
   end subroutine krogh_step

   subroutine take_step(self, s, c, z, a, system, t_stop, status)
      type(krogh_stepper), intent(inout) :: self
      type(krogh_state), intent(inout), target :: s
      real(wp), intent(inout), target :: c(lanes, krogh_columns, s%blocks), z(*), a(*)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop
      integer, intent(out) :: status

      real(wp) :: t_new, miss, error, y_squared, miss_sum

      status = hands_over
      s%attempts = 0
      ! A low order for so long is a sign of stiffness, which the first-order stepper looks into.
      if (s%steps - s%high_order_step > most_low_order_steps) return
      ! At a high order a step changes y little, so most of the weights' divisions are spared.
      if (s%order < 9 .or. iand(s%steps, 3_int64) == 0) then
         call set_weights(s, c, self%own_rtol, self%own_atol, y_squared)
         if (.not. y_squared < (16/roundoff)**2) return
      end if
      do
         t_new = s%t + s%h
         if (abs(s%h) >= abs(t_stop - s%t)) then
            s%h = t_stop - s%t
            t_new = t_stop
         else if (abs(s%h) < 8*roundoff*abs(s%t) + tiny(t_new)) then
            return
         else if (t_new - s%t /= s%h) then
            call exact_step_end(s%t, s%h, t_new)
         end if
         s%attempts = s%attempts + 1
         s%equal_steps = merge(min(s%equal_steps, 2*slots) + 1, 1, s%h == s%h_last)
         if (s%equal_steps <= s%order .or. s%steady_order /= s%order) call update_coefficients(s)
         call predict(s, c, z)
         call accelerate(self, system, t_new)
         call correct(s, c, a, z, miss)
         miss = sqrt(miss)
         error = s%error_factor*miss
         if (equal_step_error(s, s%order, miss) > kink_ratio*s%recent(newest(s, 0))) error = max(error, error_at_kink(s, c, miss))
         ! While the differences may span a kink, the usual estimate cannot be trusted.
         if (s%steps < s%wary_until) error = max(error, abs(s%correct_v)*miss)
         if (error <= 1) then
            call accelerate(self, system, t_new)
            call take_miss(s, c, a, miss_sum)
            if (is_finite(miss_sum)) exit
         end if
         if (s%attempts == most_attempts) return
         if (s%order > 1) s%wary_until = s%steps + s%order
         call retract(s, c)
         s%psi(:top_order) = s%psi(2:) - s%h
         s%h_last = 0
         call choose_retry(s, error)
      end do

      call commit(s, c)
      status = step_taken
      s%t_start = s%t
      s%t = t_new
      s%h_last = s%h
      s%last_order = s%order
      s%steps = s%steps + 1
      if (s%order > low_order) s%high_order_step = s%steps
      s%recent(newest(s, 0)) = equal_step_error(s, s%order, miss)
      s%peak = max(s%peak, s%recent(newest(s, 0)))
      if (needs_review(s)) call choose_next(s, difference_norms(s, c))
   end subroutine take_step

   pure real(wp) function error_at_kink(s, c, miss) result(error)
      type(krogh_state), intent(in) :: s
      real(wp), intent(in) :: c(lanes, krogh_columns, s%blocks), miss

      real(wp) :: norms(3)

      norms = difference_norms(s, c)
      error = merge(abs(s%correct_v)*miss/4, 0.0_wp, s%order > 2 .and. miss > kink_ratio*norms(3))
   end function error_at_kink

   subroutine krogh_interpolate(self, t, y)
      class(krogh_stepper), intent(in) :: self
      real(wp), intent(in) :: t
      real(wp), intent(out) :: y(*)

      call krogh_interpolate_many(self, 1, [t], 2*self%s%half, y)
   end subroutine krogh_interpolate

   subroutine krogh_interpolate_many(self, count, times, n, values)
      class(krogh_stepper), intent(in) :: self
      integer, intent(in) :: count, n
      real(wp), intent(in) :: times(count)
      real(wp), intent(out) :: values(n, count)

      integer :: i, j

      do i = 1, count
         if (associated(self%places)) then
            call interpolate(self%s, self%c, times(i), self%model_z)
            do j = 1, n
               values(self%places(j), i) = self%model_z(j)
            end do
         else
            call interpolate(self%s, self%c, times(i), values(:, i))
         end if
      end do
   end subroutine krogh_interpolate_many

   pure subroutine interpolate(s, c, t, y)
      type(krogh_state), intent(inout) :: s
      real(wp), intent(in) :: c(lanes, krogh_columns, s%blocks), t
      real(wp), intent(out) :: y(s%half, 2)

      real(wp) :: for_v(slots), for_x(slots), x(lanes), v(lanes)
      integer :: b, l, offset

      if (t /= s%t) call interpolation_weights(s, t, for_v, for_x)
      do b = 1, s%blocks
         if (t /= s%t) then
            call combine(c(:, :, b), t - s%t_start, for_v, for_x, x, v)
         else
            x = c(:, col_x, b)
            v = c(:, col_v, b)
         end if
         offset = lanes*(b - 1)
         if (offset + lanes <= s%half) then
            y(offset + 1:offset + lanes, 1) = x
            y(offset + 1:offset + lanes, 2) = v
         else
            !GCC$ unroll 8
            do l = 1, lanes - 1
               if (offset + l > s%half) exit
               y(offset + l, 1) = x(l)
               y(offset + l, 2) = v(l)
            end do
         end if
      end do
   end subroutine interpolate

   subroutine krogh_store(self, n, t_start, t_end, record)
      class(krogh_stepper), intent(in) :: self
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(out) :: record(*)

      call store_samples(self, n, t_start, t_end, record)
   end subroutine krogh_store

   subroutine krogh_enclose(self, states, width, low, high, is_known)
      class(krogh_stepper), intent(in) :: self
      integer, intent(in) :: states, width
      real(wp), intent(inout) :: low(states), high(states)
      logical, intent(out) :: is_known

      real(wp) :: lows(lanes, 2), highs(lanes, 2)
      integer :: pair, part, own, lane, state, last_block

      last_block = 1
      call enclose_block(self%c(:, :, 1), abs(self%s%h_last), lows, highs)
      do pair = 1, states/2
         own = (pair - 1)*width
         if (own/lanes + 1 /= last_block) then
            last_block = own/lanes + 1
            call enclose_block(self%c(:, :, last_block), abs(self%s%h_last), lows, highs)
         end if
         lane = mod(own, lanes) + 1
         do part = 1, 2
            state = pair + (part - 1)*(states/2)
            if (associated(self%places)) state = (self%places((state - 1)*width + 1) - 1)/width + 1
            low(state) = lows(lane, part)
            high(state) = highs(lane, part)
         end do
      end do
      is_known = .true.
   end subroutine krogh_enclose

end module vareq_krogh
