"""Reads ocean tides as changes to the Earth's field, in the layout of the IERS's fes2004_Cnm-Snm.dat."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._messages import warn
from ..._precision import Array
from .._text_files import line_error, read_lines

USUAL_DEGREE, MAX_DEGREE = 30, 100
_DOODSON = re.compile(r"[0-9]{2,3}[.,][0-9]{3}")
_UNIT = re.compile(r"unit\s*=\s*10\^?\(?(-[0-9]{1,2})")
_LARGEST = {135655: "Q1", 145555: "O1", 163555: "P1", 165555: "K1", 245655: "N2", 255555: "M2", 273555: "S2"}
# Every model of the Earth's oceans has about 6e-10 for M2 at degree and order 2.
_M2, _M2_RANGE = 255555, (2e-10, 2e-9)
_WANTED = "The file needed is fes2004_Cnm-Snm.dat, from chapter 6 of the IERS Conventions."

_Rows = dict[tuple[int, int], list[float]]


class OceanWaves(NamedTuple):
    """A wave with the argument θ adds prograde·exp(iθ) + retrograde·exp(−iθ) to ΔC − iΔS."""

    #: Doodson numbers, without their point.
    numbers: list[int]
    degree: int
    #: A row for each wave, packed by degree and within each degree by order.
    prograde: Array
    retrograde: Array


def read_ocean_waves(path: Path, degree: int | None = None) -> OceanWaves:
    if degree is not None and not (isinstance(degree, (int, np.integer)) and 2 <= degree <= MAX_DEGREE):
        raise ValueError(f"The degree of ocean tides must be a whole number from 2 to {MAX_DEGREE}, not {degree!r}.")
    waves, unit = _read_rows(path, degree or USUAL_DEGREE)
    top = max(n for rows in waves.values() for n, _ in rows)
    if degree is not None and top < degree:
        raise ValueError(f"{path} has ocean tides to degree {top} only, not {degree}.")
    last, rows = list(waves.items())[-1]
    reach = max(n for n, _ in rows)
    # The tides of 18.6 and 9.3 years have one zonal row each.
    if last // 1000 != 55 and (len(rows) < (reach + 1) * (reach + 2) // 2 - 3 or (last > 100000 and reach < top)):
        raise ValueError(f"{path} lacks rows of its last wave, {last / 1000:07.3f}. The file is cut short.")
    if (m2 := waves.get(_M2, {}).get((2, 2))) and not _M2_RANGE[0] < unit * math.hypot(*m2[:2]) < _M2_RANGE[1]:
        raise ValueError(f"{path} has an M2 tide that is not the Earth's, in units of {unit:g}. {_WANTED}")
    if missing := [name for number, name in _LARGEST.items() if number not in waves]:
        warn(f"{path} lacks the large ocean tides {', '.join(missing)}. Check that it is whole.")

    table = np.zeros((len(waves), (top + 1) * (top + 2) // 2, 4))
    for wave, rows in zip(table, waves.values(), strict=True):
        wave[[n * (n + 1) // 2 + m for n, m in rows]] = list(rows.values())
    c_plus, s_plus, c_minus, s_minus = unit * table.transpose(2, 0, 1)
    return OceanWaves(list(waves), top, c_plus - 1j * s_plus, c_minus + 1j * s_minus)


def _read_rows(path: Path, degree: int) -> tuple[dict[int, _Rows], float]:
    """Each wave's rows from degree 2 to `degree`, and their unit."""
    waves: dict[int, _Rows] = {}
    lines, unit, decimals = read_lines(path), 1e-11, 0
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or words[0].startswith(("#", "\x1a")):
            continue
        if not waves and not _DOODSON.fullmatch(words[0]):
            if stated := _UNIT.search(line):
                unit = 10.0 ** int(stated[1])
            continue
        try:
            n, m = int(words[2]), int(words[3])
            digits = len(words[-1].partition(".")[2])
            if len(words) != 8 or not 0 <= m <= n or (number == len(lines) and digits < decimals):
                raise ValueError
            decimals = digits
            if not 2 <= n <= degree:
                continue
            values = [float(word.replace(",", ".")) for word in words[4:]]
            if not (_DOODSON.fullmatch(words[0]) and math.isfinite(sum(values))):
                raise ValueError
        except (ValueError, IndexError):
            reason = "The file is damaged or cut short." if waves else _WANTED
            raise line_error(
                path, number, f"{line.strip()[:60]!r} is not a wave, its name, n, m and four coefficients. {reason}"
            ) from None
        rows = waves.setdefault(int(words[0][:-4] + words[0][-3:]), {})
        if rows.setdefault((n, m), values) != values:
            raise line_error(path, number, f"the wave {words[0]} already has another row for degree {n}, order {m}.")
    if not waves:
        raise ValueError(f"{path} has no rows of ocean tides. {_WANTED}")
    return waves, unit
