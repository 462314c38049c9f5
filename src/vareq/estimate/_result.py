"""The outcome of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._messages import suggestion
from .._precision import DOUBLE, Array, real_array
from . import _summary
from ._adjustment import Adjustment
from ._iteration import Iteration
from ._linear import Dispersion, Linearization


@dataclass(frozen=True, eq=False)
class Series:
    """One `Observations` after the fit, row for row. Missing values give NaN."""

    name: str
    times: Array
    observed: Array
    #: Observed minus computed.
    residuals: Array
    sigma: Array
    #: True where editing left an observation out.
    rejected: Array

    @property
    def computed(self) -> Array:
        return self.observed - self.residuals

    @property
    def rms(self) -> float:
        """Of the residuals that took part."""
        used = self.residuals[~self.rejected & ~np.isnan(self.residuals)]
        return math.sqrt(used @ used / used.size) if used.size else math.nan


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The fitted solution, with the covariance that the estimate's gives it."""

    times: Array
    #: Shape (nt, n).
    state: Array
    #: Shape (nt, n, n).
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


class FitResult:
    """What `fit` found.

    Attributes
    ----------
    converged : bool
    message : str
    warnings : list of str
        Reasons to doubt the estimate or its σ, each with its remedy.
    names : list of str
        The unknowns, in the order of every vector and matrix here.
    estimate, sigma : dict
        By name. σ is infinite for those in `undetermined`.
    fixed : dict
    at_bound, undetermined : list of str
    covariance_scaled : bool
        False: the covariance is N⁻¹, from the stated σ. True: some σ was left out, so it is
        N⁻¹ times the variance factor.
    ssr : float
        The weighted sum of squared residuals of the observations.
    variance_factor : float
        That sum and the priors', over `degrees_of_freedom`. NaN if there are none.
    n_observations, degrees_of_freedom : int
        Missing and rejected observations do not count.
    series : list of Series
    iterations : list of Iteration
    """

    def __init__(
        self, adjustment: Adjustment, linear: Linearization, history: list[Iteration], converged: bool, message: str
    ) -> None:
        self.converged, self.message, self.iterations = converged, message, history
        self.warnings: list[str] = []
        self._designs, self._layouts, self._x = adjustment.designs, adjustment.layouts, linear.x
        self._arc_names = [prefix[:-1] for prefix in adjustment.prefixes]
        self._dispersion = dispersion = Dispersion(linear)
        self.names = adjustment.unknowns.names
        self._fixed = adjustment.fixed

        self.ssr, self.n_observations = linear.ssr, adjustment.n_observations
        self.degrees_of_freedom = self.n_observations + adjustment.n_priors - dispersion.rank
        self.variance_factor = linear.cost / self.degrees_of_freedom if self.degrees_of_freedom > 0 else math.nan
        self.covariance_scaled = not adjustment.has_sigmas
        self._scale = self.variance_factor if self.covariance_scaled else 1.0
        sigmas = np.where(dispersion.undetermined, np.inf, np.sqrt(self._scale * dispersion.variances()))
        self.sigma = dict(zip(self.names, sigmas.tolist(), strict=True))
        self.undetermined = self._named(dispersion.undetermined)
        self.at_bound = self._named((linear.x <= adjustment.unknowns.low) | (linear.x >= adjustment.unknowns.high))
        self.series = [
            Series(prefix + one.name, one.times, one.values, -misclosure, one.sigma, one._present & ~used)
            for prefix, design, share in zip(adjustment.prefixes, self._designs, linear.shares, strict=True)
            for one, used, misclosure in zip(design.series, design.used, share.misclosures, strict=True)
        ]

    def _named(self, chosen: Array) -> list[str]:
        return [self.names[index] for index in np.flatnonzero(chosen)]

    @cached_property
    def estimate(self) -> dict[str, Any]:
        return dict(zip(self.names, self._x.tolist() if self._x.dtype == DOUBLE else self._x, strict=True))

    @property
    def fixed(self) -> dict[str, Any]:
        return {name: value.item() for name, value in self._fixed.items()}

    @cached_property
    def covariance(self) -> Array:
        """Rows and columns of undetermined unknowns are NaN, with infinity on the diagonal."""
        matrix, undetermined = self._scale * self._dispersion.matrix(), self._dispersion.undetermined
        matrix[undetermined, :] = matrix[:, undetermined] = np.nan
        matrix[undetermined, undetermined] = np.inf
        return matrix

    @cached_property
    def correlation(self) -> Array:
        matrix = self._dispersion.matrix()
        sigmas = np.where(self._dispersion.undetermined, np.nan, np.sqrt(np.diag(matrix)))
        return matrix / np.outer(sigmas, sigmas)

    @property
    def residuals(self) -> Array:
        """Observed minus computed, for all series one after the other."""
        return np.concatenate([series.residuals for series in self.series])

    @property
    def rejected(self) -> Array:
        """Which of `residuals` were edited out."""
        return np.concatenate([series.rejected for series in self.series])

    def trajectory(self, times: Any, arc: int | str = 0) -> Trajectory:
        """The fitted states at any times, with their propagated covariance. `arc` is an index or a name."""
        if isinstance(arc, str) and arc not in self._arc_names:
            raise ValueError(f"There is no arc {arc!r}. {suggestion(arc, filter(None, self._arc_names))}")
        index = self._arc_names.index(arc) if isinstance(arc, str) else arc
        slots, times = self._layouts[index].slots, real_array(times, "times").reshape(-1)
        state, partials = self._designs[index].trajectory(self._x[slots], times)
        root = partials @ self._dispersion.root_for_arc(index, slots)
        return Trajectory(times, state, self._scale * root @ root.transpose(0, 2, 1))

    def _curve(self, number: int, times: Array) -> Array | None:
        """The model of `series[number]` at other times."""
        for design, layout in zip(self._designs, self._layouts, strict=True):
            if number < len(design.series):
                return design.curve(self._x[layout.slots], number, times)
            number -= len(design.series)
        raise IndexError(number)

    def __getstate__(self) -> dict[str, Any]:
        # Quad scalars do not unpickle, and `estimate` is made again from an array.
        return {name: value for name, value in vars(self).items() if name != "estimate"}

    def __repr__(self) -> str:
        return _summary.as_text(self)

    def _repr_html_(self) -> str:
        return _summary.as_html(self)
