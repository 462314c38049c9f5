"""Turns a problem file's [[observations]] blocks into `Observations`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._messages import listing, suggestion
from ..estimate._observations import Observations
from ..estimate._quantities import NUMBER
from ._grid import Grid, read_grids
from ._schema import OBSERVATIONS, check_table
from ._table import Column, Table


class Sources:
    """Reads each file once, however many blocks take columns from it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.grids: dict[Path, dict[str, Grid]] = {}

    def observations(self, block: Any, where: str) -> Observations:
        check_table(block, OBSERVATIONS, where + ".", required=("file", "time", "column", "model"))
        try:
            return self._read(block)
        except (ValueError, FileNotFoundError) as error:
            kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
            raise kind(f"{where}: {error}") from None

    def _read(self, block: dict[str, Any]) -> Observations:
        sigma: Any = block.get("sigma")
        if isinstance(sigma, str) and "." in sigma and NUMBER.fullmatch(sigma):
            sigma = float(sigma)
        sigma_column: list[Column] = [sigma] if isinstance(sigma, str) else []
        if isinstance(sigma, dict):
            sigma_column = [check_table(sigma, {"column": (str, int)}, "sigma.", required=("column",))["column"]]
        # A TOML key is always text, so a column's number comes as digits.
        filters: dict[Column, Any] = {int(k) if k.isdecimal() else k: v for k, v in block.get("where", {}).items()}
        table = self._table(block, [block["time"], block["column"], *sigma_column, *filters])
        for column, wanted in filters.items():
            choices = wanted if isinstance(wanted, list) else [wanted]
            if not choices or not all(type(choice) in (int, float, str) for choice in choices):
                raise ValueError(f"where.{column} must be a number, text, or a list of them.")
            table.keep_where(column, choices)

        values = table.numbers(block["column"])
        present = ~np.isnan(values)
        if not present.any():
            raise ValueError(f"Column {block['column']!r} of {block['file']} has no values.")
        times = table.numbers(block["time"], needed=present)
        timed = ~np.isnan(times)
        if sigma_column:
            sigma = table.numbers(sigma_column[0], needed=present)[timed]
        return Observations(times[timed], values[timed], block["model"], sigma, name=block.get("name") or _name(block))

    def _table(self, block: dict[str, Any], columns: list[Any]) -> Table:
        if any(isinstance(column, int) and column < 1 for column in columns):
            raise ValueError("Columns are numbered from 1.")
        if block.get("decimal", ".") not in (".", ","):
            raise ValueError('decimal must be "." or ",".')
        path = self._folder / block["file"]
        if not path.exists():
            path = self._folder / block["file"].replace("\\", "/")
        if path not in self.grids:
            self.grids[path] = read_grids(path)
        sheets = self.grids[path]
        if "sheet" in block:
            if block["sheet"] not in sheets:
                raise ValueError(
                    f"{block['file']} has no sheet {block['sheet']!r}. "
                    f"{suggestion(block['sheet'], filter(None, sheets))}"
                )
            sheets = {block["sheet"]: sheets[block["sheet"]]}

        tables, errors = {}, []
        for name, grid in sorted(sheets.items(), key=lambda sheet: -len(sheet[1].rows)):
            try:
                tables[name] = Table(
                    grid, block["file"] + (name and f", sheet {name!r}"), columns, block.get("decimal")
                )
            except ValueError as error:
                errors.append(error)
        if len(tables) > 1:
            raise ValueError(
                f"The sheets {listing(tables)} of {block['file']} all have these columns. Name one in `sheet`."
            )
        if not tables:
            raise errors[0]
        return tables.popitem()[1]


def _name(block: dict[str, Any]) -> str:
    column = block["column"]
    filters = ", ".join(
        f"{key if not key.isdecimal() else 'column ' + key} = {value}" for key, value in block.get("where", {}).items()
    )
    return (column if isinstance(column, str) else f"column {column}") + (filters and f" ({filters})")
