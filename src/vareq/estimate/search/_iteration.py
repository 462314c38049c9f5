"""Differential correction: Gauss-Newton steps, held to a trust region once one of them fails."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization
from ._normal import normal_correction
from ._steps import Step, TrustRegion
from ._trials import TrialEvaluator, linearize_start

_DEFAULT_TOLERANCE = 1e-7
_MOST_TRIALS = 40
_MOST_STEPS_ACROSS = 3
_MOST_TIGHTENINGS = 8
# In standard deviations.
_NEAR = 0.3
_CONVERGED, _MODEL_FAILS = Finding(Code.CONVERGED), Finding(Code.UNDAMPED_FAILS)


@dataclass(frozen=True, eq=False)
class Iteration:
    """One accepted correction of a fit. Its vectors are in the order of the result's `names`.

    Attributes
    ----------
    ssr : float
        The weighted sum of squared misclosures that the correction was computed from.
    correction : ndarray
        The change that was made to the unknowns.
    estimate : ndarray
        The unknowns after the correction.
    damped : bool
        Whether the step was shorter than Gauss-Newton's.
    misclosures : ndarray or None
        Computed minus observed, before the correction. Only ``solver="normal"`` keeps them.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> result.iterations[-1].estimate.round(2).tolist()
    [2.01, 0.51]
    """

    __module__ = "vareq"

    ssr: float
    correction: Array
    estimate: Array
    damped: bool
    misclosures: Array | None


class Corrector:
    """Carries the best estimate so far in `linear`, and how it got there in `history`."""

    def __init__(
        self, adjustment: Adjustment, tolerance: float | None, progress: Callable[[Iteration], Any] | None
    ) -> None:
        self._adjustment, self._tolerance, self._progress = adjustment, tolerance, progress
        self.history: list[Iteration] = []
        self.restart(adjustment.unknowns.first_guess)
        self._first, self.trials = self.linear, TrialEvaluator(adjustment, self.linear)

    def afresh(self) -> Corrector:
        """Another one like this, at the first guess, for a further attempt."""
        other = copy.copy(self)
        other.history, other.trials = [], TrialEvaluator(self._adjustment, self._first, part=0.5)
        self._adjustment.stand_at(self._first)
        other.restart(self._first.x)
        return other

    def restart(self, x: Array) -> None:
        linear = linearize_start(self._adjustment, x)
        if not linear.is_finite:
            raise ValueError("The misclosures or their partials overflow at the first guess. Give a better one.")
        self.resume(linear)

    def resume(self, linear: Linearization, relative: bool = False) -> None:
        """Go on from `linear`, with a new trust region."""
        self.linear, self._region, self._last_distance = linear, TrustRegion(linear, relative), math.inf
        self._adjustment.stand_at(linear)
        self._freedom = max(self._adjustment.n_observations + self._adjustment.n_priors - linear.x.size, 1)

    def loop(self, loops: int) -> tuple[bool, Finding]:
        """Exactly so many undamped corrections, as the paper's programs make."""
        for _ in range(loops):
            if not self._correct_fully():
                return False, _MODEL_FAILS
        if self.linear.distance <= max(self.negligible, self._adjustment.noise(self.linear)):
            return True, _CONVERGED
        return False, Finding(Code.OUT_OF_LOOPS, count=loops)

    def converge(self, max_iterations: int) -> tuple[bool, Finding]:
        limit = len(self.history) + max_iterations
        self._adjustment.stand_at(self.linear)
        self.trials.allow(max_iterations)
        outcome = self._descend(limit)
        for _ in range(0 if self._adjustment.keep_design else _MOST_TIGHTENINGS):
            if (tighter := self.trials.with_tighter_tolerances(self.linear)) is None:
                break
            self.resume(tighter)
            outcome = self._descend(limit)
        return outcome

    def approach(self, max_iterations: int) -> None:
        """A stage on the way: come near the minimum, within the work that `trials` still allows."""
        for _ in range(max_iterations):
            if self._is_within_noise(_NEAR) or not self._improve():
                break

    def _descend(self, limit: int) -> tuple[bool, Finding]:
        while not self._is_settled():
            if len(self.history) >= limit:
                return False, Finding(Code.OUT_OF_ITERATIONS, *self._obstacle_note(), count=len(self.history))
            if self._adjustment.keep_design:
                if not self._correct_fully():
                    return False, _MODEL_FAILS
            elif not self._improve():
                if self.trials.exhausted:
                    return False, Finding(Code.TOO_MUCH_WORK, *self._obstacle_note())
                if self._is_within_noise(0.01):
                    break
                return False, Finding(Code.STUCK, *self._obstacle_note())
        return True, _CONVERGED

    def jump_to(self, x: Array) -> None:
        """Take an estimate that was found otherwise as the next correction, if it is better."""
        trial = self.trials.at(x, self.linear)
        if trial is not None and trial.cost < self.linear.cost:
            self._accept(trial, (x - self.linear.x).astype(float), damped=False)
            self.resume(trial)

    def _obstacle_note(self) -> list[Finding]:
        return [Finding(Code.OBSTACLE, error=self.trials.obstacle)] if self.trials.obstacle else []

    @property
    def scatter(self) -> float:
        """The standard deviation of unit weight."""
        return math.sqrt(self.linear.cost / self._freedom)

    @property
    def negligible(self) -> float:
        """The `distance` below which a correction is not worth making."""
        if self._tolerance is None:
            # Measured against the residuals, so that perfect data are fitted to the last digit.
            return _DEFAULT_TOLERANCE * self.scatter
        return self._tolerance * (1.0 if self._adjustment.has_sigmas else self.scatter)

    def _is_settled(self) -> bool:
        distance = self.linear.distance
        if distance <= self.negligible:
            return True
        noise = self._adjustment.noise(self.linear)
        # `noise` is about a hundred times the likely error. A step that began well within that was the last of use.
        if max(self._last_distance, math.sqrt(self.linear.cost)) <= noise / 1000:
            return True
        return 0.9 * self._last_distance <= distance <= noise

    def _is_within_noise(self, sigmas: float) -> bool:
        return self.linear.distance <= max(sigmas * self.scatter, self._adjustment.noise(self.linear))

    def _correct_fully(self) -> bool:
        if self._adjustment.keep_design:
            change, x = normal_correction(self._adjustment, self.linear)
        else:
            change, x, *_ = self._region.step(self.linear, may_land=True)
            change = np.where(self.linear.unknowns.logarithmic, (x - self.linear.x).astype(float), change)
        trial = self.trials.at(x, None)
        if trial is not None:
            self._accept(trial, change, damped=False)
        return trial is not None

    def _improve(self) -> bool:
        """Make one correction, shortened as often as it takes. False if there is none to make."""
        linear, region, noise = self.linear, self._region, self._adjustment.noise(self.linear)
        cost_noise = noise * (2 * math.sqrt(linear.cost) + noise)
        region.centre_on(linear)
        may_land = True
        for _ in range(_MOST_TRIALS):
            step = region.step(linear, may_land)
            if (step.x == linear.x).all() or self.trials.exhausted:
                return False
            is_whole = step.change is linear.gauss_newton
            promised = linear.distance**2 if is_whole else linear.predict(step.change)[0]
            trial = self.trials.at(step.x, linear) if promised > 0 else None
            if step.lands and not _as_promised(linear, trial, promised, cost_noise):
                # On a bound, other unknowns may lose their effect, so only a model that holds may lead there.
                may_land = False
                continue
            if trial is not None:
                if promised > cost_noise and linear.cost - trial.cost < 0.25 * promised:
                    trial = self._back_to_valley(trial, step, promised)
                elif promised <= cost_noise and trial.distance >= linear.distance > noise:
                    trial = self.trials.at(region.step_across(trial, step).x, linear) or trial
                gain = (linear.cost - trial.cost) / promised
                if promised <= cost_noise and trial.cost <= linear.cost + cost_noise:
                    # The cost cannot resolve so small a change, but the next correction can.
                    gain = 1.0 if trial.distance < linear.distance else gain
                    if trial.distance >= linear.distance and self._is_within_noise(1e-3):
                        return False
                if gain > 1e-4:
                    region.adapt(step, gain)
                    self._accept(trial, (trial.x - linear.x).astype(float), step.damping is not None)
                    return True
            region.shrink(step, linear.x)
        return False

    def _back_to_valley(self, trial: Linearization, step: Step, promised: float) -> Linearization:
        """A straight step leaves a curved valley. Short steps across it, with the trial's own partials, return."""
        cost = self.linear.cost
        for _ in range(_MOST_STEPS_ACROSS):
            across = self._region.step_across(trial, step)
            # In a valley the way back is short, and leads about as low as the step was to.
            is_short = self._region.length(across.change) < 0.75 * self._region.length(step.change)
            if not is_short or cost - trial.cost + trial.predict(across.change)[0] < 0.7 * promised:
                break
            nearer = self.trials.at(across.x, self.linear)
            if nearer is None or nearer.cost >= trial.cost:
                break
            trial = nearer
            if cost - trial.cost > 0.7 * promised:
                break
        return trial

    def _accept(self, trial: Linearization, step: Array, damped: bool) -> None:
        misclosures = np.concatenate(self.linear.shares[0].misclosures) if self._adjustment.keep_design else None
        self.history.append(Iteration(self.linear.ssr, step, trial.x, damped, misclosures))
        self._last_distance, self.linear = self.linear.distance, trial
        self._adjustment.stand_at(trial)
        if self._progress is not None:
            self._progress(self.history[-1])


def _as_promised(linear: Linearization, trial: Linearization | None, promised: float, cost_noise: float) -> bool:
    """Whether the linear model foretold both the fall in cost and what is left of it."""
    if trial is None:
        return False
    return abs(trial.cost - (linear.cost - promised)) <= 0.1 * min(promised, trial.cost) + cost_noise
