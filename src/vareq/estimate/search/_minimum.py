"""From a first guess to the estimate: where the minimum lies, and then the σ that depend on the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluate._evaluator import Evaluator
from ..evaluate._point import Point
from ..evaluate._sigmas import FittedSigma, size_of
from ..evaluate._weights import median
from ..inputs._quantities import Quantity
from ..inputs._unknowns import column
from ._converge import converge, first_point, is_perfect
from ._growing_span import approach_on_growing_span, early_data_fit_better
from ._state import STAGE_ITERATIONS, Iteration, Options, Outcome

#: From a point, with the iterations that led there.
Solver = Callable[[Point, Options, tuple[Iteration, ...]], Outcome]

# A minimum may be false if the median residual is so many stated σ, which a few blunders do not bring about.
_BEYOND_SIGMA = 1.5
# A minimum that leaves no more of the data's spread is the right one, though the model may be imperfect.
_HARDLY_ANY = 1e-6
# A first guess has diverged if its residuals are so many times the observed values.
_DIVERGED = 1e6


def find_minimum(first: Point, options: Options, earlier: tuple[Iteration, ...] = ()) -> Outcome:
    """With the weights of the `first` point: directly, and once more on a growing span if that ends in doubt."""
    if options.max_iterations < STAGE_ITERATIONS:
        return converge(first, options, earlier)
    if first.ssr > (_DIVERGED * first.signal) ** 2 > 0:
        # Each direct step would take no more than a factor e off a solution that grows exponentially.
        return _by_growing_span(first, options) or converge(first, options, earlier)
    direct = converge(first, options, earlier)
    if not _may_be_false(direct.point, first):
        return direct
    if (other := _by_growing_span(first, options)) is None or other.is_bottomless:
        return direct
    needed = 0.0 if other.converged else direct.point.variance
    return other if direct.point.fall_to(other.point) > needed else direct


def _by_growing_span(first: Point, options: Options) -> Outcome | None:
    approach = approach_on_growing_span(first, options)
    return approach and converge(approach[0], options, approach[1])


def _may_be_false(found: Point, first: Point) -> bool:
    """Surely if it leaves most of the data's spread. Else if it fits poorly, and the early data would fit better."""
    if is_perfect(found) or found.ssr < _HARDLY_ANY * found.spread:
        return False
    if 2 * found.ssr > found.spread:
        return True
    stated = found.stated_errors if found.ssr > _BEYOND_SIGMA**2 * found.n_observations else []
    is_off = bool(stated) and median(np.abs(np.concatenate(stated))) > _BEYOND_SIGMA
    return (is_off or not found.follows_data) and early_data_fit_better(first, found)


def solve(evaluator: Evaluator, options: Options) -> Outcome:
    return in_two_stages(first_point(evaluator), options, find_minimum, converge)


def in_two_stages(first: Point, options: Options, locate: Solver, finish: Solver) -> Outcome:
    """A σ that is taken from the residuals or the computed values means little until the model is near the data."""
    adjustment = first.adjustment
    is_relative = any(one._rule.fraction for one in adjustment.series)
    if adjustment.scales_all or not (is_relative or any(not group.is_formula for group in adjustment.groups)):
        return locate(first, options, ())
    near, _, iterations = locate(first, options.roughly(), ())
    return finish(with_fitted_sigmas(near), options, iterations)


def with_fitted_sigmas(point: Point) -> Point:
    """The same estimate in the whole likelihood. Each unknown σ starts at the size of its residuals."""
    adjustment, evaluator, sigmas, unknown = point.adjustment, point.evaluator, [], list[Quantity]()
    for index, one in enumerate(adjustment.series):
        if one._rule.fraction and not adjustment.group_of[index]:
            sigmas.append(FittedSigma((index,), one._rule.parts, np.zeros(0, int), None))
    for group in (group for group in adjustment.groups if not group.is_formula):
        series = [adjustment.series[index] for index in group.members]
        given = series[0]._rule.parts if series[0]._rule.fraction else np.array([0.0, 1.0])
        sigma = FittedSigma(group.members, given, np.zeros(0, int), group)
        guesses = given * sigma.scale(point.x, point.residuals(sigma), point.restriction(sigma))
        least = evaluator.rtol * np.array([1.0, size_of(series)])
        first = point.x.size + len(unknown)
        for guess, low in zip(guesses[given > 0], least[given > 0], strict=True):
            unknown.append(Quantity("σ", max(guess, low), low=low, logarithmic=True))
        sigmas.append(sigma._replace(slots=np.arange(first, point.x.size + len(unknown))))
    x = np.append(point.x, column([one.value for one in unknown], point.x.dtype))
    whole = replace(evaluator, unknowns=evaluator.unknowns.followed_by(unknown), fitted_sigmas=sigmas)
    return whole.surely_at(x, point)
