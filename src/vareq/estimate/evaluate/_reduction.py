"""Weighs an arc's equations as they are integrated, and folds them into triangles."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ...dynamics import MODEL_ERRORS, Tolerances
from ...integrate import absorb_rows
from ._design import ArcDesign, Nearby
from ._equations import Equations, Stretch
from ._initial_state import ArcStart
from ._schedule import OutwardRun
from ._sigmas import sigma_rows
from ._tolerances import Accuracy
from ._weights import SeriesWeights
from ._work import Work

#: The key of the triangle that takes the rows of σ itself, where that is a formula.
OF_SIGMA = "σ"
OVERFLOW = "The misclosures or their partials overflow. Check the first guesses."
# A column may be only noise if a change of its unknown's own size moves the values by fewer rtol than this,
_FAINT = 10.0
# or by a smaller part than differences can resolve.
_FAINT_BY_DIFFERENCES = 1e-9
# Looser tolerances lead to other steps, which change a real column by less than this part.
_STEADY = 0.3


class Request(NamedTuple):
    """How one arc is to be evaluated. The first three have an entry for each series."""

    weights: list[SeriesWeights]
    #: The two parts of a σ that follows the fit. It takes the place of that in `weights`.
    parts: list[Array | None]
    #: Series with the same key share a triangle.
    keys: list[int | None]
    accuracy: Accuracy
    runs: list[OutwardRun]
    keeps_rows: bool
    for_covariance: bool


class Failure(NamedTuple):
    """Why there is no cost at a point."""

    error: Exception
    #: Whether the model was only given up, for the steps that it took.
    is_too_slow: bool = False


class ArcRun:
    """What one integration of an arc gave, whatever the weights. It has `equations` if they were to be kept."""

    def __init__(self, sizes: Array, x0: Array) -> None:
        self.equations: list[Equations] = []
        self.links: list[Any] = []
        self.steps = 0
        #: The sizes of the states that the tolerances assumed, and the largest that each took at an observation.
        self.sizes, self.peaks = sizes, np.abs(x0)

    def noting(self, stretches: Iterator[Stretch]) -> Iterator[Stretch]:
        for stretch in stretches:
            self.peaks = np.maximum(self.peaks, np.maximum.reduce(np.abs(stretch.states), axis=1))
            self.links.append(stretch.link)
            yield stretch


class ArcReduction:
    """An arc's part of the least squares problem. A `known` run takes the place of a new one."""

    def __init__(
        self, design: ArcDesign, start: ArcStart, request: Request, near: Nearby, work: Work, known: ArcRun | None
    ) -> None:
        self.start = start
        #: L and the weights in force, for each series.
        self.misclosures = [one._blank.copy() for one in design.series]
        self.weights = request.weights.copy()
        #: By key, the triangle of W^½(A | L) in the local columns, for each segment.
        self.triangles: dict[Any, Array] = {}
        #: For each series that is not a plain state, the weighted sums of squares of its partials by the states.
        self.gains: dict[int, Array] = {}
        self.run = known or ArcRun(work.sizes, start.x0)
        if known:
            self._fold(design, request, iter(known.equations))
        else:
            stretches = self.run.noting(design.stretches(start, request.runs, near, work))
            self._fold(design, request, design.former.equations(stretches), keeps=request.keeps_rows)
            self.run.steps = work.steps + start.steps

        triangles, *others = self.triangles.values()
        triangles = np.concatenate([triangles, *others], axis=1) if others else triangles
        if not math.isfinite(np.vdot(triangles, triangles)):
            raise ValueError(_where_not_finite(design, start, request, near, work))
        #: Rows with the same sums of squares and products, in the varied variables.
        self.rows, self.carried = design.reduced(start, triangles, self.run.links)
        misclosures = [triangle[..., -1] for key, triangle in self.triangles.items() if key != OF_SIGMA]
        self.ssr = sum(float(np.vdot(column, column)) for column in misclosures)
        self.signal = sum(one.signal for one in self.weights)
        #: The sums of squares of the columns, and of what each variable would do if it changed by its own size.
        self.squares = np.vecdot(self.rows.T, self.rows.T)[:-1]
        self.effects = self.squares * np.square(start.values[design.varied].astype(DOUBLE, copy=False))

    def _fold(self, design: ArcDesign, request: Request, run: Iterator[Equations], keeps: bool = False) -> None:
        sigmas: dict[int, Array] = {}
        correlated: dict[int, list[Equations]] = {}
        for equations in run:
            segment, index, rows, _, matrix, partials, of_sigma = equations
            weights = request.weights[index]
            self.misclosures[index][rows] = matrix[-1]
            if of_sigma is None and request.parts[index] is None:
                roots = weights.roots[rows]
            else:
                if index not in sigmas:
                    sigmas[index] = weights.sigma.copy()
                sigmas[index][rows] = sigma = _sigma_of(equations, weights, request.parts[index])
                roots = np.where(weights.used[rows] & (sigma != 0), 1 / sigma, 0.0)
            if of_sigma is not None:
                errors = 1.0 if request.for_covariance else matrix[-1] * roots
                self._absorb(design, OF_SIGMA, segment, sigma_rows(of_sigma[1][:-1] * roots, errors), np.sign(roots))
            if partials is not None:
                gains = self.gains.setdefault(index, np.zeros(design.n + len(matrix)))
                gains[partials[0]] += partials[1] ** 2 @ weights.untransformed(rows, roots) ** 2
            if weights.series.dispersion is None:
                self._absorb(design, request.keys[index], segment, matrix, roots)
            else:
                correlated.setdefault(index, []).append(equations)
            if keeps:
                self.run.equations.append(equations)
        for index, parts in correlated.items():
            rows, matrix = np.concatenate([one.rows for one in parts]), np.hstack([one.matrix for one in parts])
            used = request.weights[index].used[rows]
            whitened = request.weights[index].whitened(rows[used], matrix.T[used])
            self._absorb(design, None, 0, whitened.T, np.ones(len(whitened)))
        for index, sigma in sigmas.items():
            self.weights[index] = SeriesWeights(design.series[index], request.weights[index].used, sigma)

    def _absorb(self, design: ArcDesign, key: Any, segment: int, matrix: Array, roots: Array) -> None:
        if key not in self.triangles:
            self.triangles[key] = np.zeros((design.segment_count, len(matrix), len(matrix)))
        absorb_rows(self.triangles[key][segment], matrix, roots)


def reduce(
    design: ArcDesign, start: ArcStart, request: Request, near: Nearby, budget: int | None, known: ArcRun | None
) -> ArcReduction | Failure:
    """Columns of mere rounding or integration error become zero, since unit scaling would pass them for signal."""
    tolerances, sizes = design.tolerances(start, request.accuracy)
    work = Work(design.integration.integrator, tolerances, budget, np.maximum(sizes, start.sizes))
    least = max(_FAINT * request.accuracy.rtol, 0.0 if design.exact_partials else _FAINT_BY_DIFFERENCES)
    try:
        arc = ArcReduction(design, start, request, near, work, known)
        faint = np.where(arc.effects, arc.effects, arc.squares) < least**2 * (arc.signal + arc.ssr)
        if np.count_nonzero(faint) and near.squares is not None:
            # A column that was real nearby, and has kept its length, is faint only because its unknown is near zero.
            faint &= (near.squares == 0) | (arc.squares < _STEADY * near.squares)
        if np.count_nonzero(faint) and np.count_nonzero(arc.squares[faint]):
            is_noise = faint & _are_unsteady(design, arc, request, tolerances, budget)
            arc.rows[:, :-1][:, is_noise] = arc.squares[is_noise] = 0
    except MODEL_ERRORS as error:
        return Failure(error, work.is_spent)
    return arc


def _are_unsteady(
    design: ArcDesign, arc: ArcReduction, request: Request, tolerances: Tolerances, budget: int | None
) -> Array:
    """For each varied variable, whether its column comes out quite differently when the steps do."""

    def run(factor: float) -> Iterator[Equations]:
        work = Work(design.integration.integrator, Tolerances(*(factor * one for one in tolerances)), budget)
        return design.former.equations(design.stretches(arc.start, request.runs, Nearby(arc.carried, None), work))

    directions = design.responses(arc.carried, held=True)[0]
    squares = np.zeros((2, directions.shape[-1]))
    for one, other in zip(arc.run.equations or run(1.0), run(_FAINT), strict=True):
        roots = arc.weights[one.series].roots[one.rows]
        both = np.array([one.matrix, other.matrix - one.matrix])[:, :-1, roots > 0] * roots[roots > 0]
        squares += np.square(both.mT @ directions[one.segment]).sum(axis=1)
    return squares[1] > _STEADY**2 * squares[0]


def _sigma_of(equations: Equations, weights: SeriesWeights, parts: Array | None) -> Array:
    """For rows whose σ is a formula, or else has these two `parts`."""
    rows, series = equations.rows, weights.series
    if equations.of_sigma is None:
        assert parts is not None
        return np.hypot(parts[0] * np.asarray(equations.computed).astype(DOUBLE), parts[1])
    values, partials = equations.of_sigma
    sigma = weights.sigma[rows] * np.asarray(values).astype(DOUBLE)
    if (bad := weights.used[rows] & ~((sigma > 0) & np.isfinite(partials).all(axis=0) & np.isfinite(sigma))).any():
        raise ValueError(
            f"The σ of {series.name!r} is {sigma[bad][0]:.3g} at t = {series.times[rows[bad][0]]}, but must be "
            "positive, with finite partials. Check its formula, and the first guesses and bounds of its parameters."
        )
    return sigma


def _where_not_finite(design: ArcDesign, start: ArcStart, request: Request, near: Nearby, work: Work) -> str:
    for _, index, rows, _, matrix, *_ in design.former.equations(design.stretches(start, request.runs, near, work)):
        if (bad := request.weights[index].used[rows] & ~np.isfinite(matrix).all(axis=0)).any():
            series, observer, row = design.series[index], design.observers[index], rows[bad][:1]
            t = series.times[row].astype(start.x0.dtype)
            _, (z,), (p,) = design.along(start, t, near, work)
            if series.transform and not observer.is_spanning:
                value = np.ravel(observer.values(row, t, z[:, :1], p))[0]
                if value <= 0:
                    return (
                        f'transform = "log" takes the logarithm of the model of {series.name!r}, which is '
                        f"{float(value):.3g} at t = {t[0]}. Check t0 and the first guesses, or leave out that "
                        "observation or the transform."
                    )
            term = observer.term_at_fault(t[0], z[:, 0], p)
            cause = f": {term}" if term else ". Check the model and the first guesses."
            return (
                f"The observation model of {series.name!r}, or one of its partials, is not finite at t = {t[0]}{cause}"
            )
    return OVERFLOW


def needed_sizes(design: ArcDesign, arc: ArcReduction) -> Array:
    """For each state, the size against which its error counts: its own, or less if the observations magnify it."""
    sizes = arc.run.peaks.astype(float)
    for index, (observer, weights) in enumerate(zip(design.observers, arc.weights, strict=True)):
        if weights.signal > 0 and observer.state is not None:
            roots = weights.untransformed(slice(None), weights.roots)
            sizes[observer.state] = min(sizes[observer.state], math.sqrt(weights.signal / (roots @ roots)))
        elif weights.signal > 0 and index in arc.gains:
            with np.errstate(divide="ignore"):
                sizes = np.fmin(sizes, np.sqrt(weights.signal / arc.gains[index][: design.n]))
    return sizes
