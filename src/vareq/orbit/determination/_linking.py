"""Judges an ellipse by the directions of several passes, and finds those near it that join them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ..forces._force import EARTH_GM
from ..measurements._motion import length
from ._three_points import EARTH_RADIUS, axis_and_perigee, coast

# The speed is scanned over this part of itself, in steps that move the satellite by this many radians at most.
_SPEED_RANGE, _PHASE_STEP, _FEWEST_STEPS, _MOST_STEPS = 0.03, 0.02, 601, 4001
_MINIMA, _MOST_TRIALS, _DIFFERENCE = 2, 20, 1e-7
# In radians: about what an ellipse cannot follow. Larger misses count only linearly.
_ROUGHNESS = 3e-4


class Track(NamedTuple):
    """Rising times, each with the station's position and a vector from there: a unit one, or the whole way."""

    times: Array
    stations: Array
    lines: Array

    def at(self, rows: Array) -> Track:
        return Track(self.times[rows], self.stations[rows], self.lines[rows])

    def thinned(self, most: int) -> Track:
        return self.at(spread(self.times.size, most))


def spread(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def joined(tracks: list[Track]) -> Track:
    empty = Track(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)))
    whole = Track(*(np.concatenate(parts) for parts in zip(empty, *tracks, strict=True)))
    return whole.at(np.unique(whole.times, return_index=True)[1])


def is_orbit(states: Array) -> Array:
    """A start whose perigee is somewhat under the ground may still lead to the right orbit."""
    axis, perigee = axis_and_perigee(states)
    return (axis > 0) & (perigee > 0.8 * EARTH_RADIUS)


def misfits(time: float, states: Array, tracks: list[Track]) -> Array:
    """In degrees. The median within a pass ignores blunders, and the mean over passes lets none go unexplained."""
    chords = [np.median(length(_misses(time, states, track)), axis=1) for track in tracks]
    return np.degrees(2 * np.arcsin(np.minimum(np.array(chords) / 2, 1))).mean(axis=0)


def _misses(time: float, states: Array, track: Track) -> Array:
    lines = coast(states, track.times - time) - track.stations
    return lines / length(lines)[..., None] - track.lines


def link(time: float, state: Array, tracks: list[Track]) -> Iterator[Array]:
    """One pass fixes the period worst of all, so try other speeds. Each count of revolutions has its own minimum."""
    whole = joined(tracks)
    phase = np.abs(whole.times - time).max() * np.sqrt(EARTH_GM / axis_and_perigee(state)[0] ** 3)
    # On a circle the period changes three times as much as the speed.
    count = int(np.clip(6 * _SPEED_RANGE * phase / _PHASE_STEP, _FEWEST_STEPS, _MOST_STEPS))
    states = np.tile(state, (count, 1))
    states[:, 3:] *= 1 + np.linspace(-_SPEED_RANGE, _SPEED_RANGE, count)[:, None]
    states = states[is_orbit(states)]
    scan = np.pad(misfits(time, states, [track.thinned(2) for track in tracks]), 1, constant_values=np.inf)
    minima = np.flatnonzero((scan[1:-1] < scan[:-2]) & (scan[1:-1] <= scan[2:]))
    for row in minima[scan[minima + 1].argsort()[:_MINIMA]]:
        yield _nearest_ellipse(time, states[row], whole)


def _nearest_ellipse(time: float, start: Array, track: Track) -> Array:
    """Without this, a wrong count of revolutions often looks better than the right one."""
    from scipy.linalg import null_space
    from scipy.optimize import least_squares

    heading, axis = start[3:] / length(start[3:]), axis_and_perigee(start)[0]
    sideways = null_space(heading[None]).T

    def states(changes: Array) -> Array:
        # The axis is a variable of its own, since the passes fix it far better than the position or the speed.
        positions, headings = start[:3] + axis * changes[:, :3], heading + changes[:, 3:5] @ sideways
        speeds = np.sqrt(EARTH_GM * (2 / length(positions) - np.exp(-changes[:, 5]) / axis))
        return np.hstack([positions, headings * (speeds / length(headings))[:, None]])

    def misses(changes: Array) -> Array:
        return _misses(time, states(np.atleast_2d(changes)), track).reshape(*changes.shape[:-1], -1)

    def slopes(change: Array) -> Array:
        steps = _DIFFERENCE * np.eye(6)
        return np.nan_to_num(misses(change + steps) - misses(change - steps)).T / (2 * _DIFFERENCE)

    # A trial that is no ellipse gives NaN, and is then shortened.
    with np.errstate(all="ignore"):
        best = least_squares(misses, np.zeros(6), slopes, loss="soft_l1", f_scale=_ROUGHNESS, max_nfev=_MOST_TRIALS)
    return states(best.x[None])[0]
