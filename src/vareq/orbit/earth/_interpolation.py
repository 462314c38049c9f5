"""Lagrange interpolation in a sliding window."""

from __future__ import annotations

import numpy as np

from ..._precision import Array


def interpolate(nodes: Array, rows: Array, times: Array, points: int) -> Array:
    """A row for each of `times`, through the `points` nodes around it. Near the ends the window stops sliding."""
    first = np.clip(nodes.searchsorted(times) - points // 2, 0, nodes.size - points)
    around = [nodes[first + i] for i in range(points)]
    distances = [times - node for node in around]
    values = np.zeros((times.size, rows.shape[1]))
    for i in range(points):
        weight = np.ones(times.size)
        for j in range(points):
            if j != i:
                weight *= distances[j] / (around[i] - around[j])
        values += weight[:, None] * rows[first + i]
    return values
