"""Evaluates any kind of observation model, with its partials by the states and parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._messages import suggestion
from ..._precision import Array, DType
from ...dynamics import Model, formulas, function_partials
from ..inputs._geometry import StationModel
from ..inputs._observations import Observations, read_times
from ..inputs._protocol import ObservationModel

#: By the index of the variable.
Partials = dict[int, Any]


class Observer:
    """`variables` are the states, then the parameters. Partials are keyed by their index there."""

    def __init__(self, series: Observations, model: Model, variables: Sequence[str], varied: Sequence[int]) -> None:
        #: Text, an `ObservationModel`, or a function that is given duals as well as arrays.
        self._model: Any = series.model
        self._name, self._variables = series.name, variables
        #: What a function needs partials by: every state, and the parameters that are estimated.
        self._varied = sorted({*range(len(model.states)), *(i for i in varied if i < len(variables))})
        self.is_function = callable(series.model) and not isinstance(series.model, ObservationModel)
        self.needs_check = self.is_function
        #: The times at which the states are needed: a row of them, or several rows.
        self.epochs = series.times
        if isinstance(series.model, ObservationModel):
            self.needs_check, self._observed = not series.model.exact_partials, series.values
            self._index = {name: index for index, name in enumerate(variables)}
            self.epochs = read_times(series.model.epochs(series.times.copy()), f"The epochs of {series.name!r}")
            if self.epochs.ndim > 2 or self.epochs.shape[-1:] != series.times.shape:
                raise ValueError(
                    f"The epochs of {series.name!r} must have the shape (m,) or (k, m) for its m = "
                    f"{series.times.size} observations, not {self.epochs.shape}."
                )
        #: Whether each observation needs several. An arc with such a series cannot be cut into parts.
        self.is_spanning = self.epochs.ndim > 1
        #: The index of the state, if that is all that was observed.
        self.state = model.states.index(series.model) if series.model in model.states else None
        if isinstance(series.model, StationModel):
            series.model._check(variables, series.times.size)
        elif isinstance(series.model, str) and self.state is None:
            where = f"the observation model of {series.name!r}"
            self._formulas = formulas({where: series.model}, variables, model._definitions)
        #: For a σ that is a formula: its own observer, and whether it holds a parameter that is varied.
        self.of_sigma: Observer | None = None
        self.sigma_is_unknown = False
        if formula := series._rule.formula:
            if self.is_spanning:
                raise ValueError(f"The σ of {series.name!r} cannot be a formula, since its model has several epochs.")
            used = formulas({f"sigma of {series.name!r}": formula}, variables, model._definitions).used
            self.sigma_is_unknown = any(variables[i] in used for i in self._varied[len(model.states) :])
            self.of_sigma = Observer(Observations([], [], formula, name=series.name), model, variables, varied)

    def __call__(self, rows: Array, t: Array, x: Array, p: Array) -> tuple[Any, Partials]:
        """For the observations `rows`, at times `t`, where `x` has a row for each state."""
        model = self._model
        if isinstance(model, ObservationModel):
            return self._by_protocol(model, rows, t, x, p)
        if not isinstance(model, str):
            convert = partial(self._checked, t=t, dtype=x.dtype)
            computed, slopes = function_partials(lambda *both: model(t.copy(), *both), convert, (x, p), self._varied)
            return computed, dict(zip(self._varied, slopes.T, strict=True))
        if self.state is not None:
            return x[self.state], {self.state: 1.0}
        (values,), partials = self._formulas.evaluate(t, [*x, *p], x.dtype)
        return values, {index: partial for (_, index), partial in partials.items()}

    def values(self, rows: Array, t: Array, x: Array, p: Array) -> Any:
        """The same without partials, where those take work."""
        if self.is_function:
            return self._checked(self._model(t.copy(), x.copy(), p.copy()), t, x.dtype)
        return self(rows, t, x, p)[0]

    def _by_protocol(self, model: ObservationModel, rows: Array, t: Array, x: Array, p: Array) -> tuple[Any, Partials]:
        n = len(x)
        state, params = dict(zip(self._variables, x, strict=False)), dict(zip(self._variables[n:], p, strict=True))
        values, by_name = model.evaluate(rows, t, state, params)
        for name in by_name.keys() - self._index.keys():
            raise ValueError(
                f"{self._name!r} gives a partial by the unknown name {name!r}. {suggestion(name, self._index)}"
            )
        try:
            values = _shaped(values, rows.shape)
            shapes = {name: t.shape if name in state else rows.shape for name in by_name}
            partials = {self._index[name]: _shaped(by_name[name], shape) for name, shape in shapes.items()}
        except ValueError:
            raise ValueError(
                f"{self._name!r} must give a value and a partial by each parameter in the shape {rows.shape}, and "
                f"partials by the states in the shape {t.shape}."
            ) from None
        if model.period:
            turns = np.round(((self._observed[rows] - values) / model.period).astype(float))
            values = values + model.period * np.nan_to_num(turns)
        return values, partials

    def term_at_fault(self, t: Any, x: Array, p: Array) -> str | None:
        """At one point where an expression, or one of its partials, is not finite."""
        is_expression = isinstance(self._model, str) and self.state is None
        return self._formulas.term_at_fault(t, [*x, *p], x.dtype) if is_expression else None

    def _checked(self, returned: Any, t: Array, dtype: DType) -> Array:
        values = np.asarray(returned)
        if values.shape not in ((), t.shape) or values.dtype.kind in ("O", "c"):
            raise ValueError(
                f"The observation model of {self._name!r} must return {t.size} real numbers, one for each "
                f"time, but returned {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values, t.shape).astype(dtype)


def _shaped(values: Any, shape: tuple[int, ...]) -> Array:
    return values if getattr(values, "shape", None) == shape else np.broadcast_to(values, shape)
