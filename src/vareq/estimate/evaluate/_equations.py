"""The observation equations, L₀ = F(X) and A = (H(Φ|S) | A_q), from the states and their partials."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ...integrate import form_rows
from ..inputs._observations import Observations
from ._observers import Observer
from ._schedule import Batch


class Stretch:
    """A batch of times within one segment of an arc, integrated. An arc without pieces is one segment.

    `z` has for each time the states followed by their partials, and perhaps by a shift of the states. `p` are the
    parameters in force, and `link` is what the arc needs to join the segment to the next.
    """

    def __init__(self, segment: int, batch: Batch, z: Array, p: Array, link: Any = None) -> None:
        self.segment, self.batch, self.z, self.p, self.link = segment, batch, z, p, link
        self.states, self.in_double = z[:, :, 0].T.copy(), np.ascontiguousarray(z, DOUBLE)


class Equations(NamedTuple):
    """For some `rows` of one series: L₀, and the transposed (A | L). Only forming L needs the full precision."""

    segment: int
    series: int
    rows: Array
    computed: Array
    matrix: Array
    #: Unless a state itself is observed: some variables, the states first, and the untransformed partials by them.
    partials: tuple[Array, Array] | None = None
    #: If σ is a formula, its values and its transposed partials.
    of_sigma: tuple[Array, Array] | None = None


class RowFormer:
    """`local` lists the variables that have a column in A. Those of the columns `moving` have one in (Φ|S)."""

    def __init__(
        self, series: Sequence[Observations], observers: Sequence[Observer], n: int, local: list[int], moving: Array
    ) -> None:
        self._series, self._observers, self._n, self._width = series, observers, n, len(local) + 1
        self._moving, self._moving_and_shift = moving, np.append(moving, len(local))
        self._observes_states = any(by.state is not None for one in observers for by in (one, one.of_sigma or one))
        #: What `form_rows` is to do with a partial by each variable.
        self._targets = {i: n + c for c, i in enumerate(local)} | {i: i for i in range(n)}

    def equations(self, stretches: Iterable[Stretch]) -> Iterator[Equations]:
        gathered: dict[int, Array] = {}
        for stretch in stretches:
            z, of_states = stretch.z, self._of_states(stretch) if self._observes_states else None
            for index, rows, epochs in stretch.batch.pieces:
                observer = self._observers[index]
                if observer.is_spanning:
                    if index not in gathered:
                        gathered[index] = np.full((observer.epochs.size, *z.shape[1:]), np.nan, z.dtype)
                    gathered[index][rows] = z[epochs]
                    continue
                computed, matrix, partials = self._rows(observer, rows, epochs, stretch, of_states)
                formula = observer.of_sigma
                of_sigma = self._rows(formula, rows, epochs, stretch, of_states)[:2] if formula else None
                computed = self._series[index]._compare(rows, computed, matrix)
                yield Equations(stretch.segment, index, rows, computed, matrix, partials, of_sigma)
        for index, z in gathered.items():
            rows, computed, matrix = self._spanning_rows(self._observers[index], z, stretch.p)
            yield Equations(0, index, rows, self._series[index]._compare(rows, computed, matrix), matrix)

    def _columns(self, stretch: Stretch) -> Array:
        return self._moving_and_shift if stretch.z.shape[2] > 1 + self._moving.size else self._moving

    def _of_states(self, stretch: Stretch) -> Array:
        """Where a state itself is observed, A is its row of (Φ|S)."""
        matrices = np.zeros((self._n, self._width, len(stretch.z)))
        matrices[:, self._columns(stretch)] = stretch.in_double[:, :, 1:].transpose(1, 2, 0)
        return matrices

    def _rows(
        self, observer: Observer, rows: Array, epochs: Array, stretch: Stretch, of_states: Any
    ) -> tuple[Any, ...]:
        """The values, the transposed A followed by the effect of any shift, and the partials."""
        if observer.state is not None:
            return stretch.states[observer.state][epochs], of_states[observer.state].take(epochs, 1), None
        z, states, columns = stretch.in_double, stretch.states, self._columns(stretch)
        computed, by_variable = observer(rows, stretch.batch.times[epochs], states.take(epochs, 1), stretch.p)
        wanted = sorted(by_variable.keys() & self._targets.keys())
        partials = np.empty((len(wanted), epochs.size))
        for row, variable in enumerate(wanted):
            partials[row] = by_variable[variable]
        targets = np.array([self._targets[variable] for variable in wanted], np.int64)
        return computed, form_rows(z, epochs, partials, targets, columns, self._width), (targets, partials)

    def _spanning_rows(self, observer: Observer, z: Array, p: Array) -> tuple[Array, Array, Array]:
        """For a series that needs several epochs for each row. `z` has them all, or NaN beyond the span."""
        z = z.reshape(*observer.epochs.shape, *z.shape[1:])
        rows = np.flatnonzero(~np.isnan(z[:, :, 0, 0]).any(axis=0))
        states = np.moveaxis(z[..., 0][:, rows], 2, 0)
        computed, by_variable = observer(rows, observer.epochs[:, rows], states, p)
        matrix = np.zeros((self._width, rows.size))
        for variable, partial in by_variable.items():
            if variable < self._n:
                matrix[self._moving] += (partial[:, :, None] * z[:, rows, variable, 1:]).sum(axis=0).T.astype(DOUBLE)
            elif variable in self._targets:
                matrix[self._targets[variable] - self._n] += partial.astype(DOUBLE)
        return rows, computed, matrix
