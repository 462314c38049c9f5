"""Reads the tables that the blocks of a problem file name, and makes `Observations`, `Input` and `Event` of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._precision import Array
from ..dynamics import Event, Input, read_event_table
from ..estimate import NUMBER_PATTERN, Observations
from ..tables import Column, Series, TableFiles, TableSource, TimeAxis, Times, is_stamp, read_series, read_stamp
from ._schema import DATES, EVENT, INPUT, OBSERVATIONS, check_table


@contextmanager
def errors_at(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
        raise kind(f"{where}: {error}") from None


@dataclass(eq=False)
class TableBlock:
    """A block with a `file`, whose table is read. Its times become numbers once all tables are."""

    place: str
    keys: dict[str, Any]
    series: Series
    #: For observations: what `Observations` takes, or the numbers of a column.
    sigma: Any = None

    def observations(self, rows: Array, axis: TimeAxis) -> Observations:
        times, columns = self.series.on_axis(axis, rows)
        sigma = self.sigma[rows] if isinstance(self.sigma, np.ndarray) else self.sigma
        values, name = columns[self.keys["column"]], self.keys.get("name") or _name(self.keys)
        return Observations(times, values, self.keys["model"], sigma, name=name, transform=self.keys.get("transform"))

    def input(self, rows: Array, axis: TimeAxis) -> Input:
        times, columns = self.series.on_axis(axis, rows[self.series.present[rows]])
        return Input(times, columns[self.keys["column"]], self.keys.get("between", "linear"))

    def event(self, rows: Array, axis: TimeAxis) -> Event:
        times, columns = self.series.on_axis(axis, rows[self.series.present[rows]])
        return Event(times, set=self.keys["set"], columns={str(name): values for name, values in columns.items()})


class Sources:
    def __init__(self, folder: Path, data: dict[str, Any], arcs: list[dict[str, Any]]) -> None:
        self.files = TableFiles(folder)
        self._dates = {key: data[key] for key in DATES if key in data}
        self._states = set(data["equations"])
        names = (name for part in (data, *arcs) for key in ("parameters", "inputs") for name in part.get(key, {}))
        self._others = {*names, *data.get("define", {})}

    def source(self, block: dict[str, Any]) -> TableSource:
        keys = self._dates | block
        return TableSource(**{key: keys[key] for key in TableSource._fields if key in keys})

    def observations(self, block: Any, place: str, each: Column | None) -> TableBlock:
        check_table(block, OBSERVATIONS, place + ".", required=("file", "time", "column", "model"))
        with errors_at(place):
            sigma: Any = block.get("sigma")
            if isinstance(sigma, str) and "." in sigma and NUMBER_PATTERN.fullmatch(sigma):
                sigma = float(sigma)
            sigma_column: Column | None = sigma if isinstance(sigma, str) else None
            if isinstance(sigma, dict) and "column" in sigma:
                sigma_column = check_table(sigma, {"column": (str, int)}, "sigma.")["column"]
            others = [column for column in (sigma_column, each) if column is not None]
            series = self._series(block, others, allows_inf=True)
            if sigma_column is not None:
                sigma = series.table.numbers(sigma_column, needed=series.present)
        return TableBlock(place, block, series, sigma)

    def input(self, block: Any, place: str) -> TableBlock:
        check_table(block, INPUT, place + ".", required=("file", "time", "column"))
        with errors_at(place):
            return TableBlock(place, block, self._series(block, [], allows_inf=False))

    def event(self, block: Any, place: str) -> TableBlock | None:
        """None for an event that has no table."""
        check_table(block, EVENT, place + ".", required=("set",))
        if "file" not in block:
            return None
        with errors_at(place):
            event = Event(**self._dates | block)
            return TableBlock(place, block, read_event_table(event, self._states, self._others, self.files))

    def listed_event(self, block: dict[str, Any], place: str, axis: TimeAxis) -> Event:
        times = {key: block[key] for key in ("at", "until") if key in block}
        for key, given in times.items():
            numbers = [self.number(time, f"{place}.{key}", axis) for time in _as_list(given)]
            times[key] = numbers if isinstance(given, list) else numbers[0]
        with errors_at(place):
            return Event(**block | times)

    def stamps(self, block: dict[str, Any], key: str, where: str) -> list[Times]:
        """The dates and clock times among the values of a key."""
        times = filter(is_stamp, _as_list(block.get(key)))
        return [read_stamp(time, where + key, **self._dates) for time in times]

    def number(self, time: Any, place: str, axis: TimeAxis) -> Any:
        """A date or clock time as a number. Anything else stays as it is."""
        if is_stamp(time):
            return float(axis.numbers(read_stamp(time, place, **self._dates))[0])
        if not isinstance(time, str) or NUMBER_PATTERN.fullmatch(time):
            axis.check_number(place)
        return time

    def _series(self, block: dict[str, Any], others: list[Column], allows_inf: bool) -> Series:
        table = self.files.table(self.source(block), block["time"], [block["column"], *others], allows_inf)
        series = read_series(table, block["time"], [block["column"]])
        if not series.present.any():
            raise ValueError(f"Column {block['column']!r} of {block['file']} has no values.")
        return series


def _as_list(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _name(block: dict[str, Any]) -> str:
    column = block["column"]
    filters = ", ".join(
        f"{key if not key.isdecimal() else 'column ' + key} = {value}" for key, value in block.get("where", {}).items()
    )
    return (column if isinstance(column, str) else f"column {column}") + (filters and f" ({filters})")
