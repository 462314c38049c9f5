"""Writes the Tracking Data Message that stations would make of a known orbit."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._messages import suggestion
from ..._precision import Array
from ..earth._sky import Sky
from ..measurements._angles import AnglePass, SkyAngle
from ..measurements._measurement import Measurement
from ..measurements._pass import KINDS, Conventions
from ..measurements._radio import RadioPass
from ..measurements._site import Site

_STATES = ("x", "y", "z", "vx", "vy", "vz")
# The segments of a station: their metadata, and for each kind its keyword and the file's unit in ours.
_SEGMENTS = (
    (("PATH = 1,2,1",), {"range": ("RANGE", 1e3), "range_rate": ("DOPPLER_INSTANTANEOUS", 1e3)}),
    (("PATH = 2,1",), {"frequency": ("RECEIVE_FREQ_1", 1.0)}),
    (("PATH = 2,1", "ANGLE_TYPE = AZEL"), {"azimuth": ("ANGLE_1", 1.0), "elevation": ("ANGLE_2", 1.0)}),
    (
        ("PATH = 2,1", "ANGLE_TYPE = RADEC", "REFERENCE_FRAME = ICRF"),
        {"right_ascension": ("ANGLE_1", 1.0), "declination": ("ANGLE_2", 1.0)},
    ),
)


def simulate_tdm(
    path: str | os.PathLike[str],
    sky: Sky,
    times: ArrayLike,
    states: ArrayLike,
    sites: Iterable[Site],
    sigma: Mapping[str, float],
    *,
    name: str = "SATELLITE",
    min_elevation: float = 10.0,
    frequency: float = 437e6,
    seed: int | None = None,
) -> None:
    """Write a TDM of what each station measures whenever it sees the satellite, by day and night.

    Parameters
    ----------
    path : path
    sky : Sky
    times : array_like, shape (n,)
        Seconds from the sky's epoch, at which the signals arrive.
    states : array_like, shape (n, 6)
        The satellite's at those times, in the GCRS, as `propagate` gives them.
    sites : iterable of Site
    sigma : mapping
        The kinds to write, each with the σ of its Gaussian noise in m, m/s, Hz or degrees, which may be 0.
        Range and range rate are two-way. The σ of a right ascension is an arc on the sky.
    name : str
        The satellite's.
    min_elevation : float
        In degrees.
    frequency : float
        That of the satellite's beacon in Hz. The file does not state it.
    seed : int, optional

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np, vareq
    >>> from vareq.orbit import ForceModel, Gravity, Sky, read_gravity
    >>> from vareq.orbit.formats import read_tdm, simulate_tdm
    >>> from vareq.orbit.measurements import Site
    >>> sky, times = Sky("2020-09-17", days=1), np.arange(0, 3600, 60.0)
    >>> model = ForceModel(sky, [Gravity(read_gravity(), 4)])
    >>> states = vareq.propagate(model, [2e7, 0, 0, 0, 3e3, 3e3], times, model.defaults).state
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "pass.tdm")
    ...     simulate_tdm(file, sky, times, states, [Site.at("Buoy", [6378137, 0, 0])], {"range": 5.0})
    ...     [(one.station, one.kind, one.times.size) for one in read_tdm(file)]
    [('Buoy', 'range', 60)]
    """
    seconds, rows = np.asarray(times, float), np.asarray(states, float)
    if seconds.ndim != 1 or not seconds.size or rows.shape != (seconds.size, 6) or not np.isfinite(rows).all():
        raise ValueError("A simulation needs times, and for each a finite state of six numbers.")
    for kind, size in sigma.items():
        if kind not in KINDS:
            raise ValueError(f"There is no kind of measurement {kind!r}. {suggestion(kind, KINDS)}")
        if not 0 <= size < math.inf:
            raise ValueError(f"The σ of {kind} must be 0 or more, not {size}.")
    random, body = np.random.default_rng(seed), list[str]()
    for site in sites:
        seen = _model("elevation", sky, site, seconds, frequency).elevations(rows) >= min_elevation
        if seen.any():
            values = _measure(sky, site, seconds[seen], rows[seen], sigma, frequency, random)
            body += _segments(site.name, name, sky._epoch.utc(seconds[seen]), values)
    if not body:
        raise ValueError(f"There is nothing to write: no kind is given, or no station sees above {min_elevation:g}°.")
    created = f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
    header = ["CCSDS_TDM_VERS = 2.0", "COMMENT Simulated. Two-way values are half the round trip.", created]
    lines = (" ".join(line.split()) + "\n" for line in [*header, "ORIGINATOR = vareq", *body])
    Path(path).write_text("".join(lines), encoding="utf-8")


def _model(kind: str, sky: Sky, site: Site, times: Array, frequency: float) -> Measurement:
    common = kind, site.name, "", sky._epoch, times, np.zeros(times.size), ""
    if KINDS[kind] == "°":
        return AnglePass.model([AnglePass(*common)], sky, site, Conventions())
    one = RadioPass(*common, two_way=kind != "frequency", rest_frequency=frequency)
    return RadioPass.model([one], sky, site, Conventions())


def _measure(
    sky: Sky,
    site: Site,
    times: Array,
    states: Array,
    sigma: Mapping[str, float],
    frequency: float,
    random: np.random.Generator,
) -> dict[str, Array]:
    def exact(kind: str) -> Array:
        model = _model(kind, sky, site, times, frequency)
        if isinstance(model, SkyAngle):
            model.on_sky = False
        return model.evaluate(np.arange(times.size), times, dict(zip(_STATES, states.T, strict=True)), {})[0]

    measured = {}
    for kind, size in sigma.items():
        noise = size * random.standard_normal(times.size)
        if kind == "right_ascension":
            noise /= np.cos(np.radians(exact("declination")))
        measured[kind] = exact(kind) + noise
        if kind in ("azimuth", "right_ascension"):
            measured[kind] %= 360
        elif kind in ("elevation", "declination"):
            measured[kind] = np.clip(measured[kind], -90, 90)
    return measured


def _segments(station: str, satellite: str, stamps: list[str], values: dict[str, Array]) -> Iterator[str]:
    for metadata, keywords in _SEGMENTS:
        if kinds := [kind for kind in keywords if kind in values]:
            yield from ["", "META_START", "TIME_SYSTEM = UTC", f"PARTICIPANT_1 = {station}"]
            yield from [f"PARTICIPANT_2 = {satellite}", "MODE = SEQUENTIAL", *metadata, "META_STOP", "DATA_START"]
            for row, stamp in enumerate(stamps):
                for kind in kinds:
                    keyword, unit = keywords[kind]
                    yield f"{keyword} = {stamp} {values[kind][row] / unit:.15g}"
            yield "DATA_STOP"
