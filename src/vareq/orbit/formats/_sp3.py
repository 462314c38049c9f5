"""Reads precise orbits in the SP3 formats a to d."""

from __future__ import annotations

import datetime
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._precision import Array
from ..earth._time import DAY, TIME_SYSTEMS, Epoch, mjd_of, tai_offset
from ._files import line_error, read_lines

_COORDINATE = re.compile(r"[-+]?[0-9]*\.[0-9]{6}[0-9]?(?![0-9])")
_SKIPPED = ("#", "+", "%", "/*", "V", "EP", "EV")
_BAD_COORDINATE = 999999.0


@dataclass(frozen=True, eq=False)
class Sp3:
    """`times` are seconds from the first epoch, leap seconds counted."""

    time_system: str
    times: Array
    #: By satellite: Earth-fixed, in metres, with NaN where one is missing.
    positions: dict[str, Array]
    _epoch: Epoch

    @property
    def epoch(self) -> str:
        """The first epoch, in UTC."""
        return self._epoch.utc(0)[0]


def satellite_id(text: str) -> str:
    """Such as G05, which older files write as a bare number."""
    match = re.fullmatch(r"\s*([A-Za-z]?)\s*([0-9]{1,2})\s*", text)
    if not match:
        raise ValueError(f"{text!r} is not a satellite's id, such as G05 or L52.")
    return f"{match[1].upper() or 'G'}{int(match[2]):02}"


def read_sp3(path: str | os.PathLike[str]) -> Sp3:
    """Read an SP3 file, plain or compressed. The result has `epoch`, `times` and `positions`."""
    reader = _Reader(Path(path))
    reader.read()
    days, seconds = np.array(reader.epochs).T
    seconds = seconds + tai_offset(reader.time_system, days)
    positions = {}
    for satellite, by_epoch in reader.positions.items():
        table = np.full((days.size, 3), np.nan)
        table[list(by_epoch)] = list(by_epoch.values())
        table[~table.any(axis=1) | (np.abs(table) >= _BAD_COORDINATE).any(axis=1)] = np.nan
        positions[satellite] = 1000 * table
    times = DAY * (days - days[0]) + (seconds - seconds[0])
    return Sp3(reader.time_system, times, positions, Epoch(int(days[0]), float(seconds[0])))


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = [(n, line) for n, text in enumerate(read_lines(path), 1) if (line := text.strip())]
        self._number, self._first = self._lines[0] if self._lines else (1, "")
        self.time_system = ""
        self.epochs: list[tuple[int, float]] = []
        self.positions: dict[str, dict[int, list[float]]] = {}

    def read(self) -> None:
        if not re.match(r"#[a-d ]?[PV ]?\s*[0-9]{4}\s", self._first):
            raise self._error(f"an SP3 file starts like '#cP2016 ...', but this starts {self._first[:30]!r}.")
        ended = False
        for self._number, line in self._lines:  # noqa: B020
            if ended:
                if line.startswith(("#", "*")):
                    raise self._error("more orbits follow the EOF line. Give one SP3 file at a time.")
            elif line.startswith("P") and self.epochs:
                self._position(line)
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

    def _time_system(self, line: str) -> None:
        stated = [*line.split(), "", "", "", ""][3].upper()
        self.time_system = "GPS" if stated in ("", "CCC") else stated
        if self.time_system not in TIME_SYSTEMS:
            raise self._error(f"the time system {stated!r} is none of {', '.join(TIME_SYSTEMS)}.")

    def _epoch(self, line: str) -> None:
        try:
            *whole, seconds = line[1:].split()[:6]
            year, month, day, hour, minute = map(int, whole)
            clock = 3600 * hour + 60 * minute + float(seconds)
            epoch = mjd_of(datetime.date(year, month, day)), clock
            if not 0 <= clock <= DAY + 1:
                raise ValueError
        except (ValueError, OverflowError):
            raise self._error(f"{line[:40]!r} is not a whole epoch. The file is damaged or cut short.") from None
        if self.epochs and epoch <= self.epochs[-1]:
            raise self._error("this epoch is not later than the one before.")
        self.epochs.append(epoch)

    def _position(self, line: str) -> None:
        try:
            fields = [line[start : start + 14] for start in (4, 18, 32)]
            if len(fields[2]) == 14 and all(field[7] == "." for field in fields):
                name = line[1:4]
            else:
                # The columns have shifted, as they do when blanks are lost.
                name, *fields = line[1:].replace("-", " -").split()[:4]
                if len(fields) < 3 or not all(map(_COORDINATE.fullmatch, fields)):
                    raise ValueError
            by_epoch, position = self.positions.setdefault(satellite_id(name), {}), [float(f) for f in fields]
        except ValueError:
            raise self._error(f"{line[:50]!r} is not a whole position. The file is damaged or cut short.") from None
        if by_epoch.setdefault(len(self.epochs) - 1, position) != position:
            raise self._error(f"{name.strip()} has two positions at one epoch. An epoch line may be lost.")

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
