"""Reasons to doubt an orbit from tracking data, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._messages import listing
from ..determination._dynamics import Forces
from ..determination._three_points import axis_and_perigee
from ..measurements import KINDS
from ._editing import LEAST_FREEDOM, pooled, rms
from ._series import Series
from ._solver import Solution

# Residuals are far too large at this many stated σ, or times the usual noise.
_ABOVE_STATED, _ABOVE_USUAL = 2.0, 5.0
# Shares of the measurements: of all, and of one station's of one kind.
_MANY_EDITED, _MANY_OF_STATION = 0.1, 0.3
_LARGE_CORRELATION, _ENOUGH_PAIRS = 0.5, 40
# Where σ is this part of the distance from the Earth's centre, the model bends within it.
_BENDS = 1e-3
_LOWEST_PERIGEE = 8e4


def doubts(series: Sequence[Series], solution: Solution, forces: Forces) -> Iterator[str]:
    result = solution.result
    if not result.converged:
        yield f"The fit did not converge, so these numbers are no orbit. Try a better first guess. {result.message}"
    yield from _about_size(series, solution)
    yield from _about_editing(series)
    yield from _about_correlation(series, solution)
    if result.degrees_of_freedom < LEAST_FREEDOM:
        yield (
            "There are too few measurements to check the fit, or to tell their σ. Where none is stated, "
            "that of ordinary equipment is assumed. Add passes, or give --sigma."
        )
    state = solution.orbit.state
    axis, perigee = axis_and_perigee(state)
    if axis <= 0 or perigee < forces.field.radius + _LOWEST_PERIGEE:
        yield "This orbit escapes or meets the Earth, so it is probably false. Add passes, or try another first guess."
    spread = float(np.linalg.norm([result.sigma.get(name, 0.0) for name in "xyz"]))
    if _BENDS * np.linalg.norm(state[:3]) < spread < np.inf:
        yield (
            f"The measurements fix the position only to {spread / 1e3:.0f} km, and so wide a σ is itself rough. "
            "Add a later pass, or another station's."
        )
    if any(one.is_laser for one in series) and forces.options.ocean_tides is None:
        yield "Without ocean tides, laser ranges fit centimetres worse. Give --ocean-tides."
    yield from (sentence for sentence in result.warnings if sentence not in result._residual_warnings)


def _about_size(series: Sequence[Series], solution: Solution) -> Iterator[str]:
    used = pooled(series, [own[one.used] for one, own in zip(series, solution.residuals, strict=True)])
    for group, one in {one.group: one for one in series}.items():
        size, unit = rms(used[group]), KINDS[one.model.kind]
        # A few residuals may be large by chance.
        limit = (_ABOVE_STATED + 2 / max(used[group].size, 1)) * one.stated if one.stated else None
        if size > (limit or _ABOVE_USUAL * one.errors.usual):
            expected = f"their σ of {one.stated:g}" if one.stated else f"the usual {one.errors.usual:.2g}"
            yield (
                f"The residuals of {group} have an RMS of {size:.3g} {unit}, far above {expected} {unit}, so the "
                "orbit and its σ may be wrong. Check the first guess and the stations, estimate biases or more "
                "forces, or give the true --sigma."
            )


def _about_editing(series: Sequence[Series]) -> Iterator[str]:
    used = np.concatenate([one.used for one in series])
    if (~used).sum() > max(_MANY_EDITED * used.size, 2):
        yield (
            f"{(~used).sum()} of the {used.size} measurements were edited out, which is too many for blunders. "
            "The orbit may be false, or lack a burn. Look at the residuals."
        )
    losses = [
        f"{(~one.used).sum()} of {one.used.size} in {one.model.name}"
        for one in series
        if (~one.used).sum() > max(_MANY_OF_STATION * one.used.size, 2)
    ]
    if losses:
        yield f"Editing took much of some stations' data: {listing(losses)}. Check their positions and biases."


def _about_correlation(series: Sequence[Series], solution: Solution) -> Iterator[str]:
    earlier, following = [], []
    for one, residuals in zip(series, solution.residuals, strict=True):
        kept, same_pass = residuals[one.used], np.diff(one.model.pass_numbers[one.used]) == 0
        earlier.append(kept[:-1][same_pass])
        following.append(kept[1:][same_pass])
    after, groups = pooled(series, following), []
    for group, before in pooled(series, earlier).items():
        is_noise = rms(before) > 0.1 * solution.sigmas[group]
        if before.size >= _ENOUGH_PAIRS and is_noise and before @ after[group] > _LARGE_CORRELATION * (before @ before):
            groups.append(group)
    if groups:
        yield (
            f"Within a pass, the residuals of {listing(groups)} follow one another, so every σ is too small. "
            "Biases by pass may take up the cause."
        )
