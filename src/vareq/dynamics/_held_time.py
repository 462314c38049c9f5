"""A model as it was before an experiment: with no events, and with the time and the inputs held at t₀."""

from __future__ import annotations

import re
from functools import lru_cache

from .._precision import Array, from_text
from .._types import Number
from ..integrate import Kernel, PythonRoutine, Routine
from ._dynamics import Columns, Dynamics
from ._model import Model
from .symbolic._formulas import TIME_NAME

_TIME = re.compile(rf"(?<!\w){TIME_NAME}(?!\w)")


def with_time_held(model: Model, t0: Array) -> Model:
    """Models that are alike then give the very same one. `t0` has no dimensions."""
    if not (model._switching and model._switching.equations):
        return _of_functions(model._dynamics, model.states, model.params, str(t0))
    definitions = {
        name: _TIME.sub(f"({t0})", given) if isinstance(given, str) else f"({given(t0)})"
        for name, given in model._definitions.items()
    }
    equations = tuple(_TIME.sub(f"({t0})", text) for text in model._switching.equations)
    return _of_text(model.states, model.params, equations, tuple(definitions.items()))


@lru_cache(maxsize=256)
def _of_text(
    states: tuple[str, ...], params: tuple[str, ...], equations: tuple[str, ...], definitions: tuple[tuple[str, str]]
) -> Model:
    return Model.from_equations(dict(zip(states, equations, strict=True)), params, dict(definitions))


@lru_cache(maxsize=16)
def _of_functions(dynamics: Dynamics, states: tuple[str, ...], params: tuple[str, ...], t0: str) -> Model:
    return Model(_HeldDynamics(dynamics, t0), states, params)


class _HeldDynamics(Dynamics):
    """The time is kept as text, which serves every precision."""

    def __init__(self, dynamics: Dynamics, t0: str) -> None:
        self._dynamics, self._t0, self.exact_partials = dynamics, t0, dynamics.exact_partials

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        held = from_text([self._t0], x0.dtype)[0]
        inner = self._dynamics.routine(kernel, held, x0, p, columns)
        return PythonRoutine(lambda _, z: inner.evaluate(held, z), (), x0.size * columns.width, x0.dtype)

    def partials_noise(self, t0: Number, x0: Array, p: Array) -> float:
        return self._dynamics.partials_noise(t0, x0, p)
