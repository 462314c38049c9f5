! One kernel: the stepper, its drivers and the built-in dynamics in one translation unit, so that
! they inline into each other. meson.build compiles it once for each precision and instruction
! set, and gives the modules of each build names of their own.
#include "precision.F90"
#include "driver/status.f90"
#include "driver/system.f90"
#include "driver/stepper.f90"
#include "adams/state.f90"
#include "adams/coefficients.f90"
#include "adams/differences.f90"
#include "adams/first_step.f90"
#include "adams/control.f90"
#include "adams/crossing.f90"
#include "adams/step.f90"
#include "adams/interpolant.f90"
#if CLASSIC
#include "driver/depac.f90"
#endif
#include "driver/job.f90"
#include "driver/dense.f90"
#include "adams/adams.f90"
#include "driver/foreign.f90"
#include "driver/events.f90"
#include "segments/segments.f90"
#include "driver/time_slice.f90"
#include "driver/output_loop.f90"
#include "dynamics/variational.f90"
#include "dynamics/builtin.f90"
#include "driver/entries.f90"
