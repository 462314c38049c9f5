"""Reasons to doubt a fit's residuals, its weights and its estimates."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE, Array
from .._findings import Code, Finding
from ..evaluate._point import Point
from ..evaluate._sigmas import LEAST_FREEDOM, SigmaGroup
from ..search._converge import is_perfect
from ..search._editing import DEFAULT_LIMIT
from ..search._starts import Start, count_like
from ..search._stopping import SLIGHT_FALL
from ._covariance import Covariance
from ._scatter import ENOUGH_TO_COMPARE, LARGE_RATIO, changing_scatter, deviate_of_ratio, rare_among

# With many observations, a smaller variance factor is significant but does little harm.
_LARGE_VARIANCE_FACTOR = 1.5
# As parts of a stated variance and of the data's spread: residuals that are rounding or another integrator's error.
_BELOW_SIGMA, _BELOW_SPREAD = 0.01, 1e-12
# Residuals follow one another if their correlation is above this. A smaller one does little harm.
_FOLLOWING = 0.3
# Fewer successive pairs cannot show a correlation.
_FEWEST_PAIRS = 7
# Series without σ are weighed alike, which does harm if one scatters so many times as much as another.
_UNLIKE_SCATTER = 5.0
# Degrees of freedom, less rounding. With fewer, a σ means nothing.
_ENOUGH_FOR_SIGMA = 1.99
# An estimate that is so many times its first guess is no refinement of it.
_FAR = 100.0


def about_residuals(point: Point, freedom: int) -> list[Finding]:
    """Where the errors are not independent ones of the size that the fit assumes."""
    findings, spread = _too_large(point, freedom), point.spread
    if point.ssr > max(point.noise**2, _BELOW_SPREAD * spread):
        # A misfit that makes residuals follow one another makes their size change too.
        findings += _following(point) or changing_scatter(point)
        findings += _unlike(point) + _across_zero(point) + _worse_than_constant(point, spread)
    if findings and point.adjustment.lacks_floor and not any(one.notes for one in findings):
        findings[0] = findings[0].with_notes(Finding(Code.NO_FLOOR))
    return findings


def _too_large(point: Point, all_freedom: int) -> list[Finding]:
    squares = sum(float(errors @ errors) for errors in point.stated_errors) + point.prior_squares
    if not squares or all_freedom <= 0:
        return []
    # A prior that the data barely test has a small part of one degree of freedom.
    freedom = max(all_freedom - sum(point.freedoms.values()), 1.0)
    factor = squares / freedom
    if factor <= _LARGE_VARIANCE_FACTOR or deviate_of_ratio(factor, freedom) <= rare_among(1):
        return []
    if not point.stated_errors:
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
            # From von Neumann's ratio, since each part has unit variance.
            correlation = 1 - sum(float(np.square(np.diff(part)).sum()) for part in parts) / (2 * pairs)
            if correlation > max(_FOLLOWING, math.tanh(rare_among(len(by_name)) / math.sqrt(pairs - 2))):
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
    adjustment, few, findings = point.adjustment, list[str](), []
    groups = [] if adjustment.scales_all else adjustment.groups
    for group in (group for group in groups if point.freedoms[group] < _ENOUGH_FOR_SIGMA):
        few += [group.name] if group.name else [adjustment.series_names[index] for index in group.members]
    if few:
        findings.append(Finding(Code.FEW_RESIDUALS, series=few))
    named = [group for group in groups if group.name]
    if _inflation_by_chance(point, named) > _LARGE_VARIANCE_FACTOR:
        findings.append(Finding(Code.THIN_SIGMAS, series=[group.name for group in named]))
    if names := [adjustment.series_names[index] for index in adjustment.with_formula if _has_blanks(point, index)]:
        findings.append(Finding(Code.BLANKS, series=names))
    lost = {
        name: count
        for name, wanted, now in zip(adjustment.series_names, point.evaluator.weights, point.weights, strict=True)
        if now.count < wanted.count and (count := np.count_nonzero(wanted.used & ~now.used & (now.series.values != 0)))
    }
    return findings + ([Finding(Code.ZERO_SIGMA, count=sum(lost.values()), series=list(lost))] if lost else [])


def _has_blanks(point: Point, index: int) -> bool:
    weights = point.weights[index]
    is_blank = weights.used & (weights.series.values == 0) & (point.misclosures[index] == 0)
    return bool(point.adjustment.group_of[index] and is_blank.any())


def _inflation_by_chance(point: Point, groups: list[SigmaGroup]) -> float:
    """How far a variance is understated if its weights come from few residuals. It is Meier's, for a weighted mean."""
    inflation = 1.0
    for group in groups:
        freedom = point.freedoms[group]
        weight = (point.count(group) - freedom) / max(point.dispersion.rank, 1)
        inflation += 4 * weight * (1 - weight) / max(freedom, LEAST_FREEDOM)
    return inflation


def about_estimates(covariance: Covariance) -> list[Finding]:
    point, sigmas = covariance.point, covariance.sigmas()
    unknowns, size = point.adjustment.unknowns, np.abs(point.estimate).astype(DOUBLE)
    on_bound = unknowns.on_bound(point.estimate)
    has_moved_far = (size > _FAR * unknowns.sizes) | (unknowns.logarithmic & (_FAR * size < unknowns.sizes))
    has_run_away = has_moved_far & (sigmas > size) & ~on_bound
    is_flat = (sigmas > _FAR * np.maximum(size, unknowns.sizes)) & ~(has_run_away | on_bound | covariance.undetermined)
    found = {
        Code.ON_BOUND: on_bound,
        Code.SATURATED: covariance.saturated,
        Code.RUNAWAY: has_run_away,
        # A small value with a large σ is no trouble, unless the linear model has failed there.
        Code.FLAT: is_flat & (point.distance**2 > SLIGHT_FALL * point.variance),
    }
    return [Finding(code, names=unknowns.named(chosen)) for code, chosen in found.items() if np.count_nonzero(chosen)]


def about_starts(point: Point, starts: list[Start] | None) -> list[Finding]:
    """The costs of perfect fits differ by their rounding."""
    is_lone = starts and count_like(point, starts) == 1 and not is_perfect(point)
    return [Finding(Code.LONE_START, count=len(starts))] if starts and is_lone else []
