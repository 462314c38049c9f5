"""Reads and writes the CCSDS Orbit Parameter Message: one state, with what is known of the spacecraft."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._messages import warn
from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth._frames import to_gcrs
from ..earth._sky import Sky
from ..earth._time import Epoch, tai_offset
from ._ccsds import Entry, Message

_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_AXIS_UNITS = 3 * ("km",) + 3 * ("km/s",)
_PROPERTIES = {
    "mass": ("MASS", "kg"),
    "radiation_area": ("SOLAR_RAD_AREA", "m**2"),
    "cr": ("SOLAR_RAD_COEFF", ""),
    "area": ("DRAG_AREA", "m**2"),
    "cd": ("DRAG_COEFF", ""),
}
_POLAR_RADIUS = 6356752.0
_SKY_DAYS = 0.01


class Manoeuvre(NamedTuple):
    """A burn as `Burn` has it: `time` is its middle, in seconds from the state's epoch."""

    time: float
    duration: float
    #: Radial, along and cross, in m/s.
    delta_v: Array


@dataclass(frozen=True)
class OrbitState:
    """A `state` in the GCRS at an `epoch`. Units are SI, and what is not known is None."""

    name: str
    epoch: Epoch
    state: Array
    mass: float | None = None
    area: float | None = None
    cd: float | None = None
    radiation_area: float | None = None
    cr: float | None = None
    #: Cd·A/m in m²/kg.
    ballistic: float | None = None
    burns: tuple[Manoeuvre, ...] = ()
    notices: tuple[str, ...] = ()


def read_opm(file: str | os.PathLike[str], *, eop: str | os.PathLike[str] | None = None) -> OrbitState:
    """Read a CCSDS Orbit Parameter Message, in KVN or XML. Its covariance and Keplerian elements are not read.

    Parameters
    ----------
    file : path
    eop : path, optional
        As in `Sky`.

    Returns
    -------
    OrbitState
        With ``name``, ``epoch``, the ``state`` in the GCRS (m and m/s), ``burns``, and ``mass``, ``area``,
        ``cd``, ``radiation_area`` and ``cr``, which are None where the file is silent.

    Examples
    --------
    >>> from vareq.orbit.formats import read_opm
    >>> read_opm("tests/data/small.opm").state.tolist()
    [7000000.0, 0.0, 0.0, 0.0, 5000.0, 5625.0]
    """
    path = Path(file)
    message = Message(path, lines := read_lines(path))
    if message.kind != "OPM":
        raise line_error(path, 1, f"this is a CCSDS {message.kind}, not an OPM.")
    main, *burns = _blocks(message)
    message.require_earth(main.entry("CENTER_NAME"))
    frame, epoch = message.frame(main.entry("REF_FRAME")), main.epoch("EPOCH", main)
    if "REF_FRAME_EPOCH" in main.entries and frame in ("TOD", "TEME"):
        raise message.error(main.entry("REF_FRAME_EPOCH"), f"{frame} is read only as of the state's own date.")
    stated = 1e3 * np.array([main.number(key, unit) for key, unit in zip(_AXES, _AXIS_UNITS, strict=True)])
    if np.linalg.norm(stated[:3]) < _POLAR_RADIUS:
        raise message.error(main.entry("X"), "this position is inside the Earth. It must be in kilometres.")
    state = to_gcrs(frame, Sky(epoch, _SKY_DAYS, eop=eop), np.zeros(1), stated)[0]
    # Writers put 0 for what they do not know.
    known = {name: main.number(*key) or None for name, key in _PROPERTIES.items() if key[0] in main.entries}
    mass, area, cd = known.get("mass"), known.get("area"), known.get("cd")
    manoeuvres, notices = tuple(_manoeuvre(burn, main, epoch) for burn in burns), list(_notices(burns))
    if not message.is_xml and lines[-1].strip() and not message.entries[-1].unit:
        notices.append(f"{path}, line {len(lines)}: the line has no end, so the file may be cut within this value.")
    for sentence in notices:
        warn(sentence)
    return OrbitState(
        main.entry("OBJECT_NAME").value,
        epoch,
        state,
        mass,
        area,
        cd,
        known.get("radiation_area"),
        known.get("cr"),
        cd * area / mass if mass and area and cd else None,
        manoeuvres,
        tuple(notices),
    )


class _Block:
    """The keys of the state, or of one burn."""

    def __init__(self, message: Message) -> None:
        self.message, self.entries = message, dict[str, Entry]()

    def entry(self, key: str) -> Entry:
        if key not in self.entries:
            line = max((entry.line for entry in self.entries.values()), default=1)
            raise line_error(self.message.path, line, f"{key} is missing. The file is damaged or cut short.")
        return self.entries[key]

    def number(self, key: str, unit: str) -> float:
        entry = self.entry(key)
        if unit and entry.unit.lower().replace("^", "**") not in ("", unit):
            raise self.message.error(entry, f"{key} must be in {unit}, not in {entry.unit[:20]}.")
        return self.message.number(entry)

    def epoch(self, key: str, main: _Block) -> Epoch:
        day, second = self.message.time(self.entry(key))
        return Epoch(day, second + float(tai_offset(self.message.time_system(main.entry("TIME_SYSTEM")), day)))


def _blocks(message: Message) -> list[_Block]:
    blocks = [_Block(message)]
    for entry in message.entries:
        if not entry.key:
            raise message.error(entry, f"{entry.value[:40]!r} is not KEY = value. The file is damaged or cut short.")
        if entry.key == "COMMENT" or entry.key.startswith("USER_DEFINED"):
            continue
        if entry.key == "MAN_EPOCH_IGNITION":
            blocks.append(_Block(message))
        block = blocks[-1 if entry.key.startswith("MAN_") else 0]
        if entry.key in block.entries:
            raise message.error(entry, f"{entry.key[:40]} comes a second time. Give one message at a time.")
        block.entries[entry.key] = entry
    return blocks


def _manoeuvre(burn: _Block, main: _Block, epoch: Epoch) -> Manoeuvre:
    duration = burn.number("MAN_DURATION", "s")
    if duration < 0:
        raise burn.message.error(burn.entry("MAN_DURATION"), "a duration cannot be negative.")
    time = burn.epoch("MAN_EPOCH_IGNITION", main).since(epoch) + duration / 2
    delta_v = 1e3 * np.array([burn.number(f"MAN_DV_{axis}", "km/s") for axis in (1, 2, 3)])
    is_local = burn.entry("MAN_REF_FRAME").value.upper() in ("RTN", "RSW")
    return Manoeuvre(time, duration, delta_v if is_local else np.zeros(3))


def _notices(burns: list[_Block]) -> Iterator[str]:
    for burn in burns:
        if (frame := burn.entry("MAN_REF_FRAME")).value.upper() not in ("RTN", "RSW"):
            place = f"{burn.message.path}, line {frame.line}"
            yield f"{place}: a burn in {frame.value[:20]} keeps its time, but its Δv is taken as zero. Give it in RTN."


def write_opm(
    path: str | os.PathLike[str], orbit: OrbitState, covariance: Array | None = None, *, comments: Iterable[str] = ()
) -> None:
    """Write a state as a CCSDS Orbit Parameter Message, in KVN, the GCRF and UTC.

    Parameters
    ----------
    path : path
    orbit : OrbitState
    covariance : ndarray, shape (6, 6), optional
        Of the state, in m and m/s.
    comments : sequence of str

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from vareq.orbit.formats import read_opm, write_opm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_opm(f"{folder}/copy.opm", read_opm("tests/data/small.opm"), np.diag([100] * 3 + [1e-4] * 3))
    """
    numbers = [*orbit.state, *(part for burn in orbit.burns for part in (burn.time, burn.duration, *burn.delta_v))]
    if not np.isfinite(numbers).all() or (covariance is not None and not np.isfinite(covariance).all()):
        raise ValueError("The state, its covariance or a burn is not finite, so no OPM is written.")
    if orbit.burns and orbit.mass is None:
        raise ValueError("An OPM with burns must state the spacecraft's mass. Give one.")
    lines = (" ".join(line.split()) + "\n" for line in _lines(orbit, covariance, comments))
    Path(path).write_text("".join(lines), encoding="ascii", errors="replace")


def _lines(orbit: OrbitState, covariance: Array | None, comments: Iterable[str]) -> Iterator[str]:
    yield "CCSDS_OPM_VERS = 2.0"
    yield from (f"COMMENT {comment}" for comment in comments)
    yield f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
    yield from ["ORIGINATOR = vareq", "", f"OBJECT_NAME = {orbit.name}", f"OBJECT_ID = {orbit.name}"]
    yield from ["CENTER_NAME = EARTH", "REF_FRAME = GCRF", "TIME_SYSTEM = UTC", "", f"EPOCH = {orbit.epoch.utc(0)[0]}"]
    for key, value, unit in zip(_AXES, orbit.state, _AXIS_UNITS, strict=True):
        yield f"{key} = {value / 1e3:.15e} [{unit}]"
    for name, (key, unit) in _PROPERTIES.items():
        if (value := getattr(orbit, name)) is not None:
            yield f"{key} = {value:.12g}" + (f" [{unit}]" if unit else "")
    if covariance is not None:
        yield from ["", "COV_REF_FRAME = GCRF"]
        for row, column in zip(*np.tril_indices(6), strict=True):
            unit = ("km**2", "km**2/s", "km**2/s**2")[row // 3 + column // 3]
            yield f"C{_AXES[row]}_{_AXES[column]} = {covariance[row, column] / 1e6:.15e} [{unit}]"
    for burn in orbit.burns:
        yield from ["", "COMMENT The loss of mass is not known."]
        yield f"MAN_EPOCH_IGNITION = {orbit.epoch.utc(burn.time - burn.duration / 2)[0]}"
        yield from [f"MAN_DURATION = {burn.duration:.12g} [s]", "MAN_DELTA_MASS = 0.0 [kg]", "MAN_REF_FRAME = RTN"]
        yield from (f"MAN_DV_{axis} = {part / 1e3:.15e} [km/s]" for axis, part in enumerate(burn.delta_v, 1))
