"""The covariance of the estimate, from a point that was weighed for the search."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ..evaluate._linear import Dispersion
from ..evaluate._point import Point
from ..evaluate._reduction import OF_SIGMA
from ..evaluate._sigmas import LEAST_FREEDOM, SigmaGroup, size_of
from ..evaluate._tolerances import PARTIALS_ERROR
from ..evaluate._work import budget_beside

# An estimated σ below this part of the values may drown other information in rounding. It is raised in such steps.
_FINE, _COARSER = 1e-6, 100.0
# An unknown has lost its effect if its σ is so many times the largest value that it may take.
_SATURATED = 10.0


class Covariance(NamedTuple):
    """`scale` times the `dispersion`, which is that of the `point`."""

    point: Point
    dispersion: Dispersion
    scale: float
    freedom: int
    undetermined: Array
    #: The unknowns whose σ is no guide to how far they can move the others.
    saturated: Array

    def sigmas(self) -> Array:
        return np.where(self.undetermined, np.inf, np.sqrt(self.scale * self.dispersion.variances()))

    def propagated(self, arc: int, partials: Array, segments: Array) -> tuple[Array, Array]:
        """For quantities with these partials by an arc's local columns, a matrix for each of the `segments`:
        the roots of their covariance, and which of them the observations leave free."""
        slots = self.point.adjustment.designs[arc].variables.slots
        null = self.dispersion.null(slots)
        along = self.point.local_roots(arc, null)[segments, :, : null.shape[1]]
        free = (np.abs(partials @ along) > PARTIALS_ERROR * (np.abs(partials) @ np.abs(along))).any(axis=-1)
        roots = self.point.local_roots(arc, self.dispersion.root(slots))[segments]
        return math.sqrt(self.scale) * partials @ roots, free


def covariance_at(solution: Point) -> Covariance:
    adjustment, point = solution.adjustment, _without_bias(solution)
    freedom = point.n_observations + adjustment.priors.count - point.dispersion.rank
    scale = point.squares / max(freedom, 1) if adjustment.scales_all else 1.0
    scale = math.nan if adjustment.groups and freedom <= 0 else scale
    dispersion = point.dispersion
    found = Covariance(point, dispersion, scale, freedom, dispersion.undetermined, np.zeros(adjustment.size, bool))
    return _within_bounds(found) if scale > 0 else found


def _within_bounds(found: Covariance) -> Covariance:
    """A rate that has grown to where it no longer matters is known only to be large. Taken as linear, it would make
    the σ of others huge. So it is allowed to change by no more than its bound."""
    unknowns, x = found.point.adjustment.unknowns, found.point.estimate
    sizes, far = np.abs(x).astype(DOUBLE), np.abs(np.where(x > 0, unknowns.high, unknowns.low)).astype(DOUBLE)
    saturated = ((sizes == far) | found.undetermined) & (found.sigmas() > _SATURATED * far)
    for slot in np.flatnonzero(saturated).tolist():
        saturated[slot] = _fades_as_it_grows(found.point, slot)
    if not saturated.any():
        return found
    dispersion = found.point.dispersion_within(np.where(saturated, far / math.sqrt(found.scale), np.inf))
    # Whatever it moves in proportion is as free as it is itself.
    is_tied = found.undetermined & (2 * np.sqrt(found.scale * dispersion.variances()) > sizes)
    undetermined = dispersion.undetermined | saturated | is_tied
    return found._replace(dispersion=dispersion, undetermined=undetermined, saturated=saturated)


def _fades_as_it_grows(point: Point, slot: int) -> bool:
    """Whether a change by its own size would do clearly more at half its value. For a fast rate it does twice."""
    x = point.x.copy()
    x[slot] /= 2
    if not isinstance(halved := point.evaluator.at(x, point, budget_beside(point.steps)), Point):
        return False
    here, there = (one.model.lengths[slot] / one.units[slot] * abs(float(one.x[slot])) for one in (point, halved))
    return bool(there > math.sqrt(2) * here)


def _without_bias(solution: Point) -> Point:
    """A maximum-likelihood σ is too small for the covariance, since the fit absorbs a part of the errors."""
    adjustment, point, factors = solution.adjustment, solution, {}
    for group in (group for group in adjustment.groups if group.name is not None):
        inflation = max(solution.count(group), 1) / max(solution.freedoms[group], LEAST_FREEDOM)
        factors[group] = inflation ** (part_from_residuals(solution, group) / 2)

    def reweighed() -> Point:
        return replace(solution.evaluator, for_covariance=True).frozen_at(solution, factors)

    if factors or adjustment.with_formula:
        point = reweighed()
    # Perfect data get such weight that priors and other series vanish.
    while point.dispersion.undetermined.any() and (fine := _too_fine(solution, factors)):
        factors |= {group: _COARSER * factors.get(group, 1) for group in fine}
        point = max(point, reweighed(), key=lambda one: one.dispersion.rank)
    return point


def part_from_residuals(point: Point, group: SigmaGroup) -> float:
    """Of what is known about its σ. For a formula, priors on its parameters may give the rest."""
    if not (group.is_formula and point.adjustment.priors.count):
        return 1.0
    return min(1.0, point.absorbed[OF_SIGMA] / max(int(only_in_sigma(point).sum()), 1))


def only_in_sigma(point: Point) -> Array:
    """The unknowns that occur in a formula for σ, and move no computed value."""
    in_sigma, in_values = np.zeros((2, point.estimate.size), bool)
    for index, arc in enumerate(point.arcs if point.adjustment.with_formula else ()):
        slots = point.adjustment.designs[index].variables.slots
        along = point.local_roots(index, np.eye(slots.size))[..., : slots.size]
        for key, triangles in arc.triangles.items():
            moves = (triangles[..., :-1] @ along[: len(triangles)]).any(axis=(0, 1))
            (in_sigma if key == OF_SIGMA else in_values)[slots] |= moves
    return in_sigma & ~in_values


def _too_fine(point: Point, factors: dict[SigmaGroup, float]) -> list[SigmaGroup]:
    groups = []
    for sigma in point.evaluator.fitted_sigmas:
        (fraction, absolute), size = sigma.parts(point.x), size_of([point.adjustment.series[i] for i in sigma.members])
        if sigma.group and math.hypot(fraction, absolute / size) * factors.get(sigma.group, 1) < _FINE:
            groups.append(sigma.group)
    return groups
