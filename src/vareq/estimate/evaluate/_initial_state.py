"""An arc's state at t₀ with its partials: as it was given, or the steady state to which that leads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import Integrator, with_time_held
from ...integrate import IntegrationError
from ..inputs._arc import ArcInput
from ..inputs._variables import ArcVariables
from ._tolerances import Accuracy
from ._work import Work


class ArcStart(NamedTuple):
    """The arc at t₀, for some values of its variables."""

    values: Array
    x0: Array
    #: The partials of `x0` by the varied variables. None asks for a run without partials.
    seed: Array | None
    #: The steps that a steady state took, and the sizes of the states that its tolerances assumed.
    steps: int = 0
    sizes: Any = 0.0


class InitialState:
    """`given_seeds` are the user's columns of S(t₀), by parameter."""

    def __init__(self, arc: ArcInput, variables: ArcVariables, given_seeds: Mapping[str, Array]) -> None:
        self._arc, self._variables, self._n = arc, variables, len(arc.model.states)
        self._given_seeds = {variables.names.index(name): seed for name, seed in given_seeds.items()}
        self._derived = [i for i in range(self._n) if variables.quantities[i].expression is not None]
        self._model_at_rest = None if arc.steady is None else with_time_held(arc.model, arc.t0)

    def as_given(self, values: Array, columns: Sequence[int | None]) -> tuple[Array, Array]:
        """The state, and its partials by the variables `columns`."""
        n, expressions = self._n, self._variables.initial_states
        x0, seed = values[:n].copy(), np.zeros((n, len(columns)), values.dtype)
        if self._derived:
            arguments = self._arc.t0.astype(values.dtype)[()], list(values[self._variables.parameters]), values.dtype
            x0[self._derived], partials = expressions.evaluate(*arguments)
            for (row, parameter), partial in partials.items():
                if n + parameter in columns:
                    seed[self._derived[row], columns.index(n + parameter)] = partial
            if not (np.isfinite(x0).all() and np.isfinite(seed).all()):
                term = expressions.term_at_fault(*arguments) or "check the first guesses."
                raise ValueError(f"An expression for the initial state is not finite: {term}")
        for column, variable in enumerate(columns):
            if variable is not None and variable < n:
                seed[variable, column] = 1
            elif variable in self._given_seeds:
                seed[:, column] = self._given_seeds[variable]
        return x0, seed

    def at(self, values: Array, accuracy: Accuracy, integrator: Integrator, found: dict[Any, Any]) -> ArcStart:
        """`found` has the steady states of other arcs at the same estimate, and gets this one's."""
        if self._model_at_rest is None:
            return ArcStart(values, *self.as_given(values, self._variables.varied))
        before, columns = self._variables.before_t0(values)
        x0, seed = self.as_given(before, columns)
        in_model = range(self._n, self._n + len(self._model_at_rest.params))
        # In the order of the variables, so that arcs agree whatever else they vary.
        moving = sorted((i, c) for c, i in enumerate(columns) if i is not None and (i in in_model or seed[:, c].any()))
        variables, places = [i for i, _ in moving], [c for _, c in moving]
        tolerances, sizes = accuracy.for_start(x0, before[variables]).at(x0, before[variables])
        arrays = x0, before[in_model], seed[:, places], sizes
        key = self._model_at_rest, *variables, *(tuple(array.ravel().tolist()) for array in arrays)
        if key not in found:
            work = Work(integrator, tolerances)
            of_parameters = [variables.index(i) + 1 if i in variables else 0 for i in in_model]
            flow = work.flow(self._model_at_rest, np.zeros(1, x0.dtype)[0], *arrays[:-1], of_parameters)
            try:
                found[key] = flow.at(np.full(1, np.inf).astype(x0.dtype))[0], work.steps
            except IntegrationError as error:
                raise IntegrationError(f"{self._arc.prefix}steady: {error}") from None
        z, steps = found[key]
        seed[:, places] = z[:, 1:]
        return ArcStart(values, z[:, 0].copy(), seed, steps, sizes)
