"""The times at which a run stops and restarts, and what it does there, for fortran/segments/segments.f90."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._precision import Array, DType, roundoff
from .._types import Number

_RESET, _FIRST_HELD, _HELD_COUNT, _DATA, _DELAY = range(5)


class StopSeries(NamedTuple):
    """The stops of one event or input, with a row of `held` and of `delays` for each time."""

    name: str
    times: Array
    reset_block: int = 0
    #: Loaded into the registers from `first_held` on, before the reset.
    first_held: int = 0
    held: Array | None = None
    #: The partials of each time, by the columns of (Φ|S).
    delays: Array | None = None


class Stops:
    """All series in the order of the run. At equal times, a run forward takes them as they are listed."""

    def __init__(self, series: Sequence[StopSeries], backward: bool, dtype: DType) -> None:
        self._all = series
        counts = [one.times.size for one in series]
        actions, data, size = np.zeros((sum(counts), 5), np.int64), [np.zeros(0, dtype)], 0
        actions[:, _DELAY] = -1
        for one, rows in zip(series, np.split(actions, np.cumsum(counts)), strict=False):
            rows[:, _RESET], rows[:, _FIRST_HELD] = one.reset_block, max(one.first_held, 1)
            rows[:, _HELD_COUNT] = 0 if one.held is None else one.held.shape[1]
            for place, table in ((_DATA, one.held), (_DELAY, one.delays)):
                if table is not None:
                    rows[:, place] = size + table.shape[1] * np.arange(len(table))
                    data.append(table.astype(dtype).ravel())
                    size += table.size
        times = np.concatenate([np.zeros(0, dtype), *(one.times.astype(dtype) for one in series)])
        order = times.argsort(kind="stable")[:: -1 if backward else 1]
        self.times, self.actions, self.data = times[order], np.ascontiguousarray(actions[order]), np.concatenate(data)
        self._series = np.repeat(np.arange(len(series)), counts)[order]

    @property
    def moving_times(self) -> list[Any]:
        """Those that depend on an unknown."""
        return [t for one in self._all if one.delays is not None for t in one.times[one.delays.any(axis=1)]]

    def name(self, index: int) -> str:
        return self._all[self._series[index]].name


def breakpoint_stops(breakpoints: Any, t0: Number, t_end: Number, dtype: DType) -> StopSeries:
    times = np.unique(np.array(breakpoints, dtype))
    return StopSeries("a breakpoint", times[(min(t0, t_end) <= times) & (times <= max(t0, t_end))])


def snap_to_ends(times: Array, *ends: Any) -> Array:
    """Times that differ from an end only by rounding become that end, as the Fortran does for outputs."""
    for end in ends:
        times = np.where(np.abs(times - end) <= 4 * roundoff(times.dtype) * abs(end), end, times)
    return times
