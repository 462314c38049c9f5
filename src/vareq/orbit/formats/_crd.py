"""Parses the normal points in the ILRS's Consolidated Laser Ranging Data format, versions 1 and 2."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth._time import DAY, Epoch, elapsed, mjd_of
from ._records import Record, refuse_markup, target_name

_RECORD_TYPE = re.compile(r"[HC0-9][0-9]")
# Daily files lack a last newline, so joining them runs the last record into the first.
_JOINT = re.compile(r"\s*(H[89])\s*\ufeff?(?=H1|00|<)", re.IGNORECASE)
_UTC_SCALES, _TWO_WAY = (3, 4, 7), 2
#: For each epoch event, which is reception, bounce or transmission, the part of the round trip that has passed.
_FLOWN = {0: 1.0, 1: 0.5, 2: 0.0}
#: What a weather record can hold, in hPa, K and per cent. Wet sensors read a little over 100%.
_WEATHER = {"pressure": (450, 1100), "temperature": (190, 340), "humidity": (0, 110)}
_USUAL_HUMIDITY = 50.0
_WAVELENGTHS = 300, 2000  # nm
_LONGEST_TRIP = 3.0  # s, beyond the Moon


class NormalPoints(NamedTuple):
    """One pass. `times` are those of transmission, and `weather` has a row of hPa, K and per cent for each."""

    station: str
    occupation: str
    target: str
    line: int
    release: int
    epoch: Epoch
    times: Array
    round_trips: Array
    wavelengths: Array
    weather: Array
    troposphere_applied: bool
    centre_of_mass_applied: bool


#: The lines of all that had one fate, by the words for it.
_Tally = defaultdict[str, list[int]]


def parse_crd(path: Path) -> tuple[list[NormalPoints], list[str]]:
    """The passes, and sentences that count what was left out."""
    tally: _Tally = defaultdict(list)
    passes = [one for block in _blocks(path) if (one := _read_pass(block, tally))]
    passes = _without_repeats(passes, tally)
    return passes, [f"{path}: {what}: {len(lines)}, first at line {min(lines)}." for what, lines in tally.items()]


def _records(path: Path) -> Iterator[Record]:
    for number, line in enumerate(read_lines(path), 1):
        if joint := _JOINT.match(line):
            yield Record(path, number, [joint[1].upper()])
            line = line[joint.end() :]
        if not (fields := line.strip("\ufeff\x1a").upper().split()) or fields[0].startswith("00"):
            continue
        record = Record(path, number, fields)
        if not _RECORD_TYPE.fullmatch(fields[0]):
            refuse_markup(path, number, line)
            raise record.error(f"{line.strip()[:40]!r} is not a CRD record. The file is damaged, or of another kind.")
        if fields[0] == "H1":
            if record.text(1, "format") != "CRD":
                raise record.error(f"this file is {fields[1][:40]!r}, not CRD, so it holds no laser ranges.")
            if record.number(2, "version") >= 3:
                raise record.error(f"CRD is read in versions 1 and 2, not {fields[2]}.")
        yield record


def _blocks(path: Path) -> Iterator[dict[str, list[Record]]]:
    """The records of each pass by type, with the station, target and configurations that it inherits."""
    headers: dict[str, list[Record]] = {}
    block: dict[str, list[Record]] | None = None
    last = None
    for last in _records(path):
        kind = last.fields[0]
        if block is None and kind == "H4":
            if not {"H2", "H3"} <= set(headers):
                raise last.error("this pass has no H2 and H3 above it, which name the station and the target.")
            block = defaultdict(list, {key: list(records) for key, records in headers.items()}, H4=[last])
        elif block is None:
            if kind in ("10", "11", "H8"):
                raise last.error("this record is outside any pass. The H4 that starts its pass is missing.")
            if kind in ("H2", "H3"):
                headers[kind] = [last]
            if kind == "H2":
                headers["C0"] = []
            if kind == "C0":
                headers.setdefault(kind, []).append(last)
        elif kind in ("H1", "H2", "H3", "H4", "H9"):
            raise last.error(f"the pass from line {block['H4'][0].line} has no H8 to end it. It was cut short.")
        elif kind == "H8":
            yield block
            headers["C0"], block = list({record.text(3, "id"): record for record in block["C0"]}.values()), None
        else:
            block[kind].append(last)
    if last is None:
        raise line_error(path, 1, "the file is empty. Fetch it again.")
    if block is not None or last.fields[0] in ("H1", "H2", "H3"):
        raise last.error("the file ends within a pass, before its H8. It was cut short. Fetch it again.")


def _read_pass(block: dict[str, list[Record]], tally: _Tally) -> NormalPoints | None:
    (station,), (target,), (session,) = block["H2"], block["H3"], block["H4"]
    # A station's name may be missing or hold blanks, so its numbers are found from the four digits of the first.
    first = next((i for i, text in enumerate(station.fields) if re.fullmatch(r"[0-9]{4}", text)), 2)
    first += first == 1 and len(station.fields) > 2 and len(station.fields[2]) == 4
    code, system, occupancy, scale = (station.integer(first + i, "station's number or time scale") for i in range(4))
    if reason := _why_left_out(block, scale):
        tally[f"passes left out {reason}"].append(session.line)
        return None
    points = _read_points(block, tally)
    if not points:
        return None
    clocks, round_trips, flown, wavelengths = np.array(points).T
    day, middle = _middle(session)
    epoch, times = elapsed("UTC", day + np.round((middle - clocks) / DAY), clocks)
    times -= flown * round_trips

    troposphere_applied = session.integer(15, "flag for the troposphere") == 1
    weather = np.full((times.size, 3), np.nan)
    if not troposphere_applied:
        weather = _weather(block["20"], middle, _near(clocks, middle), tally)
        if np.isnan(weather[:, :2]).any():
            tally["passes left out for having no pressure or temperature"].append(session.line)
            return None
        if np.isnan(weather).any():
            tally[f"passes with no humidity, which is taken as {_USUAL_HUMIDITY:g}%"].append(session.line)
            weather[:, 2] = _USUAL_HUMIDITY
    return NormalPoints(
        f"{code:04}",
        f"{code:04}{system:02}{occupancy:02}",
        target_name(target.text(1, "target")),
        session.line,
        session.integer(14, "release"),
        epoch,
        times,
        round_trips,
        wavelengths,
        weather,
        troposphere_applied,
        session.integer(16, "flag for the centre of mass") == 1,
    )


def _why_left_out(block: dict[str, list[Record]], time_scale: int) -> str | None:
    if not block["11"]:
        return "for having full-rate data, not normal points" if block["10"] else "for having no normal points"
    if block["H4"][0].integer(20, "range type") != _TWO_WAY:
        return "for not being two-way ranges"
    if time_scale not in _UTC_SCALES:
        return "for a time scale that is not UTC"
    return None


def _read_points(block: dict[str, list[Record]], tally: _Tally) -> list[tuple[float, float, float, float]]:
    """Each point's seconds of the day, round trip, the part of this flown by then, and wavelength."""
    colours = {record.text(3, "id"): record.optional(2, "wavelength") for record in block["C0"]}
    points = []
    for record in block["11"]:
        clock, trip = record.number(1, "time"), record.optional(2, "time of flight")
        event, wavelength = record.integer(4, "epoch event"), colours.get(record.fields[3], np.nan)
        if not 0 <= clock < 2 * DAY:
            raise record.error(f"{clock:g} is not a time of day in seconds.")
        if not 0 < trip < _LONGEST_TRIP:
            tally["points left out for having no possible time of flight"].append(record.line)
        elif event not in _FLOWN:
            tally["points left out for a one-way epoch event"].append(record.line)
        elif not _WAVELENGTHS[0] < wavelength < _WAVELENGTHS[1]:
            tally["points left out for having no C0 record with a wavelength in nm"].append(record.line)
        else:
            points.append((clock, trip, _FLOWN[event], wavelength))
    return points


def _middle(session: Record) -> tuple[int, float]:
    """The day on which the pass starts, and the seconds from that midnight to its middle."""

    def moment(first: int) -> datetime.datetime:
        year, month, day, hour, minute, second = (session.integer(first + i, "date") for i in range(6))
        return datetime.datetime(year, month, day, hour, minute) + datetime.timedelta(seconds=second)

    try:
        start = moment(2)
    except (ValueError, OverflowError):
        start = datetime.datetime.min
    if not 1960 <= start.year < 2200:
        raise session.error(f"the pass starts at {' '.join(session.fields[2:8])[:40]!r}, which is no possible date.")
    try:
        span = (moment(8) - start).total_seconds()
    except (ValueError, OverflowError):
        span = 0.0  # The end may be unknown.
    return mjd_of(start), 3600 * start.hour + 60 * start.minute + start.second + (span / 2 if 0 < span < DAY else 0)


def _near(clocks: Array, middle: float) -> Array:
    """Seconds of the day wrap at midnight. Each is taken on the day that puts it nearest to `middle`."""
    return clocks + DAY * np.round((middle - clocks) / DAY)


def _weather(records: list[Record], middle: float, times: Array, tally: _Tally) -> Array:
    """Interpolated, and held beyond the first and last records. A column with no value is NaN."""
    clocks = _near(np.array([record.number(1, "time") for record in records]), middle)
    records, clocks = [records[i] for i in clocks.argsort(kind="stable")], np.sort(clocks)
    weather = np.full((times.size, 3), np.nan)
    for column, (what, (least, most)) in enumerate(_WEATHER.items()):
        values = np.array([record.optional(column + 2, what) for record in records])
        is_good = (least <= values) & (values <= most)
        for index in np.flatnonzero(~is_good):
            tally[f"values of {what} left out as missing or impossible"].append(records[index].line)
        if is_good.any():
            weather[:, column] = np.interp(times, clocks[is_good], values[is_good])
    return weather


def _without_repeats(passes: list[NormalPoints], tally: _Tally) -> list[NormalPoints]:
    """A station may send a pass again. Of those that overlap in time, the latest release is kept."""
    kept: defaultdict[tuple[object, ...], list[tuple[float, float, NormalPoints]]] = defaultdict(list)
    for one in sorted(passes, key=lambda one: (one.release, one.line), reverse=True):
        times = one.times + one.epoch.since(passes[0].epoch)
        start, end, others = times.min(), times.max(), kept[one.occupation, one.target, frozenset(one.wavelengths)]
        if any(start <= last + 1e-3 and first <= end + 1e-3 for first, last, _ in others):
            tally["passes left out because the file has them again"].append(one.line)
        else:
            others.append((start, end, one))
    return sorted((one for group in kept.values() for *_, one in group), key=lambda one: one.line)
