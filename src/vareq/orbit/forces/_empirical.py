"""Accelerations that stand for whatever the other forces leave out."""

from __future__ import annotations

from collections.abc import Iterable

from ..._messages import suggestion
from ._force import Entry, Force, Kind, Setting

EMPIRICAL_TERMS = tuple(way + wave for way in ("radial", "along", "cross") for wave in ("", "_cos", "_sin"))
DEFAULT_EMPIRICAL = ("along", "along_cos", "along_sin", "cross_cos", "cross_sin")
LINEAR_TERMS = ("ax", "ay", "az", "ax_rate", "ay_rate", "az_rate")


class Empirical(Force):
    """Accelerations (m/s²) that are parameters, named by direction: radial, along or cross.

    The bare name is a constant. With ``_cos`` or ``_sin`` it varies with the argument of latitude.

    Parameters
    ----------
    terms : sequence of str
        By default ``along``, ``along_cos``, ``along_sin``, ``cross_cos`` and ``cross_sin``.

    Examples
    --------
    >>> from vareq.orbit import Empirical, ForceModel, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [Empirical(["along", "cross_sin"])]).defaults
    {'along': 0.0, 'cross_sin': 0.0}
    """

    def __init__(self, terms: Iterable[str] = DEFAULT_EMPIRICAL) -> None:
        self._terms = list(terms)
        for term in self._terms:
            if term not in EMPIRICAL_TERMS:
                raise ValueError(f"There is no empirical term {term!r}. {suggestion(term, EMPIRICAL_TERMS)}")

    def _entries(self, setting: Setting) -> list[Entry]:
        return [
            Entry(
                Kind.EMPIRICAL, {term if term in self._terms else gap: 0.0 for gap, term in enumerate(EMPIRICAL_TERMS)}
            )
        ]


class LinearAcceleration(Force):
    """An acceleration a₀ + a₁t on each axis of the GCRS, such as a leak causes.

    Its parameters are ``ax``, ``ay`` and ``az`` in m/s², and ``ax_rate``, ``ay_rate`` and ``az_rate``
    in m/s³. The time counts from the epoch of the `Sky`.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, LinearAcceleration, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [LinearAcceleration()]).params
    ('ax', 'ay', 'az', 'ax_rate', 'ay_rate', 'az_rate')
    """

    def _entries(self, setting: Setting) -> list[Entry]:
        return [Entry(Kind.LINEAR, dict.fromkeys(LINEAR_TERMS, 0.0))]
