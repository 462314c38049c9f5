"""Writes a CCSDS Orbit Ephemeris Message that is as good between its records as on them."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._messages import warn
from ..._precision import Array
from ..earth._interpolation import interpolate
from ..earth._time import Epoch

#: For rising times: states (n, 6) in the GCRS, in m and m/s, and their covariances (n, 6, 6) or None.
StatesAt = Callable[[Array], tuple[Array, Array | None]]

_DEGREE = 9
_STEPS = (900.0, 600.0, 300.0, 240.0, 180.0, 120.0, 90.0, 60.0, 30.0, 20.0, 10.0, 5.0, 2.0, 1.0)
# In metres. Half of what is promised, as the error is only sampled.
_TOLERANCE = 5e-4
_MOST_RECORDS = 1_000_000
# Segments keep this many seconds from a burn, so that each has the velocity of its own side.
_CLEARANCE = 1e-6


class _Segment(NamedTuple):
    times: Array
    states: Array
    covariances: Array | None
    degree: int
    error: float


def write_oem(
    path: str | os.PathLike[str],
    states_at: StatesAt,
    epoch: Epoch,
    start: float,
    stop: float,
    name: str,
    *,
    burns: Iterable[float] = (),
    comments: Iterable[str] = (),
    longest_step: float = 900.0,
) -> None:
    """Times are seconds from `epoch`. A segment ends at each of `burns`: give both ends of a finite one."""
    if not stop > start:
        raise ValueError("An OEM must end after it starts.")
    edges = [start, *sorted({float(t) for t in burns if start < t < stop}), stop]
    spans = [(a + _CLEARANCE * (a != start), b - _CLEARANCE * (b != stop)) for a, b in pairwise(edges)]
    segments = [_sample(states_at, a, b, longest_step) for a, b in spans if b - a > _CLEARANCE]
    if (error := max((segment.error for segment in segments), default=0)) > 2 * _TOLERANCE:
        warn(f"Interpolation in {path} is good only to {error:.2g} m. The orbit is not smooth, or is too long.")
    header = [
        "CCSDS_OEM_VERS = 2.0",
        *(f"COMMENT {_one_line(comment)}" for comment in comments),
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = vareq",
    ]
    with Path(path).open("w", encoding="ascii", errors="replace") as file:
        file.writelines(line + "\n" for line in header)
        for segment in segments:
            file.writelines(line + "\n" for line in _lines(segment, epoch, _one_line(name)))


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _sample(states_at: StatesAt, start: float, stop: float, longest_step: float) -> _Segment:
    """At the longest step that holds the tolerance."""
    step = min(longest_step, _STEPS[0])
    while True:
        segment = _try_step(states_at, start, stop, step)
        if not math.isfinite(segment.error):
            raise ValueError("The orbit is not finite throughout, so no OEM is written.")
        if segment.error <= _TOLERANCE:
            return segment
        # The error falls no faster than with the power of the step that the degree gives.
        enough = np.diff(segment.times).max() * (_TOLERANCE / segment.error) ** (1 / (_DEGREE + 1))
        shorter = [one for one in _STEPS if one <= enough and one < step and (stop - start) / one < _MOST_RECORDS]
        if not shorter:
            return segment
        step = shorter[0]


def _try_step(states_at: StatesAt, start: float, stop: float, step: float) -> _Segment:
    # Over less than a second a cubic is exact, and more records would only crowd.
    degree = _DEGREE if stop - start >= 1 else 3
    times = np.linspace(start, stop, max(math.ceil((stop - start) / step - 1e-6), degree) + 1)
    if stop - start >= 1:
        times[1:-1] = start + np.round(times[1:-1] - start, 3)
    # In the first and last step the error peaks nearer to the end than to the middle.
    near_ends = 0.7 * times[[0, -1]] + 0.3 * times[[1, -2]]
    probes = np.append((times[:-1] + times[1:]) / 2, near_ends)
    wanted, places = np.unique(np.append(times, probes), return_inverse=True)
    states, covariances = states_at(wanted)
    records, between = places[: times.size], places[times.size :]
    misses = interpolate(times, states[records, :3], probes, degree + 1) - states[between, :3]
    error = float(np.linalg.norm(misses, axis=1).max())
    return _Segment(times, states[records], None if covariances is None else covariances[records], degree, error)


def _lines(segment: _Segment, epoch: Epoch, name: str) -> Iterator[str]:
    stamps = epoch.utc(segment.times)
    yield from [
        "",
        "META_START",
        f"OBJECT_NAME = {name}",
        f"OBJECT_ID = {name}",
        "CENTER_NAME = EARTH",
        "REF_FRAME = GCRF",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {stamps[0]}",
        f"STOP_TIME = {stamps[-1]}",
        "INTERPOLATION = LAGRANGE",
        f"INTERPOLATION_DEGREE = {segment.degree}",
        "META_STOP",
        "",
    ]
    # The message's unit of length is the kilometre.
    record = "{}" + 3 * " {:.9f}" + 3 * " {:.12f}"
    for stamp, state in zip(stamps, (segment.states / 1e3).tolist(), strict=True):
        yield record.format(stamp, *state)
    if segment.covariances is None:
        return
    yield "\nCOVARIANCE_START"
    block = "EPOCH = {}\nCOV_REF_FRAME = GCRF\n" + "\n".join(" ".join(["{:.15e}"] * count) for count in range(1, 7))
    rows, columns = np.tril_indices(6)
    for stamp, triangle in zip(stamps, segment.covariances[:, rows, columns] / 1e6, strict=True):
        yield block.format(stamp, *triangle.tolist())
    yield "COVARIANCE_STOP"
