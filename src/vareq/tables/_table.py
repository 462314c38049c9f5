"""`Table`: the chosen rows of a table, read by column as numbers, times or ids."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from .._messages import listing, suggestion
from .._precision import Array
from ._dates import DAY, is_clock, is_date
from ._doubts import DATE_IN_DIGITS, about_number_times, about_thousands, clock_falls, unit_named
from ._labels import Labels
from ._layout import Column, Layout
from ._notices import Notices
from ._numbers import is_missing, is_number, marks_in_use, number_remedy, readings
from ._rows import BLANKS, batches, cell_at
from ._time_column import find_order, read_times
from ._times import Times, read_zone

#: One column, or that of the date and that of the time of day.
TimeColumn = Column | Sequence[Column]


class TableSource(NamedTuple):
    """Where a table is and how it is written, under the keys that problem files use."""

    file: str | os.PathLike[str]
    where: Mapping[Any, Any] | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_zone: str | None = None


class WholeTable:
    """What is learnt from all the rows, once, however many choices are made among them."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._labels: dict[int, Labels] = {}
        self._orders: dict[int, str] = {}

    def cells(self, place: int, lines: Array) -> Iterator[str]:
        return (cell_at(row, place) for row in self.layout.grid.rows.at(lines))

    def labels(self, place: int) -> Labels:
        if place not in self._labels:
            self._labels[place] = Labels(self.cells(place, self.layout.lines))
        return self._labels[place]

    def date_order(self, place: int) -> str:
        if place not in self._orders:
            self._orders[place] = find_order(self.layout, self.cells(place, self.layout.lines))
        return self._orders[place]


class Table:
    """The rows of data that match the source's `where`. Arrays have an entry for each of these."""

    def __init__(self, whole: WholeTable, source: TableSource, filters: Mapping[Column, Any], notices: Notices) -> None:
        self._whole, self._layout, self._source, self._notices = whole, whole.layout, source, notices
        self._decimal = source.decimal
        #: One arc's is enough to tell.
        self._has_clock_doubt = False
        #: The file, and the sheet if it has any.
        self.name = whole.layout.source
        self._chosen = self._choose(filters) if filters else slice(None)
        self._lines = self._layout.lines[self._chosen]
        notices.use(self._layout, self._lines)

    def __len__(self) -> int:
        return self._lines.size

    @property
    def column_names(self) -> list[str]:
        return [name for name in self._layout.header if name]

    def has(self, name: str, apart_from: Sequence[Column] = ()) -> bool:
        return bool(set(self._layout.places_of(name)) - set(map(self._layout.place, apart_from)))

    def error(self, row: int | np.integer[Any], reason: str) -> ValueError:
        return self._layout.error(self._lines[row], reason)

    def count(self, rows: Array, what: str, doubtful: bool = False) -> None:
        """Note that `rows` were `what`, such as "left out"."""
        self._notices.count(self._layout, self._lines[rows], what, doubtful)

    def numbers(self, column: Column, needed: Array | None = None) -> Array:
        """NaN where a cell is missing, which is an error in the rows where it is `needed`."""
        place = self._layout.place(column)
        values = self._plain_numbers(place)
        if values is None:
            values = self._any_numbers(place, column)
        self._require(values, column, needed)
        if not self._decimal and not self._early_marks and self._layout.grid.delimiter:
            cells = [cell for cell in islice(self._cells(place), 5000) if not is_missing(cell)]
            self._doubt(f"Column {column!r} of {self.name}", about_thousands(cells))
        return values

    def _doubt(self, source: str, sentence: str | None) -> None:
        if sentence:
            self._notices.add(f"{source} {sentence}", doubtful=True)

    def times(self, column: TimeColumn, needed: Array | None = None) -> Times:
        """Numbers, dates or clock times, whichever the column has. If the table allows it, some may be inf."""
        is_finite = ~self._layout.are_at_inf(time_columns(column)[0], self._lines)
        if is_finite.all():
            return self._finite_times(column, needed)
        whole, fraction, others = np.full(len(self), np.inf), np.zeros(len(self)), copy.copy(self)
        others._lines = self._lines[is_finite]
        found = others._finite_times(column, None if needed is None else needed[is_finite])
        whole[is_finite], fraction[is_finite] = found.whole, found.fraction
        return found._replace(whole=whole, fraction=fraction)

    def _finite_times(self, column: TimeColumn, needed: Array | None) -> Times:
        columns = time_columns(column)
        places, source = [self._layout.place(one) for one in columns], f"Column {columns[0]!r} of {self.name}"
        sample = list(islice((cell for cell in self._cells(places[0]) if not is_missing(cell)), 50))
        in_digits = bool(sample) and all(map(DATE_IN_DIGITS.fullmatch, sample))
        are_stamps = sum(is_date(cell) or is_clock(cell) for cell in sample) > sum(map(is_number, sample))
        if len(places) == 1 and not are_stamps and not (in_digits and self._source.date_order == "ymd"):
            self._doubt(source, about_number_times(sample))
            return Times.of_numbers(self.numbers(columns[0], needed), source)
        if len(places) == 1 and self._layout.has_date_then_clock(places[0]):
            if self._layout.grid.delimiter == BLANKS and not self._layout.name_at(places[0] + 1):
                places.append(places[0] + 1)
            else:
                both = [columns[0], self._layout.name_at(places[0] + 1) or places[0] + 2]
                self._notices.add(
                    f"{source} has dates with clock times beside them. To use both, set time = {both}.", True
                )
        if re.fullmatch(r"\d+:\d\d", sample[0] if sample else ""):
            sentence = f"{source} has times such as {sample[0]}, read as hours and minutes."
            if self._unit_named(columns[0]) in ("minute", "second"):
                self._notices.add(f"{sentence} If they are minutes and seconds, write them like 0:12:30.", True)
            else:
                self._notices.add(sentence)

        def order() -> str:
            return self._source.date_order or self._whole.date_order(places[0])

        cells = self._stamps(places, in_digits)
        times = read_times(self._layout, self._lines, cells, source, order, read_zone(self._source.time_zone))
        self._require(times.whole, columns[0], needed)
        return times

    def instants(self, column: TimeColumn) -> Array:
        """Timestamps as datetime64[ns], with NaT for a missing one. Those with a zone are in UTC, others as written."""
        return self.times(column).instants()

    def check_unit(self, column: TimeColumn, times: Times, unit: str | None) -> None:
        """Times that are numbers are not converted to the equations' `unit`."""
        if (
            unit
            and times.kind == "numbers"
            and (named := self._unit_named(time_columns(column)[0])) not in (None, unit)
        ):
            self._doubt(
                times.source,
                f"is headed as {named}s, but its numbers are taken as {unit}s, the time_unit. "
                "Convert the column, or change time_unit and the rates to match.",
            )

    def _unit_named(self, column: Column) -> str | None:
        place = self._layout.place(column)
        below = self._layout.cell_above_data(place)
        return unit_named(self._layout.name_at(place)) or unit_named(f"({below})" if below else "")

    def check_clock(self, times: Times, rows: Array) -> None:
        """Clock times of one series that pass midnight would be taken for the morning before."""
        if times.kind == "clock times" and rows.size and (seconds := times.whole[rows]).max() < DAY:
            falls = np.diff(seconds) < -DAY / 2
            if falls.any():
                raise self.error(
                    rows[falls.argmax() + 1],
                    "the clock goes back by over 12 hours. If midnight has passed, add the dates, or count on "
                    "as in 24:30. If it is all one day, sort the rows by time.",
                )
        if times.kind != "numbers" and not self._has_clock_doubt:
            falls, remedy = clock_falls(times.take(rows))
            if falls.size:
                self._has_clock_doubt = True
                line = f"{self._layout.line_word} {self._lines[rows[falls[0]]] + 1}"
                self._doubt(times.source, f"goes back in time at {line}. {remedy}")

    def groups(self, column: Column, needed: Array) -> dict[str, Array]:
        """The rows that have each id, in the order of the table. The `needed` rows must have one."""
        labels = self._whole.labels(self._layout.place(column))
        codes = self._codes(column, labels)[self._chosen]
        if (gaps := needed & (codes == 0)).any():
            raise self.error(gaps.argmax(), f"column {column!r} is empty. Write the row's id there.")
        order = codes.argsort(kind="stable")
        blocks = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        return {labels.names[codes[rows[0]]]: rows for rows in blocks if codes[rows[0]]}

    def _codes(self, column: Column, labels: Labels) -> Array:
        if not labels.head_blocks:
            return labels.codes
        empty = self._layout.lines[labels.codes == 0]
        self._notices.count(self._layout, empty, f"empty in column {column!r}, and got the id from above", True)
        return labels.filled_down

    def _choose(self, filters: Mapping[Column, Any]) -> Array:
        kept, wanted, unlabelled = np.ones(self._layout.lines.size, bool), [], {}
        for column, given in filters.items():
            choices = given if isinstance(given, (list, tuple)) else [given]
            if not choices or not all(isinstance(one, (int, float, str)) and type(one) is not bool for one in choices):
                raise ValueError(f"where.{column} must be a number, text, or a list of them.")
            labels = self._whole.labels(self._layout.place(column))
            codes = labels.codes if "" in choices else self._codes(column, labels)
            is_chosen = np.zeros(len(labels.names), bool)
            absent = []
            for choice in choices:
                if found := labels.codes_of(choice):
                    is_chosen[found] = True
                    wanted.append((column, choice, codes, found))
                else:
                    hint = suggestion(choice, labels.names[1:1000])
                    absent.append(f"No row of {self.name} has {column} = {choice!r}. {hint}")
            if len(absent) == len(choices):
                raise ValueError(absent[0])
            for sentence in absent:
                self._notices.add(sentence, doubtful=True)
            kept &= is_chosen[codes]
            if "" not in choices:
                unlabelled[column] = codes == 0
        if not kept.any():
            together = listing(f"{column} = {given!r}" for column, given in filters.items())
            raise ValueError(f"No row of {self.name} has all of these: {together}.")
        chosen = np.flatnonzero(kept)
        for column, choice, codes, found in wanted:
            if not np.isin(codes[chosen], found).any():
                self._notices.add(f"No row of {self.name} with {column} = {choice!r} meets the rest of `where`.", True)
        for column, empty in unlabelled.items():
            self._notices.count(self._layout, self._layout.lines[empty], f"left out for having no {column!r}", True)
        return chosen

    def _cells(self, place: int) -> Iterator[str]:
        return self._whole.cells(place, self._lines)

    def _stamps(self, places: list[int], in_digits: bool) -> Iterator[str]:
        for index, row in enumerate(self._layout.grid.rows.at(self._lines)):
            cells = [cell_at(row, place) for place in places]
            if in_digits and (digits := DATE_IN_DIGITS.fullmatch(cells[0])):
                cells[0] = digits.expand(r"\1-\2-\3 \4").strip()
            if len(cells) > 1 and is_missing(cells[0]) != is_missing(cells[1]):
                raise self.error(index, "a row needs both its date and its time of day.")
            yield cells[0] if is_missing(cells[0]) else " ".join(cells)

    def _require(self, values: Array, column: Column, needed: Array | None) -> None:
        if needed is not None and (gaps := needed & np.isnan(values)).any():
            raise self.error(gaps.argmax(), f"column {column!r} is empty, but the row has an observation.")

    def _plain_numbers(self, place: int) -> Array | None:
        """The quick way, for a table with nothing unusual in it."""
        if self._decimal == "," or "," in self._early_marks:
            return None
        parts = [np.zeros(0)]
        for lines in batches(self._lines):
            cells = list(self._whole.cells(place, lines))
            if not re.fullmatch(r"[-+.0-9eE]*", "".join(cells)):
                return None
            try:
                parts.append(np.array([float(cell or "nan") for cell in cells]))
            except ValueError:
                return None
        values = np.concatenate(parts)
        return None if np.isinf(values).any() else values

    @cached_property
    def _early_marks(self) -> set[str]:
        return marks_in_use(chain.from_iterable(self._layout.grid.rows.at(self._lines[:200])))

    def _any_numbers(self, place: int, column: Column) -> Array:
        marks = self._early_marks | marks_in_use(islice(self._cells(place), 5000))
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self._cells(place)):
            if is_missing(cell):
                continue
            found = readings(cell)
            if self._decimal and self._layout.grid.delimiter:
                found = {mark: value for mark, value in found.items() if mark == self._decimal}
            if not found:
                raise self.error(row, f"{cell[:40]!r} in column {column!r} is not a number. {number_remedy(cell)}")
            if len(set(found.values())) > 1:
                found = {"": found[self._likely_mark(cell, marks, self._lines[row])]}
            values[row] = next(iter(found.values()))
        return values

    def _likely_mark(self, cell: str, marks: set[str], line: int) -> str:
        """For a cell such as 1,234 or 1.234. Its mark is the decimal one unless the table says otherwise."""
        mark = "," if "," in cell else "."
        if marks == {mark} or (not marks and (mark == "." or self._layout.grid.delimiter == ";")):
            return mark
        reason = f'the mark in {cell!r} may be decimal or separate thousands. Set decimal = "." or ",".'
        raise self._layout.error(line, reason)


def time_columns(time: TimeColumn) -> list[Column]:
    columns = [time] if isinstance(time, (str, int)) else list(time)
    if len(columns) not in (1, 2) or not all(type(column) is int or isinstance(column, str) for column in columns):
        raise ValueError('`time` must be a column, or two columns such as ["date", "time"].')
    return columns
