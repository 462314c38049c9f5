"""Which of an arc's observations take part, and with what σ."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._precision import DOUBLE, Array
from ..inputs._observations import Observations


class SeriesWeights:
    """An observation whose σ is 0 cannot be weighed, and takes no part."""

    def __init__(self, series: Observations, used: Array, sigma: Array) -> None:
        self.series, self.used, self.sigma = series, used & (sigma > 0), sigma
        #: W^½.
        self.roots = np.divide(1.0, sigma, out=np.zeros(used.size), where=self.used)
        self.count = int(np.count_nonzero(self.used))
        # A relative error in a value is an absolute one in its logarithm.
        sizes = self.roots if series.transform else self.roots * np.where(self.used, series.values, 0).astype(DOUBLE)
        #: The weighted sum of squares of the values themselves.
        self.signal = float(sizes @ sizes)

    @cached_property
    def rows(self) -> Array:
        """Those in use, in time order."""
        order = self.series.times.argsort(kind="stable")
        return order[self.used[order]]

    def untransformed(self, rows: Array | slice, roots: Array) -> Array:
        """The `roots` of these rows, as weights of the values before any transform."""
        if not self.series.transform:
            return roots
        return np.where(roots > 0, roots / self.series.values[rows].astype(DOUBLE), 0.0)

    def whitened(self, rows: Array, columns: Array) -> Array:
        """W^½·`columns`, which has an entry or a row for each of the observations `rows`."""
        if self.series.dispersion is None or not rows.size:
            return (columns.T / self.sigma[rows]).T
        return self.series._whiten(rows, columns)

    def errors(self, misclosures: Array) -> Array:
        """Those of `rows`, made independent and of unit variance if their σ is right."""
        return self.whitened(self.rows, misclosures[self.rows])

    def by_time(self, errors: Array) -> Array:
        """One of unit variance for each time, from the `errors` of its replicates."""
        times = self.series.times[self.rows]
        is_new = times[1:] != times[:-1]
        if np.count_nonzero(is_new) == is_new.size:
            return errors
        places = np.append(0, is_new.cumsum())
        return np.bincount(places, errors) / np.sqrt(np.bincount(places))

    def log_determinant(self) -> float:
        """Of the covariance of the observations in use."""
        if self.series.dispersion is None:
            return 2 * float(np.log(self.sigma[self.used]).sum())
        return float(np.linalg.slogdet(self.series.dispersion[np.ix_(self.used, self.used)])[1])

    @cached_property
    def spread(self) -> float:
        """The weighted sum of squares that the best constant would leave."""
        values, roots = self.series._compared[self.used].astype(DOUBLE), self.roots[self.used]
        weights = (roots / roots.max(initial=0)) ** 2
        about_mean = (values - weights @ values / (weights.sum() or 1.0)) * roots
        return float(about_mean @ about_mean)


def median(values: Array) -> float:
    """For short arrays, several times as quick as NumPy's."""
    ordered = np.sort(values)
    return (ordered.item(values.size // 2) + ordered.item((values.size - 1) // 2)) / 2
