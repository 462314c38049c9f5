"""Keeps count of the roots that the Fortran finds, and ends the run at a terminal one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._precision import Array, working_dtype
from ._compiled import as_compiled, as_routine
from ._journal import evaluate_interpolants
from ._run import Run


class EventLog:
    def __init__(self, events: Any, args: tuple[Any, ...], y0: Array) -> None:
        functions = [events] if callable(events) or as_compiled(events) else list(events)
        self.routines = [
            (as_routine(function, args, y0.size, y0.dtype, event=True), _direction(function)) for function in functions
        ]
        self._left = [_terminal_count(function) for function in functions]
        self._times: list[list[Any]] = [[] for _ in functions]
        self._states: list[list[Array]] = [[] for _ in functions]
        self._dtype = y0.dtype

    def note_roots(self, run: Run) -> tuple[Any, Array] | None:
        """Log the last step's roots. Returns the time and the real state of a terminal one."""
        roots = run.roots()
        if not roots:
            return None
        roots.sort(key=lambda root: root[0], reverse=bool(run.h_next < 0))
        times = np.array([t for t, _ in roots], run.dtype)
        states = evaluate_interpolants(run.size, run.last_interpolant(), times)
        end = None
        for (t, index), state in zip(roots, states, strict=True):
            if end is not None and t != end[0]:
                break
            self._times[index].append(t)
            self._states[index].append(state.view(self._dtype))
            self._left[index] -= 1
            if self._left[index] == 0:
                end = t, state
        return end

    @property
    def times(self) -> list[Array]:
        return [np.array(times, working_dtype(self._dtype)) for times in self._times]

    @property
    def states(self) -> list[Array]:
        return [np.array(states, self._dtype) for states in self._states]


def _direction(function: Any) -> int:
    return int(np.sign(getattr(function, "direction", 0)))


def _terminal_count(function: Any) -> float:
    terminal = getattr(function, "terminal", None)
    if terminal is None:
        return math.inf
    if not isinstance(terminal, (int, float, np.bool_, np.integer)) or terminal < 0 or terminal % 1:
        raise ValueError(f"An event's `terminal` must be True, False or a count of roots, not {terminal!r}.")
    return int(terminal) or math.inf
