"""The estimator's way to fortran/estimate/rows.f90, since only this layer imports the extension."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._precision import Array


def form_rows(z: Array, epochs: Array, partials: Array, targets: Array, moving: Array, width: int) -> Array:
    """A, transposed, in the first rows of `width`. `z` is contiguous, and `partials` has a row for each target."""
    equations = np.zeros((width, epochs.size))
    if targets.size:
        sizes = epochs.size, targets.size, z.shape[1], moving.size
        _core.form_rows(
            *sizes, z.ravel(), epochs, partials.ravel(), targets, moving if moving.size else targets, equations.ravel()
        )
    return equations


def absorb_rows(triangle: Array, equations: Array, weights: Array) -> None:
    """Update the R of a QR factorisation in place. `equations` is transposed."""
    if weights.size:
        _core.absorb_rows(weights.size, len(triangle), equations.ravel(), weights, triangle.ravel())


def solve_rows(matrix: Array) -> tuple[Array, Array, Array, float, float]:
    """For a square (R | c): Rᵀc, the lengths of the columns of R, the least squares step, the fall that it brings, and
    the sum of squares of the inverse of R with unit columns."""
    width = len(matrix)
    answer = np.empty(3 * width)
    _core.solve_rows(width, matrix.ravel(), answer)
    last = 2 * width - 1
    return answer[: width - 1], answer[width:last], answer[last + 1 : -1], answer.item(last), answer.item(-1)
