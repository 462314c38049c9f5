"""A `Solution` from another library's ``ddeabm_``, which keeps its own loop."""

from __future__ import annotations

import numpy as np

from .._precision import Array
from .._types import FilePath, Number
from . import _status
from ._callback import Routine
from ._depac import Depac, Idid
from ._settings import Settings
from ._status import IntegrationError

_FAILURES = {Idid.ZERO_WEIGHT: _status.ZERO_WEIGHT, Idid.NOT_FINITE: _status.NOT_FINITE}


class LibraryRun:
    """Drives any ``ddeabm_`` as the paper's programs do: INFO(1) = 0, then one call for each time."""

    def __init__(self, library: FilePath, derivative: Routine, t0: Number, y0: Array, settings: Settings) -> None:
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

    @property
    def work(self) -> int:
        return self.counts[1]
