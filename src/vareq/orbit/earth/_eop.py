"""Daily Earth orientation: the user's file, or else astropy-iers-data's C04, and past its end Bulletin A."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import numpy as np

from ..._precision import Array
from ._eop_files import c04_values, finals_values, is_measured, read_eop
from ._interpolation import interpolate
from ._time import DAY, date_of, tai_offset

ARCSECOND = np.pi / 648000
# UTC has had whole leap seconds since this day.
_FIRST_DAY = 41317
_UPGRADE = "pip install --upgrade astropy-iers-data"
# Past a table's end, its trend goes on for as long as the interpolation reaches, and then the values are held.
_TREND_DAYS = 2


class Orientation(NamedTuple):
    """A table with a row for each day from `first` to `last`. Those after `last_measured` are predictions."""

    #: The pole's x and y, UT1 − UTC, and the celestial pole's dX and dY, in arcseconds and seconds.
    on_day: Callable[[int], list[float]]
    first: int
    last_measured: int
    last: int
    source: str
    remedy: str

    def require(self, start: float, end: float) -> None:
        """Modified Julian days of TAI, which is ahead of the table's UTC by less than the slack."""
        if not self.first <= start <= end <= self.last + 1e-3:
            raise ValueError(
                f"The Earth's orientation is needed around {date_of(start if start < self.first else end)}, but "
                f"in {self.source} its tables run from {date_of(self.first)} to {date_of(self.last)}. {self.remedy}"
            )

    def warnings(self, end: float) -> list[str]:
        if end <= self.last_measured + 1e-3:
            return []
        return [
            f"The arc runs to {date_of(end)}, but {self.source} has measured Earth orientation only until "
            f"{date_of(self.last_measured)}. Its predictions are used, which can turn the orbit by metres "
            f"within weeks. {self.remedy}"
        ]

    def at(self, tai_mjd: Array) -> Array:
        """Columns x, y, UT1 − TAI, dX and dY, in radians and seconds, by cubic interpolation in the days."""
        days = np.arange(math.floor(tai_mjd.min()) - 2, math.floor(tai_mjd.max()) + 3)
        table = np.array([self._continued(day) for day in days.tolist()])
        if np.abs(np.diff(table[:, 2])).max() > 0.5:
            raise ValueError("pyerfa does not know of a leap second in this arc: pip install --upgrade pyerfa")
        table[:, [0, 1, 3, 4]] *= ARCSECOND
        return interpolate(days + tai_offset("UTC", np.maximum(days, _FIRST_DAY)) / DAY, table, tai_mjd, 4)

    def _continued(self, day: int) -> Array:
        if self.first <= day <= self.last:
            return np.array(self.on_day(day)) - [0, 0, float(tai_offset("UTC", day)), 0, 0]
        end, inner = (self.first, self.first + 1) if day < self.first else (self.last, self.last - 1)
        return self._continued(end) + min(abs(day - end), _TREND_DAYS) * (self._continued(end) - self._continued(inner))


def load_orientation(file: str | os.PathLike[str] | None, end: float) -> Orientation:
    """`end` is the last day that will be asked for. Most arcs need only the first of the two installed tables."""
    if file is not None:
        days, measured = read_eop(Path(file))
        remedy = "Give a finals or C04 file that covers the arc."
        return Orientation(days.__getitem__, max(min(days), _FIRST_DAY), measured, max(days), str(file), remedy)
    measured = last = max(_c04_lines())
    if not _FIRST_DAY <= end < last - 4:
        last = max(last, *_finals_lines())
        measured = max(measured, *(day for day, line in _finals_lines().items() if is_measured(line)))
    remedy = f"For later dates, run `{_UPGRADE}`, or give a newer finals or C04 file with --eop."
    return Orientation(_installed_day, _FIRST_DAY, measured, last, "astropy-iers-data", remedy)


def _installed_day(mjd: int) -> list[float]:
    return c04_values(_c04_lines()[mjd]) if mjd in _c04_lines() else finals_values(_finals_lines()[mjd])


@cache
def _c04_lines() -> dict[int, str]:
    """By day. Only those that an arc needs are parsed further."""
    lines = Path(astropy_iers_data.IERS_B_FILE).read_text(encoding="ascii").splitlines()
    return {int(float(line[16:26])): line for line in lines if line[:1].isdigit()}


@cache
def _finals_lines() -> dict[int, str]:
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text(encoding="ascii").splitlines()
    return {int(float(line[7:15])): line for line in lines if line[58:68].strip()}
