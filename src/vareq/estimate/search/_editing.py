"""Outlier editing. Each series is judged by its own scatter, so that a noisy one is not taken for outliers."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Dispersion, Linearization
from ..evaluate._weights import computed_values, misclosures_of

DEFAULT_LIMIT = 4.0
# The standard deviation of a normal distribution, in medians of its absolute values.
_SIGMA_PER_MEDIAN = 1.4826
# A shorter series than the first consults its peers too. One shorter than the second consults only them.
_ENOUGH_ALONE, _ENOUGH_FOR_MEDIAN = 20, 3
# The fewest of a series' strongest observations whose scatter is taken.
_STRONGEST = 7
_MOST_ON_TRIAL = 10
# Editing is doubtful if it takes this share of a series, or multiplies the variance of an unknown by this much.
_LARGE_SHARE, _FEWEST_FOR_SHARE, _LARGE_LOSS = 0.15, 3, 3.0


def edit_outliers(adjustment: Adjustment, linear: Linearization, limit: float, is_first: bool) -> bool:
    """Judge every observation afresh, so that one left out can return. True if anything changed."""
    series = adjustment.series
    sizes = [np.abs(misclosure) / one.sigma for one, misclosure in zip(series, misclosures_of(linear), strict=True)]
    present = [size[one._present] for one, size in zip(series, sizes, strict=True)]
    count = sum(size.size for size in present)
    # Residuals are smaller than errors, since the fit has absorbed a part.
    unknowns = linear.x.size + sum(share.deviations.absorbed for share in linear.shares if share.deviations)
    absorbed = math.sqrt(count / max(count - unknowns, 1))

    # Stated σ make series comparable. Without them, only those of one name are.
    kinds = [None if one._has_sigma else one.name for one in series]
    peers: dict[str | None, list[Array]] = {}
    for kind, size in zip(kinds, present, strict=True):
        peers.setdefault(kind, []).append(size)
    pooled = {kind: _scatter(np.concatenate(parts), absorbed, limit) for kind, parts in peers.items()}

    noise, used = adjustment.noise(linear), []
    for one, kind, size, own, misclosure in zip(series, kinds, sizes, present, misclosures_of(linear), strict=True):
        least = max(1.0 if one._has_sigma else 0.0, noise)
        scatter = max(
            _scatter(own, absorbed, limit) if own.size >= _ENOUGH_FOR_MEDIAN else 0.0,
            pooled[kind] if own.size < _ENOUGH_ALONE else 0.0,
            least,
        )
        kept = one._present & (size <= limit * scatter)
        rows = np.flatnonzero(one._present & np.isfinite(size))
        if rows.size > _STRONGEST and not kept[rows].all():
            computed, judged = computed_values(one, misclosure)[rows], kept.copy()
            # Readings go quiet where they die away, and also where they settle on some other level.
            for signal in (np.abs(computed), np.abs(computed - _median(computed))):
                kept[rows] |= size[rows] <= limit * _scatter_by_signal(size[rows], signal, absorbed, limit, least)
            if is_first:
                worst = rows[_on_trial(size[rows], np.abs(computed - _median(computed)))]
                kept[worst] = judged[worst]
        used.append(kept)
    changed = any((new != old).any() for new, old in zip(used, adjustment.used, strict=True))
    adjustment.use(used)
    return changed


def _on_trial(sizes: Array, signal: Array) -> Array:
    """The worst few. Blunders bend the fit and swell the residuals around them, which a fit without them shows."""
    worst = np.argsort(-sizes)[: min(_MOST_ON_TRIAL, sizes.size // _STRONGEST)]
    # That fit needs most of the strongest.
    is_strongest = np.isin(worst, np.argsort(-signal)[:_STRONGEST])
    return worst[~is_strongest | (is_strongest.cumsum() <= _STRONGEST // 2)]


def _scatter_by_signal(sizes: Array, signal: Array, absorbed: float, limit: float, least: float) -> Array:
    """For each observation, the scatter of those with about as much signal or more. A quiet tail has no say in it."""
    order, scatter = np.argsort(-signal, kind="stable"), np.zeros(sizes.size)
    start, stop = 0, _STRONGEST
    while start < sizes.size:
        scatter[order[start:stop]] = _scatter(sizes[order[:stop]], absorbed, limit)
        start, stop = stop, stop + stop // 2
    strongest, strong = order[:_STRONGEST], order[: 2 * _STRONGEST]
    quiet = max(_scatter(sizes[order[sizes.size // 2 :]], absorbed, limit), least)
    if scatter[order[0]] > 4 * quiet and signal[strong].all():
        # The scatter grows with the signal, and may go on doing so among the strongest.
        fraction = _scatter(sizes[strong] / signal[strong], absorbed, limit)
        scatter[strongest] = np.maximum(scatter[strongest], fraction * signal[strongest])
    return scatter


def editing_warnings(adjustment: Adjustment, linear: Linearization) -> list[Finding]:
    """Where what was left out is too much, or tells too much, to pass for a few blunders."""
    used = adjustment.used
    usable = [one._present & np.isfinite(m) for one, m in zip(adjustment.series, misclosures_of(linear), strict=True)]
    counts: dict[str, Array] = {}
    for one, mask in zip(adjustment.series, used, strict=True):
        counts[one.name] = counts.get(one.name, 0) + np.array([(one._present & ~mask).sum(), one._present.sum()])
    if not any(lost for lost, _ in counts.values()):
        return []
    losses = [
        Finding(Code.MANY_EDITED, lost=lost, count=count, series=name)
        for name, (lost, count) in counts.items()
        if lost >= max(_FEWEST_FOR_SHARE, _LARGE_SHARE * count)
    ]
    adjustment.use(usable)
    whole = Dispersion(adjustment.linearize(linear.x))
    adjustment.use(used)
    edited = Dispersion(linear)
    weakened = (edited.variances() > _LARGE_LOSS * whole.variances()) & ~whole.undetermined
    if names := [adjustment.unknowns.names[index] for index in np.flatnonzero(weakened)]:
        losses.append(Finding(Code.MUCH_EDITED, names=names))
    return losses[-3:]


def _median(values: Array) -> float:
    """For short arrays, several times as quick as NumPy's."""
    ordered = np.sort(values)
    return float(ordered[values.size // 2] + ordered[(values.size - 1) // 2]) / 2


def _scatter(sizes: Array, absorbed: float, limit: float) -> float:
    """From the median, which outliers cannot inflate. That is often too low by chance, so the RMS may raise it."""
    if not sizes.size:
        return 0.0
    from_median = _SIGMA_PER_MEDIAN * absorbed * _median(sizes)
    kept = sizes[sizes <= limit * from_median]
    return max(from_median, absorbed * math.sqrt(kept @ kept / max(kept.size, 1)))
