"""Finds the table that has the wanted columns in a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from .._messages import listing, suggestion
from ._dates import ORDERS
from ._grid import read_grids
from ._layout import Column, Layout
from ._notices import Notices
from ._rows import Grid
from ._table import Table, TableSource, TimeColumn, WholeTable, time_columns


class TableFiles:
    """Reads each file once, however many tables are taken from it. Names are relative to `folder`."""

    def __init__(self, folder: Path = Path()) -> None:
        self._folder = folder
        self.grids: dict[Path, dict[str, Grid]] = {}
        self.notices = Notices()
        self._found: dict[tuple[object, ...], WholeTable] = {}

    def table(
        self, source: TableSource, time: TimeColumn, columns: Sequence[Column] = (), allows_inf: bool = False
    ) -> Table:
        """The first of `columns` holds the values. It and the time tell the data from titles and notes."""
        if source.decimal not in (None, ".", ","):
            raise ValueError('decimal must be "." or ",".')
        if source.date_order not in (None, *ORDERS):
            raise ValueError('date_order must be "dmy", "mdy" or "ymd".')
        # A TOML key is always text, so a column's number comes as digits.
        filters = {int(k) if str(k).isdecimal() else k: wanted for k, wanted in (source.where or {}).items()}
        date, *clock = time_columns(time)
        wanted = [date, *(columns or [date]), *clock, *filters]
        key = (os.fspath(source.file), source.sheet, allows_inf, *wanted)
        if key not in self._found:
            self._found[key] = WholeTable(self._find(source, wanted, allows_inf))
        return Table(self._found[key], source, filters, self.notices)

    def _find(self, source: TableSource, columns: list[Column], allows_inf: bool) -> Layout:
        if any(isinstance(column, int) and column < 1 for column in columns):
            raise ValueError("Columns are numbered from 1.")
        file, layouts, errors = os.fspath(source.file), {}, []
        sheets = self._sheets(file, source.sheet)
        for name, grid in sorted(sheets.items(), key=lambda sheet: -sheet[1].rows.filled().size):
            try:
                layouts[name] = Layout(grid, file + (name and f", sheet {name!r}"), columns, allows_inf)
            except ValueError as error:
                errors.append(error)
        if len(layouts) > 1:
            raise ValueError(f"The sheets {listing(layouts)} of {file} all have these columns. Name one in `sheet`.")
        if not layouts:
            raise errors[0] if errors else ValueError(f"{file} has no sheet of cells.")
        return layouts.popitem()[1]

    def _sheets(self, file: str, sheet: str | None) -> dict[str, Grid]:
        path = self._folder / file
        if not path.exists():
            path = self._folder / file.replace("\\", "/")
        if path not in self.grids:
            self.grids[path] = read_grids(path)
        sheets = self.grids[path]
        if sheet is None:
            return sheets
        if sheet not in sheets:
            raise ValueError(f"{file} has no sheet {sheet!r}. {suggestion(sheet, filter(None, sheets))}")
        return {sheet: sheets[sheet]}
