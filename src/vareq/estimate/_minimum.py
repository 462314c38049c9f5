"""The search for the least cost: a first attempt, and others if that ends in a false minimum."""

from __future__ import annotations

from ._adjustment import Adjustment
from ._growing_span import converge_on_growing_span, looks_false
from ._iteration import Corrector


def find_minimum(adjustment: Adjustment, corrector: Corrector, max_iterations: int) -> tuple[Corrector, bool, str]:
    """`corrector` stands at the first guess. Returns the one that did best, whether it converged, and its message."""
    converged, message = corrector.converge(max_iterations)
    if looks_false(adjustment, corrector.linear):
        second = corrector.afresh()
        outcome = converge_on_growing_span(adjustment, second, max_iterations)
        if second.linear.cost < 0.99 * corrector.linear.cost and outcome[0]:
            return second, *outcome
    return corrector, converged, message
