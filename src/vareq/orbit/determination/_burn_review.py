"""Simpler accounts of the burns that a search found, for a fit to judge.

The search sees short arcs alone. It may take one long burn for two, and blunders or the wake of a large burn for a
small one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...estimate import FitResult
from ._dynamics import DIRECTIONS
from ._options import BurnGuess
from ._result import burn_spans

# In standard deviations. A burn with no larger component may not exist.
_SIGNIFICANT = 5.0
# The parts of one burn: the cosine between them, the ratio of their sizes, and the revolutions between them.
_ALIGNED, _COMPARABLE, _NEAR = 0.9, 1e-3, 0.25


def as_fitted(burns: list[BurnGuess], result: FitResult) -> list[BurnGuess]:
    """Found burns take their estimates. Those that the user gave stay as they are."""
    values, fitted = result.fixed | result.estimate, []
    for number, (burn, (start, end)) in enumerate(zip(burns, burn_spans(result), strict=True), 1):
        radial, along, cross = (values[f"burn{number}_{way}"] for way in DIRECTIONS)
        fitted.append(BurnGuess(start, end - start, (radial, along, cross)) if burn.change else burn)
    return fitted


def in_order(burns: list[BurnGuess]) -> list[BurnGuess]:
    return sorted(burns, key=lambda burn: burn.start)


def simpler(burns: list[BurnGuess], result: FitResult, revolution: float) -> Iterator[list[BurnGuess]]:
    """Lists with one burn fewer. Mergers come first, since each part of a split burn may look insignificant."""
    fitted = as_fitted(burns, result)
    ordered = in_order(fitted)
    for i in range(len(ordered) - 1):
        if _may_be_one(ordered[i], ordered[i + 1], revolution):
            yield in_order([*ordered[:i], _merged(ordered[i], ordered[i + 1]), *ordered[i + 2 :]])
    for i, burn in enumerate(fitted):
        parts = result.estimate.keys() & {f"burn{i + 1}_{way}" for way in DIRECTIONS}
        if burn.change and not any(abs(result.estimate[name]) > _SIGNIFICANT * result.sigma[name] for name in parts):
            yield in_order(fitted[:i] + fitted[i + 1 :])


def _may_be_one(first: BurnGuess, second: BurnGuess, revolution: float) -> bool:
    if not (first.change and second.change) or second.start - first.end > _NEAR * revolution:
        return False
    small, large = np.sort(np.linalg.norm([first.change, second.change], axis=1))
    return bool(small > _COMPARABLE * large and np.dot(first.change, second.change) > _ALIGNED * small * large)


def _merged(*parts: BurnGuess) -> BurnGuess:
    """The steady thrust with the same Δv, and the same mean and variance in time."""
    changes, durations = np.array([part.change for part in parts]), np.array([part.duration for part in parts])
    weights, middles = np.linalg.norm(changes, axis=1), np.array([part.start for part in parts]) + durations / 2
    middle = float(np.average(middles, weights=weights))
    duration = float(np.sqrt(np.average(12 * (middles - middle) ** 2 + durations**2, weights=weights)))
    return BurnGuess(middle - duration / 2, duration, tuple(changes.sum(axis=0).tolist()))
