"""One arc's integrations, from which its observation equations are formed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array, DType
from ...dynamics import Flow, Integrator, Tolerances
from ..inputs._arc import ArcInput
from ..inputs._variables import ArcVariables
from ._equations import Equations, RowFormer, Stretch
from ._initial_state import ArcStart, InitialState
from ._observers import Observer
from ._schedule import OutwardRun, schedule
from ._tolerances import Accuracy, GivenTolerances
from ._work import Work

#: Φ, S and A are held for so many numbers at a time, and for no more times than stay in the cache.
BATCH_NUMBERS, _LARGEST_BATCH = 500_000, 8_192


class Integration(NamedTuple):
    """What the user chose for all arcs."""

    dtype: DType
    tolerances: GivenTolerances
    integrator: Integrator
    initial_sensitivity: Mapping[str, Array]


class Nearby(NamedTuple):
    """What an evaluation nearby `carried`: further unknowns of the arc's own, which the search does not see.

    They follow the change in the others, and take this `part` of the step that they had left. None holds them.
    """

    carried: Any = None
    part: float | None = 0.0
    #: The sums of squares of its columns, with 0 for those that were only noise.
    squares: Array | None = None


class ArcDesign:
    """An arc that is one run on each side of t₀. Nothing changes it once it is made."""

    segment_count = 1

    def __init__(self, arc: ArcInput, variables: ArcVariables, integration: Integration) -> None:
        self.arc, self.variables, self.integration = arc, variables, integration
        self.model, self.series, self.n = arc.model, arc.series, len(arc.model.states)
        # An array, since quad scalars do not unpickle.
        self._t0 = arc.t0.astype(integration.dtype).reshape(1)
        self.initial = InitialState(arc, variables, integration.initial_sensitivity)

        #: The variables that have a column in the equations, and those of these columns that have one in (Φ|S).
        self.local, self.moving = self._columns()
        self.varied = np.array(variables.varied, int)
        self._moving_variables = np.array(self.local, int)[self.moving]
        place = {variable: k for k, variable in enumerate(self._moving_variables.tolist(), 1)}
        self._parameter_columns = [place.get(self.n + i, 0) for i in range(len(self.model.params))]

        self.observers = [Observer(one, self.model, variables.names, self.local) for one in self.series]
        self.former = RowFormer(self.series, self.observers, self.n, self.local, self.moving)
        #: For each series, all the times at which it needs the states.
        self.epochs = [observer.epochs.astype(integration.dtype).ravel() for observer in self.observers]
        self.exact_partials = self.model._exact_partials and not any(one.needs_check for one in self.observers)

    def _columns(self) -> tuple[list[int], Array]:
        varied = self.variables.varied
        return varied, np.array([c for c, i in enumerate(varied) if self.variables.moves_states(i)], np.int64)

    @property
    def t0(self) -> Any:
        return self._t0[0]

    def schedule(self, reach: float | None = None) -> list[OutwardRun]:
        """To no farther from t₀ than `reach`."""
        per_row = self.n * (1 + self.moving.size) + len(self.local)
        return schedule(self.epochs, self.t0, min(_LARGEST_BATCH, BATCH_NUMBERS // per_row + 1), reach)

    def first_accuracy(self, first_guess: Array) -> Accuracy:
        values = self.variables.at(first_guess)[0]
        x0, at_rest = self.initial.as_given(values, [])[0], 1.0
        if not x0.any():
            at_rest = min(1.0, max(float(np.abs(one.values[one._present]).max(initial=0)) for one in self.series))
        by_scipy = self.integration.integrator.method is not None
        scales = self._first_scales(values, x0)[self._moving_variables]
        return Accuracy(self.integration.tolerances, x0, scales, at_rest or 1.0, by_scipy)

    def _first_scales(self, values: Array, x0: Array) -> Array:
        return values

    def start(self, values: Array, accuracy: Accuracy, budget: int | None, steady_states: dict[Any, Any]) -> ArcStart:
        most_steps = min(self.integration.integrator.max_steps, budget or math.inf)
        return self.initial.at(values, accuracy, Integrator(max_steps=int(most_steps)), steady_states)

    def tolerances(self, start: ArcStart, accuracy: Accuracy) -> tuple[Tolerances, Array]:
        """With the sizes of the states that they assume."""
        return accuracy.at(start.x0, start.values[self._moving_variables])

    def _flow(self, start: ArcStart, work: Work) -> Flow:
        seed = None if start.seed is None else start.seed.take(self.moving, 1)
        return work.flow(self.model, self.t0, start.x0, start.values[self.n :], seed, self._parameter_columns)

    def stretches(self, start: ArcStart, runs: list[OutwardRun], near: Nearby, work: Work) -> Iterator[Stretch]:
        """Integrate once, taking the observations in time order."""
        flow = self._flow(start, work)
        for run in runs:
            solution = flow.start_outward(run.ends[0], run.ends[1])
            for batch in run.batches:
                yield Stretch(0, batch, solution.at(batch.times), start.values[self.variables.parameters])

    def by_series(self, equations: Iterable[Equations], directions: Array) -> list[Array]:
        """The partials of each series along `directions`: columns of changes in each segment's local columns."""
        partials = [np.zeros((one.times.size, directions.shape[-1])) for one in self.series]
        for one in equations:
            partials[one.series][one.rows] = one.matrix[:-1].T @ directions[one.segment]
        return partials

    def along(self, start: ArcStart, times: Array, near: Nearby, work: Work) -> tuple[Array, Array, Array]:
        """At any times: the segment of each, the states with their partials, and the parameters."""
        z, p = self._flow(start, work).at(times.astype(start.x0.dtype)), start.values[self.variables.parameters]
        return np.zeros(times.size, int), z, np.broadcast_to(p, (times.size, p.size))

    def reduced(self, start: ArcStart, triangles: Array, links: list[Any]) -> tuple[Array, Any]:
        """From rows for each segment: rows in the varied variables, and what the arc carries to a next evaluation."""
        return triangles[0], None

    def responses(self, carried: Any, held: bool = False) -> tuple[Array, Array]:
        """For each segment: the partials of the local columns by the varied variables, and the root of the covariance
        that they would have if those were known. What the arc `carried` follows the variables, unless it is `held`."""
        return np.eye(len(self.local))[None], np.zeros((1, len(self.local), 0))
