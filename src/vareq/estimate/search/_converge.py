"""The search to its end, with what the integration needs there: multiple shooting, and tighter tolerances."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._precision import DOUBLE
from .._findings import Code, Finding
from ..evaluate._evaluator import Evaluator
from ..evaluate._point import NOISE_MARGIN, Point
from ..evaluate._reduction import needed_sizes
from ..evaluate._tolerances import LEAST_SIZE, PARTIALS_ERROR
from ..evaluate._work import budget_beside
from ..process._shooting import ShootingDesign
from ._loop import search
from ._state import STAGE_ITERATIONS, Iteration, Options, Outcome
from ._stopping import slight_fall

# An arc is sensitive if it magnifies a relative change in the unknowns by this much.
_SENSITIVE = 1e4


def first_point(evaluator: Evaluator) -> Point:
    """A state that decays below its tolerance may come out negative, and its logarithm NaN. Then tighten that."""
    x = evaluator.unknowns.first_guess
    if isinstance(found := evaluator.at(x), Point):
        return found
    if isinstance(found.error, ValueError):
        finest = replace(evaluator, accuracy=[accuracy.limited(LEAST_SIZE) for accuracy in evaluator.accuracy])
        if isinstance(probe := finest.at(x, None, budget_beside(0)), Point):
            needed = map(needed_sizes, evaluator.designs, probe.arcs)
            pairs = zip(evaluator.accuracy, needed, strict=True)
            accuracy = [one.limited(np.where(sizes > 0, sizes, np.inf)) for one, sizes in pairs]
            if isinstance(point := replace(evaluator, accuracy=accuracy).at(x), Point):
                return point
    raise found.error


def converge(start: Point, options: Options, earlier: tuple[Iteration, ...] = ()) -> Outcome:
    if _is_sensitive(start):
        # On such an arc, steps soon crawl along a valley too narrow for them.
        start, _, earlier = _by_shooting(search(start, options.briefly(earlier), earlier), options)
    outcome = search(start, options, earlier)
    while (tighter := _with_tighter_tolerances(outcome.point, options)) is not None:
        outcome = search(tighter, options, outcome.iterations)
    point = outcome.point
    uncertainty = max(point.distance, point.noise / NOISE_MARGIN)
    if uncertainty > max(math.sqrt(point.variance), options.negligible(point)) and _is_sensitive(point):
        return outcome._replace(ending=Finding(Code.TOO_SENSITIVE))
    return outcome


def _with_tighter_tolerances(point: Point, options: Options) -> Point | None:
    """The same estimate once more, if its trajectory calls for tighter tolerances and they change it."""
    evaluator = point.evaluator
    arcs = zip(evaluator.accuracy, evaluator.designs, point.arcs, strict=True)
    tighter = [accuracy.tightened(arc.run.sizes, needed_sizes(design, arc)) for accuracy, design, arc in arcs]
    if tighter == list(evaluator.accuracy):
        return None
    again = replace(evaluator, accuracy=tighter).at(point.x, point, budget_beside(point.steps))
    if not isinstance(again, Point):
        return None
    # A state that is only rounding noise looks small too, and tighter tolerances would just cost work.
    shift = abs(math.sqrt(point.squares) - math.sqrt(again.squares)) + abs(point.distance - again.distance)
    lengths, allowed = again.model.lengths, max(PARTIALS_ERROR, NOISE_MARGIN * evaluator.rtol)
    return again if shift > again.noise or (np.abs(point.model.lengths - lengths) > allowed * lengths).any() else None


def _is_sensitive(point: Point) -> bool:
    """Whether the arcs greatly magnify a change in the unknowns, and so the integration's error too."""
    return point.sensitivity > _SENSITIVE * point.signal > 0 and not is_perfect(point)


def is_perfect(point: Point) -> bool:
    """Whether the residuals are small, and no more than the integration's error."""
    return math.sqrt(point.ssr) <= min(point.noise, point.signal / _SENSITIVE or math.inf)


def _by_shooting(outcome: Outcome, options: Options) -> Outcome:
    """On a chaotic arc, a correction of one σ is already far beyond the linear range. On a segment of it, it is not."""
    point, evaluator = outcome.point, outcome.point.evaluator
    if point.distance**2 <= slight_fall(point, options) or not _is_sensitive(point):
        return outcome
    if len(outcome.iterations) >= options.max_iterations or not all(map(ShootingDesign.can_cut, evaluator.designs)):
        return outcome
    designs = [ShootingDesign(one.arc, one.variables, one.integration) for one in evaluator.designs]
    start = replace(evaluator, designs=designs, schedules=[design.schedule() for design in designs]).at(point.x)
    # Shooting converges in a few corrections or not at all.
    steps = Options(options.tolerance, 2 * STAGE_ITERATIONS, trusts_steps=True)
    end = evaluator.at(search(start, steps).point.x) if isinstance(start, Point) else None
    if not (isinstance(end, Point) and point.fall_to(end) > 0):
        return outcome
    jump = Iteration(point.ssr, (end.estimate - point.estimate).astype(DOUBLE), end.estimate, False, None)
    return outcome._replace(point=end, iterations=(*outcome.iterations, jump))
