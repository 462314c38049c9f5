"""Derivatives by differences, for functions that allow nothing better."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._precision import Array, roundoff

# Fourth-order stencils, as (multiple of the step, weight in twelfths).
_CENTRAL = ((-2, 1), (-1, -8), (1, 8), (2, -1))
_FORWARD = ((0, -25), (1, 48), (2, -36), (3, 16), (4, -3))


def typical_sizes(x: Array) -> Array:
    """|x|, with zeros replaced by the smallest of the others, or by 1."""
    sizes = np.abs(x).astype(float)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1.0)


def derivative(function: Callable[[Array], Array], x: Array, index: int, size: Any) -> Array:
    """∂function/∂x[index], where that variable is about `size` large. Either may be vectorised.

    At the edge of the function's domain the differences turn one-sided.
    """
    # A power of two, so that the stencil's points are exact.
    step = 2.0 ** np.round(np.log2(roundoff(x.dtype) ** 0.25 * np.asarray(size, float)))

    def apply(stencil: tuple[tuple[int, int], ...], h: Any) -> Array:
        total: Any = 0
        for multiple, weight in stencil:
            moved = x.copy()
            moved[index] += multiple * h
            total = total + weight * function(moved)
        return total / (12 * h)

    with np.errstate(all="ignore"):
        for stencil, h in ((_CENTRAL, step), (_FORWARD, step)):
            try:
                slope = apply(stencil, h)
            except (ValueError, ArithmeticError, TypeError):
                continue
            if np.isfinite(slope).all():
                return slope
        return apply(_FORWARD, -step)
