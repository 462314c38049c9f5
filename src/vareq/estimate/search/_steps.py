"""The choice of a step: the best for the linear model, within the trust region and the bounds."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array
from ..evaluate._linear import Factors, LinearModel
from ..evaluate._point import Point
from ._state import Region, Step

# Beside the largest singular value, smaller ones are rounding.
_ROUNDING = 1e-14
# A step may exceed the radius by this factor. Newton's method gets there in a few rounds, unless it overflows.
_NEAR_ENOUGH, _MOST_ROUNDS = 1.01, 50
#: On a log scale. A step that has no radius still goes no farther.
TENFOLD = math.log(10)


def scaled_factors(model: LinearModel, scale: Array) -> Factors:
    return model.factors(scale, _ROUNDING * float((model.lengths * scale).max()))


def best_step(point: Point, model: LinearModel, region: Region) -> Step:
    """Unknowns that would pass a bound or a limit stop on it, and the rest adapt to that."""
    unknowns, free, (scale, radius, limits, _) = point.evaluator.unknowns, point.free, region
    change, damping = _within(model, free, scale, radius)
    x = point.x + change
    meets_bound = unknowns.has_bounds and np.count_nonzero(unknowns.on_bound(x))
    if not (meets_bound or unknowns.has_logs or region.timing.size):
        return Step(change, x, damping, model.promise(change))
    if radius == math.inf:
        limits = np.where(unknowns.logarithmic, TENFOLD, limits)
    down, up = unknowns.room(point.x)
    least, most = np.maximum(down, -limits), np.minimum(up, limits)
    moves = np.zeros(change.size)
    while np.count_nonzero(crossing := ((change < least) | (change > most)) & free):
        free, moves = free & ~crossing, np.where(crossing, np.clip(change, least, most), moves)
        left = math.sqrt(max((_NEAR_ENOUGH * radius) ** 2 - region.length(moves) ** 2, (_ROUNDING * radius) ** 2))
        change, damping = _within(model.shifted(moves), free, scale, left)
        change = change + moves
    return Step(change, unknowns.moved(point.x, change), damping, model.promise(change))


def _within(model: LinearModel, free: Array, scale: Array, radius: float) -> tuple[Array, float]:
    """Gauss and Newton's step if it is short enough, or else Levenberg and Marquardt's with its damping."""
    change = model.solution(free)
    scaled = change / scale
    if not scaled @ scaled > radius**2:
        return change, 0.0
    factors, damping = scaled_factors(model, scale * free), 0.0
    for _ in range(_MOST_ROUNDS):
        scaled, slope = factors.scaled_step(damping)
        squared = float(scaled @ scaled)
        if not (squared > (_NEAR_ENOUGH * radius) ** 2 and slope > 0):
            break
        # The reciprocal of the length is nearly linear in the damping (Hebden).
        damping += (math.sqrt(squared) / radius - 1) * squared / slope
    return scaled * scale, damping


def corrected(step: Step, end: Point, region: Region, part: float = 1.0) -> tuple[Step, float]:
    """The same `step` once more, by the linear model at its `end`. And the further fall in cost that this promises.

    It takes that `part` of the correction. An unknown that the step left on a bound stays there.
    """
    unknowns, scale = end.evaluator.unknowns, region.scale
    free = ~unknowns.on_bound(end.x)
    if step.damping:
        taken = step.change * free
        correction = scaled_factors(end.model.shifted(-taken), scale * free).step(step.damping) - taken
    else:
        correction = end.model.solution(free)
    correction = np.clip(correction, *unknowns.room(end.x))
    moved = step._replace(change=step.change + part * correction, x=unknowns.moved(end.x, part * correction))
    return moved, end.model.promise(correction)
