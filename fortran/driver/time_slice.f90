!> Tells when 40 ms have passed, reading the clock the less often the quicker the steps are.
module vareq_time_slice
   use, intrinsic :: iso_fortran_env, only: int64
   implicit none(type, external)
   private

   public :: new_slice, is_over

   type, public :: time_slice
      integer(int64) :: began = 0, last_look = 0, ticks_per_ms = 1
      integer :: stride = 1, countdown = 1
   end type time_slice

contains

   type(time_slice) function new_slice() result(slice)
      integer(int64) :: rate

      call system_clock(slice%began, rate)
      slice%last_look = slice%began
      slice%ticks_per_ms = max(rate/1000, 1_int64)
   end function new_slice

   logical function is_over(slice)
      type(time_slice), intent(inout) :: slice

      integer(int64) :: now

      is_over = .false.
      slice%countdown = slice%countdown - 1
      if (slice%countdown > 0) return
      call system_clock(now)
      slice%stride = merge(min(2*slice%stride, 64), 1, now - slice%last_look < slice%ticks_per_ms)
      slice%countdown = slice%stride
      slice%last_look = now
      ! The first look comes before the first step, which is always taken.
      is_over = now - slice%began > 40*slice%ticks_per_ms
   end function is_over

end module vareq_time_slice
