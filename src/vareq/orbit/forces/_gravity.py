"""The attraction of the Earth, the Sun and the Moon."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from ..._precision import Array
from ..earth._tidal_arguments import secular_pole
from ..formats._icgem import GravityField
from ._force import BODY_GM, EARTH_GM, MOON, SUN, Entry, Force, Kind, Setting
from ._harmonics import term_table

COEFFICIENT = re.compile(r"([CS])([0-9]+)_([0-9]+)")


class Gravity(Force):
    """The Earth's field, with the parameter ``gm``.

    Parameters
    ----------
    field : from `read_gravity`
        Time-variable coefficients are taken at the middle of the `Sky`, without its prediction.
    degree : int, optional
        By default the field's own.
    partials_degree : int, optional
        A lower degree for the variational equations: the economy of the paper's section 6.
    coefficients : sequence of str
        Normalised coefficients to make parameters of, such as ``"C2_0"`` and ``"S2_2"``.
    figure_axis : bool
        Replace C21 and S21, so that the Earth's figure axis follows the secular pole
        (IERS Conventions 2010, equation 6.5).

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Gravity, Sky, read_gravity
    >>> ForceModel(Sky("2016-03-13", days=1), [Gravity(read_gravity(), 8, coefficients=["C2_0"])]).params
    ('gm', 'C2_0')
    """

    def __init__(
        self,
        field: GravityField,
        degree: int | None = None,
        partials_degree: int | None = None,
        coefficients: Iterable[str] = (),
        figure_axis: bool = True,
    ) -> None:
        self._figure_axis, field = figure_axis, field._reaching(degree)
        self._field, self._degree = field, field.degree if degree is None else degree
        self._partials_degree = self._degree if partials_degree is None else min(partials_degree, self._degree)
        if not 0 <= self._partials_degree <= self._degree <= field.degree:
            raise ValueError(
                f"The degree must lie between 0 and {field.degree}, the most that {field.name} gives here."
            )
        self._places = {name: self._place(name) for name in coefficients}
        self._made: dict[tuple[float, bool], list[Entry]] = {}

    def _place(self, name: str) -> tuple[int, int]:
        match = COEFFICIENT.fullmatch(name)
        if not match or not (match[1] == "S") <= int(match[3]) <= int(match[2]) <= self._degree or match[2] == "0":
            raise ValueError(
                f"{name!r} is not a coefficient of a field of degree {self._degree}, such as C2_0 or S2_2."
            )
        return int(match[2]), int(match[3])

    def _entries(self, setting: Setting) -> list[Entry]:
        mjd, with_tides = setting.mjd, setting.with_solid_tides
        # The satellites of one file share their tables.
        if (mjd, with_tides) not in self._made:
            self._made[mjd, with_tides] = self._make_entries(mjd, with_tides)
        return self._made[mjd, with_tides]

    def _make_entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        # SolidTides includes the permanent tide, which the field must then be without.
        c, s = (part[: self._degree + 1, : self._degree + 1] for part in self._field.coefficients(mjd, with_tides))
        gm: dict[str | int, float] = {"gm": self._field.gm}
        entries = []
        c[0, 0] = 0
        if self._figure_axis and self._degree >= 2:
            x, y = secular_pole(mjd)
            c[2, 1] = np.sqrt(3) * x * c[2, 0] - x * c[2, 2] + y * s[2, 2]
            s[2, 1] = -np.sqrt(3) * y * c[2, 0] - y * c[2, 2] - x * s[2, 2]
        for name, (n, m) in self._places.items():
            part, unit = (c, 1) if name[0] == "C" else (s, -1j)
            alone = np.zeros((n + 1, n + 1), complex)
            alone[n, m] = unit
            entries.append(self._series(alone, gm | {name: float(part[n, m])}))
            part[n, m] = 0
        return [*entries, self._series(c - 1j * s, gm), Entry(Kind.CENTRAL, gm)]

    def _series(self, series: Array, parameters: dict[str | int, float]) -> Entry:
        degrees = len(series) - 1, min(len(series) - 1, self._partials_degree)
        return Entry(Kind.FIELD, parameters, self._field.radius, degrees=degrees, terms=term_table(series, degrees[1]))


class Sun(Force):
    """The Sun's attraction, as a point mass.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Sky, Sun
    >>> ForceModel(Sky("2016-03-13", days=1), [Sun()]).defaults
    {}
    """

    def _entries(self, setting: Setting) -> list[Entry]:
        return [Entry(Kind.BODY_PULL, {}, BODY_GM[SUN], SUN)]


class Moon(Force):
    """The Moon's attraction, as a point mass.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Moon, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [Moon()]).defaults
    {}
    """

    def _entries(self, setting: Setting) -> list[Entry]:
        return [Entry(Kind.BODY_PULL, {}, BODY_GM[MOON], MOON)]


class Relativity(Force):
    """The Schwarzschild term. It shares the parameter ``gm`` with `Gravity`.

    Examples
    --------
    >>> from vareq.orbit import ForceModel, Relativity, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [Relativity()]).defaults
    {'gm': 398600441500000.0}
    """

    def _entries(self, setting: Setting) -> list[Entry]:
        return [Entry(Kind.RELATIVITY, {"gm": EARTH_GM})]
