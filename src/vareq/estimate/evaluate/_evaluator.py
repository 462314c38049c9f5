"""The one way to the cost: (problem, x, weights, accuracy) gives a `Point` or a `Failure`, and changes nothing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._parallel import in_turn
from ..._precision import Array
from ...dynamics import MODEL_ERRORS
from ..inputs._quantities import Quantity
from ..inputs._unknowns import Unknowns
from ._adjustment import Adjustment
from ._design import BATCH_NUMBERS, ArcDesign, Nearby
from ._point import Point
from ._reduction import OVERFLOW, Failure, Request, reduce
from ._schedule import OutwardRun
from ._sigmas import FittedSigma, SigmaGroup
from ._tolerances import Accuracy
from ._weights import SeriesWeights

# The arcs' pieces have a step of their own to make, even if no other unknown moves. This is the part that they make.
_OWN_STEP = Quantity("the step of the pieces", np.zeros(()))


@dataclass(frozen=True, eq=False)
class Evaluator:
    """For other weights or another accuracy, make another with `replace`."""

    adjustment: Adjustment
    #: These three have an entry for each arc.
    designs: Sequence[ArcDesign]
    accuracy: Sequence[Accuracy]
    schedules: Sequence[list[OutwardRun]]
    #: Those of the adjustment, then `_OWN_STEP` if there are pieces, then the unknown parts of `fitted_sigmas`.
    unknowns: Unknowns
    #: For each series.
    weights: Sequence[SeriesWeights]
    fitted_sigmas: Sequence[FittedSigma] = ()
    executor: Any = None
    #: Whether points keep their design matrix, which spares a run whenever only the weights change.
    keeps_rows: bool = False
    #: Whether a σ that is a formula counts by its expected information, as the covariance needs.
    for_covariance: bool = False

    @classmethod
    def of(cls, adjustment: Adjustment, first_guess: Array, executor: Any = None) -> Evaluator:
        """With the σ that the observations start with, and tolerances that suit the first guess."""
        designs, unknowns = adjustment.designs, adjustment.unknowns.starting_at(first_guess)
        with np.errstate(all="ignore"):
            accuracy = [design.first_accuracy(first_guess) for design in designs]
        unknowns = unknowns.followed_by([_OWN_STEP]) if adjustment.has_pieces else unknowns
        schedules = [design.schedule() for design in designs]
        weights = [SeriesWeights(one, one._present, one.sigma) for one in adjustment.series]
        numbers = sum(one.times.size * (len(design.local) + design.n) for design in designs for one in design.series)
        keeps_rows = executor is None and numbers < BATCH_NUMBERS
        return cls(adjustment, designs, accuracy, schedules, unknowns, weights, (), executor, keeps_rows)

    def using(self, used: Sequence[Array]) -> Evaluator:
        """With only these observations of each series."""
        pairs = zip(self.weights, used, strict=True)
        return replace(self, weights=[SeriesWeights(one.series, mask, one.sigma) for one, mask in pairs])

    def frozen_at(self, point: Point, factors: Mapping[SigmaGroup, float]) -> Point:
        """The `point` with each σ held, and multiplied by any factor for its group. A formula stays one."""
        weights = []
        for given, now, group in zip(self.weights, point.weights, self.adjustment.group_of, strict=True):
            sigma = given.sigma if given.series._rule.formula else now.sigma
            weights.append(SeriesWeights(given.series, given.used, sigma * (factors.get(group, 1.0) if group else 1.0)))
        count = point.x.size - sum(one.slots.size for one in self.fitted_sigmas)
        unknowns = self.unknowns.starting_at(self.unknowns.first_guess[:count])
        return replace(self, weights=weights, fitted_sigmas=(), unknowns=unknowns).surely_at(point.x[:count], point)

    @cached_property
    def rtol(self) -> float:
        return max(accuracy.rtol for accuracy in self.accuracy)

    def at(self, x: Array, near: Point | None = None, budget: int | None = None) -> Point | Failure:
        """No arc takes more steps than the `budget`.

        Pieces start from those of the point `near`. If only the weights differ from its own, its rows serve again.
        """
        part = 0.0
        if self.adjustment.has_pieces:
            part, x = float(x[self.adjustment.size]), x.copy()
            x[self.adjustment.size] = 0
        if np.count_nonzero(np.isfinite(x)) < x.size:
            return Failure(ArithmeticError("An unknown overflows."))
        with np.errstate(all="ignore"):
            try:
                jobs, chains = self._jobs(x, near, part, budget)
            except MODEL_ERRORS as error:
                return Failure(error)
            arcs = []
            for arc in in_turn(self.executor, reduce, jobs):
                if isinstance(arc, Failure):
                    return arc
                arcs.append(arc)
            point = Point(self, x, arcs, chains)
            if not math.isfinite(point.squares + point.model.lengths @ point.model.lengths):
                return Failure(ValueError(OVERFLOW))
        return point

    def _jobs(self, x: Array, near: Point | None, part: float, budget: int | None) -> tuple[list[Any], list[Any]]:
        """For each arc, the arguments of `reduce`, and the partials of its variables by its unknowns."""
        jobs, chains, steady_states = [], [], dict[Any, Any]()
        repeats = near is not None and not part and self._repeats(near, x)
        for index, (design, request) in enumerate(zip(self.designs, self._requests(x), strict=True)):
            values, chain = design.variables.at(x)
            old = near.arcs[index] if near else None
            if old and repeats:
                start, run = old.start, old.run
            else:
                start, run = design.start(values, request.accuracy, budget, steady_states), None
            nearby = Nearby(old.carried, part, old.squares) if old else Nearby(None, part)
            jobs.append((design, start, request, nearby, budget, run))
            chains.append(chain)
        return jobs, chains

    def _repeats(self, near: Point, x: Array) -> bool:
        """Whether only the weights differ from those of a point that has kept its rows, so that no run is needed."""
        other = near.evaluator
        is_alike = other.keeps_rows and other.accuracy is self.accuracy and other.schedules is self.schedules
        return is_alike and near.estimate.tolist() == x[: near.estimate.size].tolist()

    def surely_at(self, x: Array, near: Point | None = None) -> Point:
        """Raises what the model raised, if it fails."""
        if isinstance(point := self.at(x, near), Failure):
            raise point.error
        return point

    def _requests(self, x: Array) -> list[Request]:
        if not self.fitted_sigmas:
            return self._fixed_requests
        parts: list[Array | None] = [None] * len(self.weights)
        for sigma in self.fitted_sigmas:
            for index in sigma.members:
                parts[index] = sigma.parts(x)
        pairs = zip(self._fixed_requests, self.adjustment.by_arc(parts), strict=True)
        return [request._replace(parts=own) for request, own in pairs]

    @cached_property
    def _fixed_requests(self) -> list[Request]:
        by_arc = self.adjustment.by_arc
        keys = [group.members[0] if group else None for group in self.adjustment.group_of]
        arcs = zip(by_arc(self.weights), by_arc(keys), self.accuracy, self.schedules, strict=True)
        return [
            Request(weights, [None] * len(own), own, accuracy, runs, self.keeps_rows, self.for_covariance)
            for weights, own, accuracy, runs in arcs
        ]
