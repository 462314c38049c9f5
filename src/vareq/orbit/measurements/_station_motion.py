"""How tides move a station, by chapter 7 of the IERS Conventions 2010 (Petit and Luzum, Technical Note 36).

Positions and displacements are Earth-fixed and in metres, with a row for each time.
"""

from __future__ import annotations

import erfa
import numpy as np

from ..._precision import Array
from ..earth import Sky
from ..earth._tidal_arguments import doodson_angles, doodson_multipliers, wobble
from ..earth._time import TT_MINUS_TAI
from ..forces._force import BODY_GM, EARTH_GM, MOON, SUN
from ..forces._tide_tables import OCEAN_AMPLITUDES
from ._motion import dot, length

_RADIUS = 6378136.6
_EARTH_AND_MOON = 3  # ERFA's number for their barycentre
# fmt: off
#: Tables 7.3a, with the smaller waves of the IERS's own program, and 7.3b: by Doodson number, the radial
#: corrections in and out of phase, and then the transverse ones, in millimetres.
_CORRECTIONS = {
    55565: (0.47, 0.16, 0.23, 0.07), 57555: (-0.2, -0.11, -0.12, -0.05), 65455: (-0.11, -0.09, -0.08, -0.04),
    75555: (-0.13, -0.15, -0.11, -0.07), 75565: (-0.05, -0.06, -0.05, -0.03), 125755: (-0.01, 0.0, 0.0, 0.0),
    127555: (-0.01, 0.0, 0.0, 0.0), 135645: (-0.02, 0.0, 0.0, 0.0), 135655: (-0.08, 0.0, -0.01, 0.01),
    137455: (-0.02, 0.0, 0.0, 0.0), 145545: (-0.1, 0.0, 0.0, 0.0), 145555: (-0.51, 0.0, -0.02, 0.03),
    147555: (0.01, 0.0, 0.0, 0.0), 153655: (0.01, 0.0, 0.0, 0.0), 155455: (0.02, 0.0, 0.0, 0.0),
    155655: (0.06, 0.0, 0.0, 0.0), 155665: (0.01, 0.0, 0.0, 0.0), 157455: (0.01, 0.0, 0.0, 0.0),
    162556: (-0.06, 0.0, 0.0, 0.0), 163545: (0.01, 0.0, 0.0, 0.0), 163555: (-1.23, 0.07, 0.06, 0.01),
    164554: (0.02, 0.0, 0.0, 0.0), 164556: (0.04, 0.0, 0.0, 0.0), 165545: (-0.22, 0.01, 0.01, 0.0),
    165555: (12.0, -0.8, -0.67, -0.03), 165565: (1.73, -0.12, -0.1, 0.0), 165575: (-0.04, 0.0, 0.0, 0.0),
    166554: (-0.5, -0.01, 0.03, 0.0), 166556: (0.01, 0.0, 0.0, 0.0), 166564: (-0.01, 0.0, 0.0, 0.0),
    167355: (-0.01, 0.0, 0.0, 0.0), 167555: (-0.11, 0.01, 0.01, 0.0), 173655: (-0.01, 0.0, 0.0, 0.0),
    175455: (-0.02, 0.0, 0.0, 0.0),
}
# fmt: on
#: The columns of a BLQ file, M2 to Ssa, with the degrees that its convention adds to each argument.
_LOADING_WAVES = {
    255555: 0,
    273555: 0,
    245655: 0,
    275555: 0,
    165555: 90,
    145555: -90,
    163555: -90,
    135655: -90,
    75555: 0,
    65455: 0,
    57555: 0,
}  # fmt: skip


def tidal_displacement(sky: Sky, times: Array, fixed: Array, loading: Array | None) -> Array:
    """The solid tide, the pole tide and, if its coefficients are given, ocean loading."""
    tt = sky._epoch.julian(times + TT_MINUS_TAI)
    # The planetary series puts the Sun within 1e-4 of its place, which is worth 0.02 mm.
    bodies = erfa.DAU * np.array([-erfa.plan94(*tt, _EARTH_AND_MOON)["p"], erfa.moon98(*tt)["p"]])
    sun, moon = np.einsum("nij,bnj->bni", sky.rotation(times), bodies)
    angles = doodson_angles(sky._epoch, times)
    total = solid_tide(fixed, sun, moon, angles) + pole_tide(
        fixed, *wobble(sky._epoch, times, *sky._polar_motion(times))
    )
    if loading is not None:
        up, west, south = ocean_loading(loading, angles).T
        total += _from_local(fixed, -west, -south, up)
    return total


def solid_tide(fixed: Array, sun: Array, moon: Array, angles: Array) -> Array:
    """Section 7.1.1, with the permanent part, as the ITRF needs. `angles` are Doodson's."""
    total = _frequency_corrections(fixed, angles)
    for body, gm in (sun, BODY_GM[SUN]), (moon, BODY_GM[MOON]):
        size = gm / EARTH_GM * _RADIUS**4 / length(body) ** 3
        total += size[:, None] * (_in_phase(fixed, body) + _small_terms(fixed, body))
    return total


def pole_tide(fixed: Array, m1: Array, m2: Array) -> Array:
    """Equation 7.26, for a wobble in arcseconds."""
    longitude, latitude = erfa.c2s(fixed)
    towards = m1 * np.cos(longitude) + m2 * np.sin(longitude)
    east = 0.009 * np.sin(latitude) * (m1 * np.sin(longitude) - m2 * np.cos(longitude))
    return _from_local(fixed, east, -0.009 * np.cos(2 * latitude) * towards, -0.033 * np.sin(2 * latitude) * towards)


def ocean_loading(coefficients: Array, angles: Array) -> Array:
    """Columns of up, west and south: the eleven waves of section 7.1.2, each modulated by the Moon's node."""
    waves = np.exp(1j * (angles @ doodson_multipliers(_LOADING_WAVES).T + np.radians(list(_LOADING_WAVES.values()))))
    sidebands = np.array([-1, 0, 1, 2])
    ratios = [
        [OCEAN_AMPLITUDES.get(wave + 10 * step, 0.0) / OCEAN_AMPLITUDES[wave] for wave in _LOADING_WAVES]
        for step in sidebands
    ]
    modulation = np.exp(1j * np.outer(angles[:, 4], sidebands)) @ np.array(ratios)
    return ((waves * modulation) @ coefficients.T).real


def _in_phase(fixed: Array, body: Array) -> Array:
    """Equations 7.5 and 7.6, without the factor of degree 2."""
    distance = length(body)[:, None]
    up, towards = fixed / length(fixed)[:, None], body / distance
    cosine, flattening = dot(up, towards)[:, None], 1.5 * up[:, 2:] ** 2 - 0.5
    across = towards - cosine * up
    love, shida = 0.6078 - 0.0006 * flattening, 0.0847 + 0.0002 * flattening
    second = love * (1.5 * cosine**2 - 0.5) * up + 3 * shida * cosine * across
    third = 0.292 * (2.5 * cosine**3 - 1.5 * cosine) * up + 0.015 * (7.5 * cosine**2 - 1.5) * across
    return second + _RADIUS / distance * third


def _small_terms(fixed: Array, body: Array) -> Array:
    """Equations 7.8 to 7.11, without the factor of degree 2: those of l⁽¹⁾, and the mantle's lag."""
    (longitude, latitude), (body_longitude, body_latitude) = erfa.c2s(fixed), erfa.c2s(body)
    sin, cos, sin2, cos2 = np.sin(latitude), np.cos(latitude), np.sin(2 * latitude), np.cos(2 * latitude)
    daily = 1.5 * np.sin(2 * body_latitude) * np.exp(1j * (longitude - body_longitude))
    twice = 1.5 * np.cos(body_latitude) ** 2 * np.exp(2j * (longitude - body_longitude))
    up = (0.0025 * sin2 * daily.imag + 0.0022 * cos**2 * twice.imag) / 2
    north = 0.0007 * (cos2 * daily.imag - sin * cos * twice.imag)
    north -= 0.0012 * sin**2 * daily.real + 0.0024 * sin * cos * twice.real
    east = 0.0007 * (sin * daily.real + cos * twice.real)
    east += 0.0012 * sin * cos2 * daily.imag - 0.0024 * sin**2 * cos * twice.imag
    return _from_local(fixed, east, north, up)


def _frequency_corrections(fixed: Array, angles: Array) -> Array:
    """Equations 7.12, for the daily waves, and 7.13, for the long ones."""
    longitude, latitude = erfa.c2s(fixed)
    multipliers, table = doodson_multipliers(_CORRECTIONS), 1e-3 * np.array(list(_CORRECTIONS.values()))
    is_daily = multipliers[:, 0] == 1
    waves = np.exp(1j * (angles @ multipliers.T + np.outer(longitude, is_daily)))
    sizes = table[:, ::2] + 1j * table[:, 1::2]
    radial, transverse = (waves[:, is_daily] @ sizes[is_daily]).T
    long_radial, long_transverse = (waves[:, ~is_daily] @ sizes[~is_daily].conj()).real.T
    up = np.sin(2 * latitude) * radial.imag + (1.5 * np.sin(latitude) ** 2 - 0.5) * long_radial
    north = np.cos(2 * latitude) * transverse.imag + np.sin(2 * latitude) * long_transverse
    return _from_local(fixed, np.sin(latitude) * transverse.real, north, up)


def _from_local(fixed: Array, east: Array, north: Array, up: Array) -> Array:
    """From the directions on a sphere."""
    longitude, latitude = erfa.c2s(fixed)
    outward = up * np.cos(latitude) - north * np.sin(latitude)
    x, y = (
        outward * np.cos(longitude) - east * np.sin(longitude),
        outward * np.sin(longitude) + east * np.cos(longitude),
    )
    return np.column_stack([x, y, up * np.sin(latitude) + north * np.cos(latitude)])
