"""The linear model of many arcs. The unknowns that only one has are eliminated within it, so the work is linear."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._precision import Array
from ._linear import Block, Factors, LinearModel, Spectrum, triangle_of, upper_triangle

# One matrix is quicker than elimination until it is this much wider than the widest block.
_MOST_SIDE_BY_SIDE = 100


def linear_model(blocks: Sequence[Block], diagonal: Array) -> LinearModel:
    """`diagonal` has one more row for each unknown: the partial by it, and the misclosure."""
    size = len(diagonal)
    if size <= _MOST_SIDE_BY_SIDE + max(block.slots.size for block in blocks):
        return LinearModel.of(blocks, diagonal)
    is_own = np.bincount(np.concatenate([block.slots for block in blocks]), minlength=size) == 1
    shared, count = np.flatnonzero(~is_own), max(np.count_nonzero(is_own[block.slots]) for block in blocks)
    own, place = np.full((len(blocks), count), size), count + np.cumsum(~is_own) - 1
    stack = np.zeros((len(blocks), count + max(len(block.rows) for block in blocks), count + shared.size + 1))
    for index, (slots, rows) in enumerate(blocks):
        mine = slots[is_own[slots]]
        own[index, : mine.size], place[mine] = mine, np.arange(mine.size)
        stack[index, count : count + len(rows)][:, np.append(place[slots], -1)] = rows
    stack[:, range(count), range(count)], stack[:, :count, -1] = np.pad(diagonal, ((0, 1), (0, 0))).T[:, own]
    triangles = upper_triangle(stack)
    common = triangle_of(np.concatenate(triangles[:, count:, count:]), diagonal[shared])
    return BorderedModel(size, shared, common, own, triangles[:, :count])


class BorderedModel(LinearModel):
    """Each row of `own` lists the unknowns of one block alone. It is filled up with `size`, which has no effect.

    `border` has that block's rows above the common ones, with columns for those, the shared unknowns, and c.
    """

    def __init__(self, size: int, shared: Array, common: Array, own: Array, border: Array) -> None:
        self.size, self.shared, self.common, self.own, self.border = size, shared, common, own, border
        self.least_curvature, self._direct = 0.0, None
        self.gradient = self._transposed_times(common[:, -1], border[..., -1])
        self.lengths = np.sqrt(self._summed((common**2).sum(axis=0), (border**2).sum(axis=1)))

    def _summed(self, of_common: Array, of_border: Array) -> Array:
        """For each unknown, the sum of the entries for its columns."""
        sums, count = np.zeros(self.size + 1), self.own.shape[1]
        sums[self.own], sums[self.shared] = of_border[:, :count], (of_common + of_border[:, count:].sum(axis=0))[:-1]
        return sums[:-1]

    def _transposed_times(self, of_common: Array, of_border: Array) -> Array:
        return self._summed(of_common @ self.common, (of_border[..., None] * self.border).sum(axis=1))

    def by_block(self, values: Array, last: float) -> Array:
        """For each block, the entries of `values` that go with its columns, and `last` for c."""
        common = np.broadcast_to(np.append(values[self.shared], last), (len(self.own), self.shared.size + 1))
        return np.hstack([np.append(values, 0)[self.own], common])

    def _times(self, step: Array, last: float = 0.0) -> tuple[Array, Array]:
        """R·`step` + `last`·c, for the common rows and for the border."""
        of_border = np.vecdot(self.border, self.by_block(step, last)[:, None])
        return self.common @ np.append(step[self.shared], last), of_border

    def with_common(self, common: Array) -> LinearModel:
        return BorderedModel(self.size, self.shared, common, self.own, self.border)

    def squared_length(self, step: Array) -> float:
        return float(sum(np.vdot(part, part) for part in self._times(step)))

    def curvature_along(self, step: Array) -> Array:
        return self._transposed_times(*self._times(step))

    def shifted(self, step: Array) -> LinearModel:
        common, border = self.common.copy(), self.border.copy()
        common[:, -1], border[..., -1] = self._times(step, 1.0)
        return BorderedModel(self.size, self.shared, common, self.own, border)

    def factors(self, scale: Array, least: float) -> Factors:
        return _BorderedFactors(self, scale, least)


class _BorderedFactors(Factors):
    def __init__(self, model: BorderedModel, scale: Array, least: float) -> None:
        self._model, self.scale, self._least = model, scale, least
        self._own = Spectrum.of(model.border * model.by_block(scale, 1.0)[:, None], model.own.shape[1], least)
        self.shared = self._left_for_shared(0.0)

    def _left_for_shared(self, damping: float) -> Spectrum:
        """The more a block's own unknowns are damped, the less of its rows they meet."""
        model, unmet = self._model, np.where(self._own.values > 0, damping * self._own.inverse(damping), 1.0)
        common = model.common * np.append(self.scale[model.shared], 1.0)
        rows = np.concatenate([common, *(np.sqrt(unmet)[..., None] * self._own.rest)])
        return Spectrum.of(rows, model.shared.size, self._least)

    def scaled_step(self, damping: float) -> tuple[Array, float]:
        spectrum = self._left_for_shared(damping) if damping else self.shared
        inverse, own_inverse = spectrum.inverse(damping), self._own.inverse(damping)
        along = -spectrum.values * inverse * spectrum.rest[:, 0]
        shared, gain = along @ spectrum.directions, (self._own.values * own_inverse)[..., None] * self._own.rest
        step, own = np.zeros(self.scale.size + 1), -gain @ np.append(shared, 1)
        step[self._model.own], step[self._model.shared] = (own[:, None] @ self._own.directions)[:, 0], shared
        along -= spectrum.directions @ np.tensordot(own, gain[..., :-1], 2)
        return step[:-1], float(along**2 @ inverse + np.vdot(own**2, own_inverse))

    def covariance(self) -> tuple[Array, int, Array]:
        """The last columns of an unknown's row go only with those of the others that its block owns."""
        (of_shared, rank, _), model, of_own = super().covariance(), self._model, self._own.root_and_null()
        follows, own = np.zeros((model.size + 1, model.shared.size)), np.zeros((2, model.size + 1, model.own.shape[1]))
        follows[model.own], follows[model.shared] = -of_own[0] @ self._own.rest[..., :-1], np.eye(model.shared.size)
        owners = np.full(model.size + 1, -1)
        own[:, model.own], owners[model.own] = of_own, np.arange(len(model.own))[:, None]
        both = np.concatenate([follows @ of_shared, own], axis=-1)[:, :-1]
        return both, rank + int(np.count_nonzero(self._own.values)), owners[:-1]
