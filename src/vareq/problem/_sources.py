"""Turns the blocks of a problem file that name tables into `Observations`, `Input` and `Event`."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..dynamics._events import Event, read_event_table
from ..dynamics._inputs import Input, read_input_table
from ..estimate._observations import Observations
from ..estimate._quantities import NUMBER
from ..tables import Column, TableFiles, TableSource
from ._schema import EVENT, INPUT, OBSERVATIONS, check_table


@contextmanager
def _errors_at(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, FileNotFoundError) as error:
        kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
        raise kind(f"{where}: {error}") from None


def _source(block: dict[str, Any]) -> TableSource:
    return TableSource(*map(block.get, TableSource._fields))  # type: ignore[arg-type]


class Sources:
    def __init__(self, folder: Path) -> None:
        self.files = TableFiles(folder)

    def observations(self, block: Any, where: str) -> Observations:
        check_table(block, OBSERVATIONS, where + ".", required=("file", "time", "column", "model"))
        with _errors_at(where):
            return self._read(block)

    def input(self, block: Any, where: str) -> Input:
        check_table(block, INPUT, where + ".", required=("file", "time", "column"))
        with _errors_at(where):
            rows = read_input_table(self.files, _source(block), block["time"], block["column"])
            return Input(*rows, block.get("between", "linear"))

    def event(self, block: Any, where: str, known: Collection[str]) -> Event:
        """Any name in `set` beyond the `known` ones is a column of the event's table."""
        check_table(block, EVENT, where + ".", required=("set",))
        with _errors_at(where):
            event = Event(**block)
            if event.file is None:
                return event
            times, columns = read_event_table(event, known, self.files)
            return Event(times, set=event.set, columns=columns)

    def _read(self, block: dict[str, Any]) -> Observations:
        sigma: Any = block.get("sigma")
        if isinstance(sigma, str) and "." in sigma and NUMBER.fullmatch(sigma):
            sigma = float(sigma)
        sigma_column: list[Column] = [sigma] if isinstance(sigma, str) else []
        if isinstance(sigma, dict):
            sigma_column = [check_table(sigma, {"column": (str, int)}, "sigma.", required=("column",))["column"]]
        table = self.files.table(_source(block), [block["time"], block["column"], *sigma_column])
        values = table.numbers(block["column"])
        present = ~np.isnan(values)
        if not present.any():
            raise ValueError(f"Column {block['column']!r} of {block['file']} has no values.")
        times = table.numbers(block["time"], needed=present)
        timed = ~np.isnan(times)
        if sigma_column:
            sigma = table.numbers(sigma_column[0], needed=present)[timed]
        return Observations(times[timed], values[timed], block["model"], sigma, name=block.get("name") or _name(block))


def _name(block: dict[str, Any]) -> str:
    column = block["column"]
    filters = ", ".join(
        f"{key if not key.isdecimal() else 'column ' + key} = {value}" for key, value in block.get("where", {}).items()
    )
    return (column if isinstance(column, str) else f"column {column}") + (filters and f" ({filters})")
