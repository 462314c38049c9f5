"""`Sky`: the Earth's orientation and the Sun and Moon over one arc."""

from __future__ import annotations

import os

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..._messages import warn
from ..._precision import Array
from ._eop import Orientation, load_orientation
from ._interpolation import interpolate
from ._subdaily import subdaily_terms
from ._time import DAY, TT_MINUS_TAI, Epoch

MAX_DAYS = 400
# With eight-point interpolation, the rotation is then good to 1e-12.
_SPACING, _MARGIN = 900.0, 5
# Nutation and the Sun cost the most, and have no period under a few days.
_SLOW_SPACING = DAY / 2


class Sky:
    """The Earth's orientation and the Sun and Moon, from `epoch`, which is t = 0, until `days` later.

    Times are in seconds, and the celestial frame is the GCRS.

    Parameters
    ----------
    epoch : str
        In ISO 8601, without a zone.
    days : float
        The whole span, up to 400.
    time_system : str
        That of `epoch`: UTC, TAI, TT, GPS, GAL, QZS, IRN, BDT or GLO.
    eop : path, optional
        An IERS finals2000A or C04 file, in place of the tables of astropy-iers-data.
    subdaily : bool
        Add what the ocean tides do to polar motion and UT1 within a day.
    predict : float
        How many of the `days`, at their end, are only prediction. These need no measured orientation,
        and change nothing in the days before.

    Attributes
    ----------
    warnings : list of str
        Has a sentence if the orientation is itself a prediction before the last `predict` days.

    Examples
    --------
    >>> from vareq.orbit import Sky
    >>> Sky("2016-03-13T00:00:00", days=1, time_system="UTC").rotation([0.0]).shape
    (1, 3, 3)
    """

    __module__ = "vareq.orbit"

    def __init__(
        self,
        epoch: str | Epoch,
        days: float,
        time_system: str = "UTC",
        *,
        eop: str | os.PathLike[str] | None = None,
        subdaily: bool = True,
        predict: float = 0.0,
    ) -> None:
        if not 0 < days <= MAX_DAYS:
            raise ValueError(f"An arc must be between 0 and {MAX_DAYS} days long, not {days:g}.")
        if not 0 <= predict <= days:
            raise ValueError(f"predict is a part of the {days:g} days, so it cannot be {predict:g}.")
        self._epoch = epoch if isinstance(epoch, Epoch) else Epoch.parse(epoch, time_system)
        self._span, self._eop, self._subdaily = days * DAY, eop, subdaily
        # Rounded, so that adding a prediction and taking it off again leaves no trace.
        self._fitted_span = round((days - predict) * DAY, 3)
        #: The day for which a time-variable field is evaluated.
        self._reference_mjd = self._epoch.mjd + (self._epoch.seconds + self._fitted_span / 2) / DAY
        start, fitted_end, end = self._mjd(np.array([0, self._fitted_span, self._span]))
        self._orientation = load_orientation(eop, end)
        self._orientation.require(start, fitted_end)
        self.warnings: list[str] = self._orientation.warnings(fitted_end)
        for sentence in self.warnings:
            warn(sentence)

        self._nodes = times = _grid(self._span, _SPACING)
        slow_times = _grid(self._span, _SLOW_SPACING)
        slow_tt = self._epoch.julian(slow_times + TT_MINUS_TAI)
        slow = np.column_stack([*erfa.xys06a(*slow_tt), -erfa.DAU * erfa.epv00(*slow_tt)[0]["p"]])
        celestial_pole, sun = np.hsplit(interpolate(slow_times, slow, times, 8), 2)
        self._node_angles = self._corrected(self._orientation, times, celestial_pole)
        rotation = self._matrices(times, self._node_angles)
        moon = erfa.DAU * erfa.moon98(*self._epoch.julian(times + TT_MINUS_TAI))["p"]
        # In the layout of fortran/orbit/sky.f90.
        self._table = np.append([times[0], _SPACING, times.size], np.hstack([rotation.reshape(-1, 9), sun, moon]))

    def rotation(self, times: ArrayLike) -> Array:
        """The matrices that take celestial coordinates to Earth-fixed ones, by IAU 2006/2000A.

        Parameters
        ----------
        times : array_like
            Seconds from the epoch. Those outside the span take longer.

        Returns
        -------
        ndarray, shape (n, 3, 3)

        Examples
        --------
        >>> from vareq.orbit import Sky
        >>> print(Sky("2016-03-13", days=1).rotation(3600.0)[0, 2, 2].round(4))
        1.0
        """
        seconds = np.atleast_1d(np.asarray(times, float))
        return self._matrices(seconds, self._angles(seconds))

    def _polar_motion(self, times: ArrayLike) -> tuple[Array, Array]:
        """The pole's x and y in radians, without the sub-daily terms."""
        daily = self._orientation.at(self._mjd(np.atleast_1d(np.asarray(times, float))))
        return daily[:, 0], daily[:, 1]

    def _angles(self, times: Array) -> Array:
        """Columns X, Y and s of the celestial pole, x and y of the Earth's, and UT1 − TAI."""
        if not np.isfinite(times).all():
            raise ValueError("The times must be finite.")
        angles, inside = np.empty((times.size, 6)), (self._nodes[1] <= times) & (times <= self._nodes[-2])
        angles[inside] = interpolate(self._nodes, self._node_angles, times[inside], 4)
        if (outside := times[~inside]).size:
            first, last = self._mjd(np.array([outside.min(), outside.max()]))
            orientation = self._orientation if self._eop else load_orientation(None, last)
            orientation.require(first, last)
            celestial_pole = np.column_stack(erfa.xys06a(*self._epoch.julian(outside + TT_MINUS_TAI)))
            angles[~inside] = self._corrected(orientation, outside, celestial_pole)
        return angles

    def _corrected(self, orientation: Orientation, times: Array, celestial_pole: Array) -> Array:
        """`_angles`, from the model's celestial pole and what was measured."""
        daily = orientation.at(self._mjd(times))
        angles = np.hstack([celestial_pole, daily[:, :3]])
        angles[:, :2] += daily[:, 3:]
        if self._subdaily:
            angles[:, 3:] += subdaily_terms(self._epoch, times, daily[:, 2])
        return angles

    def _matrices(self, times: Array, angles: Array) -> Array:
        x, y, s, pole_x, pole_y, ut1_offset = angles.T
        spin = erfa.era00(*self._epoch.julian(times + ut1_offset))
        wobble = erfa.pom00(pole_x, pole_y, erfa.sp00(*self._epoch.julian(times + TT_MINUS_TAI)))
        return erfa.c2tcio(erfa.c2ixys(x, y, s), spin, wobble)

    def _mjd(self, times: Array) -> Array:
        return self._epoch.mjd + self._epoch.julian(times)[1]

    def _require(self, t: float) -> None:
        if not -_SPACING <= t <= self._span + _SPACING:
            raise ValueError(f"t = {t:g} s is outside this Sky, which covers 0 to {self._span:g} s. Make a longer one.")


def _grid(span: float, spacing: float) -> Array:
    return spacing * np.arange(-_MARGIN, np.ceil(span / spacing) + _MARGIN + 1)
