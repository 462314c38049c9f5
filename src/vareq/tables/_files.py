"""Finds the table that has the wanted columns in a file, and keeps the wanted rows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._messages import listing, suggestion
from ._grid import Grid, read_grids
from ._table import Column, Table


class TableSource(NamedTuple):
    """Where a table is, under the keys that problem files use."""

    file: str | os.PathLike[str]
    where: Mapping[Any, Any] | None = None
    sheet: str | None = None
    decimal: str | None = None


class TableFiles:
    """Reads each file once, however many tables are taken from it. Names are relative to `folder`."""

    def __init__(self, folder: Path = Path()) -> None:
        self._folder = folder
        self.grids: dict[Path, dict[str, Grid]] = {}

    def table(self, source: TableSource, columns: Sequence[Column]) -> Table:
        """`columns` are the time, the value, and then any others."""
        # A TOML key is always text, so a column's number comes as digits.
        filters = {int(k) if str(k).isdecimal() else k: wanted for k, wanted in (source.where or {}).items()}
        table = self._find(source, [*columns, *filters])
        for column, wanted in filters.items():
            choices = wanted if isinstance(wanted, list) else [wanted]
            if not choices or not all(type(choice) in (int, float, str) for choice in choices):
                raise ValueError(f"where.{column} must be a number, text, or a list of them.")
            table.keep_where(column, choices)
        return table

    def _find(self, source: TableSource, columns: list[Column]) -> Table:
        if any(isinstance(column, int) and column < 1 for column in columns):
            raise ValueError("Columns are numbered from 1.")
        if source.decimal not in (None, ".", ","):
            raise ValueError('decimal must be "." or ",".')
        file, tables, errors = os.fspath(source.file), {}, []
        for name, grid in sorted(self._sheets(file, source.sheet).items(), key=lambda sheet: -len(sheet[1].rows)):
            try:
                tables[name] = Table(grid, file + (name and f", sheet {name!r}"), columns, source.decimal)
            except ValueError as error:
                errors.append(error)
        if len(tables) > 1:
            raise ValueError(f"The sheets {listing(tables)} of {file} all have these columns. Name one in `sheet`.")
        if not tables:
            raise errors[0]
        return tables.popitem()[1]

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
