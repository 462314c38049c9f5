"""Evaluates any kind of observation model, with its partials by the states and parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._precision import Array, is_quad
from ..dynamics._differences import derivative
from ..dynamics._dual_array import DualArray
from ..dynamics._model import Model
from ..dynamics.symbolic._formulas import formulas
from ._geometry import Partials, StationModel
from ._observations import Observations

# Past this many slopes, differences need less memory.
_MOST_SLOPES = 20_000_000


class Observer:
    """`variables` are the states, then the parameters. Partials are keyed by their index there."""

    def __init__(self, series: Observations, model: Model, variables: Sequence[str], varied: Sequence[int]) -> None:
        self._model, self._name, self._variables = series.model, series.name, variables
        #: What a function needs partials by: every state, and the parameters that are estimated.
        self._varied = sorted({*range(len(model.states)), *varied})
        self.is_function = callable(series.model) and not isinstance(series.model, StationModel)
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
            computed = self._compute(t, x, p)
            partials_found = self._by_duals(t, x, p, computed)
            return computed, partials_found or self._by_differences(t, x, p, computed)
        if self.state is not None:
            return x[self.state], {self.state: 1.0}
        (values,), partials = self._formulas.evaluate(t, [*x, *p], x.dtype)
        return values, {index: partial for (_, index), partial in partials.items()}

    def values(self, rows: Array, t: Array, x: Array, p: Array) -> Any:
        """The same without partials, where those take work."""
        return self._compute(t, x, p) if self.is_function else self(rows, t, x, p)[0]

    def term_at_fault(self, t: Any, x: Array, p: Array) -> str | None:
        """At one point where an expression, or one of its partials, is not finite."""
        is_expression = isinstance(self._model, str) and self.state is None
        return self._formulas.term_at_fault(t, [*x, *p], x.dtype) if is_expression else None

    def _compute(self, t: Array, x: Array, p: Array) -> Array:
        values = np.asarray(self._model(t.copy(), x.copy(), p.copy()))
        if values.shape not in ((), t.shape) or values.dtype.kind in ("O", "c"):
            raise ValueError(
                f"The observation model of {self._name!r} must return {t.size} real numbers, one for each "
                f"time, but returned {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values, t.shape).astype(x.dtype)

    def _by_duals(self, t: Array, x: Array, p: Array, values: Array) -> Partials | None:
        n, count = len(x), len(self._varied)
        if is_quad(x.dtype) or x.size * count > _MOST_SLOPES:
            return None
        seeds = np.zeros((n + p.size, count), x.dtype)
        seeds[self._varied, range(count)] = 1
        try:
            result = self._model(t.copy(), DualArray(x.copy(), seeds[:n, None]), DualArray(p.copy(), seeds[n:]))
            slopes = np.broadcast_to(result.slope, (t.size, count))
            # Code that tests for a type, or catches errors, may have taken another way for duals.
            same = np.isclose(result.value, values, rtol=1e-12, atol=0, equal_nan=True).all()
        except Exception:
            return None
        if not same or not np.isfinite(slopes[np.isfinite(values)]).all():
            return None
        return dict(zip(self._varied, slopes.T, strict=True))

    def _by_differences(self, t: Array, x: Array, p: Array, values: Array) -> Partials:
        n, partials = len(x), {}
        for index in range(n):
            partials[index] = derivative(lambda moved: self._compute(t, moved, p), x, index, values).slope
        for index in self._varied[n:]:
            partials[index] = derivative(lambda moved: self._compute(t, x, moved), p, index - n, values).slope
        return partials
