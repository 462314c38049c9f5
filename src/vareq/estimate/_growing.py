"""A second attempt for a fit that has settled in a false minimum.

A rough first guess of an oscillating or diverging solution is good only near t₀. So the early
observations are fitted first, and the span then grows.
"""

from __future__ import annotations

import numpy as np

from ._adjustment import Adjustment
from ._iteration import Corrector
from ._linear import Linearization

_FRACTIONS = (1 / 8, 1 / 4, 1 / 2)
_ITERATIONS_PER_SPAN = 10


def looks_false(adjustment: Adjustment, linear: Linearization) -> bool:
    """Whether much of the signal is left in the residuals: they are large, and each follows the last."""
    signal = left = following = 0.0
    misclosures = (misclosure for share in linear.shares for misclosure in share.misclosures)
    for series, misclosure in zip(adjustment.series, misclosures, strict=True):
        rows = np.flatnonzero(series._present)
        if rows.size:
            rows = rows[series.times[rows].argsort(kind="stable")]
            values, sigma = series.values[rows].astype(float), series.sigma[rows]
            residuals, deviations = misclosure[rows] / sigma, (values - values.sum() / rows.size) / sigma
            signal += deviations @ deviations
            left += residuals @ residuals
            following += residuals[1:] @ residuals[:-1]
    return bool(left > max(0.1 * signal, adjustment.noise(linear) ** 2) and following > 0.3 * left)


def converge_on_growing_span(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> tuple[bool, str]:
    """Lead a corrector that stands at the first guess through ever more of each series."""
    designs = adjustment.designs
    for fraction in _FRACTIONS:
        for design in designs:
            distances = [np.abs(one.times - design.t0).astype(float) for one in design.series]
            reach = np.quantile(np.concatenate(distances), fraction)
            design.used = [one._present & (d <= reach) for one, d in zip(design.series, distances, strict=True)]
        if adjustment.n_observations + adjustment.n_priors >= 1.5 * corrector.linear.x.size:
            corrector.restart(corrector.linear.x)
            corrector.converge(min(_ITERATIONS_PER_SPAN, max_iterations // 4))
    for design in designs:
        design.used = [one._present for one in design.series]
    corrector.restart(corrector.linear.x)
    return corrector.converge(max_iterations - len(corrector.history))
