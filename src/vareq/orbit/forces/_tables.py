"""Tables in time, in the layout of fortran/orbit/tables.f90."""

from __future__ import annotations

import numpy as np

from ..._precision import Array
from ..earth._sky import Sky

_HEADER = 3
# Turns values into coefficients of quintic B-splines that reproduce every quintic polynomial.
_SPLINE_FILTER = np.array([13, -112, 438, -112, 13]) / 240
_SPLINE_MARGIN = 4


def time_table(first: float, spacing: float, rows: Array) -> Array:
    return np.append([first, spacing, len(rows)], rows)


def spline_table(first: float, spacing: float, rows: Array) -> Array:
    """For `evaluate_spline`. It reaches one spacing beyond the rows, which are mirrored through their ends."""
    reach = _SPLINE_MARGIN + _SPLINE_FILTER.size // 2
    padded = np.pad(rows, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    coefficients = np.column_stack([np.convolve(column, _SPLINE_FILTER, "valid") for column in padded.T])
    return time_table(first - _SPLINE_MARGIN * spacing, spacing, coefficients)


def sky_nodes(sky: Sky) -> tuple[Array, Array, Array]:
    """The times of its table, with the rotation at each, and the GCRS positions of the Sun and the Moon."""
    first, spacing, count = sky._table[:_HEADER]
    rows = sky._table[_HEADER:].reshape(int(count), 5, 3)
    return first + spacing * np.arange(count), rows[:, :3], rows[:, 3:]
