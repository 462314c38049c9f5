"""What a search is given, what it carries from one pass to the next, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from .._findings import Code, Finding
from ..evaluate._point import Point
from ..evaluate._reduction import Failure

# In the standard deviations that the residuals imply, so that perfect data are fitted to the last digit.
_DEFAULT_TOLERANCE = 1e-7
# In standard deviations: near enough for the next stage to take over.
_NEAR = 0.3
#: A stage on the way that needs more iterations is only crawling.
STAGE_ITERATIONS = 10
#: In sizes of the unknowns. A first radius of 1 already loses NIST's MGH10.
FIRST_RADIUS = 0.5


@dataclass(frozen=True, eq=False)
class Iteration:
    """One accepted correction of a fit. Its vectors are in the order of the result's `names`.

    Attributes
    ----------
    ssr : float
        The weighted sum of squared misclosures that the correction was computed from.
    correction : ndarray
        The change that was made to the unknowns.
    estimate : ndarray
        The unknowns after the correction.
    damped : bool
        Whether the step was shorter than Gauss-Newton's.
    misclosures : ndarray or None
        Computed minus observed, before the correction. Only ``solver="normal"`` keeps them.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> result.iterations[-1].estimate.round(2).tolist()
    [2.01, 0.51]
    """

    __module__ = "vareq"

    ssr: float
    correction: Array
    estimate: Array
    damped: bool
    misclosures: Array | None


class Options(NamedTuple):
    #: In standard deviations: a shorter correction is not worth making.
    tolerance: float | None
    #: Earlier ones that the search is told of count too.
    max_iterations: int
    progress: Callable[[Iteration], object] | None = None
    #: Whether every step counts as a success, for an evaluator whose costs cannot be compared.
    trusts_steps: bool = False

    @property
    def looks_around(self) -> bool:
        """For lower ground near the end. A stage on the way need not."""
        return (self.tolerance or 0.0) < _NEAR and not self.trusts_steps

    def roughly(self) -> Options:
        """For a stage on the way."""
        return self._replace(tolerance=max(_NEAR, self.tolerance or 0.0))

    def briefly(self, earlier: tuple[Iteration, ...]) -> Options:
        return self._replace(max_iterations=min(len(earlier) + STAGE_ITERATIONS, self.max_iterations))

    def negligible(self, point: Point) -> float:
        """The tolerance, as a distance at that point."""
        if self.tolerance is None:
            return _DEFAULT_TOLERANCE * math.sqrt(point.variance)
        return self.tolerance * (math.sqrt(point.variance) if point.adjustment.groups else 1.0)


class Outcome(NamedTuple):
    """The best point, why the search ended there, and how it got there."""

    point: Point
    ending: Finding
    iterations: tuple[Iteration, ...] = ()

    @property
    def converged(self) -> bool:
        return self.ending.code is Code.CONVERGED

    @property
    def is_bottomless(self) -> bool:
        """Then its cost is no merit, however low."""
        return self.ending.code is Code.VANISHING_SIGMA


class Step(NamedTuple):
    #: In the coordinates of the search, and the estimate to which it leads.
    change: Array
    x: Array
    #: What held it to the radius, or 0.
    damping: float
    #: The fall in cost that the model foretells.
    promise: float


class Trial(NamedTuple):
    step: Step
    #: Where it led, or how the model failed. It has neither if it was refused.
    point: Point | None = None
    failure: Failure | None = None
    #: Of the cost, and the part of the promise that this is.
    fall: float = -math.inf
    gain: float = -math.inf
    #: Whether the integration's error hides both, and whether it was led back to a valley.
    is_in_noise: bool = False
    is_corrected: bool = False


class Region(NamedTuple):
    """A step, in units of `scale`, stays within the `radius`. No coordinate changes by more than its limit."""

    scale: Array
    radius: float
    limits: Array
    #: The unknowns that time events. Only they get limits.
    timing: Array

    def around(self, point: Point) -> Region:
        """A length of 1 is a change by the unknown's own size.

        For one that is near zero, that is its first guess, or what would explain all residuals if that is less.
        Its effect alone would be no measure, since that throws an unknown of little effect far away.
        """
        unknowns = point.evaluator.unknowns
        reach = np.fmin(math.sqrt(point.squares) / point.model.lengths, unknowns.sizes)
        scale = np.maximum(np.abs(point.x).astype(DOUBLE, copy=False), reach)
        scale[(scale == 0) | np.isinf(scale) | unknowns.logarithmic] = 1.0
        return Region(scale, *self[1:])

    def length(self, change: Array) -> float:
        scaled = change / self.scale
        return math.sqrt(scaled @ scaled)


class State(NamedTuple):
    point: Point
    iterations: tuple[Iteration, ...]
    region: Region
    #: Of integration steps, for a trial.
    budget: int
    #: The curvature that Gauss and Newton leave out, as far as it is known, and whether the next step is to use it.
    secant: Array | None = None
    uses_secant: bool = False
    #: The latest trials. If the last was a whole step within the noise, the distance from the solution before it.
    trials: tuple[Trial, ...] = ()
    last_distance: float = math.inf

    def afresh(self) -> State:
        """For another part of the cost's landscape."""
        region = self.region._replace(radius=FIRST_RADIUS, limits=np.full(self.point.x.size, np.inf))
        return self._replace(region=region, secant=None, uses_secant=False)
