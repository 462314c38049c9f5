"""Reasons to doubt an orbit that was fitted to positions, each with its remedy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._messages import listing
from ..._precision import Array
from ..earth._sky import Sky
from ._dynamics import DRAG_HEIGHT
from ._options import BurnGuess, ForceOptions
from ._positions import noise
from ._result import OrbitFit, burn_spans, residual_vectors

# In metres: residuals that are large, and an RMS that ocean tides would hardly lower.
_LARGE, _SMALL = 1.0, 0.025
# Above this height, in metres, ocean tides move a fit by a millimetre or so.
_TIDAL_HEIGHT = 1.5e7


class Evidence(NamedTuple):
    height: float
    #: The times that the file flags. Each follows its burn.
    flags: Array
    #: The burns that the positions show, and the model lacks.
    seen: list[BurnGuess]
    #: Of all positions, blunders included.
    times: Array


def _noise_3d(orbit: OrbitFit) -> float:
    return 3**0.5 * noise(orbit.times, residual_vectors(orbit.result))


def may_hide_a_burn(orbit: OrbitFit) -> bool:
    """Whether a search is worth its time."""
    largest = np.linalg.norm(residual_vectors(orbit.result), axis=1).max()
    return not orbit.result.converged or largest > max(_LARGE, 20 * _noise_3d(orbit))


def seen_burns(sky: Sky, burns: list[BurnGuess]) -> list[str]:
    sentences = []
    for burn in burns:
        start, middle = _seconds(sky, np.array([burn.start, (burn.start + burn.end) / 2]))
        option = f"{start},{burn.duration:.0f}" if burn.duration else start
        sentences.append(
            f"The positions show a burn of about {np.linalg.norm(burn.change or 0):.2g} m/s at {middle} UTC, which "
            f"the fit lacks, so its estimates are wrong. Use --find-burns, or --burn {option}."
        )
    return sentences


def doubts(orbit: OrbitFit, options: ForceOptions, evidence: Evidence) -> list[str]:
    sentences = seen_burns(orbit._sky, evidence.seen) + _flagged(orbit, evidence)
    rms = orbit.rms_3d
    is_systematic = rms > 5 * _noise_3d(orbit)
    if rms > _LARGE and not evidence.seen and (is_systematic or rms > 100 * _LARGE):
        sentences.append(_large_residuals(orbit, options, evidence.height))
    if orbit.rejected.size:
        count, times = orbit.rejected.size, listing(_seconds(orbit._sky, orbit.rejected), 5)
        what = (
            "1 position is far off its neighbours, and was"
            if count == 1
            else f"{count} positions are far off, and were"
        )
        sentences.append(f"{what} left out: {times} UTC. Check the file there.")
        if orbit.rejected[0] < orbit.times[0] or orbit.rejected[-1] > orbit.times[-1]:
            sentences[-1] += (
                " At an end of the arc the cause may be a burn, and the orbit beyond it is then wrong: "
                "give it with --burn."
            )
    if options.ocean_tides is None and evidence.height < _TIDAL_HEIGHT and _SMALL < rms < _LARGE and is_systematic:
        sentences.append(
            "Ocean tides move an orbit at this height by centimetres or more, and are left out. "
            "Give the IERS's file fes2004_Cnm-Snm.dat with --ocean-tides."
        )
    return sentences


def _flagged(orbit: OrbitFit, evidence: Evidence) -> list[str]:
    """The flags that no burn of the model is near. One at the first position marks a burn before the arc."""
    times, modelled = evidence.times, burn_spans(orbit.result)
    step = float(np.median(np.diff(times)))
    flags = [
        flag
        for flag in evidence.flags
        if times[0] < flag <= times[-1] and not any(a - 2 * step < flag < b + 3 * step for a, b in modelled)
    ]
    if not flags:
        return []
    return [
        f"The file flags a burn just before {listing(_seconds(orbit._sky, np.array(flags)), 5)} UTC, which the fit "
        "lacks. Give it with --burn TIME, try --find-burns, or end the arc before it with --days."
    ]


def _large_residuals(orbit: OrbitFit, options: ForceOptions, height: float) -> str:
    worst = orbit.times[np.linalg.norm(residual_vectors(orbit.result), axis=1).argmax()]
    remedies = ["fewer --days"]
    if options.degree is not None:
        remedies.insert(0, "a higher --degree")
    if options.accelerations is None:
        remedies.insert(0, "--accelerations 30")
    if options.cd_every is None and height < DRAG_HEIGHT:
        remedies.insert(0, "--cd-every 90")
    return (
        f"The residuals are large: {orbit.rms_3d:.3g} m RMS, and greatest at {_seconds(orbit._sky, worst)[0]} UTC. "
        f"The forces do not explain these positions, so the estimates are biased. Try {' or '.join(remedies)}. "
        "Check the file's frame and time system, and give any burn in a gap or near an end with --burn."
    )


def _seconds(sky: Sky, times: Array) -> list[str]:
    """In UTC, to the second."""
    return [text[:19] for text in sky._epoch.utc(times + 0.5)]
