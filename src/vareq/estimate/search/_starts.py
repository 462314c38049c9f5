"""Many starts, each of which is a whole search."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._parallel import in_turn
from ..._precision import DOUBLE, Array
from ...dynamics import MODEL_ERRORS
from ..evaluate._adjustment import Adjustment
from ..evaluate._evaluator import Evaluator
from ..evaluate._point import Point
from ._editing import solve_and_edit
from ._state import Options, Outcome
from ._stopping import SAME_COST

# An unknown that lacks a bound is drawn within this factor of its first guess.
_SPREAD = 10.0


class Start(NamedTuple):
    """Where one start ended. `cost` is the negative log-likelihood with the priors', or inf if the model failed."""

    cost: float
    estimate: dict[str, Any]
    converged: bool


def first_guesses(adjustment: Adjustment, count: int) -> list[Array]:
    """The user's, and then seeded ones. A larger `count` begins with the same."""
    unknowns = adjustment.unknowns
    guess, (low, high), logarithmic = unknowns.first_guess, unknowns.bounds, unknowns.logarithmic
    value, least, most = (one.astype(DOUBLE) for one in (guess, low, high))
    draws = np.random.default_rng(0).random((count - 1, value.size))
    with np.errstate(all="ignore"):
        is_boxed = np.isfinite(most - least) & ~(logarithmic & (least <= 0))
        around = np.where(value == 0, [[-1], [1]], np.sort([value / _SPREAD, value * _SPREAD], axis=0))
        first, last = np.where(is_boxed, [least, most], np.clip(around, least, most))
        by_factors = logarithmic | (~is_boxed & (value != 0))
        drawn = np.where(by_factors, first * (last / first) ** draws, first + (last - first) * draws)
    return [guess, *np.clip(drawn.astype(guess.dtype), low, high)]


def best_of_starts(evaluator: Evaluator, count: int, limit: float, options: Options) -> tuple[Outcome, list[Start]]:
    """Each is edited with that `limit`. They share out the executor, and `progress` gets the last iteration of each."""
    adjustment, starts, best, errors = evaluator.adjustment, list[Start](), None, []
    guesses = first_guesses(adjustment, count)
    jobs = [(adjustment, x, limit, options._replace(progress=None)) for x in guesses]
    for x, outcome in zip(guesses, in_turn(evaluator.executor, _from_guess, jobs), strict=True):
        if isinstance(outcome, Exception):
            errors.append(outcome)
            starts.append(Start(math.inf, adjustment.unknowns.by_name(x), False))
            continue
        starts.append(start_of(outcome))
        if best is None or _rank(outcome, limit) < _rank(best, limit):
            best = outcome
        if options.progress and outcome.iterations:
            options.progress(outcome.iterations[-1])
    if best is None:
        raise errors[0]
    return best, starts


def start_of(outcome: Outcome) -> Start:
    point = outcome.point
    return Start(_cost(point), point.adjustment.unknowns.by_name(point.estimate), outcome.converged)


def count_like(best: Point, starts: list[Start]) -> int:
    return sum(math.isclose(start.cost, _cost(best), rel_tol=0, abs_tol=SAME_COST) for start in starts)


def _cost(point: Point) -> float:
    return point.prior_squares / 2 - point.log_likelihood


def _rank(outcome: Outcome, limit: float) -> float:
    """An observation that was edited out counts like the others, had it lain on the limit."""
    if outcome.is_bottomless:
        return math.inf
    point = outcome.point
    lost = sum(np.count_nonzero(one._present) for one in point.adjustment.series) - point.n_observations
    of_lost = lost * ((limit**2 - 1) / 2 - point.log_likelihood / point.n_observations) if limit and lost else 0.0
    return _cost(point) + of_lost + (0.0 if outcome.converged else SAME_COST)


def _from_guess(adjustment: Adjustment, x: Array, limit: float, options: Options) -> Outcome | Exception:
    try:
        return solve_and_edit(Evaluator.of(adjustment, x), limit, options)
    except MODEL_ERRORS as error:
        return error
