"""The paper's own iteration: undamped corrections, solved for by normal equations.

They are formed and solved in long double. That gives them guard digits, as the paper's had, and
keeps them out of BLAS, whose last bits depend on the processor and would steer every later loop.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._precision import DOUBLE, EXTENDED, Array
from .._findings import Code, Finding, undetermined
from ..evaluate._evaluator import Evaluator
from ..evaluate._point import Point
from ..evaluate._rows import weighted_rows
from ._converge import first_point
from ._loop import search
from ._minimum import in_two_stages, with_fitted_sigmas
from ._region import first_region
from ._state import Iteration, Options, Outcome
from ._steps import best_step
from ._stopping import is_settled


def solve_undamped(evaluator: Evaluator, options: Options, by_normal: bool, loops: int | None) -> Outcome:
    adjustment = evaluator.adjustment
    first = first_point(replace(evaluator, keeps_rows=True) if by_normal else evaluator)
    if loops is not None and any(one._rule.fraction or one._rule.request for one in adjustment.series):
        raise ValueError("An estimated or relative σ needs a converged fit, so leave out `loops`.")
    if by_normal:
        _check_normal_equations(first)
    if loops is None:
        return in_two_stages(first, options, by_normal_equations, by_normal_equations)
    outcome = _correct(first, options, (), by_normal, loops)
    if adjustment.unstated and not adjustment.scales_all:
        # The loops are spent, so only the σ of the series that state none may still move.
        start = with_fitted_sigmas(outcome.point)
        held = replace(start.evaluator, unknowns=start.evaluator.unknowns.holding(slice(adjustment.size), start.x))
        end = search(held.surely_at(start.x, start), options._replace(progress=None)).point
        return outcome._replace(point=start.evaluator.surely_at(end.x, end))
    return outcome


def _check_normal_equations(first: Point) -> None:
    adjustment, unknowns = first.adjustment, first.adjustment.unknowns
    if adjustment.has_pieces or adjustment.with_formula:
        raise ValueError("Normal equations take no parameters with `pieces`, and no σ as a formula. Use solver='qr'.")
    if len(adjustment.designs) > 1 or unknowns.has_bounds:
        raise ValueError("Normal equations take one arc and no bounds. Use solver='qr'.")
    if first.dispersion.undetermined.any():
        raise ValueError(undetermined(unknowns.named(first.dispersion.undetermined)).words())


def by_normal_equations(point: Point, options: Options, earlier: tuple[Iteration, ...]) -> Outcome:
    return _correct(point, options, earlier, True, None)


def _correct(
    point: Point, options: Options, earlier: tuple[Iteration, ...], by_normal: bool, loops: int | None
) -> Outcome:
    """Exactly so many `loops`, or until it has converged."""
    iterations, last_distance = list(earlier), math.inf
    while loops is None or len(iterations) < loops:
        if loops is None and is_settled(point, last_distance, options):
            break
        if loops is None and len(iterations) >= options.max_iterations:
            return Outcome(point, Finding(Code.OUT_OF_ITERATIONS, count=len(iterations)), tuple(iterations))
        with np.errstate(all="ignore"):
            change, x, *_ = best_step(point, point.model, first_region(point))
        size, misclosures = point.estimate.size, None
        change = np.where(point.evaluator.unknowns.logarithmic, (x - point.x).astype(DOUBLE), change)[:size]
        if by_normal:
            (change, x[:size]), misclosures = _normal_correction(point), np.concatenate(point.misclosures)
        if not isinstance(end := point.evaluator.at(x, point), Point):
            return Outcome(point, Finding(Code.UNDAMPED_FAILS), tuple(iterations))
        iterations.append(Iteration(point.ssr, change, end.estimate, False, misclosures))
        last_distance, point = point.distance, end
        if options.progress:
            options.progress(iterations[-1])
    has_converged = loops is None or point.distance <= max(options.negligible(point), point.noise)
    ending = Finding(Code.CONVERGED if has_converged else Code.OUT_OF_LOOPS, count=loops)
    return Outcome(point, ending, tuple(iterations))


def _normal_correction(point: Point) -> tuple[Array, Array]:
    """Section 2 of the paper, line by line. Returns X and Xa."""
    X0 = point.estimate
    A, L = _weighted_equations(point)
    N = A.T @ A
    U = A.T @ L
    X = -_solve(N, U)
    Xa = X0 + X
    return X, Xa


def _weighted_equations(point: Point) -> tuple[Array, Array]:
    """W^½·A and W^½·L, where L = L₀ − Lb, so that AᵗWA needs no matrix W. The priors are further observations."""
    rows = weighted_rows(point).astype(EXTENDED)
    return np.ascontiguousarray(rows[:, :-1]), rows[:, -1].copy()


def _solve(matrix: Array, vector: Array) -> Array:
    """By Gauss and Jordan, without pivoting since N is positive definite. LAPACK has no long double."""
    table = np.column_stack([matrix, vector])
    with np.errstate(all="ignore"):
        for index in range(len(table)):
            row = table[index] / table[index, index]
            table -= np.outer(table[:, index], row)
            table[index] = row
    return table[:, -1].astype(DOUBLE)
