"""`fit_sp3`: a dynamic orbit for each satellite of an SP3 file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..._messages import suggestion, warn
from ..._precision import Array
from ...dynamics._propagate import propagate
from ...estimate._fit import fit
from ...estimate._observations import Observations
from ...integrate._status import IntegrationError
from .. import forces
from ..earth._sky import Sky
from ..earth._time import DAY
from ..formats._icgem import GravityField, read_gravity
from ..formats._sp3 import Sp3, read_sp3, satellite_id
from ._result import OrbitFit, OrbitFits
from ._satellites import area_and_mass

_FEWEST_POSITIONS, _STENCIL = 9, 9
_LOW_ORBIT_HEIGHT = 2e6
# The state alone sets the steps: the partials are smooth wherever it is.
_INTEGRATION: dict[str, Any] = {"rtol": 1e-13, "atol": [1e-7] * 3 + [1e-10] * 3, "atol_partials": 1e100}
# An orbit is a few hundred steps a revolution. A file of other things must not run on for long.
_STEPS_PER_DAY = 100_000


def fit_sp3(
    file: str | os.PathLike[str] | Sp3,
    satellites: str | Iterable[str] | None = None,
    days: float | None = None,
    gravity: str | os.PathLike[str] | GravityField | None = None,
    *,
    degree: int | None = None,
    partials_degree: int | None = None,
    estimate: Iterable[str] = (),
    fix: Iterable[str] = (),
    first_guess: Mapping[str, float] | None = None,
    area: float | None = None,
    mass: float | None = None,
    predict: float = 1.0,
    progress: Callable[[str], Any] | None = None,
) -> OrbitFits:
    """Fit the positions of an SP3 file, one satellite to a thread.

    Parameters
    ----------
    file : path, or from `read_sp3`
    satellites : optional
        Ids such as "G05". By default all.
    days : float, optional
        Fit only this much from the file's start.
    gravity : path, or from `read_gravity`
    degree, partials_degree : int, optional
        As in `Gravity`. By default the degree suits the height: 70, 30 or 12.
    estimate, fix : sequence of str
        Add to, or take from, the twelve usual unknowns: the state, ``cr``, ``along``,
        ``along_cos``, ``along_sin``, ``cross_cos`` and ``cross_sin``. Others are ``gm``, further
        `Empirical` terms, and gravity coefficients such as ``C2_0``.
    first_guess : mapping, optional
        Values by name, in place of the file's state and the parameters' defaults.
    area, mass : float, optional
        In m² and kg.
    predict : float
        Days past the last position that each fit's trajectory and OEM reach.
    progress : callable, optional
        Called with each satellite's id when it is done.

    Returns
    -------
    fits : dict by satellite
        Each has ``rms_3d``, ``estimate``, ``sigma``, ``residuals``, ``result`` and ``write_oem``.
        ``fits.failures`` holds the reasons for the satellites that could not be fitted.
    """
    sp3 = file if isinstance(file, Sp3) else read_sp3(file)
    chosen = choose_satellites(sp3, satellites)
    if (days is not None and not days > 0) or not predict >= 0:
        raise ValueError("days must be positive, and predict must not be negative.")
    times = sp3.times[sp3.times <= (np.inf if days is None else days * DAY + 1e-3)]
    if times.size < _FEWEST_POSITIONS:
        raise ValueError(f"A fit needs {_FEWEST_POSITIONS} epochs or more, but this span has {times.size}.")
    field = gravity if isinstance(gravity, GravityField) else read_gravity(gravity)
    sky = Sky(sp3._epoch, times[-1] / DAY + predict)
    campaign = _Campaign(sky, times, field, degree, partials_degree, _names(estimate), _names(fix), first_guess or {})
    jobs = {name: campaign.prepare(name, sp3.positions[name][: times.size], area, mass) for name in chosen}

    fits, pool = OrbitFits(), ThreadPoolExecutor(os.cpu_count())
    try:
        for name, future in [(name, pool.submit(job)) for name, job in jobs.items()]:
            try:
                fits[name] = future.result()
            except (ValueError, IntegrationError) as error:
                fits.failures[name] = str(error)
            if progress:
                progress(name)
    finally:
        campaign.stopped = True
        pool.shutdown(cancel_futures=True)
    return fits


def choose_satellites(sp3: Sp3, satellites: str | Iterable[str] | None) -> list[str]:
    chosen = list(dict.fromkeys(map(satellite_id, _names(satellites or ())))) or list(sp3.positions)
    for name in chosen:
        if name not in sp3.positions:
            raise ValueError(f"The file has no satellite {name}. {suggestion(name, sp3.positions)}")
    return chosen


def _names(given: str | Iterable[str]) -> list[str]:
    return [name.strip() for entry in ([given] if isinstance(given, str) else given) for name in entry.split(",")]


class _Campaign:
    """What the satellites of one file have in common."""

    def __init__(
        self,
        sky: Sky,
        times: Array,
        field: GravityField,
        degree: int | None,
        partials_degree: int | None,
        estimate: list[str],
        fix: list[str],
        first_guess: Mapping[str, float],
    ) -> None:
        self._sky, self._times, self._field, self._first_guess = sky, times, field, first_guess
        self._degree, self._partials_degree = degree, partials_degree
        self._coefficients = [name for name in estimate if forces.COEFFICIENT.fullmatch(name)]
        known = [*forces.STATES, "gm", "cr", *forces.EMPIRICAL_TERMS, *self._coefficients]
        for name in (*estimate, *fix, *first_guess):
            if name not in known:
                raise ValueError(f"There is no unknown {name!r}. {suggestion(name, [*known, 'C2_0'])}")
        self._unknown = {*forces.STATES, "cr", *forces.DEFAULT_EMPIRICAL, *estimate} - set(fix)
        self._rotation = sky.rotation(times)
        self._gravity: dict[int, forces.Gravity] = {}
        self.stopped = False

    def prepare(
        self, name: str, fixed_to_earth: Array, area: float | None, mass: float | None
    ) -> Callable[[], OrbitFit]:
        """Whatever can be wrong with the options fails here, and what is wrong with one satellite in its job."""
        present = ~np.isnan(fixed_to_earth).any(axis=1)
        positions = np.einsum("tji,tj->ti", self._rotation[present], fixed_to_earth[present])
        height = np.linalg.norm(positions, axis=1).min(initial=np.inf) - self._field.radius
        if 0 < height < _LOW_ORBIT_HEIGHT:
            warn(f"{name} comes down to {height / 1e3:.0f} km, but drag is not modelled. Expect larger residuals.")
        usual = min(self._field.degree, 70 if height < 4e6 else 30 if height < 1.5e7 else 12)
        degree = usual if self._degree is None else self._degree
        if degree not in self._gravity:
            self._gravity[degree] = forces.Gravity(self._field, degree, self._partials_degree, self._coefficients)
        area, mass = area_and_mass(name, area, mass)
        terms = [term for term in forces.EMPIRICAL_TERMS if term in self._unknown or term in self._first_guess]
        others = (
            forces.Sun(),
            forces.Moon(),
            forces.SolidTides(),
            forces.RadiationPressure(area, mass),
            forces.Relativity(),
        )
        model = forces.ForceModel(self._sky, [self._gravity[degree], *others, forces.Empirical(terms)])
        description = f"{self._field.name} to degree {degree}; {area:g} m², {mass:g} kg"

        def job() -> OrbitFit:
            if len(positions) < _FEWEST_POSITIONS:
                raise ValueError(f"It has {len(positions)} positions, and a fit needs {_FEWEST_POSITIONS}.")
            if height <= 0:
                raise ValueError("It has a position inside the Earth. Positions must be in kilometres.")
            times = self._times[present]
            return OrbitFit(name, self._fit(model, times, positions), model, times, description, self._sky)

        return job

    def _fit(self, model: forces.ForceModel, times: Array, positions: Array) -> Any:
        budget = int(_STEPS_PER_DAY * (1 + self._sky._span / DAY))
        values = dict(zip(forces.STATES, _first_state(model, times, positions), strict=True)) | model.defaults
        guesses = {
            k: {"value": self._first_guess.get(k, v), "fixed": k not in self._unknown} for k, v in values.items()
        }
        result = fit(
            model,
            [Observations(times, positions[:, axis], name) for axis, name in enumerate("xyz")],
            {name: guesses[name] for name in model.states},
            {name: guesses[name] for name in model.params},
            t0=times[0],
            tolerance=0.05,
            max_iterations=30,
            max_steps=budget,
            progress=self._stop_if_asked,
            **_INTEGRATION,
        )
        # The residuals of an orbit are errors of the forces, so they always follow one another.
        result.warnings = [sentence for sentence in result.warnings if sentence not in result._residual_warnings]
        return result

    def _stop_if_asked(self, _: object) -> None:
        """Ctrl-C reaches only the main thread, which passes it on through `stopped`."""
        if self.stopped:
            raise KeyboardInterrupt


def _first_state(model: forces.ForceModel, times: Array, positions: Array) -> Array:
    """At the first time: from a polynomial through the first run of positions that has no gap."""
    start = int(np.round(times[_STENCIL - 1 :] - times[: 1 - _STENCIL]).argmin())
    middle, near = start + _STENCIL // 2, slice(start, start + _STENCIL)
    scale = times[middle] - times[start]
    velocity = (
        np.polynomial.polynomial.polyfit((times[near] - times[middle]) / scale, positions[near], _STENCIL - 1)[1]
        / scale
    )
    state = np.append(positions[middle], velocity)
    wanted = np.append(times[0], times[near])
    path = propagate(model, state, wanted, model.defaults, times[middle], 1e-12, 1e-9, stm=False, sensitivity=False)
    if np.abs(path.state[1:, :3] - positions[near]).max() > 0.05 * np.linalg.norm(positions[middle]):
        raise ValueError("Its positions do not follow an orbit, or are too far apart to give a first velocity.")
    return path.state[0]
