"""The times of a model's events and of its inputs' rows, as the stops of one run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._precision import Array, real_array, roundoff
from .._types import Number
from ..integrate import StopSeries, snap_to_ends
from ._callables import with_partials
from ._dynamics import Columns
from ._events import BoundEvent, text_or_function
from ._inputs import Input
from .symbolic._formulas import TIME_NAME, formulas
from .symbolic._text import is_sympy

MAX_EVENTS = 10_000_000


class EventTimes:
    """Times that are numbers, expressions in the parameters, or functions of them."""

    def __init__(self, given: Any, where: str, params: Sequence[str], definitions: Mapping[str, Any]) -> None:
        self._where = where
        single = isinstance(given, str) or callable(given) or not np.iterable(given)
        entries = [given] if single else given if isinstance(given, np.ndarray) else list(given)
        self._functions: dict[int, Any] = {}
        texts = {}
        if not (isinstance(entries, np.ndarray) and entries.dtype.kind not in "OU"):
            entries = list(entries)
            for row, entry in enumerate(entries):
                if isinstance(entry, (str, bool)) or callable(entry) or is_sympy(entry):
                    entries[row], found = 0, text_or_function(entry, where)
                    if isinstance(found, str):
                        texts[row] = found
                    else:
                        self._functions[row] = found
        self._numbers = real_array(entries, where)
        if self._numbers.ndim != 1:
            raise ValueError(f"{where} must be a time or a list of times.")
        self._text_rows = list(texts)
        places = {where if single else f"{where}[{row + 1}]": text for row, text in texts.items()}
        self._formulas = formulas(places, params, definitions)
        if self._formulas.used - set(params):
            raise ValueError(f"{where} may depend on the parameters alone, not on {TIME_NAME} or an input.")

    @property
    def plain(self) -> Array:
        """Those that are numbers."""
        return np.delete(self._numbers, [*self._text_rows, *self._functions])

    @property
    def has_functions(self) -> bool:
        return bool(self._functions)

    def evaluate(self, p: Array) -> Array:
        """A row for each time: the time, then its partials by the parameters."""
        table = np.zeros((self._numbers.size, 1 + p.size), p.dtype)
        table[:, 0] = self._numbers.astype(p.dtype)
        if self._text_rows:
            with np.errstate(all="ignore"):
                values, partials = self._formulas.evaluate(0, list(p), p.dtype)
            table[self._text_rows, 0] = np.array(values, p.dtype)
            for (index, parameter), partial in partials.items():
                table[self._text_rows[index], 1 + parameter] = partial
        if self._functions:
            rows = [table[row : row + 1] for row in range(len(table))]
            for row, function in self._functions.items():
                rows[row] = with_partials(function, p, self._where)
            table = np.concatenate(rows)
        if not np.isfinite(table[:, 0]).all():
            raise ValueError(f"{self._where} is not finite. Check the parameters.")
        return table


class Timetable:
    """When one timed event happens."""

    def __init__(self, event: BoundEvent, params: Sequence[str], definitions: Mapping[str, Any]) -> None:
        self._event = event
        self.at, self._every, self._until = (
            None if given is None else EventTimes(given, f"{event.name}.{key}", params, definitions)
            for key, given in (("at", event.at), ("every", event.every), ("until", event.until))
        )
        self.has_functions = any(times and times.has_functions for times in (self.at, self._every))

    def stops(self, t0: Number, t_end: Number, p: Array, columns: Columns, reset: int, first_held: int) -> StopSeries:
        """The state at t₀ is the one before any event there, so only a run forward has that event."""
        if self.at:
            table = self.at.evaluate(p)
        else:
            table = np.zeros((1, 1 + p.size), p.dtype)
            table[0, 0] = t0
        if self._every:
            table = self._repeated(table, self._single(self._every, "every", p), min(t0, t_end), max(t0, t_end), p)
        times = snap_to_ends(table[:, 0], t_end, t0)
        kept = (t0 <= times) & (times <= t_end) if t_end >= t0 else (t_end < times) & (times < t0)

        delays = np.zeros((np.count_nonzero(kept), columns.width), p.dtype)
        delays[:, list(columns.of_parameter)] = table[kept, 1:]
        if not np.isfinite(delays[:, 1:]).all():
            raise ValueError(f"The time of {self._event.name} has a partial that is not finite. Check the parameters.")
        held = np.stack(list(self._event.columns.values()), axis=1)[kept] if self._event.columns else None
        return StopSeries(
            self._event.name, times[kept], reset, first_held, held, delays[:, 1:], ends_run=self._event.stop
        )

    def _single(self, times: EventTimes, key: str, p: Array) -> Array:
        table = times.evaluate(p)
        if len(table) != 1:
            raise ValueError(f"{self._event.name}.{key} must be a single value.")
        return table[0]

    def _repeated(self, starts: Array, period: Array, earliest: Any, latest: Any, p: Array) -> Array:
        if not period[0] > 0:
            raise ValueError(f"{self._event.name}.every must be positive, but is {float(period[0]):g}.")
        until = self._single(self._until, "until", p)[0] if self._until else np.inf
        if min(latest, until) == np.inf:
            raise ValueError(f"{self._event.name} repeats for ever, so the time inf is never reached. Give it `until`.")
        with np.errstate(over="ignore"):
            first = np.maximum(np.floor(((earliest - starts[:, 0]) / period[0]).astype(float)), 0)
            last = np.ceil(((min(latest, until) - starts[:, 0]) / period[0]).astype(float))
        if not np.maximum(last - first, 0).sum() <= MAX_EVENTS:
            raise ValueError(f"{self._event.name} would happen over {MAX_EVENTS:,} times. Check `every` and `until`.")
        parts = [
            start + np.arange(low, max(low, high + 1)).astype(p.dtype)[:, None] * period
            for start, low, high in zip(starts, first, last, strict=True)
        ]
        table = np.concatenate([starts[:0], *parts])
        return table[table[:, 0] <= until + 4 * roundoff(p.dtype) * abs(until)]


def input_stops(
    name: str, given: Input, t0: Number, t_end: Number, first_held: int, dtype: Any
) -> tuple[Array, StopSeries]:
    """The polynomial in force at the start, and the stops at which the others take over."""
    given._require(min(t0, t_end), max(t0, t_end), f"The input {name}")
    pieces = given._pieces(dtype)
    starts = pieces[:, 0]
    if t_end >= t0:
        first = max(int(starts.searchsorted(t0, side="right")) - 1, 0)
        rows = np.arange(first + 1, starts.searchsorted(t_end, side="right"))
        held = pieces[rows]
    else:
        first = max(int(starts.searchsorted(t0, side="left")) - 1, 0)
        rows = np.arange(max(int(starts.searchsorted(t_end, side="right")), 1), first + 1)
        held = pieces[rows - 1]
    return pieces[first], StopSeries(f"the input {name}", starts[rows], 0, first_held, held if first_held else None)
