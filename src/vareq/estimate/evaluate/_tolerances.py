"""An arc's tolerances. The absolute ones follow the sizes of the states, so that units do not matter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array, roundoff
from ...dynamics import Tolerances, typical_sizes

# In roundings: the default rtol, which is 1e-12 in double, and the least that a stepper attains.
_USUAL_RTOL, _LEAST_RTOL = 4500.0, 4.0
# SciPy's stiff methods have low orders, and crawl at tighter tolerances.
_RTOL_FOR_SCIPY = 1e-10
# atol is this much finer than rtol of a state's size. The partials need no last digits, and are this much coarser.
_MARGIN = 100.0
# Sizes may drift by this factor from the first guess's before the tolerances are chosen anew.
_DRIFT = 30.0
# A state that matters at less than this part of its size gets a tighter tolerance.
_TOO_COARSE = 1e-3
#: A state of this size is controlled by rtol alone, and its atol does not yet underflow.
LEAST_SIZE = 1e-250
#: Partials are as a rule no better than this, so a smaller part of one means nothing.
PARTIALS_ERROR = 1e-6


class GivenTolerances(NamedTuple):
    """The user's. None leaves the choice to `Accuracy`."""

    rtol: Any = None
    atol: Any = None
    atol_partials: Any = None


class Accuracy:
    """`x0` is the initial state at the first guess, and `moving` are the variables that have a column in (Φ|S).

    `size_at_rest` serves where the whole initial state is zero. No state counts as larger than its entry of `limits`.
    """

    def __init__(
        self,
        given: GivenTolerances,
        x0: Array,
        moving: Array,
        size_at_rest: float,
        by_scipy: bool,
        limits: Any = np.inf,
    ) -> None:
        if given.rtol is None:
            given = given._replace(rtol=_RTOL_FOR_SCIPY if by_scipy else _USUAL_RTOL * roundoff(x0.dtype))
        self._given, self._first_state, self._size_at_rest, self.limits = given, x0, size_at_rest, limits
        self.rtol = max(float(np.max(given.rtol)), _LEAST_RTOL * roundoff(x0.dtype))
        self._first_scales = np.where(moving != 0, np.abs(moving).astype(float), 1.0)
        magnitudes = np.abs(x0).astype(float)
        self._least = np.concatenate([magnitudes / _DRIFT, np.zeros(moving.size)])
        self._most = np.concatenate([np.where(x0 != 0, magnitudes, np.inf), self._first_scales]) * _DRIFT
        self._at_first_guess = self._choose(x0, self._first_scales)

    def limited(self, limits: Any) -> Accuracy:
        return Accuracy(self._given, self._first_state, self._first_scales, self._size_at_rest, False, limits)

    def for_start(self, x0: Array, moving: Array) -> Accuracy:
        """The same rule for another run."""
        return Accuracy(self._given, x0, moving, self._size_at_rest, False, self.limits)

    def tightened(self, sizes: Array, needed: Array) -> Accuracy:
        """With the `sizes` of a run brought down to those `needed`. Itself, if they are near enough."""
        coarse = (needed > LEAST_SIZE) & (needed < _TOO_COARSE * sizes)
        if self._given.atol is not None or not coarse.any():
            return self
        return self.limited(np.where(coarse, needed, self.limits))

    def at(self, x0: Array, moving: Array) -> tuple[Tolerances, Array]:
        """For a run from `x0`: its tolerances, and the sizes of the states that they assume."""
        magnitudes = np.abs(np.concatenate([x0, moving])).astype(float, copy=False)
        if not np.count_nonzero((magnitudes < self._least) | (magnitudes > self._most)):
            return self._at_first_guess
        # An unknown that passes near zero has not become small in scale.
        return self._choose(x0, np.maximum(self._first_scales, magnitudes[x0.size :]))

    @property
    def relative(self) -> float:
        """The larger of rtol and what atol amounts to beside the states."""
        tolerances, sizes = self._at_first_guess
        return max(self.rtol, float(np.max(tolerances.atol / sizes[:, None])))

    def _choose(self, x0: Array, scales: Array) -> tuple[Tolerances, Array]:
        rtol, atol, atol_partials = self._given
        sizes = np.minimum(typical_sizes(x0) if x0.any() else self._size_at_rest, self.limits)
        sizes = np.maximum(sizes, np.full(x0.size, LEAST_SIZE))
        atol = np.maximum(rtol, _LEAST_RTOL * roundoff(x0.dtype)) / _MARGIN * sizes[:, None] if atol is None else atol
        if atol_partials is not None:
            return Tolerances(rtol, atol, rtol, atol_partials), sizes
        return Tolerances(rtol, atol, _MARGIN * rtol, (rtol * sizes[:, None] + atol) / scales), sizes


def with_shift_column(tolerances: Tolerances, shape: tuple[int, ...]) -> Tolerances:
    """For partials of that `shape` followed by a column in the states' own units."""
    rtol, atol, rtol_partials, atol_partials = tolerances
    wider = np.hstack([np.broadcast_to(atol_partials, shape), np.broadcast_to(_MARGIN * atol, (shape[0], 1))])
    return Tolerances(rtol, atol, rtol_partials, wider)
