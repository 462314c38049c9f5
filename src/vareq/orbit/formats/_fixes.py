"""Reads a table of Earth-fixed positions, such as a receiver logs."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._messages import listing
from ..._precision import Array
from ...tables import Table, TableFiles, TableSource
from .._text_files import line_error
from ..earth._frames import frame_named
from ..earth._time import DAY, TIME_SYSTEMS, elapsed
from ._ephemeris import Positions

#: A table names no satellite. This is an id of SP3's kind that none has.
SATELLITE = "L00"
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_UNIT_WORDS = {f"{prefix}{word}": f"{prefix[:1]}m" for prefix in ("", "kilo") for word in ("metres", "meters")}
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "epoch", "t", "clock"}
_WEEK_WORDS, _SECOND_WORDS = {"week", "wn"}, {"tow", "sow", "seconds"}
_LATEST_HEADER = 200
_MJD_1970, _MJD_GPS = 40587, 44244
# In metres, from within the Earth to beyond the Moon. Metres and kilometres cannot both fit.
_ORBIT_RADII = 6e6, 1e9


def read_fixes(path: Path, lines: list[str] | None, time_system: str | None) -> Positions:
    """`lines` is the unpacked text, or None for a workbook."""
    if lines is None:
        return _read(TableFiles(), str(path), time_system)
    _check_end(path, lines)
    with tempfile.TemporaryDirectory() as folder:
        # Tables are read from files. Under its own name, the unpacked one gives the right messages.
        Path(folder, path.name).write_text("\n".join(lines), encoding="utf-8")
        return _read(TableFiles(Path(folder)), path.name, time_system)


def _check_end(path: Path, lines: list[str]) -> None:
    """A log that stops within its last number would give a wrong position. Whole rows have as many decimals."""
    decimals = (re.search(r"\.\d*$", line.rstrip()) for line in lines[-4:])
    *above, last = (len(match[0]) if match else 0 for match in decimals)
    if len(above) == 3 and lines[-1][-1:] in tuple("0123456789.-") and last < min(above) == max(above):
        raise line_error(path, len(lines), "this row seems cut short. Remove it, or if it is whole, end its line.")


def _read(files: TableFiles, name: str, time_system: str | None) -> Positions:
    words, line = _find_header(files, name)
    axes = [_axis_column(words, axis, name, line) for axis in "xyz"]
    clock = _time_columns(words, name, line)
    is_weekly = bool(words[clock[0]] & _WEEK_WORDS)
    table = files.table(TableSource(name), clock[:1] if is_weekly else clock, [*axes, *clock[1:]])
    positions = np.column_stack([table.numbers(column) for column in axes])
    # Without a fix, a receiver logs nothing or zeros.
    has_fix = ~np.isnan(positions).any(axis=1) & positions.any(axis=1)
    table.count(np.flatnonzero(~has_fix), "left out for having no fix")
    if not has_fix.any():
        raise line_error(Path(name), line, "no row below this header has a position.")

    systems = {system for column in clock for system in TIME_SYSTEMS if system.lower() in words[column]}
    if is_weekly:
        days, seconds = _weeks(table, clock, has_fix)
        systems = systems or ({"GPS"} if time_system == "GPS" else set())
        if systems != {"GPS"}:
            raise line_error(Path(name), line, "weeks are read only as GPS's. Head their column gps_week.")
    else:
        stamps = table.times(clock, has_fix)
        if not stamps.are_dates:
            raise table.error(0, "the times must be dates such as 2024-01-31T13:45:10, or gps_week and tow.")
        days, seconds = _MJD_1970 + stamps.whole // DAY, stamps.whole % DAY + stamps.fraction
        systems |= set() if stamps.kind == "dates" else {"UTC"}
    system = _one_system(systems, time_system, name, line)
    rows = _in_order(table, np.flatnonzero(has_fix), days, seconds, positions)
    epoch, times = elapsed(system, days[rows], seconds[rows])

    unit = _unit(files, table, [words[column] for column in axes], positions[rows], line)
    frames = {frame for column in axes for frame in map(frame_named, words[column]) if frame} or {"ITRF"}
    if len(frames) > 1:
        raise line_error(Path(name), line, f"the columns are in different frames: {listing(sorted(frames))}.")
    frame = frames.pop()
    files.notices.add(
        f"{table.name} is read as {'Earth-fixed' if frame == 'ITRF' else frame} positions in {unit} "
        f"({listing(axes)}), at {system} times ({listing(clock)})."
    )
    in_metres = {SATELLITE: _METRES[unit] * positions[rows]}
    return Positions(system, times, in_metres, epoch, frame=frame, notices=files.notices.announce())


def _words(heading: str) -> set[str]:
    """Such as {"ecef", "x", "m"} for ECEF-X (m) or ecefX_m."""
    spaced = re.sub(r"(ecef|pos(?!i)|gps|utc|week|time(?!stamp))", r" \1 ", heading.lower())
    # A rate such as m/s must not pass for a length.
    found = re.findall(r"[^\W_]+", re.sub(r"/s\b", "ps", spaced))
    return {_UNIT_WORDS.get(word, word) for word in found}


def _is_axis(words: set[str], axis: str) -> bool:
    others = words - {axis, "pos", "position", *_METRES}
    return axis in words and all(map(frame_named, others))


def _find_header(files: TableFiles, name: str) -> tuple[dict[str, set[str]], int]:
    """The words of each heading, with those of a row of units below it, and the header's line."""
    # Asking for any table loads the cells. If that fails, what is wrong comes out again below.
    try:
        files.table(TableSource(name), 1)
    except ValueError:
        if not files.grids:
            raise
    for line, cells, below in _early_rows(files):
        if all(any(_is_axis(_words(cell), axis) for cell in cells) for axis in "xyz"):
            units = [_words(cell) & {*_METRES, *map(str.lower, TIME_SYSTEMS)} for cell in below]
            units = units if len(below) == len(cells) else [set()] * len(cells)
            return {cell: _words(cell) | unit for cell, unit in zip(cells, units, strict=True)}, line
    raise line_error(
        Path(name),
        1,
        "this is not an SP3 file, an OEM, or a table of Earth-fixed positions with a header such as "
        "gps_time,x_m,y_m,z_m.",
    )


def _early_rows(files: TableFiles) -> Iterator[tuple[int, list[str], list[str]]]:
    for sheets in files.grids.values():
        for grid in sheets.values():
            for index in range(min(len(grid.rows) - 1, _LATEST_HEADER)):
                cells: list[str] = []
                for cell in grid.comments.get(index, grid.rows[index]):
                    # Between blanks, a unit in brackets is a cell of its own.
                    if cells and cell.startswith(("(", "[")):
                        cells[-1] += f" {cell}"
                    else:
                        cells.append(cell)
                yield index + 1, cells, grid.rows[index + 1]


def _axis_column(words: dict[str, set[str]], axis: str, name: str, line: int) -> str:
    columns = [column for column in words if _is_axis(words[column], axis)]
    if len(columns) > 1:
        raise line_error(Path(name), line, f"each of {listing(columns)} could be {axis}. Keep one.")
    return columns[0]


def _time_columns(words: dict[str, set[str]], name: str, line: int) -> list[str]:
    """One of timestamps, or a date and a time of day, or a week and its seconds."""

    def having(wanted: set[str]) -> list[str]:
        return [column for column in words if words[column] & wanted]

    seconds = having(_SECOND_WORDS)
    weeks = [column for column in having(_WEEK_WORDS) if column not in seconds]
    if len(weeks) == len(seconds) == 1:
        return weeks + seconds
    systems = {system.lower() for system in TIME_SYSTEMS}
    columns = [column for column in words if words[column] & _TIME_WORDS or set() < words[column] <= systems]
    dates = [column for column in having({"date"}) if "time" not in words[column]]
    if len(columns) == 1 or (len(columns) == 2 and len(dates) == 1):
        return dates + [column for column in columns if column not in dates]
    found = f"Each of {listing(columns)} could be it: keep one." if columns else "Head it gps_time or utc_time."
    raise line_error(Path(name), line, f"the table needs one column of times. {found}")


def _weeks(table: Table, columns: list[str], needed: Array) -> tuple[Array, Array]:
    weeks, seconds = (table.numbers(column, needed) for column in columns)
    wrong = needed & ((weeks < 1024) | (weeks > 9999) | (weeks % 1 != 0) | (seconds < 0) | (seconds > 7 * DAY))
    if wrong.any():
        raise table.error(wrong.argmax(), "weeks must count from 1980 without rolling over, and seconds from Sunday.")
    return _MJD_GPS + 7 * weeks + seconds // DAY, seconds % DAY


def _one_system(stated: set[str], given: str | None, name: str, line: int) -> str:
    systems = stated | ({given} if given else set())
    if not systems:
        reason = "nothing says whether the times are GPS or UTC. Head their column gps_time or utc_time"
        raise line_error(Path(name), line, f"{reason}, or give the time system.")
    if len(systems) > 1:
        raise line_error(Path(name), line, f"the times are said to be in {' and in '.join(sorted(systems))}.")
    return systems.pop()


def _in_order(table: Table, rows: Array, days: Array, seconds: Array, positions: Array) -> Array:
    """The rows by time, each time once."""
    rows = rows[np.lexsort((seconds[rows], days[rows]))]
    repeats = np.append(False, (np.diff(days[rows]) == 0) & (np.diff(seconds[rows]) == 0))
    differs = np.append(False, np.diff(positions[rows], axis=0).any(axis=1))
    if (repeats & differs).any():
        reason = "an earlier row has another position at this time. A table holds one satellite, and whole times."
        raise table.error(rows[(repeats & differs).argmax()], reason)
    table.count(rows[repeats], "left out for repeating another")
    return rows[~repeats]


def _unit(files: TableFiles, table: Table, headings: list[set[str]], positions: Array, line: int) -> str:
    stated = set(_METRES).intersection(set.union(*headings))
    radius = float(np.median(np.linalg.norm(positions, axis=1)))
    fitting = [unit for unit in stated or ("m", "km") if _ORBIT_RADII[0] < radius * _METRES[unit] < _ORBIT_RADII[1]]
    if len(stated) > 1:
        raise line_error(Path(table.name), line, f"x, y and z need one unit, but have {listing(sorted(stated))}.")
    if not fitting:
        reason = (
            f"the positions lie {radius:.4g} {''.join(stated) or 'units'} from the Earth's centre, which is no orbit."
        )
        raise line_error(Path(table.name), line, f"{reason} Head the columns with their unit, as in x_m or x_km.")
    if not stated:
        sentence = f"{table.name} states no unit. By their size, the positions are taken as {fitting[0]}."
        files.notices.add(f"{sentence} To confirm it, head the columns like x_{fitting[0]}.", doubtful=True)
    return fitting[0]
