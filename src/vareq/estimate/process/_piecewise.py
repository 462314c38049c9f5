"""The observation equations of an arc whose parameters have pieces, with the deviations eliminated."""

from __future__ import annotations

import numpy as np

from ..._precision import Array
from ...integrate import IntegrationError, absorb_rows
from ..evaluate._design import ArcReduction
from ._deviations import Deviations, ReferenceTrajectory
from ._segmented import IntegratedArc, SegmentedDesign


class PiecewiseDesign(SegmentedDesign):
    """Its reductions are in the arc's ordinary unknowns, as those of any other arc are."""

    def reduce(self, estimate: Array, max_steps: int | None = None, keep_design: bool = False) -> ArcReduction:
        """Integrate once. The deviations' remaining step is allowed for linearly."""
        try:
            return self.reduce_from(self.deviations, 1.0, estimate, max_steps, keep_design)
        except (IntegrationError, ArithmeticError, ValueError):
            # The step that they had left may be at fault, since it has not been tried.
            if self.deviations is None or (estimate != self.deviations.reference.estimate).any():
                raise
            return self.reduce_from(self.deviations, 0.0, estimate, max_steps, keep_design)

    def reduce_from(
        self, near: Deviations | None, part: float, estimate: Array, max_steps: int | None, keep_design: bool = False
    ) -> ArcReduction:
        """With that `part` of the step that `near` proposes for the deviations."""
        with np.errstate(all="ignore"):
            sweep = self.sweep(estimate, self.chooser(estimate, near, part), max_steps)
            width = len(self.to_local)
            triangles = np.zeros((self.segments.count, width, width))
            for k, index, rows, _, equations in sweep.rows:
                absorb_rows(triangles[k], equations, self._weights[index][rows])
            if not np.isfinite(triangles).all():
                raise ValueError(self._first_not_finite(sweep))
            found = Deviations(sweep.reference, triangles @ self.to_local, self.segments.begins, self._prior_sigmas)
            misclosures = [np.full(one.times.size, np.nan) for one in self.series]
            step = found.follows[:, :, -1] @ self.to_local.T
            for k, index, rows, _, equations in sweep.rows:
                misclosures[index][rows] = step[k] @ equations
            self._drop_noisy_columns(found, sweep, max_steps)
            whole = self.whole(sweep, found.follows[:, :, :-1]) if keep_design else None
        return ArcReduction(
            found.triangle, misclosures, sweep.steps, whole, sweep.sizes, sweep.peaks, sweep.gains, found
        )

    def whole(self, sweep: IntegratedArc, columns: Array) -> list[tuple[Array, Array]]:
        """For each series L₀, and its partials along `columns`, which are directions of s for each segment."""
        whole = [
            (np.zeros(one.times.size, self._values.dtype), np.zeros((one.times.size, columns.shape[2])))
            for one in self.series
        ]
        local = self.to_local[:-1] @ columns
        for k, index, rows, computed, equations in sweep.rows:
            whole[index][0][rows], whole[index][1][rows] = computed, equations[:-1].T @ local[k]
        return whole

    def carried(self, reference: ReferenceTrajectory, s: Array) -> Array:
        """Directions `s` at t₀, carried to each segment while the deviations do not answer to them."""
        found, first = np.empty((self.segments.count, *s.shape)), len(self.piecewise)
        s = s.copy()
        for k, transition in enumerate(reference.transitions):
            found[k] = s
            s[first : first + self._n] = transition @ s
        return found

    def _drop_noisy_columns(self, found: Deviations, sweep: IntegratedArc, max_steps: int | None) -> None:
        """As `ArcDesign._drop_noise` does."""
        squares, reference = np.square(found.triangle).sum(axis=0), sweep.reference
        faint = (squares[:-1] > 0) & (squares[:-1] < self._faint * (sum(self.former.signals) + squares[-1]))
        if not faint.any():
            return
        rougher = self.sweep(reference.estimate, lambda k, *_: reference.deviations[k], max_steps, slack=7.0)
        one, other = (
            self._weighted(self.whole(run, self.carried(run.reference, reference.start()[:, :-1])))
            for run in (sweep, rougher)
        )
        noisy = np.square(one - other).sum(axis=0) > 0.01 * np.square(one).sum(axis=0)
        found.triangle[:, :-1][:, faint & noisy] = 0

    def _weighted(self, whole: list[tuple[Array, Array]]) -> Array:
        parts = zip(whole, self._weights, self.used, strict=True)
        return np.concatenate([(weights[:, None] * matrix)[used] for (_, matrix), weights, used in parts])

    def _first_not_finite(self, sweep: IntegratedArc) -> str:
        for _, index, rows, _, equations in sweep.rows:
            if (bad := self.used[index][rows] & ~np.isfinite(equations).all(axis=0)).any():
                series = self.series[index]
                subject = "The logarithm of the model" if series.transform else "The observation model"
                return (
                    f"{subject} of {series.name!r}, or one of its partials, is not finite at "
                    f"t = {series.times[rows[bad]].min()}. Check the model and the first guesses."
                )
        return "The misclosures or their partials overflow. Check the first guesses."

    def freedoms(self, estimate: Array, root: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            found = self.reduce(estimate).deviations
            assert found is not None
            sweep = self.sweep(estimate, lambda k, *_: found.reference.deviations[k], None)
            whole = self.whole(sweep, np.concatenate([found.follows[:, :, :-1] @ root, found.spreads], axis=2))
        parts = zip(whole, self._weights, self.used, strict=True)
        return [1 - (weights**2 * np.square(matrix).sum(axis=1))[used] for (_, matrix), weights, used in parts]
