"""Finds burns in a series of positions.

Around each position a short arc is fitted linearly, with and without an impulse there. A burn is a peak in
what the impulse gains. One search of the whole arc would not do: it lands between two burns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import propagate
from ..forces import ForceModel
from ._options import BurnGuess
from ._positions import STENCIL, interpolated_state, orbit_axes, period, thinned

# The positions on each side of a short arc's middle.
_FEWEST_BESIDE, _MOST_BESIDE = 4, 10
# A burn gains this many times the median gain. On real quiet days the largest is about 100.
_PEAK = 500.0
# It also explains this part of its short arc's sum of squares, and is this large, in m/s.
_EXPLAINED, _SMALLEST = 0.9, 1e-4
# In m/s². A weaker thrust may be an error of the forces.
_WEAKEST = 1e-6
# A burn gets a duration if that divides the sum of squares by this much.
_GAIN_OF_DURATION = 4.0
_LONG_GAP = 3.5
_GRID = 160
# The sizes of drag and of sunlight. Their first guesses may be ten times off, which would hide small burns.
_SCALES = ("cd", "cr", "d0")


class _ShortArc(NamedTuple):
    """Residuals from a reference orbit, with its states and transition matrices."""

    times: Array
    residuals: Array
    states: Array
    stm: Array
    #: The partials of the positions by the first of `_SCALES` that the model has, or zeros.
    by_scale: Array

    def part(self, rows: slice) -> _ShortArc:
        return _ShortArc(*(column[rows] for column in self))

    def unexplained(self, columns: Array) -> Array:
        """What a change of the state leaves of columns that have three rows for each position."""
        basis = np.linalg.qr(self.stm[:, :3].reshape(-1, 6))[0]
        return columns - basis @ (basis.T @ columns)


def find_burns(model: ForceModel, times: Array, positions: Array) -> list[BurnGuess]:
    """`model` has no burns. A burn in a gap, or among the first or last few positions, is not found."""
    revolution = period(positions)
    # Ephemerides take short steps in a burn, and a short arc must still reach beyond it.
    chosen = thinned(times, max(revolution / 150, 0.9 * _usual_step(times, revolution)))
    times, positions = times[chosen], positions[chosen]
    if times.size < 3 * STENCIL:
        return []
    step = float(np.median(np.diff(times)))
    beside = int(np.clip(round(revolution / 10 / step), _FEWEST_BESIDE, _MOST_BESIDE))
    windows = _windows(model, times, positions, beside, step)
    if not windows:
        return []
    gains = np.zeros(times.size)
    for middle, arc in windows.items():
        gains[middle] = _gain(arc, beside)
    least = _PEAK * np.median(gains[list(windows)])
    burns = []
    while gains.max() > least:
        peak = int(gains.argmax())
        if burn := _locate(model, windows[peak]):
            burns.append((burn, burn.end > windows[peak].times[-3] and burn.duration > 0))
        gains[max(peak - beside - 1, 0) : peak + beside + 2] = 0
    return _joined(sorted(burns), 2 * step)


def _usual_step(times: Array, revolution: float) -> float:
    """The step at which most of the time is covered, gaps aside."""
    steps = np.sort(np.diff(times))
    steps = steps[steps <= max(revolution / 10, steps[steps.size // 2])]
    return float(steps[np.searchsorted(steps.cumsum(), steps.sum() / 2)])


def _joined(parts: list[tuple[BurnGuess, bool]], within: float) -> list[BurnGuess]:
    """A burn that outlasts a short arc is found in parts. Each comes with whether it runs on past its arc."""
    whole: list[BurnGuess] = []
    is_open = False
    for burn, runs_on in parts:
        goes_on = is_open and burn.duration > 0 and _thrust_alike(whole[-1], burn)
        if goes_on or (whole and burn.start < whole[-1].end + within):
            last = whole.pop()
            change, duration = np.add(last.change or 0, burn.change or 0), burn.end - last.start
            if goes_on:
                change *= duration / (last.duration + burn.duration)
            whole.append(BurnGuess(last.start, duration, tuple(change.tolist())))
        else:
            whole.append(burn)
        is_open = runs_on
    return whole


def _thrust_alike(one: BurnGuess, other: BurnGuess) -> bool:
    first, second = (np.divide(burn.change or 0, burn.duration) for burn in (one, other))
    return bool(np.linalg.norm(first - second) < 0.3 * np.linalg.norm(first))


def _windows(model: ForceModel, times: Array, positions: Array, beside: int, step: float) -> dict[int, _ShortArc]:
    """By the index of its middle, each short arc that has no gap. Neighbours share one reference orbit."""
    width, stride = 2 * beside + 1, 4 * beside
    arcs = {}
    for run in np.split(np.arange(times.size), np.flatnonzero(np.diff(times) > _LONG_GAP * step) + 1):
        for start in range(0, run.size - width + 1, stride):
            rows = run[start : start + stride + width - 1]
            arcs[int(rows[0])] = _short_arc(model, times[rows], positions[rows])
    if not arcs:
        return {}
    change = _change_of_scale(list(arcs.values()))
    return {
        first + i + beside: arc._replace(residuals=arc.residuals - change * arc.by_scale).part(slice(i, i + width))
        for first, arc in arcs.items()
        for i in range(arc.times.size - width + 1)
    }


def _change_of_scale(arcs: list[_ShortArc]) -> float:
    """A median, to pass over arcs with a burn. It is weighted, since an eccentric orbit feels drag in few arcs."""
    pairs = [arc.unexplained(np.column_stack([arc.by_scale.ravel(), arc.residuals.ravel()])) for arc in arcs]
    changes = np.array([np.linalg.lstsq(pair[:, :1], pair[:, 1])[0][0] for pair in pairs])
    order = changes.argsort()
    weights = np.cumsum([np.linalg.norm(pairs[i][:, 0]) for i in order])
    return float(changes[order[np.searchsorted(weights, weights[-1] / 2)]])


def _short_arc(model: ForceModel, times: Array, positions: Array) -> _ShortArc:
    middle, state = interpolated_state(times, positions, times.size // 2)
    # Where there is drag, it is by far the less certain.
    scales = [model.params.index(name) for name in _SCALES if name in model.params][:1]
    path = propagate(
        model, state, times, model.defaults, times[middle], 1e-11, 1e-8, sensitivity=bool(scales), atol_partials=1e100
    )
    return _ShortArc(
        times, positions - path.state[:, :3], path.state, path.stm, path.sensitivity[:, :3, scales].sum(axis=2)
    )


def _gain(arc: _ShortArc, middle: int) -> float:
    """The fall in the sum of squares that an impulse at the middle brings."""
    response = arc.stm[:, :3] @ np.linalg.inv(arc.stm[middle])[:, 3:]
    response[:middle] = 0
    basis = np.linalg.qr(np.hstack([arc.stm[:, :3].reshape(-1, 6), response.reshape(-1, 3)]))[0]
    return float(np.square(arc.residuals.ravel() @ basis[:, 6:]).sum())


def _locate(model: ForceModel, arc: _ShortArc) -> BurnGuess | None:
    """The best impulse or steady thrust within a short arc, if it explains the arc."""
    edges = np.linspace(arc.times[0], arc.times[-1], _GRID + 1)
    grid = (edges[1:] + edges[:-1]) / 2
    path = propagate(
        model, arc.states[0], grid, model.defaults, arc.times[0], 1e-11, 1e-8, sensitivity=False, atol_partials=1e100
    )
    axes = orbit_axes(path.state[:, :3], path.state[:, 3:])
    at_reference = np.linalg.solve(arc.stm[0], np.linalg.inv(path.stm)[:, :, 3:] @ axes.transpose(0, 2, 1))
    responses = (arc.stm[None, :, :3] @ at_reference[:, None]) * (arc.times > grid[:, None])[:, :, None, None]
    impulses = arc.unexplained(responses.reshape(_GRID, -1, 3))
    residuals = arc.unexplained(arc.residuals.ravel())

    # A thrust is the mean of the impulses within it.
    first, last = np.triu_indices(_GRID + 1, 1)
    inside = (edges[first] > arc.times[1]) & (edges[last] < arc.times[-2])
    first, last = first[inside], last[inside]
    sums = np.concatenate([np.zeros_like(impulses[:1]), impulses.cumsum(axis=0)])
    designs = (sums[last] - sums[first]) / (last - first)[:, None, None]
    transposed = designs.transpose(0, 2, 1)
    changes = np.linalg.solve(transposed @ designs, (transposed @ residuals)[:, :, None])
    left = np.square(residuals - (designs @ changes)[:, :, 0]).sum(axis=1)

    best, impulse = left.argmin(), np.where(last == first + 1, left, np.inf).argmin()
    duration = edges[last[best]] - edges[first[best]]
    lasts = left[impulse] > _GAIN_OF_DURATION * left[best] and duration > np.median(np.diff(arc.times))
    best = best if lasts else impulse
    change = changes[best, :, 0]
    if left[best] > min((1 - _EXPLAINED) * (residuals @ residuals), _left_by_jump(arc, residuals)):
        return None
    if np.linalg.norm(change) < max(_SMALLEST, _WEAKEST * duration * lasts):
        return None
    start = edges[first[best]] if lasts else grid[first[best]]
    return BurnGuess(float(start), float(duration) if lasts else 0.0, tuple(change.tolist()))


def _left_by_jump(arc: _ShortArc, residuals: Array) -> float:
    """The least sum of squares that a jump in position leaves. Files that were joined from arcs have them."""
    rows = np.arange(arc.times.size)
    jumps = arc.unexplained(((rows >= rows[1:, None])[:, :, None, None] * np.eye(3)).reshape(rows.size - 1, -1, 3))
    explained = np.square(residuals @ np.linalg.qr(jumps)[0]).sum(axis=1)
    return float(residuals @ residuals - explained.max())
