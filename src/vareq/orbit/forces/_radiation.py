"""The pressure of sunlight."""

from __future__ import annotations

from ._force import Entry, Force, Kind, Setting, area_per_mass

_ASTRONOMICAL_UNIT = 149597870700.0
# The pressure of 1361 W/m² at one astronomical unit, times the square of that distance.
_SUNLIGHT = 1361 / 299792458 * _ASTRONOMICAL_UNIT**2

_BASIC = ("d0", "y0", "b0", "b_cos", "b_sin")
_ONCE, _TWICE, _FOUR_TIMES = ("d_cos", "d_sin", "y_cos", "y_sin"), ("d_cos2", "d_sin2"), ("d_cos4", "d_sin4")
#: In the order of fortran/orbit/dynamics.f90.
ECOM_TERMS = _BASIC + _ONCE + _TWICE + _FOUR_TIMES
_CHOICES = {(1, 5): _BASIC, (1, 9): _BASIC + _ONCE, (2, 7): _BASIC + _TWICE, (2, 9): _BASIC + _TWICE + _FOUR_TIMES}
_USUAL_COUNT = {1: 5, 2: 7}
# About what a navigation satellite feels, in m/s².
_USUAL_D0 = -1e-7


class RadiationPressure(Force):
    """Sunlight on a sphere, with the parameter ``cr`` and a conical shadow.

    Parameters
    ----------
    area, mass : float
        The cross-section in m², and the mass in kg.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, RadiationPressure, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [RadiationPressure(area=2, mass=300)]).defaults
    {'cr': 1.1}
    """

    def __init__(self, area: float, mass: float) -> None:
        self._area_per_mass = area_per_mass(area, mass)

    def _entries(self, setting: Setting) -> list[Entry]:
        return [Entry(Kind.RADIATION, {"cr": 1.1}, _SUNLIGHT * self._area_per_mass)]


class Ecom(Force):
    """CODE's empirical model of sunlight on a navigation satellite. It takes the place of `RadiationPressure`.

    D points to the Sun, Y along the solar panels' axis, and B = D × Y. The parameters are accelerations
    in m/s², in full sunlight at one astronomical unit. Their waves are in the angle from the Sun to the
    satellite, in the plane of the orbit.

    Parameters
    ----------
    version : {1, 2}
        ECOM-1 or ECOM-2.
    terms : int, optional
        ECOM-1 has 5 by default: ``d0``, ``y0``, ``b0``, ``b_cos`` and ``b_sin``. With 9 it adds ``d_cos``,
        ``d_sin``, ``y_cos`` and ``y_sin``. ECOM-2 has 7 by default: the five, ``d_cos2`` and ``d_sin2``.
        With 9 it adds ``d_cos4`` and ``d_sin4``.

    Examples
    --------
    >>> from vareq.orbit import Ecom, ForceModel, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [Ecom(2)]).params
    ('d0', 'y0', 'b0', 'b_cos', 'b_sin', 'd_cos2', 'd_sin2')
    """

    def __init__(self, version: int = 2, terms: int | None = None) -> None:
        choice = version, _USUAL_COUNT.get(version, 0) if terms is None else terms
        if choice not in _CHOICES:
            raise ValueError(
                f"ECOM has version 1 with 5 or 9 terms, and version 2 with 7 or 9, but not {version!r} with {terms!r}."
            )
        self._terms = _CHOICES[choice]

    def _entries(self, setting: Setting) -> list[Entry]:
        parameters = {term if term in self._terms else gap: 0.0 for gap, term in enumerate(ECOM_TERMS)}
        return [Entry(Kind.ECOM, parameters | {"d0": _USUAL_D0}, _ASTRONOMICAL_UNIT**2)]
