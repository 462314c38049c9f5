"""The design matrix itself, row for row, for the few who need more than its triangle."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._precision import Array
from ._point import Point


def _along(point: Point, roots: Iterable[Array]) -> list[Array]:
    """For all series, along one matrix of changes in the unknowns for each arc."""
    evaluator = point.evaluator
    kept = point if evaluator.keeps_rows else replace(evaluator, keeps_rows=True).surely_at(point.x, point)
    partials = []
    for index, (design, arc, root) in enumerate(zip(evaluator.designs, kept.arcs, roots, strict=True)):
        partials += design.by_series(arc.run.equations, point.local_roots(index, root))
    return partials


def leverages(point: Point) -> list[Array]:
    """The variance of each computed value, in that of its observation. For one in use, the fit absorbs that share."""
    roots = (point.dispersion.root(design.variables.slots) for design in point.adjustment.designs)
    with np.errstate(all="ignore"):
        pairs = zip(_along(point, roots), point.weights, strict=True)
        return [np.square(partials).sum(axis=1) / weights.sigma**2 for partials, weights in pairs]


def weighted_rows(point: Point) -> Array:
    """W^½(A | L) of the observations in use, and then of the priors."""
    size, priors, blocks = point.estimate.size, point.adjustment.priors, []
    columns = (np.eye(size)[design.variables.slots] for design in point.adjustment.designs)
    for partials, misclosures, weights in zip(_along(point, columns), point.misclosures, point.weights, strict=True):
        rows = np.flatnonzero(weights.used)
        blocks.append(weights.whitened(rows, np.column_stack([partials, misclosures])[rows]))
    slopes, misclosures = priors.diagonal_rows(point.estimate)[0].T
    blocks.append(np.column_stack([np.diag(slopes), misclosures])[priors.slots])
    if priors.joint:
        blocks.append(priors.joint_rows(point.x) @ np.eye(size + 1)[np.append(priors.joint.slots, size)])
    return np.concatenate(blocks)
