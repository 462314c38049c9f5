"""Checks the design matrix against differences of whole trajectories, where it is not exact by construction.

Those differences take in everything that moves a computed observation, a hidden switch included. But they
have errors of their own, so a column counts as wrong only if several steps agree on another one.
"""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE, Array
from ...integrate import IntegrationError
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._design import ArcDesign
from ..evaluate._linear import Linearization
from ..process._held_pieces import HeldPieces
from ..process._piecewise import PiecewiseDesign

# The relative error of a column that is let pass.
_TOLERANCE = 1e-4
# The differenced runs are at least this accurate, and are trusted no further than that.
_LOOSEST_RUN, _TIGHTEST_RUN = 1e-9, 1e-12
_MOST_STEPS_TRIED = 12


def check_partials(adjustment: Adjustment, linear: Linearization) -> tuple[set[str], list[Finding]]:
    """The unknowns whose partials are wrong, and the warning of them, if there are any."""
    unknowns, exact = adjustment.unknowns, all(design.model._exact_partials for design in adjustment.designs)
    arcs = [
        (design, layout.slots)
        for design, layout in zip(adjustment.designs, adjustment.layouts, strict=True)
        if design.observed_by_function or not exact
    ]
    jobs = [(design, linear.x[slots], unknowns.low[slots], unknowns.high[slots]) for design, slots in arcs]
    errors, functions = dict.fromkeys(unknowns.names, 0.0), []
    for (design, slots), found in zip(arcs, adjustment.for_each_arc(_column_errors, jobs), strict=True):
        columns = [unknowns.names[slot] for slot in slots]
        columns += HeldPieces(design).names if isinstance(design, PiecewiseDesign) else []
        errors |= {name: max(errors.get(name, 0.0), error) for name, error in zip(columns, found, strict=True)}
        functions += design.observed_by_function if found.any() else []
    names = [name for name, error in errors.items() if error]
    if not names:
        return set(), []
    notes = [] if exact else [Finding(Code.HIDDEN_SWITCH)]
    notes += [Finding(Code.ROUGH_OBSERVER, series=list(dict.fromkeys(functions)))] if functions else []
    return set(names), [Finding(Code.WRONG_PARTIALS, *notes, names=names, percent=100 * max(errors.values()))]


def _column_errors(design: ArcDesign, x: Array, low: Array, high: Array) -> Array:
    """For each column of one arc's design matrix, its relative error if it is wrong, and else 0."""
    checked: ArcDesign | HeldPieces = design
    if isinstance(design, PiecewiseDesign):
        checked = held = HeldPieces(design)
        unbounded = np.full(held.values.size, np.inf).astype(x.dtype)
        x, low, high = np.append(x, held.values), np.append(low, -unbounded), np.append(high, unbounded)
    with np.errstate(all="ignore"):
        arc = _ArcCheck(checked, x, low, high)
        return np.array([0.0 if j in design.seeded_by_user else arc.error_of(j) for j in range(x.size)])


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class _ArcCheck:
    """All vectors here hold the observations that took part, in units of their σ."""

    def __init__(self, design: ArcDesign | HeldPieces, x: Array, low: Array, high: Array) -> None:
        self._design, self._x, self._low, self._high = design, x, low, high
        share = design.reduce(x, keep_design=True)
        assert share.whole is not None
        self._max_steps = max(20_000, 50 * share.steps)
        self._sigma = self._used([one.sigma for one in design.series])
        self._columns = self._used([matrix for _, matrix in share.whole]).T / self._sigma
        self._accuracy = max(min(design.accuracy, _LOOSEST_RUN), _TIGHTEST_RUN)
        self._tolerance = max(_TOLERANCE, 100 * design.accuracy)
        # A relative error in a value is an absolute one in its logarithm.
        sizes = [
            np.ones(computed.size) if one.transform else computed.astype(DOUBLE)
            for one, (computed, _) in zip(design.series, share.whole, strict=True)
        ]
        self._signal = _length(self._used(sizes) / self._sigma)
        # A sensitive arc magnifies the integration's error as it does a change in the unknowns.
        leverage = _length(np.linalg.norm(self._columns, axis=1) * x.astype(DOUBLE))
        self._noise = 100 * self._accuracy * (self._signal + leverage)

    def _used(self, by_series: list[Array]) -> Array:
        return np.concatenate([rows[used] for rows, used in zip(by_series, self._design.used, strict=True)])

    def error_of(self, j: int) -> float:
        """The step grows until its effect stands clear of the noise, and then shrinks until there is a verdict."""
        column, size = self._columns[j], abs(float(self._x[j]))
        natural = self._signal / _length(column) if column.any() else 0.0
        longest = min(max(0.1 * size, 0.1, 0.01 * natural), float(self._high[j] - self._low[j]) / 4)
        step = min(self._accuracy ** (1 / 3) * min(size or 1.0, natural or math.inf), longest)
        growing, previous = True, None
        for _ in range(_MOST_STEPS_TRIED):
            quotient = self._quotient(j, step)
            if quotient is not None:
                miss, length = _length(quotient - column), max(_length(quotient), _length(column))
                blur = self._noise / step
                if miss < self._tolerance * length:
                    return 0.0
                if growing and blur > 1e-3 * length and step < longest:
                    step = min(1000 * step, max(10 * step, 2000 * self._noise / (length or 1e-300)), longest)
                    continue
                if miss <= blur:
                    return 0.0
                if previous is not None and _length(quotient - previous) < 0.2 * miss:
                    return miss / length if self._persists(j, step, miss) else 0.0
            # A quotient that is nothing like the column is likely far outside the linear range.
            wild = quotient is None or step * _length(column) > 0.1 * self._signal > 0
            growing, previous, step = False, quotient, step / (30 if wild else 4)
        return 0.0

    def _persists(self, j: int, step: float, miss: float) -> bool:
        """Steps that are far too long can agree too, on an asymptote. So try the shortest that the noise allows."""
        shortest = 5 * self._noise / miss
        quotient = self._quotient(j, shortest) if 0 < shortest < step else None
        return quotient is None or _length(quotient - self._columns[j]) > 0.5 * miss

    def _quotient(self, j: int, step: float) -> Array | None:
        """Of second order, and one-sided next to a bound. None if the model fails."""
        x = self._x
        stencil: tuple[tuple[int, int], ...] = ((-1, -1), (1, 1))
        if x[j] - step < self._low[j] or x[j] + step > self._high[j]:
            stencil = ((0, -3), (1, 4), (2, -1))
            step = step if x[j] - step < self._low[j] else -step
        total = np.zeros(self._sigma.size, x.dtype)
        for multiple, weight in stencil:
            moved = x.copy()
            moved[j] += multiple * step
            try:
                total += weight * self._used(self._design.computed(moved, self._max_steps, _LOOSEST_RUN))
            except (IntegrationError, ArithmeticError, ValueError):
                return None
        quotient = total.astype(DOUBLE) / (2 * step * self._sigma)
        return quotient if np.isfinite(quotient).all() else None
