"""The checks of a t₀ that the user left out, and what a result says of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._messages import listing
from ..._precision import Array
from .._findings import Code, Finding
from ._arc import ArcInput
from ._variables import ArcVariables

# Times that start farther from 0 than this many spans, as years do, do not count from the start of an experiment.
_NEAR_ZERO = 3.0


def check_epoch(arc: ArcInput, variables: ArcVariables, first_guess: Array) -> None:
    """An event before a default t₀ would be passed over in silence."""
    if arc.has_default_t0 and arc.model._switching and arc.model._switching.has_jumps:
        p = variables.at(first_guess)[0][len(arc.model.states) :][: len(arc.model.params)]
        if (first := arc.model._switching.first_event(p)) < arc.t0:
            raise ValueError(
                f"An event at t = {float(first):.6g} comes before the first observation. "
                "Give t0, the time to which the initial state refers."
            )


def epoch_remarks(arcs: Sequence[ArcInput]) -> list[str]:
    defaulted = [arc for arc in arcs if arc.has_default_t0 and _finite_times([arc]).size]
    if not defaulted:
        return []
    whose = "" if len(defaulted) == len(arcs) else f" for {listing([arc.prefix[:-1] for arc in defaulted])}"
    return [f"No t0 was given{whose}, so the initial state refers to {_epochs(defaulted)}."]


def epoch_warnings(arcs: Sequence[ArcInput]) -> list[Finding]:
    """A state that is known beforehand, such as a dose, is as a rule known at t = 0."""
    moved = [arc for arc in arcs if arc.has_default_t0 and arc.t0 != 0 and _known_states(arc)]
    if not moved:
        return []
    times = _finite_times(arcs)
    span = float(times.max() - times.min()) if times.size else 0.0
    moved = [arc for arc in moved if abs(float(arc.t0)) <= _NEAR_ZERO * span]
    if not moved:
        return []
    names = [arc.prefix + name for arc in moved for name in _known_states(arc)]
    return [Finding(Code.MOVED_EPOCH, names=names, epoch=_epochs(moved))]


def _finite_times(arcs: Sequence[ArcInput]) -> Array:
    times = np.concatenate([one.times.astype(float) for arc in arcs for one in arc.series])
    return times[np.isfinite(times)]


def _known_states(arc: ArcInput) -> list[str]:
    """Those that are fixed or expressions. None if something shows that they are meant for the default t₀."""
    known = [state for state in arc.own[: len(arc.model.states)] if not state.is_unknown]
    if arc.model._switching and arc.model._switching.first_event() == arc.t0:
        return []
    if arc.steady is not None:
        return list(arc.model.states)
    if arc.model._switching and all(state.fixed and state.value == 0 for state in known):
        # It waits for its first event.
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
