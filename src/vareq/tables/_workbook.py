"""Reads the sheets of an xlsx workbook as cells of text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from ._numbers import COMMENT
from ._rows import LATEST_HEADER, Grid

_MAX_UNPACKED = 1 << 30
_MAX_CELLS = 50_000_000
_LAST_ROW = 1 << 20
_MAX_EMPTY_ROWS = 8 * _LAST_ROW
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]')


def read_workbook(data: bytes, path: Path) -> dict[str, Grid]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MAX_UNPACKED:
            raise ValueError(f"it unpacks to over {_MAX_UNPACKED >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            reader = _SheetReader(values.epoch)
            return {sheet.title: reader.read(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise.
        raise ValueError(f"{path} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV.") from None


class _SheetReader:
    """Its limits hold for all sheets together: openpyxl makes up every empty row and cell before a stray one."""

    def __init__(self, epoch: datetime) -> None:
        self._epoch, self._cells, self._empty_rows = epoch, 0, 0

    def read(self, values: Any, formulas: Any) -> Grid:
        grid = Grid(None)
        # Some programs record a wrong size for the sheet.
        values.reset_dimensions()
        formulas.reset_dimensions()
        for index, (row, sources) in enumerate(zip(values.rows, formulas.values, strict=True)):
            if index >= _LAST_ROW:
                raise ValueError(f"sheet {values.title!r} has a cell below row {_LAST_ROW:,}, Excel's last; delete it")
            self._cells += len(row)
            self._empty_rows += not row
            if self._cells > _MAX_CELLS or self._empty_rows > _MAX_EMPTY_ROWS:
                raise ValueError("it spans too many cells; delete any that lie far from the tables")
            if not row:
                continue
            cells = ["" if given is None else self._text(cell, given) for cell, given in zip(row, sources, strict=True)]
            if marker := COMMENT.match(cells[0]):
                grid.comment_lines.append(index)
                if index < LATEST_HEADER:
                    cells[0] = cells[0][marker.end() :].strip()
                    grid.comments[index] = "\0".join(cells).rstrip("\0").split("\0")
            elif any(cells):
                grid.rows.pad_to(index)
                grid.rows.append(cells)
        return grid

    def _text(self, cell: Any, source: Any) -> str:
        from openpyxl.utils.datetime import to_excel

        value = cell.value
        if isinstance(value, float):
            # With an exponent, no number can be mistaken for one with a thousands separator.
            return f"{value:.17e}"
        if isinstance(value, datetime) and value.year < 1910 and _shows_no_date(cell.number_format):
            # A clock time past 24:00 comes as a day just after the workbook's epoch.
            value = timedelta(milliseconds=round(to_excel(value, self._epoch) * 86_400_000))
        if isinstance(value, timedelta):
            minutes, rest = divmod(abs(value), timedelta(minutes=1))
            sign = "-" if value < timedelta(0) else ""
            return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
        if isinstance(value, datetime) and value.time() == time():
            value = value.date()
        # A formula that was never calculated must not pass for an empty cell.
        return str(source if value is None else value).strip()


def _shows_no_date(number_format: str) -> bool:
    codes = _LITERALS.sub("", number_format).lower()
    return ":" in codes and "d" not in codes and "y" not in codes
