"""Dual numbers: exact derivatives of Python functions written with operators and NumPy.

A dual cannot be turned into a float or a complex number. So code that would lose the derivative fails,
and the caller falls back on differences. A complex step would go silently wrong at `abs` or `norm`.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._precision import Array
from ._functions import FUNCTIONS

Partials = Callable[..., tuple[Any, ...]]


def _power_partials(a: Any, b: Any) -> tuple[Any, Any]:
    """a⁰ is flat in a, and 0ᵇ in b. Where a < 0 there is no partial by b, which gives NaN."""
    if isinstance(a, float) and isinstance(b, (float, int)) and a > 0:
        return b * a ** (b - 1), a**b * math.log(a)
    return b * np.power(a, b - 1.0 * (b != 0)), np.power(a, b) * np.log(a + 0 * b + (a == 0) * (b > 0))


#: One partial for each argument of a ufunc.
PARTIALS: dict[np.ufunc, Partials] = {f.ufunc: f.partials for f in FUNCTIONS.values() if isinstance(f.ufunc, np.ufunc)}
PARTIALS |= {
    np.add: lambda a, b: (1, 1),
    np.subtract: lambda a, b: (1, -1),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (np.reciprocal(b + 0 * a), -a / b / b),
    np.remainder: lambda a, b: (1, -(a // b)),
    np.power: _power_partials,
    np.negative: lambda a: (-1,),
    np.positive: lambda a: (1,),
    np.conjugate: lambda a: (1,),
    np.square: lambda a: (2 * a,),
    np.fabs: lambda a: (np.sign(a),),
}
PARTIALS |= dict.fromkeys((np.radians, np.deg2rad), lambda a: (np.radians(1 + 0 * a),))
PARTIALS |= dict.fromkeys((np.degrees, np.rad2deg), lambda a: (np.degrees(1 + 0 * a),))


def times_slope(partial: Any, slope: Array) -> Array:
    """The product, in which an argument that does not move adds nothing even if its partial is not finite."""
    if isinstance(partial, float) and math.isfinite(partial):
        return slope * partial
    return np.where(slope == 0, 0, slope * partial)


class Dual:
    __slots__ = ("slope", "value", "was_ordered")

    def __init__(self, value: Any, slope: Array) -> None:
        self.value, self.slope, self.was_ordered = value, slope, False

    def __bool__(self) -> bool:
        return not self.equals(0)

    def equals(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        value, slope = (other.value, other.slope) if isinstance(other, Dual) else (other, 0)
        equal = self.value == value
        # After < and >, as in np.sign, a tie is only the border between two branches.
        if equal and not self.was_ordered and (self.slope != slope).any():
            raise TypeError("A formula for one single point does not show the slope there.")
        return equal

    __eq__ = equals

    def __ne__(self, other: object) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else np.logical_not(self.equals(other))

    # The commonest operations are spelled out, for speed.
    def __add__(self, other: Any) -> Any:
        if type(other) is Dual:
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope) if isinstance(other, _REAL) else NotImplemented

    def __sub__(self, other: Any) -> Any:
        if type(other) is Dual:
            return Dual(self.value - other.value, self.slope - other.slope)
        return Dual(self.value - other, self.slope) if isinstance(other, _REAL) else NotImplemented

    def __mul__(self, other: Any) -> Any:
        if type(other) is Dual:
            return Dual(self.value * other.value, self.slope * other.value + other.slope * self.value)
        return Dual(self.value * other, self.slope * other) if isinstance(other, _REAL) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Any) -> Any:
        return Dual(other - self.value, -self.slope) if isinstance(other, _REAL) else NotImplemented

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slope)

    def __floor__(self) -> int:
        return int(np.floor(self.value))

    def __ceil__(self) -> int:
        return int(np.ceil(self.value))


# The plain types come first, since they are much quicker to test for.
_REAL = (Dual, float, int, np.bool_, numbers.Real)


def _method(function: Callable[..., Any], partials: Partials, reflected: bool = False) -> Any:
    product = times_slope if partials is _power_partials else operator.mul

    def method(*operands: Any) -> Any:
        if not isinstance(operands[-1], _REAL):
            return NotImplemented
        if reflected:
            operands = operands[::-1]
        values = [operand.value if isinstance(operand, Dual) else operand for operand in operands]
        pairs = zip(operands, partials(*values), strict=True)
        terms = [product(partial, operand.slope) for operand, partial in pairs if isinstance(operand, Dual)]
        return Dual(function(*values), terms[0] if len(terms) == 1 else terms[0] + terms[1])

    return method


def _one_argument_method(function: np.ufunc, partials: Partials) -> Any:
    """As `_method`, in a third of the time."""
    return lambda a: Dual(function(a.value), partials(a.value)[0] * a.slope)


def _ordering(compare: Callable[[Any, Any], Any]) -> Any:
    def method(a: Dual, b: Any) -> Any:
        a.was_ordered = True
        return compare(a.value, b.value if isinstance(b, Dual) else b) if isinstance(b, _REAL) else NotImplemented

    return method


_ufunc: np.ufunc
for _name, _ufunc in (("truediv", np.divide), ("mod", np.remainder), ("pow", np.power)):
    setattr(Dual, f"__{_name}__", _method(getattr(operator, _name), PARTIALS[_ufunc]))
    setattr(Dual, f"__r{_name}__", _method(getattr(operator, _name), PARTIALS[_ufunc], reflected=True))
for _name, _ufunc in (("pos", np.positive), ("abs", np.absolute)):
    setattr(Dual, f"__{_name}__", _method(getattr(operator, _name), PARTIALS[_ufunc]))
for _name in ("lt", "le", "gt", "ge"):
    setattr(Dual, f"__{_name}__", _ordering(getattr(operator, _name)))
# NumPy applies a function to an object by calling the method of that name.
for _ufunc, _partials in PARTIALS.items():
    setattr(Dual, _ufunc.__name__, (_one_argument_method if _ufunc.nin == 1 else _method)(_ufunc, _partials))


def with_slopes(values: Array, slopes: Array) -> Array:
    duals = np.empty(values.size, object)
    duals[:] = [Dual(value, slope) for value, slope in zip(values, slopes, strict=True)]
    return duals


def values_and_slopes(result: Any, like: Array) -> tuple[Array, Array]:
    values, slopes = np.empty(len(like), like.dtype), np.zeros_like(like)
    for row, item in zip(range(len(like)), np.asarray(result, object).ravel(), strict=True):
        if isinstance(item, np.ndarray):
            item = item.item()  # What np.where makes of single numbers.
        if isinstance(item, Dual):
            values[row], slopes[row] = item.value, item.slope
        else:
            values[row] = float(item)  # Anything but a plain constant may hide a dual.
    return values, slopes
