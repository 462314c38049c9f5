"""Whether the scatter changes within a series whose σ comes from its residuals."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Dispersion, Linearization
from ..evaluate._weights import Weights, computed_values, freedom_by_row, misclosures_of

_FEWEST_IN_SERIES, _FEWEST_IN_PART = 10, 4
# Of variances. A smaller ratio may be significant, but does little harm.
_LARGE_RATIO = 4.0
# Twice the log-likelihood for each observation that such a ratio between two halves is worth.
_LARGE_GAIN = 0.22
# Normal deviates. Some ten parts are tried, which together pass the second about once in a thousand fits.
_SUSPECT, _RARE = 2.3, 3.6


def changing_scatter(adjustment: Adjustment, weights: Weights, linear: Linearization) -> list[Finding]:
    """Series of one name are pooled, since each may be short."""
    series, used, misclosures = adjustment.series, adjustment.used, misclosures_of(linear)
    by_name: dict[str, list[int]] = {}
    for index, one in enumerate(weights.given):
        if not one._has_sigma:
            by_name.setdefault(one.name, []).append(index)
    found, freedoms = [], None
    for name, members in by_name.items():
        if sum(np.count_nonzero(used[i]) for i in members) < _FEWEST_IN_SERIES:
            continue
        squares = np.concatenate([(misclosures[i] / series[i].sigma)[used[i]] ** 2 for i in members])
        sizes = np.concatenate([np.abs(computed_values(series[i], misclosures[i]))[used[i]] for i in members])
        times = np.concatenate([series[i].times[used[i]] for i in members])
        if _largest_deviate(squares, np.ones(squares.size), sizes, times) < _SUSPECT:
            continue
        # Residuals are small where the leverage is large. Allowing for that takes a run, so it comes last.
        freedoms = freedoms or freedom_by_row(adjustment, linear, Dispersion(linear))
        deviate = _largest_deviate(squares, np.concatenate([freedoms[i] for i in members]), sizes, times)
        if deviate > math.sqrt(_RARE**2 + 2 * math.log(len(by_name))):
            found.append(name)
    if not found:
        return []
    is_relative = any(one._relative or one.transform for one in weights.given if one.name in found)
    remedies = (Code.NO_FLOOR, Code.NO_TRANSFORM) if is_relative else (Code.TRY_RELATIVE,)
    return [Finding(Code.CHANGING_SCATTER, *map(Finding, remedies), series=found)]


def _growth_deviate(squares: Array, freedoms: Array, sizes: Array) -> float:
    """From the likelihood of a variance that follows the size or its square. This tells most in a short series."""
    if not sizes.any() or not squares.any():
        return 0.0
    shape, freedom = np.maximum(sizes / sizes.max(), 1e-6), float(freedoms.sum())
    mean_log = float(freedoms @ np.log(shape))
    gain = max(freedom * math.log(squares.sum() / (squares @ shape**-power)) - power * mean_log for power in (1, 2))
    return math.sqrt(gain) if gain > max(_LARGE_GAIN * freedom, 0.0) else 0.0


def _largest_deviate(squares: Array, freedoms: Array, sizes: Array, times: Array) -> float:
    """How far the variance at one end, by size or by time, lies above that of the rest, as a normal deviate."""
    largest = _growth_deviate(squares, freedoms, sizes)
    for order in (sizes.argsort(kind="stable"), times.argsort(kind="stable")):
        sums, counts = squares[order].cumsum(), freedoms[order].cumsum()
        for cut in _cuts(order.size):
            head = float(sums[cut - 1]), float(counts[cut - 1])
            tail = float(sums[-1]) - head[0], float(counts[-1]) - head[1]
            if 2 * cut <= order.size + 1:
                largest = max(largest, _deviate(*head, *tail))
            if 2 * cut >= order.size - 1:
                largest = max(largest, _deviate(*tail, *head))
    return largest


def _cuts(count: int) -> Iterator[int]:
    """Those that part off a half, a quarter and so on, at either end."""
    part = count // 2
    while part >= _FEWEST_IN_PART:
        yield from {part, count - part}
        part //= 2


def _deviate(squares: float, freedom: float, other_squares: float, other_freedom: float) -> float:
    """The cube root of a ratio of variances is nearly normal (Paulson)."""
    if min(freedom, other_freedom) < 1 or squares * other_freedom <= _LARGE_RATIO * other_squares * freedom:
        return 0.0
    root = (max(other_squares, 0.0) * freedom / (squares * other_freedom)) ** (1 / 3)
    spread, other_spread = 2 / (9 * freedom), 2 / (9 * other_freedom)
    return (1 - other_spread - (1 - spread) * root) / math.sqrt(other_spread + spread * root**2)
