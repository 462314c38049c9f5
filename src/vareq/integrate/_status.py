"""How a run can end, and what to tell the user. The values are those of fortran/driver/status.f90."""

from __future__ import annotations

FINISHED = 1
PAUSED = 2
OUTPUTS_DONE = 3
STEP_TOO_SMALL = -2
NOT_FINITE = -3
ZERO_WEIGHT = -4
BUDGET_SPENT = -5
LOOKS_STIFF = -6

_CAUSES = {
    STEP_TOO_SMALL: (
        "the needed step size is less than the spacing of t. The solution probably has a singularity "
        "there. If f only jumps, pass that time in `breakpoints`; if t is large, count it from a later origin."
    ),
    NOT_FINITE: (
        "the right-hand side is NaN or infinite there, or just beyond. Check that the solution stays "
        "bounded and within the domain of f."
    ),
    ZERO_WEIGHT: "a component is zero and so is its atol, which leaves it no error allowance. Give it atol > 0.",
    BUDGET_SPENT: "the budget of {budget:,} steps is spent. Raise `max_steps`, or loosen the tolerances.",
    LOOKS_STIFF: (
        "the budget of {budget:,} steps is spent, and the problem looks stiff. Use SciPy's method 'Radau', "
        "'BDF' or 'LSODA', or raise `max_steps`."
    ),
}


class IntegrationError(RuntimeError):
    """An integration could not reach a time that was asked for. The message says where and why."""

    __module__ = "vareq"


def explain(status: int, t: float, budget: int) -> str:
    return f"The integration stopped at t = {float(t):.15g}: " + _CAUSES[status].format(budget=budget)
