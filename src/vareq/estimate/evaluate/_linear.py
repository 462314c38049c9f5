"""The linearised problem over all arcs. Each arc's own unknowns are eliminated within its block.

Columns are scaled to unit length first, so that rank is judged whatever the unknowns' units.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ...integrate import absorb_rows
from ..inputs._quantities import Unknowns
from ._design import ArcReduction

# Smaller singular values cannot be told from the integration's error in the partials.
_RANK_LIMIT = 1e-10
# With no larger entry in the scaled inverse, every singular value is far above that limit.
_WELL_DETERMINED = 1e6
_PART_OF_NULL_VECTOR = 1e-4
# An unknown whose whole effect is this part of the residuals is as good as zero.
_VANISHED = 1e-9
_EMPTY = np.zeros((0, 0))


class ArcColumns(NamedTuple):
    """Where an arc's columns stand in X. The first `own` belong to it alone."""

    slots: Array
    own: int


class Elimination(NamedTuple):
    """Unknowns solved for in terms of the remaining columns, as −gain·(others, 1)."""

    gain: Array
    #: Times its transpose, their covariance if the others were known.
    root: Array
    null: Array
    remainder: Array


def _eliminate(matrix: Array, count: int) -> Elimination:
    if count == 0:
        return Elimination(matrix[:0], _EMPTY, _EMPTY, matrix)
    if (
        count == 1
        and len(matrix)
        and (length := abs(matrix[0, 0])) > _RANK_LIMIT
        and not np.count_nonzero(matrix[1:, 0])
    ):
        # The usual arc with one unknown of its own is eliminated already.
        return Elimination(matrix[:1, 1:] / matrix[0, 0], np.array([[1 / length]]), np.zeros((0, 1)), matrix[1:, 1:])
    left, singular, right = np.linalg.svd(matrix[:, :count])
    rank = int(np.count_nonzero(singular > _RANK_LIMIT))
    root, rotated = right[:rank].T / singular[:rank], left.T @ matrix[:, count:]
    return Elimination(root @ rotated[:rank], root, right[rank:], rotated[rank:])


class Linearization:
    """The least squares problem at the estimate `x`, with the priors as further observations."""

    def __init__(
        self, x: Array, unknowns: Unknowns, layouts: Sequence[ArcColumns], shared: Array, shares: Sequence[ArcReduction]
    ) -> None:
        self.x, self.unknowns, self.layouts, self.shared, self.shares = x, unknowns, layouts, shared, shares
        self.prior_misclosure = (x - unknowns.first_guess).astype(DOUBLE) * unknowns.prior_weight
        squares, self.gradient, self.ssr = np.zeros(x.size), self.prior_misclosure * unknowns.prior_weight, 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for (slots, _), share in zip(layouts, shares, strict=True):
                design, misclosure = share.triangle[:, :-1], share.triangle[:, -1]
                squares[slots] += (design * design).sum(axis=0)
                self.gradient[slots] += misclosure @ design
                self.ssr += float(misclosure @ misclosure)
            #: The lengths of the columns of W^½·A, without and with the priors.
            self.data_lengths, self.lengths = np.sqrt(squares), np.sqrt(squares + unknowns.prior_weight**2)
            self.cost = self.ssr + float(self.prior_misclosure @ self.prior_misclosure)
            #: The part of the cost that the priors of piecewise parameters make.
            self.piece_squares = sum(share.deviations.prior_squares for share in shares if share.deviations)
            self.ssr = max(self.ssr - self.piece_squares, 0.0)
            self.is_finite = math.isfinite(self.cost + self.lengths @ self.lengths)

    @cached_property
    def held(self) -> Array:
        """The unknowns that rest on a bound and press against it. On a log scale, zero is such a bound."""
        unknowns, held = self.unknowns, np.zeros(self.x.size, bool)
        if unknowns.has_bounds:
            at_low, at_high = self.x <= unknowns.low, self.x >= unknowns.high
            held = (at_low & (at_high | (self.gradient > 0))) | (at_high & (self.gradient < 0))
        if np.count_nonzero(unknowns.logarithmic):
            vanished = self.lengths * self.x.astype(DOUBLE) <= _VANISHED * math.sqrt(self.cost)
            held |= unknowns.logarithmic & vanished & (self.gradient > 0)
        return held

    @cached_property
    def gauss_newton(self) -> Array:
        return self.solve(self.held)

    @cached_property
    def distance(self) -> float:
        """The length of the Gauss-Newton step in standard deviations, which is 0 at the solution."""
        return self.predict(self.gauss_newton)[1] ** 0.5

    def predict(self, step: Array) -> tuple[float, float]:
        """The fall in cost that `step` promises, and its squared length in standard deviations."""
        change = self.unknowns.prior_weight * step
        length = float(change @ change)
        for (slots, _), share in zip(self.layouts, self.shares, strict=True):
            change = share.triangle[:, :-1] @ step[slots]
            length += float(change @ change)
        return -2 * float(self.gradient @ step) - length, length

    def solve(self, held: Array, moves: Array | None = None, damping: Array | None = None) -> Array:
        """The least squares step in which the `held` unknowns make the given `moves`, or none.

        `damping` adds, for each unknown, an observation of that weight that its step is zero.
        """
        if moves is None and (direct := self._solve_directly(held, damping)) is not None:
            return direct
        scale, arcs, common = self.eliminate(held, moves, damping)
        step = np.zeros(self.x.size)
        step[self.shared] = shared = -common.gain[:, 0]
        for (slots, own), arc in zip(self.layouts, arcs, strict=True):
            if own:
                step[slots[:own]] = -arc.gain[:, :-1] @ shared - arc.gain[:, -1]
        return step * scale if moves is None else step * scale + moves

    def _solve_directly(self, held: Array, damping: Array | None) -> Array | None:
        """The quick way, for one arc whose unknowns are all free and well determined. None for any other."""
        slots, lengths = self.layouts[0].slots, self.lengths
        if len(self.layouts) > 1 or slots.size < lengths.size or self.unknowns.has_priors:
            return None
        if np.count_nonzero(held | (lengths <= 1e-150)):
            return None
        triangle = self.shares[0].triangle
        if damping is not None:
            triangle = triangle.copy()
            absorb_rows(triangle, np.eye(slots.size + 1, slots.size), damping[slots])
        try:
            inverse = np.linalg.inv(triangle[:-1, :-1] / lengths[slots])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverse).max() < _WELL_DETERMINED:
            return None
        step = np.empty(slots.size)
        step[slots] = inverse @ triangle[:-1, -1]
        return -step / lengths

    def eliminate(
        self, held: Array, moves: Array | None = None, damping: Array | None = None
    ) -> tuple[Array, list[Elimination], Elimination]:
        """The columns' scales, and the eliminations of each arc's unknowns and of the shared ones."""
        scale = np.divide(1.0, self.lengths, out=np.zeros(self.x.size), where=(self.lengths > 1e-150) & ~held)
        weight, misclosure = self.unknowns.prior_weight, self.prior_misclosure
        if damping is not None:
            # A prior and a damping on one unknown merge into one row.
            merged = np.hypot(weight, damping)
            weight, misclosure = merged, misclosure * weight / np.where(merged > 0, merged, 1.0)
        weighted = damping is not None or self.unknowns.has_priors

        def with_diagonal(block: Array, slots: Array) -> Array:
            if not weighted:
                return block
            rows = np.zeros((slots.size, block.shape[1]))
            rows[:, : slots.size], rows[:, -1] = np.diag((weight * scale)[slots]), misclosure[slots]
            return np.concatenate([block, rows])

        arcs, pending, width = [], [], self.shared.size + 1
        for (slots, own), share in zip(self.layouts, self.shares, strict=True):
            block = share.triangle.copy()
            if moves is not None:
                block[:, -1] += block[:, :-1] @ moves[slots]
            block[:, :-1] *= scale[slots]
            arc = _eliminate(with_diagonal(block, slots[:own]) if own else block, own)
            if slots.size - own < self.shared.size:
                # An arc that overrides a shared parameter has no column for it.
                columns = np.append(self.shared.searchsorted(slots[own:]), self.shared.size)
                arc = arc._replace(
                    gain=_widen(arc.gain, columns, width), remainder=_widen(arc.remainder, columns, width)
                )
            arcs.append(arc)
            pending.append(arc.remainder)
        common: Any = pending[0] if len(pending) == 1 else np.linalg.qr(np.concatenate(pending), mode="r")
        return scale, arcs, _eliminate(with_diagonal(common, self.shared), self.shared.size)


def _widen(matrix: Array, columns: Array, width: int) -> Array:
    wide = np.zeros((len(matrix), width))
    wide[:, columns] = matrix
    return wide


class Dispersion:
    """N⁻¹ at the solution, kept in factors whose size is linear in the number of arcs."""

    def __init__(self, linear: Linearization) -> None:
        size = linear.x.size
        #: For each arc whose parameters have pieces, what those add to the covariance.
        self.deviations = [share.deviations for share in linear.shares]
        scale, arcs, common = linear.eliminate(np.zeros(size, bool))
        follows = np.zeros((size, linear.shared.size))
        follows[linear.shared] = np.eye(linear.shared.size)
        #: Unknowns of which some combination changes no computed observation.
        self.undetermined = np.zeros(size, bool)
        self._own: list[tuple[Array, Array]] = []
        for (slots, own), arc in zip(linear.layouts, arcs, strict=True):
            follows[slots[:own]] = -arc.gain[:, :-1]
            self._own.append((slots[:own], scale[slots[:own], None] * arc.root))
            self.undetermined[slots[:own]] = (np.abs(arc.null) > _PART_OF_NULL_VECTOR).any(axis=0)
        self.undetermined |= (np.abs(follows @ common.null.T) > _PART_OF_NULL_VECTOR).any(axis=1)
        self.rank = common.root.shape[1] + sum(arc.root.shape[1] for arc in arcs)
        self._common = scale[:, None] * (follows @ common.root)
        # An unknown without any effect has no scale, and is a null direction by itself.
        self._units, self._common_null = np.where(scale > 0, scale, 1.0), follows @ common.null.T
        self._own_null = [arc.null.T for arc in arcs]

    def variances(self) -> Array:
        variances = (self._common**2).sum(axis=1)
        for slots, root in self._own:
            variances[slots] += (root**2).sum(axis=1)
        return variances

    def matrix(self) -> Array:
        matrix = self._common @ self._common.T
        for slots, root in self._own:
            matrix[np.ix_(slots, slots)] += root @ root.T
        return matrix

    def root_for_arc(self, index: int, slots: Array) -> Array:
        """Times its transpose, the covariance of one arc's unknowns."""
        own = self._own[index][1]
        return np.hstack([self._common[slots], np.pad(own, ((0, slots.size - len(own)), (0, 0)))])

    def null_for_arc(self, index: int, slots: Array) -> Array:
        """Columns that span the undetermined directions of one arc's unknowns, in their own units."""
        own = self._own_null[index]
        null = np.hstack([self._common_null[slots], np.pad(own, ((0, slots.size - len(own)), (0, 0)))])
        null[~self.undetermined[slots]] = 0
        return self._units[slots, None] * null[:, null.any(axis=0)]
