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
from ._satellites import Size

# In metres: residuals that are large, and an RMS that ocean tides would hardly lower.
_LARGE, _SMALL = 1.0, 0.025
# Above this height, in metres, ocean tides move a fit by a millimetre or so.
_TIDAL_HEIGHT = 1.5e7
# A body's cr is 1 to 2. These limits leave room for a rough area, and for a nominal one.
_CR_OF_KNOWN_SIZE, _CR_OF_NOMINAL_SIZE = (0.2, 3.0), (0.0, 5.0)
# In usual steps. A position this far from every other has no neighbours.
_ALONE = 10.0
#: It takes the place of the advice that only a caller of `fit` can follow.
REMEDY = "Look for a missing burn, try fewer --days, or hold an unknown with --fix."


class Evidence(NamedTuple):
    height: float
    #: The times that the file flags. Each follows its burn.
    flags: Array
    #: The burns that the positions show, and the model lacks.
    seen: list[BurnGuess]
    #: Of all positions, blunders included.
    times: Array
    size: Size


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
    if not evidence.seen:
        sentences += _unphysical_cr(orbit, evidence.size)
    sentences += _left_out(orbit, evidence.times)
    if options.ocean_tides is None and evidence.height < _TIDAL_HEIGHT and _SMALL < rms < _LARGE and is_systematic:
        sentences.append(
            "Ocean tides move an orbit at this height by centimetres or more, and are left out. "
            "Give the IERS's file fes2004_Cnm-Snm.dat with --ocean-tides."
        )
    return sentences


def _unphysical_cr(orbit: OrbitFit, size: Size) -> list[str]:
    if "cr" not in orbit.estimate or not orbit.result.converged:
        return []
    cr, sigma = orbit.estimate["cr"], orbit.sigma["cr"]
    low, high = _CR_OF_KNOWN_SIZE if size.known else _CR_OF_NOMINAL_SIZE
    if not max(low - cr, cr - high) > 3 * sigma:
        return []
    return [
        f"cr is {cr:.3g} ± {sigma:.2g}, where sunlight gives 1 to 2. If {size.area:g} m² and {size.mass:g} kg are far "
        "from the truth, give --area and --mass. Otherwise cr has taken up a burn or a missing force, and the other "
        "estimates are biased too. Give a burn in a gap, or a long weak thrust, with --burn TIME,SECONDS."
    ]


def _left_out(orbit: OrbitFit, all_times: Array) -> list[str]:
    steps = np.diff(all_times, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(steps[:-1], steps[1:])[np.searchsorted(all_times, orbit.rejected)]
    is_alone = nearest > _ALONE * np.median(steps[1:-1])
    alone, others, sentences = orbit.rejected[is_alone], orbit.rejected[~is_alone], []
    if others.size:
        what = f"{others.size} positions are far off, and were"
        what = "1 position is far off its neighbours, and was" if others.size == 1 else what
        sentences.append(f"{what} left out: {listing(_seconds(orbit._sky, others), 5)} UTC. Check the file there.")
        if others[0] < orbit.times[0] or others[-1] > orbit.times[-1]:
            sentences[-1] += (
                " At an end of the arc the cause may be a burn, and the orbit beyond it is then wrong: "
                "give it with --burn."
            )
    if alone.size:
        sentences.append(
            f"The orbit misses what stands alone beyond a gap, at {listing(_seconds(orbit._sky, alone), 5)} UTC, so "
            "that was left out. The file may be right there: the orbit is less sure in a gap, which may hide a burn."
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
        "Check the file's frame and time system, and give any burn in a gap or near an end with --burn. "
        "The search also misses a thrust that lasts for much of the arc: give it as --burn TIME,SECONDS."
    )


def _seconds(sky: Sky, times: Array) -> list[str]:
    """In UTC, to the second."""
    return [text[:19] for text in sky._epoch.utc(times + 0.5)]
