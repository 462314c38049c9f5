!> The Earth's orientation and the places of the Sun and Moon, from a table that Python makes.
module vareq_orbit_sky
   use vareq_orbit_dual, only: wp
   use vareq_orbit_tables, only: interpolate
   implicit none(type, external)
   private

   public :: sky_at

   integer, parameter, public :: sun = 1, moon = 2

   type, public :: sky
      !> Takes celestial coordinates to Earth-fixed ones.
      real(wp) :: rotation(3, 3)
      real(wp) :: body(3, sun:moon)
   end type sky

   integer, parameter :: columns = 15

contains

   pure type(sky) function sky_at(table, t)
      real(wp), intent(in) :: table(*), t

      real(wp) :: row(columns)
      integer :: j

      call interpolate(table, t, columns, row)
      do j = 1, 3
         sky_at%rotation(j, :) = row(3*j - 2:3*j)
      end do
      sky_at%body(:, sun) = row(10:12)
      sky_at%body(:, moon) = row(13:15)
   end function sky_at

end module vareq_orbit_sky
