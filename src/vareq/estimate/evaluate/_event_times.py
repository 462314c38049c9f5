"""Which unknowns decide when something happens. The cost has a kink or a jump where that passes a sample or t₀."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._precision import Array
from .._findings import Code, Finding
from ._design import ArcDesign
from ._point import Point


def _timetables(design: ArcDesign, x: Array) -> Iterator[tuple[str, Array]]:
    """For each event at given times: a row for each, with its partials by the model's parameters."""
    model = design.model
    for table in model._switching._timetables.values() if model._switching else ():
        if table.at:
            yield table._event.name, table.at.evaluate(design.variables.at(x)[0][design.n :][: len(model.params)])


def _parameters_in_guards(design: ArcDesign) -> list[int]:
    """The registers of a tape count from 1, and hold t, the states and then the parameters."""
    assert design.model._switching is not None
    tape = design.model._switching.program.tape
    registers = {entry.by for guard in tape.guards for entry in tape.blocks[guard.own_block - 1].partials}
    return [index for index in range(len(design.model.params)) if 2 + design.n + index in registers]


def _slots_behind(design: ArcDesign, x: Array, parameters: Array) -> Array:
    """The unknowns on which these of the model's parameters depend."""
    variables, chain = design.variables, design.variables.at(x)[1]
    chosen = np.isin(variables.varied, design.n + np.asarray(parameters, int))
    return variables.slots[chosen if chain is None else chain[chosen].any(axis=0)]


def timing_slots(point: Point, with_timetables: bool = True) -> Array:
    """Those in the condition of an event or a switch, and those in the time of an event."""
    slots: set[int] = set()
    for design in point.adjustment.designs:
        if design.model._switching and design.model._switching.has_jumps:
            parameters = _parameters_in_guards(design)
            for _, table in _timetables(design, point.x) if with_timetables else ():
                parameters += np.flatnonzero(table[:, 1:].any(axis=0)).tolist()
            slots.update(_slots_behind(design, point.x, np.array(parameters)).tolist())
    return np.array(sorted(slots), int)


def jump_between(point: Point, x: Array) -> Finding | None:
    """If an event passes t₀, or else an observation, on the way from the point to `x`."""
    for design in point.adjustment.designs:
        for (event, here), (_, there) in zip(_timetables(design, point.x), _timetables(design, x), strict=True):
            for code, times in (Code.EVENT_AT_EPOCH, design._t0), (Code.EVENT_AT_SAMPLE, np.concatenate(design.epochs)):
                for row, other in zip(here, there, strict=False):
                    passed = times[(times >= min(row[0], other[0])) & (times <= max(row[0], other[0]))]
                    if passed.size and row[0] != other[0]:
                        names = point.adjustment.unknowns.names
                        slots = _slots_behind(design, point.x, np.flatnonzero(row[1:]))
                        return Finding(code, event=event, names=[names[slot] for slot in slots], time=float(passed[0]))
    return None
