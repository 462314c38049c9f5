"""Evaluates the trial estimates of a search, which may fail, and keeps account of their work."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array
from ...integrate import IntegrationError
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization

# A trial on which the model turns stiff or wild is given up after this many times the usual work.
_TRIAL_WORK = 20
# Work counts as extra beyond this many times that of the last trial that lowered the cost markedly.
_ORDINARY_WORK, _MARKED_FALL = 3, 0.5
# Each iteration that is allowed brings so many extra steps, or half the first guess's if that is more.
_EXTRA_STEPS, _EXTRA_STEPS_THROUGH_PYTHON = 20_000, 300
_LEAST_TRIAL_STEPS, _LEAST_ITERATIONS = 20_000, 100
_ALL_BUT_ZERO = 1e-100


class TrialEvaluator:
    """Work is counted in steps of the integrator, so that a result does not depend on the clock.

    This search gets the `part` of the extra work that a first attempt does.
    """

    def __init__(self, adjustment: Adjustment, first: Linearization, part: float = 1.0) -> None:
        self._adjustment, self._usual_steps = adjustment, _steps(first)
        in_python = any(design.steps_through_python for design in adjustment.designs)
        self._allowance = part * max(_EXTRA_STEPS_THROUGH_PYTHON if in_python else _EXTRA_STEPS, _steps(first) / 2)
        self._least_steps = _LEAST_TRIAL_STEPS // 4 if in_python else _LEAST_TRIAL_STEPS
        self._work_left = math.inf
        #: Why the model last failed, if it has.
        self.obstacle = ""

    def allow(self, iterations: int) -> None:
        self._work_left = max(iterations, _LEAST_ITERATIONS) * self._allowance

    @property
    def exhausted(self) -> bool:
        return self._work_left < 0

    def at(self, x: Array, near: Linearization | None) -> Linearization | None:
        """None if the model fails, or takes far more steps than it does for the estimate `near`."""
        if not np.isfinite(x).all():
            return None
        budget = self._budget(near) if near else None
        try:
            trial = self._adjustment.linearize(x, budget)
        # The last two are how Python's math reports a value outside a function's domain.
        except (IntegrationError, ArithmeticError, ValueError) as error:
            self.obstacle = str(error)
            if budget and "budget" in self.obstacle:
                self._work_left -= budget
            return None
        if near and trial.cost < _MARKED_FALL * near.cost:
            self._usual_steps = max(self._usual_steps, _steps(trial))
        self._work_left -= max(_steps(trial) - _ORDINARY_WORK * self._usual_steps, 0)
        return trial if trial.is_finite else None

    def _budget(self, near: Linearization) -> int:
        usual = _TRIAL_WORK * max(share.steps for share in near.shares)
        return int(max(self._least_steps, min(usual, _ORDINARY_WORK * self._usual_steps + self._work_left)))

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


def linearize_start(adjustment: Adjustment, x: Array) -> Linearization:
    """A state that decays below its tolerance may come out negative, and its logarithm NaN. Then tighten that."""
    try:
        return adjustment.linearize(x)
    except ValueError as error:
        rules = [design.tolerances for design in adjustment.designs]
        before = [rule.limits for rule in rules]
        try:
            for rule in rules:
                rule.limit_sizes(np.minimum(rule.limits, _ALL_BUT_ZERO))
            probe = adjustment.linearize(x, _LEAST_TRIAL_STEPS)
            for design, share, limits in zip(adjustment.designs, probe.shares, before, strict=True):
                needed = design.needed_sizes(share)
                design.tolerances.limit_sizes(np.where(needed > 0, np.minimum(needed, limits), limits))
            return adjustment.linearize(x)
        except (IntegrationError, ArithmeticError, ValueError):
            for rule, limits in zip(rules, before, strict=True):
                rule.limit_sizes(limits)
            raise error from None


def _steps(linear: Linearization) -> int:
    return sum(share.steps for share in linear.shares)
