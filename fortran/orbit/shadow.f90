!> The conical shadow of a spherical Earth, from the overlap of two discs as the satellite sees them.
module vareq_orbit_shadow
   use, intrinsic :: iso_c_binding, only: c_int64_t
   use vareq_orbit_dual, only: wp, dual, operator(+), operator(-), operator(*), operator(/), chain, dot, cross, length
   use vareq_orbit_sky, only: sky, sky_at, sun
   implicit none(type, external)
   private

   public :: sunlit_fraction, shadow_edge

   real(wp), parameter :: sun_radius = 6.957e8_wp, earth_radius = 6378137.0_wp, pi = acos(-1.0_wp)

   !> The angular radii, and the angle between the centres.
   type :: discs
      type(dual) :: sun, earth, apart
   end type discs

contains

   pure type(discs) function discs_from(r, to_sun) result(seen)
      type(dual), intent(in) :: r(3), to_sun(3)

      type(dual) :: sine, cosine

      seen%sun = angular_radius(sun_radius/length(to_sun))
      seen%earth = angular_radius(earth_radius/length(r))
      sine = length(cross(r, to_sun))
      cosine = 0.0_wp - dot(r, to_sun)
      seen%apart = dual(atan2(sine%value, cosine%value), &
                        (cosine%value*sine%slope - sine%value*cosine%slope)/(sine%value**2 + cosine%value**2))
   end function discs_from

   pure type(dual) function angular_radius(sine)
      type(dual), intent(in) :: sine

      angular_radius = dual(pi/2)
      if (sine%value < 1) angular_radius = chain(asin(sine%value), 1/sqrt(1 - sine%value**2), sine)
   end function angular_radius

   !> `sides` has the sign to which a run has locked `shadow_edge` at the outer and the inner edge, or zeros.
   !> Full light and full shadow then reach past their edges, so the step that finds an edge is smooth.
   pure type(dual) function sunlit_fraction(r, to_sun, sides) result(lit)
      type(dual), intent(in) :: r(3), to_sun(3)
      real(wp), intent(in) :: sides(2)

      type(discs) :: seen
      type(dual) :: overlap
      real(wp) :: a, b, c, to_chord, half_chord, sun_angle, earth_angle

      lit = dual(1.0_wp)
      if (sides(1) > 0) return
      seen = discs_from(r, to_sun)
      a = seen%sun%value
      b = seen%earth%value
      c = seen%apart%value
      if (sides(2) < 0 .and. b > a) then
         lit = dual(0.0_wp)
      else if (c >= a + b) then
         lit = dual(1.0_wp)
      else if (c <= b - a) then
         lit = dual(0.0_wp)
      else if (c <= a - b) then
         lit = 1.0_wp - (seen%earth*seen%earth)/(seen%sun*seen%sun)
      else
         to_chord = ((c - b)*(c + b) + a*a)/(2*c)
         half_chord = sqrt(max(a*a - to_chord**2, 0.0_wp))
         sun_angle = atan2(half_chord, to_chord)
         earth_angle = atan2(half_chord, c - to_chord)
         ! By hand, since the terms' own partials are infinite at the edges, and cancel.
         overlap = (2*a*sun_angle)*seen%sun + (2*b*earth_angle)*seen%earth - (2*half_chord)*seen%apart
         overlap%value = a*a*sun_angle + b*b*earth_angle - c*half_chord
         lit = 1.0_wp - overlap/(pi*(seen%sun*seen%sun))
      end if
   end function sunlit_fraction

   !> An event like DF, with the sky's table as RPAR. It is zero on the outer edge of the penumbra
   !> for `side` 1, and on the inner edge for -1.
   pure subroutine shadow_edge(t, x, g, table, side) bind(c, name="vareq_orbit_shadow_edge")
      real(wp), intent(in) :: t, x(6), table(*)
      real(wp), intent(out) :: g
      integer(c_int64_t), intent(in) :: side

      type(sky) :: now
      real(wp) :: r(3), to_sun(3), normal(3), apart

      now = sky_at(table, t)
      r = x(1:3)
      to_sun = now%body(:, sun) - r
      normal = [r(2)*to_sun(3) - r(3)*to_sun(2), r(3)*to_sun(1) - r(1)*to_sun(3), r(1)*to_sun(2) - r(2)*to_sun(1)]
      apart = atan2(sqrt(sum(normal**2)), -dot_product(r, to_sun))
      g = apart - abs(asin(min(earth_radius/sqrt(sum(r**2)), 1.0_wp)) + side*asin(min(sun_radius/sqrt(sum(to_sun**2)), 1.0_wp)))
   end subroutine shadow_edge

end module vareq_orbit_shadow
