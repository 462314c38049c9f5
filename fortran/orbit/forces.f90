!> Accelerations of an Earth satellite at position r with velocity v, in the celestial frame.
module vareq_orbit_forces
   use vareq_orbit_dual, only: wp, dual, operator(+), operator(-), operator(*), operator(/), dot, cross, length, unit
   use vareq_orbit_harmonics, only: sum_series
   use vareq_orbit_shadow, only: sunlit_fraction
   implicit none(type, external)
   private

   public :: inverse_square, harmonic_field, third_body, solid_tide, sunlight, schwarzschild, empirical_basis

   real(wp), parameter :: light_speed = 299792458.0_wp

contains

   !> a/|a|^3.
   pure function inverse_square(a)
      type(dual), intent(in) :: a(3)
      type(dual) :: inverse_square(3)

      inverse_square = (1.0_wp/(dot(a, a)*length(a)))*a
   end function inverse_square

   !> For GM = 1. A `partials_degree` below zero leaves out the gradient.
   pure function harmonic_field(r, rotation, radius, terms, degree, partials_degree) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: rotation(3, 3), radius, terms(*)
      integer, intent(in) :: degree, partials_degree
      type(dual) :: a(3)

      real(wp) :: pull(4), s(6), place(3), gradient(3, 3)
      integer :: i

      place = r%value
      place = matmul(rotation, place)/radius
      call sum_series(terms, degree + 1, merge(partials_degree + 2, 0, partials_degree >= 0), place, pull, s)
      gradient(:, 1) = s(1:3)
      gradient(:, 2) = [s(2), s(4), s(5)]
      ! Laplace's equation gives the last entry.
      gradient(:, 3) = [s(3), s(5), -s(1) - s(4)]
      gradient = matmul(transpose(rotation), matmul(gradient, rotation))/radius**3
      do i = 1, 3
         a(i) = dual(dot_product(rotation(:, i), pull(1:3))/radius**2)
         a(i)%slope(1:3) = gradient(i, :)
      end do
   end function harmonic_field

   !> For the body's GM = 1: its pull on the satellite, less that on the Earth.
   pure function third_body(r, body) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: body(3)
      type(dual) :: a(3)

      a = inverse_square(body - r)
      a%value = a%value - body/norm2(body)**3
   end function third_body

   !> Of the degree-2 bulge that a body raises, for k2 GM R^5 = 1.
   pure function solid_tide(r, body) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: body(3)
      type(dual) :: a(3)

      type(dual) :: up(3), towards(3), cosine, squared

      up = unit(r)
      towards%value = body/norm2(body)
      cosine = dot(up, towards)
      squared = dot(r, r)
      a = ((1.5_wp/norm2(body)**3)/(squared*squared))*((1.0_wp - 5.0_wp*(cosine*cosine))*up + (2.0_wp*cosine)*towards)
   end function solid_tide

   !> On a sphere, for an acceleration of 1 at a distance of 1 from the Sun.
   pure function sunlight(r, sun) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: sun(3)
      type(dual) :: a(3)

      type(dual) :: to_sun(3)

      to_sun = sun - r
      a = (0.0_wp - sunlit_fraction(r, to_sun))*inverse_square(to_sun)
   end function sunlight

   !> The first post-Newtonian term of the Earth's mass is GM*linear + GM^2*quadratic.
   pure subroutine schwarzschild(r, v, linear, quadratic)
      type(dual), intent(in) :: r(3), v(3)
      type(dual), intent(out) :: linear(3), quadratic(3)

      type(dual) :: factor

      factor = (1/light_speed**2)/(dot(r, r)*length(r))
      linear = factor*((4.0_wp*dot(r, v))*v - dot(v, v)*r)
      quadratic = (factor*(4.0_wp/length(r)))*r
   end subroutine schwarzschild

   !> The radial, along-track and cross-track directions, and the waves 1, cos u and sin u of the
   !> argument of latitude u. On an equatorial orbit, u counts from the x axis.
   pure subroutine empirical_basis(r, v, directions, waves)
      type(dual), intent(in) :: r(3), v(3)
      type(dual), intent(out) :: directions(3, 3), waves(3)

      type(dual) :: node(3)

      directions(:, 1) = unit(r)
      directions(:, 3) = unit(cross(r, v))
      directions(:, 2) = cross(directions(:, 3), directions(:, 1))
      node(1) = 0.0_wp - directions(2, 3)
      node(2) = directions(1, 3)
      if (hypot(node(1)%value, node(2)%value) < 1.0e-9_wp) node(1:2) = [dual(1.0_wp), dual(0.0_wp)]
      node = unit(node)
      waves(1) = dual(1.0_wp)
      waves(2) = dot(node, directions(:, 1))
      waves(3) = 0.0_wp - dot(node, directions(:, 2))
   end subroutine empirical_basis

end module vareq_orbit_forces
