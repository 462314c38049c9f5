"""Reads two-line elements, whose states come from the package sgp4."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..._messages import listing
from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth._frames import to_gcrs
from ..earth._sky import Sky
from ..earth._time import DAY, MJD_ORIGIN, Epoch, tai_offset
from ._opm import OrbitState

_LAYOUTS = (
    re.compile(
        r"1 [\w ]{5}. .{8} \d\d[\d ]{3}\.\d{8} [-+ 0]\.\d{8} [-+ ][\d ]{5}[-+ 0]\d [-+ ][\d ]{5}[-+ 0]\d .{6}\d"
    ),
    re.compile(r"2 [\w ]{5}( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]\d\.\d{8}[\d ]{5}\d"),
)
_ELEMENT_LINE = re.compile(r"[12] [\w ]{4}\d[A-Z ]? ")
# Cd·A/m in m²/kg for a B* of one per Earth radius, from SGP4's reference density.
_BALLISTIC_PER_BSTAR = 12.741621


@dataclass(frozen=True)
class Tle:
    """One set of elements. `ballistic` is Cd·A/m in m²/kg as B* implies it, or None if B* is not positive."""

    name: str
    number: str
    epoch: Epoch
    ballistic: float | None
    lines: tuple[str, str]

    def states(self, sky: Sky, times: ArrayLike) -> Array:
        """In the GCRS, in m and m/s, for seconds of `sky`."""
        from sgp4.api import SGP4_ERRORS, Satrec

        seconds = np.atleast_1d(np.asarray(times, float))
        day, fraction, _ = erfa.ufunc.taiutc(*sky._epoch.julian(seconds))
        errors, positions, velocities = Satrec.twoline2rv(*self.lines).sgp4_array(day, fraction)
        if errors.any():
            when, reason = sky._epoch.utc(seconds[errors != 0][0])[0], SGP4_ERRORS[errors[errors != 0][0]]
            raise ValueError(f"The TLE of {self.name} gives no state at {when}: {reason}. Use one nearer that date.")
        return to_gcrs("TEME", sky, seconds, 1e3 * np.hstack([positions, velocities]))

    def orbit(self, sky: Sky) -> OrbitState:
        """At the epoch of `sky`."""
        return OrbitState(self.name, sky._epoch, self.states(sky, 0.0)[0], ballistic=self.ballistic)


def is_tle(lines: list[str]) -> bool:
    return any(_LAYOUTS[0].match(line.strip()) for line in lines[:50])


def read_tle(file: str | os.PathLike[str], satellite: str | None = None, near: Epoch | None = None) -> Tle:
    """Read one satellite's two-line elements, with or without a line for the name.

    Parameters
    ----------
    file : path
    satellite : str, optional
        A name or catalogue number. It is needed, and heeded, only if the file holds several satellites.
    near : Epoch, optional
        Of several sets, take the nearest to this instant. By default the latest.

    Returns
    -------
    Tle
        Its ``states(sky, times)`` are in the GCRS, and ``orbit(sky)`` is like the result of `read_opm`.

    Examples
    --------
    >>> from vareq.orbit.formats import read_tle
    >>> read_tle("tests/data/small.tle").epoch.utc(0)
    ['2020-09-17T12:00:00.000']
    """
    path = Path(file)
    sets = _read_sets(path)
    if len({one.number for one in sets}) > 1:
        wanted = (satellite or "").strip().casefold()
        chosen = [one for one in sets if wanted == one.name.casefold() or wanted.lstrip("0") == one.number.casefold()]
        if len({one.number for one in chosen}) != 1:
            names = listing(dict.fromkeys(one.name for one in sets))
            raise ValueError(f"{path} holds several satellites: {names}. Name one, or give its elements alone.")
        sets = chosen
    if near is None:
        return max(sets, key=lambda one: one.epoch.since(sets[0].epoch))
    return min(sets, key=lambda one: abs(one.epoch.since(near)))


def _read_sets(path: Path) -> list[Tle]:
    lines = [(number, line.replace("\xa0", " ").strip()) for number, line in enumerate(read_lines(path), 1)]
    rest, sets, name = (pair for pair in lines if pair[1]), [], ""
    for number, line in rest:
        if line.startswith("<"):
            raise line_error(path, number, "this is HTML or XML, not a TLE. Save the elements as plain text.")
        if not _ELEMENT_LINE.match(line):
            name = line.removeprefix("0 ")
            continue
        _check(path, number, line, 1)
        number, second = next(rest, (number, ""))
        _check(path, number, second, 2)
        if line[2:7] != second[2:7]:
            raise line_error(path, number, "the two lines are of different satellites.")
        sets.append(_tle(name, line, second))
        name = ""
    if not sets:
        raise line_error(path, 1, "there is no TLE here: two lines of 69 characters that start with 1 and 2.")
    return sets


def _check(path: Path, number: int, line: str, which: int) -> None:
    if not _LAYOUTS[which - 1].fullmatch(line):
        reason = f"line {which} of a TLE belongs here, with 69 characters in fixed columns."
        raise line_error(path, number, f"{reason} The file is cut short, or its spaces were changed.")
    if sum(int(sign) if sign.isdecimal() else sign == "-" for sign in line[:-1]) % 10 != int(line[-1]):
        raise line_error(path, number, "the checksum is wrong, so the line is damaged.")


def _tle(name: str, first: str, second: str) -> Tle:
    try:
        from sgp4.api import Satrec
    except ImportError:
        raise ValueError("A TLE needs the package sgp4: pip install sgp4") from None
    record, number = Satrec.twoline2rv(first, second), first[2:7].strip().lstrip("0")
    day = round(record.jdsatepoch - MJD_ORIGIN)
    epoch = Epoch(day, record.jdsatepochF * DAY + float(tai_offset("UTC", day)))
    ballistic = _BALLISTIC_PER_BSTAR * record.bstar if record.bstar > 0 else None
    return Tle(name or number, number, epoch, ballistic, (first, second))
