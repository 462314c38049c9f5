"""Finds the header and the data among a grid's cells, and reads columns of numbers."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from .._messages import suggestion
from .._precision import Array
from ._grid import BLANKS, Grid
from ._numbers import is_missing, is_number, marks_in_use, readings
from ._text import legacy_spellings

Column = str | int
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_LATEST_HEADER = 2000


class Table:
    """The rows of data that have `columns`: the time, the value, then any others. Numbers count from 1."""

    def __init__(self, grid: Grid, source: str, columns: Sequence[Column], decimal: str | None = None) -> None:
        self._grid, self._source, self._decimal = grid, source, decimal
        tail = [row for row in grid.rows[-400:] if any(map(is_number, row))]
        tail = tail or list(islice((row for row in grid.rows if any(map(is_number, row))), 400))
        if not tail:
            raise ValueError(f"{source} has no rows of numbers.")
        # Of widths that are equally common, that of the last rows: titles come first.
        self._width = Counter(map(len, reversed(tail))).most_common(1)[0][0]
        self._places: dict[Column, int] = {column: column - 1 for column in columns if isinstance(column, int)}
        self._header: list[str] = []
        names = [column for column in columns if isinstance(column, str)]
        start = self._find_header(names) + 1 if names else 0
        self._time, self._value = self._places[columns[0]], self._places[columns[1]]
        for column, place in self._places.items():
            if place >= max(len(self._header), *map(len, tail)):
                raise ValueError(f"{source} has no column {column}: its rows have {max(map(len, tail))}.")
        self._lines = self._find_data(start)

    def _find_header(self, names: list[str]) -> int:
        """The last line with all the names in it before the data begin."""
        found, nearest = -1, (-1, list[str]())
        for index in range(min(len(self._grid.rows), _LATEST_HEADER)):
            row = self._grid.rows[index]
            if found >= 0 and sum(map(is_number, row)) > 1:
                break
            cells = self._header_cells(index)
            matches = {name: _matching(name, cells) for name in names}
            if all(matches.values()) and (found < 0 or self._fits_better(cells, index, found)):
                found, self._header, places = index, cells, matches
            score = 2 * sum(map(bool, matches.values())) + (len(cells) == self._width)
            if cells and score >= nearest[0] and not any(map(is_number, cells)):
                nearest = score, cells
        if found < 0:
            name = next(name for name in names if not _matching(name, nearest[1]))
            hint = suggestion(name, nearest[1]) if nearest[0] > 0 else "It has no header: give the column's number."
            raise ValueError(f"{self._source} has no column {name!r}. {hint}")
        for name, matching in places.items():
            if len(matching) > 1:
                raise self._error(found, f"{len(matching)} columns are called {name!r}. Give the column's number.")
            self._places[name] = matching[0]
        if self._grid.delimiter == BLANKS and len(self._header) != self._width:
            raise self._error(found, f"{len(self._header)} names head {self._width} columns. Give columns by number.")
        return found

    def _fits_better(self, cells: list[str], index: int, found: int) -> bool:
        """A remark that mentions the names does not displace a true header."""
        if index in self._grid.comments and found not in self._grid.comments and len(self._header) == self._width:
            return False
        return len(cells) == self._width or len(self._header) != self._width

    def _header_cells(self, index: int) -> list[str]:
        cells = self._grid.comments.get(index, self._grid.rows[index])
        if self._grid.delimiter != BLANKS or len(cells) <= self._width:
            return cells
        line = self._grid.lines[index].strip()
        ways = re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![(\[])", line), cells[cells[0].endswith(":") :]
        return next((way for way in ways if len(way) == self._width), cells)

    def _find_data(self, start: int) -> list[int]:
        rows = self._grid.rows
        lines = [index for index in range(start, len(rows)) if rows[index] and rows[index] != self._header]
        first = next((k for k, index in enumerate(lines) if self._is_data(rows[index], bool(self._header))), None)
        if first is None and lines:
            example = _cell(rows[lines[-1]], self._time)
            raise self._error(lines[-1], f"the time {example!r} is not a number. Give times as numbers, not dates.")
        if first is None:
            raise ValueError(f"{self._source} has no data below its header.")
        last = len(lines)
        while self._is_footer(rows[lines[last - 1]]):
            last -= 1
        titles = [rows[index] for index in lines[max(first - 2, 0) : first]]
        lines = [index for index in lines[first:last] if rows[index] not in titles]
        self._check_widths(lines, titles)
        return lines

    def _is_data(self, row: list[str], below_header: bool) -> bool:
        """A damaged first row counts as data too, so that it is reported and not passed over."""
        time, value = _cell(row, self._time), _cell(row, self._value)
        if not below_header and self._grid.delimiter == BLANKS and len(row) != self._width:
            return all(map(is_number, row))
        if is_number(time):
            return below_header or is_number(value) or is_missing(value) or len(row) == self._width
        return is_number(value) and len(row) >= self._width and (below_header or not time[:2].isalpha())

    def _is_footer(self, row: list[str]) -> bool:
        label = next(cell for cell in row if cell or cell is row[-1])
        is_text = bool(re.match(r"\W*[^\W\d]{2}", label)) or not any(re.search("[0-9]", cell) for cell in row)
        return is_text and not (is_number(_cell(row, self._time)) and len(row) >= self._width - 1)

    def _check_widths(self, lines: list[int], titles: list[list[str]]) -> None:
        rows, blanks = self._grid.rows, self._grid.delimiter == BLANKS
        header = self._header or (titles[-1] if titles and len(titles[-1]) > 1 and not blanks else [])
        most = len(header) or self._width
        for index in lines:
            count = len(rows[index])
            if blanks and count != self._width:
                raise self._error(index, f"{count} values among rows of {self._width}. Write NaN for a missing one.")
            if count > most and self._grid.delimiter and (header or self._grid.delimiter == ","):
                # Words after the last column are a remark.
                if not any(map(is_number, rows[index][most:])) and is_number(_cell(rows[index], self._time)):
                    continue
                raise self._error(
                    index,
                    f"{count} cells where there are {most} columns. Name every column, and if the numbers "
                    "have commas in them, separate the cells with semicolons.",
                )

    def keep_where(self, column: Column, wanted: Sequence[Any]) -> None:
        numbers = {float(value) for value in wanted if not isinstance(value, str)}
        numbers |= {float(value) for value in wanted if isinstance(value, str) and re.fullmatch("[1-9][0-9]*", value)}
        texts = {spelling for value in wanted if isinstance(value, str) for spelling in legacy_spellings(_plain(value))}
        cells = self._cells(column)
        chosen = {cell for cell in set(cells) if {cell, _plain(cell)} & texts or numbers & set(readings(cell).values())}
        if not chosen:
            hint = suggestion(wanted[0], sorted(set(cells))[:1000])
            raise ValueError(f"No row of {self._source} has {column} = {wanted[0]!r}. {hint}")
        self._lines = [index for index, cell in zip(self._lines, cells, strict=True) if cell in chosen]

    def numbers(self, column: Column, needed: Array | None = None) -> Array:
        """NaN where a cell is missing, which is an error in the rows where it is `needed`."""
        cells = self._cells(column)
        values = self._plain_numbers(cells)
        if values is None:
            values = self._any_numbers(cells, column)
        if needed is not None and (gaps := needed & np.isnan(values)).any():
            raise self._error(
                self._lines[gaps.argmax()], f"column {column!r} is empty, but the row has an observation."
            )
        return values

    def _cells(self, column: Column) -> list[str]:
        place, rows = self._places[column], self._grid.rows
        return [_cell(rows[index], place) for index in self._lines]

    def _plain_numbers(self, cells: list[str]) -> Array | None:
        """The quick way, for a table with nothing unusual in it."""
        if self._decimal == "," or "," in self._marks(()) or not re.fullmatch(r"[-+.0-9eE]*", "".join(cells)):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def _marks(self, cells: Sequence[str]) -> set[str]:
        sample = chain.from_iterable(self._grid.rows[index] for index in self._lines[:200])
        return marks_in_use(chain(sample, cells[:5000]))

    def _any_numbers(self, cells: list[str], column: Column) -> Array:
        marks, values = self._marks(cells), np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if is_missing(cell):
                continue
            found = readings(cell)
            if self._decimal and self._grid.delimiter:
                found = {mark: value for mark, value in found.items() if mark == self._decimal}
            if not found:
                raise self._error(
                    self._lines[row],
                    f"{cell[:40]!r} in column {column!r} is not a number. "
                    "Leave a missing value empty, and start a remark with #.",
                )
            if len(set(found.values())) > 1:
                found = {"": found[self._likely_mark(cell, marks, self._lines[row])]}
            values[row] = next(iter(found.values()))
        return values

    def _likely_mark(self, cell: str, marks: set[str], line: int) -> str:
        """For a cell such as 1,234 or 1.234. Its mark is the decimal one unless the table says otherwise."""
        mark = "," if "," in cell else "."
        if marks == {mark} or (not marks and (mark == "." or self._grid.delimiter == ";")):
            return mark
        raise self._error(line, f'the mark in {cell!r} may be decimal or separate thousands. Set decimal = "." or ",".')

    def _error(self, index: int, reason: str) -> ValueError:
        return ValueError(f"{self._source}, {'line' if self._grid.delimiter else 'row'} {index + 1}: {reason}")


def _cell(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())


def _matching(name: str, cells: list[str]) -> list[int]:
    """The places of `name`: as it is, or else ignoring a unit, or case, or both."""
    spellings = {_plain(spelling) for spelling in ({name} if name.isascii() else legacy_spellings(name))}
    plain = [_plain(cell).strip("'") for cell in cells]
    for simplify in (str, lambda text: _UNIT.sub("", text), str.casefold, lambda text: _UNIT.sub("", text).casefold()):
        wanted = {spelling.casefold() for spelling in spellings} if simplify("A") == "a" else spellings
        if places := [place for place, cell in enumerate(plain) if simplify(cell) in wanted]:
            return places
    return []
