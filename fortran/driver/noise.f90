!> Rescues a run whose tolerances lie below what the rounding errors of f allow.
!>
!> Its steps would stay so short that those errors pass the test, as they do for a partial that tends to zero
!> beside a large state. That gains no accuracy, since the errors add up all the same.
module vareq_noise
   use vareq_precision, only: wp, roundoff, is_finite
   use vareq_system, only: evaluate
   use vareq_stepper, only: any_stepper, adams_method, implicit_method
   use vareq_job, only: run_state
   implicit none(type, external)
   private

   public :: allow_for_noise

   integer, parameter :: steps_between_looks = 128, probes = 4
   !> Noise of this share of the tolerance holds the steps back. The tolerance then becomes so many times the noise.
   real(wp), parameter :: limiting_share = 0.02_wp, headroom = 100

contains

   !> After a step. `work` is what the run has spent of its budget.
   subroutine allow_for_noise(run, method, work)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method
      real(wp), intent(in) :: work

      associate (job => run%job, now => run%now)
         if (mod(job%accepted, int(steps_between_looks, kind(job%accepted))) /= 0) return
         if (job%method /= adams_method .and. job%method /= implicit_method) return
         ! A run that will get to its end is left as it is.
         if (abs(now%t_end - now%t)/abs(now%h)*(work/job%accepted) < job%budget - work) return
      end associate
      call raise_to_noise(run, method)
   end subroutine allow_for_noise

   subroutine raise_to_noise(run, method)
      type(run_state), intent(inout) :: run
      class(any_stepper), intent(in) :: method

      real(wp), dimension(size(run%y)) :: y, f, moved, errors, noise, shares
      integer :: probe, i

      call method%interpolate(run%now%t, y)
      f = 0
      call evaluate(run%system, run%now%t, y, f)
      noise = 0
      do probe = 1, probes
         ! By a rounding or two, up or down, in no regular order.
         moved = y*(1 + roundoff*[(mod(mod(mod(i, 1009)**2, 1009)*(7*probe + 3) + probe, 5) - 2, i=1, size(y))])
         errors = 0
         call evaluate(run%system, run%now%t, moved, errors)
         errors = errors - f
         call method%add_up_errors(run%now%t - run%now%t_before, errors)
         noise = max(noise, abs(errors))
      end do
      if (.not. all(is_finite(noise))) return
      shares = noise/(run%rtol*abs(y) + run%atol)
      if (.not. norm2(shares) > limiting_share) return
      ! The error test adds up all equations, so each gets the more room the more of them are noisy.
      noise = headroom*norm2(shares)/maxval(shares)*noise
      if (.not. any(noise > run%atol)) return
      run%atol = max(run%atol, noise)
      run%job%met_noise = 1
   end subroutine raise_to_noise

end module vareq_noise
