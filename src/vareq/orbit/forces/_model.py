"""The forces on an Earth satellite, and `ForceModel`, which sums them in Fortran."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._messages import suggestion
from ..._precision import Array
from ...dynamics._dynamics import Columns, Dynamics, fortran_routine, require_double
from ...dynamics._model import Model
from ...integrate._callback import Routine
from ...integrate._kernels import ROUTINES, Kernel, address, choose_kernel
from ...integrate._run import Run
from ...integrate._settings import Settings
from ...integrate._status import PAUSED
from ..earth._sky import Sky
from ..earth._time import DAY
from ..formats._icgem import LOVE_NUMBER, GravityField
from ._harmonics import term_table

# As in fortran/orbit/dynamics.f90 and sky.f90.
_CENTRAL, _FIELD, _BODY_PULL, _BODY_TIDE, _RADIATION, _RELATIVITY, _EMPIRICAL = range(1, 8)
_SUN, _MOON = 1, 2
_FORCE = np.dtype([("settings", "i8", 4), ("parameters", "i8", 9), ("constant", "f8"), ("terms", "i8")])

_EARTH_GM, _EARTH_RADIUS = 3.986004415e14, 6378136.3
_BODY_GM = {_SUN: 1.32712440041e20, _MOON: 4.9028000661e12}
# The pressure of 1361 W/m² at one astronomical unit, times the square of that distance.
_SUNLIGHT = 1361 / 299792458 * 149597870700.0**2

STATES = ("x", "y", "z", "vx", "vy", "vz")
EMPIRICAL_TERMS = tuple(way + wave for way in ("radial", "along", "cross") for wave in ("", "_cos", "_sin"))
DEFAULT_EMPIRICAL = ("along", "along_cos", "along_sin", "cross_cos", "cross_sin")
COEFFICIENT = re.compile(r"([CS])([0-9]+)_([0-9]+)")


class Entry(NamedTuple):
    """One item of the Fortran's list. `parameters` maps each one's name, or a gap's number, to its default."""

    kind: int
    parameters: dict[Any, float]
    constant: float = 0.0
    body: int = 0
    degrees: tuple[int, int] = (0, 0)
    terms: Array | None = None


class Force:
    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        raise NotImplementedError


class Gravity(Force):
    """The Earth's field, with the parameter ``gm``.

    Parameters
    ----------
    field : from `read_gravity`
        Time-variable coefficients are taken at the middle of the arc.
    degree : int, optional
        By default the field's own.
    partials_degree : int, optional
        A lower degree for the variational equations: the economy of the paper's section 6.
    coefficients : sequence of str
        Normalised coefficients to make parameters of, such as ``"C2_0"`` and ``"S2_2"``.
    """

    def __init__(
        self,
        field: GravityField,
        degree: int | None = None,
        partials_degree: int | None = None,
        coefficients: Iterable[str] = (),
    ) -> None:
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

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        # The satellites of one file share their tables.
        if (mjd, with_tides) not in self._made:
            self._made[mjd, with_tides] = self._make_entries(mjd, with_tides)
        return self._made[mjd, with_tides]

    def _make_entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        # SolidTides includes the permanent tide, which the field must then be without.
        c, s = (part[: self._degree + 1, : self._degree + 1] for part in self._field.coefficients(mjd, with_tides))
        gm, entries = {"gm": self._field.gm}, []
        c[0, 0] = 0
        for name, (n, m) in self._places.items():
            part, unit = (c, 1) if name[0] == "C" else (s, -1j)
            alone = np.zeros((n + 1, n + 1), complex)
            alone[n, m] = unit
            entries.append(self._series(alone, gm | {name: float(part[n, m])}))
            part[n, m] = 0
        return [*entries, self._series(c - 1j * s, gm), Entry(_CENTRAL, gm)]

    def _series(self, series: Array, parameters: dict[str, float]) -> Entry:
        degrees = len(series) - 1, min(len(series) - 1, self._partials_degree)
        return Entry(_FIELD, parameters, self._field.radius, degrees=degrees, terms=term_table(series, degrees[1]))


class Sun(Force):
    """The Sun's attraction, as a point mass."""

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [Entry(_BODY_PULL, {}, _BODY_GM[_SUN], _SUN)]


class Moon(Force):
    """The Moon's attraction, as a point mass."""

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [Entry(_BODY_PULL, {}, _BODY_GM[_MOON], _MOON)]


class SolidTides(Force):
    """The degree-2 tide of the Sun and Moon in the solid Earth, with k₂ = 0.30 and no lag."""

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [Entry(_BODY_TIDE, {}, LOVE_NUMBER * gm * _EARTH_RADIUS**5, body) for body, gm in _BODY_GM.items()]


class RadiationPressure(Force):
    """Sunlight on a sphere of `area` (m²) and `mass` (kg), with the parameter ``cr`` and a conical shadow."""

    def __init__(self, area: float, mass: float) -> None:
        if not (0 < area < np.inf and 0 < mass < np.inf):
            raise ValueError(f"The area and the mass must be positive, not {area} and {mass}.")
        self._area_per_mass = area / mass

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [Entry(_RADIATION, {"cr": 1.1}, _SUNLIGHT * self._area_per_mass)]


class Relativity(Force):
    """The Schwarzschild term. It shares the parameter ``gm`` with `Gravity`."""

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [Entry(_RELATIVITY, {"gm": _EARTH_GM})]


class Empirical(Force):
    """Accelerations (m/s²) that are parameters, named by direction: radial, along or cross.

    The bare name is a constant. With ``_cos`` or ``_sin`` it varies with the argument of latitude.
    """

    def __init__(self, terms: Iterable[str] = DEFAULT_EMPIRICAL) -> None:
        self._terms = list(terms)
        for term in self._terms:
            if term not in EMPIRICAL_TERMS:
                raise ValueError(f"There is no empirical term {term!r}. {suggestion(term, EMPIRICAL_TERMS)}")

    def _entries(self, mjd: float, with_tides: bool) -> list[Entry]:
        return [
            Entry(_EMPIRICAL, {term if term in self._terms else gap: 0.0 for gap, term in enumerate(EMPIRICAL_TERMS)})
        ]


class ForceModel(Model):
    """A `Model` of x, y, z, vx, vy, vz (GCRS, m and m/s), for `propagate` and `fit`.

    `defaults` maps each of its parameters to a usual value.

    Examples
    --------
    >>> import vareq
    >>> from vareq.orbit import ForceModel, Gravity, Moon, Sky, Sun, read_gravity
    >>> model = ForceModel(Sky("2016-03-13", days=1), [Gravity(read_gravity(), 8), Sun(), Moon()])
    >>> vareq.propagate(model, [7e6, 0, 0, 0, 5e3, 5.6e3], [3600.0], model.defaults).stm.shape
    (1, 6, 6)
    """

    __module__ = "vareq.orbit"

    def __init__(self, sky: Sky, forces: Sequence[Force]) -> None:
        if not forces or not all(isinstance(force, Force) for force in forces):
            raise TypeError("forces must be a list such as [Gravity(field), Sun(), Moon()].")
        middle, with_tides = sky._epoch.mjd + sky._span / DAY / 2, any(isinstance(f, SolidTides) for f in forces)
        entries = [entry for force in forces for entry in force._entries(middle, with_tides)]
        # The largest force is added last, so that only one sum is rounded at its size.
        entries.sort(key=lambda entry: entry.kind == _CENTRAL)
        self.defaults = {k: v for entry in entries for k, v in entry.parameters.items() if isinstance(k, str)}
        super().__init__(_OrbitDynamics(sky, entries, list(self.defaults)), STATES, self.defaults, second_order=True)


class _OrbitDynamics(Dynamics):
    def __init__(self, sky: Sky, entries: list[Entry], names: list[str]) -> None:
        self._sky, self._entries, self._names = sky, entries, names

    def routine(self, kernel: Kernel, t0: Any, x0: Array, p: Array, columns: Columns) -> Routine:
        require_double(p, "A ForceModel")
        self._sky._require(t0)
        forces, table = np.zeros(len(self._entries), _FORCE), self._sky._table
        for index, entry in enumerate(self._entries):
            places = [self._names.index(name) + 1 if isinstance(name, str) else 0 for name in entry.parameters]
            terms = 0 if entry.terms is None else address(entry.terms)
            forces[index] = (entry.kind, entry.body, *entry.degrees), (places + [0] * 9)[:9], entry.constant, terms
        context = np.array([forces.size, p.size, table.size, address(forces), address(table)], np.int64)
        routine = fortran_routine(kernel, ROUTINES["orbit_dynamics"], 6, p, columns, context)
        return Routine(*routine.addresses, owners=(routine, forces, self))

    def breakpoints(self, t0: Any, x0: Array, p: Array, t_end: Any) -> Sequence[Any]:
        """The edges of the shadow, from a quick run without partials. A step across one would miss it."""
        self._sky._require(t_end)
        if not any(entry.kind == _RADIATION for entry in self._entries):
            return ()
        kernel, sides = choose_kernel(x0.dtype, "tuned"), np.array([1, -1], np.int64)
        edges = [(Routine(ROUTINES["shadow_edge"], address(self._sky._table), address(sides[i:])), 0) for i in (0, 1)]
        derivative = self.routine(kernel, t0, x0, p, Columns(1, [0] * p.size))
        run, times, status = Run(kernel, derivative, t0, x0, t_end, Settings(1e-11, 1e-9), events=edges), [], PAUSED
        while status == PAUSED:
            status = run.advance()
            times += [t for t, _ in run.roots()]
        return times
