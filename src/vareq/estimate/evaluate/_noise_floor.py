"""The likeliest balance of the two parts of a σ that is fraction·√(computed² + floor²)."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array

# The floor is sought up to this factor beyond the values, where one of the two parts no longer counts.
_BEYOND = 1e3
_GRID_POINTS, _BISECTIONS = 40, 36


def likeliest_floor(computed: Array, errors: Array, previous: float) -> float:
    """For each floor, the fraction is at its own maximum of the likelihood."""
    # An exact 0 that is observed as 0, such as a blank before a dose, would drive the floor to nothing.
    informative = (computed != 0) | (errors != 0)
    computed, errors = computed[informative], errors[informative]
    if not errors.any():
        return previous
    sizes = np.hypot(computed, errors)
    unit = float(sizes.max())
    signal, squares = (computed / unit) ** 2, (errors / unit) ** 2

    def cost(log_floor: float) -> float:
        variances = signal + math.exp(2 * log_floor)
        return float(np.log((squares / variances).sum()) + np.log(variances).mean())

    def rises(log_floor: float) -> bool:
        weights = 1 / (signal + math.exp(2 * log_floor))
        return bool(weights.mean() * (squares @ weights) > squares @ weights**2)

    least = max(float(sizes.min()) / unit, 1e-30)
    grid = np.linspace(math.log(least / _BEYOND), math.log(_BEYOND), _GRID_POINTS)
    best = int(np.argmin([cost(point) for point in grid]))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if rises(middle) else (middle, high)
    return unit * math.exp(low)
