"""Dual numbers: exact derivatives of Python functions written with operators and NumPy.

A dual cannot be turned into a float. So code that would lose the derivative fails, and the caller
falls back on differences. A complex step would go silently wrong at `abs` or `norm`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._precision import Array
from ._functions import FUNCTIONS


class Dual:
    __slots__ = ("slope", "value")

    def __init__(self, value: Any, slope: Array) -> None:
        self.value, self.slope = value, slope

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slope)

    def __pos__(self) -> Dual:
        return self

    def __bool__(self) -> bool:
        return bool(self.value)

    def conjugate(self) -> Dual:
        return self


def _method(function: Callable[..., Any], partials: Callable[..., Any], reflected: bool = False) -> Any:
    def method(*operands: Any) -> Any:
        if reflected:
            operands = operands[::-1]
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented
        values = [operand.value if isinstance(operand, Dual) else operand for operand in operands]
        pairs = zip(operands, partials(*values), strict=True)
        terms = [operand.slope * partial for operand, partial in pairs if isinstance(operand, Dual)]
        return Dual(function(*values), terms[0] if len(terms) == 1 else terms[0] + terms[1])

    return method


def _comparison(compare: Callable[[Any, Any], Any]) -> Any:
    return lambda a, b: compare(a.value, b.value if isinstance(b, Dual) else b)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: (1, 1),
    "sub": lambda a, b: (1, -1),
    "mul": lambda a, b: (b, a),
    "truediv": lambda a, b: (np.reciprocal(b + 0 * a), -a / b / b),
    "pow": FUNCTIONS["pow"].partials,
}
for _name, _partials in _OPERATORS.items():
    setattr(Dual, f"__{_name}__", _method(getattr(operator, _name), _partials))
    setattr(Dual, f"__r{_name}__", _method(getattr(operator, _name), _partials, reflected=True))
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Dual, f"__{_name}__", _comparison(getattr(operator, _name)))
# NumPy applies a function to an object by calling the method of that name.
for _name, _function in FUNCTIONS.items():
    _attribute = "__abs__" if _name == "abs" else _function.ufunc.__name__
    setattr(Dual, _attribute, _method(_function.ufunc, _function.partials))


def with_slopes(values: Array, slopes: Array) -> Array:
    duals = np.empty(values.size, object)
    duals[:] = [Dual(value, slope) for value, slope in zip(values, slopes, strict=True)]
    return duals


def slopes_of(result: Any, like: Array) -> Array:
    slopes = np.zeros_like(like)
    for row, item in zip(slopes, np.asarray(result, object).ravel(), strict=True):
        if isinstance(item, Dual):
            row[:] = item.slope
        else:
            float(item)  # Anything but a plain constant may hide a dual.
    return slopes
