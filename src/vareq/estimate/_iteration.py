"""Differential correction: Gauss-Newton steps, held to a trust region once one of them fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._precision import DOUBLE, Array
from ..integrate._status import IntegrationError
from ._adjustment import Adjustment
from ._linear import Linearization
from ._normal import normal_correction

_DEFAULT_TOLERANCE = 1e-7
_MOST_TRIALS = 40
# A trial on which the model turns stiff or wild is given up after this much more work than usual.
_TRIAL_WORK, _LEAST_TRIAL_STEPS = 50, 20_000
_CONVERGED = "Converged."
_MODEL_FAILS = "Not converged: the model fails after an undamped correction. Leave out `loops` and `solver`."


@dataclass(frozen=True, eq=False)
class Iteration:
    """One accepted correction. Vectors are in the order of the result's `names`."""

    #: The weighted sum of squared misclosures that the correction was computed from.
    ssr: float
    correction: Array
    #: After the correction.
    estimate: Array
    #: Whether the step was shorter than Gauss-Newton's.
    damped: bool
    #: Computed minus observed, before the correction. Kept only by ``solver="normal"``.
    misclosures: Array | None


class Corrector:
    """Carries the best estimate so far in `linear`, and how it got there in `history`."""

    def __init__(
        self, adjustment: Adjustment, tolerance: float | None, progress: Callable[[Iteration], Any] | None
    ) -> None:
        self._adjustment, self._tolerance, self._progress = adjustment, tolerance, progress
        self.history: list[Iteration] = []
        #: Why the model last failed on a trial, if it did so on the way to the present estimate.
        self._obstacle = ""
        self.restart(adjustment.unknowns.first_guess)

    def afresh(self) -> Corrector:
        """Another one like this, at the first guess."""
        return Corrector(self._adjustment, self._tolerance, self._progress)

    def restart(self, x: Array) -> None:
        self.linear = self._adjustment.linearize(x)
        if not self.linear.is_finite:
            raise ValueError("The misclosures or their partials overflow at the first guess. Give a better one.")
        self._radius, self._metric, self._last_distance = math.inf, self.linear.lengths, math.inf
        self._freedom = max(self._adjustment.n_observations + self._adjustment.n_priors - x.size, 1)

    def loop(self, loops: int) -> tuple[bool, str]:
        """Exactly so many undamped corrections, as the paper's programs make."""
        for _ in range(loops):
            if not self._correct_fully():
                return False, _MODEL_FAILS
        if self.linear.distance <= max(self._negligible, self._adjustment.noise(self.linear)):
            return True, _CONVERGED
        return False, f"Not converged after {loops} loops."

    def converge(self, max_iterations: int) -> tuple[bool, str]:
        limit = len(self.history) + max_iterations
        while not self._is_settled():
            if len(self.history) >= limit:
                return False, (
                    f"Not converged after {max_iterations} iterations. Allow more, or start from better first guesses."
                ) + self._obstacle_note()
            if self._adjustment.keep_design:
                if not self._correct_fully():
                    return False, _MODEL_FAILS
            elif not self._improve():
                if self._is_within_noise(0.01):
                    break
                return False, (
                    "Not converged: no step improves the fit. Try other first guesses, and check that the "
                    "model is smooth and that any Jacobians are right."
                ) + self._obstacle_note()
        return True, _CONVERGED

    def _obstacle_note(self) -> str:
        return self._obstacle and f" On longer steps the model fails. {self._obstacle}"

    @property
    def _scatter(self) -> float:
        """The standard deviation of unit weight."""
        return math.sqrt(self.linear.cost / self._freedom)

    @property
    def _negligible(self) -> float:
        """The `distance` below which a correction is not worth making."""
        if self._tolerance is None:
            # Measured against the residuals, so that perfect data are fitted to the last digit.
            return _DEFAULT_TOLERANCE * self._scatter
        return self._tolerance * (1.0 if self._adjustment.has_sigmas else self._scatter)

    def _is_settled(self) -> bool:
        distance = self.linear.distance
        if distance <= self._negligible:
            return True
        return distance >= 0.9 * self._last_distance and distance <= self._adjustment.noise(self.linear)

    def _is_within_noise(self, sigmas: float) -> bool:
        return self.linear.distance <= max(sigmas * self._scatter, self._adjustment.noise(self.linear))

    def _correct_fully(self) -> bool:
        step, x, _ = self._step()
        trial = self._try(x, None)
        if trial is not None:
            self._accept(trial, step, damped=False)
        return trial is not None

    def _improve(self) -> bool:
        """Make one correction, shortened as often as it takes. False if there is none to make."""
        linear, noise = self.linear, self._adjustment.noise(self.linear)
        cost_noise = noise * (2 * math.sqrt(linear.cost) + noise)
        budget = max(_LEAST_TRIAL_STEPS, _TRIAL_WORK * max(share.steps for share in linear.shares))
        self._metric = np.maximum(self._metric, linear.lengths)
        for _ in range(_MOST_TRIALS):
            step, x, damped = self._step()
            if (x == linear.x).all():
                return False
            length = self._length(step)
            promised = linear.distance**2 if step is linear.gauss_newton else linear.predict(step)[0]
            trial = self._try(x, budget) if promised > 0 else None
            if trial is not None:
                gain = (linear.cost - trial.cost) / promised
                if promised <= cost_noise and trial.cost <= linear.cost + cost_noise:
                    # The cost cannot resolve so small a change, but the next correction can.
                    gain = 1.0 if trial.distance < linear.distance else gain
                    if trial.distance >= linear.distance and self._is_within_noise(1e-3):
                        return False
                if gain > 1e-4:
                    self._accept(trial, step, damped)
                    self._radius = 0.5 * length if gain < 0.25 else max(self._radius, 3 * length * (gain > 0.7))
                    return True
            # No farther than the estimate's own size: past that the linear model knows nothing.
            self._radius = min(0.25 * length, self._length(linear.x.astype(DOUBLE)) or math.inf)
        return False

    def _length(self, step: Array) -> float:
        scaled = self._metric * step
        return math.sqrt(scaled @ scaled)

    def _step(self) -> tuple[Array, Array, bool]:
        """The correction within the trust region and the bounds, the new estimate, and whether it is damped."""
        linear, unknowns = self.linear, self.linear.unknowns
        step, damping = linear.gauss_newton, None
        if self._length(step) > self._radius:
            step, damping = self._damped_step()
        elif self._adjustment.keep_design:
            return *normal_correction(self._adjustment, linear), False
        x = linear.x + step
        held, moves = linear.held, np.zeros(step.size)
        while unknowns.has_bounds and (crossing := ((x < unknowns.low) | (x > unknowns.high)) & ~held).any():
            # Those that would cross stop at their bounds, and the rest adapt to that.
            limits = np.minimum(np.maximum(x, unknowns.low), unknowns.high)
            held, moves = held | crossing, np.where(crossing, (limits - linear.x).astype(DOUBLE), moves)
            step = linear.solve(held, moves, damping)
            x = np.where(held, limits, linear.x + step)
        return step, x, damping is not None

    def _damped_step(self) -> tuple[Array, Array]:
        """Levenberg and Marquardt's step, with the damping at which it is about as long as the radius."""
        linear = self.linear
        descent = np.divide(linear.gradient, self._metric, out=np.zeros(linear.x.size), where=self._metric > 0)
        high = float(np.linalg.norm(descent)) / self._radius
        low = high * 1e-24
        for _ in range(12):
            factor = math.sqrt(low * high)
            damping = math.sqrt(factor) * self._metric
            step = linear.solve(linear.held, damping=damping)
            excess = self._length(step) / self._radius
            if 0.8 < excess < 1.2:
                break
            # The length falls no faster than 1/factor, which narrows the bracket further.
            low, high = (min(factor * excess, high), high) if excess > 1 else (low, max(factor * excess, low))
        return step, damping

    def _try(self, x: Array, max_steps: int | None) -> Linearization | None:
        if not np.isfinite(x).all():
            return None
        try:
            trial = self._adjustment.linearize(x, max_steps)
        except (IntegrationError, ArithmeticError, ValueError) as error:
            self._obstacle = str(error)
            # The last two are how Python's math reports a value outside a function's domain.
            return None
        return trial if trial.is_finite else None

    def _accept(self, trial: Linearization, step: Array, damped: bool) -> None:
        misclosures = np.concatenate(self.linear.shares[0].misclosures) if self._adjustment.keep_design else None
        self.history.append(Iteration(self.linear.ssr, step, trial.x, damped, misclosures))
        self._last_distance, self.linear = self.linear.distance, trial
        if self._progress is not None:
            self._progress(self.history[-1])
