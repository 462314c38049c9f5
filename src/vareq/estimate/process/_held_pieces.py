"""An arc with its deviations held at their estimates, for the check of the partials."""

from __future__ import annotations

import numpy as np

from ..._precision import Array
from ..evaluate._design import ArcReduction
from ._piecewise import PiecewiseDesign
from ._segmented import IntegratedArc


class HeldPieces:
    """Stands in for an `ArcDesign`. After the arc's unknowns comes a shift of all pieces of each fixed parameter."""

    def __init__(self, design: PiecewiseDesign) -> None:
        assert design.deviations is not None
        self._design, self._held = design, design.deviations.reference.deviations
        self.series, self.used, self.accuracy = design.series, design.used, design.accuracy
        self.seeded_by_user = design.seeded_by_user
        self._shifted = [column for column, i in enumerate(design.piecewise) if i not in design._unknown]
        variables = [design.piecewise[column] for column in self._shifted]
        self.names, self.values = [design.variables[i] for i in variables], design._values[variables]

    def _sweep(self, x: Array, max_steps: int | None, slack: float = 1.0) -> IntegratedArc:
        count, deviations = x.size - self.values.size, self._held.copy()
        deviations[:, self._shifted] += (x[count:] - self.values).astype(float)
        return self._design.sweep(x[:count], lambda k, *_: deviations[k], max_steps, slack)

    def reduce(self, x: Array, keep_design: bool) -> ArcReduction:
        sweep = self._sweep(x, None)
        start = sweep.reference.start()[:, :-1]
        directions = np.hstack([start, np.eye(len(start))[:, self._shifted]])
        whole = self._design.whole(sweep, self._design.carried(sweep.reference, directions))
        return ArcReduction(np.zeros(0), [], sweep.steps, whole, sweep.sizes, sweep.peaks, sweep.gains)

    def computed(self, x: Array, max_steps: int, loosest: float) -> list[Array]:
        sweep = self._sweep(x, max_steps, min(1.0, loosest / self.accuracy))
        no_columns = np.zeros((len(self._held), self._design.to_local.shape[1], 0))
        return [computed for computed, _ in self._design.whole(sweep, no_columns)]
