"""The times at which a run stops and restarts, and what it does there, for fortran/segments/segments.f90."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._precision import Array, DType, roundoff
from .._types import Number

_RESET, _FIRST_HELD, _HELD_COUNT, _DATA, _DELAY, _EVENT, _ENDS_RUN = range(7)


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
    #: The number of its event, from 1.
    event: int = 0
    ends_run: bool = False


class Stops:
    """All series in the order of the run. At equal times, a run forward takes them as they are listed."""

    def __init__(self, series: Sequence[StopSeries], backward: bool, dtype: DType) -> None:
        self._all = series
        counts = [one.times.size for one in series]
        actions, data, size = np.zeros((sum(counts), 7), np.int64), [np.zeros(0, dtype)], 0
        actions[:, _DELAY] = -1
        for one, rows in zip(series, np.split(actions, np.cumsum(counts)), strict=False):
            rows[:, _RESET], rows[:, _FIRST_HELD] = one.reset_block, max(one.first_held, 1)
            rows[:, _EVENT], rows[:, _ENDS_RUN] = one.event, one.ends_run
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

    @property
    def most_at_once(self) -> int:
        """A bound on the stops that share one time."""
        return 1 + int(np.count_nonzero(self.times[1:] == self.times[:-1]))

    def name(self, index: int) -> str:
        return self._all[self._series[index]].name


def breakpoint_stops(breakpoints: Any, t0: Number, t_end: Number, dtype: DType) -> StopSeries:
    times = np.unique(np.array(breakpoints, dtype))
    return StopSeries("a breakpoint", times[(min(t0, t_end) <= times) & (times <= max(t0, t_end))])


def snap_to_ends(times: Array, *ends: Any) -> Array:
    """Times that differ from an end only by rounding become that end, as the Fortran does for outputs."""
    for end in ends:
        if abs(end) < np.inf:
            times = np.where(np.abs(times - end) <= 4 * roundoff(times.dtype) * abs(end), end, times)
    return times


def just_before(times: Array) -> Array:
    """An output after this counts as being at the time, as in fortran/segments/segments.f90."""
    return times - (4 * roundoff(times.dtype) * np.abs(times) + np.finfo(float).tiny)
