!> A satellite of an oblate planet, with the signature of DDEABM's DF.
module j2_force
   use, intrinsic :: iso_c_binding, only: c_double, c_int
   implicit none(type, external)
   private

   public :: j2_derivative

contains

   !> RPAR holds GM, J2 and the planet's radius.
   pure subroutine j2_derivative(t, y, yprime, rpar, ipar) bind(c)
      real(c_double), intent(in) :: t, y(6), rpar(3)
      real(c_double), intent(out) :: yprime(6)
      integer(c_int), intent(in) :: ipar(1)

      real(c_double) :: r, oblateness

      r = norm2(y(1:3))
      oblateness = 1.5_c_double*rpar(2)*(rpar(3)/r)**2
      yprime(1:3) = y(4:6)
      yprime(4:6) = -rpar(1)/r**3*y(1:3)*(1 + oblateness*([1, 1, 3] - 5*(y(3)/r)**2))
   end subroutine j2_derivative

end module j2_force
