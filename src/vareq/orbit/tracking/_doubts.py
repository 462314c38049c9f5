"""Reasons to doubt an orbit from tracking data, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._messages import listing
from ...estimate import FitResult, in_other_terms
from ..determination._dynamics import Forces
from ..determination._three_points import axis_and_perigee
from ..measurements import KINDS, Conventions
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
#: A coefficient with a larger σ means nothing.
UNSEEN_COEFFICIENT = 100.0
# In seconds, against a prior σ of 1.
_UNSEEN_CLOCK = 0.3
_REMEDY = "Add passes, try a better first guess, or hold an unknown with --fix."


def doubts(series: Sequence[Series], solution: Solution, forces: Forces) -> Iterator[str]:
    result = solution.result
    # Those on the residuals give way to the ones here, which judge all stations together.
    result.message, result.warnings = in_other_terms(result, _REMEDY)
    if not result.converged:
        yield f"The fit did not converge, so these numbers are no orbit. {result.message}"
    yield from _about_size(series, solution)
    yield from _about_editing(series)
    yield from _about_correlation(series, solution)
    yield from _about_unknowns(result)
    if result.degrees_of_freedom < LEAST_FREEDOM:
        yield "There are too few measurements to check the fit. Add passes."
    assumed = {
        f"{one.errors.usual:.2g} {KINDS[one.model.kind]} for {one.group}": None
        for one in series
        if not one.stated and solution.sigmas[one.group] == one.errors.usual
    }
    if assumed and result.converged:
        yield (
            "There are too few measurements to tell their σ, so that of ordinary equipment is assumed: "
            f"{listing(assumed)}. Add passes, or give --sigma."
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
    yield from result.warnings


def _about_unknowns(result: FitResult) -> Iterator[str]:
    for name in ("cd", "cr"):
        value, sigma = result.estimate.get(name, 0.0), result.sigma.get(name, 0.0)
        if sigma > UNSEEN_COEFFICIENT:
            yield f"The measurements say nothing of {name}, so its value means nothing. Do not estimate it."
        elif value < -3 * sigma:
            yield (
                f"{name} is {value:.3g} ± {sigma:.2g}, but it cannot be negative. It has taken up another error, "
                "such as a station's position, bias or clock, or a burn, so the orbit and its σ may be wrong."
            )
    clocks = [name for name, sigma in result.sigma.items() if name.startswith("time_bias_") and sigma > _UNSEEN_CLOCK]
    if clocks:
        yield (
            f"The measurements cannot tell {listing(clocks)} from a shift of the orbit along its track. "
            "The orbit and its σ hold only if these clocks are right to about a second."
        )


def _other_causes(series: Sequence[Series]) -> str:
    """The options that take up, or that may have caused, an error that all measurements of a station share."""
    kinds = {one.model.kind for one in series if not one.is_laser}
    options = ["--biases", "--pass-biases", "--time-biases", "--estimate-station"]
    options += ["--round-trip"] * bool(kinds & {"range", "range_rate"})
    options += ["--aberration"] * ("right_ascension" in kinds)
    return ", ".join(options)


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
                "orbit and its σ may be wrong. Check the first guess and the stations, estimate more forces, "
                f"or give the true --sigma. See also {_other_causes(series)}."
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
        yield (
            f"Editing took much of some stations' data: {listing(losses)}. Check the positions, biases and clocks "
            "of all stations: a wrong one with many measurements draws the orbit away from the others."
        )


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
            f"For the cause, see {_other_causes(series)}."
        )


def idle_options(series: Sequence[Series], sigma: Iterable[str], conventions: Conventions) -> Iterator[str]:
    kinds, radio = {one.model.kind for one in series}, {one.model.kind for one in series if not one.is_laser}
    is_idle = {
        **{f"--sigma {kind}": kind not in kinds for kind in sigma},
        "--aberration": conventions.aberration and "right_ascension" not in kinds,
        "--round-trip": conventions.round_trip and not radio & {"range", "range_rate"},
        "--centre-of-mass": conventions.centre_of_mass is not None and not any(one.is_laser for one in series),
    }
    for option in (option for option, idle in is_idle.items() if idle):
        yield f"{option} has no effect, since none of the measurements is of its kind."
