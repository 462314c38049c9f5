"""Other integrators behind the interface of `Run`: `values_at` and `counts`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._messages import suggestion
from .._precision import DOUBLE, Array
from . import _status
from ._callback import Routine
from ._depac import Depac, Idid
from ._settings import Settings, segment_ends
from ._status import IntegrationError

_SCIPY_METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
_FAILURES = {Idid.ZERO_WEIGHT: _status.ZERO_WEIGHT, Idid.NOT_FINITE: _status.NOT_FINITE}


class LibraryRun:
    """Drives any ``ddeabm_`` as the paper's programs do: INFO(1) = 0, then one call for each time."""

    def __init__(self, library: Any, derivative: Routine, t0: float, y0: Array, settings: Settings) -> None:
        if settings.breakpoints:
            raise ValueError("A run on another library cannot honour breakpoints. Leave out `library`.")
        self._depac = Depac(derivative, t0, y0, settings.rtol, settings.atol, library=library)
        self._budget = settings.max_steps

    def values_at(self, times: Array) -> Array:
        depac, values = self._depac, np.empty((times.size, self._depac.y.size))
        for row, t in enumerate(times):
            while depac.t != t:
                self._handle(depac.advance(t))
            values[row] = depac.y
        return values

    def _handle(self, idid: Idid) -> None:
        if idid == Idid.INVALID_INPUT:
            raise IntegrationError("The library refused its input (IDID = -33).")
        status = _status.BUDGET_SPENT if self.counts[1] > self._budget else _FAILURES.get(idid)
        if status is not None:
            raise IntegrationError(_status.explain(status, self._depac.t, self._budget))
        self._depac.resume()

    @property
    def counts(self) -> list[int]:
        # DDEABM does not tell its steps, which take two evaluations each.
        return [self._depac.nfev, self._depac.nfev // 2, 0]


class ScipyRun:
    """Steps one of SciPy's solvers, and starts a new one at each breakpoint."""

    def __init__(
        self, method: Any, derivative: Routine, t0: float, y0: Array, t_end: float, settings: Settings
    ) -> None:
        import scipy.integrate

        if y0.dtype != DOUBLE:
            raise ValueError("SciPy's methods work in double precision only. Leave out `method`.")
        if not isinstance(method, type) and method not in _SCIPY_METHODS:
            raise ValueError(f"SciPy has no method {method!r}. {suggestion(method, _SCIPY_METHODS)}")
        self._method = method if isinstance(method, type) else getattr(scipy.integrate, method)
        self._derivative, self._settings = derivative, settings
        self._ends = segment_ends(settings.breakpoints, t0, t_end)
        self.counts = [0, 0, 0]
        self._begin_segment(t0, y0)

    def _begin_segment(self, t0: float, y0: Array) -> None:
        end, jumps = self._ends.pop(), self._settings.breakpoints
        low, high = sorted(np.nextafter(a, b) if a in jumps else a for a, b in ((t0, end), (end, t0)))

        def fun(t: float, y: Array) -> Array:
            self.counts[0] += 1
            f = self._derivative.evaluate(min(max(t, low), high), np.ascontiguousarray(y))
            if not np.isfinite(f).all():
                # Some of SciPy's methods would raise from their linear algebra, or never return.
                raise IntegrationError(_status.explain(_status.NOT_FINITE, t, 0))
            return f

        self._solver = self._method(fun, t0, y0, end, rtol=self._settings.rtol, atol=self._settings.atol)

    def values_at(self, times: Array) -> Array:
        values, done = np.empty((times.size, self._solver.n)), 0
        rising = self._solver.direction * times
        while True:
            solver = self._solver
            reached = int(np.searchsorted(rising, solver.direction * solver.t, side="right"))
            if reached > done:
                values[done:reached] = (
                    solver.y if solver.t_old is None else solver.dense_output()(times[done:reached]).T
                )
                done = reached
            if done == times.size:
                return values
            self._step()

    def _step(self) -> None:
        if self._solver.status == "finished":
            self._begin_segment(self._solver.t, self._solver.y)
        if self.counts[1] >= self._settings.max_steps:
            raise IntegrationError(_status.explain(_status.BUDGET_SPENT, self._solver.t, self._settings.max_steps))
        self.counts[1] += 1
        message = self._solver.step()
        if self._solver.status == "failed":
            raise IntegrationError(f"{self._method.__name__} stopped at t = {self._solver.t:.15g}: {message}")
