"""The functions that equations may use, with their derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._precision import from_text


class _ErrorFunction:
    """NumPy has none, and SciPy's is for double only. Like a ufunc, it lets a graph's node take the call."""

    nin, __name__ = 1, "erf"

    def __call__(self, a: Any) -> Any:
        if not isinstance(a, (np.ndarray, np.generic, float)) and hasattr(a, "__array_ufunc__"):
            return a.__array_ufunc__(self, "__call__", a)
        a = np.asarray(a)
        if a.dtype.itemsize <= 8:
            return np.reshape([math.erf(x) for x in a.ravel().tolist()], a.shape)[()]
        import mpmath

        # The global context's precision is shared by all threads.
        context = mpmath.mp.clone()
        context.dps = 40
        digits = [str(context.erf(context.mpf(str(x)))) for x in a.ravel()]
        return from_text(digits, a.dtype).reshape(a.shape)[()]


class ElementaryFunction(NamedTuple):
    ufunc: np.ufunc | _ErrorFunction
    #: One partial for each argument, written with ufuncs so that it serves numbers and graph nodes.
    partials: Callable[..., tuple[Any, ...]]


def _off_zero(a: Any) -> Any:
    """Keeps a partial finite at a = 0, where it is at most a singularity that can be integrated."""
    return a + 1e-150


def _first_wins(lead: Any) -> tuple[Any, Any]:
    share = (1 + np.sign(lead)) / 2
    return share, 1 - share


def _ln(base: int, like: Any) -> Any:
    """A constant in the precision of `like`."""
    return np.log(base + 0 * like)


FUNCTIONS = {
    "sin": ElementaryFunction(np.sin, lambda a: (np.cos(a),)),
    "cos": ElementaryFunction(np.cos, lambda a: (-np.sin(a),)),
    "tan": ElementaryFunction(np.tan, lambda a: (1 + np.tan(a) ** 2,)),
    "asin": ElementaryFunction(np.arcsin, lambda a: (1 / np.sqrt(1 - a * a),)),
    "acos": ElementaryFunction(np.arccos, lambda a: (-1 / np.sqrt(1 - a * a),)),
    "atan": ElementaryFunction(np.arctan, lambda a: (1 / (1 + a * a),)),
    "atan2": ElementaryFunction(np.arctan2, lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "sinh": ElementaryFunction(np.sinh, lambda a: (np.cosh(a),)),
    "cosh": ElementaryFunction(np.cosh, lambda a: (np.sinh(a),)),
    "tanh": ElementaryFunction(np.tanh, lambda a: (1 - np.tanh(a) ** 2,)),
    "asinh": ElementaryFunction(np.arcsinh, lambda a: (1 / np.sqrt(a * a + 1),)),
    "acosh": ElementaryFunction(np.arccosh, lambda a: (1 / np.sqrt(a * a - 1),)),
    "atanh": ElementaryFunction(np.arctanh, lambda a: (1 / (1 - a * a),)),
    "exp": ElementaryFunction(np.exp, lambda a: (np.exp(a),)),
    "expm1": ElementaryFunction(np.expm1, lambda a: (np.exp(a),)),
    "erf": ElementaryFunction(_ErrorFunction(), lambda a: (np.exp(-(a * a)) / np.sqrt(np.arctan(1 + 0 * a)),)),
    "log1p": ElementaryFunction(np.log1p, lambda a: (1 / (1 + a),)),
    "log": ElementaryFunction(np.log, lambda a: (1 / a,)),
    "log2": ElementaryFunction(np.log2, lambda a: (1 / (a * _ln(2, a)),)),
    "log10": ElementaryFunction(np.log10, lambda a: (1 / (a * _ln(10, a)),)),
    "sqrt": ElementaryFunction(np.sqrt, lambda a: (0.5 / _off_zero(np.sqrt(a)),)),
    "cbrt": ElementaryFunction(np.cbrt, lambda a: (1 / _off_zero(3 * np.cbrt(a) ** 2),)),
    "hypot": ElementaryFunction(np.hypot, lambda a, b: (a / _off_zero(np.hypot(a, b)), b / _off_zero(np.hypot(a, b)))),
    "pow": ElementaryFunction(np.power, lambda a, b: (b * _off_zero(a) ** (b - 1), a**b * np.log(_off_zero(a)))),
    "abs": ElementaryFunction(np.absolute, lambda a: (np.sign(a),)),
    "sign": ElementaryFunction(np.sign, lambda a: (0,)),
    "min": ElementaryFunction(np.minimum, lambda a, b: _first_wins(b - a)),
    "max": ElementaryFunction(np.maximum, lambda a, b: _first_wins(a - b)),
}
ALIASES = {"ln": "log"} | {f.ufunc.__name__: name for name, f in FUNCTIONS.items() if "arc" in f.ufunc.__name__}
