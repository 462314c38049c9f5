"""Outlier editing."""

from __future__ import annotations

import numpy as np

from ._adjustment import Adjustment
from ._linear import Linearization

DEFAULT_LIMIT = 4.0
# The standard deviation of a normal distribution, in medians of its absolute values.
_SIGMA_PER_MEDIAN = 1.4826


def edit_outliers(adjustment: Adjustment, linear: Linearization, limit: float) -> bool:
    """Judge every observation afresh, so that one left out can return. True if anything changed.

    The scatter comes from the median, which outliers cannot inflate, and is no less than stated.
    """
    sizes = [
        [np.abs(misclosure) / series.sigma for series, misclosure in zip(design.series, share.misclosures, strict=True)]
        for design, share in zip(adjustment.designs, linear.shares, strict=True)
    ]
    everything = np.concatenate([size for arc in sizes for size in arc])
    count = int(np.count_nonzero(~np.isnan(everything)))
    # Residuals are smaller than errors, since the fit has absorbed a part.
    absorbed = np.sqrt(count / max(count - linear.x.size, 1))
    scatter = max(_SIGMA_PER_MEDIAN * absorbed * float(np.nanmedian(everything)), adjustment.noise(linear))
    changed = False
    for design, arc in zip(adjustment.designs, sizes, strict=True):
        used = [
            size <= limit * max(scatter, float(series._has_sigma))
            for series, size in zip(design.series, arc, strict=True)
        ]
        changed |= any((new != old).any() for new, old in zip(used, design.used, strict=True))
        design.use(used)
    return changed
