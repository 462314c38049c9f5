"""Parses what SINEX files say about stations: positions, velocities, eccentricities and post-seismic motion."""

from __future__ import annotations

import datetime
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from .._text_files import line_error
from ..earth._time import DAY, mjd_of
from ._records import Record

_BLOCKS = ("SITE/ID", "SITE/ECCENTRICITY", "SOLUTION/EPOCHS", "SOLUTION/ESTIMATE")
_POST_SEISMIC = re.compile(r"([AT])(LOG|EXP)_([ENUH])")
_RADII = 6.3e6, 6.4e6


class Solution(NamedTuple):
    """A marker's straight path, in m and m a year. Here as below, times are modified Julian days."""

    point: str
    start: float
    epoch: float
    position: Array
    velocity: Array | None
    sigma: float


class Eccentricity(NamedTuple):
    """From the marker to the instrument, in metres along x, y and z, or if `is_local` along east, north and up."""

    point: str
    start: float
    end: float
    vector: Array
    is_local: bool
    occupation: str


class PostSeismic(NamedTuple):
    """One term of the motion after an earthquake. `axis` counts east, north and up from 0."""

    point: str
    epoch: float
    axis: int
    is_logarithm: bool
    amplitude: float
    years: float


class Sinex(NamedTuple):
    """Each is by the station's code. `places` has the first five digits of DOMES numbers, which neighbours share."""

    solutions: dict[str, list[Solution]]
    eccentricities: dict[str, list[Eccentricity]]
    post_seismic: dict[str, list[PostSeismic]]
    places: dict[str, str]


def is_sinex(lines: list[str]) -> bool:
    return any(line.lstrip().startswith(("%=SNX", "+SITE/", "+SOLUTION/")) for line in lines[:200])


def parse_sinex(path: Path, lines: list[str]) -> Sinex:
    blocks = _blocks(path, lines)
    eccentricities = defaultdict(list)
    for record in blocks["SITE/ECCENTRICITY"]:
        eccentricities[record.fields[0]].append(_eccentricity(record, lines[record.line - 1]))
    places = {
        record.fields[0]: record.fields[2][:5]
        for record in blocks["SITE/ID"]
        if len(record.fields) > 2 and re.fullmatch(r"\d{5}[MS]\d{3}", record.fields[2])
    }
    estimates = blocks["SOLUTION/ESTIMATE"]
    sinex = Sinex(_solutions(estimates, blocks["SOLUTION/EPOCHS"]), eccentricities, _post_seismic(estimates), places)
    if not any(sinex[:3]):
        raise line_error(path, 1, "this SINEX file has no positions, eccentricities or post-seismic terms.")
    return sinex


def _blocks(path: Path, lines: list[str]) -> dict[str, list[Record]]:
    blocks: dict[str, list[Record]] = {name: [] for name in _BLOCKS}
    current, last, is_ended = "", 1, True
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        last = number
        if line.startswith("%"):
            is_ended = line.startswith("%ENDSNX") and "%=SNX" not in line
        elif line.startswith("+") and not current.startswith(("FILE/", "INPUT/")):
            if current:
                raise line_error(path, number, f"a block starts within {current}, which was cut short.")
            current = line[1:].strip()
        elif line.startswith("-") and current and line[1:].split()[:1] == current.split()[:1]:
            current = ""
        elif current in blocks and not line.startswith("*"):
            blocks[current].append(Record(path, number, line.split()))
    if current or not is_ended:
        where = f"within {current[:40]}" if current else "before %ENDSNX"
        raise line_error(path, last, f"the file ends {where}. It was cut short. Fetch it again.")
    return blocks


def _day(record: Record, index: int, when_open: float | None = None) -> float:
    text = record.text(index, "time")
    match = re.fullmatch(r"(\d\d|[12]\d\d\d):(\d{3}):(\d{5})", text)
    year, day, seconds = map(int, match.groups()) if match else (0, 999, 0)
    if when_open is not None and year == day == 0:
        return when_open
    if day > 366 or year == day == 0:
        raise record.error(f"{text[:40]!r} is not a time such as 15:001:00000.")
    year += 2000 if year < 50 else 1900 if year < 100 else 0
    return mjd_of(datetime.date(year, 1, 1)) + day - 1 + seconds / DAY


def _eccentricity(record: Record, line: str) -> Eccentricity:
    start, end, system = _day(record, 4, -math.inf), _day(record, 5, math.inf), record.text(6, "axes")[:3]
    if system not in ("XYZ", "UNE"):
        raise record.error(f"an eccentricity must be in XYZ or UNE, not {system!r}.")
    values = record._replace(fields=record.fields[7:])
    if record.fields[6] != system or any(field.count(".") > 1 for field in values.fields):
        # Large values fill their nine columns, and run together.
        rest = line[line.index(record.fields[6], line.index(record.fields[5])) + 3 :]
        values = record._replace(fields=[rest[:9], rest[9:18], rest[18:27], *rest[27:].split()])
    vector = np.array([values.number(i, "eccentricity") for i in range(3)])
    is_local = system == "UNE"
    # The end names the last whole second.
    return Eccentricity(
        record.fields[1],
        start,
        end + 1 / DAY,
        vector[::-1] if is_local else vector,
        is_local,
        "".join(values.fields[3:4]),
    )


def _solutions(estimates: list[Record], spans: list[Record]) -> dict[str, list[Solution]]:
    starts = {tuple(record.fields[:3]): _day(record, 4, -math.inf) for record in spans}
    groups: defaultdict[tuple[str, ...], dict[str, Record]] = defaultdict(dict)
    for record in estimates:
        if re.fullmatch(r"(STA|VEL)[XYZ]", kind := record.text(1, "type")):
            groups[tuple(record.fields[2:5])][kind] = record
    solutions = defaultdict(list)
    for key, group in groups.items():
        position = _vector(group, "STA", "m")
        velocity = _vector(group, "VEL", "m/y") if len(group) > 3 else None
        if not _RADII[0] < np.linalg.norm(position) < _RADII[1]:
            raise group["STAX"].error(f"the position of {key[0]} is not on the ground.")
        sigma = max(group[f"STA{axis}"].number(9, "σ") for axis in "XYZ")
        epoch = _day(group["STAX"], 5)
        solutions[key[0]].append(Solution(key[1], starts.get(key, -math.inf), epoch, position, velocity, sigma))
    return {code: sorted(found, key=lambda solution: solution.start) for code, found in solutions.items()}


def _vector(group: dict[str, Record], prefix: str, unit: str) -> Array:
    values = []
    for kind in (prefix + axis for axis in "XYZ"):
        if kind not in group:
            raise next(iter(group.values())).error(f"this station's solution has no {kind}.")
        if group[kind].text(6, "unit").lower().removesuffix("r") != unit:
            raise group[kind].error(f"{kind} must be in {unit}, not {group[kind].fields[6][:40]!r}.")
        values.append(group[kind].number(8, "value"))
    return np.array(values)


def _post_seismic(estimates: list[Record]) -> dict[str, list[PostSeismic]]:
    rows = [(match, record) for record in estimates if (match := _POST_SEISMIC.fullmatch(record.text(1, "type")))]
    terms = defaultdict(list)
    for index in range(0, len(rows), 2):
        (kind, amplitude), time = rows[index], rows[min(index + 1, len(rows) - 1)][1]
        if kind[1] != "A" or time.fields[1:6] != [f"T{kind[0][1:]}", *amplitude.fields[2:6]]:
            raise amplitude.error("post-seismic terms come in pairs: an amplitude, and then its relaxation time.")
        if (years := time.number(8, "relaxation time")) <= 0:
            raise time.error("a relaxation time must be positive.")
        axis, size = "ENU".index(kind[3].replace("H", "U")), amplitude.number(8, "amplitude")
        code, point = amplitude.fields[2:4]
        terms[code].append(PostSeismic(point, _day(amplitude, 5), axis, kind[2] == "LOG", size, years))
    return terms
