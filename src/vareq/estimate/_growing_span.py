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
    if linear.ssr <= max(0.1 * adjustment.data_spread, adjustment.noise(linear) ** 2):
        return False
    following = 0.0
    misclosures = (misclosure for share in linear.shares for misclosure in share.misclosures)
    for series, misclosure in zip(adjustment.series, misclosures, strict=True):
        order = series.times.argsort(kind="stable")
        residuals = (misclosure / series.sigma)[order[series._present[order]]]
        following += residuals[1:] @ residuals[:-1]
    return bool(following > 0.3 * linear.ssr)


def converge_on_growing_span(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> tuple[bool, str]:
    """Lead a corrector that stands at the first guess through ever more of each series."""
    designs = adjustment.designs
    for fraction in _FRACTIONS:
        for design in designs:
            distances = [np.abs(one.times - design.t0).astype(float) for one in design.series]
            reach = np.quantile(np.concatenate(distances), fraction)
            design.use([one._present & (d <= reach) for one, d in zip(design.series, distances, strict=True)])
        if adjustment.n_observations + adjustment.n_priors >= 1.5 * corrector.linear.x.size:
            corrector.restart(corrector.linear.x)
            corrector.converge(min(_ITERATIONS_PER_SPAN, max_iterations // 4))
    for design in designs:
        design.use([one._present for one in design.series])
    corrector.restart(corrector.linear.x)
    return corrector.converge(max_iterations - len(corrector.history))
