"""`solve_ivp`: SciPy's interface over the Fortran output loop."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._precision import Array, DType, real_array, working_dtype
from ._callback import CoarseResult
from ._compiled import as_compiled, as_routine
from ._dense import DenseSolution
from ._events import EventLog
from ._jacobian import jacobian_routine
from ._kernels import choose_kernel
from ._run import KEEP_INTERPOLANTS, KEEP_NOTHING, KEEP_POINTS, Run
from ._scipy_calls import accepts_scipy_calls
from ._settings import (
    DEFAULT_MAX_STEPS,
    as_reals,
    check_initial_state,
    check_span,
    ivp_settings,
    one_column_at_a_time,
    warn_of_extraneous,
)
from ._status import FINISHED, OUTPUTS_DONE

_REACHED_END = (0, "The end of the span was reached.")
_TERMINATED = (1, "A terminal event ended the integration.")


class OdeResult(dict[str, Any]):
    """The fields of `solve_ivp`'s result, as attributes and as keys."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        with np.printoptions(threshold=8):
            lines = (f"{key:>10}: " + str(value).replace("\n", "\n" + " " * 12) for key, value in self.items())
            return "\n".join(lines)


@accepts_scipy_calls
def solve_ivp(
    fun: Any,
    t_span: Any,
    y0: Any,
    t_eval: Any = None,
    dense_output: bool = False,
    events: Any = None,
    args: Any = None,
    rtol: Any = 1e-10,
    atol: Any = 1e-12,
    first_step: Any = None,
    max_step: Any = math.inf,
    max_steps: int | None = DEFAULT_MAX_STEPS,
    breakpoints: Any = (),
    mode: str = "tuned",
    *,
    method: Any = "DDEABM",
    vectorized: bool = False,
    jac: Any = None,
    **options: Any,
) -> OdeResult:
    """Solve y′ = fun(t, y) by the variable-order Adams method, and by Radau IIA where it is stiff.

    Arguments and result are those of `scipy.integrate.solve_ivp`, with these additions.

    Parameters
    ----------
    fun : callable, `Compiled`, ctypes or cffi pointer, or Numba cfunc
        For a compiled routine, `args` become its RPAR.
    y0 : array_like
        Its dtype sets the precision: float64, `numpy.longdouble` or numpy-quaddtype's.
    max_steps : int or None
        The run fails after this many steps, accepted or not.
    breakpoints : array_like
        Times at which `fun` jumps or has a kink. The method restarts at each.
    mode : {"tuned", "classic"}
        Classic takes the steps of SLATEC's DDEABM. Tuned is faster and more accurate, and serves stiff problems.
    method : str or solver class
        Any but "DDEABM" gives SciPy's own result, with SciPy's default tolerances. It may also
        stand in fourth place, and the arguments after it are then in SciPy's order.
    jac : callable or matrix, optional
        ∂f/∂y, as ``jac(t, y, *args)`` or a constant, for the stiff stretches. The default is to take differences.

    Returns
    -------
    result
        SciPy's fields, and ``n_accepted`` and ``n_rejected``. After a failure ``success`` is
        False, ``message`` gives the cause, and ``t`` and ``y`` hold the solution up to there.

    Examples
    --------
    >>> import vareq
    >>> result = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], t_eval=[0.5, 1])
    >>> result.y.round(9)
    array([[0.60653066, 0.36787944]])
    """
    warn_of_extraneous(options if jac is None or mode != "classic" else options | {"jac": jac})
    y0, args = check_initial_state(y0), _check_args(args)
    dtype = working_dtype(y0.dtype)
    kernel = choose_kernel(dtype, mode)
    t0, t_end = check_span(t_span, dtype)
    times = None if t_eval is None else _check_t_eval(t_eval, t_span, t0, t_end, dtype)
    settings = ivp_settings(y0, abs(t_end - t0), rtol, atol, first_step, max_step, max_steps, breakpoints)
    if vectorized and as_compiled(fun) is None:
        fun = one_column_at_a_time(fun)
    derivative = as_routine(fun, args, y0.size, y0.dtype)
    jacobian = None if jac is None else jacobian_routine(jac, args, y0)
    log = None if events is None else EventLog(events, args, y0)

    if y0.size == 0 or t0 == t_end:
        ends = np.array([t0, t_end], dtype)
        t = ends if times is None else times
        constant = DenseSolution(ends, y0, None)
        return _result(_REACHED_END, t, constant(t), constant if dense_output else None, log, [0] * 5)

    keep = KEEP_INTERPOLANTS if dense_output else KEEP_POINTS if times is None else KEEP_NOTHING
    while True:
        derivative.expect_rtol(settings.rtol)
        run = Run(kernel, derivative, t0, as_reals(y0), t_end, settings, keep, log.routines if log else ())
        if jacobian:
            run.use_jacobian(jacobian)
        try:
            return _integrate(run, t0, y0, times, keep, log)
        except CoarseResult as coarse:
            settings = settings._replace(rtol=coarse.suitable_rtol())
            log = None if events is None else EventLog(events, args, y0)


def _integrate(run: Run, t0: Any, y0: Array, times: Array | None, keep: int, log: EventLog | None) -> OdeResult:
    values, done, records = run.request(times), None, []
    while True:
        status = run.advance()
        if keep != KEEP_NOTHING:
            records.append(run.take_records())
        terminal = log.note_roots(run) if log else None
        if terminal is not None or status == FINISHED or status < 0:
            break
        if status == OUTPUTS_DONE:
            done = run.outputs_done
            run.request(None)
    run.warn_if_tolerances_rose()
    outcome = _TERMINATED if terminal else _REACHED_END if status == FINISHED else (-1, run.explain(status))

    sol = None
    if keep != KEEP_NOTHING:
        steps = np.concatenate(records)
        t, y = _step_points(t0, as_reals(y0), steps, terminal)
        if keep == KEEP_INTERPOLANTS:
            sol = DenseSolution(t.copy(), y0, steps if len(steps) else None)
    if times is not None:
        done = run.outputs_done if done is None else done
        if terminal is not None:
            done = int(np.count_nonzero(times <= terminal[0] if run.h_next > 0 else times >= terminal[0]))
        t, y = times[:done], values[:done]
    return _result(outcome, t, y.view(y0.dtype).T, sol, log, run.counts + run.implicit_counts)


def _step_points(t0: Any, y0: Array, steps: Array, terminal: tuple[Any, Array] | None) -> tuple[Array, Array]:
    t, y = np.empty(len(steps) + 1, y0.dtype), np.empty((len(steps) + 1, y0.size), y0.dtype)
    t[0], t[1:] = t0, steps[:, 0]
    y[0], y[1:] = y0, steps[:, 1 : y0.size + 1]
    if terminal is not None:
        t[-1], y[-1] = terminal
    return t, y


def _result(
    outcome: tuple[int, str], t: Array, y: Array, sol: Any, log: EventLog | None, counts: list[int]
) -> OdeResult:
    status, message = outcome
    return OdeResult(
        message=message,
        success=status >= 0,
        status=status,
        t=t,
        y=y,
        sol=sol,
        t_events=log.times if log else None,
        y_events=log.states if log else None,
        nfev=counts[0],
        njev=counts[3],
        nlu=counts[4],
        n_accepted=counts[1],
        n_rejected=counts[2],
    )


def _check_args(args: Any) -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(f"args must be a tuple. For one argument, write args=({args!r},).") from None


def _check_t_eval(t_eval: Any, t_span: Any, t0: Any, t_end: Any, dtype: DType) -> Array:
    times = real_array(t_eval, "t_eval", dtype).copy()
    if times.ndim != 1:
        raise ValueError(f"t_eval must be one-dimensional, but has shape {times.shape}.")
    rising = times if t_end >= t0 else times[::-1]
    if (rising[1:] < rising[:-1]).any():
        raise ValueError("t_eval must be sorted in the direction of t_span.")
    if times.size and (rising[0] < min(t0, t_end) or rising[-1] > max(t0, t_end)):
        inside = np.clip(times, min(t0, t_end), max(t0, t_end))
        # An end of the span may differ from its time in t_eval by the rounding of the coarser of the two.
        kinds = [np.asarray(given).dtype for given in (t_eval, *t_span)]
        coarsest = min((kind for kind in kinds if kind.kind == "f"), key=lambda kind: kind.itemsize, default=dtype)
        if (inside.astype(coarsest) != times.astype(coarsest)).any():
            raise ValueError(f"t_eval must lie within t_span, but runs from {times[0]} to {times[-1]}.")
        return inside
    return times
