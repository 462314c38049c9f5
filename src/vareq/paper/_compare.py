"""Work against precision, for DDEABM and SciPy's integrators."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate

from .._precision import Array
from .._types import Mode
from ..dynamics import BuiltinDynamics, KeplerDynamics, propagate
from ..estimate import Iteration
from ..integrate import find_compiler, least_rtol, solve_ivp
from ._problems import PROBLEMS, Problem
from ._programs import run_program

SCIPY_METHODS = ("RK45", "DOP853", "LSODA", "Radau", "BDF")
MODE_BY_INTEGRATOR: dict[str, Mode] = {"DDEABM classic": "classic", "DDEABM tuned": "tuned"}
COMPILED_INTEGRATOR = "DDEABM tuned, compiled f"
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13, 3e-14)
#: SciPy's methods refuse these. Ours goes on through them to its own least.
TIGHTER = (1e-14, 3e-15, 1e-15, 3e-16)
#: An integrator that takes longer than this is not asked for tighter tolerances.
LONGEST_RUN_SECONDS = 0.5
#: Seconds for each fit, unless it was asked for by name.
FIT_ALLOWANCE = 4.0


class Measurement(NamedTuple):
    problem: str
    integrator: str
    tolerance: float
    error: float
    nfev: int
    seconds: float


class FitMeasurement(NamedTuple):
    program: str
    integrator: str
    relative_error: float
    all_loops: bool
    seconds: float


def integrators_for(name: str) -> list[str]:
    built_in = isinstance(PROBLEMS[name]().model._dynamics, (BuiltinDynamics, KeplerDynamics))
    return [*MODE_BY_INTEGRATOR, *SCIPY_METHODS, *([COMPILED_INTEGRATOR] if built_in or find_compiler() else [])]


def sweep(name: str, integrator: str) -> list[Measurement]:
    problem, runs = PROBLEMS[name](), []
    if integrator == COMPILED_INTEGRATOR:
        _solve(problem, integrator, TOLERANCES[0])  # Compiles the model, which is not timed.
    for tolerance in _tolerances(problem, integrator):
        (solution, nfev), seconds = best_time(partial(_solve, problem, integrator, tolerance))
        if len(solution) == len(problem.times):
            runs.append(Measurement(name, integrator, tolerance, problem.error(solution), nfev, seconds))
        if seconds > LONGEST_RUN_SECONDS:
            break
    return runs


def _tolerances(problem: Problem, integrator: str) -> list[float]:
    if integrator in SCIPY_METHODS:
        return list(TOLERANCES)
    second_order = integrator == COMPILED_INTEGRATOR and bool(problem.model._positions_then_velocities)
    least = least_rtol(problem.y0.size, problem.y0.dtype, second_order)
    return [*(tolerance for tolerance in (*TOLERANCES, *TIGHTER) if tolerance > 1.5 * least), least]


def _solve(problem: Problem, integrator: str, tolerance: float) -> tuple[Array, int]:
    tolerances: dict[str, Any] = {"rtol": tolerance, "atol": tolerance}
    if integrator == COMPILED_INTEGRATOR:
        n = len(problem.model.states)
        start, with_stm = problem.y0[:n], problem.y0.size > n
        path = propagate(
            problem.model, start, problem.times, problem.params, stm=with_stm, sensitivity=False, **tolerances
        )
        return path.state, path.nfev
    arguments = problem.fun, (0, problem.times[-1]), problem.y0
    if integrator in MODE_BY_INTEGRATOR:
        result = solve_ivp(*arguments, t_eval=problem.times, mode=MODE_BY_INTEGRATOR[integrator], **tolerances)
    else:
        result = scipy.integrate.solve_ivp(*arguments, t_eval=problem.times, method=integrator, **tolerances)
    return np.transpose(result.y), int(result.nfev)


def best_time(job: Callable[[], Any], budget: float = 0.05, most: int = 7) -> tuple[Any, float]:
    """The job's result, and its least time over as many repeats as fit in `budget` seconds."""
    times: list[float] = []
    while len(times) < most and sum(times) < budget:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return result, min(times)


class _OutOfTime(Exception):
    pass


def refit(program: str, integrator: str, allowance: float) -> FitMeasurement:
    """One of the paper's programs on another integrator, cut short once `allowance` seconds have passed."""
    choice: dict[str, Any] = (
        {"mode": MODE_BY_INTEGRATOR[integrator]} if integrator in MODE_BY_INTEGRATOR else {"method": integrator}
    )
    # Makes the synthetic data, which is not timed.
    unfitted = run_program(program, loops=0)
    start, estimates = time.perf_counter(), []

    def watch(iteration: Iteration) -> None:
        estimates.append(iteration.estimate)
        if time.perf_counter() - start > allowance:
            raise _OutOfTime

    with contextlib.suppress(_OutOfTime):
        run_program(program, progress=watch, **choice)
    seconds, error = time.perf_counter() - start, float(np.abs(unfitted.relative_errors(estimates[-1])).max())
    return FitMeasurement(program, integrator, error, len(estimates) == unfitted.scenario.data["loops"], seconds)
