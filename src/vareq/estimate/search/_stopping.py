"""When a search ends, and whether it has converged."""

from __future__ import annotations

import math

import numpy as np

from .._findings import Code, Finding
from ..evaluate._event_times import jump_between
from ..evaluate._point import NOISE_MARGIN, Point
from ..evaluate._tolerances import PARTIALS_ERROR
from ..evaluate._weights import median
from ._state import Options, State, Step

#: In χ²: a fall that does not matter. The search has stalled if so many trials together bring no more.
SLIGHT_FALL, PATIENCE = 1e-3, 10
#: Costs that differ by less belong to the same minimum.
SAME_COST = PATIENCE * SLIGHT_FALL
# Corrections that shrink by less than this have reached the integration's error.
_SHRINKING = 0.9


def slight_fall(point: Point, options: Options) -> float:
    return max(SLIGHT_FALL * point.variance, options.negligible(point) ** 2)


def is_settled(point: Point, last_distance: float, options: Options) -> bool:
    """Whether the next correction is negligible, or is only the integration's error."""
    if point.distance <= options.negligible(point):
        return True
    # A step that began well within the likely error was the last of use.
    if max(last_distance, math.sqrt(point.squares)) <= point.noise / NOISE_MARGIN**2:
        return True
    return _SHRINKING * last_distance <= point.distance <= point.noise


def reason_to_stop(state: State, step: Step, options: Options) -> Finding | None:
    point = state.point
    if vanishing := _vanishing_sigma(point):
        return vanishing
    is_negligible = not step.damping and 0 <= step.promise <= options.negligible(point) ** 2
    if is_negligible or is_settled(point, state.last_distance, options):
        return Finding(Code.CONVERGED)
    if len(state.iterations) >= options.max_iterations:
        return Finding(Code.OUT_OF_ITERATIONS, *_obstacle(state), count=len(state.iterations))
    if not _has_stalled(state, step, options):
        return None
    # Where even short steps fail, it is the edge of the model's domain that holds the search.
    failures = [trial.failure for trial in state.trials if trial.failure]
    if point.distance <= point.noise or (not failures and _is_stationary(state, options)):
        return Finding(Code.CONVERGED)
    if any(failure.is_too_slow for failure in failures):
        return Finding(Code.TOO_MUCH_WORK)
    uphill = [trial.step.x for trial in state.trials if not (trial.fall or trial.failure)]
    return (jump_between(point, uphill[-1]) if uphill else None) or Finding(Code.STUCK, *_obstacle(state))


def _vanishing_sigma(point: Point) -> Finding | None:
    """A formula can lower the cost without end, by shrinking the σ of an observation that the fit passes through."""
    for index in point.adjustment.with_formula:
        weights, misses = point.weights[index], point.misclosures[index] != 0
        if point.adjustment.group_of[index] and (others := weights.sigma[weights.used & misses]).size:
            row = weights.roots.argmax()
            is_exact = not misses[row] or point.noise > math.sqrt(point.variance)
            if is_exact and weights.sigma[row] < PARTIALS_ERROR * median(others):
                return Finding(Code.VANISHING_SIGMA, series=weights.series.name, time=float(weights.series.times[row]))
    return None


def _has_stalled(state: State, step: Step, options: Options) -> bool:
    """This is the usual end at a minimum where the design matrix is singular."""
    point, trials = state.point, state.trials
    if len(trials) < PATIENCE:
        return False
    if sum(trial.fall for trial in trials) > max(slight_fall(point, options), point.resolution / NOISE_MARGIN):
        return False
    last = trials[-1]
    is_closing_in = not step.damping and (last.step.damping or 2 * step.promise < last.step.promise)
    return not (last.fall and is_closing_in)


def _is_stationary(state: State, options: Options) -> bool:
    """Whether no unknown by itself promises much, within its own size."""
    point, region = state.point, state.region
    slopes = np.abs(point.model.gradient) * point.free
    promises = np.fmin((slopes / point.model.lengths) ** 2, slopes * np.minimum(region.scale, region.limits))
    return bool(promises.max() <= SAME_COST / SLIGHT_FALL * slight_fall(point, options))


def _obstacle(state: State) -> list[Finding]:
    errors = [trial.failure.error for trial in state.trials if trial.failure and not trial.failure.is_too_slow]
    return [Finding(Code.OBSTACLE, error=str(error)) for error in errors[-1:]]
