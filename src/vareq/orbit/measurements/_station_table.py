"""Reads a small table of stations: their positions, or the centre-of-mass offsets of laser targets."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np

from ..._precision import Array
from ...tables import Table, TableFiles, TableSource
from .._text_files import line_error
from ..formats._records import target_name
from ._site import geodetic

_NAME_WORDS = ("station", "name", "site", "code", "id")
_GEODETIC_WORDS = (
    ("longitude", "lon", "long", "lng"),
    ("latitude", "lat"),
    ("height", "altitude", "alt", "elevation", "elev", "h"),
)
_METRES = {"m": 1.0, "km": 1e3, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_LATEST_HEADER = 200
# In metres, from below the Dead Sea to above any mountain.
_HEIGHTS = -1e3, 1e4
_OFFSET, _LARGEST_OFFSET = re.compile(r"com[_ ](.+?)(?:[_ ]\(?m?m\)?)?"), 10.0


class StationTable(NamedTuple):
    """By station, in metres: Earth-fixed positions, and centre-of-mass offsets by target."""

    positions: dict[str, Array]
    offsets: dict[str, dict[str, float]]
    notices: list[str]


def read_station_table(path: Path) -> StationTable:
    files = TableFiles()
    name, columns, is_geodetic, targets = _find_header(files, path)
    numeric = [*columns, *targets]
    table = files.table(TableSource(path), numeric[-1], [*numeric, name])
    stations = table.groups(name, np.ones(len(table), bool))
    positions = _one_each(table, stations, _positions(table, columns, is_geodetic)) if columns else {}
    offsets: dict[str, dict[str, float]] = {}
    for column, target in targets.items():
        values = table.numbers(column) * _unit(_heading(table, column))
        _require(
            table, ~(np.abs(values) > _LARGEST_OFFSET), "this offset is too large. For mm, end its heading in _mm."
        )
        # A gap or a zero means that the station has no value of its own.
        for station, value in _one_each(table, stations, np.nan_to_num(values)).items():
            if value:
                offsets.setdefault(station, {})[target] = float(value)
    return StationTable(positions, offsets, files.notices.announce())


def _one_each(table: Table, stations: dict[str, Array], values: Array) -> dict[str, Array]:
    for station, rows in stations.items():
        if np.ptp(values[rows], axis=0).any():
            raise table.error(rows[-1], f"station {station} already has a row with other values. Keep one of them.")
    return {station: values[rows[0]] for station, rows in stations.items()}


def _positions(table: Table, columns: list[str], is_geodetic: bool) -> Array:
    everywhere = np.ones(len(table), bool)
    first, second, third = (table.numbers(column, everywhere) for column in columns)
    headings = [_heading(table, column) for column in columns]
    if is_geodetic:
        longitude, latitude = _radians(first, headings[0], "west"), _radians(second, headings[1], "south")
        _require(table, np.abs(latitude) <= np.pi / 2, "a latitude must be between −90° and 90°.")
        _require(table, np.abs(longitude) <= 2 * np.pi, "a longitude must be between −360° and 360°.")
        positions = erfa.gd2gc(erfa.GRS80, longitude, latitude, third * _unit(headings[2]))
    else:
        positions = np.column_stack([first, second, third]) * [_unit(heading) for heading in headings]
    heights = geodetic(positions)[2]
    _require(
        table,
        (_HEIGHTS[0] < heights) & (heights < _HEIGHTS[1]),
        "this position is not on the ground. Give lengths in metres, or head their columns like x_km.",
    )
    return positions


def _find_header(files: TableFiles, path: Path) -> tuple[str, list[str], bool, dict[str, str]]:
    """The column of names, the three of any position, whether these are geodetic, and each offset's target."""
    for grid in files._sheets(str(path), None).values():
        for row in grid.rows.at(grid.rows.filled()[:_LATEST_HEADER]):
            cells = [str(cell).strip() for cell in row]
            targets = {cell: target_name(match[1]) for cell in cells if (match := _OFFSET.fullmatch(cell.lower()))}
            for choices in (("x",), ("y",), ("z",)), _GEODETIC_WORDS:
                columns = [_column(cells, words) for words in choices]
                name = _column([cell for cell in cells if cell not in columns], _NAME_WORDS)
                if name and all(columns) and len(set(columns)) == 3:
                    return name, columns, choices is _GEODETIC_WORDS, targets
            if targets and (name := _column(cells, _NAME_WORDS)):
                return name, [], False, targets
    raise line_error(
        path,
        1,
        "this is not a SINEX file, a BLQ file or a table of stations. "
        "A table needs the columns name, latitude, longitude and height, or name, x, y and z.",
    )


def _heading(table: Table, column: str) -> str:
    """With any unit that stands in a row of its own."""
    return f"{column} {table._layout.cell_above_data(table._layout.place(column)) or ''}"


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+\d*", heading.lower())


def _column(cells: list[str], words: Collection[str]) -> str:
    """The shortest heading with the earliest of `words`, so that x comes before sigma_x."""
    return next((cell for word in words for cell in sorted(cells, key=len) if word in _words(cell)), "")


def _unit(heading: str) -> float:
    return next((_METRES[word] for word in _words(heading) if word in _METRES), 1.0)


def _radians(values: Array, heading: str, negative: str) -> Array:
    words = set(_words(heading))
    sign = -1 if words & {negative, negative[0]} else 1
    return sign * (values if words & {"rad", "radians"} else np.radians(values))


def _require(table: Table, is_good: Array, reason: str) -> None:
    if not is_good.all():
        raise table.error(is_good.argmin(), reason)
