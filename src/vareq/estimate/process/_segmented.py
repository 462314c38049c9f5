"""An arc whose parameters have pieces, integrated a segment at a time.

Each segment has its own Φ, and one column for each parameter, however many pieces there are. These *local* columns
are all the states, and then the parameters that are estimated or have pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ...dynamics import Flow, Model, Tolerances, typical_sizes
from ..evaluate._design import ArcDesign, has_curve
from ..evaluate._equations import RowFormer
from ..evaluate._observers import Observer
from ..evaluate._schedule import Batch, SeriesRows
from ..inputs._edges import Segments, grouped
from ..inputs._observations import Observations
from ..inputs._quantities import Quantity
from ._deviations import Deviations, ReferenceTrajectory
from ._segment_events import SegmentEvents, check_conditions, check_edge

#: Gives a segment's deviations from its number, those in force before it, and the state at its start.
Chooser = Callable[[int, Array, Array], Array]


class IntegratedSegment(NamedTuple):
    """One segment, integrated."""

    #: The values of all parameters in it.
    p: Array
    deviations: Array
    start: Array
    #: The state and its partials by the moving local columns, at the times asked for and then at the segment's end.
    z: Array
    steps: int


class LocalRows(NamedTuple):
    """Some rows of one series within one segment: L₀, and the transposed (A | L) in the local columns."""

    segment: int
    series: int
    rows: Array
    computed: Array
    equations: Array


class IntegratedArc(NamedTuple):
    """One integration through all segments."""

    reference: ReferenceTrajectory
    rows: list[LocalRows]
    steps: int
    sizes: Array
    peaks: Array
    gains: dict[int, Array]


class SegmentedDesign(ArcDesign):
    """The integrations of a `PiecewiseDesign`."""

    def __init__(
        self,
        model: Model,
        series: Sequence[Observations],
        quantities: Sequence[Quantity],
        unknown: Sequence[int],
        t0: Any,
        **options: Any,
    ) -> None:
        super().__init__(model, series, quantities, unknown, t0, **options)
        n, dtype = self._n, self._values.dtype
        #: The variables that have pieces.
        self.piecewise = [i for i, quantity in enumerate(quantities) if quantity.pieces]
        rules = [quantity.pieces for quantity in quantities if quantity.pieces]
        self._prior_sigmas = np.array([rule.sigma for rule in rules])
        check_conditions(model, [self.variables[i] for i in self.piecewise])
        has_jumps = bool(model._switching and model._switching.has_jumps)
        self.segments = Segments(rules, self.t0, self._last_observation(rules[0].where), dtype, has_jumps)
        self._batches = self._share_out()
        #: The solution that the next integration starts from.
        self.deviations: Deviations | None = None

        local = sorted({*range(n), *unknown, *self.piecewise})
        self._moving_local = [i for i in local if i < n + len(model.params)]
        self._observers = [Observer(one, model, self.variables, local) for one in series]
        self.former = RowFormer(series, self._observers, n, local, np.arange(len(self._moving_local)))
        self.use(self.used)
        # The changes in the local columns, and then 1, are this matrix times the s of `Deviations`.
        of_s = [*self.piecewise, *range(n), *(i if i >= n else None for i in unknown), -1]
        self.to_local = np.array([[float(i == j) for j in of_s] for i in (*local, -1)])

        with np.errstate(all="ignore"):
            x0 = self._initial_state(self._values)[0]
        scales = np.abs(self._values).astype(DOUBLE)
        scales[:n] = typical_sizes(x0) if x0.any() and np.isfinite(x0).all() else 1.0
        scales[self.piecewise] = np.maximum(scales[self.piecewise], self._prior_sigmas)
        self._scales = scales[self._moving_local]
        self.tolerances = self.tolerances.for_columns(self._scales)

    def _last_observation(self, where: str) -> Any:
        if any(one.dispersion is not None for one in self.series):
            raise ValueError(f"{where} needs independent observations. Give `sigma` in place of `dispersion`.")
        if self.spanning:
            name = self.series[self.spanning[0]].name
            raise ValueError(f"{where} needs one epoch for each observation, but the model of {name!r} has several.")
        times = np.concatenate([epochs[one._present] for one, epochs in zip(self.series, self.epochs, strict=True)])
        if times.min() < self.t0 or times.max() == self.t0:
            raise ValueError(
                f"{where} needs observations after t0 = {float(self.t0):.15g} and none before it, but they run from "
                f"{float(times.min()):.15g} to {float(times.max()):.15g}. Put t0 at or before the earliest."
            )
        return times.max()

    def _share_out(self) -> list[Batch]:
        """The observations of each segment."""
        dtype, present = self._values.dtype, [np.flatnonzero(one._present) for one in self.series]
        located = [self.segments.locate(epochs[rows]) for epochs, rows in zip(self.epochs, present, strict=True)]
        groups, batches = [grouped(segments) for segments, _ in located], []
        for k in range(self.segments.count):
            parts = [(index, group[k], located[index][1][group[k]]) for index, group in enumerate(groups) if k in group]
            epochs = np.unique(np.concatenate([np.zeros(0, dtype), *(times for *_, times in parts)]))
            rows = [SeriesRows(index, present[index][at], epochs.searchsorted(times)) for index, at, times in parts]
            batches.append(Batch(epochs, rows))
        return batches

    def chooser(self, estimate: Array, near: Deviations | None, part: float = 1.0) -> Chooser:
        if near is None:
            return lambda k, in_force, state: in_force
        return lambda k, in_force, state: near.choose(k, in_force, state, estimate, part)

    def flow(self, model: Model, t: Any, x: Array, p: Array, tolerances: Tolerances, max_steps: int | None) -> Flow:
        """From the state `x` at `t`, with the local columns."""
        n, moving, integrator = self._n, self._moving_local, self._integrator
        columns = [moving.index(i) + 1 if i in moving else 0 for i in range(n, n + len(model.params))]
        if max_steps is not None and max_steps < integrator.max_steps:
            integrator = integrator._replace(max_steps=max(max_steps, 1))
        seed = np.eye(n, len(moving)).astype(x.dtype)
        return Flow(model, t, x, p[: len(model.params)].copy(), seed, columns, tolerances, integrator)

    def begin(self, estimate: Array) -> tuple[Array, Array, Array, Tolerances, Array]:
        """The initial state, its partials by the unknowns, the parameters, the tolerances, and the sizes for those."""
        values = self._values.copy()
        values[self._unknown] = estimate
        x0, moving_seed = self._seeded_state(values, self._place)
        seed = np.zeros((self._n, len(self._unknown)))
        seed[:, self.moving] = moving_seed
        scales = np.maximum(self._scales, np.abs(values[self._moving_local]).astype(DOUBLE))
        return x0, seed, values[self._n :], *self.tolerances.at(x0, scales)

    def visits(
        self,
        estimate: Array,
        choose: Chooser,
        times: Sequence[Array],
        max_steps: int | None = None,
        slack: float = 1.0,
    ) -> Iterator[IntegratedSegment]:
        """`times` rise within each segment. One more array of them asks for times after the last."""
        x, _, common, tolerances, _ = self.begin(estimate)
        tolerances = Tolerances(*(slack * tolerance for tolerance in tolerances))
        bounds, count = self.segments.bounds, self.segments.count
        ends = np.append(bounds[1:], times[count][-1:]) if len(times) > count else bounds[1:]
        names = {c: self.variables[i] for c, i in enumerate(self._moving_local) if i in self.piecewise}
        events = SegmentEvents(self.model, self.segments, ends[-1], common[: len(self.model.params)], names)
        deviations, p, steps = np.zeros(len(self.piecewise)), common, 0
        for k, wanted in enumerate(times):
            deviations = choose(k, deviations, x) if k < count else np.zeros(deviations.size)
            before, p = p, common.copy()
            p[np.array(self.piecewise) - self._n] += deviations.astype(p.dtype)
            if k:
                check_edge(self.model, bounds[k], x, before, p)
            flow = self.flow(events.model_in(k), bounds[k], x, p, tolerances, max_steps and max_steps - steps)
            z = flow.at(np.append(wanted, ends[k : k + 1]))
            steps += flow.counts()[1]
            yield IntegratedSegment(p, deviations, x, z, steps)
            x = z[-1, :, 0].copy()

    def sweep(self, estimate: Array, choose: Chooser, max_steps: int | None, slack: float = 1.0) -> IntegratedArc:
        x0, seed, _, _, sizes = self.begin(estimate)
        peaks, rows, starts, deviations, transitions, steps = np.abs(x0), [], [], [], [], 0
        gains: dict[int, Array] = {}
        visits = self.visits(estimate, choose, [batch.times for batch in self._batches], max_steps, slack)
        for k, (batch, visit) in enumerate(zip(self._batches, visits, strict=True)):
            peaks, steps = np.maximum(peaks, np.abs(visit.z[:, :, 0]).max(axis=0)), visit.steps
            for piece, computed, equations in self.former.rows(batch, visit.z, visit.p, gains):
                rows.append(LocalRows(k, piece.series, piece.rows, computed, equations))
            starts.append(visit.start)
            deviations.append(visit.deviations)
            transitions.append(self.by_s(visit.z[-1]))
        reference = ReferenceTrajectory(estimate, seed, np.stack(starts), np.array(deviations), np.array(transitions))
        return IntegratedArc(reference, rows, steps, sizes, peaks, gains)

    def by_s(self, z: Array) -> Array:
        """The partials in `z`, by the s of `Deviations`."""
        return z[..., 1:].astype(DOUBLE) @ self.to_local[: len(self._moving_local)]

    def along(self, estimate: Array, times: Array) -> tuple[Array, Array, Array]:
        """At any times: the segment of each, the state with its local partials, and the parameters."""
        segments, times = self.segments.locate(times.astype(estimate.dtype))
        x0, _, common, tolerances, _ = self.begin(estimate)
        z = np.empty((times.size, self._n, 1 + len(self._moving_local)), estimate.dtype)
        p = np.tile(common, (times.size, 1))
        places = {k: rows[times[rows].argsort(kind="stable")] for k, rows in grouped(segments).items()}
        if -1 in places:
            z[places[-1]] = self.flow(self.model, self.t0, x0, common, tolerances, None).at(times[places[-1]])
        wanted = [places.get(k, np.zeros(0, int)) for k in range(segments.max(initial=-1) + 1)]
        visits = self.visits(estimate, self.chooser(estimate, self.deviations), [times[rows] for rows in wanted])
        for rows, visit in zip(wanted, visits, strict=True):
            z[rows], p[rows] = visit.z[:-1], visit.p
        return segments, z, p

    def curves(self, estimate: Array, grids: list[Array]) -> list[Array | None]:
        curves: list[Array | None] = []
        with np.errstate(all="ignore"):
            segments, z, p = self.along(estimate, np.concatenate(grids))
            places = np.split(np.arange(len(z)), np.cumsum([grid.size for grid in grids])[:-1])
            for series, observer, grid, place in zip(self.series, self._observers, grids, places, strict=False):
                if not has_curve(series):
                    curves.append(None)
                    continue
                curve = np.empty(grid.size)
                for rows in grouped(segments[place]).values():
                    at = place[rows]
                    curve[rows] = observer.values(rows, grid[rows].astype(z.dtype), z[at, :, 0].T, p[at[0]])
                curves.append(curve)
        return curves
