"""Reads a column of dates or clock times, and settles the order of day and month for all of it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable

import numpy as np

from .._precision import Array
from ._dates import (
    DAY,
    ORDERS,
    Moment,
    date_fields,
    has_short_year,
    is_date,
    needs_order,
    read_clock,
    read_date,
    read_day,
)
from ._layout import Layout
from ._numbers import is_missing
from ._times import Kind, Times

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_times(
    layout: Layout, lines: Array, cells: Iterable[str], source: str, order: Callable[[], str], zone: dt.tzinfo | None
) -> Times:
    """`order` is asked only if a date needs it."""
    whole, fraction = np.full(lines.size, np.nan), np.zeros(lines.size)
    first: tuple[Kind, str] | None = None
    short_year = None
    for row, cell in enumerate(cells):
        if is_missing(cell) or cell == "NaT":
            continue
        fields = date_fields(cell)
        in_order = order() if needs_order(fields) else "ymd"
        try:
            kind, moment = _read_cell(cell, fields, in_order, zone)
        except ValueError as error:
            raise layout.error(lines[row], f"{cell[:60]!r} {error}.") from None
        first = first or (kind, cell)
        if kind != first[0]:
            remedy = "Set time_zone for those without a zone." if fields and is_date(first[1]) else "Write all alike."
            raise layout.error(lines[row], f"{cell!r} is among {first[0]}, such as {first[1]!r}. {remedy}")
        if fields and has_short_year(fields):
            short_year = row
        whole[row], fraction[row] = moment.seconds, moment.fraction
    if short_year is not None and np.nanmax(whole) - np.nanmin(whole) > 50 * 365 * DAY:
        raise layout.error(lines[short_year], "the century of these dates is unclear. Write years with four digits.")
    return Times(first[0] if first else "numbers", whole, fraction, source)


def _read_cell(cell: str, fields: dict[str, str], order: str, zone: dt.tzinfo | None) -> tuple[Kind, Moment]:
    if fields:
        moment = read_date(fields, order, zone)
        return "dates with a time zone" if moment.zoned else "dates", moment
    if clock := read_clock(cell):
        return "clock times", clock
    raise ValueError("is not a date like 2024-01-31 13:45 or a clock time like 13:45:10, as others in its column are")


def find_order(layout: Layout, cells: Iterable[str]) -> str:
    """The one order in which every date of a whole column exists."""
    orders = list(ORDERS)
    differing: list[tuple[int, str, dict[str, dt.date]]] = []
    for line, cell in zip(layout.lines, cells, strict=True):
        if not needs_order(fields := date_fields(cell)):
            continue
        days = {order: day for order in ORDERS if (day := _day_or_none(fields, order))}
        if not days:
            # No order would help, and it is reported if its row is used.
            continue
        if not set(orders) & set(days):
            raise layout.error(
                line,
                f"{cell!r} has its {_ORDER_NAMES[next(iter(days))]}, but dates above it have their "
                f"{_ORDER_NAMES[orders[0]]}. Write all as 2024-01-31.",
            )
        orders = [order for order in orders if order in days]
        differing = [one for one in differing if len({one[2][order] for order in orders}) > 1]
        if len({days[order] for order in orders}) > 1 and len(differing) < 20:
            differing.append((line, cell, days))
    if differing:
        line, cell, days = differing[0]
        choices = " or ".join(f'date_order = "{order}" for {days[order].day} {days[order]:%B %Y}' for order in orders)
        raise layout.error(line, f"day and month could be swapped in {cell!r}. Beside `file`, set {choices}.")
    return orders[0]


def _day_or_none(fields: dict[str, str], order: str) -> dt.date | None:
    try:
        return read_day(fields, order)
    except ValueError:
        return None
