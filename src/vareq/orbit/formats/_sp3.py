"""Reads precise orbits in the SP3 formats a to d."""

from __future__ import annotations

import contextlib
import datetime
import math
import os
import re
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..._messages import listing, warn
from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth._frames import frame_named
from ..earth._time import DAY, TIME_SYSTEMS, elapsed, mjd_of
from ._ephemeris import Positions

FIRST_LINE = re.compile(r"#[a-d ]?[PV ]?\s*[0-9]{4}\s+[0-9]")
_COORDINATE = re.compile(r"[-+]?[0-9]*\.[0-9]{6}[0-9]?(?![0-9])")
_MANOEUVRE = re.compile(r"M[ P]?$")
_SKIPPED = ("#", "+", "%", "/*", "V", "EP", "EV")
_BAD_COORDINATE = 999999.0

Sp3 = Positions
_Records = dict[str, dict[int, list[float]]]


@lru_cache(maxsize=1024)
def satellite_id(text: str) -> str:
    """Such as G05, which older files write as a bare number."""
    match = re.fullmatch(r"\s*([A-Za-z]?)\s*([0-9]{1,2})\s*", text)
    if not match:
        raise ValueError(f"{text!r} is not a satellite's id, such as G05 or L52.")
    return f"{match[1].upper() or 'G'}{int(match[2]):02}"


def read_sp3(path: str | os.PathLike[str]) -> Positions:
    """Read an SP3 file of version a to d, plain or compressed.

    Parameters
    ----------
    path : path
        The file to read.

    Returns
    -------
    Positions
        As from `read_positions`, which reads other formats too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import read_sp3
    >>> lines = ["#cP2016  3 13  0  0  0.0 1 ORBIT IGb08", "%c L  cc UTC", "*  2016  3 13  0  0  0.0"]
    >>> lines += ["PL52   2505.250000 -10564.500000  -5129.000000", "EOF"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "orbit.sp3")
    ...     _ = path.write_text("\\n".join(lines))
    ...     read_sp3(path).positions["L52"].tolist()
    [[2505250.0, -10564500.0, -5129000.0]]
    """
    return parse_sp3(Path(path), read_lines(Path(path)))


def parse_sp3(path: Path, lines: list[str]) -> Positions:
    reader = _Reader(path, lines)
    reader.read()
    epoch, times = elapsed(reader.time_system, *np.array(reader.epochs).T)
    # The file has kilometres, and decimetres a second.
    positions = _tables(reader.positions, times.size, 1000.0)
    velocities = _tables({name: reader.velocities.get(name, {}) for name in positions}, times.size, 0.1)
    return Positions(
        reader.time_system,
        times,
        positions,
        epoch,
        velocities=velocities if reader.velocities else None,
        frame=reader.frame,
        manoeuvres={name: times[rows] for name, rows in reader.manoeuvres.items()},
        notices=reader.notices,
    )


def _tables(records: _Records, count: int, unit: float) -> dict[str, Array]:
    tables = {}
    for satellite, by_epoch in records.items():
        table = np.full((count, 3), np.nan)
        table[list(by_epoch)] = np.reshape(list(by_epoch.values()), (-1, 3))
        table[~table.any(axis=1) | (np.abs(table) >= _BAD_COORDINATE).any(axis=1)] = np.nan
        tables[satellite] = unit * table
    return tables


def _vector(line: str) -> tuple[str, list[float]]:
    """The satellite and the three numbers of a P or V record."""
    fields = [line[start : start + 14] for start in (4, 18, 32)]
    if len(fields[2]) == 14 and all(field[7] == "." for field in fields):
        name = line[1:4]
    else:
        # The columns have shifted, as they do when blanks are lost.
        name, *fields = line[1:].replace("-", " -").split()[:4]
        if len(fields) < 3 or not all(map(_COORDINATE.fullmatch, fields)):
            raise ValueError
    return satellite_id(name), [float(field) for field in fields]


class _Reader:
    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path = path
        self._lines = [(n, line) for n, text in enumerate(lines, 1) if (line := text.strip())]
        self._number, self._first = self._lines[0] if self._lines else (1, "")
        self.time_system = ""
        self.epochs: list[tuple[int, float]] = []
        self._epoch_lines: list[int] = []
        #: The epochs that are written with hour 24 or day 0.
        self._misdated: list[int] = []
        self.positions: _Records = {}
        self.velocities: _Records = {}
        self.manoeuvres: dict[str, list[int]] = {}
        self.notices: list[str] = []

    def read(self) -> None:
        if not FIRST_LINE.match(self._first):
            raise self._error(f"an SP3 file starts like '#cP2016 ...', but this starts {self._first[:30]!r}.")
        ended = False
        for self._number, line in self._lines:  # noqa: B020
            if ended:
                if line.startswith(("#", "*")):
                    raise self._error("more orbits follow the EOF line. Give one SP3 file at a time.")
            elif line.startswith("P") and self.epochs:
                self._position(line)
            elif line.startswith("V") and self.epochs:
                self._velocity(line)
            elif line.startswith("*"):
                self._epoch(line)
            elif line.startswith("%c") and not self.time_system:
                self._time_system(line)
            elif line.startswith("EOF"):
                ended = True
            elif not line.startswith(_SKIPPED):
                raise self._error(f"{line[:30]!r} is not an SP3 record.")
        self.time_system = self.time_system or "GPS"
        if not self.positions:
            raise self._error("the file ends before any position. It is cut short: fetch it again.")
        if not ended:
            self._check_whole()
        self._mend_midnights()
        for self._number, (before, epoch) in zip(self._epoch_lines[1:], pairwise(self.epochs), strict=True):  # noqa: B020
            if epoch <= before:
                raise self._error("this epoch is not later than the one before.")
        self.frame = self._frame()

    def _frame(self) -> str:
        field = self._first[46:51].strip()
        for word in (field, *self._first[3:].split()[7:]):
            if frame := frame_named(word):
                return frame
        if field:
            self.notices.append(
                f"{self._path} names the frame {field!r}, which is unknown. It is taken as Earth-fixed."
            )
            warn(self.notices[-1])
        return "ITRF"

    def _time_system(self, line: str) -> None:
        """It is in columns 10 to 12. If blanks were lost, it is the first word after the short ones."""
        in_place = line[8:9] == " " and not line[12:13].strip() and len(line[9:12].strip()) > 1 and line[5] == " "
        words = (
            [line[9:12].strip()] if in_place else [word for word in line.split()[1:] if len(word) > 2 or word == "TT"]
        )
        stated = words[0].upper() if words else ""
        self.time_system = "GPS" if stated in ("", "CCC") else stated
        if self.time_system not in TIME_SYSTEMS:
            raise self._error(f"the time system {stated!r} is none of {', '.join(TIME_SYSTEMS)}.")

    def _epoch(self, line: str) -> None:
        try:
            *whole, seconds = line[1:].split()[:6]
            year, month, day, hour, minute = map(int, whole)
            clock = 3600 * hour + 60 * minute + float(seconds)
            epoch = mjd_of(datetime.date(year, month, day or 1)) - (day == 0), clock
            if not 0 <= clock <= DAY + (3600 if hour == 24 else 1):
                raise ValueError
        except (ValueError, OverflowError):
            raise self._error(f"{line[:40]!r} is not a whole epoch. The file is damaged or cut short.") from None
        if hour == 24 or day == 0:
            self._misdated.append(len(self.epochs))
        self.epochs.append(epoch)
        self._epoch_lines.append(self._number)

    def _mend_midnights(self) -> None:
        """Some writers get the date wrong as the day turns. The spacing of the other epochs shows what is meant."""
        if not self._misdated:
            return
        days, clocks = np.array(self.epochs).T
        seconds = DAY * (days - days[0]) + clocks
        sound = np.setdiff1d(np.arange(days.size), self._misdated)
        steps = np.diff(seconds[sound]) / np.diff(sound)
        is_even = steps.size > 0 and np.ptp(steps) < 1e-6
        for row in self._misdated:
            meant = seconds[sound[0]] + (row - sound[0]) * steps[0] if is_even else seconds[row]
            is_plain_midnight = clocks[row] == DAY
            if abs(math.remainder(meant - seconds[row], DAY)) > 1e-3 or not (is_even or is_plain_midnight):
                self._number = self._epoch_lines[row]
                raise self._error("this epoch has hour 24 or day 0, and the other epochs do not show what is meant.")
            clock = clocks[row] % DAY
            self.epochs[row] = int(days[0]) + round((meant - clock) / DAY), clock
        lines = listing((self._epoch_lines[row] for row in self._misdated), 5)
        self.notices.append(f"In {self._path}, epochs with hour 24 or day 0 were dated by the others (lines {lines}).")

    def _position(self, line: str) -> None:
        name, row = self._store(self.positions, line, "position"), len(self.epochs) - 1
        # The flag is in column 79, and only that of a prediction may follow it.
        if line[78:79] == "M" or _MANOEUVRE.search(line[-2:]):
            self.manoeuvres.setdefault(name, []).append(row)

    def _velocity(self, line: str) -> None:
        """No fit needs them, so one that cannot be read is only missing."""
        with contextlib.suppress(ValueError):
            self._store(self.velocities, line, "velocity")

    def _store(self, records: _Records, line: str, what: str) -> str:
        try:
            name, vector = _vector(line)
        except ValueError:
            raise self._error(f"{line[:50]!r} is not a whole {what}. The file is damaged or cut short.") from None
        if records.setdefault(name, {}).setdefault(len(self.epochs) - 1, vector) != vector:
            raise self._error(f"{name} has two positions at one epoch. An epoch line may be lost.")
        return name

    def _check_whole(self) -> None:
        """Real files lack the EOF line, and real headers miscount, but a whole file does not do both."""
        stated = self._first[3:].split()[6:7]
        expected, last = int(stated[0]) if stated and stated[0].isdecimal() else 0, len(self.epochs) - 1
        incomplete = any(last - 1 in by_epoch and last not in by_epoch for by_epoch in self.positions.values())
        if len(self.epochs) < expected or incomplete:
            raise self._error(
                f"the file ends without EOF in epoch {last + 1}, and its header counts {expected}. "
                "It is cut short: fetch it again, or add a line EOF to use this much."
            )

    def _error(self, reason: str) -> ValueError:
        return line_error(self._path, self._number, reason)
