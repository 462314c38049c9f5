"""`simulate_crd`: writes the files that laser stations would have made of an orbit."""

from __future__ import annotations

import dataclasses
import datetime
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ..earth import Sky
from ._laser import LaserPass, LaserRanges
from ._motion import LIGHT_SPEED, SatelliteMotion, length
from ._pass import Conventions
from ._site import Site, geodetic

_WAVELENGTH, _TEMPERATURE, _HUMIDITY = 532.0, 285.0, 50.0
_SEA_LEVEL_PRESSURE, _SCALE_HEIGHT, _HIGHEST = 1013.25, 8400.0, 6000.0
# In seconds. A reader tells the days apart only within half a day of a pass's middle.
_LONGEST_PASS = 6 * 3600.0


def simulate_crd(
    file: str | os.PathLike[str],
    stations_file: str | os.PathLike[str],
    sky: Sky,
    times: ArrayLike,
    states: ArrayLike,
    stations: Mapping[str, ArrayLike],
    *,
    satellite: str = "lageos1",
    sigma: float = 0.005,
    biases: Mapping[str, float] | None = None,
    min_elevation: float = 20.0,
    seed: int = 0,
) -> int:
    """Write simulated normal points as CRD 2, and their stations as SINEX.

    The ranges have all that the model of real ones has, apart from ocean loading.

    Parameters
    ----------
    file, stations_file : path
    sky : Sky
    times : array_like, shape (n,)
        Rising seconds from the sky's epoch. At each, light bounces for every station that sees the satellite.
    states : array_like, shape (n, 6)
        The satellite's positions and velocities in the GCRS, in m and m/s.
    stations : mapping
        Earth-fixed x, y and z in metres, by numbers of four digits such as "9001".
    satellite : str
        The target's name, which sets its centre-of-mass offset.
    sigma : float
        Of the normal noise, in metres.
    biases : mapping, optional
        Metres to add to the ranges, by station.
    min_elevation : float
        In degrees.
    seed : int

    Returns
    -------
    int
        How many points were written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import Sky
    >>> from vareq.orbit.measurements import read_crd, simulate_crd
    >>> sky = Sky("2024-01-02", days=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = pathlib.Path(folder, "ranges.np2"), pathlib.Path(folder, "stations.snx")
    ...     count = simulate_crd(*files, sky, [60.0], [[0, 0, 1.2e7, 5.7e3, 0, 0]], {"9001": [1e6, 0, 6.28e6]})
    ...     count, read_crd(files[0])[0].station
    (1, '9001')
    """
    seconds, path = np.asarray(times, float), np.asarray(states, float)
    if seconds.ndim != 1 or path.shape != (seconds.size, 6) or not np.isfinite(path).all():
        raise ValueError("states needs a row of six finite numbers for each of the times.")
    if not (np.diff(seconds) > 0).all():
        raise ValueError("The times must rise.")
    if not all(isinstance(name, str) and re.fullmatch(r"[0-9]{4}", name) for name in stations):
        raise ValueError('Laser stations go by four digits, such as "9001".')
    if not re.fullmatch(r"[a-z0-9]{1,10}", satellite):
        raise ValueError(f"A target's name has up to ten small letters and digits, so it cannot be {satellite!r}.")
    if unknown := set(biases or ()) - set(stations):
        raise ValueError(f"There is a bias for {min(unknown)}, which is not among the stations.")

    random, lines, count = np.random.default_rng(seed), [], 0
    for name, position in stations.items():
        seen, points = _exact_points(sky, Site.at(name, position), seconds, path, satellite, min_elevation)
        ranges = points.values + (biases or {}).get(name, 0.0) + random.normal(0, sigma, seen.size)
        points, count = dataclasses.replace(points, values=ranges), count + seen.size
        ends = (np.diff(seen) > 1) | (np.diff(points.times // _LONGEST_PASS) > 0)
        for rows in np.split(np.arange(seen.size), np.flatnonzero(ends) + 1) if seen.size else ():
            lines += _pass_lines(points, rows)
    if not count:
        raise ValueError(f"No station sees the satellite above {min_elevation:g}°. Give more times or stations.")
    Path(file).write_text("\n".join(["00 Simulated by vareq.", *lines, "H9", ""]), encoding="ascii")
    Path(stations_file).write_text("\n".join(_sinex_lines(sky, stations)), encoding="ascii")
    return count


def _exact_points(
    sky: Sky, site: Site, times: Array, states: Array, satellite: str, min_elevation: float
) -> tuple[Array, LaserPass]:
    """Which times are in view, and their ranges without noise."""
    fixed = site.position(sky, times, tides=False)
    ranges = length(np.einsum("nij,nj->ni", sky.rotation(times), states[:, :3]) - fixed)
    # A laser fires on a tick of its clock, which the file then holds exactly.
    sent = (times - ranges / LIGHT_SPEED).round(7)
    # A made-up station may be kilometres above or below the ground, but its weather must be possible.
    height = min(max(float(geodetic(fixed[0])[2]), 0.0), _HIGHEST)
    pressure = round(_SEA_LEVEL_PRESSURE * math.exp(-height / _SCALE_HEIGHT), 2)

    def points(rows: Array, values: Array) -> LaserPass:
        wavelengths, weather = (
            np.full(rows.size, _WAVELENGTH),
            np.tile([pressure, _TEMPERATURE, _HUMIDITY], (rows.size, 1)),
        )
        return LaserPass("range", site.name, satellite, sky._epoch, sent[rows], values[rows], "", wavelengths, weather)

    rows = np.arange(times.size)
    model = LaserRanges([points(rows, ranges)], sky, site, Conventions())
    motion = SatelliteMotion(states[:, :3], states[:, 3:]).after(model.epochs(model.times) - times)
    seen = np.flatnonzero(model.elevations(states) >= min_elevation)
    return seen, points(seen, model.compute(rows, motion, model._station, {}))


def _pass_lines(points: LaserPass, rows: Array) -> list[str]:
    stamps = points.epoch.utc(points.times[rows])
    clocks = [3600 * int(stamp[11:13]) + 60 * int(stamp[14:16]) + float(stamp[17:]) for stamp in stamps]
    start, end = (re.sub("[-T:]", " ", stamp[:19]) for stamp in (stamps[0], stamps[-1]))
    pressure, temperature, humidity = points.weather[0]
    return [
        f"H1 CRD 2 {end[:13]}",
        f"H2 SIM{points.station} {points.station} 1 1 4 none",
        f"H3 {points.satellite} 0 na na 0 1 1",
        f"H4 1 {start} {end} 0 0 0 0 1 0 2 0",
        f"C0 0 {_WAVELENGTH:.3f} std",
        f"20 {clocks[0]:.3f} {pressure:.2f} {temperature:.2f} {humidity:.0f} 0",
        *(
            f"11 {clock:.9f} {2 * value / LIGHT_SPEED:.13f} std 2 120.0 1 na na na na na 0 na"
            for clock, value in zip(clocks, points.values[rows], strict=True)
        ),
        "H8",
    ]


def _sinex_lines(sky: Sky, stations: Mapping[str, ArrayLike]) -> list[str]:
    day = datetime.date.fromisoformat(sky._epoch.utc(0)[0][:10]).strftime("%y:%j:00000")
    always = "00:000:00000 00:000:00000"
    estimates = [
        f"{kind}{axis}   {name}  A    1 {day} {unit:4} 2 {value:21.14E} {0.001:11.5E}"
        for name, position in stations.items()
        for kind, unit, vector in (("STA", "m", np.asarray(position, float)), ("VEL", "m/y", np.zeros(3)))
        for axis, value in zip("XYZ", vector, strict=True)
    ]
    return [
        f"%=SNX 2.02 SIM {day} SIM {day} {day} L {len(estimates):05} 2 S",
        "+SITE/ECCENTRICITY",
        *(f" {name}  A    1 L {always} XYZ   0.0000   0.0000   0.0000        {name}0101" for name in stations),
        "-SITE/ECCENTRICITY",
        "+SOLUTION/EPOCHS",
        *(f" {name}  A    1 L {always} {day}" for name in stations),
        "-SOLUTION/EPOCHS",
        "+SOLUTION/ESTIMATE",
        *(f" {number:5} {line}" for number, line in enumerate(estimates, 1)),
        "-SOLUTION/ESTIMATE",
        "%ENDSNX",
        "",
    ]
