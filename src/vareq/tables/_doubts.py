"""Columns that can be read as they stand, but whose writer probably meant something else.

Each sentence follows the name of a column.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._precision import Array
from ._dates import DAY
from ._times import Times

_YEAR, _MONTH = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])"
_HOUR, _SIXTY = r"(?:[01]\d|2[0-3])", r"[0-5]\d"
#: Such as 20240131, with or without hours, minutes and seconds.
DATE_IN_DIGITS = re.compile(rf"({_YEAR})({_MONTH})(0[1-9]|[12]\d|3[01])({_HOUR}(?:{_SIXTY}){{0,2}})?")
_MONTH_FORMS = [
    re.compile(form) for form in (rf"(?:[1-9]|{_MONTH})[.,]{_YEAR}", rf"{_YEAR}[.,]{_MONTH}", _YEAR + _MONTH)
]
_UNIT_WORDS = {
    "millisecond": "ms|msec|milliseconds?",
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?|mm:ss|min:sec",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "week": "wks?|weeks?",
    "month": "months?",
    "year": "yrs?|years?",
}


def about_number_times(sample: Sequence[str]) -> str | None:
    """For the first cells of a column of times that is read as numbers."""
    if not sample:
        return None
    if all(map(DATE_IN_DIGITS.fullmatch, sample)):
        remedy = 'If they are dates, set date_order = "ymd".'
    elif len(set(sample)) > 2 and any(all(map(form.fullmatch, sample)) for form in _MONTH_FORMS):
        remedy = "If they are months, write them like 2024-01."
    elif _are_clock_times(sample):
        remedy = "If they are clock times, write them like 20:00."
    else:
        return None
    return f"has times such as {sample[0]}, read as numbers. {remedy}"


def _are_clock_times(sample: Sequence[str]) -> bool:
    """Such as 0830 and 083000. Without the leading zero, they show by being evenly spaced only on a clock."""
    width = 6 if max(map(len, sample)) > 4 else 4
    form = re.compile(rf"(?:{_HOUR}|24)(?:{_SIXTY}){{{width // 2 - 1}}}")
    if not all(form.fullmatch(cell.zfill(width)) for cell in sample):
        return False
    numbers = np.array([int(cell.zfill(width).ljust(6, "0")) for cell in sample])
    if np.unique(numbers // 10_000).size < 2:
        return False
    if any(len(cell) == width and cell[0] == "0" for cell in sample):
        return True
    seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
    steps = set((np.diff(seconds) % DAY).tolist()) - {0}
    return len(sample) > 3 and len(steps) == 1 and len(set(np.diff(numbers).tolist()) - {0}) > 1


def about_thousands(cells: Sequence[str]) -> str | None:
    """For numbers such as 1.204, 986, which run more smoothly if their mark separates thousands."""
    marked = [cell for cell in cells if re.fullmatch(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}", cell)]
    whole = [cell for cell in cells if re.fullmatch(r"-?[0-9]{1,3}", cell)]
    if not marked or not whole or len(marked) + len(whole) < len(cells):
        return None
    sizes = np.abs([float(cell.replace(",", ".")) for cell in cells])
    in_thousands = np.abs([float(re.sub("[.,]", "", cell)) for cell in cells])
    if _roughness(in_thousands) >= _roughness(sizes):
        return None
    mark, other = (".", ",") if "." in marked[0] else (",", ".")
    return (
        f"has {marked[0]} beside {max(whole, key=int)}, and its mark is read as a decimal one. "
        f'If it separates thousands, set decimal = "{other}". If not, set decimal = "{mark}".'
    )


def _roughness(sizes: Array) -> float:
    return float(np.abs(np.diff(np.log(sizes[sizes > 0]))).sum())


def unit_named(heading: str) -> str | None:
    """The unit of time that ends a heading, as in "t (min)", "t/s", "time_h" and "Days"."""
    words = re.findall(r"[^\W_]+(?::[^\W_]+)*", heading.lower())
    # A lone letter is a name, and "per day" is no time.
    if not words or len(heading) == 1 or "per" in words:
        return None
    return next((unit for unit, forms in _UNIT_WORDS.items() if re.fullmatch(forms, words[-1])), None)


def clock_falls(times: Times) -> tuple[Array, str]:
    """The rows of one series whose clock is behind that of the row before, and what that may mean."""
    steps, of_day = np.diff(times.whole), times.whole % DAY
    falls = np.flatnonzero(steps < 0) + 1
    if times.kind == "numbers" or not falls.size or not (steps > 0).any():
        return falls[:0], ""
    half_day = "If it is a 12-hour clock, add AM and PM. " * bool(((of_day >= 3600) & (of_day < 13 * 3600)).all())
    if times.kind == "clock times" and times.whole.max() < DAY:
        return falls, f"{half_day}If a day has passed, add the dates, or count on as in 24:30. If not, sort the rows."
    same_day = np.diff(times.whole // DAY)[falls - 1] == 0
    if times.are_dates and half_day:
        return falls[same_day], f"{half_day}If not, sort the rows."
    return falls[:0], ""
