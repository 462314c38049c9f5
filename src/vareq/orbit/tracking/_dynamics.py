"""The forces of `vareq orbit`, with the unknowns and priors that suit measurements from the ground."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import propagate
from .. import forces
from ..determination._dynamics import DIRECTIONS, DRAG_HEIGHT, Dynamics, Forces, Reference
from ..determination._options import BurnGuess, ForceOptions
from ..determination._reference import grid
from ..determination._satellites import Size
from ..determination._three_points import axis_and_perigee
from ..earth import DAY, Sky
from ..forces import STATES, ForceModel

#: The integration's relative tolerance. The absolute ones follow from it.
FINE, COARSE = 1e-13, 1e-11
_SIZES = np.array([1e6] * 3 + [1e3] * 3)
# An orbit is a few hundred steps a revolution. A wild first guess must not run on for long.
_STEPS_PER_DAY = 100_000
_QUICK_DEGREE, _PARTIALS_DEGREE = 12, 8
# Prior σ, so that one pass still gives an orbit. An area that is only guessed widens that of cr.
_PRIORS = {"cd": 10.0, "cr": 0.2, **dict.fromkeys(forces.DEFAULT_EMPIRICAL, 1e-8)}
_WIDER_FOR_UNKNOWN_SIZE = 5.0
# In the quick model: the σ of cd, and of a burn's components in m/s.
_QUICK_CD, _QUICK_BURN = 2.0, 100.0
# In seconds. Measurements reach a little beyond their times.
_MARGIN = 600.0


class Orbit(NamedTuple):
    """`values` holds the state at `time`, and every other unknown that has been estimated so far."""

    time: float
    values: dict[str, float]

    @property
    def state(self) -> Array:
        return np.array([self.values[name] for name in STATES])

    def at(self, time: float, state: Array) -> Orbit:
        return Orbit(time, self.values | dict(zip(STATES, state.tolist(), strict=True)))


def integration(sky: Sky, rtol: float) -> dict[str, Any]:
    return {"rtol": rtol, "atol": rtol * _SIZES, "max_steps": int(_STEPS_PER_DAY * (1 + sky._span / DAY))}


def states_at(dynamics: Dynamics, sky: Sky, orbit: Orbit, times: Array, rtol: float = COARSE) -> Array:
    """`times` may have any order, and lie on both sides of the orbit's own."""
    params = {name: orbit.values.get(name, entry["value"]) for name, entry in dynamics.params.items()}
    distinct, places = np.unique(times, return_inverse=True)
    path = propagate(
        dynamics.model,
        orbit.state,
        distinct,
        params,
        orbit.time,
        stm=False,
        sensitivity=False,
        **integration(sky, rtol),
    )
    return path.state[places]


def _partials_degree(options: ForceOptions, is_precise: bool) -> int | None:
    if options.partials_degree is not None or is_precise:
        return options.partials_degree
    return _PARTIALS_DEGREE if options.degree is None else min(options.degree, _PARTIALS_DEGREE)


class TrackingForces(Forces):
    """`is_precise` says that the measurements can tell the five usual empirical accelerations."""

    def __init__(self, options: ForceOptions, sky: Sky, size: Size, burns: Sequence[BurnGuess], is_precise: bool):
        self._asked, self._size, self._burns, self._is_precise = options, size, burns, is_precise
        self._linear = set(options.named) & set(forces.LINEAR_TERMS)
        others = replace(
            options,
            estimate=[name for name in options.estimate if name not in self._linear],
            fix=[name for name in options.fix if name not in self._linear],
            first_guess={name: value for name, value in options.first_guess.items() if name not in self._linear},
            partials_degree=_partials_degree(options, is_precise),
            # Forces only asks whether there are any, and a first guess may bring its own.
            burns=[str(burn) for burn in burns],
        )
        super().__init__(others, sky)
        self._quick_field = forces.Gravity(self.field, min(self.field.degree, _QUICK_DEGREE))
        self._airless = self._quick(None)

    def _earth(self, height: float) -> list[forces.Force]:
        return [*super()._earth(height), *([forces.LinearAcceleration()] if self._linear else [])]

    def heights(self, orbit: Orbit) -> tuple[float, float]:
        """Of the semi-major axis and of the perigee, in metres."""
        axis, perigee = axis_and_perigee(orbit.state)
        return float(axis) - self.field.radius, float(perigee) - self.field.radius

    def quick(self, orbit: Orbit, first: float, last: float) -> Dynamics:
        """For the approach to the solution, between two times. Only an orbit that is low all round feels air."""
        if not 0 < self.heights(orbit)[0] < DRAG_HEIGHT:
            return self._airless
        return self._quick(self._reference(orbit, min(first, orbit.time), max(last, orbit.time)))

    def _quick(self, reference: Reference | None) -> Dynamics:
        chosen = [self._quick_field, forces.Sun(), forces.Moon()]
        chosen += [self._drag(self._size, reference)[0]] if reference else []
        guesses, priors = {}, {"cd": _QUICK_CD}
        for number, burn in enumerate(self._burns, 1):
            chosen.append(forces.Burn(burn.start + burn.duration / 2, burn.duration, f"burn{number}"))
            for way, part in zip(DIRECTIONS, burn.change or (0.0, 0.0, 0.0), strict=True):
                guesses[f"burn{number}_{way}"], priors[f"burn{number}_{way}"] = part, _QUICK_BURN
        model = ForceModel(self.sky, chosen)
        values = model.defaults | guesses | dict(self._asked.first_guess)
        params: dict[str, dict[str, Any]] = {}
        for name in model.params:
            is_free = name in priors and name not in self._asked.fix
            params[name] = {"value": values[name]} | ({"sigma": priors[name]} if is_free else {"fixed": True})
        return Dynamics(model, params, {}, "", [])

    def _reference(self, orbit: Orbit, first: float, last: float) -> Reference:
        """First without air, and then through the air along that orbit."""
        times = grid(first - _MARGIN, last + _MARGIN)
        airless = times, states_at(self._airless, self.sky, orbit, times)[:, :3]
        return times, states_at(self._quick(airless), self.sky, orbit, times)[:, :3]

    def full(self, orbit: Orbit, before: Dynamics | None = None) -> Dynamics:
        """Over the whole sky. The air is tabulated along `orbit`, as the dynamics `before` carry it."""
        height, reference = self.heights(orbit)[1], None
        if before is not None and not before.has_drag:
            return before
        if before is not None:
            times = grid(-_MARGIN, self.sky._span + _MARGIN)
            reference = times, states_at(before, self.sky, orbit, times)[:, :3]
        elif self.needs_drag(height):
            reference = self._reference(orbit, 0.0, self.sky._span)
        dynamics = self.dynamics(self._size, height, reference, self._burns)
        if absent := [name for name in self._asked.named if name not in (*dynamics.params, *STATES)]:
            raise ValueError(f"This orbit has no unknown {absent[0]!r}. Burns are numbered by time, from burn1.")
        return dynamics._replace(params={name: self._entry(name, entry) for name, entry in dynamics.params.items()})

    def _entry(self, name: str, usual: Mapping[str, Any]) -> dict[str, Any]:
        asked = self._asked
        entry = {key: value for key, value in usual.items() if key != "sigma"}
        entry["value"] = asked.first_guess.get(name, usual["value"])
        is_unseen = name in forces.EMPIRICAL_TERMS and not self._is_precise
        if name in asked.fix or name in asked.estimate:
            entry["fixed"] = name in asked.fix
        elif is_unseen or name.endswith(("_time", "_duration")):
            entry["fixed"] = True
        elif name in _PRIORS and not entry["fixed"]:
            entry["sigma"] = _PRIORS[name] * (_WIDER_FOR_UNKNOWN_SIZE if name == "cr" and not self._size.known else 1)
        return entry
