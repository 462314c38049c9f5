"""From `ForceOptions` to a satellite's force model, with the guesses and priors of its parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._messages import suggestion
from ..._precision import Array
from .. import forces
from ..earth._sky import Sky
from ..formats import GravityField, read_gravity
from ._options import BurnGuess, ForceOptions
from ._satellites import Size

#: Times, and positions in the GCRS.
Reference = tuple[Array, Array]
DIRECTIONS = ("radial", "along", "cross")

#: In metres. Above it, the constant along-track acceleration takes up what drag there is.
DRAG_HEIGHT = 1e6
# Below each height in metres: the degrees of the field and of the ocean tides.
_DEGREES = ((6e5, 90, 30), (4e6, 70, 30), (1.5e7, 30, 12), (np.inf, 12, 6))
# The partials of a larger field cost more than the iteration that they might save.
_WHOLE_PARTIALS_UP_TO, _PARTIALS_DEGREE = 70, 20
_BURN_PARAMETER = re.compile(r"burn[1-9][0-9]*_(time|radial|along|cross|duration)")
_ECOM_VERSIONS = {"ecom1": 1, "ecom2": 2}
_ECOM_USUAL = ("d0", "y0", "b0", "b_cos", "b_sin", "d_cos2", "d_sin2")
_ECOM_FURTHER = {1: ("d_cos", "d_sin", "y_cos", "y_sin"), 2: ("d_cos4", "d_sin4")}
# Drag, sunlight and a constant thrust are hard to tell apart in a low orbit. These σ leave the mean to cd.
_PRIORS = {"cd": 1.0, "cr": 0.2, "along": 1e-10}
_WIDER_FOR_UNKNOWN_SIZE = 5.0
_SIGMA_OF_CD_PIECE, _SIGMA_OF_ACCELERATION = 1.0, 5e-8
# F10.7, its mean, and ap.
_MODERATE_SUN = (150.0, 150.0, 15.0)


class Dynamics(NamedTuple):
    """`params` is for `fit`. Each of `pieces` joins its parameter's entry, once the fit is near its solution."""

    model: forces.ForceModel
    params: dict[str, dict[str, Any]]
    pieces: dict[str, dict[str, float]]
    description: str
    warnings: list[str]

    @property
    def has_drag(self) -> bool:
        return "cd" in self.params


class Forces:
    """Builds the dynamics of the satellites of one arc, which share the field and the tables of the tides."""

    def __init__(self, options: ForceOptions, sky: Sky) -> None:
        self.options, self.sky = options, sky
        field = options.gravity if isinstance(options.gravity, GravityField) else read_gravity(options.gravity)
        self.field = field._reaching(options.degree)
        self._coefficients = [name for name in options.estimate if forces.COEFFICIENT.fullmatch(name)]
        self._tides = [forces.SolidTides(), forces.PoleTides()]
        self._by_degrees: dict[tuple[int, int], list[forces.Force]] = {}
        self._ecom = self._choose_ecom()
        sunlight = self._ecom._terms if self._ecom else ["cr"]
        known = [*forces.STATES, "gm", "cd", *sunlight, *forces.EMPIRICAL_TERMS, *self._coefficients]
        for name in options.named:
            if name not in known and not (_BURN_PARAMETER.fullmatch(name) and (options.burns or options.find_burns)):
                raise ValueError(f"There is no unknown {name!r}. {suggestion(name, [*known, 'C2_0'])}")

    def _choose_ecom(self) -> forces.Ecom | None:
        if not (version := _ECOM_VERSIONS.get(self.options.radiation)):
            return None
        return forces.Ecom(version, 9 if set(self.options.named) & set(_ECOM_FURTHER[version]) else None)

    def height(self, positions: Array) -> float:
        """The least, in metres."""
        return float(np.linalg.norm(positions, axis=1).min(initial=np.inf)) - self.field.radius

    def needs_drag(self, height: float) -> bool:
        return height < DRAG_HEIGHT or self.options.cd_every is not None or "cd" in self.options.named

    def prepare(self, height: float) -> None:
        """Read the files and make the shared tables now, so that a fault in them is not taken for one satellite's."""
        forces.ForceModel(self.sky, self._earth(height))
        if self.options.space_weather is not None and self.needs_drag(height):
            place = np.full(3, self.field.radius * 0.62)
            ends = [(np.array([t, t + 1.0]), np.array([place, place])) for t in (0.0, self.sky._fitted_span - 1)]
            for reference in ends:
                self._drag(Size(1.0, 1.0, True), reference)

    def _earth(self, height: float) -> list[forces.Force]:
        """The field, and then the tides, to the degrees that suit `height`."""
        options = self.options
        usual, ocean = next((row[1:] for row in _DEGREES if height < row[0]), _DEGREES[-1][1:])
        degree = min(usual, self.field.degree) if options.degree is None else options.degree
        if (degree, ocean) not in self._by_degrees:
            usual_partials = _PARTIALS_DEGREE if degree > _WHOLE_PARTIALS_UP_TO else None
            partials = usual_partials if options.partials_degree is None else options.partials_degree
            gravity = forces.Gravity(self.field, degree, partials, self._coefficients)
            oceans = [] if options.ocean_tides is None else [forces.OceanTides(options.ocean_tides, ocean)]
            self._by_degrees[degree, ocean] = [gravity, *self._tides, *oceans]
        return self._by_degrees[degree, ocean]

    def sketch(self, size: Size | None = None, reference: Reference | None = None) -> forces.ForceModel:
        """A quick model for reference orbits. It has drag if it is given a `size` and a `reference`."""
        gravity = forces.Gravity(self.field, min(self.field.degree, 12))
        drag = [self._drag(size, reference)[0]] if size and reference else []
        return forces.ForceModel(self.sky, [gravity, forces.Sun(), forces.Moon(), *drag])

    def dynamics(
        self, size: Size, height: float, reference: Reference | None, burns: Sequence[BurnGuess] = ()
    ) -> Dynamics:
        """Drag is modelled along `reference`, unless that is None. The times of given burns start out fixed."""
        options = self.options
        usual = _ECOM_USUAL if self._ecom else ("cr", *forces.DEFAULT_EMPIRICAL)
        unknown = {*usual, "cd", *options.estimate}
        pieces = self._pieces()
        terms = [term for term in forces.EMPIRICAL_TERMS if term in {*unknown, *options.first_guess, *pieces}]
        earth = self._earth(height)
        chosen = [*earth, forces.Sun(), forces.Moon(), self._ecom or forces.RadiationPressure(size.area, size.mass)]
        warnings: list[str] = []
        if reference:
            drag, warnings = self._drag(size, reference)
            chosen.append(drag)
        chosen += [forces.Relativity(), forces.Empirical(terms)]
        guesses: dict[str, float] = {}
        for number, burn in enumerate(burns, 1):
            name = f"burn{number}"
            chosen.append(forces.Burn(burn.start + burn.duration / 2, burn.duration, name))
            guesses.update(zip((f"{name}_{way}" for way in DIRECTIONS), burn.change or (0.0, 0.0, 0.0), strict=True))
            unknown |= {f"{name}_{part}" for part in (*DIRECTIONS, *(("time", "duration") if burn.change else ()))}

        model = forces.ForceModel(self.sky, chosen)
        unknown -= set(options.fix)
        values = model.defaults | guesses | dict(options.first_guess)
        params = {name: {"value": values[name], "fixed": name not in unknown} for name in model.params}
        for name in params.keys() & unknown:
            if name.endswith("_duration"):
                params[name]["min"] = min(1.0, values[name])
            elif name in _PRIORS and reference and (name != "along" or "cd" in unknown):
                params[name]["sigma"] = _PRIORS[name] * (
                    1 if size.known or name == "along" else _WIDER_FOR_UNKNOWN_SIZE
                )
        return Dynamics(model, params, pieces, self._describe(earth, size, bool(reference)), warnings)

    def _pieces(self) -> dict[str, dict[str, float]]:
        pieces = {}
        if minutes := self.options.cd_every:
            pieces["cd"] = {"every": 60.0 * minutes, "sigma": _SIGMA_OF_CD_PIECE}
        if minutes := self.options.accelerations:
            pieces |= {way: {"every": 60.0 * minutes, "sigma": _SIGMA_OF_ACCELERATION} for way in DIRECTIONS}
        return pieces

    def _drag(self, size: Size, reference: Reference) -> tuple[forces.Drag, list[str]]:
        """The installed space weather ends with its release, which must not stop the fit of a newer arc."""
        drag = forces.Drag(size.area, size.mass, reference, self.options.space_weather, size.cd)
        try:
            forces.ForceModel(self.sky, [drag])
        except ValueError as error:
            if self.options.space_weather is not None:
                raise
            drag = forces.Drag(size.area, size.mass, reference, _MODERATE_SUN, size.cd)
            return drag, [f"Drag assumes a moderate Sun (F10.7 150, ap 15), so cd is no physical value. {error}"]
        return drag, []

    def _describe(self, earth: list[forces.Force], size: Size, has_drag: bool) -> str:
        parts = [f"{self.field.name} to degree {earth[0]._degree}"]  # type: ignore[attr-defined]
        parts += ["ocean tides"] * (self.options.ocean_tides is not None) + ["drag"] * has_drag
        parts += [f"ECOM-{_ECOM_VERSIONS[self.options.radiation]}"] if self._ecom else []
        return ", ".join(parts) + f"; {size.area:g} m², {size.mass:g} kg" * (has_drag or not self._ecom)
