!> Runs each stepper through the output loop, with no Python, against a closed form. `make test-aarch64` uses it.
module oscillator_problem
   use, intrinsic :: iso_c_binding, only: c_ptr
   use vareq_precision, only: wp
   implicit none(type, external)
   private

   public :: forced_oscillator, stiff_oscillator

contains

   !> x'' = -x + 3 cos 2t, which x = 2 cos t - cos 2t solves.
   subroutine forced_oscillator(t, y, f, rpar, ipar) bind(c)
      real(wp), intent(in) :: t, y(2)
      real(wp), intent(inout) :: f(2)
      type(c_ptr), value, intent(in) :: rpar, ipar

      f = [y(2), -y(1) + 3*cos(2*t)]
   end subroutine forced_oscillator

   !> The same solution, to which x is drawn back at a high rate.
   subroutine stiff_oscillator(t, y, f, rpar, ipar) bind(c)
      real(wp), intent(in) :: t, y(2)
      real(wp), intent(inout) :: f(2)
      type(c_ptr), value, intent(in) :: rpar, ipar

      call forced_oscillator(t, y, f, rpar, ipar)
      f(1) = f(1) - 1.0e7_wp*(y(1) - (2*cos(t) - cos(2*t)))
   end subroutine stiff_oscillator

end module oscillator_problem

program steppers
   use, intrinsic :: iso_c_binding, only: c_int32_t, c_int64_t, c_loc, c_funloc, c_funptr
   use vareq_precision, only: wp, roundoff, kernel_name
   use vareq_status, only: finished, outputs_done, paused
   use vareq_job, only: job_record, run_state, open_run, reals_room
   use vareq_stepper, only: adams_method, second_order_method, implicit_method
   use vareq_newton_matrix, only: structure_record
   use vareq_entries, only: advance, method_size
   use oscillator_problem, only: forced_oscillator, stiff_oscillator
   implicit none(type, external)

   call check("Adams", adams_method, c_funloc(forced_oscillator))
   call check("second order", second_order_method, c_funloc(forced_oscillator))
   call check("Radau IIA", implicit_method, c_funloc(stiff_oscillator))

contains

   subroutine check(name, method, derivative)
      character(len=*), intent(in) :: name
      integer, intent(in) :: method
      type(c_funptr), value, intent(in) :: derivative

      real(wp), parameter :: tolerance = roundoff**0.75_wp
      real(wp), target :: work(reals_room + 64), times(20), values(2, 20), stops(1)
      real(wp), allocatable, target :: memory(:)
      type(job_record), target :: job
      type(structure_record), target :: dense
      integer(c_int32_t), target :: rows(4), columns(4), colours(2), by_colour(4), colour_ends(2)
      type(run_state) :: run
      integer(c_int64_t) :: status
      real(wp) :: error
      integer :: i

      job = transfer(spread(0_c_int64_t, 1, storage_size(job)/64), job)
      work = 0
      times = [(i/2.0_wp, i=1, size(times))]
      stops = 3.3_wp
      job%equations = 2
      job%derivative = derivative
      job%work = c_loc(work)
      job%method = method
      job%exact_time = 1
      job%stop_at_end = 1
      job%budget = 1000000
      job%patience = job%budget
      job%record_room = 1
      job%times = c_loc(times)
      job%values = c_loc(values)
      job%time_count = size(times)
      job%stop_times = c_loc(stops)
      job%stop_count = 1
      rows = [1, 2, 1, 2]
      columns = [1, 1, 2, 2]
      colours = [1, 2]
      by_colour = [1, 2, 3, 4]
      colour_ends = [2, 4]
      dense = transfer(spread(0_c_int64_t, 1, storage_size(dense)/64), dense)
      dense%rows = c_loc(rows)
      dense%columns = c_loc(columns)
      dense%colours = c_loc(colours)
      dense%by_colour = c_loc(by_colour)
      dense%colour_ends = c_loc(colour_ends)
      dense%entry_count = 4
      dense%colour_count = 2
      dense%lower = 1
      dense%upper = 1
      dense%sums = c_loc(work)
      job%structure = c_loc(dense)
      allocate (memory(method_size(job)), source=0.0_wp)
      job%method_memory = c_loc(memory)

      call open_run(job, run)
      run%now%t_end = times(size(times))
      run%now%max_step = huge(1.0_wp)
      run%rtol = tolerance
      run%atol = tolerance
      run%y(1) = 1
      status = paused
      do while (status == paused)
         status = advance(job)
      end do

      error = maxval(abs(values(1, :) - (2*cos(times) - cos(2*times))) + abs(values(2, :) - 2*(sin(2*times) - sin(times))))
      print "(a10, a14, i8, a, es9.1)", kernel_name, name, job%accepted, " steps, error", error
      if (.not. (any(status == [finished, outputs_done]) .and. error < 100*tolerance)) error stop "The stepper failed."
   end subroutine check

end program steppers
