!> What f2py wraps. Routines come as addresses and reals as bytes, because f2py knows neither the
!> kernel chosen at run time nor extended and quad arrays.
module vareq_binding
   use, intrinsic :: iso_c_binding, only: c_int64_t, c_ptr, c_funptr, c_null_ptr, c_null_funptr, c_f_procpointer
   implicit none(type, external)
   private

   public :: call_kernel, call_derivative, call_ddeabm

   abstract interface
      integer(c_int64_t) function kernel_routine(job) bind(c)
         import :: c_int64_t, c_ptr
         implicit none(type, external)
         type(c_ptr), value, intent(in) :: job
      end function kernel_routine

      subroutine derivative_routine(t, y, f, rpar, ipar) bind(c)
         import :: c_ptr
         implicit none(type, external)
         type(c_ptr), value, intent(in) :: t, y, f, rpar, ipar
      end subroutine derivative_routine

      subroutine ddeabm_routine(df, neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw, rpar, ipar) bind(c)
         import :: c_ptr
         implicit none(type, external)
         type(c_ptr), value, intent(in) :: df, neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw, rpar, ipar
      end subroutine ddeabm_routine
   end interface

contains

   subroutine call_kernel(routine, job, outcome) bind(c, name="vareq_call_kernel")
      integer(c_int64_t), intent(in) :: routine, job
      integer(c_int64_t), intent(out) :: outcome

      procedure(kernel_routine), pointer :: chosen

      call c_f_procpointer(transfer(routine, c_null_funptr), chosen)
      outcome = chosen(transfer(job, c_null_ptr))
   end subroutine call_kernel

   subroutine call_derivative(routine, t, y, f, rpar, ipar) bind(c, name="vareq_call_derivative")
      integer(c_int64_t), intent(in) :: routine, rpar, ipar
      type(c_ptr), value, intent(in) :: t, y, f

      procedure(derivative_routine), pointer :: chosen

      call c_f_procpointer(transfer(routine, c_null_funptr), chosen)
      call chosen(t, y, f, transfer(rpar, c_null_ptr), transfer(ipar, c_null_ptr))
   end subroutine call_derivative

   subroutine call_ddeabm(routine, df, neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw, rpar, ipar) &
      bind(c, name="vareq_call_ddeabm")
      integer(c_int64_t), intent(in) :: routine, df, rpar, ipar
      type(c_ptr), value, intent(in) :: neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw

      procedure(ddeabm_routine), pointer :: chosen

      call c_f_procpointer(transfer(routine, c_null_funptr), chosen)
      call chosen(transfer(df, c_null_ptr), neq, t, y, tout, info, rtol, atol, idid, rwork, lrw, iwork, liw, &
                  transfer(rpar, c_null_ptr), transfer(ipar, c_null_ptr))
   end subroutine call_ddeabm

end module vareq_binding
