"""Earth orientation from the IERS tables in astropy-iers-data: C04, and past its end Bulletin A."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import astropy_iers_data
import numpy as np

from ..._precision import Array
from ._time import DAY, date_of, tai_offset

_ARCSECOND = np.pi / 648000
# UTC has had whole leap seconds since this day.
_FIRST_DAY = 41317


@cache
def _lines(final: bool) -> dict[int, str]:
    """The table's lines by day. Only those that an arc needs are parsed further."""
    path = astropy_iers_data.IERS_B_FILE if final else astropy_iers_data.IERS_A_FILE
    lines = Path(path).read_text(encoding="ascii").splitlines()
    if final:
        return {int(float(line[16:26])): line for line in lines if line[:1].isdigit()}
    return {int(float(line[7:15])): line for line in lines if line[58:68].strip()}


def _day(mjd: int) -> list[float]:
    """The pole's x and y, UT1 − UTC, and the celestial pole's dX and dY, in arcseconds and seconds."""
    if mjd >= _FIRST_DAY and mjd in _lines(True):
        return [float(word) for word in _lines(True)[mjd].split()[5:10]]
    if mjd not in _lines(False):
        raise ValueError(
            f"The Earth's orientation is needed around {date_of(mjd)}, but its tables run from {date_of(_FIRST_DAY)} "
            f"to {date_of(max(_lines(False)))}. For later dates: pip install --upgrade astropy-iers-data"
        )
    line = _lines(False)[mjd]
    offsets = [float(line[start : start + 9].strip() or 0) / 1000 for start in (97, 116)]
    return [float(line[18:27]), float(line[37:46]), float(line[58:68]), *offsets]


def orientation(tai_mjd: Array) -> Array:
    """Rows x, y, UT1 − TAI, dX and dY, in radians and seconds, by cubic interpolation in the days."""
    days = np.arange(int(tai_mjd.min()) - 1, int(tai_mjd.max()) + 3)
    table = np.array([_day(day) for day in days.tolist()])
    leaps = tai_offset("UTC", days)
    table[:, 2] -= leaps
    if np.abs(np.diff(table[:, 2])).max() > 0.5:
        raise ValueError("pyerfa does not know of a leap second in this arc: pip install --upgrade pyerfa")
    table[:, [0, 1, 3, 4]] *= _ARCSECOND

    nodes = days + leaps / DAY
    around = np.clip(nodes.searchsorted(tai_mjd) - 2, 0, days.size - 4)[:, None] + np.arange(4)
    values = np.zeros((tai_mjd.size, 5))
    for i in range(4):
        others = nodes[np.delete(around, i, axis=1)]
        weight = ((tai_mjd[:, None] - others) / (nodes[around[:, i], None] - others)).prod(axis=1)
        values += weight[:, None] * table[around[:, i]]
    return values.T
