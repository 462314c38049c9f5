"""Follows a run until it is at rest.

The integration itself carries whatever the equations conserve, in the state and in its partials. So this needs
no regular Jacobian, and also finds one of a line of steady states, such as the end of an epidemic.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._precision import DOUBLE, Array, roundoff
from .._types import Number
from ..integrate import IntegrationError, Routine, Run, Settings
from ._dynamics import Columns
from ._model import Model, state_jacobian

# Each look comes after a span so many times the last. The most of them reach 1e60 times the fastest time scale.
_GROWTH, _MOST_LOOKS = 4, 100
# So many looks in a row have to find the run at rest. Where time still matters, that has to last 1e12 times as long.
_QUIET_LOOKS, _LOOKS_AHEAD = 2, 20
# What rounding may leave of a slope, in roundings of its terms.
_ROUNDINGS = 16
# In tolerances. A smaller distance may grow by chance.
_NEGLIGIBLE = 1e-3
# Up to this many states a dense matrix is the quicker.
_MOST_DENSE = 200


class _Look(NamedTuple):
    """The run at one time. The arrays have a row for each state."""

    t: Any
    z: Array
    #: The distance to the rest, in tolerances.
    remaining: Array
    tolerance: Array
    #: What rounding may leave of each slope.
    noise: Array
    time_scale: float

    def confirms(self, earlier: _Look) -> bool:
        """Whether it has stayed where it was, and is not on its way from an unstable rest."""
        change = np.abs(self.z - earlier.z).astype(DOUBLE)
        has_stayed = (change <= 4 * self.tolerance + float(self.t - earlier.t) * self.noise).all()
        return bool(has_stayed and self.remaining.max() <= max(earlier.remaining.max(), _NEGLIGIBLE))


class SteadySearch:
    """Gives the outputs of a `run` of `model` that began at `t0`, and whose dz/dt is `routine`."""

    def __init__(
        self, model: Model, p: Array, columns: Columns, run: Run, routine: Routine, settings: Settings, t0: Number
    ) -> None:
        self._model, self._p, self._run, self._routine, self._settings = model, p, run, routine, settings
        # The partial of a term by a parameter is about the term over the parameter.
        self._per_parameter = np.zeros(columns.width)
        self._per_parameter[list(columns.of_parameter)] = 1 / np.where(p == 0, 1, np.abs(p)).astype(DOUBLE)
        self._t: Any = t0
        self._found: Array | None = None

    def values_at(self, times: Array) -> Array:
        """As the run's, where the last times may be inf."""
        finite = times[times < np.inf]
        values = np.empty((times.size, self._run.size), times.dtype)
        if finite.size:
            values[: finite.size], self._t = self._run.values_at(finite), finite[-1]
        if finite.size < times.size:
            if self._found is None:
                self._found = self._search()
            values[finite.size :] = self._found
        return values

    def _search(self) -> Array:
        stops = self._run.stops
        t = max(self._t, stops.times[-1]) if stops and stops.times.size else self._t
        span, resting = None, list[_Look]()
        for _ in range(_MOST_LOOKS):
            z = self._z_at(t)
            if np.isnan(z).any():
                return z  # An event has stopped the run.
            look = self._look(t, z)
            if resting and not look.confirms(resting[-1]):
                resting = []
            if look.remaining.max() <= 1:
                resting.append(look)
            span = span * _GROWTH if span else max(look.time_scale, 1e3 * roundoff(z.dtype) * abs(t))
            if len(resting) == _LOOKS_AHEAD or (len(resting) == _QUIET_LOOKS and not self._may_change(t, z, span)):
                # The later ones hold more of any drift by rounding.
                return resting[_QUIET_LOOKS - 1].z.ravel()
            t = t + span
        row, column = np.unravel_index(look.remaining.argmax(), look.z.shape)
        subject = "a partial of " * bool(column) + self._model.states[row]
        raise IntegrationError(f"There is no steady state: {subject} still changes at t = {float(t):.3g}.")

    def _z_at(self, t: Any) -> Array:
        try:
            return self._run.values_at(np.array([t], self._run.dtype))[0]
        except IntegrationError as error:
            raise IntegrationError(f"No steady state was reached, and there may be none. {error}") from None

    def _look(self, t: Any, z: Array) -> _Look:
        """Asks Newton's method how far the rest is. A small change would prove nothing: a slow mode begins with one."""
        in_rows = len(self._model.states), -1
        slopes = self._routine.evaluate(t, z).reshape(in_rows).astype(DOUBLE)
        tolerance = (self._settings.rtol * np.abs(z) + self._settings.atol).reshape(in_rows).astype(DOUBLE)
        z = z.reshape(in_rows)
        jacobian = self._jacobian(t, z[:, 0].copy())
        with np.errstate(all="ignore"):
            noise = _ROUNDINGS * roundoff(z.dtype) * (abs(jacobian) @ np.abs(z.astype(DOUBLE)))
            noise[:, 1:] += noise[:, :1] * self._per_parameter[1:]
            # Along a conserved sum, nothing would limit the step that rounding asks for.
            step = np.abs(_newton_step(jacobian, np.where(np.abs(slopes) <= noise, 0, slopes)))
            remaining = np.where(step == 0, 0, step / tolerance)
        return _Look(t, z, remaining, tolerance, noise, 1 / (abs(jacobian).max() or 1))

    def _jacobian(self, t: Any, x: Array) -> Any:
        """In double, dense or sparse."""
        rows, columns, values = state_jacobian(self._model, t, x, self._p)
        values = np.nan_to_num(values.astype(DOUBLE), posinf=0, neginf=0)
        if x.size > _MOST_DENSE:
            import scipy.sparse

            return scipy.sparse.csc_array((values, (rows, columns)), (x.size, x.size))
        matrix = np.zeros((x.size, x.size))
        matrix[rows, columns] = values
        return matrix

    def _may_change(self, t: Any, z: Array, span: Any) -> bool:
        """Whether the equations may be others at a later time."""
        switching, now = self._model._switching, self._routine.evaluate(t, z)
        later = (self._routine.evaluate(t + span * _GROWTH**k, z) for k in range(_LOOKS_AHEAD))
        return bool(switching and switching.program.watches_time) or any((slope != now).any() for slope in later)


def _newton_step(jacobian: Any, slopes: Array) -> Array:
    """Damped at the rounding of the fastest rate, so that it exists where something is conserved."""
    damping = _ROUNDINGS * roundoff(DOUBLE) * np.abs(jacobian.diagonal()).max() + 1e-150
    try:
        if isinstance(jacobian, np.ndarray):
            return np.linalg.solve(damping * np.eye(len(slopes)) - jacobian, slopes)
        import scipy.sparse.linalg

        return scipy.sparse.linalg.splu((damping * scipy.sparse.eye_array(len(slopes)) - jacobian).tocsc()).solve(
            slopes
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return slopes / damping
