"""An arc's tolerances. The absolute ones follow the sizes of the states, so that units do not matter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array, roundoff
from ...dynamics import Tolerances, typical_sizes

# Sizes may drift by this factor from the first guess's before the tolerances are chosen anew.
_DRIFT = 30.0
# A state that matters at less than this part of its size gets a tighter tolerance.
_TOO_COARSE = 1e-3
# SciPy's stiff methods have low orders, and crawl at tighter tolerances.
_RTOL_FOR_SCIPY = 1e-10


class Accuracy(NamedTuple):
    """The user's tolerances. None leaves the choice to `ToleranceRule`."""

    rtol: Any
    atol: Any
    atol_partials: Any


class ToleranceRule:
    """`x0` is the initial state at the first guess, and `moving` are the unknowns that have a column in (Φ|S).

    `size_at_rest` serves where the whole initial state is zero.
    """

    def __init__(self, accuracy: Accuracy, x0: Array, moving: Array, size_at_rest: float, by_scipy: bool) -> None:
        rtol = accuracy.rtol
        if rtol is None:
            equations = x0.size * (2 + moving.size)
            rtol = _RTOL_FOR_SCIPY if by_scipy else roundoff(x0.dtype) * max(4500.0, 5 * equations**0.5)
        self._accuracy, self._size_at_rest = accuracy._replace(rtol=rtol), size_at_rest
        self.rtol = max(float(np.max(rtol)), 4 * roundoff(x0.dtype))
        self._first_state, self._first_scales = x0, np.where(moving != 0, np.abs(moving).astype(float), 1.0)
        magnitudes = np.abs(x0).astype(float)
        self._least = np.concatenate([magnitudes / _DRIFT, np.zeros(moving.size)])
        self._most = np.concatenate([np.where(x0 != 0, magnitudes, np.inf), self._first_scales]) * _DRIFT
        self.limit_sizes(np.full(x0.size, np.inf))

    def for_columns(self, moving: Array) -> ToleranceRule:
        """The same rule for other columns of (Φ|S)."""
        return ToleranceRule(self._accuracy, self._first_state, moving, self._size_at_rest, by_scipy=False)

    def limit_sizes(self, limits: Array) -> None:
        """Let no state count as larger than its limit."""
        self.limits = limits
        self._at_first_guess = self._choose(self._first_state, self._first_scales)

    def tighter_limits(self, sizes: Array, needed: Array) -> Array | None:
        """The limits that bring the `sizes` of a run down to those `needed`. None if they are near enough."""
        coarse = (needed > 1e-250) & (needed < _TOO_COARSE * sizes)
        return np.where(coarse, needed, self.limits) if self._accuracy.atol is None and coarse.any() else None

    def at(self, x0: Array, moving: Array) -> tuple[Tolerances, Array]:
        """For a run from `x0`: its tolerances, and the sizes of the states that they assume."""
        magnitudes = np.abs(np.concatenate([x0, moving])).astype(float)
        if not np.count_nonzero((magnitudes < self._least) | (magnitudes > self._most)):
            return self._at_first_guess
        # An unknown that passes near zero has not become small in scale.
        return self._choose(x0, np.maximum(self._first_scales, magnitudes[x0.size :]))

    @property
    def accuracy(self) -> float:
        """The larger of rtol and what atol amounts to beside the states."""
        tolerances, sizes = self._at_first_guess
        return max(self.rtol, float(np.max(tolerances.atol / sizes[:, None])))

    def _choose(self, x0: Array, scales: Array) -> tuple[Tolerances, Array]:
        rtol, atol, atol_partials = self._accuracy
        sizes = np.minimum(typical_sizes(x0) if x0.any() else self._size_at_rest, self.limits)
        sizes = np.maximum(sizes, 1e-250)
        atol = 0.01 * np.maximum(rtol, 1e-33) * sizes[:, None] if atol is None else atol
        if atol_partials is not None:
            return Tolerances(rtol, atol, rtol, atol_partials), sizes
        # The partials steer the iteration and give the covariance. Neither needs the last digits.
        return Tolerances(rtol, atol, 100 * rtol, (rtol * sizes[:, None] + atol) / scales), sizes


def with_shift_column(tolerances: Tolerances, shape: tuple[int, ...]) -> Tolerances:
    """For partials of that `shape` followed by a column in the states' own units."""
    rtol, atol, rtol_partials, atol_partials = tolerances
    wider = np.hstack([np.broadcast_to(atol_partials, shape), np.broadcast_to(100 * atol, (shape[0], 1))])
    return Tolerances(rtol, atol, rtol_partials, wider)
