"""Before it ends, the search tries the places where the linear model may hide lower ground."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._precision import Array
from ..evaluate._event_times import jump_between, timing_slots
from ..evaluate._point import Point
from ._state import Options, State, Step, Trial
from ._steps import corrected, scaled_factors
from ._stopping import SLIGHT_FALL, slight_fall
from ._trials import AS_FORETOLD, MOST_CORRECTIONS

# In sizes of the unknowns. A direction is weak if so long a step changes the linear model only slightly.
_ALONG_WEAK = 0.1
# In standard deviations. A second minimum beyond a kink that is farther away would hardly be the lower.
_ACROSS_KINK = 3.0
# A whole correction from so far away may overshoot, and fall back across the kink.
_FIRST_CORRECTION = 0.75


def look_around(state: State, options: Options) -> Trial | None:
    """A better point, if there is one."""
    point, slight = state.point, max(slight_fall(state.point, options), state.point.resolution)
    if not options.looks_around or len(state.iterations) >= options.max_iterations:
        return None
    for changes, needed, corrections in (
        (_off_saddle(point, state.region.scale), slight, 0),
        (_alone(point, slight), slight, 0),
        (_across_kinks(point, state.region.timing), slight, MOST_CORRECTIONS + 1),
        (_onto_bounds(point, options), -point.resolution, MOST_CORRECTIONS + 1),
    ):
        for change in changes:
            if trial := _probe(state, change, needed, corrections):
                return trial
    return None


def _probe(state: State, change: Array, needed: float, corrections: int) -> Trial | None:
    """The end of that `change`, or of so many `corrections` from there, if the cost falls by more than is `needed`."""
    point = near = state.point
    step = Step(change, point.evaluator.unknowns.moved(point.x, change), 0.0, needed)
    for number in range(1 + corrections):
        if not isinstance(end := point.evaluator.at(step.x, near, state.budget), Point):
            break
        if (fall := point.fall_to(end)) > needed:
            return Trial(step, end, None, fall, 1.0)
        near, (step, further) = end, corrected(step, end, state.region, 1.0 if number else _FIRST_CORRECTION)
        if fall + (1 + AS_FORETOLD) * further <= needed:
            break
    return None


def _off_saddle(point: Point, scale: Array) -> Iterator[Array]:
    """Downhill along each weak direction, the weakest first. Equal first guesses of like terms lead to a saddle."""
    model, weak = point.model, SLIGHT_FALL * point.variance / _ALONG_WEAK**2
    if model.least_curvature * (model.lengths * scale).min() ** 2 >= weak:
        return
    shared, scale = model.shared, scale * ~point.evaluator.unknowns.on_bound(point.x)
    spectrum = scaled_factors(model, scale).shared
    for direction in spectrum.directions[spectrum.values**2 < weak][::-1]:
        change = np.zeros(scale.size)
        change[shared] = _ALONG_WEAK * direction * scale[shared]
        if np.abs(direction[scale[shared] > 0]).sum() > _ALONG_WEAK:
            yield -change if model.gradient @ change > 0 else change


def _alone(point: Point, slight: float) -> Iterator[Array]:
    """The best step of each unknown by itself, however long. One that is all but zero has a size that is no guide."""
    model, logarithmic = point.model, point.evaluator.unknowns.logarithmic
    if point.distance**2 <= slight:
        return
    steps = -model.gradient / model.lengths**2
    wanted = point.free & (-model.gradient * steps > slight) & ~(logarithmic & (steps < 0))
    for slot in model.shared[wanted[model.shared]]:
        change = np.zeros(steps.size)
        if logarithmic[slot]:
            # Near zero, the model is linear in the unknown itself, or in the square of a part of σ.
            power = 1 if slot < point.estimate.size else 2
            change[slot] = math.log1p(power * steps[slot]) / power
        else:
            change[slot] = steps[slot]
        yield change


def _across_kinks(point: Point, timing: Array) -> Iterator[Array]:
    """Both ways along the profile of each unknown that times an event. The cost bends where that meets a sample."""
    if not timing.size or not (slots := np.intersect1d(timing, point.model.shared)).size:
        return
    root = point.dispersion.root(np.arange(point.estimate.size))
    in_conditions = timing_slots(point, with_timetables=False)
    for slot in slots:
        if point.dispersion.undetermined[slot]:
            continue
        change = np.zeros(point.x.size)
        change[: len(root)] = root @ root[slot] / np.linalg.norm(root[slot]) / point.units
        for move in (sign * _ACROSS_KINK * math.sqrt(point.variance) * change for sign in (-1, 1)):
            # Only a time that is given can be seen to meet no sample.
            if slot in in_conditions or jump_between(point, point.evaluator.unknowns.moved(point.x, move)):
                yield move


def _onto_bounds(point: Point, options: Options) -> Iterator[Array]:
    """An unknown that loses its effect on the way to a bound would approach it for ever."""
    unknowns, step = point.evaluator.unknowns, point.gauss_newton
    if point.distance > options.negligible(point):
        within = np.clip(step, *unknowns.room(point.x))
        if (change := np.where(within == step, 0.0, within)).any():
            yield change
