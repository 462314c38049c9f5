!> Numbers that carry their partials by the satellite's position and velocity. The small forces
!> are written once in these, so that their partials cannot disagree with them.
module vareq_orbit_dual
   use, intrinsic :: iso_c_binding, only: c_double
   implicit none(type, external)
   private

   public :: operator(+), operator(-), operator(*), operator(/)
   public :: chain, dot, cross, length, unit

   integer, parameter, public :: wp = c_double

   type, public :: dual
      real(wp) :: value = 0, slope(6) = 0
   end type dual

   interface operator(+)
      module procedure add
   end interface operator(+)

   interface operator(-)
      module procedure subtract, subtract_from_real
   end interface operator(-)

   interface operator(*)
      module procedure multiply, scale_by_real
   end interface operator(*)

   interface operator(/)
      module procedure divide, divide_real
   end interface operator(/)

contains

   elemental type(dual) function add(a, b)
      type(dual), intent(in) :: a, b

      add = dual(a%value + b%value, a%slope + b%slope)
   end function add

   elemental type(dual) function subtract(a, b)
      type(dual), intent(in) :: a, b

      subtract = dual(a%value - b%value, a%slope - b%slope)
   end function subtract

   elemental type(dual) function subtract_from_real(a, b)
      real(wp), intent(in) :: a
      type(dual), intent(in) :: b

      subtract_from_real = dual(a - b%value, -b%slope)
   end function subtract_from_real

   elemental type(dual) function multiply(a, b)
      type(dual), intent(in) :: a, b

      multiply = dual(a%value*b%value, a%value*b%slope + b%value*a%slope)
   end function multiply

   elemental type(dual) function scale_by_real(a, b)
      real(wp), intent(in) :: a
      type(dual), intent(in) :: b

      scale_by_real = dual(a*b%value, a*b%slope)
   end function scale_by_real

   elemental type(dual) function divide(a, b)
      type(dual), intent(in) :: a, b

      divide = a*(1.0_wp/b)
   end function divide

   elemental type(dual) function divide_real(a, b)
      real(wp), intent(in) :: a
      type(dual), intent(in) :: b

      divide_real = chain(a/b%value, -a/b%value**2, b)
   end function divide_real

   !> A function of `a`, from its value and its derivative there.
   elemental type(dual) function chain(value, derivative, a)
      real(wp), intent(in) :: value, derivative
      type(dual), intent(in) :: a

      chain = dual(value, derivative*a%slope)
   end function chain

   pure type(dual) function dot(a, b)
      type(dual), intent(in) :: a(3), b(3)

      dot = a(1)*b(1) + a(2)*b(2) + a(3)*b(3)
   end function dot

   pure function cross(a, b)
      type(dual), intent(in) :: a(3), b(3)
      type(dual) :: cross(3)

      cross(1) = a(2)*b(3) - a(3)*b(2)
      cross(2) = a(3)*b(1) - a(1)*b(3)
      cross(3) = a(1)*b(2) - a(2)*b(1)
   end function cross

   pure type(dual) function length(a)
      type(dual), intent(in) :: a(3)

      type(dual) :: squared

      squared = dot(a, a)
      length = chain(sqrt(squared%value), 0.5_wp/sqrt(max(squared%value, tiny(1.0_wp))), squared)
   end function length

   pure function unit(a)
      type(dual), intent(in) :: a(3)
      type(dual) :: unit(3)

      unit = (1.0_wp/length(a))*a
   end function unit

end module vareq_orbit_dual
