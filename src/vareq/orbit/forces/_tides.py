"""The tides' changes to the Earth's field, by chapter 6 of the IERS Conventions 2010.

Each is a table in time of K = ΔC − iΔS, packed by degree and within each degree by order.
"""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from ..._precision import Array
from ..earth._sky import Sky
from ..earth._tidal_arguments import DOODSON_RATES, doodson_angles, doodson_multipliers, wobble
from ..formats._fes import read_ocean_waves
from ._force import BODY_GM, EARTH_GM, EARTH_RADIUS, Entry, Force, Kind, Setting
from ._harmonics import factor_table
from ._tables import sky_nodes, time_table
from ._tide_tables import MINOR_WAVES, OCEAN_AMPLITUDES, SOLID_CORRECTIONS

# Table 6.3, for an anelastic Earth: degrees 2 and 3 by order, and what degree 2 raises in degree 4.
_LOVE_NUMBERS = np.array([0.30190, 0.29830 - 0.00144j, 0.30102 - 0.00130j, 0.093, 0.093, 0.093, 0.094])
_LOVE_NUMBERS_PLUS = np.array([-0.00089, -0.00080, -0.00057])
# Eight-point interpolation then holds a semidiurnal wave to 5e-6.
_OCEAN_SPACING, _OCEAN_MARGIN = 3600.0, 4


def _place(degree: int, order: int = 0) -> int:
    return degree * (degree + 1) // 2 + order


def _angles(sky: Sky, times: Array) -> Array:
    # UT1 − TAI drifts by a millisecond a day, which no tide notices.
    return doodson_angles(sky._epoch, times, sky._angles(np.zeros(1))[0, -1])


class _Tide(Force):
    _degree: int
    #: The satellites of one file share a table.
    _last: tuple[Sky, Array] | None = None

    def _coefficients(self, sky: Sky) -> tuple[Array, Array]:
        """Evenly spaced times, and a row of K for each."""
        raise NotImplementedError

    def _entries(self, setting: Setting) -> list[Entry]:
        last = self._last
        if last is None or last[0] is not setting.sky:
            times, series = self._coefficients(setting.sky)
            series.imag[:, [_place(n) for n in range(self._degree + 1)]] = 0
            series *= EARTH_GM
            last = self._last = setting.sky, time_table(times[0], times[1] - times[0], series.view(float))
        degrees = self._degree, min(self._degree, setting.partials_degree)
        return [Entry(Kind.TIDE, {}, EARTH_RADIUS, degrees=degrees, terms=factor_table(self._degree), table=last[1])]


class SolidTides(_Tide):
    """The tides that the Sun and Moon raise in the solid Earth, to degree 4.

    These are steps 1 and 2 of the IERS Conventions 2010, section 6.2, with the lag and the dependence
    on frequency. They include the permanent tide, so `Gravity` then takes it out of its field.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Gravity, Sky, SolidTides, read_gravity
    >>> ForceModel(Sky("2016-03-13", days=1), [Gravity(read_gravity(), 8), SolidTides()]).params
    ('gm',)
    """

    _degree = 4

    def _coefficients(self, sky: Sky) -> tuple[Array, Array]:
        times, rotations, bodies = sky_nodes(sky)
        raising = sum(_raising(np.einsum("tij,tj->it", rotations, bodies[:, b - 1]), gm) for b, gm in BODY_GM.items())
        series = np.zeros((times.size, _place(5)), complex)
        series[:, _place(2) : _place(4)] = _LOVE_NUMBERS * raising
        series[:, _place(4) : _place(4, 3)] = _LOVE_NUMBERS_PLUS * np.asarray(raising)[:, :3]
        series[:, _place(2) : _place(3)] += _frequency_corrections(_angles(sky, times))
        return times, series


def _raising(body: Array, gm: float) -> Array:
    """Equation 6.6 without its Love numbers, for degrees 2 and 3. `body` has rows of Earth-fixed x, y and z."""
    distance = np.linalg.norm(body, axis=0)
    u, w = body[2] / distance, (body[0] - 1j * body[1]) / distance
    second = [np.sqrt(5) * (3 * u**2 - 1) / 2, np.sqrt(15) * u * w, np.sqrt(15) * w**2 / 2]
    third = [
        np.sqrt(7) * (5 * u**3 - 3 * u) / 2,
        np.sqrt(21 / 8) * (5 * u**2 - 1) * w,
        np.sqrt(105) * u * w**2 / 2,
        np.sqrt(35 / 8) * w**3,
    ]
    ratio = EARTH_RADIUS / distance
    return gm / EARTH_GM * np.vstack([np.array(second) * ratio**3 / 5, np.array(third) * ratio**4 / 7]).T


def _frequency_corrections(angles: Array) -> Array:
    """Equation 6.8, for degree 2 by order."""
    multipliers = doodson_multipliers(SOLID_CORRECTIONS)
    amplitudes = np.array([1e-12 * complex(*parts) for parts in SOLID_CORRECTIONS.values()])
    bands = multipliers[:, :1] == np.arange(3)
    return (amplitudes * np.exp(1j * (angles @ multipliers.T))) @ bands * np.array([1, -1j, 1])


class PoleTides(_Tide):
    """The response of the solid Earth and of the oceans to the wobble of the pole.

    They change C21 and S21, by the IERS Conventions 2010, section 6.4 and equation 6.24.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Gravity, PoleTides, Sky, read_gravity
    >>> ForceModel(Sky("2016-03-13", days=1), [Gravity(read_gravity(), 8), PoleTides()]).params
    ('gm',)
    """

    _degree = 2

    def _coefficients(self, sky: Sky) -> tuple[Array, Array]:
        times = sky_nodes(sky)[0]
        m1, m2 = wobble(sky._epoch, times, *sky._polar_motion(times))
        c = -1.333e-9 * (m1 + 0.0115 * m2) - 2.1778e-10 * (m1 - 0.01724 * m2)
        s = -1.333e-9 * (m2 - 0.0115 * m1) - 1.7232e-10 * (m2 - 0.03365 * m1)
        series = np.zeros((times.size, _place(3)), complex)
        series[:, _place(2, 1)] = c - 1j * s
        return times, series


class OceanTides(_Tide):
    """The attraction of the ocean tides, with minor waves inferred from the file's main ones.

    Parameters
    ----------
    file : path
        The file ``fes2004_Cnm-Snm.dat`` of the IERS Conventions' chapter 6, or another in its
        layout. It may be compressed.
    degree : int, optional
        By default 30, or the file's own if that is less. Degree 8 is enough for LAGEOS and above.

    Examples
    --------
    >>> from vareq.orbit import OceanTides
    >>> tides = OceanTides("fes2004_Cnm-Snm.dat", degree=8)  # doctest: +SKIP
    """

    def __init__(self, file: str | os.PathLike[str], degree: int | None = None) -> None:
        self._waves = read_ocean_waves(Path(file), degree)
        self._degree = self._waves.degree

    def _coefficients(self, sky: Sky) -> tuple[Array, Array]:
        times = _OCEAN_SPACING * np.arange(-_OCEAN_MARGIN, np.ceil(sky._span / _OCEAN_SPACING) + _OCEAN_MARGIN + 1)
        phases = _main_phases(self._waves.numbers, _angles(sky, times))
        return times, phases @ self._waves.prograde + phases.conj() @ self._waves.retrograde


def _main_phases(numbers: list[int], angles: Array) -> Array:
    """exp(iθ) for each main wave, plus the shares of the minor waves that borrow its coefficients (equation 6.16)."""
    phases = np.exp(1j * (angles @ doodson_multipliers(numbers).T))
    for pivots, waves in MINOR_WAVES.items():
        minor = [wave for wave in waves if wave not in numbers]
        if not minor or not set(pivots) <= set(numbers):
            continue
        multipliers = doodson_multipliers(minor)
        low, high = doodson_multipliers(pivots) @ DOODSON_RATES
        fraction = (multipliers @ DOODSON_RATES - low) / (high - low)
        heights = np.exp(1j * (angles @ multipliers.T)) * [OCEAN_AMPLITUDES[wave] for wave in minor]
        for pivot, share in zip(pivots, (1 - fraction, fraction), strict=True):
            phases[:, numbers.index(pivot)] += heights @ share / OCEAN_AMPLITUDES[pivot]
    return phases
