"""What a series of celestial positions tells without a fit: states, the orbit's axes, noise and blunders."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._precision import Array
from ..forces._force import EARTH_GM

#: Positions in one polynomial, which is also the fewest that a fit takes.
STENCIL = 9
# The standard deviation of a normal distribution in space, for each axis, in medians of its lengths.
_SIGMA_PER_MEDIAN = 0.65
# A blunder makes its neighbourhood this many times as rough as the usual one, and as it is without the blunder.
_ROUGH, _CURED = 8.0, 4.0
# Leaving out a run makes a gap, which smooths the kink of a burn too.
_CURED_BY_RUN = 40.0
# A receiver's errors last for some minutes.
_NOISE_MEMORY, _ENOUGH_FOR_NOISE = 240.0, 50
_LONGEST_RUN, _LARGEST_SHARE = 3, 0.1
# In medians of the residuals: of all, and of so many neighbours on each side.
_FAR, _FAR_FOR_SUSPECT, _NEIGHBOURS = 6.0, 3.0, 5
# In metres. Smaller departures are let be.
_SMALLEST_BLUNDER = 0.1


def period(positions: Array) -> float:
    """Of a circular orbit through the lowest of `positions`."""
    return float(2 * np.pi * np.sqrt(np.linalg.norm(positions, axis=1).min() ** 3 / EARTH_GM))


def orbit_axes(positions: Array, velocities: Array) -> Array:
    """For each position, the radial, along-track and cross-track unit vectors as rows."""
    cross = np.cross(positions, velocities)
    axes = np.stack([positions, np.cross(cross, positions), cross], axis=1)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def interpolated_state(times: Array, positions: Array, near: int = 0) -> tuple[int, Array]:
    """An index and the state there, from a polynomial through the run without gaps that is nearest to `near`."""
    spans = times[STENCIL - 1 :] - times[: 1 - STENCIL]
    middles = np.flatnonzero(spans <= 1.2 * np.quantile(spans, 0.5, method="lower")) + STENCIL // 2
    middle = int(middles[np.abs(middles - near).argmin()])
    run = slice(middle - STENCIL // 2, middle + STENCIL // 2 + 1)
    scale = times[middle] - times[run.start]
    terms = np.polynomial.polynomial.polyfit((times[run] - times[middle]) / scale, positions[run], STENCIL - 1)
    return middle, np.append(positions[middle], terms[1] / scale)


def thinned(times: Array, spacing: float) -> Array:
    """The indices of times that are at least `spacing` apart."""
    kept = [0]
    while (following := int(np.searchsorted(times, times[kept[-1]] + spacing))) < times.size:
        kept.append(following)
    return np.array(kept)


def _roughness(times: Array, vectors: Array, order: int) -> Array:
    """The length of each divided difference of this order, scaled so that it passes white noise unchanged."""
    windows = sliding_window_view(times, order + 1)
    gaps = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.linalg.norm(np.einsum("wk,wik->wi", weights, sliding_window_view(vectors, order + 1, axis=0)), axis=1)


def noise(times: Array, residuals: Array) -> float:
    """The standard deviation, for each axis, of the part of `residuals` that no error of the forces can make."""
    kept = thinned(times, _NOISE_MEMORY)
    if kept.size >= _ENOUGH_FOR_NOISE:
        times, residuals = times[kept], residuals[kept]
    return _SIGMA_PER_MEDIAN * float(np.median(_roughness(times, residuals, 4)))


def blunders(residuals: Array, suspects: Array) -> Array:
    """Which residuals are far larger than their neighbours. A burn or a poor model makes the neighbours large too."""
    sizes = np.linalg.norm(residuals, axis=1)
    around = sliding_window_view(np.pad(sizes, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    usual = np.maximum(np.median(around, axis=1), np.median(sizes))
    return sizes > np.maximum(np.where(suspects, _FAR_FOR_SUSPECT, _FAR) * usual, _SMALLEST_BLUNDER)


def stand_out(times: Array, vectors: Array) -> Array:
    """Which positions leave a smooth curve and come back. They would spoil a first guess, or pass for a burn."""
    kept, order = np.ones(times.size, bool), STENCIL - 1
    if times.size < 3 * order:
        return ~kept
    rough = _roughness(times, vectors, order)
    limit = max(_ROUGH * float(np.median(rough)), _SMALLEST_BLUNDER / 2)
    examined = np.zeros(times.size, bool)
    for window in np.argsort(-rough)[: np.count_nonzero(rough > limit)]:
        members = np.arange(window, window + order + 1)
        if examined[members].any() or np.count_nonzero(~kept) >= _LARGEST_SHARE * times.size:
            continue
        examined[members] = True
        around = np.arange(max(window - order, 0), min(window + 2 * order + 1, times.size))
        kept[_culprits(times, vectors, order, around[kept[around]], members, rough[window])] = False
    return ~kept


def _culprits(times: Array, vectors: Array, order: int, around: Array, members: Array, rough: float) -> Array:
    """The shortest run of `members` without which the differences across it are far less `rough`, if any."""

    def roughness_without(run: Array) -> float:
        before, after = around[around < run[0]][-order:], around[around > run[-1]][:order]
        rest = np.append(before, after)
        if rest.size <= order:
            rest = around[(around < run[0]) | (around > run[-1])]
        return float(_roughness(times[rest], vectors[rest], order).max()) if rest.size > order else np.inf

    for length in range(1, _LONGEST_RUN + 1):
        runs = sliding_window_view(members, length)
        left = [roughness_without(run) for run in runs]
        if min(left) < rough / (_CURED if length == 1 else _CURED_BY_RUN):
            return runs[np.argmin(left)]
    return members[:0]
