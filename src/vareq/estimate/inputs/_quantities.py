"""The states and parameters of a fit: first guesses, priors, bounds and fixed values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._messages import suggestion
from ..._precision import Array, DType, real_array
from ...dynamics import as_text, is_sympy
from ._edges import PieceRule, read_pieces

QUANTITY_KEYS = ("value", "sigma", "fixed", "min", "max", "scale", "pieces")
NUMBER_PATTERN = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")


class Quantity(NamedTuple):
    name: str
    #: Without dimensions, and in the precision that it was given in.
    value: Array
    sigma: float = math.inf
    fixed: bool = False
    low: Any = -math.inf
    high: Any = math.inf
    #: For an initial state that follows from the parameters.
    expression: str | None = None
    #: Whether steps are taken in the logarithm.
    logarithmic: bool = False
    pieces: PieceRule | None = None

    @property
    def is_unknown(self) -> bool:
        return not self.fixed and self.expression is None


def read_quantity(name: str, given: Any, section: str) -> Quantity:
    """From a number, a table with `QUANTITY_KEYS`, or, for a state, an expression."""
    where = f"{section}.{name}"
    if section.endswith("state") and (isinstance(given, str) or is_sympy(given)):
        return Quantity(name, np.zeros(()), expression=as_text(given, where))
    if not isinstance(given, Mapping):
        return Quantity(name, _number(given, where))
    for key in given:
        if key not in QUANTITY_KEYS:
            raise ValueError(f"{where} has the unknown key {key!r}. {suggestion(key, QUANTITY_KEYS)}")
    if "value" not in given:
        raise ValueError(f"{where} needs a `value`.")
    fixed = given.get("fixed", False)
    if not isinstance(fixed, (bool, np.bool_)):
        raise ValueError(f"{where}.fixed must be true or false, not {fixed!r}.")
    value = _number(given["value"], f"{where}.value")
    sigma, low, high = (_optional(given, key, where, d) for key, d in (("sigma", 1), ("min", -1), ("max", 1)))
    if not sigma > 0:
        raise ValueError(f"{where}.sigma must be positive. For a value that is known exactly, set `fixed`.")
    if not low <= value <= high or low == high:
        raise ValueError(f"{where}.value is {value}, which must lie between min = {low} and a larger max = {high}.")
    scale = given.get("scale", "linear")
    if scale not in ("linear", "log"):
        raise ValueError(f'{where}.scale must be "linear" or "log", not {scale!r}.')
    if scale == "log" and not value > 0:
        raise ValueError(f'{where}.value is {value}, but must be positive for scale = "log".')
    pieces = None if given.get("pieces") is None else read_pieces(given["pieces"], f"{where}.pieces")
    if pieces and section.endswith("state"):
        raise ValueError(f"{where} is an initial state, and only a parameter can have `pieces`.")
    return Quantity(name, value, float(sigma), bool(fixed), low, high, logarithmic=scale == "log", pieces=pieces)


def _optional(table: Mapping[str, Any], key: str, where: str, sign: int) -> Any:
    given = table.get(key)
    return sign * math.inf if given is None or given == sign * math.inf else _number(given, f"{where}.{key}")


def _number(given: Any, where: str) -> Array:
    if isinstance(given, str) and NUMBER_PATTERN.fullmatch(given):
        given = float(given)
    if isinstance(given, (bool, str)) or np.ndim(given):
        raise ValueError(f"{where} must be a number, not {given!r}.")
    return real_array(given, where)


class Unknowns:
    """The vector X of a fit. The first guess is also the mean of the prior, which so stays anchored."""

    def __init__(self, quantities: Sequence[Quantity], dtype: DType) -> None:
        self.names = [quantity.name for quantity in quantities]
        self.first_guess = column([quantity.value for quantity in quantities], dtype)
        self.low = column([quantity.low for quantity in quantities], dtype)
        self.high = column([quantity.high for quantity in quantities], dtype)
        #: 1/σ of the prior, or 0.
        self.prior_weight = np.array([1 / quantity.sigma for quantity in quantities])
        self.logarithmic = np.array([quantity.logarithmic for quantity in quantities], bool)
        self.has_priors = bool(self.prior_weight.any())
        self.has_bounds = any(q.low != -math.inf or q.high != math.inf for q in quantities)


def column(numbers: Sequence[Any], dtype: DType) -> Array:
    values = np.empty(len(numbers), dtype)
    for index, number in enumerate(numbers):
        values[index] = np.asarray(number).astype(dtype)[()]
    return values
