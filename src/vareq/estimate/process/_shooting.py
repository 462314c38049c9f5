"""An arc that is cut into segments, each of which starts from a node of its own.

The gaps at the nodes travel on as one more column beside (Φ|S), which condenses the problem to the usual unknowns.
Each correction moves the nodes too, and the gaps close as the estimate converges.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ..evaluate._design import ArcDesign, Nearby
from ..evaluate._equations import Stretch
from ..evaluate._initial_state import ArcStart
from ..evaluate._schedule import OutwardRun, schedule
from ..evaluate._tolerances import with_shift_column
from ..evaluate._work import Work

# Double precision reaches some twenty Lyapunov times, and within one the error grows only threefold.
_SEGMENTS = 20


class Nodes(NamedTuple):
    """At each segment's end: the state that starts the next, its partials, and the shift that closes the gaps."""

    values: Array
    states: list[Array]


class ShootingDesign(ArcDesign):
    """It carries its `Nodes`, which begin on the unbroken trajectory."""

    @staticmethod
    def can_cut(design: ArcDesign) -> bool:
        """A segment that starts on an event would not know whether it has happened."""
        has_jumps = design.model._switching and design.model._switching.has_jumps
        is_whole = any(one.is_spanning or np.isinf(one.epochs).any() for one in design.observers)
        return type(design) is ArcDesign and not (has_jumps or is_whole)

    def schedule(self, reach: float | None = None) -> list[OutwardRun]:
        return schedule(self.epochs, self.t0, max(2, np.unique(np.concatenate(self.epochs)).size // _SEGMENTS), reach)

    def stretches(self, start: ArcStart, runs: list[OutwardRun], near: Nearby, work: Work) -> Iterator[Stretch]:
        p = start.values[self.variables.parameters]
        wider = with_shift_column(work.tolerances, (self.n, self.moving.size))
        earlier = iter(near.carried.states if near.carried else ())
        for run in runs:
            flow = self._flow(start, work)
            for segment, batch in enumerate(run.batches):
                z = flow.at(batch.times)
                node = z[-1].copy() if segment else np.pad(z[-1], ((0, 0), (0, 1)))
                if near.carried:
                    old, change = next(earlier), (start.values - near.carried.values)[self._moving_variables]
                    moved = old[:, 0] + old[:, 1:-1].astype(DOUBLE) @ change.astype(DOUBLE) + old[:, -1]
                    node[:, -1], node[:, 0] = node[:, -1] + node[:, 0] - moved, moved
                yield Stretch(0, batch, z, p, node)
                flow = work.flow(
                    self.model, batch.times[-1], node[:, 0].copy(), p, node[:, 1:], self._parameter_columns, wider
                )

    def reduced(self, start: ArcStart, triangles: Array, links: list[Any]) -> tuple[Array, Any]:
        return triangles[0], Nodes(start.values, links)
