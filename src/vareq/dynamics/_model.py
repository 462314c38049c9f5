"""`Model`: differential equations with named states and parameters."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from .._messages import listing, suggestion, warn
from .._precision import Array, real_array, working_dtype
from .._types import Expression, FunctionPointer, ModelFunction, Name, Number, Values
from ..integrate import as_compiled, choose_kernel
from ._dynamics import Columns, CompiledCall, CompiledDynamics, Dynamics
from ._events import Event
from ._inputs import Input
from ._python import PythonDynamics
from ._switching import Switching, TextDynamics
from .symbolic._formulas import TIME_NAME
from .symbolic._text import as_name, as_text


class Model:
    """The differential equations x′ = rhs(t, x, p), with named states and parameters.

    To write the equations as text, which is simpler and runs faster, use `Model.from_equations`.

    Parameters
    ----------
    rhs : callable or compiled routine
        It gets `x` and `p` as arrays in the order of `states` and `params`, and returns the
        derivatives. A compiled routine has the signature that `Compiled` describes, with the
        parameters as RPAR.
    states : sequence of str
        The names of the states.
    params : sequence of str, optional
        The names of the parameters.
    jac_state, jac_params : callable or compiled routine, optional
        Functions of (t, x, p) that give ∂rhs/∂x, of shape (n, n), and ∂rhs/∂p, of shape (n, n_p).
        One that is left out is found automatically: exactly if `rhs` uses only operators and
        NumPy's functions, and otherwise by differences.
    events : sequence of Event, optional
        The changes of state, and the places where `rhs` jumps.
    inputs : mapping of Input, optional
        The measured functions of time that `rhs` calls, so that the integration stops at their rows.
    second_order : bool, optional
        Declares that the first half of the states are positions, and the second half their velocities.
        `rhs` still returns all derivatives. The integration is then about twice as fast.

    Attributes
    ----------
    states, params : tuple of str
        The names, in the order of every vector and matrix.

    Examples
    --------
    >>> import vareq
    >>> vareq.Model(lambda t, x, p: -p[0] * x, states=["y"], params=["k"])
    Model(states=['y'], params=['k'])
    """

    __module__ = "vareq"

    def __init__(
        self,
        rhs: ModelFunction | FunctionPointer | Dynamics,
        states: Iterable[Name],
        params: Iterable[Name] = (),
        jac_state: ModelFunction | FunctionPointer | None = None,
        jac_params: ModelFunction | FunctionPointer | None = None,
        *,
        events: Iterable[Event] = (),
        inputs: Mapping[str, Input] | None = None,
        second_order: bool = False,
    ) -> None:
        self.states, self.params = _names(states), _names(params)
        #: What expressions may name beside the variables: text, or an input.
        self._definitions: dict[str, str | Input] = {}
        self._switching: Switching | None = None
        if not self.states:
            raise ValueError("A model needs at least one state.")
        if repeated := [name for name, count in Counter(self.states + self.params).items() if count > 1]:
            raise ValueError(f"Each state and parameter needs its own name, but {listing(repeated)} occurs twice.")
        self._dynamics = rhs if isinstance(rhs, Dynamics) else self._wrap([rhs, jac_state, jac_params])
        if second_order and len(self.states) % 2:
            raise ValueError("A second-order model has as many velocities as positions, so an even number of states.")
        #: The indices of the states in that order, if the model has the form x′ = v, v′ = a(t, x, v).
        self._positions_then_velocities = tuple(range(len(self.states))) if second_order else None
        if events or inputs:
            self._bind((), events, inputs)

    def _bind(self, equations: Iterable[str], events: Iterable[Event], inputs: Mapping[str, Input] | None) -> None:
        for key, given in (inputs or {}).items():
            if not isinstance(given, Input):
                raise TypeError(f"inputs.{key} must be a vareq.Input, not {given!r}.")
            if isinstance(self._definitions.get(as_name(key)), str):
                raise ValueError(f"{key!r} is both a definition and an input. Rename one of them.")
            self._definitions[as_name(key)] = given
        if TIME_NAME in self.states + self.params:
            raise ValueError(f"{TIME_NAME!r} is the time, so it cannot name a state or a parameter. Rename that one.")
        self._switching = Switching(self.states, self.params, self._definitions, tuple(equations), events)
        if self._switching.equations:
            self._dynamics = TextDynamics(self._switching)
            self._positions_then_velocities = self._switching.program.positions_then_velocities

    def _extended(self, events: Iterable[Event], inputs: Mapping[str, Input] | None) -> Model:
        """A copy with further events, and with inputs that join or replace its own: one arc's model."""
        model, own = copy.copy(self), self._switching
        model._definitions = dict(self._definitions)
        model._bind(own.equations if own else (), [*(own.given_events if own else ()), *events], inputs)
        return model

    def _wrap(self, functions: list[Any]) -> Dynamics:
        compiled = [as_compiled(function) for function in functions]
        if compiled[0] and compiled[1] and (compiled[2] or not self.params):
            return CompiledDynamics(compiled)
        n = len(self.states)
        for index, shape in enumerate([(n,), (n, n), (n, len(self.params))]):
            if routine := compiled[index]:
                functions[index] = CompiledCall(routine, shape)
            elif not callable(functions[index]) and (index == 0 or functions[index] is not None):
                raise TypeError(f"Expected a function of (t, x, p), not {functions[index]!r}.")
        return PythonDynamics(*functions)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[Any, Expression | Number],
        params: Iterable[Name] = (),
        define: Mapping[Any, Expression | Number] | None = None,
        *,
        events: Iterable[Event] = (),
        inputs: Mapping[str, Input] | None = None,
    ) -> Model:
        """Make a model from each state's derivative, given as text or as a SymPy expression.

        The equations run in Fortran. Their partials are exact, also through any switches in the text.

        Parameters
        ----------
        equations : mapping
            Each state's derivative, under the state's name. The time is called ``t``.
        params : sequence of str, optional
            The names of the parameters of the equations and of the events.
        define : mapping, optional
            Named subexpressions, which events and observation models may use too.
        events : sequence of Event, optional
            The changes of state, such as doses or bounces.
        inputs : mapping of Input, optional
            Measured functions of time, under the names that the expressions use.

        Returns
        -------
        Model
            Its states are in the order of `equations`.

        Raises
        ------
        ValueError
            If an expression cannot be read, or uses an unknown name.

        Examples
        --------
        >>> import vareq
        >>> vareq.Model.from_equations({"y": "v", "v": "-w^2*y"}, params=["w"])
        Model(states=['y', 'v'], params=['w'])
        """
        if not isinstance(equations, Mapping):
            raise TypeError('equations must map each state to its derivative, such as {"y": "-k*y"}.')
        model = cls(Dynamics(), equations, params)
        model._definitions = {as_name(k): as_text(text, f"define.{k}") for k, text in (define or {}).items()}
        texts = [
            as_text(text, f"equations.{name}") for name, text in zip(model.states, equations.values(), strict=True)
        ]
        model._bind(texts, events, inputs)
        return model

    def jacobians(self, state: Values, params: Values | None = None, t: Number = 0.0) -> tuple[Array, Array]:
        """The partials of the right-hand side at one point, as the integration uses them.

        Parameters
        ----------
        state : sequence or mapping by name
            The state. Its dtype and that of `params` set the precision.
        params : sequence or mapping by name, optional
            The values of the model's parameters, if it has any.
        t : float, optional
            The time.

        Returns
        -------
        jac_state : ndarray, shape (n, n)
            ∂f/∂x, with a row for each equation. A row is NaN where its equation has no value.
        jac_params : ndarray, shape (n, n_p)
            ∂f/∂p.

        Examples
        --------
        >>> import vareq
        >>> model = vareq.Model.from_equations({"y": "v", "v": "-w^2*y"}, params=["w"])
        >>> [matrix.tolist() for matrix in model.jacobians([1, 0], [3])]
        [[[0.0, 1.0], [-9.0, 0.0]], [[0.0], [-6.0]]]
        """
        x, p = numbers_by_name(state, self.states, "state"), numbers_by_name(params, self.params, "parameter")
        dtype = working_dtype(x.dtype, p.dtype)
        table = derivatives(self, cast(Number, real_array(t, "t", dtype)[()]), x.astype(dtype), p.astype(dtype))
        table[np.isnan(table[:, 0])] = np.nan
        return table[:, 1 : 1 + x.size], table[:, 1 + x.size :]

    @property
    def _exact_partials(self) -> bool:
        return self._dynamics.exact_partials and (self._switching is None or self._switching.exact_partials)

    def __repr__(self) -> str:
        return f"Model(states={list(self.states)}, params={list(self.params)})"


def derivatives(model: Model, t: Number, x: Array, p: Array, with_partials: bool = True) -> Array:
    """(f | ∂f/∂x | ∂f/∂p), which is dz/dt at z = (x | I | 0)."""
    n = x.size
    z = np.column_stack([x, np.eye(n, n + p.size).astype(x.dtype)]) if with_partials else x[:, None]
    columns = Columns(z.shape[1], range(1 + n, 1 + n + p.size) if with_partials else [0] * p.size)
    routine = model._dynamics.routine(choose_kernel(x.dtype, "tuned"), t, x, p.copy(), columns)
    return routine.evaluate(t, z.flatten()).reshape(z.shape)


def state_jacobian(model: Model, t: Number, x: Array, p: Array) -> tuple[Array, Array, Array]:
    """The rows, columns and values of ∂f/∂x. For text, the work is in proportion to its entries."""
    if isinstance(model._dynamics, TextDynamics):
        return model._dynamics.state_jacobian(choose_kernel(x.dtype, "tuned"), t, x, p)
    matrix = derivatives(model, t, x, p)[:, 1 : 1 + x.size]
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]


def _names(names: Iterable[Name]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(as_name(name) for name in names)


def as_mapping(values: Any, names: tuple[str, ...], what: str) -> dict[str, Any]:
    """A mapping, or a pandas Series with names as labels, may have any entries. A sequence has those of `names`."""
    if isinstance(values, Mapping):
        return {as_name(key): value for key, value in values.items()}
    if set(getattr(values, "_fields", ())) == set(names) != set():
        return values._asdict()
    labels = list(values.keys()) if hasattr(values, "keys") else []
    if labels and all(isinstance(label, str) for label in labels):
        in_place = len(labels) == len(names) and all(
            a == b or a not in names for a, b in zip(labels, names, strict=True)
        )
        if not in_place:
            if len(set(labels)) < len(labels):
                raise ValueError(f"The {what} values have a label twice: {listing(labels)}.")
            return dict(zip(labels, values, strict=True))
        if tuple(labels) != names:
            warn(f"The {what} values are labelled {listing(labels)}, and are taken in that order for {listing(names)}.")
    entries = list(values) if isinstance(values, (list, tuple)) or np.ndim(values) else [values]
    if len(entries) != len(names):
        raise ValueError(f"Expected {len(names)} {what} value(s), for {listing(names)}, but got {len(entries)}.")
    return dict(zip(names, entries, strict=True))


def by_name(values: Any, names: tuple[str, ...], what: str) -> list[Any]:
    """The entries of a mapping or a sequence, in the order of `names`."""
    if type(values) is dict and tuple(values) == names:
        return list(values.values())
    if type(values) is list and len(values) == len(names):
        return values
    named = as_mapping({} if values is None else values, names, what)
    if tuple(named) != names:
        for key in named:
            if key not in names:
                raise ValueError(f"The model has no {what} {key!r}. {suggestion(key, names)}")
        if missing := [name for name in names if name not in named]:
            raise ValueError(f"Give a value for the {what} {listing(missing)}.")
    return [named[name] for name in names]


def numbers_by_name(values: Values | None, names: tuple[str, ...], what: str) -> Array:
    if not (isinstance(values, np.ndarray) and values.shape == (len(names),)):
        values = by_name(values, names, what)
    numbers = real_array(values, f"The {what} values")
    if numbers.ndim != 1:
        raise ValueError(f"Each {what} takes one number.")
    return numbers
