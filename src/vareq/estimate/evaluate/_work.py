"""The integrations of one evaluation, and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._precision import Array
from ...dynamics import Flow, Integrator, Model, Tolerances

# A run is given up after this many times the steps of one nearby, as when the model has turned stiff or wild.
_MOST_WORK = 20
# But so few steps are quickly taken.
_LEAST_BUDGET = 5_000


def budget_beside(steps: int) -> int:
    """Work is counted in steps, so that a result does not depend on the clock."""
    return max(_LEAST_BUDGET, _MOST_WORK * steps)


class Work:
    """Makes flows, one after the other, which share a `budget` of steps. The tolerances assume these `sizes`."""

    def __init__(
        self, integrator: Integrator, tolerances: Tolerances, budget: int | None = None, sizes: Any = None
    ) -> None:
        self._integrator, self.tolerances, self._budget, self.sizes = integrator, tolerances, budget, sizes
        self._latest: Flow | None = None
        self._earlier_steps = 0

    def flow(
        self,
        model: Model,
        t: Any,
        x: Array,
        p: Array,
        seed: Array | None,
        columns: Sequence[int],
        own: Tolerances | None = None,
    ) -> Flow:
        """`p` may have further parameters after the model's. Without a `seed` there are no partials."""
        integrator, tolerances = self._integrator, own or self.tolerances
        self._earlier_steps, self._latest = self.steps, None
        if self._budget is not None and (left := self._budget - self._earlier_steps) < integrator.max_steps:
            integrator = integrator._replace(max_steps=max(left, 1))
        if seed is None:
            seed, columns = np.zeros((x.size, 0)), [0] * len(columns)
            tolerances = tolerances._replace(rtol_partials=0.0, atol_partials=0.0)
        self._latest = Flow(model, t, x, p[: len(model.params)].copy(), seed, columns, tolerances, integrator)
        return self._latest

    @property
    def steps(self) -> int:
        return self._earlier_steps + (self._latest.counts()[1] if self._latest else 0)

    @property
    def is_spent(self) -> bool:
        return self._budget is not None and self.steps >= self._budget
