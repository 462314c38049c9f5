!> What the second-order stepper carries from step to step (docs/method.md, "Second-order equations").
!> The caller owns it all: one `krogh_state`, and for each block of `lanes` accelerations its `krogh_columns`.
module vareq_krogh_state
   use, intrinsic :: iso_fortran_env, only: int64
   use vareq_precision, only: wp
   implicit none(type, external)
   private

   public :: newest

   !> In double, order 16 is stable only for steps shorter than order 15 takes.
   integer, parameter, public :: top_order = merge(19, 15, digits(1.0_wp) > 100)
   integer, parameter, public :: slots = top_order + 1

   !> Position and velocity at the end of the last step, with what their sums have lost to rounding, and at its start.
   integer, parameter, public :: col_x = 1, col_v = 2, col_x_carry = 3, col_v_carry = 4, col_x_start = 5, col_v_start = 6
   !> The changes over the attempt under way are h v + dx and h a + dv. Their leading terms are kept apart,
   !> so that a fused multiply-add can tell the carries what those products lose.
   integer, parameter, public :: col_dx = 7, col_dv = 8, col_a = 9
   !> What turns an error in an acceleration, times h, into a share of the tolerance.
   integer, parameter, public :: col_weight = 10
   !> The difference phi(i) is column `sums` + i plus `col_miss`: its prediction, and by how much that missed.
   !> Left apart, the next prediction need not wait for the last acceleration.
   integer, parameter, public :: col_miss = 11, sums = 11
   !> By how much the acceleration at the predicted point missed. As the last of the sums, it joins the interpolant.
   integer, parameter, public :: col_first_miss = sums + slots, krogh_columns = sums + slots

   type, public :: krogh_state
      !> Coefficient q of the polynomial in the fraction of the step that weighs each of the sums;
      !> and the same integrated once, for the velocity, and twice, for the position.
      real(wp) :: basis(slots, 0:top_order) = 0, v_basis(slots, 0:top_order) = 0, x_basis(slots, 0:top_order) = 0
      !> What an attempt multiplies the differences by: to scale them, and to sum them for the velocity and the position.
      real(wp) :: beta(slots) = 0, to_v(slots) = 0, to_x(slots) = 0
      !> The sums of `beta` from each entry up.
      real(wp) :: beta_above(slots) = 0
      real(wp) :: psi(slots) = 0, alpha(slots) = 0, sigma(slots) = 0
      !> The weights of `col_miss` in the prediction, and of the new miss in the correction and in its error.
      real(wp) :: miss_to_v = 0, miss_to_x = 0, correct_v = 0, correct_x = 0, error_factor = 0
      real(wp) :: t = 0, h = 0, t_start = 0, h_last = 0
      !> The longest step at a low order.
      real(wp) :: longest_plain_step = 0
      !> The errors of the latest steps, as they would have been with the present h and order. It is a ring: see `newest`.
      real(wp) :: recent(4) = 0
      !> The largest error since the step `peak_start`.
      real(wp) :: peak = 0
      !> A size that h has stayed near since the step `settled_at`, and how often it has turned back meanwhile.
      real(wp) :: settled_h = 0
      logical :: was_growing = .true., is_wavering = .false.
      integer :: turns = 0
      !> The steps since the start, and the numbers of some of them.
      integer(int64) :: steps = 0, peak_start = 0, settled_at = 0, high_order_step = 0, wary_until = 0
      integer :: half = 0, blocks = 0, order = 0, last_order = 0, equal_steps = 0, attempts = 0
      !> The order for which the coefficients, and `basis`, are those of equal steps, or 0.
      integer :: steady_order = 0, basis_order = 0
      !> The step that `basis` was made for.
      integer(int64) :: basis_step = 0
      !> The step before which the order may not rise again, and how long that wait will be after its next fall.
      integer(int64) :: wait = 0
      integer :: patience = 0
   end type krogh_state

contains

   !> The place in `recent` of the step so many `back` from the last.
   pure integer function newest(s, back)
      type(krogh_state), intent(in) :: s
      integer, intent(in) :: back

      newest = 1 + int(iand(s%steps - back, 3_int64))
   end function newest

end module vareq_krogh_state
