!> The Earth's orientation and the places of the Sun and Moon, from a table that Python makes.
module vareq_orbit_sky
   use vareq_orbit_dual, only: wp
   implicit none(type, external)
   private

   public :: sky_at

   integer, parameter, public :: sun = 1, moon = 2

   type, public :: sky
      !> Takes celestial coordinates to Earth-fixed ones.
      real(wp) :: rotation(3, 3)
      real(wp) :: body(3, sun:moon)
   end type sky

   integer, parameter :: columns = 15, points = 8, header = 3
   !> The denominators of Lagrange's weights on eight equally spaced nodes.
   real(wp), parameter :: denominators(points) = [-5040, 720, -240, 144, -144, 240, -720, 5040]

contains

   !> `table` holds the first time, the spacing and the number of nodes, then each node's columns.
   pure type(sky) function sky_at(table, t)
      real(wp), intent(in) :: table(*), t

      real(wp) :: place, offsets(points), weight, row(columns)
      integer :: first, i, j, at

      place = (t - table(1))/table(2)
      first = int(max(0.0_wp, min(place - (points/2 - 1), table(3) - points)))
      offsets = [(place - (first + i - 1), i=1, points)]
      row = 0
      do i = 1, points
         weight = 1/denominators(i)
         do j = 1, points
            if (j /= i) weight = weight*offsets(j)
         end do
         at = header + columns*(first + i - 1)
         row = row + weight*table(at + 1:at + columns)
      end do
      do j = 1, 3
         sky_at%rotation(j, :) = row(3*j - 2:3*j)
      end do
      sky_at%body(:, sun) = row(10:12)
      sky_at%body(:, moon) = row(13:15)
   end function sky_at

end module vareq_orbit_sky
