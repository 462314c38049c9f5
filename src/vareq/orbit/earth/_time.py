"""Epochs and time scales. Inside the package, time is seconds of TAI from an `Epoch`."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import erfa
import numpy as np

from ..._messages import suggestion
from ..._precision import Array

DAY = 86400.0
MJD_ORIGIN = 2400000.5
TT_MINUS_TAI = 32.184
#: TAI minus each uniform time system. SP3's GLO, like UTC, has leap seconds.
_OFFSETS = {"TAI": 0.0, "TT": -TT_MINUS_TAI, "GPS": 19.0, "GAL": 19.0, "QZS": 19.0, "IRN": 19.0, "BDT": 33.0}
TIME_SYSTEMS = (*_OFFSETS, "UTC", "GLO")
_FIRST_ORDINAL = datetime.date(1858, 11, 17).toordinal()


def mjd_of(date: datetime.date) -> int:
    return date.toordinal() - _FIRST_ORDINAL


def date_of(mjd: float) -> datetime.date:
    return datetime.date.fromordinal(int(mjd) + _FIRST_ORDINAL)


def tai_offset(system: str, mjd: Any) -> Array:
    """TAI minus the time `system`, in seconds, on the given days of that system."""
    if system not in TIME_SYSTEMS:
        raise ValueError(f"The time system {system!r} is unknown. {suggestion(system, TIME_SYSTEMS)}")
    if system in _OFFSETS:
        return np.full(np.shape(mjd), _OFFSETS[system])
    # The bare ufuncs do not warn of years beyond ERFA's release. _eop.py checks its leap seconds.
    return erfa.ufunc.dat(*erfa.jd2cal(MJD_ORIGIN, mjd))[0]


class Epoch(NamedTuple):
    """An instant of TAI, as a modified Julian day and seconds from its start."""

    mjd: int
    seconds: float

    @classmethod
    def parse(cls, text: str, system: str) -> Epoch:
        moment = datetime.datetime.fromisoformat(text)
        if moment.utcoffset():
            raise ValueError(f"Give the epoch {text!r} without a time zone.")
        seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + 1e-6 * moment.microsecond
        return cls(mjd_of(moment), seconds + float(tai_offset(system, mjd_of(moment))))

    def julian(self, times: Any) -> tuple[float, Array]:
        """Two-part Julian dates of TAI, for seconds from this epoch."""
        return MJD_ORIGIN + self.mjd, (self.seconds + np.asarray(times, float)) / DAY

    def utc(self, times: Any) -> list[str]:
        """In ISO 8601, to the nanosecond."""
        first, second, _ = erfa.ufunc.taiutc(*self.julian(np.atleast_1d(times)))
        years, months, days, clocks, _ = erfa.ufunc.d2dtf(b"UTC", 9, first, second)
        return [
            f"{y:04}-{m:02}-{d:02}T{h:02}:{minute:02}:{s:02}." + f"{f:09}".rstrip("0").ljust(3, "0")
            for y, m, d, (h, minute, s, f) in zip(years, months, days, clocks.tolist(), strict=True)
        ]

    def since(self, other: Epoch) -> float:
        return DAY * (self.mjd - other.mjd) + (self.seconds - other.seconds)


def elapsed(system: str, days: Array, clocks: Array) -> tuple[Epoch, Array]:
    """The first of these days and seconds of the day in `system`, and the seconds from it to each."""
    seconds = clocks + tai_offset(system, days)
    return Epoch(int(days[0]), float(seconds[0])), DAY * (days - days[0]) + (seconds - seconds[0])
