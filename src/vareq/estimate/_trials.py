"""Evaluates the trial estimates of a search, which may fail, and keeps account of their work."""

from __future__ import annotations

import math

import numpy as np

from .._precision import Array
from ..integrate._status import IntegrationError
from ._adjustment import Adjustment
from ._linear import Linearization

# A trial on which the model turns stiff or wild is given up after this much more work than usual.
_TRIAL_WORK = 50
# Each iteration that is allowed brings this many times the work of the first guess, and at least so many steps.
_WORK_PER_ITERATION, _LEAST_STEPS = 10, 20_000
# About what a step through Python costs, in steps of the kernel.
_PYTHON_STEP = 10


class Trials:
    """Work is counted in steps of the integrator, so that a result does not depend on the clock."""

    def __init__(self, adjustment: Adjustment, first: Linearization) -> None:
        self._adjustment = adjustment
        in_python = any(design.steps_through_python for design in adjustment.designs)
        self._least_steps = _LEAST_STEPS // _PYTHON_STEP if in_python else _LEAST_STEPS
        self._allowance = max(self._least_steps, _WORK_PER_ITERATION * _steps(first))
        self._work_left = math.inf
        #: Why the model last failed, if it has.
        self.obstacle = ""

    def allow(self, iterations: int) -> None:
        self._work_left = max(iterations, _TRIAL_WORK) * self._allowance

    @property
    def exhausted(self) -> bool:
        return self._work_left < 0

    def at(self, x: Array, near: Linearization | None) -> Linearization | None:
        """None if the model fails, or takes far more steps than it does for the estimate `near`."""
        if not np.isfinite(x).all():
            return None
        budget = max(self._least_steps, _TRIAL_WORK * max(share.steps for share in near.shares)) if near else None
        try:
            trial = self._adjustment.linearize(x, budget)
        # The last two are how Python's math reports a value outside a function's domain.
        except (IntegrationError, ArithmeticError, ValueError) as error:
            self.obstacle = str(error)
            if near and budget:
                self._work_left -= budget if "budget" in self.obstacle else _steps(near)
            return None
        self._work_left -= _steps(trial)
        return trial if trial.is_finite else None

    def with_tighter_tolerances(self, linear: Linearization) -> Linearization | None:
        """The same estimate once more, if its trajectory calls for tighter tolerances and they change it."""
        designs = self._adjustment.designs
        before = [design.tolerances.limits for design in designs]
        tighter = [
            (design.tolerances, limits)
            for design, share in zip(designs, linear.shares, strict=True)
            if (limits := design.tolerances.tighter_limits(share.sizes, design.needed_sizes(share))) is not None
        ]
        if not tighter:
            return None
        for rule, limits in tighter:
            rule.limit_sizes(limits)
        obstacle, again = self.obstacle, self.at(linear.x, linear)
        if again is not None and self._differ(linear, again):
            return again
        # A state that is only rounding noise looks small too, and tighter tolerances would just cost work.
        for design, limits in zip(designs, before, strict=True):
            design.tolerances.limit_sizes(limits)
        self.obstacle = obstacle
        return None

    def _differ(self, one: Linearization, other: Linearization) -> bool:
        shift = abs(math.sqrt(one.cost) - math.sqrt(other.cost)) + abs(one.distance - other.distance)
        changed_partials = np.abs(one.lengths - other.lengths) > max(1e-6, 100 * self._adjustment.rtol) * other.lengths
        return shift > self._adjustment.noise(other) or bool(changed_partials.any())


def _steps(linear: Linearization) -> int:
    return sum(share.steps for share in linear.shares)
