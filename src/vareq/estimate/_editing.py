"""Outlier editing. Each series is judged by its own scatter, so that a noisy one is not taken for outliers."""

from __future__ import annotations

import math

import numpy as np

from .._precision import Array
from ._adjustment import Adjustment
from ._linear import Linearization
from ._weights import misclosures_of

DEFAULT_LIMIT = 4.0
# The standard deviation of a normal distribution, in medians of its absolute values.
_SIGMA_PER_MEDIAN = 1.4826
# A shorter series than the first consults its peers too. One shorter than the second consults only them.
_ENOUGH_ALONE, _ENOUGH_FOR_MEDIAN = 20, 3


def edit_outliers(adjustment: Adjustment, linear: Linearization, limit: float) -> bool:
    """Judge every observation afresh, so that one left out can return. True if anything changed."""
    series = adjustment.series
    sizes = [np.abs(misclosure) / one.sigma for one, misclosure in zip(series, misclosures_of(linear), strict=True)]
    present = [size[one._present] for one, size in zip(series, sizes, strict=True)]
    count = sum(size.size for size in present)
    # Residuals are smaller than errors, since the fit has absorbed a part.
    absorbed = math.sqrt(count / max(count - linear.x.size, 1))

    # Stated σ make series comparable. Without them, only those of one name are.
    kinds = [None if one._has_sigma else one.name for one in series]
    peers: dict[str | None, list[Array]] = {}
    for kind, size in zip(kinds, present, strict=True):
        peers.setdefault(kind, []).append(size)
    pooled = {kind: _scatter(np.concatenate(parts), absorbed, limit) for kind, parts in peers.items()}

    noise, used = adjustment.noise(linear), []
    for one, kind, size, own in zip(series, kinds, sizes, present, strict=True):
        scatter = max(
            _scatter(own, absorbed, limit) if own.size >= _ENOUGH_FOR_MEDIAN else 0.0,
            pooled[kind] if own.size < _ENOUGH_ALONE else 0.0,
            1.0 if one._has_sigma else 0.0,
            noise,
        )
        used.append(one._present & (size <= limit * scatter))
    changed = any((new != old).any() for new, old in zip(used, adjustment.used, strict=True))
    adjustment.use(used)
    return changed


def _scatter(sizes: Array, absorbed: float, limit: float) -> float:
    """From the median, which outliers cannot inflate. That is often too low by chance, so the RMS may raise it."""
    if not sizes.size:
        return 0.0
    from_median = _SIGMA_PER_MEDIAN * absorbed * float(np.median(sizes))
    kept = sizes[sizes <= limit * from_median]
    return max(from_median, absorbed * math.sqrt(kept @ kept / max(kept.size, 1)))
