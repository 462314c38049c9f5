"""`propagate`: the state with its transition and sensitivity matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._precision import Array, DType, real_array, working_dtype
from ..integrate import DEFAULT_MAX_STEPS, check_breakpoints, check_max_steps, check_tolerance
from ._flow import Flow, Integrator, Tolerances
from ._hidden_switches import drop_declared, warning_of_switches
from ._model import Model, numbers_by_name


@dataclass(frozen=True, eq=False)
class Path:
    """A model's solution at `times`. A matrix that was not asked for has no columns."""

    times: Array
    #: Shape (nt, n).
    state: Array
    #: Φ = ∂x(t)/∂x(t₀), shape (nt, n, n).
    stm: Array
    #: S = ∂x(t)/∂p, shape (nt, n, n_p).
    sensitivity: Array
    nfev: int


def propagate(
    model: Model,
    state: Any,
    times: Any,
    params: Any = None,
    t0: Any = 0.0,
    rtol: Any = 1e-13,
    atol: Any = 1e-13,
    mode: str = "tuned",
    *,
    stm: bool = True,
    sensitivity: bool = True,
    atol_partials: Any = None,
    breakpoints: Any = (),
    max_steps: int | None = DEFAULT_MAX_STEPS,
    method: Any = None,
    library: Any = None,
) -> Path:
    """Integrate a model and its variational equations.

    The precision is the highest among the dtypes of `state`, `times` and `params`.

    Parameters
    ----------
    model : Model
    state, params : sequence or mapping by name
        The state at `t0`, and the parameters.
    times : array_like
        In any order, on either side of `t0`.
    rtol, atol : float or one for each state
        A state's tolerances hold for its rows of Φ and S too, unless `atol_partials` is given.
    mode : {"tuned", "classic"}
        Classic mode runs as the paper's programs do, so its last step may pass the last time.
    stm, sensitivity : bool
        Whether to integrate Φ and S.
    breakpoints, max_steps
        As in `solve_ivp`.
    method : str or OdeSolver class, optional
        A SciPy method to use instead, such as "DOP853". A stiff model needs none.
    library : path, optional
        A shared library whose ``ddeabm_`` to use instead.

    Returns
    -------
    path
        With ``times``, ``state``, ``stm``, ``sensitivity`` and ``nfev``.

    Raises
    ------
    IntegrationError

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
    times = np.array(real_array(times, "times"), ndmin=1)
    if times.ndim != 1:
        raise ValueError(f"times must be one-dimensional, but has shape {times.shape}.")
    dtype = working_dtype(x0.dtype, p.dtype, times.dtype)
    x0, p, times = x0.astype(dtype), p.astype(dtype), times.astype(dtype, copy=False)
    t0 = dtype.type(t0) if type(t0) is float and math.isfinite(t0) else real_array(t0, "t0", dtype)[()]

    n, n_state, n_params = x0.size, x0.size * bool(stm), p.size * bool(sensitivity)
    seed = np.eye(n, n_state + n_params) if stm else np.zeros((n, n_params))
    columns = range(1 + n_state, 1 + n_state + n_params) if sensitivity else [0] * p.size
    rtol, atol = per_state(rtol, "rtol", n, dtype), per_state(atol, "atol", n, dtype)
    atol_partials = atol if atol_partials is None else per_state(atol_partials, "atol_partials", n, dtype)
    integrator = check_integrator(mode, method, library, max_steps, breakpoints, dtype)

    flow = Flow(model, t0, x0, p, seed, columns, Tolerances(rtol, atol, rtol, atol_partials), integrator)
    if model._dynamics.exact_partials:
        z = flow.at(times)
    else:
        with warning_of_switches(model.states + model.params) as found:
            z = flow.at(times)
            drop_declared(found, flow.declared_jumps(), float(t0))
    return Path(times, z[:, :, 0], z[:, :, 1 : 1 + n_state], z[:, :, 1 + n_state :], flow.counts()[0])


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model, not {model!r}. Wrap a function as vareq.Model(rhs, states=[...]).")


def per_state(tolerance: Any, name: str, states: int, dtype: DType) -> Any:
    """A number, or a column with one entry for each state."""
    checked = check_tolerance(tolerance, name, states, dtype)
    return checked if type(checked) is float else checked.reshape(-1, 1)


def check_integrator(
    mode: str, method: Any, library: Any, max_steps: Any, breakpoints: Any, dtype: DType
) -> Integrator:
    if getattr(method, "__name__", method) == "DDEABM":
        method = None
    if method is not None and library is not None:
        raise ValueError("Give either `method` or `library`, not both.")
    return Integrator(mode, method, library, check_max_steps(max_steps), check_breakpoints(breakpoints, dtype))
