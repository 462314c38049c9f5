"""`DDEABM`: the stepper as one of SciPy's solver classes."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput, OdeSolver

from .._precision import DOUBLE, Array
from .._types import Jacobian, Matrix, Mode, RightHandSide
from ._callback import TooFewDigits
from ._compiled import as_compiled, as_routine
from ._dense import DenseSolution
from ._jacobian import user_jacobian
from ._kernels import choose_kernel
from ._run import FARTHEST_TIME, KEEP_POINTS, Run
from ._settings import (
    DEFAULT_MAX_STEPS,
    as_reals,
    check_span,
    ivp_settings,
    one_column_at_a_time,
)


class DDEABM(OdeSolver):  # type: ignore[misc]
    """The integrator of `vareq.solve_ivp`, as a solver class for `scipy.integrate.solve_ivp`.

    Like SciPy's own solvers, this one works in double precision. `vareq.solve_ivp` is faster, since
    its loop over the steps runs in Fortran.

    Parameters
    ----------
    fun : callable or compiled routine
        The right-hand side, called as ``fun(t, y)``.
    t0 : float
        The initial time.
    y0 : array_like, shape (n,)
        The initial state, real or complex.
    t_bound : float
        The time at which the run ends.
    max_step, rtol, atol, vectorized, first_step, max_steps, breakpoints, mode : optional
        These have the same meaning as in `vareq.solve_ivp`.
    jac, jac_sparsity, lband, uband : optional
        So have these.
    **extraneous
        Other options have no effect, and give a warning.

    Attributes
    ----------
    t : float
        The time that has been reached.
    y : ndarray
        The state at that time.
    status : {"running", "finished", "failed"}
        Whether the solver can take another step.
    nfev, njev, nlu : int
        The numbers of evaluations of `fun`, of Jacobians, and of LU factorisations.

    Examples
    --------
    >>> import scipy.integrate, vareq
    >>> result = scipy.integrate.solve_ivp(lambda t, y: -y, (0, 1), [1.0], method=vareq.DDEABM)
    >>> print(result.y[0, -1].round(9))
    0.367879441
    """

    __module__ = "vareq"
    t: float
    y: Array
    nfev: int
    njev: int
    nlu: int

    def __init__(
        self,
        fun: RightHandSide,
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = math.inf,
        rtol: ArrayLike = 1e-10,
        atol: ArrayLike = 1e-12,
        vectorized: bool = False,
        first_step: float | None = None,
        max_steps: int | None = DEFAULT_MAX_STEPS,
        breakpoints: ArrayLike | None = (),
        mode: Mode = "tuned",
        jac: Jacobian | None = None,
        jac_sparsity: Matrix | None = None,
        lband: int | None = None,
        uband: int | None = None,
        **extraneous: object,
    ) -> None:
        compiled = as_compiled(fun)
        super().__init__(compiled or fun, t0, y0, t_bound, vectorized, support_complex=True)
        check_span((t0, t_bound), DOUBLE)
        self.y = self.y.copy()
        self._kernel = choose_kernel(DOUBLE, mode)
        self._settings = ivp_settings(
            self.y, abs(t_bound - t0), rtol, atol, first_step, max_step, max_steps, breakpoints
        )
        function = compiled or (one_column_at_a_time(fun) if vectorized else fun)
        self._derivative = as_routine(function, (), self.n, self.y.dtype)
        self._jacobian = user_jacobian(jac, jac_sparsity, lband, uband, extraneous, mode, (), self.y)
        self._warned = False
        self._run: Run | None = self._start() if self.n and t0 != t_bound else None

    def _start(self) -> Run:
        y = as_reals(self.y)
        self._derivative.expect_rtol(self._settings.rtol)
        run = Run(
            self._kernel,
            self._derivative,
            self.t,
            y,
            self.t_bound,
            self._settings,
            KEEP_POINTS,
            jacobian=self._jacobian,
        )
        try:
            run.advance(most_records=0)
        except TooFewDigits as coarse:
            self._settings = self._settings._replace(rtol=coarse.suitable_rtol())
            return self._start()
        self._earlier_counts = self.nfev, self.njev, self.nlu
        self._count(run)
        return run

    def _count(self, run: Run) -> None:
        counts = run.counts[0], *run.implicit_counts
        self.nfev, self.njev, self.nlu = (a + b for a, b in zip(self._earlier_counts, counts, strict=True))

    def _step_impl(self) -> tuple[bool, str | None]:
        # If `fun` raises, the run is dropped and the next step starts afresh from (t, y).
        run, self._run = self._run or self._start(), None
        before = run.counts[1]
        try:
            while (status := run.advance(most_records=1)) > 0 and run.counts[1] == before:
                pass
        except TooFewDigits as coarse:
            self._settings = self._settings._replace(rtol=coarse.suitable_rtol())
            return self._step_impl()
        self._run = run
        self._count(run)
        self._warned = self._warned or run.warn_if_tolerances_rose()
        if status < 0:
            return False, run.explain(status)
        self.t = self.t_bound if abs(run.t) >= FARTHEST_TIME else float(run.t)
        self.y = run.y.view(self.y.dtype)
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        if self._run is None or self.status == "failed":
            raise RuntimeError("The last step failed, so there is no dense output. Ask for it after each step.")
        ends = np.array([self.t_old, self.t])
        return _StepOutput(DenseSolution(ends, self.y, self._run.last_interpolant()))


class _StepOutput(DenseOutput):  # type: ignore[misc]
    def __init__(self, solution: DenseSolution) -> None:
        super().__init__(*solution.ts)
        self._solution = solution

    def _call_impl(self, t: Array) -> Array:
        return self._solution(t)
