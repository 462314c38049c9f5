"""From a first guess to the fit: an approach with quick forces, and then rounds of weighing and editing."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array
from ...estimate import FitResult, Observations, fit
from ...integrate import IntegrationError
from ..determination._dynamics import Dynamics
from ..determination._positions import period
from ..forces import STATES
from . import _editing
from ._dynamics import COARSE, FINE, Orbit, TrackingForces, integration, states_at
from ._series import Series, first_value

# In standard deviations: the correction that ends a fit, and one that ends a step of the approach.
_TOLERANCE, _ROUGH_TOLERANCE = 0.05, 1.0
# `fit` tries other starts if it is allowed ten iterations. The approach does that itself.
_ITERATIONS, _ROUGH_ITERATIONS = 60, 9
# Values of `misfit`: one that needs no growing arc, and one that ends the search.
_NEAR, _GOOD = 30.0, 5.0
# On a part of the arc the state is held to where it was, within these σ in m and m/s.
_HOLD = (1e4, 1e4, 1e4, 10.0, 10.0, 10.0)
_GROWTH = 2.5
_ROUGH_ROUNDS, _ROUNDS, _SIGMA_SETTLED = 4, 10, 0.03
_WHOLE_ARC = (-math.inf, math.inf)


class Solution(NamedTuple):
    """`residuals` has all those of each series, and `sigmas` the σ of each group in the fit."""

    result: FitResult
    dynamics: Dynamics
    orbit: Orbit
    residuals: list[Array]
    sigmas: dict[str, float]


class _Approach(NamedTuple):
    misfit: float
    orbit: Orbit
    used: list[Array]


class Solver:
    def __init__(
        self, series: Sequence[Series], forces: TrackingForces, edits: bool, progress: Callable[[str], object]
    ) -> None:
        self._series, self._forces, self._sky, self._edits, self._progress = series, forces, forces.sky, edits, progress
        self._times = np.concatenate([one.model.times for one in series])
        self._first, self._last = float(self._times.min()), float(self._times.max())
        self._rough_sigmas = _editing.rough_sigmas(series)

    def approach(self, guesses: Sequence[Orbit], epoch: float, from_data: bool) -> Orbit:
        """The best orbit that the guesses lead to, at `epoch`. Those `from_data` already suit the whole arc."""
        found, failure = [], ""
        for guess, grows in self._attempts(guesses, from_data):
            try:
                found.append(self._approach(guess, grows))
            except IntegrationError:
                failure = failure or "It cannot be integrated, as happens when it falls into the Earth."
            except ValueError as error:
                failure = failure or str(error)
            if found and found[-1].misfit < _GOOD:
                break
        if not found:
            raise ValueError(f"The first guess leads to no orbit. Check it, and the stations. {failure}")
        best = min(found, key=lambda one: one.misfit)
        for one, used in zip(self._series, best.used, strict=True):
            one.used = used
        quick = self._forces.quick(best.orbit, epoch, epoch)
        return best.orbit.at(epoch, states_at(quick, self._sky, best.orbit, np.array([epoch]))[0])

    def _attempts(self, guesses: Sequence[Orbit], from_data: bool) -> Iterator[tuple[Orbit, bool]]:
        for guess in guesses:
            grows = not from_data and not self._is_near(guess)
            yield from [(guess, grows), (guess, not grows)]

    def _is_near(self, guess: Orbit) -> bool:
        if any(one.model.kind == "frequency" for one in self._series):
            # Its rough σ is a large part of the whole shift.
            return False
        try:
            residuals = self._residuals(self._forces.quick(guess, self._first, self._last), guess, COARSE)
        except (IntegrationError, ValueError):
            return False
        return _editing.misfit(self._series, residuals) < _NEAR

    def _approach(self, orbit: Orbit, grows: bool) -> _Approach:
        for one in self._series:
            one.used = np.ones_like(one.used)
        for span in self._growing_spans(orbit) if grows else ():
            orbit = self._rough_fit(orbit, span)[1]
        for _ in range(_ROUGH_ROUNDS):
            dynamics, orbit, result = self._rough_fit(orbit, _WHOLE_ARC)
            residuals = self._residuals(dynamics, orbit, COARSE)
            factor = _editing.inflation(self._series, len(result.names)) if self._edits else None
            changed = factor and _editing.edit(self._series, residuals, factor, self._rough_sigmas)
            if result.converged and not changed:
                break
        return _Approach(_editing.misfit(self._series, residuals), orbit, [one.used for one in self._series])

    def _growing_spans(self, orbit: Orbit) -> Iterator[tuple[float, float]]:
        """Around the guess's own time. Each holds more measurements than the one before, and none holds all."""
        distances, count = np.abs(self._times - orbit.time), 0
        reach = distances.min() + period(orbit.state[None, :3]) / 4
        while (inside := distances <= reach).sum() < distances.size:
            if inside.sum() > count:
                count = inside.sum()
                yield float(self._times[inside].min()), float(self._times[inside].max())
            reach *= _GROWTH

    def _rough_fit(self, orbit: Orbit, span: tuple[float, float]) -> tuple[Dynamics, Orbit, FitResult]:
        dynamics = self._forces.quick(orbit, self._first, self._last)
        state: dict[str, Any] = {name: orbit.values[name] for name in STATES}
        if span != _WHOLE_ARC:
            state = {name: {"value": state[name], "sigma": sigma} for name, sigma in zip(STATES, _HOLD, strict=True)}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = self._fit(dynamics, orbit, state, self._rough_sigmas, span, "Approaching", is_rough=True)
        return dynamics, Orbit(orbit.time, orbit.values | result.estimate), result

    def solve(self, orbit: Orbit) -> Solution:
        series, options = self._series, self._forces.options
        orbit.values.update({name: value for name, value in options.first_guess.items() if name in STATES})
        sigmas, dynamics = {one.group: one.stated or one.errors.usual for one in series}, None
        for rounds_left in reversed(range(_ROUNDS)):
            is_first, dynamics = dynamics is None, self._forces.full(orbit, dynamics)
            state = {name: {"value": orbit.values[name], "fixed": name in options.fix} for name in STATES}
            # The result keeps what the estimator warns of.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                result = self._fit(dynamics, orbit, state, sigmas, _WHOLE_ARC, "Fitting", is_rough=False)
            orbit = Orbit(orbit.time, {name: orbit.values[name] for name in STATES} | result.estimate)
            residuals = self._residuals(dynamics, orbit, FINE)
            if not (rounds_left and result.converged):
                break
            unknowns = self._absorbed(result, dynamics)
            factor = _editing.inflation(series, unknowns)
            changed = self._edits and factor and _editing.edit(series, residuals, factor, {})
            fresh = _editing.sigmas_from(series, residuals, unknowns)
            is_weighed = all(math.isclose(fresh[group], sigmas[group], rel_tol=_SIGMA_SETTLED) for group in sigmas)
            # The first table of the air lay along the quick orbit.
            if is_weighed and not changed and not (is_first and dynamics.has_drag):
                break
            sigmas = fresh
        assert dynamics is not None
        return Solution(result, dynamics, orbit, residuals, sigmas)

    def _absorbed(self, result: FitResult, dynamics: Dynamics) -> float:
        """How many unknowns the measurements determine. One that keeps its prior σ takes nothing from them."""
        entries = {name: entry for one in self._series for name, entry in one.model.params.items()} | dynamics.params
        priors = {
            name: entry["sigma"] for name, entry in entries.items() if isinstance(entry, dict) and "sigma" in entry
        }
        held = sum(min(sigma / priors[name], 1.0) ** 2 for name, sigma in result.sigma.items() if name in priors)
        return len(result.names) - held

    def _fit(
        self,
        dynamics: Dynamics,
        orbit: Orbit,
        state: Mapping[str, Any],
        sigmas: Mapping[str, float],
        span: tuple[float, float],
        activity: str,
        is_rough: bool,
    ) -> FitResult:
        observations, entries = [], dict(dynamics.params)
        for one in self._series:
            model = one.model
            if (chosen := one.used & (span[0] <= model.times) & (model.times <= span[1])).any():
                values = np.where(chosen, model.observed, np.nan)
                observations.append(Observations(model.times, values, model, sigmas[one.group]))
                for name, entry in model.params.items():
                    entries[name] = entry if isinstance(entry, dict) else {"value": first_value(entry)}
        # A first guess is its prior's mean too. Only that of cd may move, as a reset would cost kilometres.
        params = {
            name: entry
            if "sigma" in entry and name != "cd"
            else entry | {"value": orbit.values.get(name, entry["value"])}
            for name, entry in entries.items()
        }
        count = sum(int(np.isfinite(one.values).sum()) for one in observations)
        return fit(
            dynamics.model,
            observations,
            state,
            params,
            orbit.time,
            tolerance=_ROUGH_TOLERANCE if is_rough else _TOLERANCE,
            max_iterations=_ROUGH_ITERATIONS if is_rough else _ITERATIONS,
            progress=lambda _: self._progress(f"{activity}: {count} of {self._times.size} measurements"),
            # The state alone sets the steps: the partials are smooth wherever it is.
            atol_partials=1e100,
            **integration(self._sky, COARSE if is_rough else FINE),
        )

    def _residuals(self, dynamics: Dynamics, orbit: Orbit, rtol: float) -> list[Array]:
        """Also of the measurements that are left out, so that they can return."""
        epochs = [one.model.epochs(one.model.times).ravel() for one in self._series]
        states = states_at(dynamics, self._sky, orbit, np.concatenate(epochs), rtol)
        parts = np.split(states, np.cumsum([own.size for own in epochs])[:-1])
        return [one.residuals(own, orbit.values) for one, own in zip(self._series, parts, strict=True)]
