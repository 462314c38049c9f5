"""Dual numbers for functions that work on whole arrays. As with `Dual`, what they cannot follow fails."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._precision import Array
from ._dual import PARTIALS, times_slope

_STEPWISE = (np.less, np.less_equal, np.greater, np.greater_equal, np.sign, np.floor, np.ceil, np.floor_divide)


class DualArray(NDArrayOperatorsMixin):
    """`slope` has the axes of `value`, and then one for the variables."""

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.shape = value, np.shape(value)
        self.slope = np.broadcast_to(slope, (*self.shape, slope.shape[-1]))

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        raise TypeError("A formula for one single point does not show the slope there.")

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("A plain array would lose the slopes.")

    def __iter__(self) -> Iterator[DualArray]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Any) -> DualArray:
        key = key if isinstance(key, tuple) else (key,)
        return DualArray(self.value[key], self.slope[(*key, slice(None))])

    def sum(self, axis: int) -> DualArray:
        return DualArray(self.value.sum(axis), self.slope.sum(axis % len(self.shape)))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        values = [_value(operand) for operand in operands]
        if method != "__call__" or options or any(np.asarray(value).dtype.kind not in "biuf" for value in values):
            return NotImplemented
        if ufunc in _STEPWISE:
            return ufunc(*values)
        if ufunc not in PARTIALS:
            return NotImplemented
        pairs = zip(operands, PARTIALS[ufunc](*values), strict=True)
        terms = [times_slope(np.asarray(by)[..., None], one.slope) for one, by in pairs if isinstance(one, DualArray)]
        return DualArray(ufunc(*values), sum(terms))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _ARRAY_FUNCTIONS[function](*args, **options) if function in _ARRAY_FUNCTIONS else NotImplemented


def _value(operand: Any) -> Any:
    return operand.value if isinstance(operand, DualArray) else np.asarray(operand)[()]


def _where(condition: Any, a: Any, b: Any) -> DualArray:
    slopes = [one.slope if isinstance(one, DualArray) else 0 for one in (a, b)]
    return DualArray(np.where(condition, _value(a), _value(b)), np.where(np.asarray(condition)[..., None], *slopes))


_ARRAY_FUNCTIONS: dict[Any, Any] = {
    np.where: _where,
    np.sum: DualArray.sum,
    np.linalg.norm: lambda a, *, axis: np.sqrt((a * a).sum(axis)),
}
