"""The linear model of the cost, |R·d + c|² for a step d, and its least squares solutions and their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ...integrate import absorb_rows, solve_rows

# With columns of unit length, smaller singular values cannot be told from the integration's error in the partials.
_RANK_LIMIT = 1e-10
# A smaller entry of a unit null vector is that error too.
_PART_OF_NULL_VECTOR = 1e-4


class Block(NamedTuple):
    """Weighted rows (A | L), whose columns belong to the unknowns `slots`."""

    slots: Array
    rows: Array


def upper_triangle(matrix: Array) -> Array:
    """The R of a QR factorisation, for one matrix or for each in a stack."""
    return np.ascontiguousarray(np.linalg.qr(matrix, mode="r"))


def triangle_of(rows: Array, diagonal: Array) -> Array:
    """(R | c) of these `rows` and of one more for each unknown, whose partial and misclosure are in `diagonal`."""
    triangle = np.zeros((len(diagonal) + 1, len(diagonal) + 1))
    triangle.flat[: -1 : len(diagonal) + 2], triangle[:-1, -1] = diagonal.T
    absorb_rows(triangle, rows.T, np.ones(len(rows)))
    return triangle


class Spectrum(NamedTuple):
    """Rows as diag(`values`)·`directions`, with whatever columns came after them turned likewise."""

    values: Array
    directions: Array
    rest: Array

    @classmethod
    def of(cls, rows: Array, count: int, least: float) -> Spectrum:
        """For the first `count` columns of a matrix, or of each in a stack. Values up to `least` become 0."""
        left, values, directions = np.linalg.svd(rows[..., :count], full_matrices=False)
        return cls(values * (values > least), directions, left.mT @ rows[..., count:])

    def inverse(self, damping: float) -> Array:
        """Of the curvature along each direction, or 0 where there is none."""
        return (self.values > 0) / (self.values**2 + damping + (self.values == 0))

    def root_and_null(self) -> Array:
        """Two matrices: one times its transpose is the pseudo-inverse of the normal matrix, and the other spans its
        null space."""
        return self.directions.mT * np.array([np.sqrt(self.inverse(0.0)), self.values == 0])[..., None, :]


class Factors:
    """A model in the unknowns d/`scale`, by singular values. An unknown whose scale is 0 does not move."""

    def __init__(self, model: LinearModel, scale: Array, least: float) -> None:
        self.scale = scale
        self.shared = Spectrum.of(model.common * np.append(scale, 1.0), scale.size, least)

    def step(self, damping: float = 0.0) -> Array:
        """The d that minimises |R·d + c|² + damping·|d/scale|²."""
        return self.scaled_step(damping)[0] * self.scale

    def scaled_step(self, damping: float) -> tuple[Array, float]:
        """d/scale, and half the rate at which its squared length falls as the damping grows."""
        inverse = self.shared.inverse(damping)
        along = -self.shared.values * inverse * self.shared.rest[:, 0]
        return along @ self.shared.directions, float(along**2 @ inverse)

    def covariance(self) -> tuple[Array, int, Array]:
        """`Spectrum.root_and_null` for all unknowns, the rank, and the block that owns each unknown, or −1."""
        return self.shared.root_and_null(), int(np.count_nonzero(self.shared.values)), np.full(self.scale.size, -1)


class LinearModel:
    """`common` is (R | c) in the `shared` unknowns, which here are all."""

    def __init__(self, shared: Array, common: Array) -> None:
        self.shared, self.common = shared, common
        #: Half the gradient of the cost, and the lengths of the columns of R.
        self.gradient, self.lengths, step, self._direct_fall, inverse_squares = solve_rows(common)
        #: With unit columns, the squares of the singular values are no less than this.
        self.least_curvature = 1 / inverse_squares if inverse_squares > 0 else 0.0
        # Far quicker than singular values, but only for a matrix that is far from singular.
        self._direct = step if self.least_curvature > _RANK_LIMIT else None

    @staticmethod
    def of(blocks: Sequence[Block], diagonal: Array) -> LinearModel:
        size, (slots, rows) = len(diagonal), blocks[0]
        if len(blocks) > 1 or slots.tolist() != list(range(size)):
            rows, first = np.zeros((sum(len(block.rows) for block in blocks), size + 1)), 0
            for slots, part in blocks:
                rows[first : first + len(part), slots] = part[:, :-1]
                rows[first : first + len(part), -1] = part[:, -1]
                first += len(part)
        elif len(rows) == size + 1 and not np.count_nonzero(diagonal):
            return LinearModel(slots, rows)
        return LinearModel(np.arange(size), triangle_of(rows, diagonal))

    def with_common(self, common: Array) -> LinearModel:
        return LinearModel(self.shared, common)

    def squared_length(self, step: Array) -> float:
        """In standard deviations."""
        if step is self._direct:
            return self._direct_fall
        effect = self.common[:, :-1] @ step
        return float(effect @ effect)

    def curvature_along(self, step: Array) -> Array:
        """RᵀR·`step`."""
        return self.common[:, :-1] @ step @ self.common[:, :-1]

    def shifted(self, step: Array) -> LinearModel:
        """The same model, for steps that start at the end of this one."""
        return self.with_common(np.column_stack([self.common[:, :-1], self.common @ np.append(step, 1)]))

    def promise(self, step: Array) -> float:
        """The fall in cost that `step` would bring."""
        if step is self._direct:
            return self._direct_fall
        return -2 * float(self.gradient @ step) - self.squared_length(step)

    def factors(self, scale: Array, least: float) -> Factors:
        return Factors(self, scale, least)

    def in_unit_columns(self, free: Array | bool = True) -> Factors:
        """Rank is judged so, whatever the unknowns' units. Only the `free` ones move."""
        return self.factors(((self.lengths > 0) & free) / (self.lengths + (self.lengths == 0)), _RANK_LIMIT)

    def solution(self, free: Array) -> Array:
        """The step of the `free` unknowns to the least cost. Of several such steps, it is the shortest."""
        if self._direct is not None and np.count_nonzero(free) == free.size:
            return self._direct
        return self.in_unit_columns(free).step()


class Dispersion:
    """N⁻¹ for the unknowns of a `model`, in factors whose size is linear in the arcs.

    `units` are their partials by its coordinates.

    Each has a row of `_root`, whose last columns are shared only with the unknowns of its own block.
    """

    def __init__(self, model: LinearModel, units: Array) -> None:
        factors, self._common = model.in_unit_columns(), model.shared.size
        (root, null), self.rank, self._owner = factors.covariance()
        #: Unknowns of which some combination changes no computed observation.
        self.undetermined: Array = (np.abs(null) > _PART_OF_NULL_VECTOR).any(axis=1)
        self._root = (factors.scale * units)[:, None] * root
        # An unknown without any effect has no scale, and is a null direction by itself.
        self._null = (np.where(factors.scale > 0, factors.scale, 1.0) * units * self.undetermined)[:, None] * null

    def variances(self) -> Array:
        return (self._root**2).sum(axis=1)

    def matrix(self) -> Array:
        common, own = self._root[:, : self._common], self._root[:, self._common :]
        return common @ common.T + (own @ own.T * (self._owner[:, None] == self._owner) if own.size else 0)

    def root(self, slots: Array) -> Array:
        """Times its transpose, the covariance of those unknowns."""
        return self._by_owner(self._root, slots)

    def null(self, slots: Array) -> Array:
        """Columns that span their undetermined directions, in their own units."""
        return self._by_owner(self._null, slots)

    def _by_owner(self, factor: Array, slots: Array) -> Array:
        rows, owners = factor[slots], self._owner[slots]
        own = [rows[:, self._common :] * (owners == owner)[:, None] for owner in set(owners.tolist()) - {-1}]
        return np.hstack([rows[:, : self._common], *own])
