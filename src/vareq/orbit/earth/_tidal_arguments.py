"""The angles of the tides and the wobble of the pole, by the IERS Conventions 2010."""

from __future__ import annotations

from collections.abc import Iterable

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ._time import DAY, TT_MINUS_TAI, Epoch, tai_offset

#: How fast the six angles of `doodson_angles` grow, in radians a second.
DOODSON_RATES = np.radians([14.49205212, 0.54901653, 0.04106864, 0.00464181, 0.00220641, 0.00000196]) / 3600
_J2000_MJD, _YEAR = 51544.5, 365.25


def doodson_angles(epoch: Epoch, times: ArrayLike, ut1_offset: ArrayLike | None = None) -> Array:
    """A row of Doodson's τ, s, h, p, N′ and p_s for each time, in radians (section 6.2.1).

    `ut1_offset` is UT1 − TAI. Without it UTC stands in for UT1, which turns τ by less than 7e-5.
    """
    times = np.atleast_1d(np.asarray(times, float))
    # One offset for the whole arc, since a leap second must not make the angles jump.
    offset = -tai_offset("UTC", epoch.mjd) if ut1_offset is None else np.asarray(ut1_offset, float)
    tt = epoch.julian(times + TT_MINUS_TAI)
    centuries = (tt[0] - erfa.DJ00 + tt[1]) / erfa.DJC
    node, elongation = erfa.faom03(centuries), erfa.fad03(centuries)
    moon = erfa.faf03(centuries) + node
    lunar_time = erfa.gmst06(*epoch.julian(times + offset), *tt) + np.pi - moon
    sun = moon - elongation
    return np.column_stack([lunar_time, moon, sun, moon - erfa.fal03(centuries), -node, sun - erfa.falp03(centuries)])


def doodson_multipliers(numbers: Iterable[int]) -> Array:
    """A row of six for each Doodson number, which is written without its point: 55565 for 055.565.

    The waves' arguments are ``doodson_angles(...) @ doodson_multipliers(...).T``.
    """
    digits = np.array(list(numbers), int)[:, None] // 10 ** np.arange(5, -1, -1) % 10
    return digits - np.array([0, 5, 5, 5, 5, 5])


def secular_pole(mjd: ArrayLike) -> tuple[Array, Array]:
    """Its x and y in radians (section 7.1.4, as revised in 2018)."""
    years = (np.asarray(mjd, float) - _J2000_MJD) / _YEAR
    return (55.0 + 1.677 * years) * erfa.DMAS2R, (320.5 + 3.460 * years) * erfa.DMAS2R


def wobble(epoch: Epoch, times: ArrayLike, pole_x: Array, pole_y: Array) -> tuple[Array, Array]:
    """m₁ and m₂ in arcseconds, from the pole's x and y in radians at those times."""
    secular_x, secular_y = secular_pole(epoch.mjd + (epoch.seconds + np.asarray(times, float)) / DAY)
    return (pole_x - secular_x) / erfa.DAS2R, (secular_y - pole_y) / erfa.DAS2R
