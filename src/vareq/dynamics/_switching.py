"""A model's text, events and inputs as one tape, and the plan of each run on it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._precision import DOUBLE, Array
from .._types import Number
from ..integrate import Jumps, Kernel, Machine, PythonRoutine, Routine, Stops, TapeRoutine, breakpoint_stops
from ._callables import with_partials
from ._dynamics import Columns, Dynamics
from ._events import BoundEvent, Event, StateFunction
from ._inputs import Input
from ._timetable import Timetable, input_stops
from .symbolic._machine import ProgramMachine
from .symbolic._program import EventRecipe, PythonCall, TapeRecipe, program


class KinkedRoutine(Routine):
    """A compiled f with a routine for each kink, which changes sign there.

    A run that locks the kinks leaves the address of their sides in `sides`, so that f can keep to its branch.
    """

    def __init__(self, f: Routine, guards: Sequence[Routine], sides: Array, owner: object) -> None:
        super().__init__(*f.addresses, owners=(f, owner))
        self.guards, self._sides = guards, sides

    def follow(self, machine: Machine, first_side: int) -> None:
        self._machine = machine
        self._sides[0] = machine.record.registers + (first_side - 1) * DOUBLE.itemsize


class Switching:
    """`equations` is empty for a model whose f is not text. `definitions` has the inputs too."""

    def __init__(
        self,
        states: tuple[str, ...],
        params: tuple[str, ...],
        definitions: Mapping[str, str | Input],
        equations: Sequence[str],
        events: Iterable[Event],
        kinks: tuple[str, ...] = (),
    ) -> None:
        self.states, self.params, self.definitions, self.equations = states, params, definitions, tuple(equations)
        self.given_events = (events,) if isinstance(events, Event) else tuple(events)
        self._events = [
            BoundEvent(event, f"events[{number}]", states, params, definitions)
            for number, event in enumerate(self.given_events, 1)
        ]
        self._timetables = {
            index: Timetable(event, params, definitions) for index, event in enumerate(self._events) if not event.when
        }
        inputs = {name: given for name, given in definitions.items() if isinstance(given, Input)}
        self.program = program(
            TapeRecipe(
                states,
                params,
                tuple((name, text) for name, text in definitions.items() if isinstance(text, str)),
                tuple((name, given._degree) for name, given in inputs.items()),
                self.equations,
                tuple(map(_recipe, self._events)),
                kinks,
            )
        )
        # Which inputs a function reads cannot be seen.
        is_opaque = not equations or bool(self.program.calls)
        self._inputs = {
            name: given for name, given in inputs.items() if is_opaque or name in self.program.input_registers
        }
        self.has_jumps = bool(self._events or self._inputs or self.program.tape.guards)
        self.exact_partials = not (self.program.calls or any(one.has_functions for one in self._timetables.values()))

    def first_event(self, p: Array | None = None) -> Any:
        """The earliest time in any `at`, or infinity. Without `p`, only those that are numbers count."""
        times = [one.at for one in self._timetables.values() if one.at]
        return min((t for at in times for t in (at.plain if p is None else at.evaluate(p)[:, 0])), default=np.inf)

    def machine(
        self, kernel: Kernel, t0: Number, p: Array, columns: Columns, kinks: Sequence[Routine] = ()
    ) -> ProgramMachine:
        calls = [*(self._routine(call, p) for call in self.program.calls), *kinks]
        machine = ProgramMachine(self.program, kernel, p, columns, calls)
        for name, register in self.program.input_registers.items():
            machine.load(register, input_stops(name, self._inputs[name], t0, t0, register, p.dtype)[0])
        return machine

    def plan(
        self, kernel: Kernel, f: Routine, t0: Number, t_end: Number, p: Array, columns: Columns, breakpoints: Any
    ) -> Jumps:
        for event in self._events:
            if t_end < t0 and event.when and event.resets:
                raise ValueError(
                    f"The time {float(t_end):.15g} lies before t0 = {float(t0):.15g}, but {event.name} cannot "
                    "be undone: the state after such an event does not show when it happened. Put t0 at or before "
                    "the earliest time."
                )
        machine: Machine
        if isinstance(f, KinkedRoutine) and f.guards:
            machine = self.machine(kernel, t0, p, columns, f.guards)
            f.follow(machine, self.program.kink_sides)
        else:
            machine = f.machine if isinstance(f, TapeRoutine) else self.machine(kernel, t0, p, columns)
        series = [breakpoint_stops(breakpoints, t0, t_end, p.dtype)]
        for name, given in self._inputs.items():
            register = self.program.input_registers.get(name, 0)
            first, stops = input_stops(name, given, t0, t_end, register, p.dtype)
            series.append(stops)
            if register:
                machine.load(register, first)
        for index, timetable in self._timetables.items():
            stops = timetable.stops(t0, t_end, p, columns, *self.program.event_places[index])
            series.append(stops._replace(event=index + 1))
        return Jumps(machine, Stops(series, bool(t_end < t0), p.dtype))

    def require_continuous(self, subject: str) -> None:
        """For an integrator that cannot stop at switches. It may still find its own way across kinks."""
        if self._events or self._inputs or not self.program.has_only_kinks:
            raise ValueError(f"{subject} cannot stop at this model's switches, events or inputs. Leave it out.")

    def _routine(self, call: PythonCall, p: Array) -> Routine:
        event, n = self._events[call.event], len(self.states)
        function: StateFunction = event.when if call.is_guard else event.function  # type: ignore[assignment]
        subject = f"The function in {event.name}.{'when' if call.is_guard else 'set'}"
        if not call.with_partials:
            return PythonRoutine(lambda t, x: _no_truth(function(t, x, p.copy()), subject), (), n, p.dtype, event=True)
        rows = 1 if call.is_guard else len(event.called)

        def evaluate(t: Number, x: Array) -> Array:
            point = np.concatenate([np.array([t], p.dtype), x, p])
            return with_partials(lambda v: function(v[0], v[1 : n + 1], v[n + 1 :]), point, subject, rows).ravel()

        return PythonRoutine(evaluate, (), n, p.dtype, results=rows * (2 + n + p.size))


def _no_truth(value: Any, subject: str) -> Any:
    if isinstance(value, (bool, np.bool_)):
        raise TypeError(
            f"{subject} returned {value}, from which no partials follow. Return a number that passes through "
            "zero, such as x[0] - 1, and give a `direction`."
        )
    return value


def _recipe(event: BoundEvent) -> EventRecipe:
    when = event.when if isinstance(event.when, str) else None
    texts, called = tuple(event.texts.items()), tuple(event.called)
    columns = tuple(event.columns)
    return EventRecipe(event.name, when, callable(event.when), event.direction, texts, called, columns, event.stop)


class TextDynamics(Dynamics):
    def __init__(self, switching: Switching) -> None:
        self._switching = switching

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        return TapeRoutine(kernel, self._switching.machine(kernel, t0, p, columns))

    def state_jacobian(self, kernel: Kernel, t: Number, x: Array, p: Array) -> tuple[Array, Array, Array]:
        machine = self._switching.machine(kernel, t, p, Columns(1, [0] * p.size))
        rows, columns = machine.tape.pattern
        values = Routine(kernel.formula_jacobian, 0, machine.address).evaluate(t, x, rows.size + 1)
        return rows, columns, values[:-1]
