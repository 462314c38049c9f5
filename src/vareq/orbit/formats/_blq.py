"""Parses ocean loading coefficients in the BLQ format."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._precision import Array
from ._records import Record

_WAVES, _ROWS = 11, 6
# In metres. Loading nowhere reaches 0.1 m, so more is another quantity or unit.
_LARGEST = 0.2


def is_blq(lines: list[str]) -> bool:
    filled = [line.strip() for line in lines[:200] if line.strip()]
    if any(line.startswith("$$") for line in filled):
        return True
    return len(filled) > _ROWS and len(filled[0].split()) < _WAVES and all(map(_is_row, filled[1 : _ROWS + 1]))


def parse_blq(path: Path, lines: list[str]) -> dict[str, Array]:
    """By station, amplitude × exp(−i lag) in metres: rows for up, west and south, and a column for each wave."""
    records = [
        Record(path, number, line.split())
        for number, line in enumerate(lines, 1)
        if line.strip("\x1a \t\r") and not line.lstrip().startswith("$$")
    ]
    # The loading service ends its message with these words.
    records = [record for record in records if record.fields not in (["Errors:"], ["Warnings:"])]
    stations = {}
    for first in range(0, len(records), _ROWS + 1):
        name, *rows = records[first : first + _ROWS + 1]
        if _is_row(" ".join(name.fields)):
            raise name.error("a station's name must stand here, above its six rows.")
        if len(rows) < _ROWS:
            raise [name, *rows][-1].error("the file ends before this station's six rows do. It was cut short.")
        for row in rows:
            if len(row.fields) != _WAVES:
                raise row.error(f"a row must have {_WAVES} numbers, not {len(row.fields)}. The file is damaged.")
        table = np.array([[row.number(i, "amplitude or phase") for i in range(_WAVES)] for row in rows])
        if np.abs(table[:3]).max() > _LARGEST:
            raise rows[0].error("these amplitudes are too large for displacements in metres.")
        stations[" ".join(name.fields)] = table[:3] * np.exp(-1j * np.radians(table[3:]))
    if not stations:
        raise Record(path, len(lines), []).error("this BLQ file has no stations. It was cut short.")
    return stations


def _is_row(line: str) -> bool:
    fields = line.split()
    return len(fields) == _WAVES and all(re.fullmatch(r"[-+]?\d*\.\d*", field) for field in fields)
