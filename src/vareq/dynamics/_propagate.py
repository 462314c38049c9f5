"""`propagate`: the state with its transition and sensitivity matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._precision import Array, DType, real_array, working_dtype
from .._types import FilePath, Method, Mode, Number, Values
from ..integrate import DEFAULT_MAX_STEPS, check_breakpoints, check_max_steps, check_tolerance
from ._flow import Flow, Integrator, Tolerances
from ._hidden_switches import drop_declared, warning_of_switches
from ._model import Model, numbers_by_name


@dataclass(frozen=True, eq=False)
class Path:
    """The result of `propagate`: a model's solution with its partials.

    Attributes
    ----------
    times : ndarray, shape (nt,)
        The times, in the order in which they were given.
    state : ndarray, shape (nt, n)
        The state at each time.
    stm : ndarray, shape (nt, n, n)
        The state transition matrix Φ = ∂x(t)/∂x(t₀). It has no columns if it was not asked for.
    sensitivity : ndarray, shape (nt, n, n_p)
        The sensitivity matrix S = ∂x(t)/∂p. It has no columns if it was not asked for.
    nfev : int
        The number of evaluations of the right-hand side.

    Examples
    --------
    >>> import vareq
    >>> path = vareq.propagate(vareq.models.uniform_gravity, [0, 0, 1, 0], [1.0, 2.0], [10.0])
    >>> path.state.shape, path.stm.shape, path.sensitivity.shape
    ((2, 4), (2, 4, 4), (2, 4, 1))
    """

    __module__ = "vareq"

    times: Array
    state: Array
    stm: Array
    sensitivity: Array
    nfev: int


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

    Returns
    -------
    Path
        The state, Φ and S at each of the times.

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
    times = np.array(real_array(times, "times"), ndmin=1)
    if times.ndim != 1:
        raise ValueError(f"times must be one-dimensional, but has shape {times.shape}.")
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
    if model._dynamics.exact_partials:
        z = flow.at(times)
    else:
        with warning_of_switches(model.states + model.params) as found:
            z = flow.at(times)
            drop_declared(found, flow.declared_jumps(), float(t0))
    return Path(times, z[:, :, 0], z[:, :, 1 : 1 + n_state], z[:, :, 1 + n_state :], flow.counts()[0])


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
