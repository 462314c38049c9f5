"""A parameter, initial state or t0 that is given as { column = "Dose" }."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._messages import suggestion
from ..estimate import QUANTITY_KEYS
from ..tables import Column, Table, TimeAxis, Times, time_columns
from ._schema import FROM_COLUMN, check_table
from ._sources import Sources, TableBlock, errors_at


def is_from_column(given: Any) -> bool:
    return isinstance(given, dict) and "column" in given


class ColumnValue:
    """One value for each arc, from the rows with its id. These must agree, but all but one may be empty."""

    def __init__(
        self,
        given: dict[str, Any],
        place: str,
        each: Column | None,
        observed: list[TableBlock],
        sources: Sources,
        *,
        is_time: bool = False,
    ) -> None:
        self._place, self._each, self._column = place, each, given.get("column")
        self._others = {key: value for key, value in given.items() if key in QUANTITY_KEYS and not is_time}
        if "value" in self._others:
            raise ValueError(f"{place} has both `value` and `column`. Keep one.")
        keys = {key: value for key, value in given.items() if key not in self._others}
        schema = {**FROM_COLUMN, "column": (str, int, list)} if is_time else FROM_COLUMN
        check_table(keys, schema, place + ".", required=("column",))
        with errors_at(place):
            self._table = table = _table_with(keys, each, observed, sources)
            column = keys["column"]
            self.values = table.times(column) if is_time else Times.of_numbers(table.numbers(column), table.name)
            present = ~np.isnan(self.values.whole)
            self._rows = {"": np.arange(len(table))} if each is None else table.groups(each, present)

    def entry(self, label: str) -> dict[str, Any]:
        """It is fixed, unless it has a prior or says otherwise."""
        has_prior = "sigma" in self._others or "log_sigma" in self._others
        return {"value": float(self._value(label).whole[0]), "fixed": not has_prior} | self._others

    def time(self, label: str, axis: TimeAxis) -> float:
        value = self._value(label)
        with errors_at(self._place):
            return float(axis.numbers(value)[0])

    def _value(self, label: str) -> Times:
        whole, fraction = self.values.whole, self.values.fraction
        rows = self._rows.get(label, np.zeros(0, int))
        rows = rows[~np.isnan(whole[rows])]
        whose = f" for {self._each} {label}" if self._each else ""
        with errors_at(self._place):
            if not rows.size:
                raise ValueError(f"Column {self._column!r} of {self._table.name} has no value{whose}.")
            differs = (whole[rows] != whole[rows[0]]) | (fraction[rows] != fraction[rows[0]])
            if differs.any():
                raise self._table.error(
                    rows[differs.argmax()],
                    f"column {self._column!r} has a second value{whose}, but an arc takes one. Split the rows with "
                    "`each`, or choose among them with `where`. What changes with time is an input or an event.",
                )
        return self.values.take(rows[:1])


def _table_with(keys: dict[str, Any], each: Column | None, observed: list[TableBlock], sources: Sources) -> Table:
    """The table in `file`, or else the first table of observations that has the column."""
    columns, ids = time_columns(keys["column"]), [] if each is None else [each]
    if "file" in keys:
        return sources.files.table(sources.source(keys), columns, [columns[0], *ids])
    for block in observed:
        if all(isinstance(column, int) or block.series.table.has(column) for column in columns):
            if len(keys) == 1:
                return block.series.table
            source = sources.source(block.keys | keys)
            return sources.files.table(source, block.keys["time"], [block.keys["column"]], allows_inf=True)
    table = observed[0].series.table
    hint = suggestion(columns[0], table.column_names)
    raise ValueError(f"{table.name} has no column {keys['column']!r}. {hint} For another table, give its `file`.")
