"""A model's events, shared out among the segments of an arc, each of which is a run of its own."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..._precision import Array
from ...dynamics import Columns, Model, Timetable, formulas
from ...integrate import StopSeries
from ..evaluate._schedule import grouped
from ._segments import Segments


def check_conditions(model: Model, piecewise: Collection[str]) -> None:
    """A `when` that jumps across zero at an edge would be missed, since a new run starts there."""
    for event in model._switching._events if model._switching else ():
        if isinstance(event.when, str):
            used = formulas({event.name: event.when}, model.states + model.params, model._definitions).used
            if names := [name for name in piecewise if name in used]:
                raise ValueError(f"{event.name}.when depends on {names[0]!r}, which so cannot have `pieces`.")


def check_edge(model: Model, t: Any, x: Array, before: Array, after: Array) -> None:
    """The same for a `when` that is a function, where the model's parameters change."""
    for event in model._switching._events if model._switching else ():
        if callable(event.when):
            old, new = (np.sign(event.when(t, x.copy(), p[: len(model.params)].copy())) for p in (before, after))
            if np.any(old != new):
                raise ValueError(
                    f"{event.name}.when jumps across zero at the edge at t = {float(t):.9g}. "
                    "It must not depend on a parameter that has `pieces`."
                )


class SegmentEvents:
    """Timed events are listed once for the whole arc, up to `end`, so that each falls in exactly one segment.

    `piecewise` names the columns of (Φ|S) whose parameters have pieces.
    """

    def __init__(self, model: Model, segments: Segments, end: Any, p: Array, piecewise: Mapping[int, str]) -> None:
        self._model, self._tables = model, []
        if model._switching:
            self._model = copy.copy(model)
            self._model._switching = switching = copy.copy(model._switching)
            shared_out = {
                index: _SegmentTimetable(table, segments, end, p, piecewise)
                for index, table in switching._timetables.items()
            }
            switching._timetables, self._tables = dict(shared_out), list(shared_out.values())

    def model_in(self, segment: int) -> Model:
        """The model with the timed events of that segment alone, until the next call."""
        for table in self._tables:
            table.segment = segment
        return self._model


class _SegmentTimetable(Timetable):
    def __init__(self, whole: Timetable, segments: Segments, end: Any, p: Array, piecewise: Mapping[int, str]) -> None:
        self._whole, self._segments, self._end, self._p, self._piecewise = whole, segments, end, p, piecewise
        self._all: StopSeries | None = None
        self.segment = 0

    def stops(self, t0: Any, t_end: Any, p: Array, columns: Columns, reset: int, first_held: int) -> StopSeries:
        if self._all is None:
            listed = self._whole.stops(self._segments.edges[0], self._end, self._p, columns, reset, first_held)
            for column, name in self._piecewise.items():
                if listed.delays is not None and listed.delays[:, column].any():
                    raise ValueError(f"The time of {listed.name} depends on {name!r}, which so cannot have `pieces`.")
            segments, times = self._segments.locate(listed.times)
            self._all, self._rows = listed._replace(times=times), grouped(segments)
        rows = self._rows.get(self.segment, np.zeros(0, int))
        held, delays = (None if table is None else table[rows] for table in (self._all.held, self._all.delays))
        return self._all._replace(times=self._all.times[rows], held=held, delays=delays)
