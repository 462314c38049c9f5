"""The search for the least cost: a first attempt, and others if that may have ended in a false minimum."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE
from ...integrate import IntegrationError
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization
from ..evaluate._weights import misclosures_of, whitened
from ._growing_span import approach_on_growing_span
from ._iteration import Corrector
from ._multiple_shooting import refine_by_multiple_shooting

# A variance factor that stated σ do not explain.
_LARGE_VARIANCE_FACTOR = 3.0
# In standard deviations, and as a share of the observations.
_BLUNDER, _MOST_BLUNDERS = 6.0, 0.05
# An unknown has run away if it has lost this much of its effect.
_EFFECT_LOST = 1e-4
# An arc is sensitive if it magnifies a relative change in the unknowns by this much.
_SENSITIVE = 1e4
# Whoever allows fewer iterations wants no further attempts.
_LEAST_ITERATIONS = 10


class SearchOutcome(NamedTuple):
    corrector: Corrector
    converged: bool
    message: Finding


def find_minimum(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> tuple[Corrector, bool, Finding]:
    """`corrector` stands at the first guess. Returns the one that did best, whether it converged, and its message."""
    first = corrector.linear
    best = _finish(adjustment, corrector, max_iterations)
    for grows in (True, False) if max_iterations >= _LEAST_ITERATIONS else ():
        if not _may_be_false(adjustment, first, best, grows):
            continue
        limits = [design.tolerances.limits for design in adjustment.designs]
        other = _attempt(adjustment, corrector, max_iterations, grows)
        confirmed = other is not None and _agree(other, best)
        if other is not None and _is_better(other, best):
            best = other
        else:
            for design, kept in zip(adjustment.designs, limits, strict=True):
                design.tolerances.limit_sizes(kept)
        if confirmed:
            break
    return best


def _finish(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> SearchOutcome:
    converged, message = corrector.converge(max_iterations)
    if not _is_sensitive(adjustment, corrector.linear):
        return SearchOutcome(corrector, converged, message)
    stalled = corrector.linear.distance > max(0.01 * corrector.scatter, corrector.negligible)
    may_go_on = max_iterations >= _LEAST_ITERATIONS and not corrector.trials.exhausted
    if stalled and may_go_on and (x := refine_by_multiple_shooting(adjustment, corrector.linear)) is not None:
        corrector.jump_to(x)
        converged, message = corrector.converge(_LEAST_ITERATIONS)
    # `noise` is a bound, about a hundred times the likely error.
    doubt = max(corrector.linear.distance, adjustment.noise(corrector.linear) / 100)
    if (
        converged
        and doubt > max(corrector.scatter, corrector.negligible)
        and not _is_perfect(adjustment, corrector.linear)
    ):
        converged, message = False, Finding(Code.TOO_SENSITIVE)
    return SearchOutcome(corrector, converged, message)


def _signal(adjustment: Adjustment) -> float:
    return math.sqrt(sum(sum(design.former.signals) for design in adjustment.designs))


def _is_sensitive(adjustment: Adjustment, linear: Linearization) -> bool:
    """Whether the arcs greatly magnify a change in the unknowns, and so the integration's error too."""
    leverage = linear.data_lengths * linear.x.astype(DOUBLE)
    return math.sqrt(leverage @ leverage) > _SENSITIVE * _signal(adjustment) > 0 and not _is_perfect(adjustment, linear)


def _is_perfect(adjustment: Adjustment, linear: Linearization) -> bool:
    """Whether the residuals are small, and no more than the integration's error."""
    return math.sqrt(linear.ssr) <= min(adjustment.noise(linear), 1e-3 * _signal(adjustment) or math.inf)


def _attempt(adjustment: Adjustment, like: Corrector, max_iterations: int, grows: bool) -> SearchOutcome | None:
    """From the first guess, on a span that `grows`, or else by relative steps. None if it fails."""
    try:
        corrector = like.afresh()
        corrector.trials.allow(max_iterations)
        if grows:
            approach_on_growing_span(adjustment, corrector, max_iterations // 2)
        else:
            corrector.resume(corrector.linear, relative=True)
            corrector.approach(max_iterations // 2)
            # Ordinary steps finish, since they can change a sign and land on a bound at zero.
            corrector.resume(corrector.linear)
        if corrector.trials.exhausted:
            return None
        return _finish(adjustment, corrector, max_iterations - len(corrector.history))
    except (IntegrationError, ArithmeticError, ValueError):
        return None


def _agree(one: SearchOutcome, other: SearchOutcome) -> bool:
    costs = one.corrector.linear.cost, other.corrector.linear.cost
    return one.converged and other.converged and math.isclose(*costs, rel_tol=1e-6)


def _is_better(other: SearchOutcome, best: SearchOutcome) -> bool:
    if other.converged == best.converged:
        margin = 0.999 if best.converged else 0.99
    else:
        margin = 1.000001 if other.converged else 0.5
    return other.corrector.linear.cost < margin * best.corrector.linear.cost


def _may_be_false(adjustment: Adjustment, first: Linearization, attempt: SearchOutcome, grows: bool) -> bool:
    linear = attempt.corrector.linear
    if _is_perfect(adjustment, linear):
        return False
    if linear.ssr > 0.1 * adjustment.data_spread and _residuals_follow_one_another(adjustment, linear):
        return True
    beyond_sigmas = adjustment.has_sigmas and linear.ssr > _LARGE_VARIANCE_FACTOR * adjustment.n_observations
    if beyond_sigmas and linear.ssr > 1e-6 * adjustment.data_spread and not _has_only_blunders(adjustment, linear):
        return True
    return not grows and (not attempt.converged or _has_run_away(first, linear))


def _has_only_blunders(adjustment: Adjustment, linear: Linearization) -> bool:
    """Whether a few lone observations account for most of a misfit that is small beside the signal."""
    if linear.ssr > 0.01 * adjustment.data_spread:
        return False
    rows = zip(adjustment.series, misclosures_of(linear), adjustment.used, strict=True)
    errors = np.concatenate([whitened(*row) for row in rows])
    far = np.abs(errors) > _BLUNDER
    if far.mean() > _MOST_BLUNDERS or (far[1:] & far[:-1]).any():
        return False
    return bool(np.square(errors[~far]).sum() < 0.15 * linear.ssr)


def _has_run_away(first: Linearization, linear: Linearization) -> bool:
    """Whether an unknown has gone where a change by its own size no longer shows, though it did at first."""
    sizes = np.abs(first.x).astype(DOUBLE)
    now = linear.lengths * np.maximum(sizes, np.abs(linear.x).astype(DOUBLE))
    return bool(np.count_nonzero(now < _EFFECT_LOST * np.minimum(first.lengths * sizes, np.sqrt(linear.cost))))


def _residuals_follow_one_another(adjustment: Adjustment, linear: Linearization) -> bool:
    following = squares = 0.0
    for design, share in zip(adjustment.designs, linear.shares, strict=True):
        for series, used, sigma, misclosure in zip(
            design.series, design.used, design.sigmas, share.misclosures, strict=True
        ):
            order = series.times.argsort(kind="stable")
            rows = order[used[order]]
            residuals = misclosure[rows] / sigma[rows]
            following += float(residuals[1:] @ residuals[:-1])
            squares += float(residuals @ residuals)
    return following > 0.3 * squares
