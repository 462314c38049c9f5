"""An arc whose parameters have pieces, integrated a segment at a time.

Each segment has its own Φ, and one column for each parameter, however many pieces there are. These *local* columns
are all the states, and then the parameters that are varied.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._precision import DOUBLE, Array
from ...dynamics import Flow, Model, typical_sizes
from ..evaluate._design import ArcDesign, Integration, Nearby
from ..evaluate._equations import Stretch
from ..evaluate._initial_state import ArcStart
from ..evaluate._schedule import Batch, OutwardRun, SeriesRows, grouped
from ..evaluate._work import Work
from ..inputs._arc import ArcInput
from ..inputs._variables import ArcVariables
from ._deviations import Deviations, ReferenceTrajectory
from ._segment_events import SegmentEvents, check_conditions, check_edge
from ._segments import Segments


class PiecewiseDesign(ArcDesign):
    """It carries its `Deviations`. They are eliminated, so its rows are in the varied variables, as any arc's are."""

    def __init__(self, arc: ArcInput, variables: ArcVariables, integration: Integration) -> None:
        super().__init__(arc, variables, integration)
        #: The variables that have pieces.
        self.piecewise = [i for i, quantity in enumerate(variables.quantities) if quantity.pieces]
        rules = [quantity.pieces for quantity in variables.quantities if quantity.pieces]
        self._prior_sigmas = np.array([rule.sigma for rule in rules])
        check_conditions(self.model, [variables.names[i] for i in self.piecewise])
        has_jumps = bool(self.model._switching and self.model._switching.has_jumps)
        self.segments = Segments(rules, self.t0, self._last_observation(rules[0].where), integration.dtype, has_jumps)
        self.segment_count, self._batches = self.segments.count, self._share_out()
        # The changes in the local columns, and then 1, are this matrix times the s of `Deviations`.
        of_s = [*self.piecewise, *range(self.n), *(i if i >= self.n else None for i in variables.varied), -1]
        self._to_local = np.array([[float(i == j) for j in of_s] for i in (*self.local, -1)])

    def _columns(self) -> tuple[list[int], Array]:
        local = sorted({*range(self.n), *self.variables.varied})
        return local, np.flatnonzero(np.array(local) < self.n + len(self.model.params))

    def _first_scales(self, values: Array, x0: Array) -> Array:
        scales = np.abs(values).astype(DOUBLE)
        scales[: self.n] = typical_sizes(x0)
        scales[self.piecewise] = np.maximum(scales[self.piecewise], self._prior_sigmas)
        return scales

    def _last_observation(self, where: str) -> Any:
        if any(one.dispersion is not None for one in self.series):
            raise ValueError(f"{where} needs independent observations. Give `sigma` in place of `dispersion`.")
        for name in (one.name for one, by in zip(self.series, self.observers, strict=True) if by.is_spanning):
            raise ValueError(f"{where} needs one epoch for each observation, but the model of {name!r} has several.")
        times = np.concatenate([epochs[one._present] for one, epochs in zip(self.series, self.epochs, strict=True)])
        if times.max() == np.inf:
            raise ValueError(f"{where} needs a last observation at a finite time. Give the steady state its own arc.")
        if times.min() < self.t0 or times.max() == self.t0:
            raise ValueError(
                f"{where} needs observations after t0 = {float(self.t0):.15g} and none before it, but they run from "
                f"{float(times.min()):.15g} to {float(times.max()):.15g}. Put t0 at or before the earliest."
            )
        return times.max()

    def _share_out(self) -> list[Batch]:
        """The observations of each segment."""
        present = [np.flatnonzero(one._present) for one in self.series]
        located = [self.segments.locate(epochs[rows]) for epochs, rows in zip(self.epochs, present, strict=True)]
        groups, batches = [grouped(segments) for segments, _ in located], []
        for k in range(self.segments.count):
            parts = [(index, group[k], located[index][1][group[k]]) for index, group in enumerate(groups) if k in group]
            epochs = np.unique(np.concatenate([self._t0[:0], *(times for *_, times in parts)]))
            rows = [SeriesRows(index, present[index][at], epochs.searchsorted(times)) for index, at, times in parts]
            batches.append(Batch(epochs, rows))
        return batches

    def _flow_from(self, model: Model, t: Any, x: Array, p: Array, start: ArcStart, work: Work) -> Flow:
        seed = None if start.seed is None else np.eye(self.n, self.moving.size).astype(x.dtype)
        return work.flow(model, t, x, p, seed, self._parameter_columns)

    def _visits(self, start: ArcStart, batches: Sequence[Batch], near: Nearby, work: Work) -> Iterator[Stretch]:
        """Each ends with its segment's end. A batch beyond the number of segments has times after the last."""
        n, bounds, count = self.n, self.segments.bounds, self.segments.count
        x, common, varied = start.x0, start.values[self.variables.parameters], start.values[self.variables.varied]
        ends = np.append(bounds[1:], batches[count].times[-1:]) if len(batches) > count else bounds[1:]
        moving = () if start.seed is None else self._moving_variables
        names = {c: self.variables.names[i] for c, i in enumerate(moving) if i in self.piecewise}
        events = SegmentEvents(self.model, self.segments, ends[-1], common[: len(self.model.params)], names)
        deviations, p = np.zeros(len(self.piecewise)), common
        for k, batch in enumerate(batches):
            if k == count:
                deviations = np.zeros(deviations.size)
            elif near.carried:
                deviations = near.carried.choose(k, deviations, x, varied, near.part)
            before, p = p, common.copy()
            p[np.array(self.piecewise) - n] += deviations.astype(p.dtype)
            if k:
                check_edge(self.model, bounds[k], x, before, p)
            z = self._flow_from(events.model_in(k), bounds[k], x, p, start, work).at(np.append(batch.times, ends[k]))
            yield Stretch(k, batch, z, p, (x, deviations, z[-1, :, 1:].astype(DOUBLE)))
            x = z[-1, :, 0].copy()

    def stretches(self, start: ArcStart, runs: list[OutwardRun], near: Nearby, work: Work) -> Iterator[Stretch]:
        return self._visits(start, self._batches, near, work)

    def along(self, start: ArcStart, times: Array, near: Nearby, work: Work) -> tuple[Array, Array, Array]:
        """Times before t₀ are in the segment −1."""
        segments, times = self.segments.locate(times.astype(start.x0.dtype))
        z = np.empty((times.size, self.n, 1 + (0 if start.seed is None else self.moving.size)), times.dtype)
        p = np.tile(start.values[self.variables.parameters], (times.size, 1))
        places = {k: rows[times[rows].argsort(kind="stable")] for k, rows in grouped(segments).items()}
        if (before := places.get(-1)) is not None:
            z[before] = self._flow_from(self.model, self.t0, start.x0, p[0], start, work).at(times[before])
        wanted = [places.get(k, np.zeros(0, int)) for k in range(segments.max(initial=-1) + 1)]
        visits = self._visits(start, [Batch(times[rows], []) for rows in wanted], near, work)
        for rows, visit in zip(wanted, visits, strict=True):
            z[rows], p[rows] = visit.z[:-1], visit.p
        return segments, z, p

    def reduced(self, start: ArcStart, triangles: Array, links: list[Any]) -> tuple[Array, Any]:
        assert start.seed is not None
        states, deviations, transitions = map(np.stack, zip(*links, strict=True))
        varied, by_s = start.values[self.variables.varied], transitions @ self._to_local[self.moving]
        reference = ReferenceTrajectory(varied, start.seed.astype(DOUBLE), states, deviations, by_s)
        found = Deviations(reference, triangles @ self._to_local, self.segments.begins, self._prior_sigmas)
        return found.triangle, found

    def responses(self, carried: Any, held: bool = False) -> tuple[Array, Array]:
        follows = carried.reference.carried_forward() if held else carried.follows
        return self._to_local[:-1] @ follows[..., :-1], self._to_local[:-1] @ carried.spreads
