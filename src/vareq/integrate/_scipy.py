"""SciPy's solvers as steppers of the Fortran loop, through fortran/driver/foreign.f90."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._messages import suggestion, warn
from .._precision import DOUBLE, Array
from ._callback import PythonRoutine, Routine
from ._job import Reals
from ._settings import Settings
from ._status import NOT_FINITE, IntegrationError
from ._tape import TapeRoutine

_METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
# An interpolant's slope is taken to be off by at most so many tolerances in a step.
_SLOPE_ERROR = 100


class ScipyStepper:
    """Makes a new solver for each segment, whose ends it reads from the run's `reals`."""

    def __init__(
        self,
        method: Any,
        derivative: Routine,
        y0: Array,
        width: int,
        settings: Settings,
        reals: Reals,
        explain: Callable[[int, float], str],
    ) -> None:
        import scipy.integrate

        if y0.dtype != DOUBLE:
            raise ValueError("SciPy's methods work in double precision only. Leave out `method`.")
        if not isinstance(method, type) and method not in _METHODS:
            raise ValueError(f"SciPy has no method {method!r}. {suggestion(method, _METHODS)}")
        self._method = method if isinstance(method, type) else getattr(scipy.integrate, method)
        self._derivative, self._settings, self._reals, self._explain = derivative, settings, reals, explain
        # These two fail on an rtol for each equation.
        takes_one_rtol = issubclass(self._method, (scipy.integrate.BDF, scipy.integrate.Radau))
        self._rtol = float(np.min(settings.rtol)) if takes_one_rtol else settings.rtol
        self.evaluations, self._width = 0, width
        self.routines: list[Routine] = [
            PythonRoutine(self._start, (), y0.size, DOUBLE, event=True),
            PythonRoutine(self._step, (), y0.size, DOUBLE, event=True),
            PythonRoutine(self._interpolate, (), y0.size, DOUBLE),
            PythonRoutine(self._refine_slope, (), y0.size // width, DOUBLE),
        ]
        self.table = np.array([routine.addresses for routine in self.routines], np.intp)

    def _start(self, t0: float, y0: Array) -> float:
        earliest, latest = self._reals.earliest, self._reals.latest

        def fun(t: float, y: Array) -> Array:
            self.evaluations += 1
            f = self._derivative.evaluate(min(max(t, earliest), latest), np.ascontiguousarray(y))
            if not np.isfinite(f).all():
                # Some of SciPy's methods would raise from their linear algebra, or never return.
                raise IntegrationError(self._explain(NOT_FINITE, t))
            return f

        self._solver = self._method(fun, t0, y0, self._reals.t_stop, rtol=self._rtol, atol=self._settings.atol)
        return 0.0

    def _step(self, t_stop: float, _: Array) -> float:
        message, self._dense = self._solver.step(), None
        if self._solver.status == "failed":
            raise IntegrationError(f"{self._method.__name__} stopped at t = {self._solver.t:.15g}: {message}")
        return float(self._solver.t)

    def _interpolate(self, t: float, _: Array) -> Array:
        if t == self._solver.t:
            return self._solver.y
        self._dense = self._dense or self._solver.dense_output()
        return self._dense(t)

    def _refine_slope(self, t: float, f: Array) -> Array:
        """The interpolant's own slope takes the place of an f that is farther from it than its errors explain."""
        if not isinstance(self._derivative, TapeRoutine):
            return f  # A function has jumped within the step, which spoils that slope.
        step = abs(self._solver.t - self._solver.t_old)
        reach = (t + max(1e-5 * step, np.spacing(abs(t)))) - t
        before, y, after = (self._interpolate(t + side * reach, f) for side in (-1, 0, 1))
        tolerance = self._settings.rtol * np.abs(y) + self._settings.atol
        rounding = np.spacing(np.abs(y) + np.abs(after - before) * (step / reach))
        doubt = _SLOPE_ERROR * (tolerance / step + rounding / reach)
        own = (after - before)[:: self._width] / (2 * reach)
        is_fast = np.abs(f - own) > doubt[:: self._width]
        if is_fast.any() and self._width > 1:
            warn(
                f"A switch or event meets a fast state, which {self._method.__name__} does not interpolate to the "
                "tolerance. The partials may be far less accurate than that. Leave out `method`."
            )
        return np.where(is_fast, own, f)
