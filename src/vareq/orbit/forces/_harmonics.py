"""Prepares a gravity field for fortran/orbit/harmonics.f90 and changing_harmonics.f90.

With E(n, m) the normalised solid harmonic of order m and K = C − iS, the potential is Σ Re(K·E).
A Cartesian derivative of E(n, m) is a sum of harmonics of degree n + 1, so the acceleration and its
gradient are series of the same kind. Their coefficients are worked out here, once.
"""

from __future__ import annotations

import numpy as np

from ..._precision import Array
from ...integrate import address

_X, _Y, _Z = range(3)
_LANES, _LINE = 4, 64


def differentiate(series: Array, axis: int) -> Array:
    """The coefficients K of a series' derivative, in units of the field's radius."""
    size = len(series)
    n, m = np.indices((size, size), dtype=float)
    k = np.where(m == 0, series.real, np.tril(series)) * np.sqrt((2 * n + 1) / (2 * n + 3))
    below = np.maximum(n - m + 1, 0)
    derivative = np.zeros((size + 1, size + 1), complex)
    if axis == _Z:
        derivative[1:, :-1] = -np.sqrt((n + m + 1) * below) * k
        return derivative
    raised = -np.sqrt((n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) * k / 2
    lowered = np.sqrt(below * (below + 1) * np.where(m == 1, 2, 1)) * k / 2
    derivative[1:, 1:] += raised if axis == _X else -1j * raised
    derivative[1:, :-2] += (lowered if axis == _X else 1j * lowered)[:, 1:]
    return derivative


def term_table(series: Array, partials_degree: int) -> Array:
    """The tables that the Fortran's `harmonic_field` takes."""
    first = [differentiate(series, axis) for axis in (_X, _Y, _Z)]
    reach = partials_degree + 2
    second = [[differentiate(part[:reach, :reach], axis) for part in first] for axis in (_X, _Y)]
    table = np.concatenate([_rows(three).ravel() for three in (first, *second)])
    # On a cache line's boundary, no vector is loaded from two lines.
    padded = np.empty(table.size + _LINE // table.itemsize)
    aligned = padded[-address(padded) % _LINE // table.itemsize :][: table.size]
    aligned[:] = table
    return aligned


def _rows(three: list[Array]) -> Array:
    """The table of `sum_series`, by row, column and lane."""
    size = len(three[0])
    first_order, above = np.array([(m, k) for m in range(0, size, _LANES) for k in range(size - m)]).T
    m = first_order[:, None] + np.arange(_LANES)
    n = m + above[:, None]
    coefficients = [np.pad(series, (0, _LANES))[n, m] for series in three]
    parts = [part for k in coefficients for part in (k.real, -k.imag)]
    return np.stack([*_recursion_factors(n, m), *parts], axis=1)


def factor_table(degree: int) -> Array:
    """The table that the Fortran's `sum_changing_series` takes. It differentiates as `differentiate` does."""
    n, m = np.tril_indices(degree + 3)
    scale = np.sqrt((2 * n + 1) / (2 * n + 3))
    level = -scale * np.sqrt((n + m + 1) * (n - m + 1))
    raised = -scale * np.sqrt((n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    lowered = scale * np.sqrt((n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1)) / 2
    return np.concatenate([*_recursion_factors(n, m), level, raised, np.where(m == 0, 0, lowered)])


def _recursion_factors(n: Array, m: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        sectorial = np.sqrt((2 * n + 1) / (2 * n) * np.where(n == 1, 2, 1))
        from_last = np.where(m == n, sectorial, np.sqrt((4.0 * n * n - 1) / (n * n - m * m)))
        from_second_last = np.sqrt((2 * n + 1.0) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * (n * n - m * m)))
    return np.where(n > 0, from_last, 0), np.where(m < n - 1, from_second_last, 0)
