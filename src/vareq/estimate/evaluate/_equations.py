"""Rows of the observation equations, from the states and their partials at a batch of times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._precision import DOUBLE, Array
from ...integrate import form_rows
from ..inputs._observations import Observations
from ._observers import Observer
from ._schedule import Batch, SeriesRows


class RowFormer:
    """`unknown` lists the variables that have a column in A. Those of the columns `moving` have one in (Φ|S)."""

    def __init__(
        self,
        series: Sequence[Observations],
        observers: Sequence[Observer],
        n: int,
        unknown: Sequence[int],
        moving: Array,
    ) -> None:
        self._series, self._observers, self._n, self._width = series, observers, n, len(unknown) + 1
        self._moving, self._moving_and_shift = moving, np.append(moving, len(unknown))
        #: What `form_rows` is to do with a partial by each variable.
        self._targets = {i: n + c for c, i in enumerate(unknown)} | {i: i for i in range(n)}

    def weigh(self, weights: Sequence[Array], used: Sequence[Array]) -> None:
        #: For each series, the squared weights of its values before any transform, and their weighted sum of squares.
        self._plain_weights, self.signals = [], []
        for one, weight, mask in zip(self._series, weights, used, strict=True):
            slopes, values = weight[None].copy(), np.where(mask, one.values, 1).astype(DOUBLE)
            one._transformed(values, slopes)
            self._plain_weights.append(slopes[0] ** 2)
            self.signals.append(float(self._plain_weights[-1] @ values**2))

    def rows(
        self, batch: Batch, z: Array, p: Array, gains: dict[int, Array]
    ) -> Iterator[tuple[SeriesRows, Any, Array]]:
        """L₀ and the transposed (A | L) of each piece. Only forming L needs the full precision.

        A further column of `z` is a shift of the states, whose linear effect is added to L. For each series that is
        not a plain state, `gains` sums the weighted squares of its partials by the states.
        """
        states, in_double = z[:, :, 0].T.copy(), np.ascontiguousarray(z, DOUBLE)
        is_shifted = z.shape[2] > 1 + self._moving.size
        columns = self._moving_and_shift if is_shifted else self._moving
        for piece in batch.pieces:
            index, rows, epochs = piece
            observer, series = self._observers[index], self._series[index]
            if observer.epochs.ndim > 1:
                continue
            if observer.state is None:
                computed, by_variable = observer(rows, batch.times[epochs], states.take(epochs, 1), p)
                wanted = sorted(by_variable.keys() & self._targets.keys())
                partials = np.empty((len(wanted), epochs.size))
                for row, variable in enumerate(wanted):
                    partials[row] = by_variable[variable]
                targets = np.array([self._targets[variable] for variable in wanted], np.int64)
                equations = form_rows(in_double, epochs, partials, targets, columns, self._width)
                if index not in gains:
                    gains[index] = np.zeros(self._n + self._width)
                gains[index][targets] += partials**2 @ self._plain_weights[index][rows]
            else:
                # Where a state itself is observed, A is its row of (Φ|S).
                computed, equations = states[observer.state][epochs], np.zeros((self._width, epochs.size))
                equations[columns] = in_double[:, observer.state, 1:].T.take(epochs, 1)
            computed = series._transformed(computed, equations if is_shifted else equations[:-1])
            misclosures = computed - series._compared[rows]
            equations[-1] = equations[-1] + misclosures if is_shifted else misclosures
            yield piece, computed, equations

    def spanning_rows(self, index: int, z: Array, p: Array) -> tuple[SeriesRows, Any, Array]:
        """As `rows`, for a series that needs several epochs for each row. `z` has them all, or NaN beyond the span."""
        observer, series = self._observers[index], self._series[index]
        z = z.reshape(*observer.epochs.shape, *z.shape[1:])
        rows = np.flatnonzero(~np.isnan(z[:, :, 0, 0]).any(axis=0))
        states = np.moveaxis(z[..., 0][:, rows], 2, 0)
        computed, by_variable = observer(rows, observer.epochs[:, rows], states, p)
        equations = np.zeros((self._width, rows.size))
        for variable, partial in by_variable.items():
            if variable < self._n:
                equations[self._moving] += (partial[:, :, None] * z[:, rows, variable, 1:]).sum(axis=0).T.astype(DOUBLE)
            elif variable in self._targets:
                equations[self._targets[variable] - self._n] += partial.astype(DOUBLE)
        computed = series._transformed(computed, equations[:-1])
        equations[-1] = computed - series._compared[rows]
        return SeriesRows(index, rows, rows), computed, equations

    def observed_sizes(self, gains: dict[int, Array]) -> Array:
        """For each state, the least change that would move a whole series by its own size."""
        sizes = np.full(self._n, np.inf)
        for index, (observer, signal) in enumerate(zip(self._observers, self.signals, strict=True)):
            if signal > 0 and observer.state is not None:
                seen = (signal / self._plain_weights[index].sum()) ** 0.5
                sizes[observer.state] = min(sizes[observer.state], seen)
            elif signal > 0 and index in gains:
                sizes = np.fmin(sizes, signal**0.5 / np.maximum(np.sqrt(gains[index][: self._n]), 1e-150))
        return sizes
