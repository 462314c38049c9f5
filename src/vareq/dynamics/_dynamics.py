"""What every kind of model gives the integrator, and the kinds that live in Fortran."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._precision import DOUBLE, Array
from .._types import Number
from ..integrate import Compiled, Kernel, Routine, address


class Columns(NamedTuple):
    """The layout of z, which has a row for each state: the state itself, then its partials."""

    width: int
    #: For each of the model's parameters, the column of its partials, or 0 if it has none.
    of_parameter: Sequence[int]


class Dynamics:
    #: Whether the partials are right by construction, so that a fit need not check them.
    exact_partials = True

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        """dz/dt as a routine like DF, for one run."""
        raise NotImplementedError

    def partials_noise(self, t0: Number, x0: Array, p: Array) -> float:
        """The relative tolerance below which the partials would only chase noise."""
        return 0.0

    def breakpoints(self, t0: Number, x0: Array, p: Array, t_end: Number) -> Sequence[Any]:
        """The times at which the forces along this trajectory are not smooth."""
        return ()


def fortran_routine(
    kernel: Kernel, dynamics: int, states: int, p: Array, columns: Columns, context: Array | None = None
) -> Routine:
    """Wraps a `dynamics_routine` in the (Φ|S) product of fortran/dynamics/variational.f90."""
    rpar = np.zeros(p.size + states * (2 + states + p.size), p.dtype)
    rpar[: p.size] = p
    context_address = 0 if context is None else address(context)
    ipar = np.array([dynamics, context_address, states, p.size, columns.width, *columns.of_parameter], np.int64)
    return Routine(kernel.variational_derivative, address(rpar), address(ipar), (rpar, ipar, context))


def check_second_order(dynamics: Dynamics, kernel: Kernel, t0: Number, t_end: Number, x0: Array, p: Array) -> None:
    """The second-order stepper would not notice a wrong declaration.

    Round values would hide it too, such as a start at zero or a mass of 1, so everything is moved a little.
    """
    half = x0.size // 2
    x = x0 + 1e-6 * np.arange(1, x0.size + 1) * (np.abs(x0) + 1e-2)
    routine = dynamics.routine(kernel, t0, x, p * (1 - 1e-6) + 1e-9 * (p == 0), Columns(1, [0] * p.size))
    slopes = np.array([routine.evaluate(t, x)[:half].copy() for t in (t0 + 0.618 * (t_end - t0), t_end)])
    if (wrong := (np.abs(slopes - x[half:]) > 1e-12 * np.abs(x[half:])).any(axis=0)).any():
        raise ValueError(
            f"The model is declared second_order, but the derivative of state {wrong.argmax() + 1} is not state "
            f"{half + wrong.argmax() + 1}. List all positions and then their velocities, or drop the declaration."
        )


def require_double(p: Array, subject: str) -> None:
    if p.dtype != DOUBLE:
        raise ValueError(f"{subject} works in double precision only. Convert its inputs to float64.")


class BuiltinDynamics(Dynamics):
    def __init__(self, name: str) -> None:
        self._name = name

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        return fortran_routine(kernel, getattr(kernel, self._name), x0.size, p, columns)


class KeplerDynamics(Dynamics):
    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        ipar = np.array([0, 0, 6, 1, columns.width, *columns.of_parameter], np.int64)
        return Routine(kernel.kepler_derivative, address(p), address(ipar), (p, ipar))


class CompiledDynamics(Dynamics):
    """The user's compiled f and Jacobians, each with the parameters as RPAR."""

    exact_partials = False

    def __init__(self, routines: Sequence[Compiled | None]) -> None:
        self._routines = routines

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        require_double(p, "A compiled model")
        table = np.array([(r._address, address(r.ipar)) if r else (0, 0) for r in self._routines], np.int64)
        return fortran_routine(kernel, kernel.separate_routines, x0.size, p, columns, table)


class CompiledCall:
    """A compiled routine as a Python function of (t, x, p), for models that are only partly compiled."""

    def __init__(self, routine: Compiled, shape: tuple[int, ...]) -> None:
        self._routine, self._shape = routine, shape

    def __call__(self, t: Number, x: Array, p: Array) -> Array:
        x = np.ascontiguousarray(x, DOUBLE)
        values = self._routine._bound((p,)).evaluate(t, x, int(np.prod(self._shape)))
        return values.reshape(self._shape, order="F")
