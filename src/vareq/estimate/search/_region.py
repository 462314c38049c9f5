"""How far the linear model is trusted."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array
from ..evaluate._event_times import timing_slots
from ..evaluate._point import Point
from ._state import FIRST_RADIUS, Region, State, Trial
from ._trials import GOOD_GAIN, POOR_GAIN

# In sizes of the unknowns. With more, one of little effect runs off to where the model is stiff.
_LARGEST_RADIUS = 10.0
# The part of a step that is tried next, if it led uphill or met a kink. Halving would take twice the trials.
_AFTER_FAILURE = 0.25


def first_region(point: Point) -> Region:
    """It has no radius, so that a linear problem takes one step."""
    limits = np.full(point.x.size, np.inf)
    return Region(limits, math.inf, limits, timing_slots(point)).around(point)


def adapt_region(state: State, trial: Trial) -> State:
    region, change = state.region, trial.step.change
    if trial.gain < POOR_GAIN and (kinked := _met_kinks(state, trial)).size:
        limits = region.limits.copy()
        limits[kinked] = _AFTER_FAILURE * np.abs(change[kinked])
        return state._replace(region=region._replace(radius=min(region.radius, FIRST_RADIUS), limits=limits))
    limits, radius, taken = region.limits, region.radius, region.length(change)
    if region.timing.size and trial.gain > GOOD_GAIN:
        limits = np.maximum(limits, 2 * np.abs(change))
    return state._replace(region=Region(region.scale, _next_radius(radius, taken, trial.gain), limits, region.timing))


def _next_radius(radius: float, taken: float, gain: float) -> float:
    """After a step of the length `taken`."""
    if radius == math.inf:
        if taken > FIRST_RADIUS and gain < POOR_GAIN:
            return FIRST_RADIUS
        radius = FIRST_RADIUS
    if gain <= 0:
        return _AFTER_FAILURE * min(radius, taken)
    if gain < POOR_GAIN:
        return min(radius, taken) / 2
    return max(radius, min(2 * taken, _LARGEST_RADIUS)) if gain > GOOD_GAIN else radius


def _met_kinks(state: State, trial: Trial) -> Array:
    """The unknowns that time events, and whose slopes jumped by enough to explain a poor trial.

    Only their own steps need to be shorter. A smaller radius would stop the others short of their minimum.
    """
    timing, model, change = state.region.timing, state.point.model, trial.step.change
    if not timing.size or trial.point is None:
        return timing[:0]
    blame = (trial.point.model.gradient - model.gradient - model.curvature_along(change)) * change
    miss = trial.step.promise - trial.fall
    is_explained = 2 * blame[timing].sum() > max(miss, np.abs(blame).sum())
    return timing[2 * blame[timing] >= blame[timing].max()] if is_explained else timing[:0]
