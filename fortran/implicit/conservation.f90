!> Keeps the rounding errors of f out of the sums that the equations conserve.
!>
!> Nothing damps such an error, so a long step would add it up until it passed the tolerance. In each sum one
!> equation is therefore made the negative of the others: the one with the largest terms, which loses nothing by it.
module vareq_conservation
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_f_pointer, c_loc
   use vareq_precision, only: wp
   use vareq_newton_matrix, only: newton_matrix, structure_record, multiply
   implicit none(type, external)
   private

   public :: sums_size, attach_sums, choose_dependents, conserve

   type, public :: conserved_sums
      !> A column for each sum. Its `dependent` state has the weight 1 there, and 0 in the others.
      real(wp), pointer, contiguous :: weights(:, :) => null()
      integer, pointer, contiguous :: dependents(:) => null()
   end type conserved_sums

contains

   pure integer(c_int64_t) function sums_size(structure, states)
      type(structure_record), intent(in) :: structure
      integer, intent(in) :: states

      sums_size = structure%sum_count*(states + 1) + 1
   end function sums_size

   subroutine attach_sums(sums, structure, states, memory)
      type(conserved_sums), intent(out) :: sums
      type(structure_record), intent(in) :: structure
      integer, intent(in) :: states
      real(wp), intent(in), target, contiguous :: memory(:)

      call c_f_pointer(c_loc(memory(1)), sums%weights, [states, int(structure%sum_count)])
      call c_f_pointer(c_loc(memory(1 + size(sums%weights))), sums%dependents, [structure%sum_count])
   end subroutine attach_sums

   !> By elimination, for the solution `z` and the Jacobian in `m`.
   subroutine choose_dependents(sums, m, z)
      type(conserved_sums), intent(in) :: sums
      type(newton_matrix), intent(in) :: m
      real(wp), intent(in) :: z(m%width, m%states)

      real(wp), pointer, contiguous :: given(:, :)
      real(wp) :: terms(m%states), own(m%states), largest
      integer :: i, k, other

      call c_f_pointer(m%structure%sums, given, shape(sums%weights))
      sums%weights = given
      call multiply(m, z(1, :), .true., terms)
      do k = 1, size(sums%dependents)
         own = sums%weights(:, k)
         ! What the elimination has left of a zero must not become a pivot.
         largest = maxval(abs(own))
         i = maxloc(abs(own)*terms, dim=1, mask=abs(own) > 1.0e-8_wp*largest)
         own = own/own(i)
         do other = 1, size(sums%dependents)
            if (sums%weights(i, other) /= 0) sums%weights(:, other) = sums%weights(:, other) - sums%weights(i, other)*own
         end do
         sums%weights(:, k) = own
         sums%dependents(k) = i
      end do
   end subroutine choose_dependents

   pure subroutine conserve(sums, width, dz)
      type(conserved_sums), intent(in) :: sums
      integer, intent(in) :: width
      real(wp), intent(inout) :: dz(width, size(sums%weights, 1))

      integer :: i, k, l

      do k = 1, size(sums%dependents)
         associate (dependent => sums%dependents(k))
            dz(:, dependent) = 0
            do i = 1, size(dz, 2)
               if (i == dependent .or. sums%weights(i, k) == 0) cycle
               !$omp simd
               do l = 1, width
                  dz(l, dependent) = dz(l, dependent) - sums%weights(i, k)*dz(l, i)
               end do
            end do
         end associate
      end do
   end subroutine conserve

end module vareq_conservation
