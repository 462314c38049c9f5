"""Reasons to doubt a fit's residuals, its weights and its estimates."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE, Array
from .._findings import Code, Finding
from ..evaluate._point import Point
from ..evaluate._weights import FOLLOWING, successive_correlation
from ..search._converge import is_perfect
from ..search._editing import DEFAULT_LIMIT
from ..search._starts import Start, count_at_best
from ._covariance import Covariance
from ._scatter import ENOUGH_TO_COMPARE, LARGE_RATIO, changing_scatter, deviate_of_ratio, rare_among

# With many observations, a smaller variance factor is significant but does little harm.
_LARGE_VARIANCE_FACTOR = 1.5
# As parts of a stated variance and of the data's spread: residuals that are rounding or another integrator's error.
_BELOW_SIGMA, _BELOW_SPREAD = 0.01, 1e-12
# Fewer successive pairs cannot show a correlation.
_FEWEST_PAIRS = 7
# Series without σ are weighed alike, which does harm if one scatters so many times as much as another.
_UNLIKE_SCATTER = 5.0
# Degrees of freedom, less rounding: below the first a σ means nothing, and below the second it misleads as a weight.
_ENOUGH_FOR_SIGMA, _ENOUGH_FOR_WEIGHT = 1.99, 6.99
# An estimate that is so many times its first guess is no refinement of it.
_FAR = 100.0


def about_residuals(point: Point, freedom: int) -> list[Finding]:
    """Where the errors are not independent ones of the size that the fit assumes."""
    findings, spread = _too_large(point, freedom), point.spread
    if point.ssr > max(point.noise**2, _BELOW_SPREAD * spread):
        # A misfit that makes residuals follow one another makes their size change too.
        findings += _following(point) or changing_scatter(point)
        findings += _unlike(point) + _across_zero(point) + _worse_than_constant(point, spread)
    lacks_floor = any(one._rule.lacks_floor for one in point.adjustment.series)
    if findings and lacks_floor and not any(one.notes for one in findings):
        findings[0] = findings[0].with_notes(Finding(Code.NO_FLOOR))
    return findings


def _too_large(point: Point, all_freedom: int) -> list[Finding]:
    stated = [errors for errors, group in zip(point.errors, point.adjustment.group_of, strict=True) if not group]
    squares = sum(float(errors @ errors) for errors in stated) + point.prior_squares
    if not squares or all_freedom <= 0:
        return []
    # A prior that the data barely test has a small part of one degree of freedom.
    freedom = max(all_freedom - sum(point.freedoms.values()), 1.0)
    factor = squares / freedom
    if factor <= _LARGE_VARIANCE_FACTOR or deviate_of_ratio(factor, freedom) <= rare_among(1):
        return []
    if not stated:
        return [Finding(Code.FAR_FROM_PRIORS)]
    return [Finding(Code.LARGE_STATED_VARIANCE if point.adjustment.groups else Code.LARGE_VARIANCE, factor=factor)]


def _worse_than_constant(point: Point, spread: float) -> list[Finding]:
    """A right model is worse only by what the constants absorb of the errors. A stated σ has its own test."""
    count = sum(1 for one in point.weights if one.count)
    if not (point.adjustment.groups and point.ssr > LARGE_RATIO * spread > 0 and point.n_observations > count):
        return []
    freedom = point.n_observations - count
    is_rare = deviate_of_ratio((point.ssr / spread - 1) * freedom / count, count, freedom) > rare_among(1)
    is_worse_than_zero = point.ssr > LARGE_RATIO * point.signal**2
    return [Finding(Code.WORSE_THAN_CONSTANT, ratio=point.ssr / spread)] if is_rare or is_worse_than_zero else []


def _following(point: Point) -> list[Finding]:
    """Series of one name are pooled, since each may be short."""
    by_name: dict[str, list[Array]] = {}
    for one, group, errors in zip(point.adjustment.series, point.adjustment.group_of, point.in_time_order, strict=True):
        if errors.size > 2 and (variance := float(errors @ errors) / errors.size) > (0 if group else _BELOW_SIGMA):
            by_name.setdefault(one.name, []).append(errors / math.sqrt(variance))
    found = {}
    for name, parts in by_name.items():
        if (pairs := sum(part.size - 1 for part in parts)) >= _FEWEST_PAIRS:
            correlation = successive_correlation(parts)
            if correlation > max(FOLLOWING, math.tanh(rare_among(len(by_name)) / math.sqrt(pairs - 2))):
                found[name] = correlation
    return [Finding(Code.FOLLOWING, series=list(found), correlation=max(found.values()))] if found else []


def _unlike(point: Point) -> list[Finding]:
    unstated, errors = point.adjustment.unstated, point.in_time_order
    members = [index for index in (unstated.members if unstated else ()) if errors[index].size >= ENOUGH_TO_COMPARE]
    if len(members) < 2:
        return []
    # Differences leave out the smooth error that a noisy series puts into the residuals of a precise one.
    scatter = {point.adjustment.series_names[i]: math.sqrt(np.square(np.diff(errors[i])).mean()) for i in members}
    least, most = min(scatter, key=scatter.__getitem__), max(scatter, key=scatter.__getitem__)
    # Among many series the extremes lie farther apart by chance.
    is_unlike = scatter[most] > _UNLIKE_SCATTER * max(1.0, math.log10(len(members))) * scatter[least]
    return [Finding(Code.UNLIKE_SERIES, most=most, least=least)] if is_unlike else []


def _across_zero(point: Point) -> list[Finding]:
    names: dict[str, None] = {}
    for index, (one, weights) in enumerate(zip(point.adjustment.series, point.weights, strict=True)):
        # An error that changes the sign would have to be an outlier.
        is_modest = one._rule.lacks_floor and (DEFAULT_LIMIT * one._rule.fraction < 1 or one._rule.request)
        if is_modest and (np.sign(one.values) * np.sign(point.computed(index)) < 0)[weights.used].any():
            names[one.name] = None
    return [Finding(Code.ACROSS_ZERO, Finding(Code.NO_FLOOR), series=list(names))] if names else []


def about_weights(point: Point) -> list[Finding]:
    adjustment, few, thin = point.adjustment, list[str](), list[str]()
    for group in () if adjustment.scales_all else adjustment.groups:
        names = [group.name] if group.name else [adjustment.series_names[index] for index in group.members]
        if point.freedoms[group] < _ENOUGH_FOR_SIGMA:
            few += names
        elif point.freedoms[group] < _ENOUGH_FOR_WEIGHT and group.name and len(group.members) < len(adjustment.series):
            thin += names
    findings = [Finding(Code.FEW_RESIDUALS, series=few)] if few else []
    findings += [Finding(Code.THIN_SIGMAS, series=few + thin)] if thin or len(few) > 1 else []
    lost = {
        name: count
        for name, wanted, now in zip(adjustment.series_names, point.evaluator.weights, point.weights, strict=True)
        if now.count < wanted.count and (count := np.count_nonzero(wanted.used & ~now.used & (now.series.values != 0)))
    }
    return findings + ([Finding(Code.ZERO_SIGMA, count=sum(lost.values()), series=list(lost))] if lost else [])


def about_estimates(covariance: Covariance) -> list[Finding]:
    unknowns, x = covariance.point.adjustment.unknowns, covariance.point.estimate
    on_bound, size, start = unknowns.on_bound(x), np.abs(x.astype(DOUBLE)), np.abs(unknowns.first_guess.astype(DOUBLE))
    far = ((size > _FAR * start) & (start > 0)) | (unknowns.logarithmic & (_FAR * size < start))
    findings = []
    if names := unknowns.named(on_bound):
        saturated = unknowns.named(covariance.saturated & on_bound)
        notes = [Finding(Code.SATURATED, names=saturated)] if saturated else []
        findings.append(Finding(Code.ON_BOUND, *notes, names=names))
    if far.any() and (names := unknowns.named(far & (covariance.sigmas() > size) & ~on_bound)):
        findings.append(Finding(Code.RUNAWAY, names=names))
    return findings


def about_starts(point: Point, starts: list[Start] | None) -> list[Finding]:
    """The costs of perfect fits differ by their rounding."""
    is_lone = starts and count_at_best(starts) == 1 and not is_perfect(point)
    return [Finding(Code.LONE_START, count=len(starts))] if starts and is_lone else []
