"""The one search: steps of a linear model, within a region where that model can be trusted."""

from __future__ import annotations

import math

import numpy as np

from ..._precision import DOUBLE
from .._findings import Code
from ..evaluate._point import Point
from ..evaluate._work import budget_beside
from ._probes import look_around
from ._region import adapt_region, first_region
from ._secant import curved_model, learn_curvature
from ._state import Iteration, Options, Outcome, State, Trial
from ._steps import best_step
from ._stopping import PATIENCE, reason_to_stop
from ._trials import back_to_valley, try_step


def search(start: Point, options: Options, earlier: tuple[Iteration, ...] = ()) -> Outcome:
    """From `start` to a minimum of its evaluator's cost. `earlier` are the iterations that led there."""
    with np.errstate(all="ignore"):
        state = State(start, earlier, first_region(start), budget_beside(start.steps))
        while True:
            step = best_step(state.point, curved_model(state), state.region)
            ending = reason_to_stop(state, step, options)
            if ending is None:
                trial = try_step(state, step, options)
                trial = back_to_valley(state, trial)
                state = learn_curvature(state, trial)
                state = adapt_region(state, trial)
            elif ending.code is not Code.VANISHING_SIGMA and (lower := look_around(state, options)):
                trial, state = lower, state.afresh()
            else:
                return Outcome(state.point, ending, state.iterations)
            state = _remember(state, trial)
            if trial.gain > 0:
                state = _move(state, trial, options)


def _remember(state: State, trial: Trial) -> State:
    """Without its point, which may be large."""
    record = Trial(trial.step, None, trial.failure, max(trial.fall, 0.0), trial.gain)
    last_distance = state.point.distance if trial.is_in_noise and not trial.step.damping else math.inf
    return state._replace(trials=(*state.trials[1 - PATIENCE :], record), last_distance=last_distance)


def _move(state: State, trial: Trial, options: Options) -> State:
    point, end = state.point, trial.point
    assert end is not None
    correction = (end.estimate - point.estimate).astype(DOUBLE)
    iteration = Iteration(point.ssr, correction, end.estimate, trial.step.damping > 0, None)
    if options.progress:
        options.progress(iteration)
    # A search that only drifts must not drift to ever more work.
    budget = budget_beside(end.steps) if 2 * trial.fall > point.squares else state.budget
    return state._replace(
        point=end, iterations=(*state.iterations, iteration), region=state.region.around(end), budget=budget
    )
