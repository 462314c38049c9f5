"""`first_orbits`: orbits from the measurements alone, for a fit to start from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ..measurements._angles import Angle
from ..measurements._measurement import Measurement
from ..measurements._motion import length
from ..measurements._radio import RadioRange
from ._linking import Track, is_orbit, joined, link, misfits, spread
from ._three_points import axis_and_perigee, gauss, gibbs, herrick_gibbs

_PARTNERS = {"azimuth": "elevation", "right_ascension": "declination"}
_MOST_TRACKS, _MOST_JUDGES, _SAMPLES, _SEEDS, _MOST_RETURNED = 8, 24, 7, 3, 10
# Parts of a track, as their first and last fractions. Gauss's series needs a short arc, and noise a long one.
_WINDOWS = ((0, 1), (0, 0.5), (0.25, 0.75), (0.5, 1), (0.375, 0.625), (0.44, 0.56), (0, 0.15), (0.85, 1))
_SAME_TIME, _SAME_AXIS = 1e-3, 1e-4


class FirstOrbit(NamedTuple):
    """A `state` in the GCRS at `time`, in seconds of the sky, from the measurements within `span`."""

    time: float
    state: Array
    span: tuple[float, float]
    method: str
    #: In degrees: how far its ellipse is from the directions of a typical pass.
    misfit: float


def first_orbits(measurements: Iterable[Measurement]) -> list[FirstOrbit]:
    """Find bound orbits from pairs of angles, with ranges from the same station or without.

    With ranges, the orbits go through three positions of one pass. With angles alone they come from Gauss's
    method, and are then adjusted to join all passes, once for each number of revolutions that may lie between.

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

    Examples
    --------
    >>> from vareq.orbit import Sky
    >>> from vareq.orbit.determination import first_orbits
    >>> from vareq.orbit.formats import read_tdm
    >>> from vareq.orbit.measurements import Conventions, Site
    >>> sky, site = Sky("2020-09-17", days=1), Site.at("Buoy", [6378137, 0, 0])
    >>> models = [one.model([one], sky, site, Conventions()) for one in read_tdm("tests/data/small.tdm")]
    >>> first_orbits(models)[0].span
    (0.0, 240.0)
    """
    models = list(measurements)
    tracks = [pair for model in models for pair in _tracks(model, models)]
    everything = joined([directions for directions, _ in tracks])
    if everything.times.size < 3:
        raise ValueError(
            "An orbit from the data alone needs pairs of angles at three times or more. "
            "Give a first guess instead, such as a TLE or an OPM."
        )
    judges = [tracks[row][0].thinned(_SAMPLES) for row in spread(len(tracks), _MOST_JUDGES)]
    longest = sorted(tracks, key=lambda pair: (-min(pair[1].times.size, 3), -np.ptp(pair[0].times)))[:_MOST_TRACKS]
    if found := _ranked([one for _, ranged in longest for one in _from_positions(ranged)], judges):
        return found[:_MOST_RETURNED]
    found = _ranked([one for directions, _ in longest for one in _from_angles(directions)], judges)
    if len(tracks) > 1:
        widest = sorted(found, key=lambda one: one.span[0] - one.span[1])
        found = _ranked([*found, *_from_angles(everything)], judges)
        found = _ranked(found + _linked(widest[:_SEEDS] + found[:_SEEDS], judges), judges)
    if not found:
        raise ValueError(
            "No bound orbit passes through these angles: the passes may be too short, or of several objects. "
            "Give a first guess, such as a TLE or an OPM."
        )
    return found[:_MOST_RETURNED]


def _tracks(first: Measurement, models: list[Measurement]) -> Iterator[tuple[Track, Track]]:
    """For each pass of an azimuth or a right ascension: its directions, and the positions that ranges make of them."""
    if not isinstance(first, Angle) or first.kind not in _PARTNERS:
        return
    own = [model for model in models if model.site.name == first.site.name]
    for second in (model for model in own if model.kind == _PARTNERS[first.kind]):
        ticks, partner_ticks = (np.round(model.times / _SAME_TIME) for model in (first, second))
        _, rows, partners = np.intersect1d(ticks, partner_ticks, return_indices=True)
        lines = first.directions(rows, first.observed[rows], second.observed[partners])
        paired = Track(first.times[rows], first._station.position[rows], lines)
        for number in np.unique(first.pass_numbers[rows]):
            directions = paired.at(first.pass_numbers[rows] == number)
            yield directions, joined([_ranged(directions, model) for model in own if isinstance(model, RadioRange)])


def _ranged(directions: Track, ranges: RadioRange) -> Track:
    from scipy.interpolate import Akima1DInterpolator

    first, last = directions.times[[0, -1]]
    rows = (first - _SAME_TIME <= ranges.times) & (ranges.times <= last + _SAME_TIME) & (ranges.modulus == 0)
    times = np.clip(ranges.times[rows], first, last)
    if directions.times.size < 3:
        lines = np.column_stack([np.interp(times, directions.times, part) for part in directions.lines.T])
    else:
        lines = Akima1DInterpolator(directions.times, directions.lines)(times)
    return Track(times, ranges._station.position[rows], lines * (ranges.observed[rows] / length(lines))[:, None])


def _triples(track: Track) -> Iterator[Track]:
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


def _from_positions(track: Track) -> Iterator[FirstOrbit]:
    for triple in _triples(track):
        yield from _through(triple.times, triple.stations + triple.lines, "")


def _from_angles(track: Track) -> Iterator[FirstOrbit]:
    for triple in _triples(track):
        for positions in gauss(*triple):
            yield from _through(triple.times, positions, "Gauss and ")


def _ranked(orbits: list[FirstOrbit], judges: list[Track]) -> list[FirstOrbit]:
    bound = [one for one in orbits if is_orbit(one.state)]
    judged = [one._replace(misfit=float(misfits(one.time, one.state[None], judges)[0])) for one in bound]
    return sorted(judged, key=lambda one: one.misfit)


def _linked(seeds: list[FirstOrbit], judges: list[Track]) -> list[FirstOrbit]:
    """The best orbit for each period that joins the passes."""
    span = min(track.times[0] for track in judges), max(track.times[-1] for track in judges)
    linked = [
        FirstOrbit(seed.time, state, (float(span[0]), float(span[1])), f"{seed.method}, linked", np.nan)
        for seed in seeds
        for state in link(seed.time, seed.state, judges)
    ]
    distinct: dict[float, FirstOrbit] = {}
    for one in _ranked(linked, judges):
        axis = float(axis_and_perigee(one.state)[0])
        if all(abs(axis / other - 1) > _SAME_AXIS for other in distinct):
            distinct[axis] = one
    return list(distinct.values())
