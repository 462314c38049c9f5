"""`Sky`: the Earth's orientation and the Sun and Moon over one arc."""

from __future__ import annotations

from typing import Any

import erfa
import numpy as np

from ..._precision import Array
from ._eop import orientation
from ._time import DAY, TT_MINUS_TAI, Epoch

MAX_DAYS = 400
# With eight-point interpolation, the rotation is then good to 1e-12.
_SPACING, _MARGIN = 900.0, 5


class Sky:
    """Tabulates what the forces need from `epoch`, which is t = 0, until `days` later.

    Times are in seconds, and the celestial frame is the GCRS.

    Examples
    --------
    >>> from vareq.orbit import Sky
    >>> Sky("2016-03-13T00:00:00", days=1, time_system="UTC").rotation([0.0]).shape
    (1, 3, 3)
    """

    __module__ = "vareq.orbit"

    def __init__(self, epoch: str | Epoch, days: float, time_system: str = "UTC") -> None:
        if not 0 < days <= MAX_DAYS:
            raise ValueError(f"An arc must be between 0 and {MAX_DAYS} days long, not {days:g}.")
        self._epoch = epoch if isinstance(epoch, Epoch) else Epoch.parse(epoch, time_system)
        self._span = days * DAY
        times = _SPACING * np.arange(-_MARGIN, np.ceil(self._span / _SPACING) + _MARGIN + 1)
        rotation, tt = self.rotation(times), self._epoch.julian(times + TT_MINUS_TAI)
        sun, moon = -erfa.DAU * erfa.epv00(*tt)[0]["p"], erfa.DAU * erfa.moon98(*tt)["p"]
        # In the layout of fortran/orbit/sky.f90.
        self._table = np.append([times[0], _SPACING, times.size], np.hstack([rotation.reshape(-1, 9), sun, moon]))

    def rotation(self, times: Any) -> Array:
        """The matrices that take celestial coordinates to Earth-fixed ones, by IAU 2006/2000A."""
        times = np.atleast_1d(np.asarray(times, float))
        pole_x, pole_y, ut1_offset, dx, dy = orientation(self._epoch.mjd + self._epoch.julian(times)[1])
        tt = self._epoch.julian(times + TT_MINUS_TAI)
        x, y, s = erfa.xys06a(*tt)
        angle = erfa.era00(*self._epoch.julian(times + ut1_offset))
        return erfa.c2tcio(erfa.c2ixys(x + dx, y + dy, s), angle, erfa.pom00(pole_x, pole_y, erfa.sp00(*tt)))

    def _require(self, t: float) -> None:
        if not -_SPACING <= t <= self._span + _SPACING:
            raise ValueError(f"t = {t:g} s is outside this Sky, which covers 0 to {self._span:g} s. Make a longer one.")
