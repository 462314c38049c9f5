"""Columns of times, and the axis on which they become numbers."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from .._messages import suggestion
from .._precision import Array
from ._dates import DAY, EPOCH, ORDERS, date_fields, is_clock, is_date, needs_order, read_clock, read_date

Kind = Literal["numbers", "clock times", "dates", "dates with a time zone"]
#: A date or clock time outside a table. Text is in one of the forms that tables have.
Stamp = dt.date | dt.time | np.datetime64 | str

_SECONDS_IN = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY}
_SECONDS_IN["year"] = 365.25 * DAY
_SHORT_UNITS = {"ms": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day"}


class Times(NamedTuple):
    kind: Kind
    #: The numbers; or whole seconds from midnight, or from 1970. NaN is missing.
    whole: Array
    #: The rest of a second.
    fraction: Array
    #: Where they are from, for messages.
    source: str

    @classmethod
    def of_numbers(cls, numbers: Array, source: str) -> Times:
        return cls("numbers", numbers, np.broadcast_to(0.0, numbers.shape), source)

    @property
    def are_dates(self) -> bool:
        return self.kind.startswith("dates")

    @property
    def look_like_serials(self) -> bool:
        """Whether they may be the numbers by which a spreadsheet keeps the dates from 1954 to 2064."""
        return self.kind == "numbers" and not ((self.whole < 20_000) | (self.whole > 60_000)).any()

    def take(self, rows: Array) -> Times:
        return self._replace(whole=self.whole[rows], fraction=self.fraction[rows])

    def instants(self) -> Array:
        """Dates as datetime64[ns], or as datetime64[us] if any lies outside 1678 to 2261. NaT is missing."""
        if not self.are_dates:
            raise ValueError(f"{self.source} has {self.kind}, where dates such as 2024-01-31 13:45:10 are needed.")
        missing = np.isnan(self.whole)
        whole = np.where(missing, 0, self.whole).astype(np.int64)
        unit, ticks = ("ns", 10**9) if (np.abs(whole) < 9.2e9).all() else ("us", 10**6)
        instants = (whole * ticks + np.rint(self.fraction * ticks).astype(np.int64)).astype(f"datetime64[{unit}]")
        instants[missing] = np.datetime64("NaT")
        return instants


def read_zone(name: str | None) -> dt.tzinfo | None:
    if name is None:
        return None
    if name.upper() in ("UTC", "Z", "GMT"):
        return dt.UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        east = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-east if offset[1] == "-" else east)
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        hint = suggestion(name, known) if known else "Install the package tzdata, or give an offset such as +01:00."
        raise ValueError(f"time_zone cannot be {name!r}. {hint}") from None


def is_stamp(value: object) -> bool:
    """Text in the form of a date is never arithmetic: "2024/01/31" would be 65.3."""
    if isinstance(value, str):
        return is_date(value) or is_clock(value)
    return isinstance(value, (dt.date, dt.time, np.datetime64))


def read_stamp(value: Stamp, source: str, time_zone: str | None = None, date_order: str | None = None) -> Times:
    text, zone = str(value), read_zone(time_zone)
    try:
        kind: Kind = "clock times"
        moment = read_clock(text)
        if not moment and (fields := date_fields(text)):
            if needs_order(fields) and date_order not in ORDERS:
                raise ValueError("looks like a date. Write it like 2024-01-31, or if it is arithmetic, in brackets")
            moment = read_date(fields, date_order or "ymd", zone)
            kind = "dates with a time zone" if moment.zoned else "dates"
        if not moment:
            raise ValueError("is not a date like 2024-01-31 or 2024-01-31T13:45:00, or a clock time like 13:45:00")
    except ValueError as error:
        raise ValueError(f"{source}: {text[:60]!r} {error}.") from None
    return Times(kind, np.array([moment.seconds], float), np.array([moment.fraction]), source)


class TimeAxis:
    """Turns times into numbers of `unit` from one origin.

    The origin is `t0`. Without one, clock times count from 00:00, and dates from the earliest among `starts`.
    """

    def __init__(self, unit: str | None = None, t0: Times | None = None, starts: Iterable[Times] = ()) -> None:
        self.unit = None if unit is None else _unit_name(unit)
        self._origin, self._is_stated = t0, t0 is not None
        dated = [] if t0 else [times for times in starts if times.are_dates and not np.isnan(times.whole).all()]
        if dated:
            firsts = [times.take(np.lexsort((times.fraction, times.whole))[:1]) for times in dated]
            self._origin = min(firsts, key=lambda first: (first.whole[0], first.fraction[0]))

    def numbers(self, times: Times) -> Array:
        if times.kind == "numbers":
            if (times.whole != np.inf).any():
                self.check_number(times.source)
            return times.whole
        if self.unit is None:
            raise ValueError(
                f"{times.source} has {times.kind}, so the equations' unit of time must be given. "
                'Set time_unit = "day", "hour", "minute" or "second" (in a problem file, at the top).'
            )
        if self._origin is None and times.are_dates:
            raise ValueError(
                f'{times.source} has dates. Give the date at which t is 0 as t0, such as t0 = "2024-01-31", '
                "or give all times as dates."
            )
        if self._origin is None:
            self._origin = Times("clock times", np.zeros(1), np.zeros(1), times.source)
        origin = self._origin
        if times.kind != origin.kind:
            remedy = (
                'Say where the others were taken, as in time_zone = "Europe/Paris" or "UTC".'
                if times.are_dates and origin.are_dates
                else 'Give every time its date. Two columns are joined by time = ["date", "time"].'
            )
            kinds = [one.kind for one in (times, origin)]
            mine, other = (f"{k} without a zone" if k == "dates" and "clock times" not in kinds else k for k in kinds)
            raise ValueError(f"{times.source} has {mine}, but {origin.source} has {other}. {remedy}")
        return ((times.whole - origin.whole) + (times.fraction - origin.fraction)) / _SECONDS_IN[self.unit]

    def check_number(self, source: str) -> None:
        """Among dates, a plain number needs an origin that the user chose."""
        if self._origin and self._origin.are_dates and not self._is_stated:
            raise ValueError(
                f"{source} gives a time as a number, but {self._origin.source} has dates. Write it as a date, "
                "or set t0 at the top of the file to the date from which numbers count."
            )

    @property
    def has_origin(self) -> bool:
        return self._origin is not None

    @property
    def label(self) -> str:
        if self.unit is None:
            return "t"
        if self._origin is None:
            return f"{self.unit}s"
        elapsed = dt.timedelta(seconds=self._origin.whole[0], microseconds=round(self._origin.fraction[0] * 1e6))
        text = str(EPOCH + elapsed).removesuffix(" 00:00:00") if self._origin.are_dates else str(elapsed)
        return f"{self.unit}s from {text}" + (" UTC" if self._origin.kind == "dates with a time zone" else "")


def axis_from(time_unit: str | None, t0: Stamp | None, time_zone: str | None) -> TimeAxis:
    return TimeAxis(time_unit, None if t0 is None else read_stamp(t0, "t0", time_zone))


def _unit_name(unit: str) -> str:
    name = str(unit).strip().lower()
    name = _SHORT_UNITS.get(name, name.removesuffix("s"))
    if name not in _SECONDS_IN:
        raise ValueError(f"time_unit cannot be {unit!r}. {suggestion(unit, _SECONDS_IN)}")
    return name
