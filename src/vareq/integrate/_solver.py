"""`DDEABM`: the stepper as one of SciPy's solver classes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from .._precision import DOUBLE, Array
from ._callback import CoarseResult
from ._compiled import as_compiled, as_routine
from ._dense import DenseSolution
from ._jacobian import jacobian_routine
from ._kernels import choose_kernel
from ._run import FARTHEST_TIME, KEEP_POINTS, Run
from ._settings import (
    DEFAULT_MAX_STEPS,
    as_reals,
    check_span,
    ivp_settings,
    one_column_at_a_time,
    warn_of_extraneous,
)


class DDEABM(OdeSolver):  # type: ignore[misc]
    """The variable-order Adams method, with Radau IIA where the problem is stiff, for `scipy.integrate.solve_ivp`.

    The options are those of `vareq.solve_ivp`, which is faster since its loop runs in Fortran.
    Like SciPy's own solvers, this one works in double precision.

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
        fun: Any,
        t0: float,
        y0: Any,
        t_bound: float,
        max_step: float = math.inf,
        rtol: Any = 1e-10,
        atol: Any = 1e-12,
        vectorized: bool = False,
        first_step: float | None = None,
        max_steps: int | None = DEFAULT_MAX_STEPS,
        breakpoints: Any = (),
        mode: str = "tuned",
        jac: Any = None,
        **extraneous: Any,
    ) -> None:
        warn_of_extraneous(extraneous if jac is None or mode != "classic" else extraneous | {"jac": jac})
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
        self._jacobian = None if jac is None else jacobian_routine(jac, (), self.y)
        self._warned = False
        self._run: Run | None = self._start() if self.n and t0 != t_bound else None

    def _start(self) -> Run:
        y = as_reals(self.y)
        self._derivative.expect_rtol(self._settings.rtol)
        run = Run(self._kernel, self._derivative, self.t, y, self.t_bound, self._settings, KEEP_POINTS)
        if self._jacobian:
            run.use_jacobian(self._jacobian)
        try:
            run.advance(most_records=0)
        except CoarseResult as coarse:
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
        except CoarseResult as coarse:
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
