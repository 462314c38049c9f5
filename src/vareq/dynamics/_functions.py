"""The functions that equations may use, with their derivatives and their Fortran."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    ufunc: np.ufunc
    fortran: str
    #: One partial for each argument, written with ufuncs so that it serves numbers and graph nodes.
    partials: Callable[..., tuple[Any, ...]]


def _positive(a: Any) -> Any:
    """Keeps a partial finite at a = 0, so that a zero factor beside it gives 0 and not NaN."""
    return np.maximum(a, 1e-150)


def _first_wins(lead: Any) -> tuple[Any, Any]:
    share = (1 + np.sign(lead)) / 2
    return share, 1 - share


def _ln(base: int, like: Any) -> Any:
    """A constant in the precision of `like`."""
    return np.log(base + 0 * like)


FUNCTIONS = {
    "sin": Function(np.sin, "sin({0})", lambda a: (np.cos(a),)),
    "cos": Function(np.cos, "cos({0})", lambda a: (-np.sin(a),)),
    "tan": Function(np.tan, "tan({0})", lambda a: (1 + np.tan(a) ** 2,)),
    "asin": Function(np.arcsin, "asin({0})", lambda a: (1 / np.sqrt(1 - a * a),)),
    "acos": Function(np.arccos, "acos({0})", lambda a: (-1 / np.sqrt(1 - a * a),)),
    "atan": Function(np.arctan, "atan({0})", lambda a: (1 / (1 + a * a),)),
    "atan2": Function(np.arctan2, "atan2({0}, {1})", lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "sinh": Function(np.sinh, "sinh({0})", lambda a: (np.cosh(a),)),
    "cosh": Function(np.cosh, "cosh({0})", lambda a: (np.sinh(a),)),
    "tanh": Function(np.tanh, "tanh({0})", lambda a: (1 - np.tanh(a) ** 2,)),
    "asinh": Function(np.arcsinh, "asinh({0})", lambda a: (1 / np.sqrt(a * a + 1),)),
    "acosh": Function(np.arccosh, "acosh({0})", lambda a: (1 / np.sqrt(a * a - 1),)),
    "atanh": Function(np.arctanh, "atanh({0})", lambda a: (1 / (1 - a * a),)),
    "exp": Function(np.exp, "exp({0})", lambda a: (np.exp(a),)),
    "log": Function(np.log, "log({0})", lambda a: (1 / a,)),
    "log2": Function(np.log2, "log({0})/log(2.0_wp)", lambda a: (1 / (a * _ln(2, a)),)),
    "log10": Function(np.log10, "log10({0})", lambda a: (1 / (a * _ln(10, a)),)),
    "sqrt": Function(np.sqrt, "sqrt({0})", lambda a: (0.5 / _positive(np.sqrt(a)),)),
    "hypot": Function(
        np.hypot, "hypot({0}, {1})", lambda a, b: (a / _positive(np.hypot(a, b)), b / _positive(np.hypot(a, b)))
    ),
    "pow": Function(np.power, "{0}**{1}", lambda a, b: (b * a ** (b - 1), a**b * np.log(_positive(a)))),
    "abs": Function(np.absolute, "abs({0})", lambda a: (np.sign(a),)),
    "sign": Function(np.sign, "merge(0.0_wp, sign(1.0_wp, {0}), {0} == 0)", lambda a: (0,)),
    "min": Function(np.minimum, "min({0}, {1})", lambda a, b: _first_wins(b - a)),
    "max": Function(np.maximum, "max({0}, {1})", lambda a, b: _first_wins(a - b)),
}
ALIASES = {"ln": "log"} | {f.ufunc.__name__: name for name, f in FUNCTIONS.items() if "arc" in f.ufunc.__name__}
