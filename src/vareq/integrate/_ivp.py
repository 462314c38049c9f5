"""`solve_ivp`: SciPy's interface over the Fortran output loop."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._precision import Array, DType, real_array, working_dtype
from .._types import Jacobian, Matrix, Method, Mode, Number, RightHandSide
from ._callback import TooFewDigits
from ._compiled import as_compiled, as_routine
from ._dense import DenseSolution
from ._events import EventLog
from ._jacobian import user_jacobian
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
)
from ._status import FINISHED, OUTPUTS_DONE

_REACHED_END = (0, "The end of the span was reached.")
_TERMINATED = (1, "A terminal event ended the integration.")


class OdeResult(dict[str, Any]):
    """The result of `solve_ivp`. Its fields can be read as attributes or as keys.

    Attributes
    ----------
    t : ndarray, shape (nt,)
        The times of `t_eval` that were reached, or else t₀ and the end of every step.
    y : ndarray, shape (n, nt)
        The solution at those times.
    sol : DenseSolution or None
        The continuous solution, if `dense_output` was set.
    t_events, y_events : list of ndarray, or None
        For each event function, the times of its roots and the states there.
    success : bool
        Whether the run reached the end of the span or a terminal event.
    status : int
        It is 0 at the end of the span, 1 at a terminal event, and −1 after a failure.
    message : str
        Why the run ended.
    nfev, njev, nlu : int
        The numbers of evaluations of `fun`, of Jacobians, and of LU factorisations.
    n_accepted, n_rejected : int
        The numbers of steps that were accepted and rejected.

    Examples
    --------
    >>> import vareq
    >>> result = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], t_eval=[0.5, 1])
    >>> result.success, result["t"].tolist(), result.y.shape
    (True, [0.5, 1.0], (1, 2))
    """

    __module__ = "vareq"

    t: Array
    y: Array
    sol: DenseSolution | None
    t_events: list[Array] | None
    y_events: list[Array] | None
    success: bool
    status: int
    message: str
    nfev: int
    njev: int
    nlu: int
    n_accepted: int
    n_rejected: int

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
    fun: RightHandSide,
    t_span: Iterable[Number],
    y0: ArrayLike,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: RightHandSide | Iterable[RightHandSide] | None = None,
    args: Iterable[object] | None = None,
    rtol: ArrayLike = 1e-10,
    atol: ArrayLike = 1e-12,
    first_step: Number | None = None,
    max_step: Number = math.inf,
    max_steps: int | None = DEFAULT_MAX_STEPS,
    breakpoints: ArrayLike | None = (),
    mode: Mode = "tuned",
    *,
    method: Method = "DDEABM",
    vectorized: bool = False,
    jac: Jacobian | None = None,
    jac_sparsity: Matrix | None = None,
    lband: int | None = None,
    uband: int | None = None,
    **options: object,
) -> OdeResult:
    """Solve y′ = fun(t, y) by the variable-order Adams method, and by Radau IIA where it is stiff.

    A call that was written for `scipy.integrate.solve_ivp` works here too. The default tolerances are tighter.

    Parameters
    ----------
    fun : callable, Compiled, ctypes or cffi pointer, or Numba cfunc
        The right-hand side, called as ``fun(t, y, *args)``.
    t_span : pair of float
        The first and the last time. The run may go backwards.
    y0 : array_like, shape (n,)
        The initial state, real or complex. Its dtype sets the precision: float64, `numpy.longdouble`
        or numpy-quaddtype's.
    t_eval : array_like, optional
        The times at which the solution is wanted, sorted in the direction of the run. By default
        the result holds the end of every step.
    dense_output : bool, optional
        Whether to keep a continuous solution, as the result's ``sol``.
    events : callable or sequence of callable, optional
        Functions ``event(t, y, *args)`` whose roots are to be found. As in SciPy, each may have
        the attributes ``terminal`` and ``direction``.
    args : tuple, optional
        Further arguments of `fun`, `jac` and the events. For a compiled routine they become its RPAR.
    rtol, atol : float or array_like, optional
        The relative and absolute tolerances of a step's error, for all components or for each.
    first_step : float, optional
        The size of the first step. By default the method chooses it.
    max_step : float, optional
        The largest step that is allowed.
    max_steps : int or None, optional
        The run fails after this many steps, accepted or not. None sets no limit.
    breakpoints : array_like, optional
        The times at which `fun` jumps or has a kink. The method restarts at each.
    mode : {"tuned", "classic"}, optional
        Classic mode takes the steps of SLATEC's DDEABM. Tuned mode is faster and more accurate,
        and serves stiff problems too.
    method : str or solver class, optional
        Any method but "DDEABM" gives SciPy's own result, with SciPy's default tolerances. It may
        also stand in fourth place, and the arguments after it are then in SciPy's order.
    vectorized : bool, optional
        Whether `fun` expects the state as a column, of shape (n, 1).
    jac : callable or matrix, optional
        The Jacobian ∂f/∂y for the stiff stretches, as ``jac(t, y, *args)`` or as a constant. It may
        be a sparse matrix. By default it is found by differences.
    jac_sparsity : matrix, optional
        Dense or sparse, and not zero wherever ∂f/∂y may not be. A large stiff system needs this,
        or a sparse `jac`, or its band.
    lband, uband : int, optional
        The numbers of diagonals of ∂f/∂y below and above the main one. `jac` may then be packed as
        for SciPy's LSODA, with the entry (i, j) in row ``uband + i - j`` and column j.
    **options
        Further options for a SciPy method. With "DDEABM" they have no effect, and give a warning.

    Returns
    -------
    OdeResult
        After a failure ``success`` is False, ``message`` gives the cause, and ``t`` and ``y`` hold
        the solution up to there.

    See Also
    --------
    propagate : Integrate a model together with its partials.

    Examples
    --------
    >>> import vareq
    >>> result = vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0], t_eval=[0.5, 1])
    >>> result.y.round(9)
    array([[0.60653066, 0.36787944]])
    """
    y0, args = check_initial_state(y0), _check_args(args)
    jacobian = user_jacobian(jac, jac_sparsity, lband, uband, options, mode, args, y0)
    dtype = working_dtype(y0.dtype)
    kernel = choose_kernel(dtype, mode)
    t0, t_end = check_span(t_span, dtype)
    times = None if t_eval is None else _check_t_eval(t_eval, t_span, t0, t_end, dtype)
    settings = ivp_settings(y0, abs(t_end - t0), rtol, atol, first_step, max_step, max_steps, breakpoints)
    if vectorized and as_compiled(fun) is None:
        fun = one_column_at_a_time(fun)
    derivative = as_routine(fun, args, y0.size, y0.dtype)
    log = None if events is None else EventLog(events, args, y0)

    if y0.size == 0 or t0 == t_end:
        ends = np.array([t0, t_end], dtype)
        t = ends if times is None else times
        constant = DenseSolution(ends, y0, None)
        return _result(_REACHED_END, t, constant(t), constant if dense_output else None, log, [0] * 5)

    keep = KEEP_INTERPOLANTS if dense_output else KEEP_POINTS if times is None else KEEP_NOTHING
    while True:
        derivative.expect_rtol(settings.rtol)
        run = Run(
            kernel, derivative, t0, as_reals(y0), t_end, settings, keep, log.routines if log else (), jacobian=jacobian
        )
        try:
            return _integrate(run, t0, y0, times, keep, log)
        except TooFewDigits as coarse:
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
    outcome: tuple[int, str], t: Array, y: Array, sol: DenseSolution | None, log: EventLog | None, counts: list[int]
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
