"""Reads the states of a CCSDS Orbit Ephemeris Message."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ..earth._time import Epoch, elapsed
from ._ccsds import Entry, Message, Segment
from ._ephemeris import Positions

_PROPERTY = re.compile(
    r"(MASS|DRAG_AREA|DRAG_COEFF)\s*=\s*(\d+(?:\.\d*)?(?:[eE][-+]?\d\d?)?)\s*(\[?(kg|m\*\*2|m\^2)\]?)?"
)
# Seconds within which two segments are taken to meet, and the step in m/s there that shows a burn.
_SAME_TIME, _LEAST_BURN = 1e-3, 1e-3


class _Arc(NamedTuple):
    """One segment's records, in seconds from `epoch`, m and m/s."""

    epoch: Epoch
    times: Array
    states: Array


def parse_oem(message: Message) -> Positions:
    segments, notices = message.segments(), list[str]()
    frame = message.frame(message.required(segments[0], "REF_FRAME"))
    arcs: dict[str, list[_Arc]] = {}
    for segment in segments:
        message.require_earth(message.required(segment, "CENTER_NAME"))
        if message.frame(stated := message.required(segment, "REF_FRAME")) != frame:
            raise message.error(stated, f"the first segment is in {frame}. Give each frame's segments in a file.")
        if "REF_FRAME_EPOCH" in segment.metadata and frame in ("TOD", "TEME"):
            raise message.error(segment.metadata["REF_FRAME_EPOCH"], f"{frame} is read only as of each record's date.")
        name = message.required(segment, "OBJECT_NAME").value
        arcs.setdefault(name, []).append(_read_arc(message, segment, notices))

    every_arc = [arc for own in arcs.values() for arc in own]
    first = min(every_arc, key=lambda arc: arc.epoch.since(every_arc[0].epoch)).epoch
    joined = {name: _join(own, first, f"In {message.path}, {name}", notices) for name, own in arcs.items()}
    times = np.unique(np.concatenate([own_times for own_times, _, _ in joined.values()]))
    tables = {name: np.full((times.size, 6), np.nan) for name in joined}
    for name, (own_times, states, _) in joined.items():
        tables[name][times.searchsorted(own_times)] = states
    stated_values = _properties(message) if len(arcs) == 1 else {}
    return Positions(
        message.time_system(segments[0].metadata["TIME_SYSTEM"]),
        times,
        {name: table[:, :3] for name, table in tables.items()},
        first,
        velocities={name: table[:, 3:] for name, table in tables.items()},
        frame=frame,
        manoeuvres={name: np.array(burns) for name, (_, _, burns) in joined.items() if burns},
        area=stated_values.get("DRAG_AREA"),
        mass=stated_values.get("MASS"),
        cd=stated_values.get("DRAG_COEFF"),
        notices=notices,
    )


def _read_arc(message: Message, segment: Segment, notices: list[str]) -> _Arc:
    system = message.time_system(message.required(segment, "TIME_SYSTEM"))
    rows, stamps, states = _state_rows(message, segment), [], []
    for row in rows:
        words = row.value.split()
        # Accelerations may follow.
        if len(words) not in (7, 10):
            reason = f"{row.value[:50]!r} is not a time, a position and a velocity. The file is damaged or cut short."
            raise message.error(row, reason)
        stamps.append(message.time(row, words[0]))
        states.append([message.number(row, word) for word in words[1:7]])
    stop = message.required(segment, "STOP_TIME")
    usable = [
        message.time(segment.metadata[key]) if key in segment.metadata else default
        for key, default in (("USEABLE_START_TIME", stamps[0]), ("USEABLE_STOP_TIME", stamps[-1]))
    ]
    _, seconds = elapsed(system, *np.array([*stamps, *usable, message.time(stop)]).T)
    times, (usable_start, usable_stop, stop_time) = seconds[:-3], seconds[-3:]
    steps = np.diff(times)
    if (steps <= 0).any():
        raise message.error(rows[int((steps <= 0).argmax()) + 1], "this time is not later than the one before.")
    # A writer may state the time that it was asked for, and stop at its last whole step before that.
    if stop_time - times[-1] > max(steps.min() - _SAME_TIME if steps.size else 0, _SAME_TIME):
        reason = f"the records end here, before STOP_TIME = {stop.value}. The file is cut short"
        raise message.error(rows[-1], f"{reason}: fetch it again, or change STOP_TIME to use this much.")
    kept = np.flatnonzero((usable_start - _SAME_TIME <= times) & (times <= usable_stop + _SAME_TIME))
    if not kept.size:
        raise message.error(segment.start, "no record of this segment lies within its useable times.")
    if kept.size < times.size:
        count = times.size - kept.size
        notices.append(f"In {message.path}, records outside the useable times were left out ({count}).")
    return _Arc(*elapsed(system, *np.array(stamps)[kept].T), 1000 * np.array(states)[kept])


def _state_rows(message: Message, segment: Segment) -> list[Entry]:
    rows, in_covariance = [], False
    for entry in segment.data:
        if entry.key == ("COVARIANCE_STOP" if in_covariance else "COVARIANCE_START"):
            in_covariance = not in_covariance
        elif entry.key.startswith("CCSDS_"):
            raise message.error(entry, "another message starts here. Give one at a time.")
        elif not in_covariance and not entry.key:
            rows.append(entry)
        elif not in_covariance and entry.key not in ("DATA_START", "DATA_STOP"):
            raise message.error(entry, f"{entry.key[:40]} does not belong among an OEM's records.")
    if in_covariance or not rows:
        missing = "COVARIANCE_STOP" if in_covariance else "any record"
        raise message.error([segment.start, *segment.data][-1], f"the segment ends without {missing}. It is cut short.")
    return rows


def _join(arcs: list[_Arc], epoch: Epoch, subject: str, notices: list[str]) -> tuple[Array, Array, list[float]]:
    """The times from `epoch`, the states and the burns. Where segments meet or overlap, the later one holds."""
    times, states, burns = np.empty(0), np.empty((0, 6)), []
    for arc in sorted(arcs, key=lambda arc: arc.epoch.since(epoch)):
        # To the nanosecond, so that objects on one grid share their times.
        later = np.round(arc.times + arc.epoch.since(epoch), 9)
        count = times.searchsorted(later[0] - _SAME_TIME)
        meets = count < times.size and times[count] < later[0] + _SAME_TIME
        if meets and np.linalg.norm(arc.states[0, 3:] - states[count, 3:]) > _LEAST_BURN:
            burns.append(float(later[0]))
        if times.size - count > meets:
            notices.append(f"{subject} has segments that overlap. The later is used from {arc.epoch.utc(0)[0]} UTC.")
        times, states = np.append(times[:count], later), np.vstack([states[:count], arc.states])
    return times, states, burns


def _properties(message: Message) -> dict[str, float]:
    """An OEM has no keys for these, so NASA writes the OPM's in comments. The first of each holds."""
    comments = (entry.value for entry in reversed(message.entries) if entry.key == "COMMENT")
    return {match[1]: float(match[2]) for match in map(_PROPERTY.fullmatch, comments) if match and float(match[2]) > 0}
