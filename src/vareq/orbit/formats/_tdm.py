"""Reads the CCSDS Tracking Data Message."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._messages import listing, warn
from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth._time import Epoch, elapsed
from ..measurements._angles import AnglePass
from ..measurements._motion import LIGHT_SPEED
from ..measurements._pass import Pass
from ..measurements._radio import RadioPass
from ._ccsds import Entry, Message, Segment
from ._tdm_metadata import Metadata

_MEASURED = re.compile(r"RANGE|DOPPLER_(INSTANTANEOUS|INTEGRATED)|RECEIVE_FREQ(_\d)?|ANGLE_[12]")
_TRANSMITTED = re.compile(r"TRANSMIT_FREQ_(RATE_)?(\d)")
# Messages that were joined into one file keep their headers.
_HEADER = ("CCSDS_TDM_VERS", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID")
_ANGLES = {"AZEL": ("azimuth", "elevation"), "RADEC": ("right_ascension", "declination")}
# A pass ends at a gap of five usual steps, but of no less and no more than these seconds.
_GAP_STEPS, _SHORTEST_GAP, _LONGEST_GAP = 5, 1800.0, 6 * 3600.0


class _Series(NamedTuple):
    """The lines of one keyword in one segment, in order of time."""

    metadata: Metadata
    key: str
    entries: list[Entry]
    epoch: Epoch
    times: Array
    values: Array

    def require(self, is_good: Array, reason: str) -> None:
        if not is_good.all():
            raise self.metadata.message.error(self.entries[int(is_good.argmin())], reason)

    def in_unit(self, unit: str, correction: str) -> Array:
        for entry in self.entries:
            self.metadata.require_unit(entry, unit)
        return self.values + self.metadata.correction(correction, unit)


def read_tdm(file: str | os.PathLike[str], notices: list[str] | None = None) -> list[Pass]:
    """Read a CCSDS Tracking Data Message, in KVN or XML, plain or compressed.

    Parameters
    ----------
    file : path
    notices : list, optional
        Gets a sentence for whatever was skipped. Each is also a warning.

    Returns
    -------
    list of Pass
        One for each kind of measurement in each segment, and a new one after each long gap.

    Raises
    ------
    ValueError
        With the line, if the file is damaged, or has a keyword that changes the meaning and is not handled.

    Examples
    --------
    >>> from vareq.orbit.formats import read_tdm
    >>> [(one.station, one.kind, one.times.size) for one in read_tdm("tests/data/small.tdm")]
    [('Buoy', 'range', 3), ('Buoy', 'azimuth', 3), ('Buoy', 'elevation', 3)]
    """
    path = Path(file)
    message = Message(path, read_lines(path))
    if message.kind != "TDM":
        raise line_error(path, 1, f"this is a CCSDS {message.kind}, not a TDM.")
    series: list[_Series] = []
    skipped: dict[str, Entry] = {}
    sentences = []
    for segment in message.segments():
        metadata = Metadata(message, segment)
        if (quality := segment.metadata.get("DATA_QUALITY")) and quality.value.upper() == "DEGRADED":
            sentences.append(f"{path}, line {quality.line}: these data are marked as degraded, but are used.")
        for key, entries in _data(message, segment).items():
            if _MEASURED.fullmatch(key) or _TRANSMITTED.fullmatch(key):
                series.append(_series(metadata, key, entries))
            else:
                skipped.setdefault(key[:40], entries[0])
    transmitted = [one for one in series if _TRANSMITTED.fullmatch(one.key)]
    passes = [made for one in series if _MEASURED.fullmatch(one.key) for made in _passes(one, transmitted)]
    if not passes:
        others = f", only {listing(skipped)}" if skipped else ""
        raise line_error(path, message.last_line, f"there is no range, Doppler, received frequency or angle{others}.")
    sentences += [f"{path}, line {entry.line}: the data of {key} are not used." for key, entry in skipped.items()]
    for sentence in sentences:
        warn(sentence)
    if notices is not None:
        notices += sentences
    return passes


def _data(message: Message, segment: Segment) -> dict[str, list[Entry]]:
    by_key: dict[str, list[Entry]] = {}
    is_open = has_ended = False
    for entry in segment.data:
        if entry.key == ("DATA_STOP" if is_open else "DATA_START"):
            is_open, has_ended = not is_open, is_open
        elif is_open and len(entry.value.split()) == 2 and entry.key:
            by_key.setdefault(entry.key, []).append(entry)
        elif is_open:
            raise message.error(entry, "this is not KEY = time value. The file is damaged or cut short.")
        elif entry.key not in _HEADER:
            raise message.error(entry, "this lies outside DATA_START and DATA_STOP. The file is damaged or cut short.")
    if not has_ended:
        last = [segment.start, *segment.metadata.values(), *segment.data][-1]
        raise message.error(last, "the segment ends without DATA_STOP. The file is cut short.")
    return by_key


def _series(metadata: Metadata, key: str, entries: list[Entry]) -> _Series:
    message, words = metadata.message, [entry.value.split() for entry in entries]
    days, clocks = np.array([message.time(entry, time) for entry, (time, _) in zip(entries, words, strict=True)]).T
    values = np.array([message.number(entry, value) for entry, (_, value) in zip(entries, words, strict=True)])
    order = np.lexsort([clocks, days])
    epoch, times = elapsed(metadata.system, days[order], clocks[order])
    return _Series(metadata, key, [entries[row] for row in order], epoch, times, values[order])


def _passes(series: _Series, transmitted: list[_Series]) -> Iterator[Pass]:
    metadata = series.metadata
    path = metadata.path()
    satellite, station, two_way = path[-2], path[-1], len(path) == 3
    at_start = metadata.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "TRANSMIT"
    sending, receiving = metadata.size(f"TRANSMIT_DELAY_{path[0]}", "s"), metadata.size(f"RECEIVE_DELAY_{station}", "s")
    aboard = two_way * sum(metadata.size(f"{way}_DELAY_{satellite}", "s") for way in ("RECEIVE", "TRANSMIT"))
    is_angle = series.key.startswith("ANGLE")
    kind, values, own = _angles(series) if is_angle else _radio(series, station, sending + aboard + receiving)
    own |= {"two_way": two_way, "tagged_at_start": at_start, "transponder_delay": aboard}
    # From the electronics, which make the time tag, to the antenna.
    times = series.times + (sending if at_start else -receiving)
    steps = np.diff(times)
    usual = np.median(steps) if steps.size else 0.0
    gaps = np.flatnonzero(steps > np.clip(_GAP_STEPS * usual, _SHORTEST_GAP, _LONGEST_GAP))
    for rows in np.split(np.arange(times.size), gaps + 1):
        if kind == "frequency":
            own["rest_frequency"] = _rest_frequency(series, rows, transmitted)
        names = metadata.participant(station), metadata.participant(satellite)
        place = f"{metadata.message.path}, line {series.entries[rows[0]].line}"
        yield (AnglePass if is_angle else RadioPass)(
            kind, *names, series.epoch, times[rows], values[rows], place, **own
        )


def _angles(series: _Series) -> tuple[str, Array, dict[str, Any]]:
    metadata, is_second = series.metadata, series.key == "ANGLE_2"
    angle_type = metadata.choice("ANGLE_TYPE", list(_ANGLES))
    least, most = (-90, 90) if is_second else (-180, 360)
    series.require((least <= series.values) & (series.values <= most), f"{series.key} must be {least}° to {most}°.")
    for name in ("ABERRATION_YEARLY", "ABERRATION_DIURNAL"):
        if metadata.correction(name, "deg"):
            reason = "is not handled, as one number cannot correct two angles. Remove it, and switch aberration on."
            raise metadata.message.error(metadata.entry(f"CORRECTION_{name}"), f"CORRECTION_{name} {reason}")
    own = {}
    if angle_type == "RADEC":
        own["frame"] = metadata.message.frame(stated := metadata.entry("REFERENCE_FRAME"))
        if own["frame"] == "ITRF":
            raise metadata.message.error(
                stated, f"REFERENCE_FRAME = {stated.value} is not handled. It must be inertial."
            )
    return _ANGLES[angle_type][is_second], series.in_unit("deg", series.key), own


def _radio(series: _Series, station: str, delay: float) -> tuple[str, Array, dict[str, Any]]:
    metadata = series.metadata
    if series.key == "RANGE":
        unit = metadata.choice("RANGE_UNITS", ("KM", "S"), "KM").lower()
        metres = 1e3 if unit == "km" else LIGHT_SPEED
        modulus = metres * metadata.size("RANGE_MODULUS", unit)
        return "range", metres * series.in_unit(unit, "RANGE"), {"modulus": modulus, "delay": delay}
    interval, middle = (0.0, 0.0) if series.key == "DOPPLER_INSTANTANEOUS" else metadata.interval()
    own = {"interval": interval, "middle": middle}
    if series.key == "DOPPLER_INTEGRATED" and not interval:
        raise metadata.message.error(series.entries[0], "DOPPLER_INTEGRATED needs an INTEGRATION_INTERVAL.")
    if series.key.startswith("DOPPLER"):
        return "range_rate", 1e3 * series.in_unit("km/s", "DOPPLER"), own
    if series.key not in ("RECEIVE_FREQ", f"RECEIVE_FREQ_{station}"):
        reason = f"{series.key} is not handled, since PATH ends at participant {station}."
        raise metadata.message.error(series.entries[0], reason)
    values = series.in_unit("Hz", "RECEIVE") + metadata.number("FREQ_OFFSET", "Hz")
    series.require(values > 1e6, "this is no radio frequency in Hz. If it is a shift, state FREQ_OFFSET.")
    return "frequency", values, own


def _rest_frequency(received: _Series, rows: Array, transmitted: list[_Series]) -> float:
    """For one pass, or 0. The segment's own TRANSMIT_FREQ holds, or else that of the same sender in others."""
    metadata, path = received.metadata, received.metadata.path()
    sender = metadata.participant(path[0])
    stated = [one for one in transmitted if one.metadata.participant(one.key[-1]) == sender]
    stated = [one for one in stated if one.metadata is metadata] or stated
    rates, frequencies = ([one for one in stated if ("RATE" in one.key) == is_rate] for is_rate in (True, False))
    for one in rates:
        one.require(one.values == 0, f"{one.key} is not handled: the transmitted frequency must be constant.")
    first, last = received.times[rows[[0, -1]]]
    settings = sorted(
        (time, value)
        for one in frequencies
        for time, value in zip(one.times + one.epoch.since(received.epoch), one.in_unit("Hz", "TRANSMIT"), strict=True)
    )
    in_force = [value for time, value in settings if time <= first][-1:]
    in_force += [value for time, value in settings if first < time <= last]
    start = received.entries[rows[0]]
    if len(set(in_force)) > 1 or min(in_force, default=1) <= 0:
        raise metadata.message.error(start, f"TRANSMIT_FREQ of {sender} must be positive, and constant over this pass.")
    if len(path) == 2:
        return float(in_force[0]) if in_force else 0.0
    if not in_force:
        raise metadata.message.error(start, f"a two-way frequency needs TRANSMIT_FREQ_{path[0]} for its time.")
    return float(in_force[0]) * metadata.turnaround()
