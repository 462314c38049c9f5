"""Gathers the passes of one satellite from many files, and leaves out those that cannot be used."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._messages import suggestion
from .._text_files import read_lines
from ..determination._options import File
from ..earth import Epoch
from ..formats import read_tdm
from ..formats._ccsds import message_kind
from ..formats._records import target_name
from ..measurements import Pass, Stations, read_crd


def paths(files: File | Iterable[File]) -> list[Path]:
    return [Path(file) for file in ([files] if isinstance(files, (str, os.PathLike)) else files)]


def read_passes(files: Sequence[Path], notices: list[str]) -> list[Pass]:
    """In order of time. Each file is a TDM or else CRD, whatever its name."""
    passes: list[Pass] = []
    for path in files:
        passes += read_tdm(path, notices) if message_kind(read_lines(path)) else read_crd(path, notices)
    if not passes:
        raise ValueError(
            " ".join(["There are no measurements to fit. Give CRD or TDM files that hold some.", *notices])
        )
    first = passes[0]
    for one in passes:
        if target_name(one.satellite) != target_name(first.satellite):
            raise ValueError(
                f"{one.place}: this pass is of {one.satellite}, but the one at {first.place} is of "
                f"{first.satellite}. Give the measurements of one satellite at a time."
            )
    return sorted(_without_repeats(passes, notices), key=lambda one: one.epoch.since(first.epoch) + one.times.min())


def _without_repeats(passes: list[Pass], notices: list[str]) -> list[Pass]:
    """Daily and monthly files overlap. A pass that counted twice would make every σ too small."""
    seen: dict[tuple[str, str], set[tuple[float, float]]] = {}
    kept, repeats = [], []
    for one in passes:
        times = (one.times + one.epoch.since(passes[0].epoch)).round(4)
        points = set(zip(times.tolist(), one.values.tolist(), strict=True))
        known = seen.setdefault((one.station, one.kind), set())
        if points <= known:
            repeats.append(one)
            continue
        if shared := len(points & known):
            notices.append(f"{one.place}: {shared} measurements of this pass were given before, and count twice.")
        kept.append(one)
        known |= points
    if repeats:
        notices.append(f"Passes that were given twice count once: {len(repeats)}, the first at {repeats[0].place}.")
    return kept


def time_span(passes: Sequence[Pass]) -> tuple[Epoch, float]:
    """The instant of the first measurement, and the seconds from it to the last."""
    origin = passes[0].epoch
    first = min(one.times.min() + one.epoch.since(origin) for one in passes)
    last = max(one.times.max() + one.epoch.since(origin) for one in passes)
    return later(origin, first), float(last - first)


def later(epoch: Epoch, seconds: float) -> Epoch:
    days, rest = divmod(epoch.seconds + float(seconds), 86400.0)
    return Epoch(epoch.mjd + int(days), rest)


def unusable_stations(passes: Sequence[Pass], stations: Stations, estimated: Sequence[str]) -> dict[str, str]:
    """Why each is left out. A placeholder serves as the first guess of a position that is estimated."""
    counts = Counter[str]()
    for one in passes:
        counts[one.station] += one.times.size
    for name in estimated:
        if name not in counts:
            raise ValueError(f"Station {name!r} made none of the measurements. {suggestion(name, counts)}")
        if name not in stations:
            raise ValueError(f"Station {name} needs a rough position to start from. Add it to the stations.")
    reasons = {}
    for one in passes:
        if one.station not in estimated and (reason := stations.why_unusable(one.station, one.epoch)):
            remedy = "Estimate it with --estimate-station." if one.station in stations else "Add it with --stations."
            reasons[one.station] = f"{reason} Its {counts[one.station]} measurements are left out. {remedy}"
    if len(reasons) == len(counts):
        raise ValueError(f"No station has a usable position. {next(iter(reasons.values()))}")
    return reasons
