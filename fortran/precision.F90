!> All that differs between the kernels. meson.build supplies the macros.
module vareq_precision
   implicit none(type, external)
   private

   character(len=*), parameter, public :: kernel_name = KERNEL_NAME
   integer, parameter, public :: wp = selected_real_kind(DECIMAL_DIGITS)
   !> Whether the kernel must take SLATEC's steps bit for bit.
   logical, parameter, public :: classic = CLASSIC == 1
   !> Equations worked on at once. With one lane nothing is padded and sums run in index order.
   integer, parameter, public :: lanes = LANE_COUNT
   integer, parameter, public :: max_order = HIGHEST_ORDER
   real(wp), parameter, public :: roundoff = epsilon(1.0_wp)

   public :: is_finite

contains

   !> Unlike ieee_is_finite, this does not make callers save and restore the floating-point state.
   elemental logical function is_finite(x)
      real(wp), intent(in) :: x

      is_finite = abs(x) <= huge(x)
   end function is_finite

end module vareq_precision
