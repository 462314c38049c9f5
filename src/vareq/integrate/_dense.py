"""The continuous solution that `solve_ivp` returns as ``sol``."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._precision import Array, working_dtype
from ._kernels import choose_kernel
from ._run import evaluate_interpolants


class DenseSolution:
    """Call it with a time to get shape (n,), or with m times to get (n, m).

    `ts` holds the ends of the steps, and `t_min` and `t_max` their range. Outside that range the
    nearest step is extrapolated. With no `records`, the solution is the constant `y0`.
    """

    def __init__(self, ts: Array, y0: Array, records: Array | None) -> None:
        self.ts, self._y0, self._records = ts, y0, records

    @property
    def t_min(self) -> Any:
        return min(self.ts[0], self.ts[-1])

    @property
    def t_max(self) -> Any:
        return max(self.ts[0], self.ts[-1])

    def __call__(self, t: Any) -> Array:
        real = working_dtype(self._y0.dtype)
        times = np.asarray(t, real)
        if times.ndim > 1:
            raise ValueError(f"t must be a number or a one-dimensional array, but has shape {times.shape}.")
        if self._records is None:
            values = np.tile(self._y0, (times.size, 1))
        else:
            size = self._y0.nbytes // real.itemsize
            values = evaluate_interpolants(choose_kernel(real, "tuned"), size, self._records, times.reshape(-1))
            values = values.view(self._y0.dtype)
        return values.T if times.ndim else values[0]
