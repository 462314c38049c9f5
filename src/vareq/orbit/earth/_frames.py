"""The frames that orbit files are written in, to and from the GCRS."""

from __future__ import annotations

import re

import erfa
import numpy as np

from ..._precision import Array
from ._sky import Sky
from ._time import TT_MINUS_TAI

FRAMES = ("GCRF", "EME2000", "TOD", "TEME", "ITRF")
_SPELLINGS = {
    "GCRF": r"[GI]CR[FS]\d?",
    "EME2000": r"EME(2000|00|2K)|J2000|J2K",
    "TOD": r"TOD",
    "TEME": r"TEME",
    # These realisations agree to centimetres.
    "ITRF": r"(ITR[FS]?|IG[SBC]|SLRF?|WGS|GTRF?|IER|DPOD)\d*|ECE?F",
}
_HALF_STEP = 0.5


def frame_named(name: str) -> str | None:
    """The one of `FRAMES` that a file means by `name`, if any."""
    plain = re.sub(r"[-_ ]", "", name.upper())
    return next((frame for frame, pattern in _SPELLINGS.items() if re.fullmatch(pattern, plain)), None)


def rotation_from_gcrs(frame: str, sky: Sky, times: Array) -> Array:
    """The matrices that take coordinates in the GCRS to `frame`."""
    times = np.atleast_1d(np.asarray(times, float))
    match frame_named(frame):
        case "GCRF":
            return np.tile(np.eye(3), (times.size, 1, 1))
        case "EME2000":
            return np.tile(erfa.bp06(erfa.DJ00, 0.0)[0], (times.size, 1, 1))
        case "TOD":
            return erfa.pnm06a(*sky._epoch.julian(times + TT_MINUS_TAI))
        case "TEME":
            # The mean sidereal time of 1982 turns this frame into the Earth's, polar motion apart.
            x, y, s, _, _, ut1_offset = sky._angles(times).T
            ut1 = sky._epoch.julian(times + ut1_offset)
            return erfa.rz(erfa.era00(*ut1) - erfa.gmst82(*ut1), erfa.c2ixys(x, y, s))
        case "ITRF":
            return sky.rotation(times)
    raise ValueError(f"The frame {frame!r} is none of {', '.join(FRAMES)}.")


def to_gcrs(frame: str, sky: Sky, times: Array, rows: Array) -> Array:
    """`rows` has a position, or a position and a velocity, for each of `times`."""
    return _turn("tji,tj->ti", frame, sky, times, rows)


def from_gcrs(frame: str, sky: Sky, times: Array, rows: Array) -> Array:
    """The inverse of `to_gcrs`."""
    return _turn("tij,tj->ti", frame, sky, times, rows)


def _turn(product: str, frame: str, sky: Sky, times: Array, rows: Array) -> Array:
    times, rows = np.atleast_1d(np.asarray(times, float)), np.atleast_2d(rows)
    rotation = rotation_from_gcrs(frame, sky, times)
    positions = np.einsum(product, rotation, rows[:, :3])
    if rows.shape[1] == 3:
        return positions
    before, after = (rotation_from_gcrs(frame, sky, times + shift) for shift in (-_HALF_STEP, _HALF_STEP))
    carried = np.einsum(product, (after - before) / (2 * _HALF_STEP), rows[:, :3])
    return np.hstack([positions, np.einsum(product, rotation, rows[:, 3:]) + carried])
