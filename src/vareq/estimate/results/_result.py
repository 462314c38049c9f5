"""The outcome of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._messages import suggestion
from ..._precision import Array
from .._findings import ABOUT_RESIDUALS, Code, Finding, undetermined
from ..evaluate._point import Point
from ..inputs._observations import read_times
from ..inputs._priors import EarlierFit
from ..search._editing import editing_doubts
from ..search._starts import Start, start_of
from ..search._state import Outcome
from . import _doubts, _summary
from ._covariance import covariance_at
from ._curves import curves
from ._partials_check import check_partials
from ._pieces import Pieces, fitted_pieces
from ._profile import Profile, profile_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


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

    def __init__(self, outcome: Outcome, of_inputs: list[Finding], starts: list[Start] | None = None) -> None:
        point, adjustment = outcome.point, outcome.point.adjustment
        self.converged, self.iterations = outcome.converged, list(outcome.iterations)
        notes = [Finding(Code.NO_FLOOR)] if not outcome.converged and adjustment.lacks_floor else []
        self._ending, self._starts = outcome.ending.with_notes(*notes), starts
        self.message: str = self._ending.words()
        self.names: list[str] = adjustment.unknowns.names.copy()
        covariance = covariance_at(point)
        self.sigma: dict[str, float] = dict(zip(self.names, covariance.sigmas().tolist(), strict=True))
        self.undetermined = adjustment.unknowns.named(covariance.undetermined)
        self.at_bound = adjustment.unknowns.named(adjustment.unknowns.on_bound(point.estimate))
        self.n_observations: int = point.n_observations
        self.degrees_of_freedom: int = covariance.freedom
        self.covariance_scaled: bool = bool(adjustment.groups)
        self.ssr, self.variance_factor = _sums(point, covariance.freedom)
        self.estimated_sigma = _estimated_sigma(point)
        self.series = _series(point)

        wrong, self._findings = check_partials(point)
        # Where the partials are wrong, the observations are not to blame.
        is_free = covariance.undetermined & covariance.point.dispersion.undetermined
        if free := [name for name in adjustment.unknowns.named(is_free) if name not in wrong]:
            self._findings.append(undetermined(free))
        self._findings += of_inputs + editing_doubts(point) + _doubts.about_residuals(point, covariance.freedom)
        self._findings += _doubts.about_weights(point) + _doubts.about_estimates(covariance)
        self._findings += _doubts.about_starts(point, starts if self.converged else None)
        self.warnings: list[str] = [finding.words() for finding in self._findings]
        # The executor may be closed by the time that a profile is asked for.
        self._point, self._covariance = point.detached(), covariance._replace(point=covariance.point.detached())

    @cached_property
    def estimate(self) -> dict[str, float]:
        """The fitted value of each unknown, by name."""
        return self._point.adjustment.unknowns.by_name(self._point.estimate)

    @property
    def fixed(self) -> dict[str, float]:
        """The value of each state and parameter that was held fixed, by name."""
        return {name: value.item() for name, value in self._point.adjustment.fixed.items()}

    @property
    def log_likelihood(self) -> float:
        """The natural logarithm of the observations' probability density, with all constants and without the priors."""
        return self._point.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of several models for the same observations, it is least for the one to prefer."""
        return 2 * self._point.estimated_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which is like `aic` but asks more of each further unknown."""
        return self._point.estimated_count * math.log(self.n_observations) - 2 * self.log_likelihood

    @property
    def starts(self) -> list[Start]:
        """For each start in turn, the ``cost`` and ``estimate`` at which it ended, and whether it ``converged``.

        The cost is the negative log-likelihood plus half the priors' squares, or infinite if the model failed.
        """
        return self._starts or [start_of(Outcome(self._point, self._ending))]

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of the estimate, in the order of `names`.

        The rows and columns of undetermined unknowns are NaN, with infinity on the diagonal.
        """
        return _marked(self._covariance.scale * self._covariance.dispersion.matrix(), self._covariance.undetermined)

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrix of the estimate, in the order of `names`."""
        matrix = self._covariance.dispersion.matrix()
        sigmas = np.where(self._covariance.undetermined, np.nan, np.sqrt(np.diag(matrix)))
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
        return fitted_pieces(self._covariance)

    def trajectory(self, times: ArrayLike, arc: int | str = 0) -> Trajectory:
        """Compute the fitted states at any times, with their propagated covariance.

        Parameters
        ----------
        times : array_like
            The times, in any order. They may lie beyond the observations, and ``inf`` stands for the steady state.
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
        point = self._covariance.point
        arc_names = [design.arc.prefix[:-1] for design in point.adjustment.designs]
        if isinstance(arc, str) and arc not in arc_names:
            raise ValueError(f"There is no arc {arc!r}. {suggestion(arc, filter(None, arc_names))}")
        index = arc_names.index(arc) if isinstance(arc, str) else arc
        design, epochs = point.adjustment.designs[index], read_times(times, "times").reshape(-1)
        design.arc.check_times(epochs, "a time")
        segments, z, _ = design.along(point.arcs[index].start, epochs, *point.to_run_again(index))
        partials = np.zeros((*z.shape[:2], len(design.local)))
        partials[:, :, design.moving] = z[:, :, 1:]
        root, free = self._covariance.propagated(index, partials, segments)
        return Trajectory(epochs, z[:, :, 0], _marked(root @ root.mT, free))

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
        return profile_of(self._point, self._covariance, self.names.index(name), level)

    def _curves(self, arc: int, grids: list[Array]) -> list[Array | None]:
        return curves(self._point, arc, grids)

    def __getstate__(self) -> dict[str, Any]:
        # Quad scalars do not unpickle, and `estimate` is made again from an array.
        return {name: value for name, value in vars(self).items() if name != "estimate"}

    def __repr__(self) -> str:
        return _summary.as_text(self)

    def _repr_html_(self) -> str:
        return _summary.as_html(self, self.warnings)


def _marked(covariance: Array, free: Array) -> Array:
    """With NaN in the rows and columns of what is `free`, and infinity on their diagonal."""
    covariance[free[..., :, None] | free[..., None, :]] = np.nan
    covariance[free[..., None] & np.eye(free.shape[-1], dtype=bool)] = np.inf
    return covariance


def _sums(point: Point, freedom: int) -> tuple[float, float]:
    """The result's `ssr` and `variance_factor`. Series without a σ count with the weight 1."""
    ssr, factor = point.ssr, point.squares / max(freedom, 1)
    for sigma in (one for one in point.evaluator.fitted_sigmas if one.group and one.group.name is None):
        factor = float(sigma.parts(point.x)[1]) ** 2
        squares = [float(errors @ errors) for errors in point.errors]
        ssr = sum(part * factor if index in sigma.members else part for index, part in enumerate(squares))
    return ssr, factor if freedom > 0 else math.nan


def _estimated_sigma(point: Point) -> dict[str, float]:
    found: dict[str, float] = {}
    for sigma in point.evaluator.fitted_sigmas:
        if sigma.group and (name := sigma.group.name):
            parts = sigma.parts(point.x)[sigma.given > 0].tolist()
            found |= dict(zip((name, f"{name} (absolute)"), parts, strict=False))
    return found


def _series(point: Point) -> list[Series]:
    series = []
    for name, weights, misclosures in zip(point.adjustment.series_names, point.weights, point.misclosures, strict=True):
        given = weights.series
        sigma = given.sigma if given._rule.is_left_out else np.where(weights.sigma > 0, weights.sigma, given.sigma)
        rejected = given._present & ~weights.used
        series.append(Series(name, given.times, given.values, -misclosures, sigma, rejected, given.transform))
    return series


def as_prior(result: FitResult) -> EarlierFit:
    point, covariance = result._point, result._covariance
    root = math.sqrt(covariance.scale) * covariance.dispersion.root(np.arange(point.estimate.size))
    arcs, priors = [design.arc for design in point.adjustment.designs], point.adjustment.priors
    return EarlierFit(
        result.names, point.estimate, root, result.undetermined, result.at_bound, result.converged,
        arcs, priors.given, priors.ancestry,
    )  # fmt: skip


def in_other_terms(result: FitResult, remedy: str) -> tuple[str, list[str]]:
    """The message and the warnings, for an application that judges the residuals itself and has its own `remedy`."""
    doubts = [finding.words(remedy) for finding in result._findings if finding.code not in ABOUT_RESIDUALS]
    return result._ending.words(remedy), doubts
