!> One attempt at a step of Radau IIA: the equations of its stages, and its error (docs/stiff.md).
module vareq_radau_stages
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_null_funptr
   use vareq_precision, only: wp, lanes, roundoff, is_finite
   use vareq_system, only: ode_system, outside_routine, evaluate
   use vareq_newton_matrix, only: newton_matrix, factorise_shifted, solve_shifted
   use vareq_conservation, only: conserved_sums, choose_dependents, conserve
   use vareq_radau_tables, only: stages, pairs, nodes, slopes, eigenvalues, to_modes, from_modes
   use vareq_radau_polynomial, only: divide_differences, basis_at, basis_slopes_at
   use vareq_jacobian, only: find_jacobian, spectral_radius
   implicit none(type, external)
   private

   public :: find_slopes, set_weights, predict_stages, solve_stages, step_error, norm

   type, public :: radau_state
      !> The last step ran from `t_before` to `t` and was `last_h` long, and `h` is the next.
      real(wp) :: t = 0, t_before = 0, last_h = 0, h = 0
      !> The step that the factors are for, or 0, and the multiplications that they took.
      real(wp) :: factored_h = 0, elimination = 0
      !> The spectral radius of df/dx, and the factor by which the last iteration shrank its corrections.
      real(wp) :: radius = 0, contraction = 0
      !> The rounding of y and the last step's error, in tolerances.
      real(wp) :: rounding = 0, last_error = 0
      !> Steps in a row that the Adams method would have made more cheaply.
      integer :: dear_steps = 0
      integer :: jacobian_age = 0
      logical :: needs_jacobian = .true.
      !> After a stall, differences take the place of the user's Jacobian.
      logical :: doubts_own_jacobian = .false.
      !> Whether the steps are so long that the conserved sums have to be kept free of rounding.
      logical :: conserves = .false.
   end type radau_state

   !> Pointers into the caller's memory. Vectors have `padded` reals, of which `states*width` are in use.
   type, public :: radau_work
      type(radau_state), pointer :: s => null()
      integer :: states = 0, width = 1, padded = 0
      real(wp), pointer, contiguous :: y(:) => null(), y_before(:) => null(), f(:) => null(), point(:) => null(), &
                                       inverse_weights(:) => null(), rtol(:) => null(), atol(:) => null()
      !> A column for each stage. `differences` are those of the last step taken.
      real(wp), pointer, contiguous :: increments(:, :) => null(), differences(:, :) => null(), &
                                       trial(:, :) => null(), modes(:, :) => null()
      type(newton_matrix) :: matrix
      type(conserved_sums) :: sums
      type(outside_routine) :: own_jacobian
      integer(c_int64_t), pointer :: jacobians => null(), factorisations => null()
   end type radau_work

   integer, parameter :: most_iterations = precision(1.0_wp), middle = stages/2 + 1
   !> What the iteration may leave, in tolerances.
   real(wp), parameter :: iteration_error = 0.03_wp
   !> The polynomial is at its worst between two nodes.
   real(wp), parameter :: probe = (nodes(middle) + nodes(middle + 1))/2

contains

   !> f at the work's `point`.
   subroutine find_slopes(w, system, t, f)
      type(radau_work), intent(in) :: w
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t
      real(wp), intent(inout) :: f(w%padded)

      call evaluate(system, t, w%point, f)
      if (w%s%conserves) call conserve(w%sums, w%width, f)
   end subroutine find_slopes

   pure real(wp) function norm(n, v, inverse_weights)
      integer, intent(in) :: n
      real(wp), intent(in) :: v(n), inverse_weights(n)

      real(wp) :: squares
      integer :: i

      squares = 0
      !$omp simd reduction(+:squares)
      do i = 1, n
         squares = squares + (v(i)*inverse_weights(i))**2
      end do
      norm = sqrt(squares)
   end function norm

   !> For a step from y that changes it by `change`.
   pure subroutine set_weights(n, y, change, rtol, atol, inverse_weights)
      integer, intent(in) :: n
      real(wp), intent(in) :: y(n), change(n), rtol(n), atol(n)
      real(wp), intent(out) :: inverse_weights(n)

      inverse_weights = 1/(rtol*max(abs(y), abs(y + change)) + atol)
   end subroutine set_weights

   !> For one block of lanes, `matrix` times the stages' vectors `v`. A large system's vectors do not fit a cache,
   !> so each pass over them does all that it can with one block.
   pure function mixed(matrix, v)
      real(wp), intent(in) :: matrix(stages, stages), v(lanes, stages)
      real(wp) :: mixed(lanes, stages)

      real(wp) :: total
      integer :: j, k, l

      !GCC$ unroll 8
      do k = 1, stages
         !$omp simd private(total, j)
         do l = 1, lanes
            total = 0
            !GCC$ unroll 16
            do j = 1, stages
               total = total + matrix(k, j)*v(l, j)
            end do
            mixed(l, k) = total
         end do
      end do
   end function mixed

   pure subroutine mix(blocks, matrix, v, total)
      integer, intent(in) :: blocks
      real(wp), intent(in) :: matrix(stages, stages), v(lanes, blocks, stages)
      real(wp), intent(out) :: total(lanes, blocks, stages)

      real(wp) :: own(lanes, stages)
      integer :: b

      do b = 1, blocks
         own = v(:, b, :)
         total(:, b, :) = mixed(matrix, own)
      end do
   end subroutine mix

   !> Carry the last step's polynomial on, as far as its terms fall.
   subroutine predict_stages(w, h)
      type(radau_work), intent(inout) :: w
      real(wp), intent(in) :: h

      real(wp) :: basis(stages, stages), terms(stages)
      integer :: k, degree

      if (w%s%t == w%s%t_before) then
         w%increments = 0
         return
      end if
      do k = 1, stages
         basis(k, :) = basis_at(1 + nodes(k)*h/(w%s%t - w%s%t_before))
      end do
      do k = 1, stages
         terms(k) = basis(stages, k)*norm(w%padded, w%differences(:, k), w%inverse_weights)
      end do
      degree = minloc(terms(2:) + terms(:stages - 1), dim=1) + 1
      if (degree < stages) basis(:, degree:) = 0
      call mix(w%padded/lanes, basis, w%differences, w%increments)
   end subroutine predict_stages

   !> Newton's method with one Jacobian for all stages and columns. The residual is formed before the change to
   !> modes, whose poor condition therefore cannot reach the result.
   subroutine solve_stages(w, system, t_new, converged)
      type(radau_work), intent(inout) :: w
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t_new
      logical, intent(out) :: converged

      real(wp) :: h, correction, previous, allowed, rate
      integer :: iteration, k

      h = t_new - w%s%t
      previous = 0
      w%s%contraction = 0
      call prepare_sums(w, h)
      allowed = max(iteration_error, w%s%rounding)
      do iteration = 1, most_iterations
         do k = 1, stages
            call add(w%padded, w%y, w%increments(:, k), w%point)
            call find_slopes(w, system, merge(t_new, w%s%t + nodes(k)*h, k == stages), w%trial(:, k))
         end do
         if (iteration == 1) then
            call prepare_factors(w, system, h, converged)
            if (.not. converged) return
            call weigh_small_states(w)
         end if
         call correct_stages(w, h, correction)
         converged = correction <= w%s%rounding
         if (converged .or. .not. is_finite(correction)) return
         if (iteration > 1) then
            rate = correction/previous
            ! The partials follow the state a round behind, so their second correction may well be the larger.
            if (iteration > 2 .or. w%width == 1) w%s%contraction = rate
            converged = correction*max(rate, 0.01_wp) <= allowed*(1 - rate)
            ! Noise in f stops the progress too, but only a Jacobian that is far too large repeats its correction.
            if (correction <= allowed/4 .and. abs(rate - 1) > 0.1_wp) converged = .true.
            if (converged) return
            if (iteration > 2 .and. correction*min(rate, 1.0_wp)**(most_iterations - iteration) > 100*allowed) return
         end if
         previous = correction
      end do
   end subroutine solve_stages

   !> The iteration has to find a state that is below its tolerance too, if only roughly. Left to chance, it may
   !> change sign, and the equations may then lead far away. The error test sets the weights back.
   pure subroutine weigh_small_states(w)
      type(radau_work), intent(inout) :: w

      real(wp) :: most_gain
      integer :: i

      most_gain = min(1.0e5_wp, 1.0e-5_wp/max(w%s%rounding, tiny(most_gain)))
      if (most_gain <= 1) return
      do i = 1, w%states*w%width, w%width
         associate (weight => w%inverse_weights(i))
            if (abs(w%y(i))*weight < 1) weight = weight/max(abs(w%y(i))*weight, 1/most_gain)
         end associate
      end do
   end subroutine weigh_small_states

   !> The rounding of f is about that of y times the fastest rate, and a step adds it up.
   subroutine prepare_sums(w, h)
      type(radau_work), intent(inout) :: w
      real(wp), intent(in) :: h

      w%s%conserves = size(w%sums%dependents) > 0 .and. abs(h)*w%s%radius*w%s%rounding > iteration_error
      if (.not. w%s%conserves) return
      call choose_dependents(w%sums, w%matrix, w%y)
      call conserve(w%sums, w%width, w%f)
   end subroutine prepare_sums

   pure subroutine add(n, a, b, total)
      integer, intent(in) :: n
      real(wp), intent(in) :: a(n), b(n)
      real(wp), intent(out) :: total(n)

      total = a + b
   end subroutine add

   !> `trial` holds f at the stages. The Jacobian is taken in the middle of the step, where it is nearest to all.
   subroutine prepare_factors(w, system, h, is_regular)
      type(radau_work), intent(inout) :: w
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: h
      logical, intent(out) :: is_regular

      integer :: k

      is_regular = .true.
      if (w%s%needs_jacobian .or. w%matrix%structure%is_new /= 0) then
         w%matrix%structure%is_new = 0
         call add(w%padded, w%y, w%increments(:, middle), w%point)
         if (w%s%doubts_own_jacobian) w%own_jacobian%routine = c_null_funptr
         call find_jacobian(system, w%own_jacobian, w%matrix, w%s%t + nodes(middle)*h, h, w%point, w%trial(:, middle), &
                            w%inverse_weights, w%modes(:, 1))
         w%jacobians = w%jacobians + 1
         w%s%radius = spectral_radius(w%matrix, w%modes(:, 1), w%modes(:, 2))
         w%s%factored_h = 0
      end if
      if (abs(h - w%s%factored_h) < 1.0e-6_wp*abs(h)) return
      w%s%factored_h = 0
      w%s%elimination = 0
      do k = 1, pairs
         call factorise_shifted(w%matrix, k, cmplx(eigenvalues(1, k)/h, eigenvalues(2, k)/h, wp), is_regular, w%s%elimination)
         w%factorisations = w%factorisations + 1
         if (.not. is_regular) return
      end do
      w%s%factored_h = h
   end subroutine prepare_factors

   !> One round, from f in `trial`. `correction` is the root mean square over the stages, in tolerances.
   subroutine correct_stages(w, h, correction)
      type(radau_work), intent(inout) :: w
      real(wp), intent(in) :: h
      real(wp), intent(out) :: correction

      call residual_modes(w%padded/lanes, h, w%increments, w%trial, w%modes)
      call solve_shifted(w%matrix, pairs, w%padded, w%modes)
      call apply_modes(w%padded/lanes, -1/h, w%modes, w%inverse_weights, w%increments, correction)
   end subroutine correct_stages

   pure subroutine residual_modes(blocks, h, increments, f, modes)
      integer, intent(in) :: blocks
      real(wp), intent(in) :: h, increments(lanes, blocks, stages), f(lanes, blocks, stages)
      real(wp), intent(out) :: modes(lanes, blocks, stages)

      real(wp) :: own(lanes, stages), residual(lanes, stages)
      integer :: b

      do b = 1, blocks
         own = increments(:, b, :)
         residual = mixed(slopes, own) - h*f(:, b, :)
         modes(:, b, :) = mixed(to_modes, residual)
      end do
   end subroutine residual_modes

   pure subroutine apply_modes(blocks, factor, modes, inverse_weights, increments, correction)
      integer, intent(in) :: blocks
      real(wp), intent(in) :: factor, modes(lanes, blocks, stages), inverse_weights(lanes, blocks)
      real(wp), intent(inout) :: increments(lanes, blocks, stages)
      real(wp), intent(out) :: correction

      real(wp) :: own(lanes, stages), changes(lanes, stages), squares(lanes)
      integer :: b, k, l

      squares = 0
      do b = 1, blocks
         own = modes(:, b, :)
         changes = mixed(from_modes, own)
         !$omp simd private(k)
         do l = 1, lanes
            !GCC$ unroll 16
            do k = 1, stages
               increments(l, b, k) = increments(l, b, k) + factor*changes(l, k)
               squares(l) = squares(l) + (factor*changes(l, k)*inverse_weights(l, b))**2
            end do
         end do
      end do
      correction = sqrt(sum(squares)/stages)
   end subroutine apply_modes

   !> The error of the polynomial within the step, in tolerances. Leaves its differences in `trial`.
   !>
   !> The end of a step is far more accurate than that, but outputs and roots come from inside. The start is
   !> looked at too, since no stage sees a kink before the first node. A smooth f has five times the defect there.
   real(wp) function step_error(w, system, h) result(error)
      type(radau_work), intent(inout) :: w
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: h

      real(wp) :: at_start

      call set_weights(w%padded, w%y, w%increments(:, stages), w%rtol, w%atol, w%inverse_weights)
      call divide_differences(w%padded, w%increments, w%trial)
      call combine(w%padded, w%increments(:, stages), basis_at(probe), w%trial, w%modes(:, 1))
      call add(w%padded, w%y, w%modes(:, 1), w%point)
      call find_slopes(w, system, w%s%t + probe*h, w%modes(:, 3))
      error = error_of_defect(w, h, probe, w%modes(:, 3))
      at_start = error_of_defect(w, h, 0.0_wp, w%f)/5
      if (at_start > error .or. .not. is_finite(at_start)) error = at_start
      error = error/max(1.0_wp, 8*w%s%rounding)
   end function step_error

   !> A defect d in the slope leaves an error of about h d/10 in a slow component, and of d/rate in a fast one.
   !> The factors of the first mode give both.
   real(wp) function error_of_defect(w, h, x, f) result(error)
      type(radau_work), intent(in) :: w
      real(wp), intent(in) :: h, x, f(w%padded)

      call combine(w%padded, f, -basis_slopes_at(x)/h, w%trial, w%modes(:, 1))
      w%modes(:, 2) = 0
      call solve_shifted(w%matrix, 1, w%padded, w%modes)
      error = sqrt(norm(w%padded, w%modes(:, 1), w%inverse_weights)**2 + norm(w%padded, w%modes(:, 2), w%inverse_weights)**2)
   end function error_of_defect

   pure subroutine combine(n, base, coefficients, columns, total)
      integer, intent(in) :: n
      real(wp), intent(in) :: base(n), coefficients(stages), columns(n, stages)
      real(wp), intent(out) :: total(n)

      integer :: k

      total = 0
      do k = stages, 1, -1
         total = total + coefficients(k)*columns(:, k)
      end do
      total = total + base
   end subroutine combine

end module vareq_radau_stages
