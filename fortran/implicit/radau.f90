!> The implicit method behind the steppers' interface, and its choice of steps (docs/stiff.md).
!>
!> It never fails. Where it cannot go on it hands over to the Adams method, which knows singularities and jumps.
module vareq_radau
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_f_pointer, c_loc
   use vareq_precision, only: wp, lanes, roundoff, is_finite
   use vareq_status, only: step_taken, hands_over
   use vareq_system, only: ode_system, evaluate
   use vareq_stepper, only: any_stepper, step_report, adams_method
   use vareq_dense, only: store_radau_interpolant
   use vareq_radau_tables, only: stages, eigenvalues
   use vareq_radau_polynomial, only: polynomial_value, basis_slopes_at
   use vareq_newton_matrix, only: structure_record, matrix_size, attach_matrix, solve_shifted
   use vareq_conservation, only: sums_size, attach_sums
   use vareq_radau_stages, only: radau_state, radau_work, find_slopes, set_weights, predict_stages, solve_stages, step_error, norm
   use vareq_radau_stall, only: has_stalled
   use vareq_stiffness, only: implicit_step_cost
   implicit none(type, external)
   private

   public :: radau_size, attach_radau

   type, public, extends(any_stepper) :: radau_stepper
      type(radau_work) :: w
      !> The step that the run would have taken next, by whichever method.
      real(wp), pointer :: h_of_run => null()
      !> Not 0 once Python code has raised.
      integer(c_int64_t), pointer :: halted => null()
      !> The entries in a row of the factors.
      integer :: row_length = 0
   contains
      procedure :: start => radau_start
      procedure :: step => radau_step
      procedure :: interpolate => radau_interpolate
      procedure :: store => radau_store
      procedure :: refine_slope => radau_refine_slope
      procedure :: add_up_errors => radau_add_up_errors
   end type radau_stepper

   integer, parameter :: header = 8*ceiling(storage_size(radau_state())/(8.0_wp*storage_size(1.0_wp)))
   integer, parameter :: single_vectors = 5, vectors = single_vectors + 4*stages
   integer, parameter :: most_attempts = 40, most_dear_steps = 10
   !> With up to so many colours, a new Jacobian costs less than one more round of the iteration.
   integer, parameter :: few_colours = 16
   real(wp), parameter :: safety = 0.85_wp, most_growth = 6, target_contraction = 0.2_wp

contains

   pure integer function padded(equations)
      integer, intent(in) :: equations

      padded = lanes*((equations + lanes - 1)/lanes)
   end function padded

   !> The reals of memory that the stepper needs.
   pure integer(c_int64_t) function radau_size(equations, width, structure)
      integer, intent(in) :: equations, width
      type(structure_record), intent(in) :: structure

      radau_size = header + int(vectors, c_int64_t)*padded(equations) + matrix_size(structure, equations/width, width) + &
                   sums_size(structure, equations/width)
   end function radau_size

   !> All that depends on the structure comes last, so that a run can change it.
   subroutine attach_radau(self, memory, equations, width, structure)
      type(radau_stepper), intent(inout) :: self
      type(c_ptr), intent(in) :: memory
      integer, intent(in) :: equations, width
      type(structure_record), intent(in), target :: structure

      real(wp), pointer, contiguous :: reals(:), v(:, :)
      integer(c_int64_t) :: at
      integer :: n

      n = equations/width
      self%w%states = n
      self%w%width = width
      self%w%padded = padded(equations)
      call c_f_pointer(memory, self%w%s)
      call c_f_pointer(memory, reals, [radau_size(equations, width, structure)])
      call c_f_pointer(c_loc(reals(header + 1)), v, [self%w%padded, vectors])
      self%w%y => v(:, 1)
      self%w%y_before => v(:, 2)
      self%w%f => v(:, 3)
      self%w%point => v(:, 4)
      self%w%inverse_weights => v(:, 5)
      self%w%increments => v(:, single_vectors + 1:single_vectors + stages)
      self%w%differences => v(:, single_vectors + stages + 1:single_vectors + 2*stages)
      self%w%trial => v(:, single_vectors + 2*stages + 1:single_vectors + 3*stages)
      self%w%modes => v(:, single_vectors + 3*stages + 1:)
      at = header + size(v, kind=c_int64_t) + 1
      call attach_matrix(self%w%matrix, structure, n, width, reals(at:))
      call attach_sums(self%w%sums, structure, n, reals(at + matrix_size(structure, n, width):))
   end subroutine attach_radau

   subroutine radau_start(self, system, t, y, h, is_given)
      class(radau_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, y(*), h
      logical, intent(in) :: is_given

      real(wp) :: length, speed

      associate (w => self%w)
         w%s = radau_state(t=t, t_before=t, h=h)
         w%y(:system%equations) = y(:system%equations)
         w%increments = 0
         call evaluate(system, t, w%y, w%f)
         if (is_given) return
         call set_weights(w%padded, w%y, w%increments(:, 1), self%rtol, self%atol, w%inverse_weights)
         length = min(abs(h), most_growth*abs(self%h_of_run))
         speed = norm(w%padded, w%f, w%inverse_weights)/max(norm(w%padded, w%y, w%inverse_weights), 1000.0_wp)
         if (length*speed > 0.3_wp) length = 0.3_wp/speed
         w%s%h = sign(max(length, shortest_step(t)), h)
      end associate
   end subroutine radau_start

   !> The stages need times of their own.
   pure real(wp) function shortest_step(t)
      real(wp), intent(in) :: t

      shortest_step = max(64*roundoff*abs(t), sqrt(tiny(t)))
   end function shortest_step

   subroutine radau_step(self, system, t_stop, max_step, report)
      class(radau_stepper), intent(inout) :: self
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_stop, max_step
      type(step_report), intent(out) :: report

      real(wp) :: t_new, h, error
      logical :: converged

      report = step_report(status=hands_over, attempts=0, order=2*stages - 1, t=self%w%s%t, h=self%w%s%h, successor=adams_method)
      self%w%rtol => self%rtol
      self%w%atol => self%atol
      associate (w => self%w, s => self%w%s)
         if (s%dear_steps >= most_dear_steps) return
         do while (report%attempts < most_attempts .and. abs(s%h) >= shortest_step(s%t) .and. self%halted == 0)
            call weigh_start(w, report%tolerance_factor)
            if (.not. is_finite(s%rounding)) return
            t_new = step_end(s%t, sign(min(abs(s%h), max_step), s%h), t_stop)
            h = t_new - s%t
            if (h == 0) return
            report%attempts = report%attempts + 1
            call predict_stages(w, h)
            call solve_stages(w, system, t_new, converged)
            error = huge(error)
            if (converged) error = step_error(w, system, h)
            if (error <= 1) then
               w%point = w%y + w%increments(:, stages)
               w%modes(:, stages) = 0
               call find_slopes(w, system, t_new, w%modes(:, stages))
               converged = .not. has_stalled(w, system, t_new, w%modes(:, stages))
               s%doubts_own_jacobian = s%doubts_own_jacobian .or. .not. converged
               if (.not. converged) error = huge(error)
            end if
            if (error <= 1) then
               call accept(w, t_new, w%modes(:, stages))
               call choose_next(w, self%row_length, h, error, report%attempts > 1)
               report%status = step_taken
               report%t = s%t
               report%h = s%h
               return
            end if
            s%needs_jacobian = s%needs_jacobian .or. .not. converged
            s%h = h*retry_factor(error, report%attempts)
         end do
      end associate
   end subroutine radau_step

   !> Tolerances below the rounding of y are raised, as they are for the Adams method.
   subroutine weigh_start(w, tolerance_factor)
      type(radau_work), intent(inout) :: w
      real(wp), intent(inout) :: tolerance_factor

      real(wp) :: factor

      w%point = 0
      call set_weights(w%padded, w%y, w%point, w%rtol, w%atol, w%inverse_weights)
      w%s%rounding = roundoff*norm(w%padded, w%y, w%inverse_weights)
      if (w%s%rounding <= 0.25_wp .or. .not. is_finite(w%s%rounding)) return
      factor = 4*w%s%rounding*(1 + 4*roundoff)
      w%rtol = w%rtol*factor
      w%atol = w%atol*factor
      w%inverse_weights = w%inverse_weights/factor
      w%s%rounding = w%s%rounding/factor
      tolerance_factor = tolerance_factor*factor
   end subroutine weigh_start

   pure real(wp) function step_end(t, h, t_stop)
      real(wp), intent(in) :: t, h, t_stop

      step_end = merge(t_stop, t + h, abs(h) >= abs(t_stop - t))
   end function step_end

   !> An error that does not fall as the order promises comes from a kink or a fast transient.
   pure real(wp) function retry_factor(error, attempts) result(factor)
      real(wp), intent(in) :: error
      integer, intent(in) :: attempts

      factor = 0.4_wp
      if (error < huge(error)) factor = max(0.1_wp, safety*error**(-1.0_wp/(stages + 1)))
      if (attempts > 1) factor = min(factor, merge(0.5_wp, 0.2_wp, attempts == 2))
   end function retry_factor

   subroutine accept(w, t_new, f_new)
      type(radau_work), intent(inout) :: w
      real(wp), intent(in) :: t_new, f_new(w%padded)

      call move_on(w%padded, w%increments(:, stages), w%trial, w%y, w%y_before, w%differences)
      w%s%t_before = w%s%t
      w%s%t = t_new
      w%f = f_new
   end subroutine accept

   pure subroutine move_on(n, change, new_differences, y, y_before, differences)
      integer, intent(in) :: n
      real(wp), intent(in) :: change(n), new_differences(n, stages)
      real(wp), intent(inout) :: y(n)
      real(wp), intent(out) :: y_before(n), differences(n, stages)

      y_before = y
      y = y + change
      differences = new_differences
   end subroutine move_on

   subroutine choose_next(w, row_length, h, error, was_retried)
      type(radau_work), intent(inout) :: w
      integer, intent(in) :: row_length
      real(wp), intent(in) :: h, error
      logical, intent(in) :: was_retried

      real(wp) :: factor, trend
      logical :: is_dear

      associate (s => w%s)
         factor = safety*max(error, 1.0e-20_wp)**(-1.0_wp/(stages + 1))
         ! Where the steps have had to shrink or could grow, expect some more of the same.
         if (s%last_h /= 0 .and. error > 1.0e-3_wp .and. s%last_error > 1.0e-3_wp) then
            trend = h/s%last_h*(s%last_error/error)**(1.0_wp/(stages + 1))
            factor = factor*min(max(trend, 0.3_wp), sqrt(min(trend, 1.5_wp)))
         end if
         factor = min(factor, merge(1.0_wp, most_growth, was_retried))
         if (s%contraction*factor > target_contraction) factor = min(factor, max(target_contraction/s%contraction, 1.0_wp))
         s%needs_jacobian = w%matrix%structure%colour_count <= few_colours .or. s%contraction > 1.0e-3_wp .or. s%jacobian_age >= 10
         s%jacobian_age = merge(0, s%jacobian_age + 1, s%needs_jacobian)
         if (.not. s%needs_jacobian .and. factor > 0.95_wp .and. factor < 1.4_wp) factor = 1
         s%h = h*factor
         s%last_h = h
         s%last_error = error
         ! The Adams method is stable up to about one step for each 1/radius.
         is_dear = abs(h)*s%radius < implicit_step_cost(row_length, s%elimination/(w%states*w%width))/2
         s%dear_steps = merge(s%dear_steps + 1, 0, is_dear)
      end associate
   end subroutine choose_next

   subroutine radau_interpolate(self, t, y)
      class(radau_stepper), intent(in) :: self
      real(wp), intent(in) :: t
      real(wp), intent(out) :: y(*)

      associate (w => self%w)
         call polynomial_value(w%padded, w%s%t_before, w%s%t, w%y_before, w%y, w%differences, t, y)
      end associate
   end subroutine radau_interpolate

   !> The factors of the first mode filter the defect, as they do for the error. A slow state then keeps
   !> its f, and a fast one gets the slope of the polynomial.
   subroutine radau_refine_slope(self, t_start, t_end, t, width, slope, offset)
      class(radau_stepper), intent(in) :: self
      real(wp), intent(in) :: t_start, t_end, t
      integer, intent(in) :: width
      real(wp), intent(inout) :: slope(:), offset(:)

      real(wp) :: rates(stages), own(size(slope)), filtered(size(slope)*width, 2)
      integer :: i

      associate (w => self%w, h => self%w%s%last_h)
         rates = basis_slopes_at((t - w%s%t_before)/h)/h
         do i = 1, size(slope)
            own(i) = dot_product(w%differences((i - 1)*width + 1, :), rates)
         end do
         filtered = 0
         filtered(::width, 1) = slope - own
         call solve_shifted(w%matrix, 1, size(filtered, 1), filtered)
         slope = own + (eigenvalues(1, 1)*filtered(::width, 1) - eigenvalues(2, 1)*filtered(::width, 2))/w%s%factored_h
         offset = offset + filtered(::width, 1)
      end associate
   end subroutine radau_refine_slope

   subroutine radau_add_up_errors(self, h, errors)
      class(radau_stepper), intent(in) :: self
      real(wp), intent(in) :: h
      real(wp), intent(inout) :: errors(:)

      real(wp) :: filtered(size(errors), 2)

      filtered(:, 1) = errors
      filtered(:, 2) = 0
      call solve_shifted(self%w%matrix, 1, size(errors), filtered)
      errors = norm2(filtered, dim=2)
   end subroutine radau_add_up_errors

   subroutine radau_store(self, n, t_start, t_end, record)
      class(radau_stepper), intent(in) :: self
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end
      real(wp), intent(out) :: record(*)

      associate (w => self%w)
         call store_radau_interpolant(n, t_start, t_end, w%y_before, w%y, w%differences, record)
      end associate
   end subroutine radau_store

end module vareq_radau
