"""`propagate`: the state with its transition and sensitivity matrices."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._precision import Array, DType, real_array, working_dtype
from .._types import FilePath, Method, Mode, Number, Values
from ..integrate import DEFAULT_MAX_STEPS, check_breakpoints, check_max_steps, check_tolerance
from ._events import Event
from ._flow import Flow, Integrator, Tolerances
from ._hidden_switches import drop_declared, warning_of_switches
from ._inputs import Input
from ._model import Model, numbers_by_name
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
) -> Path:
    """Integrate a model together with its variational equations.

    The precision is the highest among the dtypes of `state`, `times` and `params`.

    Parameters
    ----------
    model : Model
        The equations to integrate.
    state : sequence or mapping by name
        The state at `t0`.
    times : array_like
        The times at which the solution is wanted. They may be in any order, on either side of `t0`.
        A time of ``inf`` gives the steady state that the solution tends to.
    params : sequence or mapping by name, optional
        The values of the model's parameters, if it has any.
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

    Returns
    -------
    Path
        The state, Φ and S at each of the times, and the events that happened.

    Raises
    ------
    IntegrationError
        If the integration cannot reach one of the times.

    Examples
    --------
    >>> import vareq
    >>> path = vareq.propagate(vareq.models.oscillator, [0.4, 0.2], [0.0, 9.0], params={"p1": 0.6})
    >>> path.stm[-1].round(6)
    array([[ 0.634693, -1.287941],
           [ 0.463659,  0.634693]])
    """
    check_model(model)
    x0, p = numbers_by_name(state, model.states, "state"), numbers_by_name(params, model.params, "parameter")
    if events or inputs:
        model = _for_this_call(model, events, inputs or {})
    times = output_times(times)
    dtype = working_dtype(x0.dtype, p.dtype, times.dtype)
    x0, p, times = x0.astype(dtype), p.astype(dtype), times.astype(dtype, copy=False)
    t0 = dtype.type(t0) if type(t0) is float and math.isfinite(t0) else cast(Number, real_array(t0, "t0", dtype)[()])

    n, n_state, n_params = x0.size, x0.size * bool(stm), p.size * bool(sensitivity)
    seed = np.eye(n, n_state + n_params) if stm else np.zeros((n, n_params))
    columns = range(1 + n_state, 1 + n_state + n_params) if sensitivity else [0] * p.size
    rtol, atol = per_state(rtol, "rtol", n, dtype), per_state(atol, "atol", n, dtype)
    atol_partials = atol if atol_partials is None else per_state(atol_partials, "atol_partials", n, dtype)
    integrator = check_integrator(mode, method, library, max_steps, breakpoints, dtype)

    flow = Flow(model, t0, x0, p, seed, columns, Tolerances(rtol, atol, rtol, atol_partials), integrator)
    event_count = len(model._switching.given_events) if model._switching else 0
    if dense or event_count:
        if dense and library is not None:
            raise ValueError("Another library keeps no steps, so `dense` cannot go with `library`.")
        flow.keep_journals(dense)
    # Only a run forward shows what happens at t0 itself.
    wanted = np.append(times, t0) if dense else times
    if model._dynamics.exact_partials:
        z = flow.at(wanted)
    else:
        with warning_of_switches(model.states + model.params) as found:
            z = flow.at(wanted)
            drop_declared(found, flow.declared_jumps(), float(t0))
    flow.warn_of_noise()
    return path_of(flow, wanted, z, n_state, event_count, dense)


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
