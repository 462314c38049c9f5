!> The functions that C's library has and Fortran lacks.
module vareq_c_functions
   use, intrinsic :: iso_c_binding, only: c_double, c_long_double
   use vareq_precision, only: wp
   implicit none(type, external)
   private

   public :: expm1, log1p, cbrt

   !> Where long double is not quad, libquadmath has them.
   character(len=*), parameter :: suffix = merge(" ", merge("l", "q", wp == c_long_double), wp == c_double)

   abstract interface
      pure real(wp) function c_function(x) bind(c)
         import :: wp
         implicit none(type, external)
         real(wp), value, intent(in) :: x
      end function c_function
   end interface

   procedure(c_function), bind(c, name="expm1"//suffix) :: expm1
   procedure(c_function), bind(c, name="log1p"//suffix) :: log1p
   procedure(c_function), bind(c, name="cbrt"//suffix) :: cbrt

end module vareq_c_functions
