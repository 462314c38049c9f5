"""The curvature that large residuals add to RᵀR, learnt from the gradients along the way.

Without it, the search crawls to a minimum where the design matrix is singular.
It covers the shared unknowns, which are all of them unless there are many arcs.
"""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE, Array, roundoff
from ..evaluate._linear import LinearModel
from ..evaluate._point import Point
from ..evaluate._tolerances import LEAST_SIZE
from ._state import State, Trial
from ._trials import AS_FORETOLD


def curved_model(state: State) -> LinearModel:
    if state.secant is None or not state.uses_secant:
        return state.point.model
    return _bent(state.point.model, state.secant)


def learn_curvature(state: State, trial: Trial) -> State:
    """Only near the minimum, once the linear model has foretold a fall badly. It is used while it foretells better."""
    point, end, change, secant = state.point, trial.point, trial.step.change, state.secant
    if trial.fall > point.variance or trial.is_corrected:
        return state._replace(secant=None, uses_secant=False)
    if end is None or trial.fall < -point.variance:
        return state._replace(uses_secant=False)
    # A linear model that is this good gains two digits in each iteration, and needs no help.
    if secant is None and abs(trial.gain - 1) < AS_FORETOLD**2:
        return state
    miss, shared = trial.fall - point.model.promise(change), change[point.model.shared]
    was_better = secant is None or abs(miss + shared @ secant @ shared) < abs(miss)
    secant = _updated(secant, point, end, change, state.region.scale) if trial.fall > 0 else secant
    return state._replace(secant=secant, uses_secant=was_better)


def _bent(model: LinearModel, secant: Array) -> LinearModel:
    """The model with the same gradient whose curvature is RᵀR + `secant`, unless that has no minimum."""
    normal = model.common.T @ model.common
    # The last entry only sets the least cost, which must stay positive. So must that of an unknown without any effect.
    normal.flat[:: len(normal) + 1] += normal.diagonal() * (len(normal) * roundoff(DOUBLE)) + LEAST_SIZE
    normal[:-1, :-1] += secant
    normal[-1, -1] *= 2
    try:
        return model.with_common(np.linalg.cholesky(normal).T)
    except np.linalg.LinAlgError:
        return model


def _updated(secant: Array | None, start: Point, end: Point, change: Array, scale: Array) -> Array | None:
    """After a step, by the update of Dennis, Gay and Welsch."""
    shared = start.model.shared
    s, y = change[shared], (end.model.gradient - start.model.gradient)[shared]
    unexplained = y - (start.model.curvature_along(change) + end.model.curvature_along(change))[shared] / 2
    if secant is None:
        secant = np.zeros((s.size, s.size))
    elif along := abs(s @ secant @ s):
        secant = secant * min(1.0, abs(s @ unexplained) / along)
    miss, q = unexplained - secant @ s, y if y @ s > 0 else s / scale[shared] ** 2
    q = q / (q @ s)
    half = (miss - (miss @ s) / 2 * q)[:, None] * q
    secant = secant + half + half.T
    return secant if math.isfinite(secant.sum()) else None
