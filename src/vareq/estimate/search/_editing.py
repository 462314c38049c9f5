"""Outlier editing: one loop around the search.

Each series is judged by its own scatter, so that a noisy one is not taken for outliers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._evaluator import Evaluator
from ..evaluate._point import Point
from ..evaluate._rows import leverages
from ..evaluate._weights import median
from ._converge import converge
from ._minimum import Solver, solve
from ._state import Options, Outcome

#: In standard deviations. Chance leaves out one good observation in 16,000.
DEFAULT_LIMIT = 4.0
# An observation on the limit may go and come for ever.
_MOST_ROUNDS = 10
# The standard deviation of a normal distribution, in medians of its absolute values.
_SIGMA_PER_MEDIAN = 1.4826
# A series that is shorter says little of its own scatter, and consults its peers too.
_ENOUGH_ALONE = 20
# The fewest observations that give a scatter though three of them are blunders.
_STRONGEST = 7
# The fit follows an observation of more leverage wherever that goes.
_HIGH_LEVERAGE = 0.5
# Editing is doubtful if it takes this share of a series, or multiplies the variance of an unknown by this much.
_LARGE_SHARE, _LARGE_LOSS = 0.15, 3.0


def solve_and_edit(evaluator: Evaluator, limit: float, options: Options) -> Outcome:
    """A `limit` of 0 stands for no editing."""
    if not limit:
        return solve(evaluator, options)
    return edit_outliers(solve(evaluator, options.roughly()), limit, options, converge)


def edit_outliers(outcome: Outcome, limit: float, options: Options, solver: Solver) -> Outcome:
    """The `outcome` need only be near. Each round judges every observation afresh, so that one left out can return."""
    outcome, is_final = _without_hidden_blunders(outcome, limit, options.roughly(), solver), False
    for turn in range(_MOST_ROUNDS):
        point = outcome.point
        pairs = zip(_deviates(point, limit, is_first=not turn), point.adjustment.series, strict=True)
        used = [one._present & ~(deviates > limit) for deviates, one in pairs]
        if any((mask != one.used).any() for mask, one in zip(used, point.evaluator.weights, strict=True)):
            point = point.evaluator.using(used).surely_at(point.x, point)
        elif is_final:
            break
        outcome, is_final = solver(point, options, outcome.iterations), True
    return outcome


def _without_hidden_blunders(outcome: Outcome, limit: float, options: Options, solver: Solver) -> Outcome:
    """A blunder hides if the fit follows it, or if a σ of several parts swells around it. A fit without it shows it."""

    def without(left_out: list[Array], start: Outcome) -> Outcome:
        pairs = zip(point.evaluator.weights, left_out, strict=True)
        others = point.evaluator.using([one.used & ~mask for one, mask in pairs])
        return solver(others.surely_at(start.point.x, start.point), options._replace(progress=None), start.iterations)

    point = outcome.point
    suspects = [_followed(one.used, leverage) for one, leverage in zip(point.weights, leverages(point), strict=True)]
    for index in _with_flexible_sigma(point):
        rows, sizes = point.weights[index].rows, np.abs(point.errors[index])
        if rows.size >= _STRONGEST and 2 * sizes.max() > limit:
            suspects[index][rows[sizes.argmax()]] = True
    if not any(mask.any() for mask in suspects):
        return outcome
    robust = without(suspects, outcome)
    freedom = robust.point.n_observations - point.estimate.size
    if freedom <= 2 or robust.point.dispersion.rank < point.dispersion.rank:
        return outcome
    # An extrapolation from few observations misses by chance. This makes Student's deviate nearly a normal one.
    judged = zip(suspects, _deviates(robust.point, limit, is_first=False), leverages(robust.point), strict=True)
    blunders = [
        mask & ((freedom - 0.5) * np.log1p(deviates**2 / (1 + leverage) / freedom) > limit**2)
        for mask, deviates, leverage in judged
    ]
    return without(blunders, robust) if any(mask.any() for mask in blunders) else outcome


def _with_flexible_sigma(point: Point) -> list[int]:
    pairs = enumerate(zip(point.adjustment.series, point.adjustment.group_of, strict=True))
    return [index for index, (one, group) in pairs if group and (group.is_formula or one._rule.parts.all())]


def _followed(used: Array, leverage: Array) -> Array:
    """The few of a series with a high leverage, if it is long enough to do without them."""
    chosen = used & (leverage > _HIGH_LEVERAGE) & (np.count_nonzero(used) >= _STRONGEST)
    chosen[np.argsort(np.where(chosen, -leverage, 0))[_STRONGEST // 2 :]] = False
    return chosen


def _deviates(point: Point, limit: float, is_first: bool) -> list[Array]:
    """For each series: how far each observation is off, in the scatter that it is held to. NaN if it has no σ."""
    adjustment, pairs = point.adjustment, zip(point.misclosures, point.weights, strict=True)
    sizes = [np.abs(errors) / np.where(one.sigma > 0, one.sigma, np.nan) for errors, one in pairs]
    present = [size[~np.isnan(size)] for size in sizes]
    count = sum(size.size for size in present)
    # Residuals are smaller than errors, since the fit has absorbed a part.
    absorbed = math.sqrt(count / max(count - adjustment.size - sum(one.absorbed for one in point.deviations), 1))
    scatter_of = partial(_scatter, absorbed=absorbed, limit=limit)

    # Stated σ make series comparable. Without them, only those of one name are.
    kinds = [one.name if group else None for one, group in zip(adjustment.series, adjustment.group_of, strict=True)]
    peers: dict[str | None, list[Array]] = {}
    for kind, size in zip(kinds, present, strict=True):
        peers.setdefault(kind, []).append(size)
    pooled = {kind: scatter_of(np.concatenate(parts)) for kind, parts in peers.items()}

    found = []
    for index, (kind, size, own) in enumerate(zip(kinds, sizes, present, strict=True)):
        least = max(1.0 if kind is None else 0.0, point.noise)
        plain = max(least, scatter_of(own) if own.size > 2 else 0.0, pooled[kind] if own.size < _ENOUGH_ALONE else 0.0)
        scatter, rows = np.full(size.size, plain), np.flatnonzero(np.isfinite(size))
        if rows.size > _STRONGEST and (doubted := size[rows] > limit * plain).any():
            computed = point.computed(index)[rows]
            # Readings go quiet where they die away, and also where they settle on some other level.
            signals = np.abs(computed), np.abs(computed - median(computed))
            if is_first:
                doubted[_on_trial(size[rows], signals[1])] = False
            for signal in signals if doubted.any() else ():
                by_signal = _scatter_by_signal(size[rows], signal, doubted, scatter_of, least)
                scatter[rows[doubted]] = np.maximum(scatter[rows], by_signal)[doubted]
        found.append(np.divide(size, scatter, out=size, where=scatter > 0))
    return found


def _on_trial(sizes: Array, signal: Array) -> Array:
    """The worst few. Blunders bend the fit and swell the residuals around them, which a fit without them shows."""
    worst = np.argsort(-sizes)[: sizes.size // _STRONGEST]
    # That fit needs most of the strongest.
    is_strongest = signal[worst] >= np.sort(signal)[-_STRONGEST]
    return worst[~is_strongest | (is_strongest.cumsum() <= _STRONGEST // 2)]


def _scatter_by_signal(
    sizes: Array, signal: Array, wanted: Array, scatter_of: Callable[[Array], float], least: float
) -> Array:
    """For each `wanted` one, the scatter of those with about as much signal or more. A quiet tail has no say."""
    order, scatter = np.argsort(-signal, kind="stable"), np.zeros(sizes.size)
    start, stop = 0, _STRONGEST
    while start < sizes.size:
        if np.count_nonzero(wanted[order[start:stop]]):
            scatter[order[start:stop]] = scatter_of(sizes[order[:stop]])
        start, stop = stop, stop + stop // 2
    strongest, strong = order[:_STRONGEST], order[: 2 * _STRONGEST]
    quiet = max(scatter_of(sizes[order[sizes.size // 2 :]]), least) if scatter[order[0]] else math.inf
    if scatter[order[0]] > DEFAULT_LIMIT * quiet and signal[strong].all():
        # The strongest would be outliers among the weaker half. So the scatter grows, and may do so among them too.
        fraction = scatter_of(sizes[strong] / signal[strong])
        scatter[strongest] = np.maximum(scatter[strongest], fraction * signal[strongest])
    return scatter


def editing_doubts(point: Point) -> list[Finding]:
    """Where what was left out is too much, or tells too much, to pass for a few blunders."""
    counts: dict[str, Array] = {}
    for one in point.evaluator.weights:
        present = np.count_nonzero(one.series._present)
        counts[one.series.name] = counts.get(one.series.name, 0) + np.array([present - one.count, present])
    if not any(lost for lost, _ in counts.values()):
        return []
    heavy = {name: pair for name, pair in counts.items() if pair[0] > 2 and pair[0] >= _LARGE_SHARE * pair[1]}
    findings = []
    if heavy:
        lost, count = np.sum(list(heavy.values()), axis=0).tolist()
        findings.append(Finding(Code.MANY_EDITED, lost=lost, count=count, series=list(heavy)))
    whole = point.evaluator.using([np.isfinite(errors) for errors in point.misclosures]).at(point.x, point)
    if isinstance(whole, Point):
        is_weakened = point.dispersion.variances() > _LARGE_LOSS * whole.dispersion.variances()
        if names := point.adjustment.unknowns.named(is_weakened & ~whole.dispersion.undetermined):
            findings.append(Finding(Code.MUCH_EDITED, names=names))
    return findings


def _scatter(sizes: Array, absorbed: float, limit: float) -> float:
    """From the median, which outliers cannot inflate. That is often too low by chance, so the RMS may raise it."""
    if not sizes.size:
        return 0.0
    from_median = _SIGMA_PER_MEDIAN * absorbed * median(sizes)
    kept = sizes[sizes <= limit * from_median]
    return max(from_median, absorbed * math.sqrt(kept @ kept / max(kept.size, 1)))
