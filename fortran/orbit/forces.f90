!> Accelerations of an Earth satellite at position r with velocity v, in the celestial frame.
module vareq_orbit_forces
   use vareq_orbit_dual, only: wp, dual, operator(+), operator(-), operator(*), operator(/), chain, dot, cross, length, unit
   use vareq_orbit_harmonics, only: sum_series, table_size
   use vareq_orbit_changing_harmonics, only: sum_changing_series
   use vareq_orbit_tables, only: interpolate, evaluate_spline
   use vareq_orbit_shadow, only: sunlit_fraction
   implicit none(type, external)
   private

   public :: inverse_square, harmonic_field, tidal_field, third_body, sunlight, ecom_basis, air_drag
   public :: schwarzschild, orbit_axes, empirical_basis

   real(wp), parameter :: light_speed = 299792458.0_wp, earth_rate = 7.292115e-5_wp

contains

   !> a/|a|^3.
   pure function inverse_square(a)
      type(dual), intent(in) :: a(3)
      type(dual) :: inverse_square(3)

      inverse_square = (1.0_wp/(dot(a, a)*length(a)))*a
   end function inverse_square

   !> For GM = 1. `terms` has the tables of the acceleration and of its derivatives by x and y.
   !> A `partials_degree` below zero leaves out the gradient.
   pure function harmonic_field(r, rotation, radius, terms, degree, partials_degree) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: rotation(3, 3), radius, terms(*)
      integer, intent(in) :: degree, partials_degree
      type(dual) :: a(3)

      real(wp) :: place(3), gradient(3, 3)
      integer :: at

      place = r%value
      place = matmul(rotation, place)/radius
      gradient = 0
      if (partials_degree >= 0) then
         at = table_size(degree + 1) + 1
         gradient(:, 1) = sum_series(terms(at), partials_degree + 2, place)
         gradient(:, 2) = sum_series(terms(at + table_size(partials_degree + 2)), partials_degree + 2, place)
         ! Symmetry and Laplace's equation give the rest.
         gradient(:, 3) = [gradient(3, 1), gradient(3, 2), -gradient(1, 1) - gradient(2, 2)]
      end if
      a = in_celestial_frame(sum_series(terms, degree + 1, place), gradient, rotation, radius)
   end function harmonic_field

   !> For the body's GM = 1: its pull on the satellite, less that on the Earth.
   pure function third_body(r, body) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: body(3)
      type(dual) :: a(3)

      a = inverse_square(body - r)
      a%value = a%value - body/norm2(body)**3
   end function third_body

   !> Of a field whose coefficients are tabulated in time, for GM = 1.
   pure function tidal_field(r, t, rotation, radius, factors, table, degree, partials_degree) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: t, rotation(3, 3), radius, factors(*), table(*)
      integer, intent(in) :: degree, partials_degree
      type(dual) :: a(3)

      real(wp) :: coefficients((degree + 1)*(degree + 2)), pull(3), place(3), gradient(3, 3)

      call interpolate(table, t, size(coefficients), coefficients)
      place = r%value
      place = matmul(rotation, place)/radius
      call sum_changing_series(factors, degree, partials_degree, coefficients, place, pull, gradient)
      a = in_celestial_frame(pull, gradient, rotation, radius)
   end function tidal_field

   !> From Earth-fixed axes, and units of the field's radius.
   pure function in_celestial_frame(pull, gradient, rotation, radius) result(a)
      real(wp), intent(in) :: pull(3), gradient(3, 3), rotation(3, 3), radius
      type(dual) :: a(3)

      real(wp) :: turned(3, 3)
      integer :: i

      turned = matmul(gradient, rotation)
      turned = matmul(transpose(rotation), turned)/radius**3
      do i = 1, 3
         a(i) = dual(dot_product(rotation(:, i), pull)/radius**2)
         a(i)%slope(1:3) = turned(i, :)
      end do
   end function in_celestial_frame

   !> On a sphere, for an acceleration of 1 at a distance of 1 from the Sun. `sides` are those of `sunlit_fraction`.
   pure function sunlight(r, sun, sides) result(a)
      type(dual), intent(in) :: r(3)
      real(wp), intent(in) :: sun(3), sides(2)
      type(dual) :: a(3)

      type(dual) :: to_sun(3)

      to_sun = sun - r
      a = (0.0_wp - sunlit_fraction(r, to_sun, sides))*inverse_square(to_sun)
   end function sunlight

   !> ECOM's directions D, Y and B, each scaled by the sunlight as in `sunlight`. The waves are 1, and the
   !> cosine and sine of u, 2u and 4u, where u is the angle in the orbit's plane from the Sun to the satellite.
   pure subroutine ecom_basis(r, v, sun, sides, directions, waves)
      type(dual), intent(in) :: r(3), v(3)
      real(wp), intent(in) :: sun(3), sides(2)
      type(dual), intent(out) :: directions(3, 3), waves(7)

      type(dual) :: to_sun(3), axes(3, 3), projection(3)
      integer :: i

      to_sun = sun - r
      directions(:, 1) = unit(to_sun)
      directions(:, 2) = unit(cross(directions(:, 1), r))
      directions(:, 3) = cross(directions(:, 1), directions(:, 2))
      directions = (sunlit_fraction(r, to_sun, sides)/dot(to_sun, to_sun))*directions

      axes = orbit_axes(r, v)
      to_sun = [dual(sun(1)), dual(sun(2)), dual(sun(3))]
      projection = unit([dot(to_sun, axes(:, 1)), dot(to_sun, axes(:, 2)), dual(0.0_wp)])
      waves(1:3) = [dual(1.0_wp), projection(1), 0.0_wp - projection(2)]
      do i = 4, 6, 2
         waves(i) = waves(i - 2)*waves(i - 2) - waves(i - 1)*waves(i - 1)
         waves(i + 1) = 2.0_wp*(waves(i - 2)*waves(i - 1))
      end do
   end subroutine ecom_basis

   !> For Cd A/m = 1, in air that turns with the Earth. The table follows a reference orbit. It has the
   !> logarithm of the density, that logarithm's slope with height, and the distance from the centre.
   pure function air_drag(r, v, t, rotation, table) result(a)
      type(dual), intent(in) :: r(3), v(3)
      real(wp), intent(in) :: t, rotation(3, 3), table(*)
      type(dual) :: a(3)

      ! Far above or below the reference the slope means little, and the density must not run away.
      real(wp), parameter :: largest_change = 3
      real(wp) :: row(3), density
      type(dual) :: change, spin(3), wind(3)

      call evaluate_spline(table, t, size(row), row)
      change = (-row(2))*(row(3) - length(r))
      if (abs(change%value) > largest_change) change = dual(sign(largest_change, change%value))
      density = exp(row(1) + change%value)
      spin%value = earth_rate*rotation(3, :)
      wind = v - cross(spin, r)
      a = ((-0.5_wp)*(chain(density, density, change)*length(wind)))*wind
   end function air_drag

   !> The radial, along-track and cross-track directions, as columns.
   pure function orbit_axes(r, v) result(axes)
      type(dual), intent(in) :: r(3), v(3)
      type(dual) :: axes(3, 3)

      axes(:, 1) = unit(r)
      axes(:, 3) = unit(cross(r, v))
      axes(:, 2) = cross(axes(:, 3), axes(:, 1))
   end function orbit_axes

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

      directions = orbit_axes(r, v)
      node(1) = 0.0_wp - directions(2, 3)
      node(2) = directions(1, 3)
      if (hypot(node(1)%value, node(2)%value) < 1.0e-9_wp) node(1:2) = [dual(1.0_wp), dual(0.0_wp)]
      node = unit(node)
      waves(1) = dual(1.0_wp)
      waves(2) = dot(node, directions(:, 1))
      waves(3) = 0.0_wp - dot(node, directions(:, 2))
   end subroutine empirical_basis

end module vareq_orbit_forces
