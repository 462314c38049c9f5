"""What a step really brings."""

from __future__ import annotations

import math

import numpy as np

from ..evaluate._point import Point
from ._state import FIRST_RADIUS, Options, State, Step, Trial
from ._steps import corrected

#: Parts of its promise that a step keeps. Below the first the model is trusted less far, and above the second farther.
POOR_GAIN, GOOD_GAIN = 0.25, 0.75
#: The linear model holds over a step if what it foretells is right to this part.
AS_FORETOLD = 0.1
#: More corrections of one step seldom pay.
MOST_CORRECTIONS = 2


def try_step(state: State, step: Step, options: Options) -> Trial:
    # The bounds can turn a step uphill.
    trial = measure(state, step, state.point) if step.promise > 0 else Trial(step)
    if trial.point is None:
        return trial
    if options.trusts_steps:
        return Trial(step, trial.point, None, step.promise, 1.0)
    return Trial(step) if _is_rash(state, trial, trial.point) else trial


def measure(state: State, step: Step, near: Point) -> Trial:
    """`near` is the point from which the last part of the step starts."""
    point = state.point
    if not isinstance(end := point.evaluator.at(step.x, near, state.budget), Point):
        return Trial(step, None, end)
    fall = point.fall_to(end)
    if is_in_noise := max(step.promise, abs(fall)) <= point.resolution:
        # The gradients still resolve what the costs cannot.
        fall = -float((point.model.gradient + end.model.gradient) @ step.change)
    return Trial(step, end, None, fall, fall / step.promise, is_in_noise)


def _is_rash(state: State, trial: Trial, end: Point) -> bool:
    """A long first step, or one onto a bound, may lower the cost just by robbing other unknowns of their effect."""
    point, step, region = state.point, trial.step, state.region
    if region.radius == math.inf and region.length(step.change) > FIRST_RADIUS:
        before, after = (one.model.lengths[: one.estimate.size] for one in (point, end))
        is_linear = trial.gain > GOOD_GAIN and not np.count_nonzero((after > 2 * before) | (2 * after < before))
        return not (is_linear or end.follows_data)
    unknowns, is_large = point.evaluator.unknowns, trial.fall > point.variance
    if unknowns.has_bounds and is_large and np.count_nonzero(unknowns.on_bound(step.x) & (step.x != point.x)):
        return abs(trial.fall - step.promise) > AS_FORETOLD * min(step.promise, end.squares) + point.resolution
    return False


def back_to_valley(state: State, trial: Trial) -> Trial:
    """A straight step leaves a curved valley. Short corrections, with the partials at its end, return to the floor."""
    region = state.region
    for _ in range(MOST_CORRECTIONS):
        if trial.gain >= POOR_GAIN or trial.is_in_noise or trial.point is None:
            break
        step, further = corrected(trial.step, trial.point, region)
        is_short = 2 * region.length(step.change - trial.step.change) < region.length(trial.step.change)
        if not (is_short and trial.fall + further > POOR_GAIN * step.promise):
            break
        if (nearer := measure(state, step, trial.point)).fall <= trial.fall:
            break
        trial = nearer._replace(is_corrected=True)
    return trial
