"""The outcome of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._messages import suggestion
from ..._precision import DOUBLE, Array, real_array
from .._findings import ABOUT_RESIDUALS, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Dispersion, Linearization
from ..evaluate._weights import Weights, misclosures_of
from ..process._piecewise import PiecewiseDesign
from ..search._iteration import Iteration
from . import _summary, _warnings
from ._pieces import Pieces, piece_values, piecewise_trajectory
from ._profile import Profile, Profiler, half_width

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A smaller part of the motion along an undetermined direction is the error of the partials.
_PART_OF_MOTION = 1e-6


@dataclass(frozen=True, eq=False)
class Series:
    """One `Observations` after the fit, row for row. A missing value has the residual NaN.

    Attributes
    ----------
    name : str
        The name of the series.
    times, observed : ndarray
        The measurements, in the order in which they were given.
    residuals : ndarray
        Observed minus computed, or the difference of their logarithms if `transform` is "log".
    sigma : ndarray
        The σ that each residual was weighted with, whether stated, relative or estimated. It is 1 if
        the series has none.
    rejected : ndarray of bool
        It is true where an observation was left out as an outlier.
    transform : {None, "log"}
        Whether logarithms were compared.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> result.series[0].computed.round(2).tolist()
    [2.01, 1.21, 0.73, 0.44]
    """

    __module__ = "vareq"

    name: str
    times: Array
    observed: Array
    residuals: Array
    sigma: Array
    rejected: Array
    transform: str | None = None

    @property
    def computed(self) -> Array:
        """The values that the fitted model gives for the observations."""
        return self.observed * np.exp(-self.residuals) if self.transform else self.observed - self.residuals

    @property
    def rms(self) -> float:
        """The root mean square of the residuals that took part in the fit."""
        used = self.residuals[~self.rejected & ~np.isnan(self.residuals)]
        return math.sqrt(used @ used / used.size) if used.size else math.nan


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The fitted solution with its uncertainty, as `FitResult.trajectory` returns it.

    Attributes
    ----------
    times : ndarray, shape (nt,)
        The times that were asked for.
    state : ndarray, shape (nt, n)
        The fitted state at each time.
    covariance : ndarray, shape (nt, n, n)
        The covariance of each state, propagated from that of the estimate. Where the observations do
        not determine a state, its row and column are NaN, with infinity on the diagonal.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> path = result.trajectory([4.0])
    >>> print(f"{path.state[0, 0]:.2f} ± {path.sigma[0, 0]:.2f}")
    0.27 ± 0.01
    """

    __module__ = "vareq"

    times: Array
    state: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        """The standard deviations of `state`. They are infinite where the observations do not determine it."""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


class FitResult:
    """What `fit` found. Print it for a table of the estimates.

    Attributes
    ----------
    converged : bool
        Whether the iteration reached a minimum.
    message : str
        Why the iteration ended.
    warnings : list of str
        The reasons to doubt the estimate or its σ, each with its remedy.
    names : list of str
        The unknowns, in the order of every vector and matrix here.
    sigma : dict
        The standard deviation of each unknown, by name. It is infinite for those in `undetermined`.
    at_bound : list of str
        The unknowns that ended at their ``min`` or ``max``.
    undetermined : list of str
        The unknowns that the observations do not determine.
    estimated_sigma : dict
        The maximum-likelihood σ of each series that asked for one, by the series' name. For a relative
        σ it is the fraction, and an absolute part beside it has a name like "y (absolute)".
    covariance_scaled : bool
        It is false if the covariance follows from stated σ alone, and true if some σ comes from the residuals.
    ssr : float
        The weighted sum of squared residuals of the observations. A series without σ has the weight 1.
    variance_factor : float
        That sum and the priors', divided by `degrees_of_freedom`, or NaN if there are none. If some
        series have no σ, it is the estimate of their variance, and scales their weights alone.
    n_observations : int
        The number of observations that took part. Missing and rejected ones do not count.
    degrees_of_freedom : int
        The number of those observations and of the priors, less that of the unknowns that they determine.
    series : list of Series
        Each series of observations, with its residuals.
    iterations : list of Iteration
        The corrections that led to the estimate.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> result.converged, result.warnings, result.degrees_of_freedom
    (True, [], 2)
    """

    __module__ = "vareq"

    def __init__(
        self,
        adjustment: Adjustment,
        weights: Weights,
        linear: Linearization,
        history: list[Iteration],
        converged: bool,
        ending: Finding,
        epoch_remarks: list[str],
    ) -> None:
        self.converged, self.message, self.iterations = converged, ending.words(), history
        self._ending = ending
        self._epoch_remarks = epoch_remarks
        self._dispersion = dispersion = weights.dispersion(linear)
        self._adjustment, self._layouts, self._x = adjustment.detached(), adjustment.layouts, linear.x
        self.names: list[str] = adjustment.unknowns.names
        self.n_observations: int = adjustment.n_observations
        self.degrees_of_freedom: int = self.n_observations + adjustment.n_priors - dispersion.rank
        self.covariance_scaled: bool = not adjustment.has_sigmas
        self.ssr, self.variance_factor = _sums(weights, linear, self.degrees_of_freedom)
        self.estimated_sigma = weights.estimated()

        self._scale = self.variance_factor if weights.scales_all else 1.0
        if self.covariance_scaled and self.degrees_of_freedom <= 0:
            self._scale = math.nan
        sigmas = np.where(dispersion.undetermined, np.inf, np.sqrt(self._scale * dispersion.variances()))
        self.sigma: dict[str, float] = dict(zip(self.names, sigmas.tolist(), strict=True))
        self.undetermined = self._named(dispersion.undetermined)
        self.at_bound = self._named((linear.x <= adjustment.unknowns.low) | (linear.x >= adjustment.unknowns.high))
        self.series = _series(adjustment, weights, linear)

        #: The fewest degrees of freedom behind a σ that comes from the residuals.
        self._sigma_freedom = min((group.freedom for group in weights.groups), default=math.inf)
        self._fractions = [group.name for group in weights.groups if weights.given[group.members[0]]._relative]
        self._has_unstated = weights.unstated is not None
        self._findings = [
            *_warnings.about_residuals(adjustment, weights, linear, self.degrees_of_freedom),
            *_warnings.about_weights(adjustment, weights),
            *_warnings.about_estimates(linear, sigmas),
        ]
        self.warnings: list[str] = []

    def _named(self, chosen: Array) -> list[str]:
        return [self.names[index] for index in np.flatnonzero(chosen)]

    @cached_property
    def estimate(self) -> dict[str, float]:
        """The fitted value of each unknown, by name."""
        return dict(zip(self.names, self._x.tolist() if self._x.dtype == DOUBLE else self._x, strict=True))

    @property
    def fixed(self) -> dict[str, float]:
        """The value of each state and parameter that was held fixed, by name."""
        return {name: value.item() for name, value in self._adjustment.fixed.items()}

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of the estimate, in the order of `names`.

        The rows and columns of undetermined unknowns are NaN, with infinity on the diagonal.
        """
        matrix, undetermined = self._scale * self._dispersion.matrix(), self._dispersion.undetermined
        matrix[undetermined, :] = matrix[:, undetermined] = np.nan
        matrix[undetermined, undetermined] = np.inf
        return matrix

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrix of the estimate, in the order of `names`."""
        matrix = self._dispersion.matrix()
        sigmas = np.where(self._dispersion.undetermined, np.nan, np.sqrt(np.diag(matrix)))
        return matrix / np.outer(sigmas, sigmas)

    @property
    def residuals(self) -> Array:
        """Observed minus computed, for all series one after the other."""
        return np.concatenate([series.residuals for series in self.series])

    @property
    def rejected(self) -> Array:
        """For each of `residuals`, whether the observation was left out as an outlier."""
        return np.concatenate([series.rejected for series in self.series])

    @cached_property
    def pieces(self) -> dict[str, Pieces]:
        """The `Pieces` of each parameter that was given ``pieces``, by name.

        Each arc has its own, named like ``"arc1.k"``. The common value is in `estimate` or in `fixed`.
        """
        found = {}
        for index, (design, prefix) in enumerate(zip(self._adjustment.designs, self._adjustment.prefixes, strict=True)):
            if isinstance(design, PiecewiseDesign) and (deviations := self._dispersion.deviations[index]):
                described = piece_values(design, self._x[self._layouts[index].slots], deviations)
                for name, (edges, values, partials, own) in described.items():
                    root, free = self._propagated(index, partials, own)
                    sigma = np.where(free, np.inf, np.sqrt(self._scale * np.square(root).sum(axis=1)))
                    found[prefix + name] = Pieces(edges, values, sigma)
        return found

    def _propagated(self, arc: int, partials: Array, own: Array) -> tuple[Array, Array]:
        """For quantities with these partials and an error of their own: their covariance's root, and which are free."""
        slots = self._layouts[arc].slots
        root = np.concatenate([partials @ self._dispersion.root_for_arc(arc, slots), own], axis=-1)
        null = self._dispersion.null_for_arc(arc, slots)
        return root, (np.abs(partials @ null) > _PART_OF_MOTION * (np.abs(partials) @ np.abs(null))).any(axis=-1)

    def trajectory(self, times: ArrayLike, arc: int | str = 0) -> Trajectory:
        """Compute the fitted states at any times, with their propagated covariance.

        Parameters
        ----------
        times : array_like
            The times, in any order. They may lie beyond the observations.
        arc : int or str, optional
            The index or the name of an arc. By default it is the first.

        Returns
        -------
        Trajectory
            The states, with their covariance and σ.

        Examples
        --------
        >>> import vareq
        >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
        >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
        >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
        >>> result.trajectory([0.5, 4.0]).state.shape
        (2, 1)
        """
        arc_names = [prefix[:-1] for prefix in self._adjustment.prefixes]
        if isinstance(arc, str) and arc not in arc_names:
            raise ValueError(f"There is no arc {arc!r}. {suggestion(arc, filter(None, arc_names))}")
        index = arc_names.index(arc) if isinstance(arc, str) else arc
        slots, epochs = self._layouts[index].slots, real_array(times, "times").reshape(-1)
        design, deviations = self._adjustment.designs[index], self._dispersion.deviations[index]
        if isinstance(design, PiecewiseDesign) and deviations:
            state, partials, own = piecewise_trajectory(design, self._x[slots], epochs, deviations)
        else:
            state, partials = design.trajectory(self._x[slots], epochs)
            own = partials[:, :, :0]
        root, free = self._propagated(index, partials, own)
        covariance = self._scale * root @ root.transpose(0, 2, 1)
        covariance[free[:, :, None] | free[:, None, :]] = np.nan
        epoch, component = np.nonzero(free)
        covariance[epoch, component, component] = np.inf
        return Trajectory(epochs, state, covariance)

    def profile(self, name: str, level: float = 0.95) -> Profile:
        """Find the likelihood interval of an unknown, which holds even where the model is too curved for ±σ.

        The unknown is held at some fifteen values, and the others are fitted again at each.

        Parameters
        ----------
        name : str
            The unknown, which is one of `names`.
        level : float, optional
            The confidence level.

        Returns
        -------
        Profile
            The ends of the interval, and the points of the profile.

        Raises
        ------
        ValueError
            If the fit did not converge.

        Examples
        --------
        >>> import vareq
        >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
        >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
        >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
        >>> profile = result.profile("k")
        >>> print(f"{profile.low:.2f} to {profile.high:.2f}")
        0.49 to 0.53
        """
        if name not in self.names:
            raise ValueError(f"{name!r} is not an unknown of this fit. {suggestion(name, self.names)}")
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        if not self.converged:
            raise ValueError(f"A profile needs a converged fit. {self.message}")
        index, unit = self.names.index(name), self._scale
        if self.estimated_sigma and name not in self.undetermined:
            # The cost has the maximum-likelihood weights, which are larger than the covariance's.
            unit = self.sigma[name] ** 2 / Dispersion(self._adjustment.linearize(self._x)).variances()[index]
        profiler = Profiler(self._adjustment, self._x, index, self.sigma[name], unit)
        return profiler.run(level, half_width(level, max(self._sigma_freedom, 1.0)))

    def __getstate__(self) -> dict[str, Any]:
        # Quad scalars do not unpickle, and `estimate` is made again from an array.
        return {name: value for name, value in vars(self).items() if name != "estimate"}

    def __repr__(self) -> str:
        return _summary.as_text(self)

    def _repr_html_(self) -> str:
        return _summary.as_html(self, self.warnings)


def _sums(weights: Weights, linear: Linearization, freedom: int) -> tuple[float, float]:
    """The result's `ssr` and `variance_factor`."""
    if weights.unstated is None or weights.scales_all:
        return linear.ssr, linear.cost / freedom if freedom > 0 else math.nan
    squares, variance = weights.squares(linear), weights.unstated.value**2
    squares[weights.unstated.members] *= variance
    return float(squares.sum()), variance if freedom > 0 else math.nan


def _series(adjustment: Adjustment, weights: Weights, linear: Linearization) -> list[Series]:
    rows = zip(weights.names, weights.given, adjustment.series, misclosures_of(linear), adjustment.used, strict=True)
    series = []
    for name, given, in_force, misclosure, used in rows:
        sigma = in_force.sigma if given._has_sigma or given._sigma_request else given.sigma
        rejected = given._present & ~used
        series.append(Series(name, given.times, given.values, -misclosure, sigma, rejected, given.transform))
    return series


def in_other_terms(result: FitResult, remedy: str) -> tuple[str, list[str]]:
    """The message and the warnings, for an application that judges the residuals itself and has its own `remedy`."""
    doubts = [finding.words(remedy) for finding in result._findings if finding.code not in ABOUT_RESIDUALS]
    return result._ending.words(remedy), doubts
