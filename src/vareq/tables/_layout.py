"""Finds the header and the rows of data among a grid's cells."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, pairwise

import numpy as np

from .._messages import suggestion
from .._precision import Array
from ._dates import is_clock, is_date
from ._numbers import is_missing, is_number, number_remedy
from ._rows import BLANKS, LATEST_HEADER, Grid, cell_at
from ._text import legacy_spellings

Column = str | int
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
# Such as "0 h" and "<0.5", but not the units "1/s" and "10^3".
_QUANTITY = re.compile(r"[-+−<>~≈≤≥ ]*[.,]?[0-9][0-9.,]*+(?![/^])")
_INFINITY = re.compile(r"\+?(?:inf(?:inity)?|∞)".encode(), re.IGNORECASE)
_SAMPLE = 400


class Layout:
    """Where `columns` are: the time, the value, then any others. Numbers count from 1.

    If it `allows_inf`, that is a time too.
    """

    def __init__(self, grid: Grid, source: str, columns: Sequence[Column], allows_inf: bool = False) -> None:
        self.grid, self.source, self._allows_inf = grid, source, allows_inf
        filled = grid.rows.filled()
        tail = [row for row in grid.rows.at(filled[-_SAMPLE:]) if any(map(_is_value, row))]
        tail = tail or list(islice((row for row in grid.rows.at(filled) if any(map(_is_value, row))), _SAMPLE))
        tail = tail or [row for row in grid.rows.at(filled[-_SAMPLE:]) if any(map(_QUANTITY.match, row))]
        if not tail:
            raise ValueError(f"{source} has no rows of numbers.")
        # Of widths that are equally common, that of the last rows: titles come first.
        self._width = Counter(map(len, reversed(tail))).most_common(1)[0][0]
        self._widest = max(map(len, tail))
        self._typical = next(row for row in reversed(tail) if len(row) == self._width)
        self._places: dict[Column, int] = {}
        self.header: list[str] = []
        names = [column for column in columns if isinstance(column, str)]
        header_line = self._find_header(names) if names else -1
        self._time, self._value, *_ = map(self.place, columns)
        #: The indices of the rows of data.
        self.lines = self._find_data(filled[filled > header_line])
        if not names:
            header_line = self._adopt_header(filled)
        comments = np.asarray(grid.comment_lines)
        others = np.setdiff1d(filled, self.lines, assume_unique=True)
        #: Titles, units, repeated headers and notes, and the comments that stand where data might.
        self.passed_over = np.setdiff1d(np.union1d(others, comments[comments > header_line]), [header_line])
        #: Those of them that have something like a value.
        self.like_data = np.array([line for line in others[others > header_line] if self._has_value(line)], int)

    def place(self, column: Column) -> int:
        if isinstance(column, int):
            if column > (widest := max(len(self.header), self._widest)):
                raise ValueError(f"{self.source} has no column {column}: its rows have {widest}.")
            return column - 1
        if column not in self._places:
            places = matching(column, self.header)
            if len(places) != 1:
                raise ValueError(f"{self.source} needs one column {column!r}, but has {len(places)}.")
            self._places[column] = places[0]
        return self._places[column]

    def are_at_inf(self, column: Column, lines: Array) -> Array:
        """For each of these rows of data, whether that column is the time and holds inf."""
        rows = self.grid.rows
        if self._allows_inf and self.place(column) == self._time and rows.mention(_INFINITY, self.lines[0]):
            return np.fromiter(map(self._is_at_inf, rows.at(lines)), bool, lines.size)
        return np.zeros(lines.size, bool)

    def _is_at_inf(self, row: list[str]) -> bool:
        return self._allows_inf and bool(_INFINITY.fullmatch(cell_at(row, self._time).encode()))

    def places_of(self, name: str) -> list[int]:
        return matching(name, self.header)

    def name_at(self, place: int) -> str:
        return cell_at(self.header, place)

    def cell_above_data(self, place: int) -> str:
        """Where a row of units would have its cell. Empty if that row is the header."""
        row = self.grid.rows[self.lines[0] - 1] if self.lines[0] else []
        return cell_at(row, place) if self.header and row != self.header and len(row) > 1 else ""

    def has_date_then_clock(self, place: int) -> bool:
        date, clock = cell_at(self._typical, place), cell_at(self._typical, place + 1)
        return is_date(date) and ":" not in date and is_clock(clock)

    def error(self, index: int, reason: str) -> ValueError:
        return ValueError(f"{self.source}, {self.line_word} {index + 1}: {reason}")

    @property
    def line_word(self) -> str:
        return "line" if self.grid.delimiter else "row"

    def _find_header(self, names: list[str]) -> int:
        """The last line with all the names in it before the data begin."""
        found, nearest = -1, (-1, list[str]())
        for index in range(min(len(self.grid.rows), LATEST_HEADER)):
            row = self.grid.rows[index]
            if found >= 0 and sum(map(_is_value, row)) > 1:
                break
            cells = self._with_clock_column(self._header_cells(index))
            matches = {name: matching(name, cells) for name in names}
            if all(matches.values()) and (found < 0 or self._fits_better(cells, index, found)):
                found, self.header, places = index, cells, matches
            score = 2 * sum(map(bool, matches.values())) + (len(cells) == self._width)
            if cells and score >= nearest[0] and not any(map(is_number, cells)):
                nearest = score, cells
        if found < 0:
            name = next(name for name in names if not matching(name, nearest[1]))
            hint = suggestion(name, nearest[1]) if nearest[0] > 0 else "It has no header: give the column's number."
            raise ValueError(f"{self.source} has no column {name!r}. {hint}")
        for name, found_at in places.items():
            if len(found_at) > 1:
                raise self.error(found, f"{len(found_at)} columns are called {name!r}. Give the column's number.")
            self._places[name] = found_at[0]
        if self.grid.delimiter == BLANKS and len(self.header) != self._width:
            raise self.error(found, f"{len(self.header)} names head {self._width} columns. Give columns by number.")
        return found

    def _fits_better(self, cells: list[str], index: int, found: int) -> bool:
        """A remark that mentions the names does not displace a true header."""
        if index in self.grid.comments and found not in self.grid.comments and len(self.header) == self._width:
            return False
        return len(cells) == self._width or len(self.header) != self._width

    def _header_cells(self, index: int) -> list[str]:
        cells = self.grid.comments.get(index, self.grid.rows[index])
        if self.grid.delimiter != BLANKS or len(cells) <= self._width:
            return cells
        line = self.grid.lines[index].strip()
        ways = re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![(\[])", line), cells[cells[0].endswith(":") :]
        return next((way for way in ways if len(way) == self._width), cells)

    def _with_clock_column(self, names: list[str]) -> list[str]:
        """Between blanks, a timestamp is two cells under one name."""
        if self.grid.delimiter == BLANKS and len(names) == self._width - 1:
            for place, (date, clock) in enumerate(pairwise(self._typical), 1):
                if is_date(date) and is_clock(clock):
                    return [*names[:place], "", *names[place:]]
        return names

    def _adopt_header(self, filled: Array) -> int:
        """Where columns go by number, the header is a line just above the data that has a name for each."""
        first = int(self.lines[0])
        above = sorted(line for line in (*filled[filled < first].tolist(), *self.grid.comments) if line < first)
        for line in above[-2:]:
            cells = self._with_clock_column(self._header_cells(line)) if line < LATEST_HEADER else []
            if len(cells) >= self._width and not any(map(_is_value, cells)) and not self._has_value(line):
                self.header = cells
                return line
        return -1

    def _find_data(self, lines: Array) -> Array:
        rows = self.grid.rows
        first = next((k for k, row in enumerate(rows.at(lines)) if row != self.header and self._is_data(row)), None)
        if first is None and lines.size:
            example = cell_at(rows[lines[-1]], self._time)
            reason = f"the time {example[:40]!r} is not a number, a date or a clock time. {number_remedy(example)}"
            raise self.error(lines[-1], reason)
        if first is None:
            raise ValueError(f"{self.source} has no data below its header.")
        last = lines.size
        while last > first + 1 and self._is_footer(rows[lines[last - 1]]):
            last -= 1
        titles = list(rows.at(lines[max(first - 2, 0) : first]))
        repeats, lines = [self.header, *titles], lines[first:last]
        widths = np.fromiter((0 if row in repeats else len(row) for row in rows.at(lines)), np.int32, lines.size)
        self._check_widths(lines[(widths > 0) & (widths != self._width)], lines[widths == self._width], titles)
        return lines[widths > 0]

    def _is_data(self, row: list[str]) -> bool:
        """A damaged first row counts as data too, so that it is reported and not passed over."""
        time, value, below_header = cell_at(row, self._time), cell_at(row, self._value), bool(self.header)
        if not below_header and self.grid.delimiter == BLANKS and len(row) != self._width:
            return all(map(is_number, row))
        if is_number(time) or self._is_at_inf(row):
            return below_header or is_number(value) or is_missing(value) or len(row) == self._width
        if _is_like_time(time) and (below_header or (len(row) >= self._width and _is_like_time(value))):
            return True
        return is_number(value) and len(row) >= self._width and (below_header or not time[:2].isalpha())

    def _is_footer(self, row: list[str]) -> bool:
        label = next(cell for cell in row if cell)
        is_text = bool(re.match(r"\W*[^\W\d]{2}", label)) or not any(re.search("[0-9]", cell) for cell in row)
        time = cell_at(row, self._time)
        is_timed = len(row) >= self._width - 1 if _is_value(time) else len(row) >= self._width and _is_like_time(time)
        return is_text and not is_timed and not self._is_at_inf(row)

    def _has_value(self, line: int) -> bool:
        row = self.grid.rows[line]
        fits = self.grid.delimiter != BLANKS or len(row) == self._width
        return fits and row != self.header and bool(_QUANTITY.match(cell_at(row, self._value)))

    def _check_widths(self, unusual: Array, usual: Array, titles: list[list[str]]) -> None:
        blanks = self.grid.delimiter == BLANKS
        header = self.header or (titles[-1] if titles and len(titles[-1]) > 1 and not blanks else [])
        most = len(header) or self._width
        lines = np.union1d(unusual, usual) if self._width > most else unusual
        for index, row in zip(lines, self.grid.rows.at(lines), strict=True):
            count = len(row)
            if blanks and count != self._width:
                raise self.error(index, f"{count} values among rows of {self._width}. Write NaN for a missing one.")
            if count > most and self.grid.delimiter and (header or self.grid.delimiter == ","):
                # Words after the last column are a remark.
                if not any(map(is_number, row[most:])) and _is_value(cell_at(row, self._time)):
                    continue
                raise self.error(
                    index,
                    f"{count} cells where there are {most} columns. Name every column, and if the numbers "
                    "or dates have commas in them, separate the cells with semicolons.",
                )


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def _is_like_time(cell: str) -> bool:
    return bool(_QUANTITY.match(cell)) or _is_value(cell)


def plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").split())


def matching(name: str, cells: list[str]) -> list[int]:
    """The places of `name`: as it is, or else ignoring a unit, or case, or both."""
    spellings = {plain(spelling) for spelling in ({name} if name.isascii() else legacy_spellings(name))}
    names = [plain(cell).strip("'") for cell in cells]
    without_units = [_UNIT.sub("", text) for text in names]
    cases: tuple[Callable[[str], str], ...] = (str, str.casefold)
    for in_case in cases:
        wanted = set(map(in_case, spellings))
        for candidates in (names, without_units):
            if places := [place for place, candidate in enumerate(candidates) if in_case(candidate) in wanted]:
                return places
    return []
