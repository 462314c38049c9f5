"""`first_orbits`: orbits from the measurements alone, for a fit to start from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ..forces._force import EARTH_GM
from ..measurements._angles import Angle
from ..measurements._measurement import Measurement
from ..measurements._motion import length
from ..measurements._radio import RadioRange
from ._three_points import EARTH_RADIUS, axis_and_perigee, coast, gauss, gibbs, herrick_gibbs

_PARTNERS = {"azimuth": "elevation", "right_ascension": "declination"}
_MOST_TRACKS, _MOST_JUDGES, _SAMPLES, _MOST_SCANNED, _MOST_RETURNED = 8, 24, 7, 4, 10
# Parts of a track, as their first and last fractions. Gauss's series needs a short arc, and noise a long one.
_WINDOWS = ((0, 1), (0, 0.5), (0.25, 0.75), (0.5, 1), (0.375, 0.625), (0.44, 0.56), (0, 0.15), (0.85, 1))
# The speed is scanned over this part of itself, in steps that move the satellite by this many radians at most.
_SPEED_RANGE, _PHASE_STEP, _FEWEST_STEPS, _MOST_STEPS = 0.03, 0.02, 601, 4001
_SAME_TIME = 1e-3


class FirstOrbit(NamedTuple):
    """A `state` in the GCRS at `time`, in seconds of the sky, from the measurements within `span`."""

    time: float
    state: Array
    span: tuple[float, float]
    method: str
    #: In degrees: how far its ellipse is from the directions of a typical pass.
    misfit: float


class _Track(NamedTuple):
    """Rising times, each with the station's position and a vector from there: a unit one, or the whole way."""

    times: Array
    stations: Array
    lines: Array

    def at(self, rows: Array) -> _Track:
        return _Track(self.times[rows], self.stations[rows], self.lines[rows])


def first_orbits(measurements: Iterable[Measurement]) -> list[FirstOrbit]:
    """Find bound orbits from pairs of angles, with ranges from the same station or without.

    Parameters
    ----------
    measurements : iterable of Measurement
        Of one satellite, on one `Sky`. Their biases are taken as zero.

    Returns
    -------
    list of FirstOrbit
        At most ten, the best first. Each has a ``time``, the GCRS ``state`` then, the ``span`` of the
        measurements that gave it, its ``method``, and its ``misfit`` to all passes in degrees.

    Raises
    ------
    ValueError
        If there are fewer than three pairs of angles, or no bound orbit passes through them.
    """
    models = list(measurements)
    tracks = [pair for model in models for pair in _tracks(model, models)]
    everything = _joined([directions for directions, _ in tracks])
    if everything.times.size < 3:
        raise ValueError(
            "An orbit from the data alone needs pairs of angles at three times or more. "
            "Give a first guess instead, such as a TLE or an OPM."
        )
    judges = [_thinned(tracks[row][0]) for row in _spread(len(tracks), _MOST_JUDGES)]
    longest = sorted(tracks, key=lambda pair: (-min(pair[1].times.size, 3), -np.ptp(pair[0].times)))[:_MOST_TRACKS]
    found = [one for directions, ranged in longest for one in (*_from_positions(ranged), *_from_angles(directions))]
    if len(tracks) > 1:
        found += _from_angles(everything)
    found = _ranked([one for one in found if _is_orbit(one.state)], judges)
    if not found:
        raise ValueError(
            "No bound orbit passes through these angles: the passes may be too short, or of several objects. "
            "Give a first guess, such as a TLE or an OPM."
        )
    if len(tracks) > 1:
        found = _ranked(found + [new for one in found[:_MOST_SCANNED] for new in _scan(one, judges)], judges)
    return found[:_MOST_RETURNED]


def _tracks(first: Measurement, models: list[Measurement]) -> Iterator[tuple[_Track, _Track]]:
    """For each pass of an azimuth or a right ascension: its directions, and the positions that ranges make of them."""
    if not isinstance(first, Angle) or first.kind not in _PARTNERS:
        return
    own = [model for model in models if model.site.name == first.site.name]
    for second in (model for model in own if model.kind == _PARTNERS[first.kind]):
        ticks, partner_ticks = (np.round(model.times / _SAME_TIME) for model in (first, second))
        _, rows, partners = np.intersect1d(ticks, partner_ticks, return_indices=True)
        lines = first.directions(rows, first.observed[rows], second.observed[partners])
        paired = _Track(first.times[rows], first._station.position[rows], lines)
        for number in np.unique(first.pass_numbers[rows]):
            directions = paired.at(first.pass_numbers[rows] == number)
            yield directions, _joined([_ranged(directions, model) for model in own if isinstance(model, RadioRange)])


def _ranged(directions: _Track, ranges: RadioRange) -> _Track:
    from scipy.interpolate import Akima1DInterpolator

    first, last = directions.times[[0, -1]]
    rows = (first - _SAME_TIME <= ranges.times) & (ranges.times <= last + _SAME_TIME) & (ranges.modulus == 0)
    times = np.clip(ranges.times[rows], first, last)
    if directions.times.size < 3:
        lines = np.column_stack([np.interp(times, directions.times, part) for part in directions.lines.T])
    else:
        lines = Akima1DInterpolator(directions.times, directions.lines)(times)
    return _Track(times, ranges._station.position[rows], lines * (ranges.observed[rows] / length(lines))[:, None])


def _joined(tracks: list[_Track]) -> _Track:
    empty = _Track(np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)))
    whole = _Track(*(np.concatenate(parts) for parts in zip(empty, *tracks, strict=True)))
    return whole.at(np.unique(whole.times, return_index=True)[1])


def _spread(size: int, most: int) -> Array:
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))


def _thinned(track: _Track) -> _Track:
    return track.at(_spread(track.times.size, _SAMPLES))


def _triples(track: _Track) -> Iterator[_Track]:
    ends = np.round(np.array(_WINDOWS) * (track.times.size - 1)).astype(int)
    for first, last in np.unique(ends[ends[:, 1] - ends[:, 0] >= 2], axis=0):
        middle = first + 1 + np.abs(track.times[first + 1 : last] - track.times[[first, last]].mean()).argmin()
        yield track.at(np.array([first, middle, last]))


def _through(times: Array, positions: Array, source: str) -> Iterator[FirstOrbit]:
    with np.errstate(all="ignore"):
        velocities = {"Herrick-Gibbs": herrick_gibbs(times, positions), "Gibbs": gibbs(positions)}
    for method, velocity in velocities.items():
        span = float(times[0]), float(times[2])
        yield FirstOrbit(float(times[1]), np.append(positions[1], velocity), span, source + method, np.nan)


def _from_positions(track: _Track) -> Iterator[FirstOrbit]:
    for triple in _triples(track):
        yield from _through(triple.times, triple.stations + triple.lines, "")


def _from_angles(track: _Track) -> Iterator[FirstOrbit]:
    for triple in _triples(track):
        for positions in gauss(*triple):
            yield from _through(triple.times, positions, "Gauss and ")


def _is_orbit(states: Array) -> Array:
    """A start whose perigee is somewhat under the ground may still lead to the right orbit."""
    axis, perigee = axis_and_perigee(states)
    return (axis > 0) & (perigee > 0.8 * EARTH_RADIUS)


def _misfits(time: float, states: Array, judges: list[_Track]) -> Array:
    """The median within a pass ignores blunders, and the mean over passes lets none of them go unexplained."""
    medians = []
    for track in judges:
        lines = coast(states, track.times - time) - track.stations
        chords = length(lines / length(lines)[..., None] - track.lines)
        medians.append(np.median(2 * np.arcsin(np.minimum(chords / 2, 1)), axis=1))
    return np.degrees(np.mean(medians, axis=0))


def _ranked(orbits: list[FirstOrbit], judges: list[_Track]) -> list[FirstOrbit]:
    judged = [one._replace(misfit=float(_misfits(one.time, one.state[None], judges)[0])) for one in orbits]
    return sorted(judged, key=lambda one: one.misfit)


def _scan(orbit: FirstOrbit, judges: list[_Track]) -> Iterator[FirstOrbit]:
    """One pass fixes the period worst of all, so try other speeds. Each count of revolutions has its own minimum."""
    reach = max(np.abs(track.times - orbit.time).max() for track in judges)
    phase = reach * np.sqrt(EARTH_GM / axis_and_perigee(orbit.state)[0] ** 3)
    # On a circle the period changes three times as much as the speed.
    count = int(np.clip(6 * _SPEED_RANGE * phase / _PHASE_STEP, _FEWEST_STEPS, _MOST_STEPS))
    states = np.tile(orbit.state, (count, 1))
    states[:, 3:] *= 1 + np.linspace(-_SPEED_RANGE, _SPEED_RANGE, count)[:, None]
    states = states[_is_orbit(states)]
    misfits = _misfits(orbit.time, states, [track.at(_spread(track.times.size, 3)) for track in judges])
    minima = 1 + np.flatnonzero((misfits[1:-1] < misfits[:-2]) & (misfits[1:-1] <= misfits[2:]))
    for row in minima[misfits[minima].argsort()[:2]]:
        yield orbit._replace(state=states[row], method=f"{orbit.method}, with the speed scanned")
