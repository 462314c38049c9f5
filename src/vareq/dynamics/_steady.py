"""Follows a run until it is near a rest, and goes the last of the way by long implicit Euler steps.

Both carry along whatever the equations conserve, in the state and in its partials. So this needs no regular
Jacobian, and also finds one of a line of steady states, such as the end of an epidemic.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._precision import DOUBLE, Array, roundoff
from .._types import Number
from ..integrate import IntegrationError, Routine, Run, TapeRoutine
from ._dynamics import Columns
from ._model import Model, state_jacobian

# Each look comes after a span so many times the last. The most of them reach 1e60 times the fastest time scale.
_GROWTH, _MOST_LOOKS = 4, 100
# Where time still matters, the rest has to last so many looks, or 1e12 times as long as it took to get there.
_LOOKS_AHEAD = 20
# The Euler steps, and their length in spans. They leave nothing of any mode that the run has outlasted.
_EULER_STEPS, _EULER_SPANS = 12, 10
# What rounding may leave of a number or a slope, in roundings of its terms.
_ROUNDINGS = 16
# A run at rest still wavers by up to so many tolerances.
_WAVERING = 100
# Up to this many states a dense matrix is the quicker.
_MOST_DENSE = 200


class _Rest(NamedTuple):
    """The arrays have a row for each state."""

    z: Array
    #: How far the run was from it, and how far another estimate of it may be.
    distance: Array
    doubt: Array
    is_stable: bool


class SteadySearch:
    """Gives the outputs of a `run` of `model` that began at `t0`, and whose dz/dt is `routine`."""

    def __init__(self, model: Model, p: Array, columns: Columns, run: Run, routine: Routine, t0: Number) -> None:
        self._model, self._p, self._run, self._routine = model, p, run, routine
        self._shape = len(model.states), columns.width
        # The partial of a term by a parameter is about the term over the parameter.
        self._per_parameter = np.zeros(columns.width)
        self._per_parameter[list(columns.of_parameter)] = 1 / np.where(p == 0, 1, np.abs(p)).astype(DOUBLE)
        self._sums = routine.machine.conserved_sums(DOUBLE) if isinstance(routine, TapeRoutine) else np.zeros(0)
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
                self._found = self._search().ravel()
            values[finite.size :] = self._found
        return values

    def _search(self) -> Array:
        stops = self._run.stops
        t = max(self._t, stops.times[-1]) if stops and stops.times.size else self._t
        span, rests = None, list[_Rest]()
        self._run.lose_patience()
        for _ in range(_MOST_LOOKS):
            z = self._z_at(t)
            if np.isnan(z).any():
                return z  # An event has stopped the run.
            jacobian = self._jacobian(t, z)
            time_scale = 1 / (abs(jacobian).max() or 1)
            span = span * _GROWTH if span else max(time_scale, 1e3 * roundoff(z.dtype) * abs(t))
            with np.errstate(all="ignore"):
                rest = self._rest_near(t, z, jacobian, _EULER_SPANS * float(span))
            if rest is None or (rests and not _confirms(rest, rests[-1])):
                rests = []
            if rest is not None:
                rests.append(rest)
                if len(rests) >= (_LOOKS_AHEAD if self._may_change(t, z, span) else 1 if rest.is_stable else 2):
                    # The later ones hold more of any drift by rounding.
                    return rests[0].z
            t = t + span
        growing = self._model.states[int(np.abs(self._slopes(t, z)).max(axis=1).argmax())]
        raise IntegrationError(f"There is no steady state: {growing} still changes at t = {float(t):.3g}.")

    def _z_at(self, t: Any) -> Array:
        try:
            return self._run.values_at(np.array([t], self._run.dtype)).reshape(self._shape)
        except IntegrationError as error:
            raise IntegrationError(f"No steady state was reached, and there may be none. {error}") from None

    def _slopes(self, t: Any, z: Array) -> Array:
        return self._routine.evaluate(t, z.ravel()).reshape(self._shape).astype(DOUBLE)

    def _jacobian(self, t: Any, z: Array) -> Any:
        """In double, dense or sparse."""
        n = len(z)
        rows, columns, values = state_jacobian(self._model, t, z[:, 0].copy(), self._p)
        values = np.nan_to_num(values.astype(DOUBLE), posinf=0, neginf=0)
        if n > _MOST_DENSE:
            import scipy.sparse

            return scipy.sparse.csc_array((values, (rows, columns)), (n, n))
        matrix = np.zeros((n, n))
        matrix[rows, columns] = values
        return matrix

    def _rest_near(self, t: Any, start: Array, jacobian: Any, length: float) -> _Rest | None:
        """A small motion proves nothing, since a slow mode begins with one. The steps have to die out."""
        size, rounding = np.abs(start).astype(DOUBLE), _ROUNDINGS * roundoff(start.dtype)
        noise = rounding * (abs(jacobian) @ size)
        noise[:, 1:] += noise[:, :1] * self._per_parameter[1:]
        solve = _conserving(_euler_solver(jacobian, length), self._sums, noise[:, 0])
        signs = np.cos(np.arange(len(start)) ** 1.5)[:, None]
        by_rounding = rounding * size + np.abs(solve(noise)) + np.abs(solve(signs * noise))
        rtol, atol = (one.reshape(self._shape).astype(DOUBLE) for one in self._run.tolerances)
        tolerance = rtol * size + atol
        # Where a curved line of rests is met depends on the way there, by about the square of its length.
        near = 0.1 * np.sqrt(rtol) * size + _WAVERING * tolerance + np.minimum(by_rounding, 1e-3 * size.max())

        z, step = start.copy(), np.zeros(self._shape)
        for _ in range(_EULER_STEPS):
            last, step = step, np.zeros(self._shape)
            # The partials follow the new state, so that they are those of the step.
            for part in (slice(1), slice(1, None)):
                step[:, part] = solve(self._slopes(t, z)[:, part])
                z[:, part] += step[:, part].astype(z.dtype)
            if not ((distance := np.abs(z - start).astype(DOUBLE)) <= near).all():
                return None
            # The steps still to come are taken to fall as the last did.
            dies_out = step**2 < tolerance * (np.abs(last) - np.abs(step))
            if (is_lost := np.abs(step) <= by_rounding).all():
                break
        if not (is_lost | dies_out).all():
            return None
        # A partial that has died away must be 0. A fit would scale up what is left, and take it for an effect.
        is_nothing = np.abs(z) <= np.minimum(atol, np.maximum(distance, by_rounding))
        z[:, 1:][is_nothing[:, 1:]] = 0
        return _Rest(z, distance, tolerance + _EULER_STEPS * by_rounding, _is_stable(jacobian))

    def _may_change(self, t: Any, z: Array, span: Any) -> bool:
        """Whether the equations may be others at a later time."""
        switching, now = self._model._switching, self._slopes(t, z)
        later = (self._slopes(t + span * _GROWTH**k, z) for k in range(_LOOKS_AHEAD))
        return bool(switching and switching.program.watches_time) or any((slope != now).any() for slope in later)


def _confirms(rest: _Rest, earlier: _Rest) -> bool:
    """Whether it is the same rest, and the run is not on its way from it."""
    is_same = (np.abs(rest.z - earlier.z).astype(DOUBLE) <= rest.doubt).all()
    return bool(is_same and (rest.is_stable or (rest.distance <= earlier.distance).all()))


def _euler_solver(jacobian: Any, length: float) -> Callable[[Array], Array]:
    """From the slopes to an implicit step of this length. It gives NaN if there is none."""
    try:
        if isinstance(jacobian, np.ndarray):
            return np.linalg.inv(np.eye(len(jacobian)) / length - jacobian).__matmul__
        import scipy.sparse.linalg

        return scipy.sparse.linalg.splu((scipy.sparse.eye_array(jacobian.shape[0]) / length - jacobian).tocsc()).solve
    except (np.linalg.LinAlgError, RuntimeError):
        return lambda slopes: slopes * np.nan


def _conserving(solve: Callable[[Array], Array], sums: Array, noise: Array) -> Callable[[Array], Array]:
    """Takes what a step would add to the `sums` out of the slopes that have the most `noise`."""
    if not (sums.size and noise.any()):
        return solve
    shifts = solve((sums * (noise / noise.max()) ** 2).T)
    if not np.isfinite(shifts).all():
        return solve
    mend = shifts @ np.linalg.pinv(sums @ shifts)
    return lambda slopes: (step := solve(slopes)) - mend @ (sums @ step)


def _is_stable(jacobian: Any) -> bool:
    """Whether no mode is known to grow. Those of a large system would cost too much."""
    if not isinstance(jacobian, np.ndarray):
        return True
    rates = np.linalg.eigvals(jacobian)
    return bool(rates.real.max() <= 1e-10 * np.abs(rates).max())
