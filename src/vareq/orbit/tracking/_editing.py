"""Weights and blunders. All stations are judged together, since a whole pass or station may be wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..._precision import Array
from ._series import Series

#: In standard deviations.
LIMIT = 4.0
_SIGMA_PER_MEDIAN = 1.4826
#: With fewer degrees of freedom, residuals tell neither a σ nor a blunder.
LEAST_FREEDOM = 5
# A group with a smaller surplus over the unknowns might be fitted almost exactly, and then gain ever more weight.
_LEAST_SURPLUS = 10
# As a part of the usual noise. Below it, simulated data show only the integration's error.
_LEAST_SIGMA = 1e-3


def pooled(series: Sequence[Series], arrays: Sequence[Array]) -> dict[str, Array]:
    """The arrays of each group, joined."""
    parts: dict[str, list[Array]] = {}
    for one, array in zip(series, arrays, strict=True):
        parts.setdefault(one.group, []).append(array)
    return {group: np.concatenate(own) for group, own in parts.items()}


def rms(values: Array) -> float:
    return math.sqrt(values @ values / values.size) if values.size else math.nan


def robust_scatter(residuals: Array, inflation: float = 1.0) -> float:
    """The RMS of the residuals within `LIMIT` times itself. It starts from the median, which blunders leave alone."""
    sizes = inflation * np.abs(residuals)
    scatter, count = _SIGMA_PER_MEDIAN * float(np.median(sizes)), 0
    while (kept := sizes[sizes <= LIMIT * scatter]).size > count:
        scatter, count = rms(kept), kept.size
    return scatter


def rough_sigmas(series: Sequence[Series]) -> dict[str, float]:
    return {one.group: max(one.errors.rough, one.stated or 0.0) for one in series}


def misfit(series: Sequence[Series], residuals: Sequence[Array]) -> float:
    """The worst pass but for a few, in rough σ. An orbit that explains only some passes is a wrong one."""
    sigmas, typical = rough_sigmas(series), []
    for one, own in zip(series, residuals, strict=True):
        numbers = one.model.pass_numbers
        typical += [np.median(np.abs(own[numbers == n])) / sigmas[one.group] for n in np.unique(numbers)]
    return float(np.quantile(typical, 0.9, method="higher"))


def inflation(series: Sequence[Series], unknowns: float) -> float | None:
    """How much larger errors are than the residuals of a fit, or None if too few residuals are free."""
    count = sum(int(one.used.sum()) for one in series)
    return math.sqrt(count / (count - unknowns)) if count - unknowns >= LEAST_FREEDOM else None


def sigmas_from(series: Sequence[Series], residuals: Sequence[Array], unknowns: float) -> dict[str, float]:
    """For each group, the stated σ or else that of the residuals in use."""
    factor = inflation(series, unknowns)
    used = pooled(series, [own[one.used] for one, own in zip(series, residuals, strict=True)])
    sigmas = {}
    for one in series:
        if one.stated or factor is None or used[one.group].size < LEAST_FREEDOM:
            sigmas[one.group] = one.stated or one.errors.usual
        else:
            least = _LEAST_SIGMA if used[one.group].size - unknowns >= _LEAST_SURPLUS else 1.0
            sigmas[one.group] = max(factor * rms(used[one.group]), least * one.errors.usual)
    return sigmas


def edit(series: Sequence[Series], residuals: Sequence[Array], factor: float, least: Mapping[str, float]) -> int:
    """Judge every measurement afresh, by its group's scatter or by `least`. Returns how many changed sides."""
    scatter = {group: robust_scatter(own, factor) for group, own in pooled(series, residuals).items()}
    changed = 0
    for one, own in zip(series, residuals, strict=True):
        floor = max(least.get(one.group, 0.0), one.stated or 0.0, _LEAST_SIGMA * one.errors.usual)
        used = np.abs(own) <= LIMIT * max(scatter[one.group], floor)
        changed += int((used != one.used).sum())
        one.used = used
    return changed
