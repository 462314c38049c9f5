"""A fit that starts with the observations nearest t₀, and takes in more as it can foretell them.

A rough first guess of an oscillating, diverging or chaotic solution is good only near t₀.
"""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array
from ..evaluate._adjustment import Adjustment
from ._iteration import Corrector

_FIRST_FRACTION, _OBSERVATIONS_PER_UNKNOWN = 1 / 32, 3
_ITERATIONS_PER_SPAN, _MOST_SPANS = 8, 60
# A span has grown too fast if its variance factor jumps by this factor, and its fit is not an easy one.
_JUMP, _EASY_ITERATIONS = 2.0, 2


def approach_on_growing_span(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> None:
    """Lead a corrector that stands at the first guess through ever more of each arc, to all of it."""
    used = [design.used for design in adjustment.designs]
    distances = [
        [np.abs(one.times - design.t0).astype(float) for one in design.series] for design in adjustment.designs
    ]
    x, total = corrector.linear.x, adjustment.n_observations
    # Many observations at the same few times say little, so the first span also has a time for each unknown.
    enough_times = max(
        (layout.slots.size + 1) / np.unique(np.concatenate(by_series)).size
        for layout, by_series in zip(adjustment.layouts, distances, strict=True)
    )
    fraction = min(0.5, max(_FIRST_FRACTION, _OBSERVATIONS_PER_UNKNOWN * x.size / total, enough_times))
    reached, variance, growth = 0.0, math.inf, 1.0
    try:
        for _ in range(_MOST_SPANS):
            _use_nearest(adjustment, used, distances, fraction)
            kept = len(corrector.history)
            if (start := corrector.trials.at(x, None)) is None:
                break
            corrector.resume(start, relative=not reached)
            corrector.approach(min(_ITERATIONS_PER_SPAN, max_iterations - kept))
            latest = corrector.linear.cost / max(adjustment.n_observations + adjustment.n_priors - x.size, 1)
            too_fast = latest > _JUMP * variance and len(corrector.history) - kept > _EASY_ITERATIONS
            if too_fast and growth > 1 / 16 and (fraction - reached) * total > 2 * x.size:
                growth = (fraction / reached - 1) / 2
                del corrector.history[kept:]
            else:
                x, reached, variance, growth = corrector.linear.x, fraction, latest, min(1.0, 1.25 * growth)
            if reached >= 1 or corrector.trials.exhausted or len(corrector.history) >= max_iterations:
                break
            fraction = min(1.0, reached * (1 + growth))
    finally:
        for design, masks in zip(adjustment.designs, used, strict=True):
            design.use(masks)
            design.limit_span(None)
    corrector.restart(x)


def _use_nearest(
    adjustment: Adjustment, used: list[list[Array]], distances: list[list[Array]], fraction: float
) -> None:
    for design, masks, by_series in zip(adjustment.designs, used, distances, strict=True):
        pairs = list(zip(masks, by_series, strict=True))
        taking_part = np.concatenate([distance[mask] for mask, distance in pairs])
        reach = float(np.quantile(taking_part, min(fraction, 1.0), method="higher")) if taking_part.size else 0.0
        design.use([mask & (distance <= reach) for mask, distance in pairs])
        design.limit_span(reach)
