"""Evaluates any kind of observation model, with its partials by the states and parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._precision import Array
from ..dynamics._differences import derivative
from ..dynamics._model import Model
from ..dynamics.symbolic._formulas import formulas
from ._geometry import Partials, StationModel
from ._observations import Observations


class Observer:
    """`variables` are the states, then the parameters. Partials are keyed by their index there."""

    def __init__(self, series: Observations, model: Model, variables: Sequence[str], varied: Sequence[int]) -> None:
        self._model, self._name, self._variables, self._varied = series.model, series.name, variables, varied
        #: The index of the state, if that is all that was observed.
        self.state = model.states.index(series.model) if series.model in model.states else None
        if isinstance(series.model, StationModel):
            series.model._check(variables, series.times.size)
        elif isinstance(series.model, str) and self.state is None:
            where = f"the observation model of {series.name!r}"
            self._formulas = formulas({where: series.model}, variables, model._definitions)

    def __call__(self, rows: Array, t: Array, x: Array, p: Array) -> tuple[Any, Partials]:
        """For the observations `rows`, at times `t`, where `x` has a row for each state."""
        model = self._model
        if isinstance(model, StationModel):
            return model._evaluate(rows, self._variables, [*x, *p])
        if not isinstance(model, str):
            return self._by_differences(t, x, p)
        if self.state is not None:
            return x[self.state], {self.state: 1.0}
        (values,), partials = self._formulas.evaluate(t, [*x, *p], x.dtype)
        return values, {index: partial for (_, index), partial in partials.items()}

    def _by_differences(self, t: Array, x: Array, p: Array) -> tuple[Array, Partials]:
        def compute(x: Array, p: Array) -> Array:
            values = np.asarray(self._model(t.copy(), x.copy(), p.copy()))
            if values.shape not in ((), t.shape) or values.dtype.kind in ("O", "c"):
                raise ValueError(
                    f"The observation model of {self._name!r} must return {t.size} real numbers, one for each "
                    f"time, but returned {values.dtype} of shape {values.shape}."
                )
            return values

        values, partials = compute(x, p), {}
        for index, state in enumerate(np.abs(x).astype(float)):
            size = state + 0.01 * (state.max() or 1.0)
            partials[index] = derivative(lambda moved: compute(moved, p), x, index, size)
        for index in (i - len(x) for i in self._varied if i >= len(x)):
            partials[len(x) + index] = derivative(lambda moved: compute(x, moved), p, index, abs(p[index]) or 1.0)
        return values, partials
