"""Orbits from others' files: as a first guess, and as something to compare with."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._messages import listing
from ..._precision import Array
from .._text_files import read_lines
from ..determination._options import ForceOptions
from ..determination._positions import STENCIL, interpolated_state
from ..determination._satellites import Size, size_of
from ..earth import DAY, Epoch, Sky, to_gcrs
from ..earth._interpolation import interpolate
from ..formats import OrbitState, Positions, is_tle, read_opm, read_positions, read_tle
from ..formats._ccsds import message_kind
from ..formats._records import target_name
from ._passes import later

#: The SP3 ids of laser targets.
_IDS = {
    "ajisai": "L50",
    "lageos1": "L51",
    "lageos2": "L52",
    "etalon1": "L53",
    "etalon2": "L54",
    "starlette": "L55",
    "stella": "L56",
}
_FARTHEST_START, _SKY_DAYS = 30 * DAY, 0.01


def read_start(
    path: Path, satellite: str, first: Epoch, span: float, options: ForceOptions
) -> tuple[OrbitState, Epoch | None]:
    """A state near the measurements, which last `span` seconds from `first`, and its epoch if the file chose that."""
    middle, stated = later(first, span / 2), None
    lines = [] if path.suffix.lower() == ".xlsx" else read_lines(path)
    if message_kind(lines) == "OPM":
        start = read_opm(path, eop=options.eop)
        stated = start.epoch
    elif is_tle(lines) or any(re.match(r"1 [\d ]{5}[UCS] ", line) for line in lines[:3]):
        tle = read_tle(path, satellite, middle)
        nearest = later(first, np.clip(tle.epoch.since(first), 0, span))
        start = tle.orbit(Sky(nearest, _SKY_DAYS, eop=options.eop))
    else:
        start = _interpolated(path, satellite, middle, options)
    if (gap := abs(start.epoch.since(middle)) - span / 2) > _FARTHEST_START:
        raise ValueError(
            f"The orbit in {path} is {gap / DAY:.0f} days from the measurements, which start at "
            f"{first.utc(0)[0][:19]}. Give a first guess within {_FARTHEST_START / DAY:.0f} days of them."
        )
    return start, stated


def _interpolated(path: Path, satellite: str, near: Epoch, options: ForceOptions) -> OrbitState:
    source = read_positions(path)
    name, times, positions = own_positions(source, satellite, path)
    if times.size < STENCIL:
        raise ValueError(f"{path} has {times.size} positions of {name}, and a first guess needs {STENCIL}.")
    nearest = int(np.abs(times - near.since(source._epoch)).argmin())
    row, _ = interpolated_state(times, positions, nearest)
    rows = slice(row - STENCIL // 2, row + STENCIL // 2 + 1)
    epoch, offsets = later(source._epoch, times[row]), times[rows] - times[row]
    celestial = to_gcrs(source.frame, Sky(epoch, _SKY_DAYS, eop=options.eop), offsets, positions[rows])
    return OrbitState(name, epoch, interpolated_state(offsets, celestial)[1], source.mass, source.area, source.cd)


def own_positions(source: Positions, satellite: str, path: Path) -> tuple[str, Array, Array]:
    """The file's name for the satellite, and its times and positions without the missing ones."""
    wanted = _plain(satellite)
    matches = [name for name in source.positions if _plain(name) == wanted]
    if not matches and len(source.positions) == 1:
        # Names differ from file to file, so a lone orbit is refused only if it is known to be another's.
        known = [_plain(name) for name in _IDS]
        matches = [name for name in source.positions if not (wanted in known and _plain(name) in known)]
    if not matches:
        raise ValueError(
            f"{path} has no orbit of {satellite}, only of {listing(source.positions)}. "
            "Give another file, or say with --sat which of these was tracked."
        )
    positions = source.positions[matches[0]]
    present = ~np.isnan(positions).any(axis=1)
    return matches[0], source.times[present], positions[present]


def _plain(name: str) -> str:
    return _IDS.get(target_name(name), target_name(name)).upper()


def positions_within(path: Path, satellite: str, sky: Sky, first: float, last: float) -> tuple[Array, Array]:
    """The file's times between `first` and `last`, in seconds of `sky`, and its GCRS positions."""
    source = read_positions(path)
    _, times, positions = own_positions(source, satellite, path)
    times = times + source._epoch.since(sky._epoch)
    if (inside := (first <= times) & (times <= last)).any():
        return times[inside], to_gcrs(source.frame, sky, times[inside], positions[inside])
    if times.size >= STENCIL and times[0] < first and last < times[-1]:
        # One short pass may fall between two of the file's epochs.
        middle = np.array([(first + last) / 2])
        return middle, to_gcrs(source.frame, sky, middle, interpolate(times, positions, middle, STENCIL))
    start, end = sky._epoch.utc(np.round([first, last]))
    raise ValueError(f"{path} has no position from {start} to {end} UTC, when the measurements were made.")


def with_properties(options: ForceOptions, start: OrbitState | None) -> ForceOptions:
    """What the first guess says of the spacecraft holds where the user has not said otherwise."""
    if start is None:
        return options
    sunlight = {"cr": start.cr} if start.cr and options.radiation == "sphere" else {}
    return replace(
        options,
        area=options.area or start.area or start.radiation_area,
        mass=options.mass or start.mass,
        first_guess=sunlight | dict(options.first_guess),
    )


def spacecraft_size(satellite: str, options: ForceOptions, start: OrbitState | None) -> Size:
    size = size_of(_plain(satellite), options.area, options.mass, start.cd if start else None)
    if start and start.ballistic and not size.known and options.area is None:
        return size._replace(area=start.ballistic * size.mass / size.cd)
    return size
