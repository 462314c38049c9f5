"""The continuous solution that `solve_ivp` returns as ``sol``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._precision import Array, working_dtype
from .._types import Number
from ._journal import evaluate_interpolants

#: A run that starts may take this many steps before they grow again.
_PAUSE_IN_GROWTH = 4


class DenseSolution:
    """The continuous solution that `solve_ivp` returns as ``sol``. Call it with one time or with many.

    Attributes
    ----------
    ts : ndarray
        The initial time and the ends of the steps.
    t_min, t_max : float
        The range of `ts`. Outside it, the solution at the nearer end is extrapolated.

    Examples
    --------
    >>> import vareq
    >>> sol = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], dense_output=True).sol
    >>> sol(0.5).round(8)
    array([0.60653066])
    """

    __module__ = "vareq"

    def __init__(self, ts: Array, y0: Array, records: Array | None) -> None:
        # With no records, the solution is the constant y0.
        self.ts, self._y0, self._records = ts, y0, records

    @property
    def t_min(self) -> Number:
        return min(self.ts[0], self.ts[-1])

    @property
    def t_max(self) -> Number:
        return max(self.ts[0], self.ts[-1])

    def __call__(self, t: ArrayLike) -> Array:
        """Evaluate the solution.

        Parameters
        ----------
        t : float or array_like, shape (m,)
            One time or many, in any order.

        Returns
        -------
        ndarray, shape (n,) or (n, m)
            The state, with a column for each time if there are many.

        Examples
        --------
        >>> import vareq
        >>> sol = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], dense_output=True).sol
        >>> sol([0.25, 0.5, 0.75]).shape
        (1, 3)
        """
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
        return evaluate_interpolants(size, records, times).view(self._y0.dtype)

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
