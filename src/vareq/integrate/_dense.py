"""The continuous solution that `solve_ivp` returns as ``sol``."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._precision import Array, working_dtype
from ._kernels import choose_kernel
from ._run import evaluate_interpolants

#: A run that starts may take this many steps before they grow again.
_PAUSE_IN_GROWTH = 4


class DenseSolution:
    """Call it with a time to get shape (n,), or with m times to get (n, m).

    `ts` holds the ends of the steps, and `t_min` and `t_max` their range. Outside that range the
    solution at the nearer end is extrapolated. With no `records`, the solution is the constant `y0`.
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
            values = self._evaluate(self._records, times.reshape(-1))
            if self._reaches_beyond(times):
                self._extrapolate_from_long_steps(self._records, self.ts, times.reshape(-1), values)
                self._extrapolate_from_long_steps(self._records[::-1], self.ts[::-1], times.reshape(-1), values)
        return values.T if times.ndim else values[0]

    def _reaches_beyond(self, times: Array) -> bool:
        low, high = sorted((self.ts[0], self.ts[-1]))
        return bool(((times < low) | (times > high)).any() if times.ndim else not low <= times[()] <= high)

    def _evaluate(self, records: Array, times: Array) -> Array:
        size = self._y0.nbytes // times.itemsize
        values = evaluate_interpolants(choose_kernel(working_dtype(times.dtype), "tuned"), size, records, times)
        return values.view(self._y0.dtype)

    def _extrapolate_from_long_steps(self, records: Array, ts: Array, times: Array, values: Array) -> None:
        """Mend `values` far beyond ts[0]. The steps at an end are short, which magnifies their rounding errors.

        So the steps are followed inward for as long as they grow, and are near as seen from the time.
        """
        beyond = ts[0] - times if ts[-1] > ts[0] else times - ts[0]
        longest = 0
        for i in range(1, len(records)):
            far = beyond > 2 * abs(ts[i] - ts[0])
            if not far.any() or i > longest + _PAUSE_IN_GROWTH:
                return
            if abs(ts[i + 1] - ts[i]) > abs(ts[longest + 1] - ts[longest]):
                longest = i
                values[far] = self._evaluate(records[i : i + 1], times[far])
