"""The partials of users' Python functions: by dual numbers where those can be trusted, and else by differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._precision import Array, is_quad
from ..integrate import ResultConverter
from ._differences import derivative
from ._dual import values_and_slopes, with_slopes
from ._dual_array import DualArray

# Duals may round differently from plain numbers, but not by this part of a value.
_SAME_VALUE = 1e-9
# As a part of a state: what is left of its derivative where the terms cancel.
_ROUNDING = 1e-13
# Past this many slopes, differences need less memory.
_MOST_SLOPES = 20_000_000


def trusted_slopes(with_duals: Callable[[], tuple[Array, Array]], expected: Array, states: Any = 0.0) -> Array | None:
    """`with_duals` gives a function's values and a row of slopes for each. None if it needs plain numbers.

    `expected` are its values for plain numbers, and `states` are those of which they are the derivatives, if any.
    """
    if is_quad(expected.dtype):
        return None
    try:
        values, slopes = with_duals()
    except Exception:
        # A fault of the function's own shows again, with its traceback, in the plain call.
        return None
    if values.tolist() == expected.tolist() and np.isfinite(slopes).all():
        return slopes
    # Code that tests for a type, or catches errors, may have taken another way for duals.
    is_same = np.abs(values - expected) <= _SAME_VALUE * np.abs(expected) + _ROUNDING * np.abs(states)
    return slopes if (is_same & np.isfinite(slopes).all(axis=1))[np.isfinite(expected)].all() else None


def function_partials(
    function: Callable[..., Any], convert: Callable[[Any], Array], arguments: Sequence[Array], varied: Sequence[int]
) -> tuple[Array, Array]:
    """The values of `function(*arguments)`, and for each a row of partials by the variables `varied`.

    The variables are the rows of all arguments, counted through. A row is a number, or has an entry for each value.
    `convert` checks what the function returns for plain numbers.
    """

    def plain(moved: Array, place: int) -> Array:
        return convert(function(*((moved if i == place else one).copy() for i, one in enumerate(arguments))))

    values, slopes = plain(arguments[0], 0).copy(), None
    if arguments[0].size * len(varied) <= _MOST_SLOPES:
        with np.errstate(all="ignore"):
            slopes = trusted_slopes(lambda: _with_duals(function, arguments, varied, values), values)
    if slopes is None:
        rows = [(place, row) for place, argument in enumerate(arguments) for row in range(len(argument))]
        slopes = np.zeros((values.size, len(varied)), values.dtype)
        for column, (place, row) in enumerate(rows[index] for index in varied):
            slopes[:, column] = derivative(partial(plain, place=place), arguments[place], row, values).slope
    return values, slopes


def _with_duals(
    function: Callable[..., Any], arguments: Sequence[Array], varied: Sequence[int], values: Array
) -> tuple[Array, Array]:
    ends = np.cumsum([len(argument) for argument in arguments])
    seeds = np.zeros((ends[-1], len(varied)), values.dtype)
    seeds[varied, range(len(varied))] = 1
    pairs, shape = list(zip(arguments, np.split(seeds, ends[:-1]), strict=True)), (values.size, len(varied))
    if all(argument.ndim == 1 for argument in arguments):
        return values_and_slopes(function(*(with_slopes(*pair) for pair in pairs)), np.zeros(shape, values.dtype))
    result = function(*(DualArray(one.copy(), seed[:, None] if one.ndim > 1 else seed) for one, seed in pairs))
    return np.broadcast_to(result.value, values.shape), np.broadcast_to(result.slope, shape)


def with_partials(function: Callable[[Array], Any], point: Array, subject: str, size: int | None = None) -> Array:
    """For the function of an event, a row for each value: the value, then its partials by the entries of `point`."""
    convert = ResultConverter(subject, np.size(function(point.copy())) if size is None else size, point.dtype)
    return np.column_stack(function_partials(function, convert, [point], range(point.size)))
