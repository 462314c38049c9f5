"""Likelihood intervals: one unknown is held at a series of values, and the others are fitted again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._point import Point
from ..evaluate._work import budget_beside
from ..search._loop import search
from ..search._state import Options
from ..search._steps import TENFOLD
from ..search._stopping import SAME_COST
from ._covariance import Covariance, only_in_sigma, part_from_residuals

End = Literal["found", "bound", "open", "failed"]

# So many points on the way to an end give a smooth plot.
_POINTS_TO_END = 4.5
# A step grows by this factor at most, or shrinks by it after a failure.
_GROWTH = 4.0
# As a part of the way that was made. If a shorter step fails, the model has met an edge.
_SHORTEST_STEP = 0.01
# Far more than a profile that ends needs, on one side or in one refit.
_MOST_POINTS = 60
# In standard deviations: how well each refit converges and an end is located.
_TOLERANCE = 1e-3
# One end of a bracket may stick, so every so many steps of the secant rule are a bisection.
_BISECTS_EVERY = 3
# A profile is open if it is still flat this many times the unknown's size away.
_REACH = 1000.0


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood interval of one unknown, as `FitResult.profile` returns it.

    Attributes
    ----------
    name : str
        The name of the unknown.
    level : float
        The confidence level.
    estimate : float
        The fitted value of the unknown.
    low, high : float
        The ends of the interval.
    low_end, high_end : {"found", "bound", "open", "failed"}
        How each end came about. "found" means that the profile crosses `threshold` there, and "bound"
        that the unknown's own bound comes first. "open" means that the profile levels off below
        `threshold`, so the end is infinite, or 0 on a log scale. "failed" means that the profile
        could not be followed, and the end is NaN.
    values : ndarray
        The values at which the unknown was held, in ascending order.
    rise : ndarray
        How far χ² lies above the fit's at each of those values.
    threshold : float
        The `rise` at which the interval ends.
    warnings : list of str
        The reasons to doubt the interval.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2], [2.0, 0.1, 0.0], "y", sigma=0.1)
    >>> profile = vareq.fit(decay, data, state={"y": 1}, params={"k": 1}).profile("k")
    >>> round(profile.low, 1), profile.high, profile.high_end
    (1.9, inf, 'open')
    """

    __module__ = "vareq"

    name: str
    level: float
    estimate: float
    low: float
    high: float
    low_end: End
    high_end: End
    values: Array
    rise: Array
    threshold: float
    warnings: list[str]


def profile_of(solution: Point, covariance: Covariance, index: int, level: float) -> Profile:
    """Each σ stays as it was estimated, and Student's quantile allows for its error."""
    unit, best, of_sigma = covariance.scale, solution.evaluator.frozen_at(solution, {}), only_in_sigma(solution)
    if covariance.point.evaluator.for_covariance and not covariance.undetermined[index]:
        # The cost has the maximum-likelihood weights, which are larger than the covariance's.
        unit = covariance.point.dispersion.variances()[index] / solution.dispersion.variances()[index]
    # The degrees of freedom of a σ, which priors on it increase.
    parts = {group: part_from_residuals(solution, group) for group in solution.freedoms}
    freedom = min((solution.freedoms[group] / part for group, part in parts.items() if part), default=math.inf)
    if of_sigma[index]:
        unit, freedom = 1.0, math.inf
    elif of_sigma.any():
        held = best.evaluator.unknowns.holding(np.flatnonzero(of_sigma), best.x)
        best = replace(best.evaluator, unknowns=held).surely_at(best.x, best)
    return _Profiler(best, index, covariance.sigmas()[index], unit).run(level, _half_width(level, max(freedom, 1.0)))


class _Refit(NamedTuple):
    #: From the estimate, in the unknown or its logarithm. Never negative.
    distance: float
    value: float
    point: Point
    rise: float
    converged: bool

    @property
    def deviate(self) -> float:
        """Proportional to `distance` if the model is linear."""
        return math.sqrt(max(self.rise, 0.0))


class _Profiler:
    """Follows the unknown `index`. One σ of it raises the cost by `unit`, if the model is linear."""

    def __init__(self, best: Point, index: int, sigma: float, unit: float) -> None:
        self._best, self._index, self._unit, unknowns = best, index, unit, best.adjustment.unknowns
        self._name, self._value = unknowns.names[index], float(best.x[index])
        self._bounds = {-1: unknowns.low[index], 1: unknowns.high[index]}
        self._logarithmic = bool(unknowns.logarithmic[index])
        size = max(abs(self._value), abs(float(unknowns.first_guess[index]))) or 1.0
        self._sigma = sigma / self._value if self._logarithmic else sigma
        self._size = 1.0 if self._logarithmic else size
        self._reach = 2 * math.log(_REACH) if self._logarithmic else _REACH * size
        self._points = [_Refit(0.0, self._value, best, 0.0, True)]
        self._findings: list[Finding] = []

    def run(self, level: float, limit: float) -> Profile:
        """`limit` is the half-width of the interval in standard deviations, if the model is linear."""
        ends: list[tuple[float, End]] = [(math.nan, "failed")] * 2
        if math.sqrt(self._unit) > self._best.noise:
            ends = [self._follow(sign, limit) for sign in (-1, 1)]
        else:
            self._findings.append(Finding(Code.NO_PROFILE, name=self._name))
        lowest = min(self._points, key=lambda point: point.rise)
        if lowest.rise < -SAME_COST:
            self._findings.append(Finding(Code.BETTER_FIT, name=self._name, value=lowest.value))
        values = np.array([point.value for point in self._points])
        order, rise = values.argsort(), np.array([point.rise for point in self._points])
        (low, low_end), (high, high_end) = ends
        return Profile(
            self._name, level, self._value, low, high, low_end, high_end,
            values[order], rise[order], limit**2, [finding.words() for finding in self._findings],
        )  # fmt: skip

    def _follow(self, sign: int, limit: float) -> tuple[float, End]:
        inside, stride = self._points[0], limit / _POINTS_TO_END
        step = first_step = min(self._sigma * stride, self._size / 2)
        farthest = 0.0 if self._logarithmic and sign < 0 else sign * math.inf
        is_bounded = sign * self._bounds[sign] < sign * farthest
        passed = []
        for _ in range(_MOST_POINTS):
            if inside.point.x[self._index] == self._bounds[sign]:
                return float(self._bounds[sign]), "bound"
            point = self._refit(sign, inside.distance + step, inside)
            if point is None:
                step /= _GROWTH
                if step < _SHORTEST_STEP * inside.distance + _TOLERANCE * first_step:
                    break
                continue
            if point.deviate >= limit:
                return self._locate(sign, inside, point, limit)
            gained, inside = point.deviate - inside.deviate, point
            passed.append(point)
            if point.distance > self._reach and gained < SAME_COST and not is_bounded:
                return farthest, "open"
            step *= min(max(stride / gained, 0.5) if gained > 0 else _GROWTH, _GROWTH / (1 + self._logarithmic))
        # A rate that grows without end makes the model too stiff long before `_reach`.
        if not is_bounded and self._ends_level(passed):
            return farthest, "open"
        return self._give_up(inside)

    def _ends_level(self, points: list[_Refit]) -> bool:
        """Whether the profile stayed level while the unknown made its last tenfold move."""
        for point in reversed(points):
            last = points[-1]
            if abs(point.deviate - last.deviate) > SAME_COST:
                return False
            far, near = last.distance, point.distance
            if (far - near if self._logarithmic else math.log(far / max(near, self._size))) > TENFOLD:
                return True
        return False

    def _locate(self, sign: int, inside: _Refit, outside: _Refit, limit: float) -> tuple[float, End]:
        for number in range(1, _MOST_POINTS):
            part = (limit - inside.deviate) / (outside.deviate - inside.deviate) if number % _BISECTS_EVERY else 0.5
            point = self._refit(sign, inside.distance + part * (outside.distance - inside.distance), inside)
            if point is None:
                break
            if abs(point.deviate - limit) < _TOLERANCE:
                if not point.converged:
                    self._findings.append(Finding(Code.FAILED_REFIT, name=self._name, value=point.value))
                return point.value, "found"
            inside, outside = (point, outside) if point.deviate < limit else (inside, point)
        return self._give_up(inside)

    def _give_up(self, inside: _Refit) -> tuple[float, End]:
        self._findings.append(Finding(Code.LOST_PROFILE, name=self._name, value=inside.value))
        return math.nan, "failed"

    def _refit(self, sign: int, distance: float, start: _Refit) -> _Refit | None:
        """None if the model fails."""
        best, index, x = self._best, self._index, start.point.x.copy()
        x[index] = best.x[index] * math.exp(sign * distance) if self._logarithmic else best.x[index] + sign * distance
        if sign * (x[index] - self._bounds[sign]) > 0:
            x[index] = self._bounds[sign]
            bound = float(x[index])
            distance = abs(math.log(bound / self._value) if self._logarithmic else bound - self._value)
        held = replace(best.evaluator, unknowns=best.evaluator.unknowns.holding(index, x))
        if not isinstance(first := held.at(x, start.point, budget_beside(2 * best.steps)), Point):
            return None
        outcome = search(first, Options(_TOLERANCE, 2 * _MOST_POINTS))
        rise = -best.fall_to(outcome.point) / self._unit
        self._points.append(_Refit(distance, float(x[index]), outcome.point, rise, outcome.converged))
        return self._points[-1]


def _half_width(level: float, freedom: float) -> float:
    """Of an interval, in standard deviations: Student's quantile, or the normal one if `freedom` is infinite."""
    from scipy.special import ndtri, stdtrit

    tail = (1 + level) / 2
    return float(ndtri(tail) if freedom == math.inf else stdtrit(freedom, tail))
