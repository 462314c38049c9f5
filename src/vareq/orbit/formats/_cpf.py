"""Parses the ILRS's Consolidated Prediction Format, versions 1 and 2."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..earth._time import DAY, elapsed
from ._ephemeris import Positions
from ._records import Record, refuse_markup, target_name

_FRAMES = {0: "ITRF", 1: "TOD", 2: "EME2000"}
_DAYS = 36934, 124593  # 1960 to 2200


def is_cpf(lines: list[str]) -> bool:
    first = next((line for line in lines if line.strip() and not re.match(r"00(\s|$)", line)), "")
    return bool(re.match(r"\s*H1\s+CPF\b", first, re.IGNORECASE))


def parse_cpf(path: Path, lines: list[str]) -> Positions:
    """The satellite goes by its name, such as lageos2."""
    name, frame, rows, kind = "", "", [], ""
    for number, line in enumerate(lines, 1):
        refuse_markup(path, number, line)
        if not (fields := line.strip("\x1a").upper().split()) or fields[0] == "00":
            continue
        if kind.startswith("99"):
            raise Record(path, number, fields).error("more follows the end of the prediction. Keep one to a file.")
        record, kind = Record(path, number, fields), fields[0]
        if kind == "H1":
            # Version 2 puts a number for the part of the day before the name.
            name = target_name(record.text(9 if record.number(2, "version") < 2 else 10, "target"))
        elif kind == "H2":
            frame = _FRAMES.get(record.integer(19, "frame"), "")
        elif kind == "10":
            if not frame:
                raise record.error("no H2 above this position gives its frame as 0, 1 or 2.")
            rows.append(_position(record))
            if len(rows) > 1 and rows[-1][:2] <= rows[-2][:2]:
                raise record.error("this time is not after the one above. Keep one prediction to a file.")
        elif not re.fullmatch(r"[H0-9][0-9]", kind):
            raise record.error(f"{line.strip()[:40]!r} is not a CPF record. The file is damaged, or joined to another.")
    if kind != "99":
        raise record.error("the file ends before its last record, 99. It was cut short. Fetch it again.")
    if not rows:
        raise record.error("the file has no positions.")
    table = np.array(rows)
    epoch, times = elapsed("UTC", table[:, 0], table[:, 1])
    return Positions("UTC", times, {name: table[:, 2:]}, epoch, frame=frame)


def _position(record: Record) -> list[float]:
    if record.integer(1, "direction") != 0:
        raise record.error("this is one leg of a signal, as for the Moon. Only a satellite's own positions are read.")
    day, clock = record.integer(2, "day"), record.number(3, "time")
    if not (_DAYS[0] <= day <= _DAYS[1] and 0 <= clock <= DAY + 1):
        raise record.error(f"{day} and {clock:g} are not a modified Julian day and seconds of it.")
    return [day, clock, *(record.number(5 + i, axis) for i, axis in enumerate("xyz"))]
