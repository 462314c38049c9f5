"""Reasons to doubt a fit. Each test is set so that a right model fails it about once in a thousand fits."""

from __future__ import annotations

import math

import numpy as np

from ..._messages import listing
from ..._precision import DOUBLE, Array
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization
from ..evaluate._weights import FLOOR_REMEDY, Weights, computed_values, misclosures_of, whitened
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


def about_residuals(adjustment: Adjustment, weights: Weights, linear: Linearization, freedom: int) -> list[str]:
    """Where the errors are not independent ones of the size that the fit assumes."""
    rows = zip(adjustment.series, misclosures_of(linear), adjustment.used, strict=True)
    errors = [whitened(*row) for row in rows]
    sentences = _too_large(weights, linear, errors, freedom)
    # Data without noise leave only the error of some integration, which is smooth and of any size.
    if linear.ssr > max(adjustment.noise(linear) ** 2, 1e-12 * adjustment.data_spread):
        # A misfit that makes residuals follow one another makes their size change too.
        sentences += _following(weights, errors) or changing_scatter(adjustment, weights, linear)
        sentences += _unlike(weights, errors) + _across_zero(adjustment, weights, linear)
    if sentences and weights.lacks_floor and not any(FLOOR_REMEDY in sentence for sentence in sentences):
        sentences[0] += f" {FLOOR_REMEDY}"
    return sentences


def _too_large(weights: Weights, linear: Linearization, errors: list[Array], all_freedom: int) -> list[str]:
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
        return [
            "The estimates are much farther from their priors than the priors' σ allow. Check the priors and the model."
        ]
    scope = " of the series with a stated σ" if weights.groups else ""
    priors = " the priors," if linear.unknowns.has_priors or linear.piece_squares else ""
    return [
        f"The variance factor{scope} is {factor:.3g}, far more than the stated σ allow, so the fit may be a false "
        f"minimum and its σ too small. Try other first guesses, check{priors} the model and the units, leave out "
        "outliers with `edit`, or have `sigma` estimated."
    ]


def _following(weights: Weights, errors: list[Array]) -> list[str]:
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
    return [
        f"The residuals of {listing(map(repr, found))} follow one another (correlation up to "
        f"{max(found.values()):.2f}), so σ is probably too small. Plot them, and try other first guesses or a fuller "
        "model. If the errors really are correlated, give their `dispersion`."
    ]


def _squared_steps(errors: Array) -> float:
    steps = errors[1:] - errors[:-1]
    return float(steps @ steps)


def _unlike(weights: Weights, errors: list[Array]) -> list[str]:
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
    return [
        f"{weights.names[most]!r} scatters far more than {weights.names[least]!r}, but series without σ all get the "
        "same weight, so the σ of the estimates are unreliable. State each series' `sigma`, or have it estimated."
    ]


def about_weights(adjustment: Adjustment, weights: Weights) -> list[str]:
    sentences = []
    for group in weights.groups if weights.follow_fit else []:
        if group.freedom < _ENOUGH_FREEDOM:
            what = "the series that state none" if group.name is None else repr(group.name)
            sentences.append(
                f"The fit leaves too few residuals to estimate the σ of {what}, so no σ here can be trusted. "
                "State `sigma`, or observe more."
            )
    lost = [
        int(np.count_nonzero(given._present & ~now._present & (given.values != 0)))
        for given, now in zip(weights.given, adjustment.series, strict=True)
    ]
    if names := [repr(name) for name, count in zip(weights.names, lost, strict=True) if count]:
        sentences.append(
            f"{sum(lost)} observation(s) of {listing(names)} were left out, since the model gives 0 there, and so "
            "would a relative σ. To use them, give `sigma` an `absolute` part, or give it as numbers."
        )
    return sentences


def _across_zero(adjustment: Adjustment, weights: Weights, linear: Linearization) -> list[str]:
    """An error that is a modest fraction of the value cannot change its sign."""
    names: dict[str, None] = {}
    for one, misclosure, used in zip(weights.given, misclosures_of(linear), adjustment.used, strict=True):
        is_fraction = one._relative and not one._floor and (one._relative < _MODEST_FRACTION or not one._has_sigma)
        if is_fraction and (np.sign(one.values) * np.sign(computed_values(one, misclosure)) < 0)[used].any():
            names[repr(one.name)] = None
    if not names:
        return []
    return [
        f"Some observations of {listing(names)} differ in sign from the model, which a relative σ does not "
        f"explain, so the estimates and their σ are unreliable. {FLOOR_REMEDY}"
    ]


def about_estimates(linear: Linearization, sigmas: Array) -> list[str]:
    unknowns, x = linear.unknowns, linear.x
    on_bound = (x <= unknowns.low) | (x >= unknowns.high)
    size, start = np.abs(x.astype(DOUBLE)), np.abs(unknowns.first_guess.astype(DOUBLE))
    far = ((size > _FAR * start) & (start > 0)) | (unknowns.logarithmic & (_FAR * size < start))
    sentences = []
    if names := [unknowns.names[index] for index in np.flatnonzero(on_bound)]:
        sentences.append(
            f"The fit ends on a bound of {listing(names)}, and every σ is computed as if there were no bounds. "
            "Widen the bound, fix the value there, or take intervals from `profile`."
        )
    if names := [unknowns.names[index] for index in np.flatnonzero(far & (sigmas > size) & ~on_bound)]:
        sentences.append(
            f"The estimate of {listing(names)} has run far from its first guess, to where the observations hardly "
            "depend on it. Try other first guesses, give it a bound or a prior, or see its `profile`."
        )
    return sentences
