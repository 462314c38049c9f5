"""Checks the design matrix against differences of whole trajectories, where it is not exact by construction.

Those differences take in everything that moves a computed observation, a hidden switch included. But they
have errors of their own, so a column counts as wrong only if several steps agree on another one.
"""

from __future__ import annotations

import math

import numpy as np

from ..._parallel import in_turn
from ..._precision import DOUBLE, Array
from ...dynamics import MODEL_ERRORS, Tolerances
from .._findings import Code, Finding
from ..evaluate._design import ArcDesign, Nearby
from ..evaluate._initial_state import ArcStart
from ..evaluate._point import NOISE_MARGIN, Point
from ..evaluate._tolerances import Accuracy
from ..evaluate._weights import SeriesWeights
from ..evaluate._work import Work, budget_beside
from ._curves import model_values

# The relative error of a column that is let pass.
_TOLERANCE = 1e-4
# The differenced runs are at least this accurate, and are trusted no further than that.
_LOOSEST_RUN, _TIGHTEST_RUN = 1e-9, 1e-12
# A step is linear if it changes the unknown, or the values, by no more than this part.
_LINEAR = 0.1
# A quotient stands clear of the noise if it is this many times as large, and a step grows by as much at most.
_CLEAR = 1000.0
# Steps shrink by this factor. Two quotients agree if they are that much nearer to each other than to the column.
_SHORTER = 5.0
# Enough to pass through all the digits of a double.
_MOST_STEPS_TRIED = 12


def check_partials(point: Point) -> tuple[set[str], list[Finding]]:
    """The variables whose partials are wrong, and the finding of them, if there are any."""
    adjustment, evaluator = point.adjustment, point.evaluator
    arcs = zip(adjustment.designs, point.arcs, evaluator.accuracy, strict=True)
    jobs = [(d, arc.start, arc.carried, arc.weights, accuracy) for d, arc, accuracy in arcs if not d.exact_partials]
    errors, functions = dict[str, float](), dict[str, None]()
    for (design, *_), found in zip(jobs, in_turn(evaluator.executor, _column_errors, jobs), strict=True):
        own = {quantity.name for quantity in design.arc.own}
        for variable, error in found.items():
            name = design.arc.prefix * (variable in own) + variable
            errors[name] = max(errors.get(name, 0.0), error)
            pairs = zip(design.series, design.observers, strict=True)
            functions |= {one.name: None for one, observer in pairs if observer.needs_check}
    if not errors:
        return set(), []
    notes = [] if all(design.model._exact_partials for design in adjustment.designs) else [Finding(Code.HIDDEN_SWITCH)]
    notes += [Finding(Code.ROUGH_OBSERVER, series=list(functions))] if functions else []
    return set(errors), [Finding(Code.WRONG_PARTIALS, *notes, names=list(errors), percent=100 * max(errors.values()))]


def _column_errors(
    design: ArcDesign, start: ArcStart, carried: object, weights: list[SeriesWeights], accuracy: Accuracy
) -> dict[str, float]:
    """The relative error of each wrong column of one arc's design matrix. Any pieces are held."""
    with np.errstate(all="ignore"):
        check = _ArcCheck(design, start, Nearby(carried, None), weights, accuracy)
        columns = {design.variables.quantities[variable].name: j for j, variable in enumerate(design.variables.varied)}
        given = design.integration.initial_sensitivity
        errors = {name: check.error_of(j) for name, j in columns.items() if name not in given}
    return {name: error for name, error in errors.items() if error}


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class _ArcCheck:
    """All vectors here hold the observations that took part, in units of their σ."""

    def __init__(
        self, design: ArcDesign, start: ArcStart, near: Nearby, weights: list[SeriesWeights], accuracy: Accuracy
    ) -> None:
        self._design, self._values, self._near, self._arc_accuracy = design, start.values, near, accuracy
        tolerances, sizes = design.tolerances(start, accuracy)
        work = Work(design.integration.integrator, tolerances)
        equations = design.former.equations(design.stretches(start, design.schedule(), near, work))
        partials = design.by_series(equations, design.responses(near.carried, held=True)[0])
        self._wanted = {i: (one.rows, design.observers[i].epochs[..., one.rows]) for i, one in enumerate(weights)}
        self._sigma = np.concatenate([one.sigma[one.rows] for one in weights])
        in_use = [part[one.rows] for part, one in zip(partials, weights, strict=True)]
        self._columns = np.concatenate(in_use).T / self._sigma

        rtol = np.minimum(tolerances.rtol, _LOOSEST_RUN)
        atol = np.minimum(tolerances.atol, _LOOSEST_RUN * sizes[:, None])
        self._tolerances, self._budget = Tolerances(rtol, atol, rtol, atol), budget_beside(work.steps)
        self._accuracy = max(min(accuracy.relative, _LOOSEST_RUN), _TIGHTEST_RUN)
        self._tolerance = max(_TOLERANCE, NOISE_MARGIN * accuracy.relative)
        self._signal = math.sqrt(sum(one.signal for one in weights))
        # A sensitive arc magnifies the integration's error as it does a change in the unknowns.
        leverage = _length(np.linalg.norm(self._columns, axis=1) * start.values[design.variables.varied].astype(DOUBLE))
        self._noise = NOISE_MARGIN * self._accuracy * (self._signal + leverage)

    def error_of(self, j: int) -> float:
        """The step grows until its effect stands clear of the noise, and then shrinks until there is a verdict."""
        variable, column = self._design.variables.varied[j], self._columns[j]
        quantity, size = self._design.variables.quantities[variable], abs(float(self._values[variable]))
        natural = self._signal / _length(column) if column.any() else 0.0
        longest = min(_LINEAR * max(size, 1, _LINEAR * natural), float(quantity.high - quantity.low) / _SHORTER)
        step = min(self._accuracy ** (1 / 3) * min(size or 1.0, natural or math.inf), longest)
        growing, previous = True, None
        for _ in range(_MOST_STEPS_TRIED):
            quotient = self._quotient(variable, step)
            if quotient is not None:
                miss, length = _length(quotient - column), max(_length(quotient), _length(column))
                blur = self._noise / step
                if miss < self._tolerance * length:
                    return 0.0
                if growing and _CLEAR * blur > length and step < longest:
                    growth = 2 * _CLEAR * blur / length if length else _CLEAR
                    step = min(step * min(max(growth, _SHORTER), _CLEAR), longest)
                    continue
                if miss <= blur:
                    return 0.0
                if previous is not None and _SHORTER * _length(quotient - previous) < miss:
                    # Steps that are far too long can agree too, on an asymptote. So try the shortest above the noise.
                    shortest = _SHORTER * self._noise / miss
                    last = self._quotient(variable, shortest) if 0 < shortest < step else None
                    return miss / length if last is None or 2 * _length(last - column) > miss else 0.0
            # A quotient that is nothing like the column is likely far outside the linear range.
            is_wild = quotient is None or step * _length(column) > _LINEAR * self._signal > 0
            growing, previous, step = False, quotient, step / _SHORTER ** (1 + is_wild)
        return 0.0

    def _quotient(self, variable: int, step: float) -> Array | None:
        """Of second order, and one-sided next to a bound. None if the model fails."""
        design, value, quantity = self._design, self._values[variable], self._design.variables.quantities[variable]
        stencil: tuple[tuple[int, int], ...] = ((-1, -1), (1, 1))
        if value - step < quantity.low or value + step > quantity.high:
            stencil = ((0, -3), (1, 4), (2, -1))
            step = step if value - step < quantity.low else -step
        total = np.zeros(self._sigma.size, self._values.dtype)
        for multiple, weight in stencil:
            moved, work = self._values.copy(), Work(design.integration.integrator, self._tolerances, self._budget)
            moved[variable] += multiple * step
            try:
                start = design.start(moved, self._arc_accuracy, None, {})
                values = model_values(design, start, self._wanted, self._near, work)
            except MODEL_ERRORS:
                return None
            compared = [np.log(values[i]) if one.transform else values[i] for i, one in enumerate(design.series)]
            total += weight * np.concatenate(compared)
        quotient = total.astype(DOUBLE) / (2 * step * self._sigma)
        return quotient if np.isfinite(quotient).all() else None
