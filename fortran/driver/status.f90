!> Why a step or a run ended. src/vareq/integrate/_status.py mirrors these values.
module vareq_status
   implicit none(type, external)
   private

   integer, parameter, public :: step_taken = 0
   integer, parameter, public :: finished = 1
   integer, parameter, public :: paused = 2
   integer, parameter, public :: outputs_done = 3
   !> The stepper has taken no step, and asks that another method go on from where it stands.
   integer, parameter, public :: hands_over = 4
   !> It would hand over to the implicit method, whose cost is not yet known. The run's `scratch` has the solution.
   integer, parameter, public :: needs_plan = 5
   integer, parameter, public :: tolerance_too_small = -1
   integer, parameter, public :: step_too_small = -2
   integer, parameter, public :: not_finite = -3
   integer, parameter, public :: zero_weight = -4
   integer, parameter, public :: budget_spent = -5
   integer, parameter, public :: looks_stiff = -6
   !> Crossings follow each other with no time between them.
   integer, parameter, public :: chatters = -7
   !> On both sides of a switch the solution moves towards it.
   integer, parameter, public :: sticks = -8
   !> The solution touches a root at no speed, so that the partials of its time are infinite.
   integer, parameter, public :: grazes = -9
   integer, parameter, public :: cannot_undo = -10
   integer, parameter, public :: unknown_method = -11

end module vareq_status
