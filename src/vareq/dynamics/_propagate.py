"""`propagate` and `Propagator`: the state with its transition and sensitivity matrices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._parallel import as_pool
from .._precision import DOUBLE, Array, DType, real_array, working_dtype
from .._types import FilePath, Method, Mode, Number, Parallel, Values
from ..integrate import DEFAULT_MAX_STEPS, check_breakpoints, check_max_steps, check_tolerance
from ._ensemble import Member, run_ensemble
from ._events import Event
from ._flow import MODEL_ERRORS, Flow, Integrator, Tolerances
from ._hidden_switches import drop_declared, warning_of_switches
from ._inputs import Input
from ._members import check_row_labels, rows_by_name
from ._model import Model
from ._path import Path, output_times, path_of
from .symbolic._text import as_name


def propagate(
    model: Model,
    state: Values,
    times: ArrayLike,
    params: Values | None = None,
    t0: Number = 0.0,
    rtol: ArrayLike = 1e-13,
    atol: ArrayLike = 1e-13,
    mode: Mode = "tuned",
    *,
    stm: bool = True,
    sensitivity: bool = True,
    atol_partials: ArrayLike | None = None,
    breakpoints: ArrayLike | None = (),
    max_steps: int | None = DEFAULT_MAX_STEPS,
    method: Method | None = None,
    library: FilePath | None = None,
    events: Event | Iterable[Event] = (),
    inputs: Mapping[str, Input] | None = None,
    dense: bool = False,
    executor: Parallel | None = None,
) -> Path:
    """Integrate a model together with its variational equations.

    The precision is the highest among the dtypes of `state`, `times` and `params`.

    Parameters
    ----------
    model : Model
        The equations to integrate.
    state : sequence or mapping by name
        The state at `t0`. With a row for each of several members, or an array under a name, it is an ensemble.
    times : array_like
        The times at which the solution is wanted. They may be in any order, on either side of `t0`.
        A time of ``inf`` gives the steady state that the solution tends to.
    params : sequence or mapping by name, optional
        The values of the model's parameters, if it has any. These too may be an ensemble's.
    t0 : float, optional
        The time of `state`.
    rtol, atol : float or array_like, optional
        The relative and absolute tolerances, for all states or for each. A state's tolerances hold
        for its rows of Φ and S too, unless `atol_partials` is given.
    mode : {"tuned", "classic"}, optional
        Classic mode runs as the paper's programs do, so its last step may pass the last time.
    stm, sensitivity : bool, optional
        Whether to integrate Φ = ∂x(t)/∂x(t₀) and S = ∂x(t)/∂p.
    atol_partials : float or array_like, optional
        The absolute tolerance of Φ and S, for all rows or for each.
    breakpoints : array_like, optional
        The times at which the right-hand side jumps or has a kink. The method restarts at each.
    max_steps : int or None, optional
        The run fails after this many steps, accepted or not. None sets no limit.
    method : str or OdeSolver class, optional
        A SciPy method to use instead, such as "DOP853". A stiff model does not need one.
    library : str or path, optional
        A shared library whose ``ddeabm_`` is run instead of vareq's integrator.
    events : sequence of Event, optional
        Events for this call, which follow the model's own.
    inputs : mapping of Input, optional
        Inputs for this call, which join or replace the model's own.
    dense : bool, optional
        Whether to keep the steps, so that `Path.at` gives the solution anywhere in the span.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It runs the members of an ensemble in parallel.

    Returns
    -------
    Path
        The state, Φ and S at each of the times, and the events that happened.

    Raises
    ------
    IntegrationError
        If the integration cannot reach one of the times. An ensemble lists its `failures` instead.

    See Also
    --------
    Propagator : The same, for many calls with one set of options.

    Examples
    --------
    >>> import vareq
    >>> path = vareq.propagate(vareq.models.oscillator, [0.4, 0.2], [0.0, 9.0], params={"p1": 0.6})
    >>> path.stm[-1].round(6)
    array([[ 0.634693, -1.287941],
           [ 0.463659,  0.634693]])
    """
    return Propagator(
        model, rtol, atol, mode, stm=stm, sensitivity=sensitivity, atol_partials=atol_partials,
        breakpoints=breakpoints, max_steps=max_steps, method=method, library=library, events=events, inputs=inputs,
        dense=dense, executor=executor,
    )(state, times, params, t0)  # fmt: skip


class Propagator:
    """`propagate` with its options checked once, for many calls.

    Parameters
    ----------
    model : Model
        The equations to integrate.
    rtol, atol, mode, stm, sensitivity, atol_partials, breakpoints, max_steps : optional
        These have the same meaning as in `propagate`.
    method, library, events, inputs, dense, executor : optional
        So have these.

    Examples
    --------
    >>> import vareq
    >>> run = vareq.Propagator(vareq.models.oscillator, stm=False)
    >>> [round(float(run([1, 0], [1.0], [p1]).state[0, 0]), 6) for p1 in (1, 2)]
    [0.540302, -0.416147]
    """

    __module__ = "vareq"

    def __init__(
        self,
        model: Model,
        rtol: ArrayLike = 1e-13,
        atol: ArrayLike = 1e-13,
        mode: Mode = "tuned",
        *,
        stm: bool = True,
        sensitivity: bool = True,
        atol_partials: ArrayLike | None = None,
        breakpoints: ArrayLike | None = (),
        max_steps: int | None = DEFAULT_MAX_STEPS,
        method: Method | None = None,
        library: FilePath | None = None,
        events: Event | Iterable[Event] = (),
        inputs: Mapping[str, Input] | None = None,
        dense: bool = False,
        executor: Parallel | None = None,
    ) -> None:
        check_model(model)
        if dense and library is not None:
            raise ValueError("Another library keeps no steps, so `dense` cannot go with `library`.")
        self._model = model = _for_this_call(model, events, inputs or {}) if events or inputs else model
        self._stm, self._sensitivity, self._dense = bool(stm), bool(sensitivity), dense
        self._tolerances = rtol, atol, atol_partials
        self._integrator = mode, method, library, max_steps, breakpoints
        self._in_double, self._pool = self._runner_in(DOUBLE), as_pool(executor)

    def _runner_in(self, dtype: DType) -> _Runner:
        model, (given_rtol, given_atol, of_partials) = self._model, self._tolerances
        n = len(model.states)
        rtol, atol = per_state(given_rtol, "rtol", n, dtype), per_state(given_atol, "atol", n, dtype)
        atol_partials = atol if of_partials is None else per_state(of_partials, "atol_partials", n, dtype)
        stm_columns = n if self._stm else 0
        width = stm_columns + (len(model.params) if self._sensitivity else 0)
        # As np.eye, which would add to the cost of each short call.
        seed = np.zeros((n, width))
        seed.flat[: stm_columns * width : width + 1] = 1
        columns = range(1 + stm_columns, 1 + width) if self._sensitivity else [0] * len(model.params)
        tolerances, integrator = Tolerances(rtol, atol, rtol, atol_partials), check_integrator(*self._integrator, dtype)
        return _Runner(model, seed, columns, stm_columns, self._dense, tolerances, integrator)

    def __call__(self, state: Values, times: ArrayLike, params: Values | None = None, t0: Number = 0.0) -> Path:
        """Integrate from one state, or from those of an ensemble.

        Parameters
        ----------
        state, times, params, t0
            These have the same meaning as in `propagate`.

        Returns
        -------
        Path
            The state, Φ and S at each of the times, and the events that happened.

        Examples
        --------
        >>> import vareq
        >>> vareq.Propagator(vareq.models.oscillator)([1, 0], [1.0], {"p1": [1, 2]}).state[:, 0, 0].round(6)
        array([ 0.540302, -0.416147])
        """
        x0, p = rows_by_name(state, self._model.states, "state"), rows_by_name(params, self._model.params, "parameter")
        times = output_times(times)
        dtype = working_dtype(x0.dtype, p.dtype, times.dtype)
        x0, p, times = x0.astype(dtype), p.astype(dtype), times.astype(dtype, copy=False)
        runner = self._in_double if dtype is DOUBLE else self._runner_in(dtype)
        is_single = x0.ndim == p.ndim == 1
        if is_single and type(t0) is float and math.isfinite(t0):
            return runner.path(times, dtype.type(t0), x0, p)
        epoch = real_array(t0, "t0", dtype)
        if is_single:
            return runner.path(times, epoch[()], x0, p)
        if epoch.ndim:
            raise ValueError("t0 must be one number, which holds for all members.")
        check_row_labels(state, params)
        # As an array, since quad scalars do not unpickle.
        return run_ensemble(partial(runner.member, times, epoch), x0, p, self._pool)


class _Runner(NamedTuple):
    """All that the runs of a `Propagator` share in one precision."""

    model: Model
    seed: Array
    parameter_columns: Sequence[int]
    stm_columns: int
    dense: bool
    tolerances: Tolerances
    integrator: Integrator

    def path(self, times: Array, t0: Any, x0: Array, p: Array, read: Callable[[Flow, Array], Array] = Flow.at) -> Path:
        model = self.model
        flow = Flow(model, t0, x0, p, self.seed, self.parameter_columns, self.tolerances, self.integrator)
        event_count = len(model._switching.given_events) if model._switching else 0
        if self.dense or event_count:
            flow.keep_journals(self.dense)
        # Only a run forward shows what happens at t0 itself.
        wanted = np.append(times, t0) if self.dense else times
        if model._dynamics.exact_partials:
            z = read(flow, wanted)
        else:
            with warning_of_switches(model.states + model.params) as found:
                z = read(flow, wanted)
                drop_declared(found, flow.declared_jumps(), float(t0))
        flow.warn_of_noise()
        return path_of(flow, wanted, z, self.stm_columns, event_count, self.dense)

    def member(self, times: Array, t0: Array, x0: Array, p: Array) -> Member:
        try:
            return Member(self.path(times, t0[()], x0, p), None)
        except MODEL_ERRORS as error:
            return Member(self.path(times, t0[()], x0, p, Flow.until_it_fails), error.with_traceback(None))


def _for_this_call(model: Model, events: Event | Iterable[Event], inputs: Mapping[str, Input]) -> Model:
    extended = model._extended(events if isinstance(events, Iterable) else [events], inputs)
    assert extended._switching is not None
    program = extended._switching.program
    for name in map(as_name, inputs):
        if name in program.input_registers:
            continue
        if program.recipe.equations and not program.calls:
            raise ValueError(f"Nothing uses the input {name!r}. {suggestion(name, program.input_registers)}")
        if name in model._definitions and model._definitions[name] is not extended._definitions[name]:
            raise ValueError(
                f"The input {name!r} cannot be replaced, since the model's function calls its own. Make a new Model."
            )
    return extended


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model, not {model!r}. Wrap a function as vareq.Model(rhs, states=[...]).")


def per_state(tolerance: ArrayLike, name: str, states: int, dtype: DType) -> float | Array:
    """A number, or a column with one entry for each state."""
    checked = check_tolerance(tolerance, name, states, dtype)
    return checked if type(checked) is float else checked.reshape(-1, 1)


def check_integrator(
    mode: Mode,
    method: Method | None,
    library: FilePath | None,
    max_steps: int | None,
    breakpoints: ArrayLike | None,
    dtype: DType,
) -> Integrator:
    if getattr(method, "__name__", method) == "DDEABM":
        method = None
    if method is not None and library is not None:
        raise ValueError("Give either `method` or `library`, not both.")
    return Integrator(mode, method, library, check_max_steps(max_steps), check_breakpoints(breakpoints, dtype))
