!> Watts's choice of the first step (docs/method.md, "The first step").
module vareq_first_step
   use vareq_precision, only: wp, classic, roundoff, is_finite
   use vareq_system, only: ode_system, evaluate
   implicit none(type, external)
   private

   public :: first_step

   integer, parameter, public :: first_step_scratch = 5
   real(wp), parameter :: cap = sqrt(huge(1.0_wp))
   real(wp), parameter :: probe_fraction = roundoff**0.375_wp
   !> In tuned mode a probe moves no component by more than this fraction of its own size.
   real(wp), parameter :: largest_move = 1.0e-3_wp

contains

   !> A step no longer than `bound`, from estimates of the size of y' and y''.
   real(wp) function first_step(system, t, y, f, weights, bound, scratch) result(h)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, bound
      real(wp), dimension(system%equations), intent(in) :: y, f, weights
      real(wp), intent(inout) :: scratch(system%equations, first_step_scratch)

      real(wp) :: t_end, span, dt, time_slope, slope, lipschitz

      t_end = t + bound
      span = t_end - t
      dt = sign(max(min(probe_fraction*abs(t), abs(span)), 100*roundoff*abs(t)), span)
      if (dt == 0) dt = probe_fraction*span

      associate (later_f => scratch(:, 1))
         call evaluate(system, t + dt, y, scratch(:, 1))
         time_slope = capped_ratio(maxval(abs(later_f - f)), abs(dt))
         slope = max(maxval(abs(f)), maxval(abs(later_f)))
      end associate
      call probe_lipschitz(system, t, dt, y, f, scratch(:, 1), scratch(:, 2), scratch(:, 3), &
                           scratch(:, 4), scratch(:, 5), slope, lipschitz)

      h = step_for_bounds(abs(span), time_slope + lipschitz*slope, slope, weights)
      if (h*lipschitz > 1) h = 1/lipschitz
      ! A probe may leave the domain of f. The error test then has to find the step.
      if (.not. (h > 0 .and. is_finite(time_slope + lipschitz + slope))) h = probe_fraction*abs(span)
      h = max(h, 100*roundoff*abs(t))
      if (h == 0) h = roundoff*abs(t_end)
      h = sign(h, span)
   end function first_step

   !> Up to three differences of f along y. Raises `slope` to the largest |f| that it meets.
   subroutine probe_lipschitz(system, t, dt, y, f, later_f, signs, direction, probe, q, slope, lipschitz)
      type(ode_system), intent(inout) :: system
      real(wp), intent(in) :: t, dt
      real(wp), dimension(system%equations), intent(in) :: y, f, later_f
      real(wp), dimension(system%equations), intent(out) :: signs, direction, probe, q
      real(wp), intent(inout) :: slope
      real(wp), intent(out) :: lipschitz

      real(wp) :: dy, largest, change, distance
      integer :: j

      dy = probe_fraction*maxval(abs(y))
      if (dy == 0) dy = probe_fraction
      dy = sign(dy, dt)
      signs = f
      direction = f
      if (all(f == 0)) direction = 1
      lipschitz = 0

      do j = 1, min(system%equations + 1, 3)
         largest = maxval(abs(direction))
         probe = dy*(direction/largest)
         distance = abs(dy)
         if (.not. classic) then
            probe = sign(min(abs(probe), largest_move*merge(abs(y), 1.0_wp, y /= 0)), probe)
            distance = max(maxval(abs(probe)), tiny(dy))
         end if
         probe = y + probe
         q = 0
         call evaluate(system, merge(t + dt, t, j == 2), probe, q)
         direction = abs(q - merge(later_f, f, j == 2))
         change = maxval(direction)
         slope = max(slope, maxval(abs(q)))
         lipschitz = max(lipschitz, capped_ratio(change, distance))
         if (lipschitz == cap) return

         if (j == 1) then
            where (direction == 0) direction = merge(1.0_wp, change, change == 0)
         else
            direction = merge(dy/probe_fraction, y, y == 0)
         end if
         where (signs == 0) signs = q
         where (signs /= 0) direction = sign(direction, signs)
      end do
   end subroutine probe_lipschitz

   pure real(wp) function step_for_bounds(span, curvature, slope, weights) result(h)
      real(wp), intent(in) :: span, curvature, slope, weights(:)

      real(wp) :: exponent_sum, least_exponent, exponent, tolerance, root
      integer :: i

      exponent_sum = 0
      least_exponent = huge(1.0_wp)
      do i = 1, size(weights)
         exponent = log10(weights(i))
         exponent_sum = exponent_sum + exponent
         least_exponent = min(least_exponent, exponent)
      end do
      tolerance = 10.0_wp**(0.5_wp*(exponent_sum/size(weights) + least_exponent)/2)

      h = span
      if (curvature /= 0) then
         root = sqrt(0.5_wp*curvature)
         if (tolerance < root*span) h = tolerance/root
      else if (slope /= 0) then
         if (tolerance < slope*span) h = tolerance/slope
      else if (tolerance < 1) then
         h = span*tolerance
      end if
   end function step_for_bounds

   pure real(wp) function capped_ratio(numerator, denominator)
      real(wp), intent(in) :: numerator, denominator

      capped_ratio = cap
      if (numerator < cap*denominator) capped_ratio = numerator/denominator
   end function capped_ratio

end module vareq_first_step
