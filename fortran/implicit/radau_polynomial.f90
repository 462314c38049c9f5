!> The polynomial through a step's start and its stages, in Newton's form from the end of the step backward.
!> Its argument x is 0 at the start and 1 at the end.
module vareq_radau_polynomial
   use vareq_precision, only: wp
   use vareq_radau_tables, only: stages, nodes
   implicit none(type, external)
   private

   public :: divide_differences, basis_at, basis_slopes_at, polynomial_value

   real(wp), parameter :: knots(0:stages) = [nodes(stages:1:-1), 0.0_wp]

contains

   pure subroutine divide_differences(n, increments, differences)
      integer, intent(in) :: n
      real(wp), intent(in) :: increments(n, stages)
      real(wp), intent(out) :: differences(n, stages)

      real(wp) :: d(0:stages)
      integer :: i, j, k

      !$omp simd private(d, j, k)
      do i = 1, n
         !GCC$ unroll 16
         do j = 0, stages - 1
            d(j) = increments(i, stages - j)
         end do
         d(stages) = 0
         !GCC$ unroll 16
         do k = 1, stages
            !GCC$ unroll 16
            do j = stages, k, -1
               d(j) = (d(j) - d(j - 1))*(1/(knots(j) - knots(j - k)))
            end do
            differences(i, k) = d(k)
         end do
      end do
   end subroutine divide_differences

   !> What multiplies each difference in the change from the end of the step to x.
   pure function basis_at(x) result(basis)
      real(wp), intent(in) :: x
      real(wp) :: basis(stages)

      integer :: k

      basis(1) = x - 1
      do k = 2, stages
         basis(k) = basis(k - 1)*(x - knots(k - 1))
      end do
   end function basis_at

   pure function basis_slopes_at(x) result(rates)
      real(wp), intent(in) :: x
      real(wp) :: rates(stages)

      real(wp) :: basis(stages)
      integer :: k

      basis = basis_at(x)
      rates(1) = 1
      do k = 2, stages
         rates(k) = rates(k - 1)*(x - knots(k - 1)) + basis(k - 1)
      end do
   end function basis_slopes_at

   !> Meets both ends exactly.
   pure subroutine polynomial_value(n, t_start, t_end, y_start, y_end, differences, t, y)
      integer, intent(in) :: n
      real(wp), intent(in) :: t_start, t_end, y_start(n), y_end(n), differences(n, stages), t
      real(wp), intent(out) :: y(n)

      real(wp) :: basis(stages), change
      integer :: i, k

      if (t == t_end) then
         y = y_end
      else if (t == t_start) then
         y = y_start
      else
         basis = basis_at((t - t_start)/(t_end - t_start))
         !$omp simd private(change, k)
         do i = 1, n
            change = 0
            !GCC$ unroll 16
            do k = stages, 1, -1
               change = change + basis(k)*differences(i, k)
            end do
            y(i) = y_end(i) + change
         end do
      end if
   end subroutine polynomial_value

end module vareq_radau_polynomial
