!> One attempt at a step of Radau IIA: the equations of its stages, and its error (docs/stiff.md).
module vareq_radau_stages
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_null_funptr
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_system, only: ode_system, outside_routine, evaluate
   use vareq_complex_lu, only: factorise_complex, solve_complex_rows
   use vareq_radau_tables, only: stages, pairs, nodes, slopes, eigenvalues, to_modes, from_modes
   use vareq_radau_polynomial, only: divide_differences, basis_at, basis_slopes_at
   use vareq_jacobian, only: find_jacobian, spectral_radius
   implicit none(type, external)
   private

   public :: set_weights, predict_stages, solve_stages, step_error, norm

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
      real(wp), pointer, contiguous :: jac(:, :) => null()
      complex(wp), pointer, contiguous :: factors(:, :, :) => null()
      integer, pointer, contiguous :: pivots(:, :) => null()
      type(outside_routine) :: own_jacobian
      integer(c_int64_t), pointer :: jacobians => null(), factorisations => null()
   end type radau_work

   integer, parameter :: most_iterations = precision(1.0_wp), middle = stages/2 + 1
   !> What the iteration may leave, in tolerances.
   real(wp), parameter :: iteration_error = 0.03_wp
   !> The polynomial is at its worst between two nodes.
   real(wp), parameter :: probe = (nodes(middle) + nodes(middle + 1))/2

contains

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

   !> `total` becomes `kept` times itself, plus `matrix` times the stages' vectors `v`. With `kept` 0 it may hold NaN.
   pure subroutine add_mixed(n, matrix, v, kept, total)
      integer, intent(in) :: n
      real(wp), intent(in) :: matrix(stages, stages), v(n, stages), kept
      real(wp), intent(inout) :: total(n, stages)

      real(wp) :: mixed
      integer :: i, j, k

      do k = 1, stages
         !$omp simd private(mixed, j)
         do i = 1, n
            mixed = 0
            !GCC$ unroll 16
            do j = 1, stages
               mixed = mixed + matrix(k, j)*v(i, j)
            end do
            total(i, k) = merge(mixed, kept*total(i, k) + mixed, kept == 0)
         end do
      end do
   end subroutine add_mixed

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
      call add_mixed(w%padded, basis, w%differences, 0.0_wp, w%increments)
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
      allowed = max(iteration_error, w%s%rounding)
      do iteration = 1, most_iterations
         do k = 1, stages
            call add(w%padded, w%y, w%increments(:, k), w%point)
            call evaluate(system, merge(t_new, w%s%t + nodes(k)*h, k == stages), w%point, w%trial(:, k))
         end do
         if (iteration == 1) then
            call prepare_factors(w, system, h, converged)
            if (.not. converged) return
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
      if (w%s%needs_jacobian) then
         call add(w%padded, w%y, w%increments(:, middle), w%point)
         if (w%s%doubts_own_jacobian) w%own_jacobian%routine = c_null_funptr
         call find_jacobian(system, w%own_jacobian, w%states, w%width, w%s%t + nodes(middle)*h, h, w%point, &
                            w%trial(:, middle), w%inverse_weights, w%modes(:, 1), w%jac)
         w%jacobians = w%jacobians + 1
         w%s%radius = spectral_radius(w%states, w%jac)
         w%s%factored_h = 0
      end if
      if (abs(h - w%s%factored_h) < 1.0e-6_wp*abs(h)) return
      w%s%factored_h = 0
      w%s%elimination = 0
      do k = 1, pairs
         call shift(w%states, cmplx(eigenvalues(1, k)/h, eigenvalues(2, k)/h, wp), w%jac, w%factors(:, :, k))
         call factorise_complex(w%states, w%factors(:, :, k), w%pivots(:, k), is_regular, w%s%elimination)
         w%factorisations = w%factorisations + 1
         if (.not. is_regular) return
      end do
      w%s%factored_h = h
   end subroutine prepare_factors

   pure subroutine shift(n, diagonal, jac, matrix)
      integer, intent(in) :: n
      complex(wp), intent(in) :: diagonal
      real(wp), intent(in) :: jac(n, n)
      complex(wp), intent(out) :: matrix(n, n)

      integer :: i

      matrix = cmplx(-jac, 0, wp)
      do i = 1, n
         matrix(i, i) = matrix(i, i) + diagonal
      end do
   end subroutine shift

   !> One round, from f in `trial`. `correction` is the root mean square over the stages, in tolerances.
   subroutine correct_stages(w, h, correction)
      type(radau_work), intent(inout) :: w
      real(wp), intent(in) :: h
      real(wp), intent(out) :: correction

      integer :: k

      call add_mixed(w%padded, slopes, w%increments, -h, w%trial)
      call add_mixed(w%padded, to_modes, w%trial, 0.0_wp, w%modes)
      do k = 1, pairs
         call solve_complex_rows(w%states, w%width, w%factors(:, :, k), w%pivots(:, k), w%modes(:, 2*k - 1), w%modes(:, 2*k))
      end do
      call add_mixed(w%padded, from_modes, w%modes, 0.0_wp, w%trial)
      call apply(w%padded, -1/h, w%trial, w%inverse_weights, w%increments, correction)
   end subroutine correct_stages

   pure subroutine apply(n, factor, changes, inverse_weights, increments, correction)
      integer, intent(in) :: n
      real(wp), intent(in) :: factor, changes(n, stages), inverse_weights(n)
      real(wp), intent(inout) :: increments(n, stages)
      real(wp), intent(out) :: correction

      real(wp) :: squares
      integer :: i, k

      squares = 0
      !$omp simd private(k) reduction(+:squares)
      do i = 1, n
         !GCC$ unroll 16
         do k = 1, stages
            increments(i, k) = increments(i, k) + factor*changes(i, k)
            squares = squares + (factor*changes(i, k)*inverse_weights(i))**2
         end do
      end do
      correction = sqrt(squares/stages)
   end subroutine apply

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
      call evaluate(system, w%s%t + probe*h, w%point, w%modes(:, 3))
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
      call solve_complex_rows(w%states, w%width, w%factors(:, :, 1), w%pivots(:, 1), w%modes(:, 1), w%modes(:, 2))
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
