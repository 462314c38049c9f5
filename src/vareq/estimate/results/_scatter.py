"""Tests of the scatter of residuals. Each is set so that a right model fails it about once in a thousand fits."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._point import Point
from ..evaluate._rows import leverages

# A normal deviate exceeds this once in a thousand draws.
_RARE = 3.09
#: Fewer observations cannot be compared by their scatter, and neither can a smaller part of them.
ENOUGH_TO_COMPARE, _FEWEST_IN_PART = 10, 4
#: Of variances. A smaller ratio may be significant, but does little harm.
LARGE_RATIO = 4.0
# Twice the log-likelihood for each observation that such a ratio between two halves is worth.
_LARGE_GAIN = math.log((1 + LARGE_RATIO) / (2 * math.sqrt(LARGE_RATIO)))
# The parts of a series that are tried amount to about so many independent chances.
_CHANCES = 5.5
# A value that is a smaller part of the largest would rule a test of whether the scatter follows the values.
_LEAST_SIZE = 1e-6


def rare_among(chances: float) -> float:
    """The deviate that the largest of so many exceeds that rarely."""
    return math.sqrt(_RARE**2 + 2 * math.log(chances))


def deviate_of_ratio(ratio: float, freedom: float, other_freedom: float = math.inf) -> float:
    """Of one variance to another, with these degrees of freedom. Its cube root is nearly normal (Paulson)."""
    root, spread, other_spread = ratio ** (-1 / 3), 2 / (9 * freedom), 2 / (9 * other_freedom)
    return (1 - other_spread - (1 - spread) * root) / math.sqrt(other_spread + spread * root**2)


def changing_scatter(point: Point) -> list[Finding]:
    """Within a series whose σ comes from its residuals. Series of one name are pooled, since each may be short."""
    series, by_name = point.adjustment.series, dict[str, list[int]]()
    for index, group in enumerate(point.adjustment.group_of):
        if group:
            by_name.setdefault(series[index].name, []).append(index)
    found, absorbed = [], None
    for name, members in by_name.items():
        if sum(point.weights[i].count for i in members) < ENOUGH_TO_COMPARE:
            continue
        rows, limit = {i: point.weights[i].rows for i in members}, rare_among(_CHANCES * len(by_name))
        squares = np.concatenate([point.errors[i] for i in members]) ** 2
        sizes = np.abs(np.concatenate([point.computed(i)[rows[i]] for i in members]))
        times = np.concatenate([series[i].times[rows[i]] for i in members])
        if _largest_deviate(squares, np.ones(squares.size), sizes, times) < limit / 2:
            continue
        # Residuals are small where the leverage is large. Allowing for that takes work, so it is done only in doubt.
        absorbed = absorbed or leverages(point)
        if _largest_deviate(squares, 1 - np.concatenate([absorbed[i][rows[i]] for i in members]), sizes, times) > limit:
            found.append(name)
    if not found:
        return []
    is_relative = any(one._rule.fraction or one.transform for one in series if one.name in found)
    remedies = (Code.NO_FLOOR, Code.NO_TRANSFORM) if is_relative else (Code.TRY_RELATIVE,)
    return [Finding(Code.CHANGING_SCATTER, *map(Finding, remedies), series=found)]


def _growth_deviate(squares: Array, freedoms: Array, sizes: Array) -> float:
    """From the likelihood of a variance that follows the size or its square. This tells most in a short series."""
    if not sizes.any() or not squares.any():
        return 0.0
    shape, freedom = np.maximum(sizes / sizes.max(), _LEAST_SIZE), float(freedoms.sum())
    mean_log = float(freedoms @ np.log(shape))
    gain = max(freedom * math.log(squares.sum() / (squares @ shape**-power)) - power * mean_log for power in (1, 2))
    return math.sqrt(gain) if gain > max(_LARGE_GAIN * freedom, 0.0) else 0.0


def _largest_deviate(squares: Array, freedoms: Array, sizes: Array, times: Array) -> float:
    """How far the variance at one end, by size or by time, lies above that of the rest, as a normal deviate."""
    largest = _growth_deviate(squares, freedoms, sizes)
    # Replicates stay together, though rounding may have given them different sizes.
    for keys in (sizes.astype(np.float32), times):
        order = keys.argsort(kind="stable")
        sums, counts = squares[order].cumsum(), freedoms[order].cumsum()
        for cut in _cuts(keys[order]):
            head = float(sums[cut - 1]), float(counts[cut - 1])
            tail = float(sums[-1]) - head[0], float(counts[-1]) - head[1]
            if 2 * cut <= order.size + 1:
                largest = max(largest, _deviate(*head, *tail))
            if 2 * cut >= order.size - 1:
                largest = max(largest, _deviate(*tail, *head))
    return largest


def _cuts(keys: Array) -> Iterator[int]:
    """Those that part off a half, a quarter and so on, at either end, but none between equal keys."""
    part = keys.size // 2
    while part >= _FEWEST_IN_PART:
        ends = {int(keys.searchsorted(keys[part - 1], "right")), int(keys.searchsorted(keys[-part]))}
        yield from ends - {0, keys.size}
        part //= 2


def _deviate(squares: float, freedom: float, other_squares: float, other_freedom: float) -> float:
    if min(freedom, other_freedom) < 1 or squares * other_freedom <= LARGE_RATIO * max(other_squares, 0) * freedom:
        return 0.0
    ratio = squares * other_freedom / (other_squares * freedom) if other_squares > 0 else math.inf
    return deviate_of_ratio(ratio, freedom, other_freedom)
