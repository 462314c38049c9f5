"""Likelihood intervals: one unknown is held at a series of values, and the others are fitted again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ...integrate import IntegrationError
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization
from ..search._iteration import Corrector

End = Literal["found", "bound", "open", "failed"]

_MOST_POINTS, _MOST_FAILURES, _MOST_REFINEMENTS, _MOST_ITERATIONS = 60, 6, 20, 100
# In standard deviations: how well each refit converges, and how well an end is located.
_TOLERANCE = 1e-4
# A profile is open if it is still flat this many times the unknown's size away.
_REACH, _FLAT = 1000.0, 0.01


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


class _Point(NamedTuple):
    #: From the estimate, in the unknown or its logarithm. Never negative.
    distance: float
    x: Array
    rise: float
    converged: bool

    @property
    def deviate(self) -> float:
        """Proportional to `distance` if the model is linear."""
        return math.sqrt(max(self.rise, 0.0))


class Profiler:
    """Follows the unknown `index`. One σ of it raises the cost by `unit`, if the model is linear."""

    def __init__(self, adjustment: Adjustment, x: Array, index: int, sigma: float, unit: float) -> None:
        self._adjustment, self._index, self._unit = adjustment.detached(), index, unit
        unknowns = self._adjustment.unknowns
        self._name, self._value = unknowns.names[index], float(x[index])
        self._bounds = {-1: unknowns.low[index], 1: unknowns.high[index]}
        self._logarithmic = bool(unknowns.logarithmic[index])
        tolerance = _TOLERANCE if adjustment.has_sigmas else 10 * _TOLERANCE
        self._corrector = Corrector(self._adjustment, tolerance, None)
        self._corrector.restart(x)
        self._best: Linearization = self._corrector.linear
        self._max_steps = max(20_000, 50 * max(share.steps for share in self._best.shares))
        size = max(abs(self._value), abs(float(unknowns.first_guess[index]))) or 1.0
        self._sigma = sigma / self._value if self._logarithmic else sigma
        self._size = 1.0 if self._logarithmic else size
        self._reach = 2 * math.log(_REACH) if self._logarithmic else _REACH * size
        self._points = [_Point(0.0, x, 0.0, True)]
        self._warnings: list[Finding] = []

    def run(self, level: float, limit: float) -> Profile:
        """`limit` is the half-width of the interval in standard deviations, if the model is linear."""
        ends: list[tuple[float, End]] = [(math.nan, "failed")] * 2
        if math.sqrt(self._unit) > self._adjustment.noise(self._best):
            ends = [self._follow(sign, limit) for sign in (-1, 1)]
        else:
            self._warnings.append(Finding(Code.NO_PROFILE, name=self._name))
        lowest = min(self._points, key=lambda point: point.rise)
        if lowest.rise < -0.01:
            self._warnings.append(Finding(Code.BETTER_FIT, name=self._name, value=float(lowest.x[self._index])))
        values = np.array([point.x[self._index] for point in self._points]).astype(DOUBLE)
        order, rise = values.argsort(), np.array([point.rise for point in self._points])
        (low, low_end), (high, high_end) = ends
        return Profile(
            self._name, level, self._value, low, high, low_end, high_end,
            values[order], rise[order], limit**2, [finding.words() for finding in self._warnings],
        )  # fmt: skip

    def _follow(self, sign: int, limit: float) -> tuple[float, End]:
        inside, failures, stride = self._points[0], 0, limit / 4.5
        step = min(self._sigma * stride, self._size / 2)
        farthest = 0.0 if self._logarithmic and sign < 0 else sign * math.inf
        is_bounded = sign * self._bounds[sign] < sign * farthest
        passed = []
        for _ in range(_MOST_POINTS):
            if inside.x[self._index] == self._bounds[sign]:
                return float(self._bounds[sign]), "bound"
            point = self._refit(sign, inside.distance + step, inside)
            if point is None:
                failures, step = failures + 1, step / 4
                if failures > _MOST_FAILURES:
                    break
                continue
            if point.deviate >= limit:
                return self._locate(sign, inside, point, limit)
            gained, inside = point.deviate - inside.deviate, point
            passed.append(point)
            if point.distance > self._reach and gained < _FLAT and not is_bounded:
                return farthest, "open"
            step *= min(max(stride / max(gained, 1e-9), 0.5), 2.0 if self._logarithmic else 4.0)
        # A rate that grows without end makes the model too stiff long before `_reach`.
        if not is_bounded and self._ends_level(passed):
            return farthest, "open"
        return self._give_up(inside)

    def _ends_level(self, points: list[_Point]) -> bool:
        """Whether the profile stayed level while the unknown made its last tenfold move."""
        for point in reversed(points):
            last = points[-1]
            if abs(point.deviate - last.deviate) > _FLAT:
                return False
            if self._logarithmic and last.distance - point.distance > math.log(10):
                return True
            if not self._logarithmic and last.distance > 10 * max(point.distance, self._size):
                return True
        return False

    def _locate(self, sign: int, inside: _Point, outside: _Point, limit: float) -> tuple[float, End]:
        """The secant rule within the bracket, and a bisection now and then, in case one end sticks."""
        for number in range(1, _MOST_REFINEMENTS + 1):
            part = 0.5 if number % 3 == 0 else (limit - inside.deviate) / (outside.deviate - inside.deviate)
            point = self._refit(sign, inside.distance + part * (outside.distance - inside.distance), inside)
            if point is None:
                break
            if abs(point.deviate - limit) < 10 * _TOLERANCE:
                if not point.converged:
                    self._warnings.append(
                        Finding(Code.FAILED_REFIT, name=self._name, value=float(point.x[self._index]))
                    )
                return float(point.x[self._index]), "found"
            inside, outside = (point, outside) if point.deviate < limit else (inside, point)
        return self._give_up(inside)

    def _give_up(self, inside: _Point) -> tuple[float, End]:
        self._warnings.append(Finding(Code.LOST_PROFILE, name=self._name, value=float(inside.x[self._index])))
        return math.nan, "failed"

    def _refit(self, sign: int, distance: float, start: _Point) -> _Point | None:
        """None if the model fails."""
        unknowns, index, x = self._adjustment.unknowns, self._index, start.x.copy()
        try:
            if self._logarithmic:
                x[index] = self._best.x[index] * math.exp(sign * distance)
            else:
                x[index] = self._best.x[index] + sign * distance
            if sign * (x[index] - self._bounds[sign]) > 0:
                x[index] = self._bounds[sign]
                bound = float(x[index])
                distance = abs(math.log(bound / self._value) if self._logarithmic else bound - self._value)
            unknowns.low[index] = unknowns.high[index] = x[index]
            unknowns.has_bounds = True
            # A restart has no limit on its work, and the model may be very stiff out here.
            self._adjustment.linearize(x, self._max_steps)
            self._corrector.restart(x)
            converged, _ = self._corrector.converge(_MOST_ITERATIONS)
        except (IntegrationError, ArithmeticError, ValueError):
            return None
        linear = self._corrector.linear
        self._points.append(_Point(distance, linear.x, (linear.cost - self._best.cost) / self._unit, converged))
        return self._points[-1]


def half_width(level: float, freedom: float) -> float:
    """Of an interval, in standard deviations: Student's quantile, or the normal one if `freedom` is infinite."""
    from scipy.special import ndtri, stdtrit

    tail = (1 + level) / 2
    return float(ndtri(tail) if freedom == math.inf else stdtrit(freedom, tail))
