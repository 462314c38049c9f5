"""The choice of a correction: within a trust region, short of the bounds, and on each unknown's scale.

A step is always the change that the linear model sees. An unknown on a log scale takes it as x·exp(step/x).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ..evaluate._linear import Linearization

# A step that may not land on a bound goes this part of the way to it.
_PART_OF_THE_WAY = 0.7
_LONGEST_LOG_STEP = math.log(10)


class Step(NamedTuple):
    change: Array
    #: Where it leads.
    x: Array
    #: The weights that held it to the trust region, if it needed any.
    damping: Array | None
    #: Whether it puts an unknown on a bound that it was not on.
    lands: bool


class TrustRegion:
    """Lengths are measured by the largest effect that each unknown has had on the observations, after Moré.

    A `relative` region measures them by each unknown's own size instead, and keeps its sign. That is
    slower, but does not throw an unknown of little effect far away.
    """

    def __init__(self, linear: Linearization, relative: bool = False) -> None:
        self._relative, self._unknowns = relative, linear.unknowns
        self._logarithmic = linear.unknowns.logarithmic | (relative & (linear.x != 0))
        self._has_logs = bool(np.count_nonzero(self._logarithmic))
        self._effects = np.zeros(linear.x.size)
        self.radius = 0.5 if relative else math.inf
        self.centre_on(linear)

    def centre_on(self, linear: Linearization) -> None:
        units = np.where(self._logarithmic, np.abs(linear.x).astype(DOUBLE), 1.0) if self._has_logs else 1.0
        self._effects = np.maximum(self._effects, linear.lengths * units)
        if self._relative:
            self._metric = np.where(self._logarithmic, 1 / units, self._effects / (math.sqrt(linear.cost) or 1.0))
        else:
            self._metric = self._effects / units

    def length(self, change: Array) -> float:
        scaled = self._metric * change
        return math.sqrt(scaled @ scaled)

    def adapt(self, step: Step, gain: float) -> None:
        """After a step that brought the part `gain` of what it promised."""
        if gain < 0.25:
            self.radius = 0.5 * self.length(step.change)
        elif gain > 0.7 and self.radius < math.inf:
            self.radius = max(self.radius, (2 if self._relative else 3) * self.length(step.change))

    def shrink(self, step: Step, x: Array) -> None:
        """After a step from `x` that failed. Past the estimate's own size the linear model knows nothing."""
        self.radius = min(0.25 * self.length(step.change), self.length(x.astype(DOUBLE)) or math.inf)

    def step(self, linear: Linearization, may_land: bool) -> Step:
        change, damping = linear.gauss_newton, None
        if self.radius < math.inf and self.length(change) > self.radius:
            change, damping = self._damped(linear)
        return self._confined(linear, change, linear.held, damping, may_land)

    def step_across(self, trial: Linearization, step: Step) -> Step:
        """From the end of a `step` that left a curved valley, back to its floor.

        The unknown that led the step stays, so that the way back is not the way it came.
        """
        held = trial.held.copy()
        held[np.abs(self._metric * step.change).argmax()] = True
        return self._confined(trial, trial.solve(held, damping=step.damping), held, step.damping, may_land=False)

    def _damped(self, linear: Linearization) -> tuple[Array, Array]:
        """Levenberg and Marquardt's step, with the damping at which it is about as long as the radius."""
        descent = np.divide(linear.gradient, self._metric, out=np.zeros(linear.x.size), where=self._metric > 0)
        high = float(np.linalg.norm(descent[~linear.held])) / self.radius
        low = high * 1e-24
        for _ in range(12):
            factor = math.sqrt(low) * math.sqrt(high)
            damping = math.sqrt(factor) * self._metric
            change = linear.solve(linear.held, damping=damping)
            excess = self.length(change) / self.radius
            if 0.8 < excess < 1.2:
                break
            # The length falls no faster than 1/factor, which narrows the bracket further.
            low, high = (min(factor * excess, high), high) if excess > 1 else (low, max(factor * excess, low))
        return change, damping

    def _confined(
        self, linear: Linearization, change: Array, held: Array, damping: Array | None, may_land: bool
    ) -> Step:
        """Unknowns that would go too far stop at their limits, and the rest adapt to that."""
        x, low, high = linear.x, self._unknowns.low, self._unknowns.high
        if not (self._unknowns.has_bounds or self._has_logs):
            return Step(change, x + change, damping, lands=False)
        to_low, to_high = self._change_to(x, low), self._change_to(x, high)
        part = 1.0 if may_land else _PART_OF_THE_WAY
        longest = np.where(self._logarithmic, _LONGEST_LOG_STEP * np.abs(x).astype(DOUBLE), np.inf)
        least, most = np.maximum(part * to_low, -longest), np.minimum(part * to_high, longest)
        moves = np.zeros(x.size)
        while np.count_nonzero(crossing := ((change < least) | (change > most)) & ~held):
            held, moves = held | crossing, np.where(crossing, np.clip(change, least, most), moves)
            change = linear.solve(held, moves, damping)
        moved = x + change
        if self._has_logs:
            logs = self._logarithmic
            moved[logs] = x[logs] + x[logs] * np.expm1(change[logs] / x[logs].astype(DOUBLE))
        on_low, on_high = (change <= to_low) | (moved < low), (change >= to_high) | (moved > high)
        moved = np.where(on_low, low, np.where(on_high, high, moved))
        return Step(change, moved, damping, bool(np.count_nonzero((on_low | on_high) & (moved != x))))

    def _change_to(self, x: Array, bound: Array) -> Array:
        """The change that ends on the `bound`. On a log scale, none reaches zero or passes it."""
        # Quad arithmetic flags infinite bounds as invalid.
        with np.errstate(invalid="ignore"):
            change = (bound - x).astype(DOUBLE)
        if self._has_logs:
            own = x[self._logarithmic].astype(DOUBLE)
            with np.errstate(divide="ignore", over="ignore"):
                change[self._logarithmic] = own * np.log1p(np.maximum(change[self._logarithmic] / own, -1))
        return change
