"""The unknowns of a fit as one vector, and the coordinates in which the search moves it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._precision import DOUBLE, Array, DType
from ._quantities import Quantity


class Unknowns:
    """X. Its coordinates are logarithms where the scale says so."""

    def __init__(self, names: list[str], first_guess: Array, bounds: Array, logarithmic: Array) -> None:
        self.names, self.first_guess, self.bounds, self.logarithmic = names, first_guess, bounds, logarithmic
        self.low, self.high = bounds
        self.has_logs, self.has_bounds = bool(np.count_nonzero(logarithmic)), np.isfinite(bounds).any()
        self._ones, self.all = np.ones(len(names)), np.ones(len(names), bool)
        #: The size of each first guess. That of 0 says nothing, and counts as infinite.
        self.sizes = np.where(first_guess != 0, np.abs(first_guess).astype(DOUBLE), np.inf)

    @classmethod
    def of(cls, quantities: Sequence[Quantity], dtype: DType) -> Unknowns:
        values, *bounds = (column([getattr(q, key) for q in quantities], dtype) for key in ("value", "low", "high"))
        logarithmic = np.array([quantity.logarithmic for quantity in quantities])
        return cls([quantity.name for quantity in quantities], values, np.array(bounds), logarithmic)

    def starting_at(self, first_guess: Array) -> Unknowns:
        """Only as many of them as that has."""
        if first_guess is self.first_guess:
            return self
        count = first_guess.size
        return Unknowns(self.names[:count], first_guess, self.bounds[:, :count], self.logarithmic[:count])

    def followed_by(self, quantities: Sequence[Quantity]) -> Unknowns:
        if not quantities:
            return self
        both = self, Unknowns.of(quantities, self.first_guess.dtype)
        arrays = (np.hstack([getattr(one, key) for one in both]) for key in ("first_guess", "bounds", "logarithmic"))
        return Unknowns(self.names + both[1].names, *arrays)

    def holding(self, slots: Any, x: Array) -> Unknowns:
        """With both bounds of those unknowns at their values in `x`."""
        bounds = self.bounds.copy()
        bounds[:, slots] = x[slots]
        return Unknowns(self.names, self.first_guess, bounds, self.logarithmic)

    def named(self, chosen: Array) -> list[str]:
        return [self.names[index] for index in chosen.nonzero()[0]]

    def by_name(self, x: Array) -> dict[str, Any]:
        return dict(zip(self.names, x.tolist() if x.dtype == DOUBLE else x, strict=True))

    def on_bound(self, x: Array) -> Array:
        return (x <= self.low) | (x >= self.high)

    def units(self, x: Array) -> Array:
        """The partial of each unknown by its coordinate."""
        return np.where(self.logarithmic, x.astype(DOUBLE), 1.0) if self.has_logs else self._ones

    def room(self, x: Array) -> Array:
        """The changes in the coordinates that end on the low and the high bounds. On a log scale none reaches zero."""
        room, logs = (self.bounds - x).astype(DOUBLE, copy=False), self.logarithmic
        if self.has_logs:
            room[:, logs] = np.log(np.maximum((self.bounds[:, logs] / x[logs]).astype(DOUBLE), 0))
        return room

    def moved(self, x: Array, change: Array) -> Array:
        """It keeps the precision of `x`, and ends exactly on a bound that the `change` reaches."""
        moved, logs = x + change, self.logarithmic
        if self.has_logs:
            moved[logs] = x[logs] + x[logs] * np.expm1(change[logs])
        if self.has_bounds:
            down, up = self.room(x)
            np.copyto(moved, self.low, where=(change <= down) | (moved < self.low))
            np.copyto(moved, self.high, where=(change >= up) | (moved > self.high))
        return moved


def column(numbers: Sequence[Any], dtype: DType) -> Array:
    if dtype == DOUBLE:
        return np.array(numbers, DOUBLE)
    values = np.empty(len(numbers), dtype)
    for index, number in enumerate(numbers):
        values[index] = np.asarray(number).astype(dtype)[()]
    return values
