"""`Series`: the rows of a table that have values, with their times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._messages import listing
from .._precision import Array
from ._layout import Column
from ._table import Table, TimeColumn, time_columns
from ._times import TimeAxis, Times


class Series(NamedTuple):
    """Its arrays have an entry for each row of `table`."""

    table: Table
    times: Times
    columns: dict[Column, Array]
    #: Whether the row has a value.
    present: Array
    time: TimeColumn

    def on_axis(self, axis: TimeAxis, rows: Array | None = None) -> tuple[Array, dict[Column, Array]]:
        """The times as numbers, and the columns: in `rows`, or else in all that have a value."""
        rows = np.flatnonzero(self.present) if rows is None else rows
        self.table.check_clock(self.times, rows[self.times.whole[rows] != np.inf])
        self.table.check_unit(self.time, self.times, axis.unit)
        return axis.numbers(self.times.take(rows)), {name: values[rows] for name, values in self.columns.items()}


def read_series(table: Table, time: TimeColumn, columns: Sequence[Column]) -> Series:
    """A row needs its time and all of `columns`, unless it has none of `columns`. Then it is counted as left out."""
    values = {column: table.numbers(column) for column in columns}
    present = np.any([~np.isnan(numbers) for numbers in values.values()], axis=0) if columns else None
    times = table.times(time, needed=present)
    if present is None:
        present = ~np.isnan(times.whole)
    for column, numbers in values.items():
        if (gaps := present & np.isnan(numbers)).any():
            raise table.error(gaps.argmax(), f"column {column!r} is empty, but the row has other values.")
    table.count(~present, f"left out for having no value in column {listing(map(repr, columns or time_columns(time)))}")
    return Series(table, times, values, present, time)
