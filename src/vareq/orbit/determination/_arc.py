"""One satellite's fit to its positions: the first guess, the burns, the weights and the editing."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable

import numpy as np

from ..._precision import Array
from ...dynamics import propagate
from ...estimate import FitResult, Observations, fit, in_other_terms
from ...integrate import IntegrationError
from ..earth._time import DAY
from ..forces import EMPIRICAL_TERMS, STATES, ForceModel
from . import _reference
from ._burn_review import as_fitted, in_order, simpler
from ._burn_search import find_burns
from ._doubts import REMEDY, Evidence, doubts, may_hide_a_burn, seen_burns
from ._dynamics import DIRECTIONS, Dynamics, Forces, Reference
from ._options import BurnGuess
from ._positions import STENCIL, blunders, interpolated_state, noise, period, stand_out
from ._result import OrbitFit, residual_vectors
from ._satellites import Size

# The state alone sets the steps: the partials are smooth wherever it is.
_RTOL, _ATOL, _ATOL_PARTIALS = 1e-13, np.array([1e-7] * 3 + [1e-10] * 3), 1e100
# `fit` takes a guess for its unknown's scale, and spends integrations on checking a tiny one. These become 0.
_TINY = dict(zip(STATES, [1e-2] * 3 + [1e-6] * 3, strict=True))
_WAVES = set(EMPIRICAL_TERMS) - set(DIRECTIONS)
# An orbit is a few hundred steps a revolution. A file of other things must not run on for long.
_STEPS_PER_DAY = 100_000
# In standard deviations: the correction that ends a fit, and one that ends its rough first stage.
_TOLERANCE, _ROUGH_TOLERANCE = 0.05, 30.0
# In metres, for each axis: the σ of that stage, and the least σ without pieces and with them.
_ROUGH_SIGMA, _LEAST_SIGMA, _LEAST_SIGMA_WITH_PIECES = 0.3, 1e-4, 0.01
# In metres RMS. From this near, the step to the fit with pieces is linear.
_NEAR_FOR_PIECES = 3.0
# A first σ with pieces: in scatters of the rough stage, and in its noise.
_LEFT_BY_CD_PIECES, _NOISE_MARGIN = 0.15, 1.5
_MOST_ROUNDS, _SIGMA_SETTLED = 6, 0.25
# A smaller Δv, in standard deviations, does not tell when it happened.
_CLEAR_BURN = 10.0
# A rise in χ² that noise can explain, when a burn that was chosen to fit that noise is taken away.
_CHANCE = 30.0
# In seconds.
_MARGIN = 780.0


class Arc:
    """`positions` are in the GCRS, and `flags` are the times at which the file marks a manoeuvre."""

    def __init__(
        self,
        name: str,
        forces: Forces,
        size: Size,
        times: Array,
        positions: Array,
        flags: Array,
        progress: Callable[[object], None],
    ) -> None:
        self._name, self._forces, self._size, self._flags, self._progress = name, forces, size, flags, progress
        self._times, self._positions, self._options = times, positions, forces.options
        if times.size < STENCIL:
            raise ValueError(f"It has {times.size} positions, and a fit needs {STENCIL}.")
        self._suspects = stand_out(times, positions)
        self._burns = self._options.given_burns(forces.sky._epoch, times[0], times[-1])
        for burn in self._burns:
            # The few positions between a burn and an end of the arc look like blunders.
            before, after = np.searchsorted(times, [burn.start, burn.end])
            self._suspects[max(before - STENCIL // 2, 0) : after + STENCIL // 2] = False
        self._used = ~self._suspects
        self._height = forces.height(positions[self._used])
        if self._height <= 0:
            raise ValueError("It has a position inside the Earth. Check the unit: an SP3 file or OEM is in kilometres.")
        #: The latest estimates, from which the next fit starts.
        self._values: dict[str, float] = {}
        self._freed: set[str] = set()
        self._reach, self._notes = forces.sky._span, list[str]()

    def fit(self) -> OrbitFit:
        self._reference = self._first_reference() if self._forces.needs_drag(self._height) else None
        self._reference_at_first = self._reference
        self._burnless = dynamics = self._dynamics()
        self._values = dict(zip(STATES, self._first_state(dynamics.model).tolist(), strict=True))
        self._values |= {name: value for name, value in self._options.first_guess.items() if name in STATES}
        if self._options.find_burns:
            self._burns = in_order([*self._burns, *self._other_burns()])
        if self._burns:
            dynamics = self._dynamics(self._burns)
        self._options.require_named_burns(dynamics.params)
        try:
            self._final, self._result = self._solve_in_stages(dynamics)
        except IntegrationError as error:
            raise ValueError(" ".join([str(error), *seen_burns(self._forces.sky, self._other_burns())])) from None
        return self._with_fewest_burns()._orbit()

    def _with_fewest_burns(self) -> Arc:
        """Found burns are merged or dropped while the positions fit as well."""
        for burns in simpler(self._burns, self._result, period(self._good()[1])):
            try:
                other = self._refitted(burns)
                squares = np.square(other._all_residuals(other._result)[self._used]).sum()
            except (ValueError, IntegrationError):
                continue
            allowed = (self._result.residuals.size + _CHANCE) * max(_scatter(self._result), _LEAST_SIGMA) ** 2
            if other._result.converged and squares < allowed:
                return other._with_fewest_burns()
        # A fit may move one burn past another.
        fitted = as_fitted(self._burns, self._result)
        return self if fitted == in_order(fitted) else self._refitted(in_order(fitted))

    def _refitted(self, burns: list[BurnGuess]) -> Arc:
        other = copy.copy(self)
        other._burns, other._freed, other._reference = burns, set(), self._reference_at_first
        other._reach, other._notes = self._forces.sky._span, []
        other._values = {name: self._values[name] for name in (*STATES, "cd") if name in self._values}
        other._final, other._result = other._solve_in_stages(other._dynamics(burns))
        return other

    def _orbit(self) -> OrbitFit:
        dynamics, result, times = self._final, self._result, self._times[self._used]
        self._options.require_named_burns(dynamics.params)
        # The residuals of an orbit are errors of the forces, so they always follow one another.
        result.message, result.warnings = in_other_terms(result, REMEDY)
        orbit = OrbitFit(
            self._name,
            result,
            dynamics.model,
            times,
            dynamics.description,
            self._forces.sky,
            self._times[~self._used],
            self._reach,
        )
        searched = may_hide_a_burn(orbit) and not self._options.find_burns
        seen = self._other_burns() if searched else []
        evidence = Evidence(self._height, self._flags, seen, self._times, self._size)
        result.warnings[:0] = [*doubts(orbit, self._options, evidence), *dynamics.warnings, *self._notes]
        return orbit

    def _dynamics(self, burns: list[BurnGuess] | None = None) -> Dynamics:
        return self._forces.dynamics(self._size, self._height, self._reference, burns or [])

    def _good(self) -> tuple[Array, Array]:
        return self._times[self._used], self._positions[self._used]

    def _other_burns(self) -> list[BurnGuess]:
        """Those that the positions show, beyond the ones in the model."""
        margin = 4 * max(float(np.median(np.diff(self._times))), 120.0)
        return [
            found
            for found in find_burns(self._burnless.model, *self._good())
            if not any(burn.start - margin < found.end and found.start < burn.end + margin for burn in self._burns)
        ]

    def _first_reference(self) -> Reference:
        times, positions = self._good()
        sketch, whole = self._forces.sketch(), _reference.grid(self._times[0], self._times[-1])
        if not _reference.is_dense(times, positions):
            return whole, _reference.propagated(sketch, whole[0], self._first_state(sketch), whole, {})
        # A blunder at an end is replaced, since the fit must reach it to judge it.
        for end in (0, -1):
            if not self._used[end]:
                middle, state = interpolated_state(times, positions, times.size * -end)
                position = _reference.propagated(sketch, times[middle], state, whole[[end]], {})
                place = times.size * -end
                times, positions = np.insert(times, place, whole[end]), np.insert(positions, place, position, axis=0)
        return _reference.through(times, positions)

    def _first_state(self, model: ForceModel) -> Array:
        """At the first time: from a polynomial through the first run of positions that has no gap."""
        times, positions = self._good()
        middle, state = interpolated_state(times, positions)
        near = slice(middle - STENCIL // 2, middle + STENCIL // 2 + 1)
        wanted = np.append(self._times[0], times[near])
        path = propagate(model, state, wanted, model.defaults, times[middle], 1e-12, 1e-9, stm=False, sensitivity=False)
        if np.abs(path.state[1:, :3] - positions[near]).max() > 0.05 * np.linalg.norm(positions[middle]):
            raise ValueError("Its positions do not follow an orbit, or are too far apart to give a first velocity.")
        return path.state[0]

    def _solve_in_stages(self, dynamics: Dynamics) -> tuple[Dynamics, FitResult]:
        """Priors need the positions' σ, and pieces, burns' times and a prediction need an orbit to start from."""
        sigma, least = None, _LEAST_SIGMA_WITH_PIECES if dynamics.pieces else _LEAST_SIGMA
        has_priors = dynamics.has_drag or bool(dynamics.pieces)
        if has_priors or self._burns:
            rough = self._solve_roughly(dynamics)
            self._free_burn_times(rough)
            dynamics = self._with_final_reference(rough) if dynamics.has_drag else dynamics
            if dynamics.pieces:
                expected = 0.0 if self._options.accelerations else _LEFT_BY_CD_PIECES * _scatter(rough)
                sigma = max(_NOISE_MARGIN * noise(self._good()[0], residual_vectors(rough)), expected, least)
            elif has_priors:
                sigma = max(_scatter(rough), least)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            result = self._solve(dynamics, sigma, _TOLERANCE)
            used = ~blunders(self._all_residuals(result), self._suspects) if rounds_left else self._used
            # A blunder may be what keeps a fit from converging.
            if not (rounds_left and (result.converged or (self._used & ~used).any())):
                break
            scatter = sigma and max(_scatter(result), least)
            is_weighed = not (sigma and scatter) or math.isclose(scatter, sigma, rel_tol=_SIGMA_SETTLED)
            if is_weighed and (used == self._used).all():
                break
            self._used, sigma = used, scatter
        return dynamics, result

    def _solve_roughly(self, dynamics: Dynamics) -> FitResult:
        if not dynamics.pieces:
            return self._solve(dynamics, _ROUGH_SIGMA, _ROUGH_TOLERANCE)
        tolerance = _NEAR_FOR_PIECES / _ROUGH_SIGMA * math.sqrt(self._positions.size)
        rough = self._solve(dynamics._replace(pieces={}), _ROUGH_SIGMA, tolerance)
        # Pieces change the waves altogether, and tiny guesses of them would cost integrations.
        self._values = {name: value for name, value in self._values.items() if name not in _WAVES}
        return rough

    def _solve(self, dynamics: Dynamics, sigma: float | None, tolerance: float) -> FitResult:
        params = {}
        for name, entry in dynamics.params.items():
            # A first guess is its prior's mean too. Only that of cd may move, as a reset would cost kilometres.
            is_anchored = "sigma" in entry and name != "cd"
            params[name] = entry | {"value": entry["value"] if is_anchored else self._values.get(name, entry["value"])}
            if name in self._freed:
                params[name]["fixed"] = False
            if name in dynamics.pieces:
                params[name]["pieces"] = dynamics.pieces[name]
        times, positions = self._good()
        result = fit(
            dynamics.model,
            [Observations(times, positions[:, axis], name, sigma) for axis, name in enumerate("xyz")],
            {name: self._state_entry(name) for name in STATES},
            params,
            t0=self._times[0],
            tolerance=tolerance,
            max_iterations=30,
            max_steps=int(_STEPS_PER_DAY * (1 + self._forces.sky._span / DAY)),
            progress=self._progress,
            rtol=_RTOL,
            atol=_ATOL,
            atol_partials=_ATOL_PARTIALS,
        )
        self._values |= result.estimate
        return result

    def _state_entry(self, name: str) -> dict[str, float]:
        value, is_fixed = self._values[name], name in self._options.fix
        return {"value": value if is_fixed or abs(value) > _TINY[name] else 0.0, "fixed": is_fixed}

    def _all_residuals(self, result: FitResult) -> Array:
        """Also of the positions that are left out, so that they can return."""
        residuals, out = np.empty_like(self._positions), ~self._used
        residuals[self._used] = residual_vectors(result)
        if out.any():
            residuals[out] = self._positions[out] - result.trajectory(self._times[out]).state[:, :3]
        return residuals

    def _free_burn_times(self, rough: FitResult) -> None:
        scale = _CLEAR_BURN * _scatter(rough) / _ROUGH_SIGMA
        for number in range(1, len(self._burns) + 1):
            parts = rough.estimate.keys() & {f"burn{number}_{way}" for way in DIRECTIONS}
            if any(abs(rough.estimate[name]) > scale * rough.sigma[name] for name in parts):
                self._freed |= {f"burn{number}_time"} - set(self._options.fix)

    def _with_final_reference(self, rough: FitResult) -> Dynamics:
        """Along the fitted orbit where the positions have gaps, and on through the prediction."""
        assert self._reference is not None
        if not _reference.is_dense(*self._good()):
            self._reference = self._reference[0], rough.trajectory(self._reference[0]).state[:, :3]
        fitted, dynamics = self._reference, self._dynamics(self._burns)
        # A margin in every case, so that the table's end lies outside the fit whatever is predicted.
        end = max(self._reach, self._times[-1] + _MARGIN)
        try:
            cd = max(self._values.get("cd", dynamics.params["cd"]["value"]), 0.0)
            self._reference = _reference.extended(self._forces, self._size, fitted, end, cd)
            longer = self._dynamics(self._burns)
            if dynamics.warnings or not longer.warnings:
                return longer
            reason = "The installed space weather ends too soon: give a newer file with --space-weather."
        except (ValueError, IntegrationError) as error:
            reason = str(error)
        if self._reach > self._times[-1] + 1e-3:
            self._reach = self._times[-1]
            self._notes.append(f"The orbit is not predicted beyond the last position. {reason}")
        return dynamics


def _scatter(result: FitResult) -> float:
    """The RMS residual of one axis."""
    return float(np.sqrt(np.mean(result.residuals**2)))
