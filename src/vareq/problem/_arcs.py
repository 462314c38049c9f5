"""Makes the arcs of a problem file: one for each [[arcs]], or with `each`, one for each id in a column."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._messages import listing
from .._precision import Array
from ..dynamics import Event, Input
from ..estimate import Observations
from ..tables import Column, TimeAxis, Times, is_stamp
from ._columns import ColumnValue, is_from_column
from ._schema import blocks
from ._sources import Sources, TableBlock, errors_at

_NO_ROWS = np.zeros(0, int)
_QUANTITIES = ("state", "parameters")


class ResolvedSection(NamedTuple):
    """One arc, or the top level of the file, with numbers in place of dates and columns."""

    name: str | None
    state: dict[str, Any]
    params: dict[str, Any]
    t0: float | None
    observations: list[Observations]
    inputs: dict[str, Input]
    #: This and the next are by their places in the file.
    events: dict[str, Event]
    #: The expressions for what was observed and for its σ.
    models: dict[str, str]
    steady: dict[str, Any] | None


def resolve_sections(
    data: dict[str, Any], arcs: list[dict[str, Any]], sources: Sources
) -> tuple[ResolvedSection, dict[str, list[ResolvedSection]], TimeAxis]:
    """The top level, the arcs of each [[arcs]] by its place, and the axis that all their times are on."""
    if arcs:
        data, arcs = _with_columns_in_arcs(data, arcs)
    top = _Section(data, "", sources)
    sections = [_Section(arc, f"arcs[{number}].", sources) for number, arc in enumerate(arcs, 1)]
    for each in {section.each for section in sections if isinstance(section.each, str)}:
        top.check_same_for_all(each)
    stated = sources.stamps(data, "t0", "")
    starts = [times for section in (top, *sections) for times in section.starts()]
    axis = TimeAxis(data.get("time_unit"), stated[0] if stated else None, starts)
    whole = top.parts(axis, None)[0]
    return whole, {section.where: section.parts(axis, whole.t0) for section in sections}, axis


def _with_columns_in_arcs(
    data: dict[str, Any], arcs: list[dict[str, Any]]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What the top level takes from a column, each arc takes from its own rows."""
    for key in _QUANTITIES:
        moved = {name: given for name, given in data.get(key, {}).items() if is_from_column(given)}
        data = data | {key: {name: given for name, given in data.get(key, {}).items() if name not in moved}}
        arcs = [arc | {key: moved | arc.get(key, {})} for arc in arcs]
    if isinstance(data.get("t0"), dict):
        arcs = [{"t0": data["t0"]} | arc for arc in arcs]
        del data["t0"]
    return data, arcs


class _Section:
    """The top level or one [[arcs]], with its tables read."""

    def __init__(self, keys: dict[str, Any], where: str, sources: Sources) -> None:
        self.where, self._keys, self._sources, self._notices = where, keys, sources, sources.files.notices
        self.each: Column | None = keys.get("each")
        observations = blocks(keys, "observations", where)
        if where and not observations:
            raise ValueError(f"{where}observations is empty. Every arc needs some.")
        self._observed = [sources.observations(block, place, self.each) for place, block in observations.items()]
        inputs = keys.get("inputs", {})
        self._inputs = {name: sources.input(block, f"{where}inputs.{name}") for name, block in inputs.items()}
        self._event_blocks = blocks(keys, "events", where)
        tables = {place: sources.event(block, place) for place, block in self._event_blocks.items()}
        self._event_tables = {place: table for place, table in tables.items() if table}
        self._drivers = [*self._inputs.values(), *self._event_tables.values()]
        self._columns = {
            (key, name): ColumnValue(given, f"{where}{key}.{name}", self.each, self._observed, sources)
            for key in _QUANTITIES
            for name, given in keys.get(key, {}).items()
            if is_from_column(given)
        }
        self._t0_column = None
        if isinstance(t0 := keys.get("t0"), dict):
            self._t0_column = ColumnValue(t0, where + "t0", self.each, self._observed, sources, is_time=True)
        elif isinstance(t0, str) and not is_stamp(t0):
            raise ValueError(f'{where}t0 must be a number, a date like 2024-01-31 or {{ column = "…" }}, not {t0!r}.')
        #: The rows of each id, for the tables that are split.
        self._groups: dict[TableBlock, dict[str, Array]] = {}

    def starts(self) -> Iterator[Times]:
        """The times among which a trajectory may start. An input may begin long before."""
        yield from (block.series.times for block in (*self._observed, *self._event_tables.values()))
        yield from self._sources.stamps(self._keys, "t0", self.where)
        for place, block in self._event_blocks.items():
            yield from self._sources.stamps(block, "at", place + ".")
        if self._t0_column:
            yield self._t0_column.values

    def check_same_for_all(self, each: str) -> None:
        for block in self._drivers:
            filtered = [key.casefold() for key in block.keys.get("where", {})]
            if block.series.table.has(each) and each.casefold() not in filtered:
                raise ValueError(
                    f"{block.place} holds for every arc, but {block.series.table.name} has the column {each!r}. "
                    f"To split it by {each}, move it into [[arcs]], as arcs.{block.place.partition('[')[0]}."
                )

    def parts(self, axis: TimeAxis, common_t0: float | None) -> list[ResolvedSection]:
        labels = [""] if self.each is None else self._split(self.each)
        listed = {
            place: self._sources.listed_event(block, place, axis)
            for place, block in self._event_blocks.items()
            if place not in self._event_tables
        }
        # What is not split is made once.
        common = {
            name: self._input(block, "", axis) for name, block in self._inputs.items() if block not in self._groups
        }
        parts = [self._part(label, axis, listed, common, common_t0) for label in labels]
        for block in (*self._observed, *self._drivers):
            times = block.series.times
            sentence = f"{times.source} has numbers, which are taken as {axis.label}."
            if axis.unit and times.look_like_serials:
                self._notices.add(f"{sentence} If they are a spreadsheet's dates, format them as dates.", doubtful=True)
            elif axis.has_origin and times.kind == "numbers":
                self._notices.add(sentence)
        return parts

    def _split(self, each: Column) -> list[str]:
        """Finds the rows of each id, and gives the ids that have observations."""
        for block in (*self._observed, *self._drivers):
            with errors_at(block.place):
                if block in self._observed or self._has_ids(block, each):
                    self._groups[block] = block.series.table.groups(each, block.series.present)
                else:
                    self._notices.add(f"{block.series.table.name} has no column {each!r}, so it holds for every arc.")
        labels = {
            label: None
            for block in self._observed
            for label, rows in self._groups[block].items()
            if block.series.present[rows].any()
        }
        for block, groups in self._groups.items():
            table = block.series.table
            if strangers := [label for label in groups if label not in labels]:
                rows = np.concatenate([groups[label] for label in strangers])
                table.count(rows, f"left out, as {each} {listing(strangers, 5)} has no observations", doubtful=True)
            if absent := [label for label in labels if label not in groups]:
                self._notices.add(f"{block.place}: {table.name} has no rows for {each} {listing(absent, 5)}.")
        spellings: dict[str, str] = {}
        for label in labels:
            if (other := spellings.setdefault(label.casefold().lstrip("0"), label)) != label:
                self._notices.add(f"{each} {other!r} and {label!r} are alike, but make two arcs.", doubtful=True)
        return list(labels)

    def _has_ids(self, block: TableBlock, each: Column) -> bool:
        if isinstance(each, str):
            return block.series.table.has(each)
        if block.series.table.name not in [observed.series.table.name for observed in self._observed]:
            raise ValueError(f"each = {each} does not say which column of this table has the ids. Give `each` a name.")
        return True

    def _rows(self, block: TableBlock, label: str) -> Array:
        rows = self._groups[block].get(label, _NO_ROWS) if block in self._groups else np.arange(len(block.series.table))
        return rows[~np.isnan(block.series.times.whole[rows])]

    def _place(self, block: TableBlock, label: str) -> str:
        return f"{block.place}, for {self.each} {label}" if label else block.place

    def _input(self, block: TableBlock, label: str, axis: TimeAxis) -> Input:
        with errors_at(self._place(block, label)):
            return block.input(self._rows(block, label), axis)

    def _part(
        self, label: str, axis: TimeAxis, listed: dict[str, Event], common: dict[str, Input], common_t0: float | None
    ) -> ResolvedSection:
        observations, events = [], dict(listed)
        for block in self._observed:
            if block.series.present[rows := self._rows(block, label)].any():
                with errors_at(self._place(block, label)):
                    observations.append(block.observations(rows, axis))
        t0 = self._t0(label, axis)
        start = common_t0 if t0 is None else t0
        for place, block in self._event_tables.items():
            rows = self._rows(block, label)
            with errors_at(self._place(block, label)):
                events[place] = block.event(rows, axis)
            if start is not None and observations:
                earliest = min(start, *(series.times.min() for series in observations))
                early = rows[block.series.present[rows]][np.asarray(events[place].at) < earliest]
                block.series.table.count(early, "left out for coming before t0", doubtful=True)
        inputs = {name: common.get(name) or self._input(block, label, axis) for name, block in self._inputs.items()}
        state, params = (self._quantities(key, label, axis) for key in _QUANTITIES)
        name = self._keys.get("name")
        if label:
            name = f"{name or (self.each if isinstance(self.each, str) else 'arc')} {label}"
        models = {f"{block.place}.model": block.keys["model"] for block in self._observed}
        for block in self._observed:
            if isinstance(block.sigma, dict) and "model" in block.sigma:
                models[f"{block.place}.sigma.model"] = str(block.sigma["model"])
        in_order = {place: events[place] for place in self._event_blocks}
        return ResolvedSection(
            name, state, params, t0, observations, inputs, in_order, models, self._keys.get("steady")
        )

    def _t0(self, label: str, axis: TimeAxis) -> float | None:
        if self._t0_column:
            return self._t0_column.time(label, axis)
        return self._sources.number(self._keys["t0"], self.where + "t0", axis) if "t0" in self._keys else None

    def _quantities(self, key: str, label: str, axis: TimeAxis) -> dict[str, Any]:
        entries = {
            name: self._columns[key, name].entry(label) if (key, name) in self._columns else given
            for name, given in self._keys.get(key, {}).items()
        }
        for name, entry in entries.items():
            pieces = entry.get("pieces") if isinstance(entry, dict) else None
            if isinstance(pieces, dict) and "at" in pieces:
                given = pieces["at"] if isinstance(pieces["at"], list) else [pieces["at"]]
                edges = [self._sources.number(time, f"{self.where}{key}.{name}.pieces.at", axis) for time in given]
                entries[name] = entry | {"pieces": pieces | {"at": edges}}
        return entries
