"""The problem at one value of the unknowns: its cost, and the linear model of that."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._precision import DOUBLE, Array
from ._bordered import linear_model
from ._design import Nearby
from ._linear import Block, Dispersion, LinearModel
from ._reduction import ArcReduction
from ._sigmas import LEAST_FREEDOM, FittedSigma, Residuals, SigmaGroup
from ._work import Work

if TYPE_CHECKING:
    from ._evaluator import Evaluator

#: `Point.noise` is a bound, of about this many times the likely error.
NOISE_MARGIN = 100.0
#: A model that leaves more than this part of the data's spread does not follow them.
UNEXPLAINED = 0.1


class Point:
    """Costs are in units of χ², so they are twice the negative log-likelihood. The priors count as observations.

    `x` has the user's unknowns, which are the `estimate`, and then any further ones of the `evaluator`.
    `chains` has for each arc the partials of its varied variables by its unknowns, or None if they are the same.
    """

    def __init__(self, evaluator: Evaluator, x: Array, arcs: list[ArcReduction], chains: Sequence[Array | None]):
        self.evaluator, self.x, self.arcs, self.chains = evaluator, x, arcs, chains
        self.adjustment = adjustment = evaluator.adjustment
        #: The user's unknowns, and their partials by the coordinates of the search.
        self.estimate = x[: adjustment.size]
        self.units = adjustment.unknowns.units(self.estimate)
        #: For each series. Unlike the evaluator's, these weights have the σ that hold at this point.
        self.weights = [one for arc in arcs for one in arc.weights]
        self.misclosures = [one for arc in arcs for one in arc.misclosures]
        self.n_observations = sum(one.count for one in self.weights)

        self.signal = math.sqrt(sum(arc.signal for arc in arcs))
        self.deviations = [arc.carried for arc in arcs if arc.carried] if adjustment.has_pieces else []

        self._blocks = [self._block(index) for index in range(len(arcs))]
        self._diagonal, self.prior_squares = adjustment.priors.diagonal_rows(self.estimate, self.units)
        self.prior_squares += sum(one.prior_squares for one in self.deviations)
        if adjustment.priors.joint:
            slots, rows = adjustment.priors.joint.slots, adjustment.priors.joint_rows(x)
            self.prior_squares += _squares(rows[:, -1])
            self._blocks.append(Block(slots, rows * np.append(self.units[slots], 1)))
        self.ssr = sum(arc.ssr for arc in arcs)
        self.squares = self.ssr + self.prior_squares
        #: How far the weighted values would move if each unknown changed by its own size.
        self.sensitivity = math.sqrt(sum(sum(arc.effects.tolist()) for arc in arcs))
        #: A bound on the length of W^½·L that the integration's error can account for, and what it can do to the cost.
        self.noise = NOISE_MARGIN * evaluator.rtol * (self.sensitivity + self.signal)
        self.resolution = self.noise * (2 * math.sqrt(self.squares) + self.noise)
        #: The variance of unit weight, against which changes of the cost are judged.
        self.variance = self.squares / max(self.n_observations + adjustment.priors.count - adjustment.size, 1)
        #: The linear model in the user's unknowns, and that in all of the evaluator's.
        self._model_of_estimate = linear_model(self._blocks, self._diagonal)
        self.model = self._model_of_estimate if x.size == adjustment.size else self._whole_model()

    def _block(self, index: int) -> Block:
        slots, rows, chain = self.adjustment.designs[index].variables.slots, self.arcs[index].rows, self.chains[index]
        if chain is not None:
            rows = np.column_stack([rows[:, :-1] @ chain, rows[:, -1]])
        return Block(slots, rows * np.append(self.units[slots], 1) if self.adjustment.unknowns.has_logs else rows)

    def _whole_model(self) -> LinearModel:
        blocks = [
            one.block(self.x, self.residuals(one), self.restriction(one))
            for one in self.evaluator.fitted_sigmas
            if one.slots.size
        ]
        diagonal = np.pad(self._diagonal, ((0, self.x.size - self.estimate.size), (0, 0)))
        if self.adjustment.has_pieces:
            length = math.sqrt(sum(one.promised for one in self.deviations))
            diagonal[self.estimate.size] = length, -length
        return linear_model(self._blocks + blocks, diagonal)

    @cached_property
    def dispersion(self) -> Dispersion:
        return Dispersion(self._model_of_estimate, self.units)

    def dispersion_within(self, sigmas: Array) -> Dispersion:
        """If the unknowns were known to these σ beforehand."""
        diagonal = np.column_stack([np.hypot(self._diagonal[:, 0], self.units / sigmas), self._diagonal[:, 1]])
        return Dispersion(linear_model(self._blocks, diagonal), self.units)

    @cached_property
    def free(self) -> Array:
        """All unknowns but those that rest on a bound and press against it."""
        unknowns, gradient = self.evaluator.unknowns, self.model.gradient
        if not (unknowns.has_bounds and np.count_nonzero(unknowns.on_bound(self.x))):
            return unknowns.all
        at_low, at_high = self.x <= unknowns.low, self.x >= unknowns.high
        return ~((at_low & (at_high | (gradient > 0))) | (at_high & (gradient < 0)))

    @cached_property
    def gauss_newton(self) -> Array:
        return self.model.solution(self.free)

    @cached_property
    def distance(self) -> float:
        """The length of that step in standard deviations, which is 0 at the solution."""
        return math.sqrt(self.model.squared_length(self.gauss_newton))

    @cached_property
    def spread(self) -> float:
        """The SSR that a constant for each series would leave."""
        return sum(one.spread for one in self.weights)

    @property
    def follows_data(self) -> bool:
        return self.ssr <= UNEXPLAINED * self.spread

    @property
    def steps(self) -> int:
        return max(arc.run.steps for arc in self.arcs)

    @cached_property
    def errors(self) -> list[Array]:
        """For each series, its misclosures in use, in units of their σ."""
        return [one.errors(misclosures) for one, misclosures in zip(self.weights, self.misclosures, strict=True)]

    @property
    def stated_errors(self) -> list[Array]:
        """Those of the series whose σ does not come from their residuals."""
        return [errors for errors, group in zip(self.errors, self.adjustment.group_of, strict=True) if not group]

    @cached_property
    def in_time_order(self) -> list[Array]:
        """The `errors`, one for each time. Replicates are joined, so that the order of the rows does not matter."""
        return [one.by_time(errors) for one, errors in zip(self.weights, self.errors, strict=True)]

    def computed(self, index: int) -> Array:
        series, misclosures = self.adjustment.series[index], self.misclosures[index]
        values = series.values.astype(DOUBLE)
        return values * np.exp(misclosures) if series.transform else values + misclosures

    def residuals(self, sigma: FittedSigma) -> Residuals:
        used = [(index, self.evaluator.weights[index].used) for index in sigma.members]
        misclosures = np.concatenate([self.misclosures[index][mask] for index, mask in used])
        return Residuals(misclosures, np.concatenate([self.computed(index)[mask] for index, mask in used]))

    def restriction(self, sigma: FittedSigma) -> float:
        """The part of its observations that counts towards it. Only that of the series without a σ is restricted."""
        if sigma.group is None or sigma.group.name is not None:
            return 1.0
        return max(self.freedoms[sigma.group], LEAST_FREEDOM) / max(self.count(sigma.group), 1)

    def count(self, group: SigmaGroup) -> int:
        return sum(self.weights[index].count for index in group.members)

    @cached_property
    def freedoms(self) -> dict[SigmaGroup, float]:
        """For each group, its observations less their leverages, which is what the fit absorbs of their errors."""
        if self.adjustment.scales_all:
            return {self.adjustment.groups[0]: self.n_observations - self.dispersion.rank}
        return {group: self.count(group) - self.absorbed[group.members[0]] for group in self.adjustment.groups}

    @cached_property
    def absorbed(self) -> defaultdict[Any, float]:
        """By the key of a triangle, the sum of the leverages of its rows."""
        sums = defaultdict[Any, float](float)
        for index, arc in enumerate(self.arcs):
            roots = self.local_roots(index, self.dispersion.root(self.adjustment.designs[index].variables.slots))
            for key, triangles in arc.triangles.items():
                sums[key] += _squares(triangles[..., :-1] @ roots[: len(triangles)])
        return sums

    def local_roots(self, index: int, root: Array) -> Array:
        """From the `root` of the covariance of an arc's unknowns, that of its local columns in each segment."""
        follows, own = self.evaluator.designs[index].responses(self.arcs[index].carried)
        roots = follows @ (root if self.chains[index] is None else self.chains[index] @ root)
        return np.concatenate([roots, own], axis=-1)

    def detached(self) -> Point:
        """Without the executor, for keeping."""
        if self.evaluator.executor is None:
            return self
        twin = copy.copy(self)
        twin.evaluator = replace(self.evaluator, executor=None)
        return twin

    @property
    def estimated_count(self) -> float:
        """The unknowns that the fit determines, with those of σ, and what the pieces take from the observations."""
        of_sigma = 1 if self.adjustment.scales_all else sum(one.slots.size for one in self.evaluator.fitted_sigmas)
        return self.dispersion.rank + of_sigma + sum(one.absorbed for one in self.deviations)

    def to_run_again(self, index: int) -> tuple[Nearby, Work]:
        """What it takes to integrate an arc once more, as it was here."""
        design, arc = self.evaluator.designs[index], self.arcs[index]
        tolerances, _ = design.tolerances(arc.start, self.evaluator.accuracy[index])
        return Nearby(arc.carried), Work(design.integration.integrator, tolerances)

    @cached_property
    def log_likelihood(self) -> float:
        """Of the observed values themselves, not of their logarithms. Series without a σ get their likeliest."""
        left_out = self.adjustment.unstated.members if self.adjustment.unstated else ()
        deviance = sum(one.log_determinant() for index, one in enumerate(self.weights) if index not in left_out)
        deviance += sum(_squares(errors) for index, errors in enumerate(self.errors) if index not in left_out)
        if count := sum(self.weights[index].count for index in left_out):
            squares = sum(_squares(self.misclosures[index][self.weights[index].used]) for index in left_out)
            deviance += count * (math.log(squares / count) + 1) if squares else -math.inf
        logs = sum(float(one.series._compared[one.used].sum()) for one in self.weights if one.series.transform)
        return -(deviance + self.n_observations * math.log(2 * math.pi)) / 2 - logs

    @cached_property
    def _comparable_cost(self) -> float:
        """That of the priors, and of the series whose σ is fixed or a formula."""
        logarithms = sum(self.weights[index].log_determinant() for index in self.adjustment.with_formula)
        if not (fitted := {index for sigma in self.evaluator.fitted_sigmas for index in sigma.members}):
            return self.squares + logarithms
        squares = sum(_squares(errors) for index, errors in enumerate(self.errors) if index not in fitted)
        return self.prior_squares + squares + logarithms

    def fall_to(self, other: Point) -> float:
        """Of the cost. Where a σ follows the computed values, both points are weighed by the mean of theirs."""
        fall = self._comparable_cost - other._comparable_cost
        for sigma in self.evaluator.fitted_sigmas:
            here, there = self.residuals(sigma), other.residuals(sigma)
            computed = (np.abs(here.computed) + np.abs(there.computed)) / 2
            restriction = (self.restriction(sigma) + other.restriction(sigma)) / 2
            fall += sigma.cost(self.x, here._replace(computed=computed), restriction)
            fall -= sigma.cost(other.x, there._replace(computed=computed), restriction)
        return fall


def _squares(numbers: Array) -> float:
    return float(np.vdot(numbers, numbers))
