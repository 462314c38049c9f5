"""The last corrections of a very sensitive arc, by multiple shooting.

On a chaotic arc, a correction of one σ is already far beyond the linear range: its second-order error grows with the
span. So the arc is cut into segments, each of which starts from a node of its own and stays within that range. The
gaps at the nodes travel on as one more column beside (Φ|S), which condenses the problem to the usual unknowns.
Each correction moves the nodes too, and the gaps close as the estimate converges.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._precision import Array
from ...integrate import IntegrationError
from ..evaluate._adjustment import Adjustment
from ..evaluate._design import ArcDesign, ArcReduction, Integration
from ..evaluate._linear import Linearization
from ..evaluate._schedule import SeriesRows, schedule
from ._steps import TrustRegion

_SEGMENTS, _MOST_CORRECTIONS = 20, 20
# In standard deviations.
_NEGLIGIBLE = 1e-5


def refine_by_multiple_shooting(adjustment: Adjustment, linear: Linearization) -> Array | None:
    """From an estimate whose trajectory follows the data, the one of least cost. None if that fails."""
    if adjustment.has_pieces:
        return None
    # A segment that starts on an event would not know whether it has happened.
    if any(design.model._switching and design.model._switching.has_jumps for design in adjustment.designs):
        return None
    if any(design.spanning for design in adjustment.designs):
        return None
    budget = max(20_000, 10 * max(share.steps for share in linear.shares))
    arcs = [(_SegmentedArc(d), layout.slots) for d, layout in zip(adjustment.designs, linear.layouts, strict=True)]
    x, region, scatter = linear.x, TrustRegion(linear), (linear.ssr / adjustment.n_observations) ** 0.5
    for _ in range(_MOST_CORRECTIONS):
        try:
            shares = [arc.reduce(x[slots], budget) for arc, slots in arcs]
        except (IntegrationError, ArithmeticError, ValueError):
            return None
        condensed = Linearization(x, linear.unknowns, linear.layouts, linear.shared, shares)
        if not condensed.is_finite:
            return None
        moved = region.step(condensed, may_land=True).x
        for arc, slots in arcs:
            arc.move_nodes((moved - x)[slots])
        x = moved
        if condensed.distance < _NEGLIGIBLE * scatter:
            break
    return x


class _SegmentedArc:
    """Each batch of its schedule is a segment. The nodes begin on the unbroken trajectory."""

    def __init__(self, design: ArcDesign) -> None:
        self._design = design
        times = design.epochs
        self._runs = schedule(times, design.t0, max(2, np.unique(np.concatenate(times)).size // _SEGMENTS))
        #: At each segment's end: the state that starts the next, its partials, and the shift that closes the gaps.
        self._nodes: dict[tuple[int, int], Array] = {}

    def reduce(self, estimate: Array, max_steps: int) -> ArcReduction:
        with np.errstate(all="ignore"):
            integration = self._design.start(estimate, max_steps)
            return self._design.absorb(integration, self._equations(integration))

    def _equations(self, integration: Integration) -> Iterator[tuple[SeriesRows, Any, Array]]:
        for side, run in enumerate(self._runs):
            flow = integration.flow
            for segment, batch in enumerate(run.batches):
                z = flow.at(batch.times)
                yield from self._design.former.rows(batch, z, integration.p, {})
                node = z[-1].copy() if segment else np.pad(z[-1], ((0, 0), (0, 1)))
                if (before := self._nodes.get((side, segment))) is not None:
                    node[:, -1] += node[:, 0] - before[:, 0]
                    node[:, 0] = before[:, 0]
                self._nodes[side, segment] = node
                flow = integration.anew(batch.times[-1], node[:, 0].copy(), node[:, 1:])

    def move_nodes(self, change: Array) -> None:
        for node in self._nodes.values():
            node[:, 0] += node[:, 1:-1] @ change[self._design.moving] + node[:, -1]
