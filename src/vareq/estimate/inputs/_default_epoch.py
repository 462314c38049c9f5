"""What a result says of a t₀ that the user left out."""

from __future__ import annotations

from collections.abc import Sequence

from ..._messages import listing
from .._findings import Code, Finding
from ..evaluate._adjustment import ArcInput

# Times that start farther from 0 than this many spans, as years do, do not count from the start of an experiment.
_NEAR_ZERO = 3.0


def epoch_remarks(arcs: Sequence[ArcInput]) -> list[str]:
    defaulted = [arc for arc in arcs if arc.has_default_t0]
    if not defaulted:
        return []
    whose = "" if len(defaulted) == len(arcs) else f" for {listing([arc.prefix[:-1] for arc in defaulted], 5)}"
    return [f"No t0 was given{whose}, so the initial state refers to {_epochs(defaulted)}."]


def epoch_warnings(arcs: Sequence[ArcInput]) -> list[Finding]:
    """A state that is known beforehand, such as a dose, is as a rule known at t = 0."""
    moved = [arc for arc in arcs if arc.has_default_t0 and arc.t0 != 0 and _known_states(arc)]
    if not moved:
        return []
    times = [one.times for arc in arcs for one in arc.series if one.times.size]
    span = max(float(part.max()) for part in times) - min(float(part.min()) for part in times)
    moved = [arc for arc in moved if abs(float(arc.t0)) <= _NEAR_ZERO * span]
    if not moved:
        return []
    names = [arc.prefix + name for arc in moved for name in _known_states(arc)]
    return [Finding(Code.MOVED_EPOCH, names=names, epoch=_epochs(moved))]


def _known_states(arc: ArcInput) -> list[str]:
    """Those that are fixed or expressions. None if something shows that they are meant for the default t₀."""
    known = [state for state in arc.own[: len(arc.model.states)] if not state.is_unknown]
    if arc.model._switching:
        waits_for_event = all(state.fixed and state.value == 0 for state in known)
        if waits_for_event or arc.model._switching.first_event() == arc.t0:
            return []
    for state in known:
        first_readings = (one.values[one.times == arc.t0] for one in arc.series if one.model == state.name)
        if state.value != 0 and any((values == state.value).any() for values in first_readings):
            return []
    return [state.name for state in known]


def _epochs(arcs: Sequence[ArcInput]) -> str:
    first, last = min(float(arc.t0) for arc in arcs), max(float(arc.t0) for arc in arcs)
    if first == last:
        return f"the earliest time, t = {first:.15g}"
    return f"each arc's earliest time, from t = {first:.15g} to {last:.15g}"
