"""How a run can end, and what to tell the user. The values are those of fortran/driver/status.f90."""

from __future__ import annotations

from .._types import Number

FINISHED = 1
PAUSED = 2
OUTPUTS_DONE = 3
HANDS_OVER = 4
NEEDS_PLAN = 5
STEP_TOO_SMALL = -2
NOT_FINITE = -3
ZERO_WEIGHT = -4
BUDGET_SPENT = -5
LOOKS_STIFF = -6
CHATTERS = -7
STICKS = -8
GRAZES = -9
CANNOT_UNDO = -10
UNKNOWN_METHOD = -11
#: Not the Fortran's: the budget went on restarts.
MANY_CROSSINGS = -100
#: Nor this: an event has ended a run that needs its later outputs.
STOPPED_EARLY = -101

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
    CHATTERS: (
        "{culprit} happens again and again with no time in between, as when a ball comes to rest. End the run "
        "before that time, or change the model so that it has a state of rest."
    ),
    STICKS: (
        "the solution sticks to {culprit}: on both sides it moves towards that switch, as with friction that holds. "
        "Round the switch off, as with tanh(v/0.001) for sign(v), or end the run before that time."
    ),
    GRAZES: (
        "the solution only grazes the root of {culprit}, so the partials of that time are infinite. Change the "
        "state or the parameters a little, or move the root. A function in `when` must pass smoothly through zero."
    ),
    CANNOT_UNDO: (
        "{culprit} cannot be undone on the way back from t0, since the state after it does not fix the state "
        "before. Put t0 at or before the earliest time."
    ),
    UNKNOWN_METHOD: "its kernel has no such method. That is a fault in vareq or in its build, so install it again.",
    STOPPED_EARLY: "an event with `stop` ends it there, though later times are needed. Leave out those, or `stop`.",
    MANY_CROSSINGS: (
        "the budget of {budget:,} steps is spent, mostly on restarts at {culprit}. If it chatters, round it off or "
        "give it hysteresis; else raise `max_steps`."
    ),
    LOOKS_STIFF: (
        "the budget of {budget:,} steps is spent, and the problem looks stiff or f is not smooth. Raise "
        "`max_steps`, loosen the tolerances, or declare the jumps of f. Stiff problems need tuned mode. Those with "
        "a thousand states or more need to be sparse: write the model as text, or give `solve_ivp` a `jac_sparsity`."
    ),
}


class IntegrationError(RuntimeError):
    """An integration could not reach a time that was asked for. The message says where and why.

    Examples
    --------
    The solution of y′ = y² with y(0) = 1 becomes infinite at t = 1.

    >>> import vareq
    >>> try:
    ...     vareq.propagate(vareq.Model.from_equations({"y": "y^2"}), [1.0], [2.0])
    ... except vareq.IntegrationError as error:
    ...     print(str(error).partition(" = ")[0])
    The integration stopped at t
    """

    __module__ = "vareq"


def explain(status: int, t: Number, budget: int, culprit: str = "") -> str:
    return stopped_at(t, _CAUSES[status].format(budget=budget, culprit=culprit))


def stopped_at(t: Number, cause: str) -> str:
    return f"The integration stopped at t = {float(t):.15g}: {cause}"
