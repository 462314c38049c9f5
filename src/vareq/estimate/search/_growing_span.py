"""A fit that starts with the observations nearest t₀, and takes in more as it can foretell them.

A rough first guess of an oscillating, diverging or chaotic solution is good only near t₀.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..evaluate._evaluator import Evaluator
from ..evaluate._point import UNEXPLAINED, Point
from ..evaluate._work import budget_beside
from ._loop import search
from ._state import Iteration, Options

# The first span has this part of the observations. A span grows by as much, even if the fit cannot foretell that.
_LEAST_PART = 1 / 16
# With fewer, the first span says nothing of the scatter.
_OBSERVATIONS_PER_UNKNOWN = 2


def early_data_fit_better(first: Point, found: Point) -> bool:
    """Whether the first span promises a smaller variance than was `found` for the whole, from either point."""
    early = _on_span(first.evaluator, _first_part(first))
    for near in (first, found):
        if not isinstance(point := early.at(near.x, near), Point):
            return True
        if point.variance * (point.squares - point.distance**2) <= found.variance * point.squares:
            return True
    return False


def _first_part(first: Point) -> float:
    """Many observations at the same few times say little, so it also has a time for each unknown."""
    designs = first.evaluator.designs
    times = max((one.variables.slots.size + 1) / np.unique(np.concatenate(one.epochs)).size for one in designs)
    return min(0.5, max(_LEAST_PART, _OBSERVATIONS_PER_UNKNOWN * first.estimate.size / first.n_observations, times))


def approach_on_growing_span(first: Point, options: Options) -> tuple[Point, tuple[Iteration, ...]] | None:
    """From the `first` guess through ever more of each arc, to a point on all of it. None if the model fails."""
    evaluator, part, iterations = first.evaluator, _first_part(first), tuple[Iteration, ...]()
    start = _on_span(evaluator, part).at(first.x, first)
    while isinstance(start, Point) and part < 1:
        point, _, iterations = search(start, options.roughly().briefly(iterations), iterations)
        growth = 1.0
        while True:
            start = _on_span(evaluator, part * (1 + growth)).at(point.x, point, budget_beside(first.steps))
            if growth <= _LEAST_PART or (isinstance(start, Point) and _is_foretold(start, point)):
                break
            growth /= 2
        part *= 1 + growth
    return (start, iterations) if isinstance(start, Point) else None


def _is_foretold(longer: Point, fitted: Point) -> bool:
    return longer.ssr <= 2 * fitted.variance * longer.n_observations + UNEXPLAINED * longer.spread


def _on_span(evaluator: Evaluator, part: float) -> Evaluator:
    """With that `part` of each arc's observations, and no integration beyond them."""
    if part >= 1:
        return evaluator
    used, schedules = [], []
    for design, weights in zip(evaluator.designs, evaluator.adjustment.by_arc(evaluator.weights), strict=True):
        pairs = [(one.used, np.abs(one.series.times - design.t0).astype(float)) for one in weights]
        in_use = np.sort(np.concatenate([distances[mask] for mask, distances in pairs]))
        reach = in_use[math.ceil(part * (in_use.size - 1))]
        used += [mask & (distances <= reach) for mask, distances in pairs]
        schedules.append(design.schedule(reach))
    return replace(evaluator.using(used), schedules=schedules)
