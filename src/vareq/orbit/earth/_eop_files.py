"""Reads the IERS's daily Earth orientation: finals2000A, and C04 in its layouts of 2014 and 2020."""

from __future__ import annotations

import datetime
import re
from pathlib import Path

from .._text_files import line_error, read_lines
from ._time import date_of, mjd_of

_FINALS = re.compile(r"[ \d]{6} \d{5}\.00( [IP] |\s*$)")
_C04 = re.compile(r"\s*\d{4}\s+\d\d?\s+\d\d?\s+(\d\d?\s+)?\d{5}(\.\d*)?\s")
# Arcseconds. dX and dY stay near 0.001, while the corrections to the nutation of 1980 reach 0.1.
_LARGEST_OFFSET = 0.02


def finals_values(line: str) -> list[float]:
    if len(line) < 68 or 97 < len(line.rstrip()) < 125:
        raise ValueError
    offsets = [float(line[start : start + 9].strip() or 0) / 1000 for start in (97, 116)]
    return [float(line[18:27]), float(line[37:46]), float(line[58:68]), *offsets]


def is_measured(finals_line: str) -> bool:
    return finals_line[16] == finals_line[57] == "I"


def c04_values(line: str) -> list[float]:
    words = line.split()
    # The errors follow the values, so a row with no more than the values is cut short.
    if len(words) < 11:
        raise ValueError
    has_hour = len(words[3]) <= 2
    if has_hour and int(words[3]):
        raise ValueError
    return [float(word) for word in (words[5:10] if has_hour else words[4:7] + words[8:10])]


def read_eop(path: Path) -> tuple[dict[int, list[float]], int]:
    """x, y, UT1 − UTC, dX and dY by day, and the last day that was measured."""
    days: dict[int, list[float]] = {}
    last = measured = 0
    for number, line in enumerate(read_lines(path), 1):
        is_finals = bool(_FINALS.match(line))
        if not line.strip() or line.lstrip().startswith("#") or (is_finals and not line[15:].strip()):
            continue
        if not days and not is_finals and not _C04.match(line):
            continue
        try:
            if is_finals:
                day, values = int(line[7:12]), finals_values(line)
            else:
                day, values = mjd_of(datetime.date(*map(int, line.split()[:3]))), c04_values(line)
            if not all(abs(value) < 2 for value in values):
                raise ValueError
        except (ValueError, TypeError, OverflowError):
            reason = f"{line.strip()[:40]!r} is not a whole row for 0 h. The file is damaged or cut short."
            raise line_error(path, number, reason) from None
        if days and day != last + 1:
            raise line_error(path, number, f"{date_of(day)} follows {date_of(last)}, but every day needs one row.")
        if day > 45700 and max(map(abs, values[3:])) > _LARGEST_OFFSET:
            reason = "the celestial pole's offsets are for the nutation of 1980. Give the file for IAU 2000."
            raise line_error(path, number, reason)
        days[day], last = values, day
        if not is_finals or is_measured(line):
            measured = day
    if len(days) < 2:
        raise line_error(path, 1, "this is not an IERS finals2000A or C04 file with two days or more.")
    return days, measured or min(days) - 1
