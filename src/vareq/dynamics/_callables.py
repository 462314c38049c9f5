"""The partials of the Python functions that events are given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._precision import Array, is_quad
from ..integrate import ResultConverter
from ._differences import derivative
from ._dual import values_and_slopes, with_slopes


def with_partials(function: Callable[[Array], Any], point: Array, subject: str, size: int | None = None) -> Array:
    """A row for each of the function's values: the value, then its partials by the entries of `point`."""
    result = function(point.copy())
    convert = ResultConverter(subject, np.size(result) if size is None else size, point.dtype)
    values = convert(result).copy()
    slopes = None if is_quad(point.dtype) else _by_duals(function, point, values)
    if slopes is None:
        slopes = np.zeros((values.size, point.size), point.dtype)
        for index in range(point.size):
            slopes[:, index] = derivative(lambda moved: convert(function(moved)), point, index, values).slope
    return np.column_stack([values, slopes])


def _by_duals(function: Callable[[Array], Any], point: Array, expected: Array) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            result = function(with_slopes(point, np.eye(point.size, dtype=point.dtype)))
            values, slopes = values_and_slopes(result, np.zeros((expected.size, point.size), point.dtype))
    except Exception:
        return None  # The function needs plain numbers.
    return slopes if np.allclose(values, expected, rtol=1e-9, atol=0) else None
