"""From a first guess to the estimate: where the minimum lies, and then the σ that depend on the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluate._evaluator import Evaluator
from ..evaluate._point import Point
from ..evaluate._sigmas import FollowingSigma, size_of
from ..evaluate._weights import FOLLOWING, median, successive_correlation
from ..inputs._quantities import Quantity
from ..inputs._unknowns import column
from ._converge import converge, first_point, is_perfect
from ._growing_span import approach_on_growing_span, early_data_fit_better
from ._state import STAGE_ITERATIONS, Iteration, Options, Outcome

#: From a point, with the iterations that led there.
Solver = Callable[[Point, Options, tuple[Iteration, ...]], Outcome]

# A minimum may be false if the median residual is so many stated σ, which a few blunders do not bring about.
_BEYOND_SIGMA = 1.5
# A first guess has diverged if its residuals are so many times the observed values.
_DIVERGED = 1e6


def find_minimum(first: Point, options: Options, earlier: tuple[Iteration, ...] = ()) -> Outcome:
    """With the weights of the `first` point: directly, and once more on a growing span if that ends in doubt."""
    if options.max_iterations < STAGE_ITERATIONS:
        return converge(first, options, earlier)
    if first.ssr > (_DIVERGED * first.signal) ** 2 > 0:
        # Each direct step would take no more than a factor e off a solution that grows exponentially.
        return _by_growing_span(first, options) or converge(first, options, earlier)
    outcome = converge(first, options, earlier)
    may_help = _may_be_false(outcome.point) and early_data_fit_better(first, outcome.point)
    other = _by_growing_span(first, options) if may_help else None
    is_better = other and outcome.point.fall_to(other.point) > (0 if other.converged else outcome.point.variance)
    return other if other and is_better else outcome


def _by_growing_span(first: Point, options: Options) -> Outcome | None:
    approach = approach_on_growing_span(first, options)
    return approach and converge(approach[0], options, approach[1])


def _may_be_false(point: Point) -> bool:
    if is_perfect(point):
        return False
    stated = [errors for errors, group in zip(point.errors, point.adjustment.group_of, strict=True) if not group]
    is_off = stated and point.ssr > _BEYOND_SIGMA**2 * point.n_observations
    if is_off and median(np.abs(np.concatenate(stated))) > _BEYOND_SIGMA:
        return True
    return not point.follows_data and successive_correlation(point.in_time_order) > FOLLOWING


def solve(evaluator: Evaluator, options: Options) -> Outcome:
    return in_two_stages(first_point(evaluator), options, find_minimum, converge)


def in_two_stages(first: Point, options: Options, locate: Solver, finish: Solver) -> Outcome:
    """A σ that is taken from the residuals or the computed values means little until the model is near the data."""
    adjustment = first.adjustment
    follows = any(one._rule.fraction for one in adjustment.series) or any(not g.is_formula for g in adjustment.groups)
    if adjustment.scales_all or not follows:
        return locate(first, options, ())
    near, _, iterations = locate(first, options.roughly(), ())
    return finish(with_following_sigmas(near), options, iterations)


def with_following_sigmas(point: Point) -> Point:
    """The same estimate in the whole likelihood. Each unknown σ starts at the size of its residuals."""
    adjustment, evaluator, following, unknown = point.adjustment, point.evaluator, [], list[Quantity]()
    for index, one in enumerate(adjustment.series):
        if one._rule.fraction and not adjustment.group_of[index]:
            following.append(FollowingSigma((index,), np.array(one._rule[:2]), np.zeros(0, int), None))
    for group in (group for group in adjustment.groups if not group.is_formula):
        series = [adjustment.series[index] for index in group.members]
        given = np.array(series[0]._rule[:2]) if series[0]._rule.fraction else np.array([0.0, 1.0])
        sigma = FollowingSigma(group.members, given, np.zeros(0, int), group)
        guesses = given * sigma.scale(point.x, point.residuals(sigma), point.share(sigma))
        least = evaluator.rtol * np.array([1.0, size_of(series)])
        first = point.x.size + len(unknown)
        for guess, low in zip(guesses[given > 0], least[given > 0], strict=True):
            unknown.append(Quantity("σ", max(guess, low), low=low, logarithmic=True))
        following.append(sigma._replace(slots=np.arange(first, point.x.size + len(unknown))))
    x = np.append(point.x, column([one.value for one in unknown], point.x.dtype))
    return replace(evaluator, unknowns=evaluator.unknowns.followed_by(unknown), following=following).surely_at(x, point)
