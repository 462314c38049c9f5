"""Reasons to doubt a fit. Each test is set so that a right model fails it about once in a thousand fits."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE, Array
from .._findings import Code, Finding
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization
from ..evaluate._weights import Weights, computed_values, misclosures_of, whitened
from ._scatter import changing_scatter

# A normal deviate exceeds this once in a thousand draws.
_RARE = 3.09
# With many observations, smaller departures than these are significant but do little harm.
_LARGE_VARIANCE_FACTOR, _LARGE_CORRELATION = 1.5, 0.3
_UNLIKE_SCATTER, _ENOUGH_TO_COMPARE = 5.0, 10
_FAR = 100.0
_MODEST_FRACTION = 0.25
# Two, less rounding.
_ENOUGH_FREEDOM = 1.99


def about_residuals(adjustment: Adjustment, weights: Weights, linear: Linearization, freedom: int) -> list[Finding]:
    """Where the errors are not independent ones of the size that the fit assumes."""
    rows = zip(adjustment.series, misclosures_of(linear), adjustment.used, strict=True)
    errors = [whitened(*row) for row in rows]
    findings = _too_large(weights, linear, errors, freedom)
    # Data without noise leave only the error of some integration, which is smooth and of any size.
    if linear.ssr > max(adjustment.noise(linear) ** 2, 1e-12 * adjustment.data_spread):
        # A misfit that makes residuals follow one another makes their size change too.
        findings += _following(weights, errors) or changing_scatter(adjustment, weights, linear)
        findings += _unlike(weights, errors) + _across_zero(adjustment, weights, linear)
    if findings and weights.lacks_floor and not any(one.notes for one in findings):
        findings[0] = findings[0].with_notes(Finding(Code.NO_FLOOR))
    return findings


def _too_large(weights: Weights, linear: Linearization, errors: list[Array], all_freedom: int) -> list[Finding]:
    stated = [error for one, error in zip(weights.given, errors, strict=True) if one._has_sigma]
    squares = sum(float(part @ part) for part in (*stated, linear.prior_misclosure)) + linear.piece_squares
    freedom = all_freedom - sum(group.freedom for group in weights.groups)
    if not squares or all_freedom <= 0:
        return []
    # A prior that the data barely test has a small part of one degree of freedom.
    freedom = max(freedom, 1.0)
    factor, spread = squares / freedom, 2 / (9 * freedom)
    # The cube root of χ² is nearly normal (Wilson and Hilferty).
    if factor <= max(_LARGE_VARIANCE_FACTOR, (1 - spread + _RARE * math.sqrt(spread)) ** 3):
        return []
    if not stated:
        return [Finding(Code.FAR_FROM_PRIORS)]
    return [Finding(Code.LARGE_STATED_VARIANCE if weights.groups else Code.LARGE_VARIANCE, factor=factor)]


def _following(weights: Weights, errors: list[Array]) -> list[Finding]:
    """Von Neumann's ratio of successive differences. Series of one name are pooled, since each may be short."""
    by_name: dict[str, list[Array]] = {}
    for one, error in zip(weights.given, errors, strict=True):
        negligible = one._has_sigma and error @ error < 0.01 * error.size
        if error.size >= 3 and error.any() and not negligible:
            by_name.setdefault(one.name, []).append(error / math.sqrt(error @ error / error.size))
    found = {}
    for name, parts in by_name.items():
        pairs = sum(part.size - 1 for part in parts)
        correlation = 1 - sum(_squared_steps(part) for part in parts) / (2 * pairs)
        # Several names have several chances to fail.
        deviate = math.sqrt(_RARE**2 + 2 * math.log(len(by_name)))
        if pairs >= 7 and correlation > max(_LARGE_CORRELATION, math.tanh(deviate / math.sqrt(pairs - 2))):
            found[name] = correlation
    if not found:
        return []
    return [Finding(Code.FOLLOWING, series=list(found), correlation=max(found.values()))]


def _squared_steps(errors: Array) -> float:
    steps = errors[1:] - errors[:-1]
    return float(steps @ steps)


def _unlike(weights: Weights, errors: list[Array]) -> list[Finding]:
    members = weights.unstated.members if weights.unstated else []
    long_enough = [index for index in members if errors[index].size >= _ENOUGH_TO_COMPARE]
    # Differences leave out the smooth error that a noisy series puts into the residuals of a precise one.
    scatter = {index: math.sqrt(np.square(np.diff(errors[index])).mean()) for index in long_enough}
    if not scatter:
        return []
    least, most = min(scatter, key=scatter.__getitem__), max(scatter, key=scatter.__getitem__)
    # Among many series the extremes lie farther apart by chance.
    if scatter[most] <= _UNLIKE_SCATTER * max(1.0, math.log10(len(scatter))) * scatter[least]:
        return []
    return [Finding(Code.UNLIKE_SERIES, most=weights.names[most], least=weights.names[least])]


def about_weights(adjustment: Adjustment, weights: Weights) -> list[Finding]:
    findings = []
    for group in weights.groups if weights.follow_fit else []:
        if group.freedom < _ENOUGH_FREEDOM:
            names = [group.name] if group.name else [weights.names[index] for index in group.members]
            findings.append(Finding(Code.FEW_RESIDUALS, series=names))
    lost = [
        int(np.count_nonzero(given._present & ~now._present & (given.values != 0)))
        for given, now in zip(weights.given, adjustment.series, strict=True)
    ]
    if names := [name for name, count in zip(weights.names, lost, strict=True) if count]:
        findings.append(Finding(Code.ZERO_SIGMA, count=sum(lost), series=names))
    return findings


def _across_zero(adjustment: Adjustment, weights: Weights, linear: Linearization) -> list[Finding]:
    """An error that is a modest fraction of the value cannot change its sign."""
    names: dict[str, None] = {}
    for one, misclosure, used in zip(weights.given, misclosures_of(linear), adjustment.used, strict=True):
        is_fraction = one._relative and not one._floor and (one._relative < _MODEST_FRACTION or not one._has_sigma)
        if is_fraction and (np.sign(one.values) * np.sign(computed_values(one, misclosure)) < 0)[used].any():
            names[one.name] = None
    if not names:
        return []
    return [Finding(Code.ACROSS_ZERO, Finding(Code.NO_FLOOR), series=list(names))]


def about_estimates(linear: Linearization, sigmas: Array) -> list[Finding]:
    unknowns, x = linear.unknowns, linear.x
    on_bound = (x <= unknowns.low) | (x >= unknowns.high)
    size, start = np.abs(x.astype(DOUBLE)), np.abs(unknowns.first_guess.astype(DOUBLE))
    far = ((size > _FAR * start) & (start > 0)) | (unknowns.logarithmic & (_FAR * size < start))
    findings = []
    if names := [unknowns.names[index] for index in np.flatnonzero(on_bound)]:
        findings.append(Finding(Code.ON_BOUND, names=names))
    if names := [unknowns.names[index] for index in np.flatnonzero(far & (sigmas > size) & ~on_bound)]:
        findings.append(Finding(Code.RUNAWAY, names=names))
    return findings
