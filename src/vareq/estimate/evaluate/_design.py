"""One arc's observation equations: L₀ = F(X), and A = (H(Φ|S) | A_q), reduced to a triangle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array, DType
from ...dynamics import Flow, Integrator, Model, Tolerances, formulas
from ...integrate import absorb_rows
from ..inputs._geometry import StationModel
from ..inputs._observations import Observations
from ..inputs._protocol import ObservationModel
from ..inputs._quantities import Quantity, column
from ..process._deviations import Deviations
from ._equations import RowFormer
from ._observers import Observer
from ._schedule import SeriesRows, schedule
from ._tolerances import Accuracy, ToleranceRule, with_shift_column

__all__ = ["Accuracy", "ArcDesign", "ArcReduction", "Integration"]

# Φ, S and A are held for this many numbers at a time, however many observations there are.
_BATCH_NUMBERS = 500_000
_LARGEST_BATCH = 16_384


class ArcReduction(NamedTuple):
    """An arc's part of the least squares problem."""

    #: The triangle R of W^½(A | L).
    triangle: Array
    #: L, one array for each series.
    misclosures: list[Array]
    steps: int
    #: L₀ and A themselves, a pair for each series, if they were asked for.
    whole: list[tuple[Array, Array]] | None
    #: The sizes of the states that the tolerances assumed, and the largest that each took at an observation.
    sizes: Array
    peaks: Array
    #: For each series that is not a plain state, the weighted sums of squares of its partials by the states.
    gains: dict[int, Array]
    #: Where parameters have pieces. The triangle then includes their priors, and L their remaining step.
    deviations: Deviations | None = None


class Integration(NamedTuple):
    """A new integration, with the values of all parameters. `peaks` and `gains` grow as it is read."""

    flow: Flow
    #: Makes another from a time, a state, and its partials followed by a shift.
    anew: Callable[[Any, Array, Array], Flow]
    p: Array
    sizes: Array
    peaks: Array
    gains: dict[int, Array]


class ArcDesign:
    """`quantities` are the arc's states, the model's parameters, and then any other parameters.

    `unknown` lists those that are estimated, in the order of the columns of A.
    """

    def __init__(
        self,
        model: Model,
        series: Sequence[Observations],
        quantities: Sequence[Quantity],
        unknown: Sequence[int],
        t0: Any,
        dtype: DType,
        accuracy: Accuracy,
        integrator: Integrator,
        initial_sensitivity: Mapping[str, Array],
    ) -> None:
        self.model, self.series, self._unknown, self._integrator = model, series, list(unknown), integrator
        self.variables = [quantity.name for quantity in quantities]
        self._values = column([quantity.value for quantity in quantities], dtype)
        self._t0 = column([t0], dtype)
        self._n = n = len(model.states)
        self._initial_sensitivity = {self.variables.index(name): s for name, s in initial_sensitivity.items()}
        self._observers = [Observer(one, model, self.variables, unknown) for one in series]

        #: The series whose observation models have partials that need a check.
        self.observed_by_function = [
            one.name for one, by in zip(series, self._observers, strict=True) if by.needs_check
        ]
        #: For each series, all the times at which it needs the states.
        self.epochs = [observer.epochs.astype(dtype).ravel() for observer in self._observers]
        #: The series that need several of them for each observation. An arc with one cannot be cut into parts.
        self.spanning = [index for index, observer in enumerate(self._observers) if observer.epochs.ndim > 1]

        self._derived = [i for i, quantity in enumerate(quantities) if quantity.expression is not None]
        texts = {f"state.{self.variables[i]}": quantities[i].expression or "" for i in self._derived}
        self._initial = formulas(texts, self.variables[n:], model._definitions)
        moving = set(model.states + model.params) | self._initial.used
        #: The columns of A whose unknowns move the trajectory, and so have a column in (Φ|S).
        self.moving = np.array([c for c, i in enumerate(unknown) if self.variables[i] in moving], np.int64)
        #: The column of (Φ|S) for each variable that has one.
        self._place = {unknown[c]: k for k, c in enumerate(self.moving)}
        self.former = RowFormer(series, self._observers, n, unknown, self.moving)

        per_row = n * (1 + len(self.moving)) + len(unknown)
        self._batch_size = max(64, min(_LARGEST_BATCH, _BATCH_NUMBERS // per_row))
        self.limit_span(None)
        with np.errstate(all="ignore"):
            x0 = self._initial_state(self._values)[0]
        at_rest = 1.0 if x0.any() else max(float(np.abs(one.values[one._present]).max(initial=0)) for one in series)
        guesses = self._values[self._unknown]
        self.tolerances = ToleranceRule(
            accuracy, x0, guesses[self.moving], min(1.0, at_rest or 1.0), integrator.method is not None
        )
        exact = model._exact_partials and not self.observed_by_function
        with np.errstate(all="ignore"):
            scales = np.where(guesses != 0, np.abs(guesses).astype(float), 1.0)
            #: A column whose sum of squares is below this part of the data's may be only noise.
            self._faint = (max(10 * self.rtol, 0.0 if exact else 1e-9) / scales) ** 2
        #: The standard deviations in force, for each series. A change takes effect at the next `use`.
        self.sigmas = [one.sigma for one in series]
        self.use([one._present for one in series])

    def use(self, used: list[Array]) -> None:
        """Choose, for each series, the observations that take part."""
        self.used = used
        with np.errstate(all="ignore"):
            self._weights = [np.where(mask, 1 / sigma, 0.0) for sigma, mask in zip(self.sigmas, used, strict=True)]
            self.former.weigh(self._weights, used)

    def limit_span(self, reach: float | None) -> None:
        """Integrate no farther from t₀ than `reach`. Observations beyond it must not be in `use`."""
        self._outward_runs = schedule(self.epochs, self.t0, self._batch_size, reach)

    def needed_sizes(self, reduction: ArcReduction) -> Array:
        """For each state, the size against which its error counts: its own, or less if the observations magnify it."""
        return np.minimum(reduction.peaks.astype(float), self.former.observed_sizes(reduction.gains))

    @property
    def t0(self) -> Any:
        return self._t0[0]

    @property
    def rtol(self) -> float:
        return self.tolerances.rtol

    @property
    def accuracy(self) -> float:
        return self.tolerances.accuracy

    @property
    def steps_through_python(self) -> bool:
        """Whether each step is likely to call Python, as those of SciPy and of most functions do."""
        return self._integrator.method is not None or not self.model._exact_partials

    @property
    def seeded_by_user(self) -> list[int]:
        """The columns of A that start from an `initial_sensitivity`."""
        return [c for c, i in enumerate(self._unknown) if i in self._initial_sensitivity]

    def _initial_state(self, values: Array) -> tuple[Array, dict[tuple[int, int], Any]]:
        x0 = values[: self._n].copy()
        if not self._derived:
            return x0, {}
        x0[self._derived], partials = self._initial.evaluate(self.t0, list(values[self._n :]), values.dtype)
        return x0, partials

    def _seeded_state(self, values: Array, place: Mapping[int, int]) -> tuple[Array, Array]:
        """The initial state, and its partials by the variables that have a `place` among the columns."""
        n, (x0, partials) = self._n, self._initial_state(values)
        seed = np.zeros((n, len(place)), values.dtype)
        for (row, parameter), partial in partials.items():
            if n + parameter in place:
                seed[self._derived[row], place[n + parameter]] = partial
        for i, k in place.items():
            if i < n:
                seed[i, k] = 1
            elif i in self._initial_sensitivity:
                seed[:, k] = self._initial_sensitivity[i]
        if self._derived and not (np.isfinite(x0).all() and np.isfinite(seed).all()):
            term = self._initial.term_at_fault(self.t0, list(values[n:]), values.dtype)
            raise ValueError(f"An expression for the initial state is not finite: {term or 'check the first guesses.'}")
        return x0, seed

    def start(
        self, estimate: Array, max_steps: int | None = None, state_within: float | None = None, slack: float = 1.0
    ) -> Integration:
        """A new integration from t₀. `slack` multiplies the tolerances.

        `state_within` leaves out the partials, and is the loosest accuracy allowed.
        """
        n, values = self._n, self._values.copy()
        values[self._unknown] = estimate
        place = self._place if state_within is None else {}
        x0, seed = self._seeded_state(values, place)
        tolerances, sizes = self.tolerances.at(x0, estimate[self.moving])
        if state_within is not None:
            rtol = np.minimum(tolerances.rtol, state_within)
            atol = np.minimum(tolerances.atol, state_within * sizes[:, None])
            tolerances = Tolerances(rtol, atol, rtol, atol)
        if slack != 1:
            tolerances = Tolerances(*(slack * tolerance for tolerance in tolerances))

        force = range(n, n + len(self.model.params))
        columns = [place.get(i, -1) + 1 for i in force]
        integrator = self._integrator
        if max_steps is not None and max_steps < integrator.max_steps:
            integrator = integrator._replace(max_steps=max_steps)
        p = values[n : force.stop].copy()
        flow = Flow(self.model, self.t0, x0, p, seed, columns, tolerances, integrator)

        def anew(t: Any, x: Array, partials: Array) -> Flow:
            wider = with_shift_column(tolerances, seed.shape)
            return Flow(self.model, t, x, p, partials, columns, wider, integrator)

        return Integration(flow, anew, values[n:], sizes, np.abs(x0), {})

    def reduce(self, estimate: Array, max_steps: int | None = None, keep_design: bool = False) -> ArcReduction:
        """Integrate once, taking the observations in time order."""
        with np.errstate(all="ignore"):
            integration = self.start(estimate, max_steps)
            reduction = self.absorb(integration, self._equations(integration), keep_design)
            squares = np.add.reduce(reduction.triangle**2)
            if not math.isfinite(squares @ squares) and not np.isfinite(reduction.triangle).all():
                raise ValueError(self._where_not_finite(estimate))
            faint = squares[:-1] < self._faint * (sum(self.former.signals) + squares[-1])
            if np.count_nonzero(faint):
                self._drop_noise(reduction.triangle, faint & (squares[:-1] > 0), estimate, max_steps)
        return reduction

    def absorb(
        self, integration: Integration, pieces: Iterator[tuple[SeriesRows, Any, Array]], keep_design: bool = False
    ) -> ArcReduction:
        """Weigh the equations that an integration yields, and fold them into a triangle."""
        width = len(self._unknown) + 1
        triangle, misclosures = np.zeros((width, width)), [np.zeros(one.times.size) for one in self.series]
        whole = {
            index: (np.zeros(one.times.size, self._values.dtype), np.zeros((one.times.size, width)))
            for index, one in enumerate(self.series)
            if keep_design or one.dispersion is not None
        }
        for (index, rows, _), computed, equations in pieces:
            misclosures[index][rows] = equations[-1]
            if index in whole:
                whole[index][0][rows], whole[index][1][rows] = computed, equations.T
            else:
                absorb_rows(triangle, equations, self._weights[index][rows])
        for index, (_, matrix) in whole.items():
            rows = np.flatnonzero(self.used[index])
            absorb_rows(triangle, self.series[index]._whiten(rows, matrix[rows]).T, np.ones(rows.size))
        kept = [(computed, matrix[:, :-1]) for computed, matrix in whole.values()] if keep_design else None
        flow, _, _, sizes, peaks, gains = integration
        return ArcReduction(triangle, misclosures, flow.counts()[1], kept, sizes, peaks, gains)

    def _drop_noise(self, triangle: Array, faint: Array, estimate: Array, max_steps: int | None) -> None:
        """Zero the columns that hold only rounding or integration error, which unit scaling would pass for signal.

        Such a column is faint, and comes out quite differently when the steps do.
        """
        if not faint.any():
            return
        lengths, changes = np.zeros((2, faint.size))
        runs = (self._equations(self.start(estimate, max_steps, slack=slack)) for slack in (1.0, 7.0))
        for ((index, rows, _), _, one), (_, _, other) in zip(*runs, strict=True):
            used = self.used[index][rows]
            weights = self._weights[index][rows][used] ** 2
            lengths += one[:-1, used] ** 2 @ weights
            changes += (one - other)[:-1, used] ** 2 @ weights
        triangle[:, :-1][:, faint & (changes > 0.01 * lengths)] = 0

    def computed(self, estimate: Array, max_steps: int, loosest: float) -> list[Array]:
        """L₀ alone, for each series, with an `accuracy` no worse than `loosest`."""
        computed = [np.empty(one.times.size, estimate.dtype) for one in self.series]
        flow, _, p, *_ = self.start(estimate, max_steps, loosest)
        for run in self._outward_runs:
            solution = flow.start_outward(*run.ends)
            for times, pieces in run.batches:
                states = solution.at(times)[:, :, 0].T
                for index, rows, epochs in (piece for piece in pieces if piece.series not in self.spanning):
                    values = self._observers[index].values(rows, times[epochs], states[:, epochs], p)
                    computed[index][rows] = self.series[index]._transformed(values)
        for index in self.spanning:
            observer = self._observers[index]
            states = flow.at(self.epochs[index])[:, :, 0].T.reshape(self._n, *observer.epochs.shape)
            values = observer.values(np.arange(computed[index].size), observer.epochs, states, p)
            computed[index][:] = self.series[index]._transformed(values)
        return computed

    def _equations(self, integration: Integration) -> Iterator[tuple[SeriesRows, Any, Array]]:
        flow, _, p, _, peaks, gains = integration
        shape = self._n, 1 + self.moving.size
        gathered = {index: np.full((self.epochs[index].size, *shape), np.nan, p.dtype) for index in self.spanning}
        for run in self._outward_runs:
            solution = flow.start_outward(*run.ends)
            for batch in run.batches:
                z = solution.at(batch.times)
                np.maximum(peaks, np.abs(z[:, :, 0].T, order="C").max(axis=1), out=peaks)
                yield from self.former.rows(batch, z, p, gains)
                for index, rows, epochs in batch.pieces if gathered else ():
                    if index in gathered:
                        gathered[index][rows] = z[epochs]
        for index, z in gathered.items():
            yield self.former.spanning_rows(index, z, p)

    def _where_not_finite(self, estimate: Array) -> str:
        for (index, rows, _), _, equations in self._equations(self.start(estimate)):
            if (bad := self.used[index][rows] & ~np.isfinite(equations).all(axis=0)).any():
                series = self.series[index]
                flow, _, p, *_ = self.start(estimate)
                t = series.times[rows[bad.argmax()]].astype(estimate.dtype)
                x, observer = flow.at(t.reshape(1))[0, :, 0], self._observers[index]
                if series.transform and index not in self.spanning:
                    value = np.ravel(observer.values(rows[bad][:1], t.reshape(1), x[:, None], p))[0]
                    if value <= 0:
                        return (
                            f'transform = "log" takes the logarithm of the model of {series.name!r}, which is '
                            f"{float(value):.3g} at t = {t}. Check t0 and the first guesses, or leave out that "
                            "observation or the transform."
                        )
                term = observer.term_at_fault(t, x, p)
                return f"The observation model of {series.name!r}, or one of its partials, is not finite at t = {t}" + (
                    f": {term}" if term else ". Check the model and the first guesses."
                )
        return "The misclosures or their partials overflow. Check the first guesses."

    def freedoms(self, estimate: Array, root: Array) -> list[Array]:
        """For each series, 1 less the leverage of each observation in use. `root` is that of the covariance."""
        whole = self.reduce(estimate, keep_design=True).whole
        assert whole is not None
        freedom = []
        for series, used, (_, partials) in zip(self.series, self.used, whole, strict=True):
            rows = np.flatnonzero(used)
            weighted = series._whiten(rows, partials[rows]) if rows.size else partials[rows]
            freedom.append(1 - np.square(weighted @ root).sum(axis=1))
        return freedom

    def trajectory(self, estimate: Array, times: Array) -> tuple[Array, Array]:
        """The states at `times`, and their partials by this arc's unknowns."""
        z = self.start(estimate).flow.at(times.astype(estimate.dtype))
        partials = np.zeros((*z.shape[:2], len(self._unknown)))
        partials[:, :, self.moving] = z[:, :, 1:]
        return z[:, :, 0], partials

    def curves(self, estimate: Array, grids: list[Array]) -> list[Array | None]:
        """For plots, the models of the first series, each at its own times, from one integration."""
        curves: list[Array | None] = []
        with np.errstate(all="ignore"):
            integration = self.start(estimate)
            states = integration.flow.at(np.concatenate(grids).astype(estimate.dtype))[:, :, 0]
            parts = np.split(states, np.cumsum([grid.size for grid in grids])[:-1])
            for series, observer, grid, part in zip(self.series, self._observers, grids, parts, strict=False):
                if not has_curve(series):
                    curves.append(None)
                    continue
                values = observer.values(np.arange(grid.size), grid.astype(estimate.dtype), part.T, integration.p)
                curves.append(np.broadcast_to(np.asarray(values, DOUBLE), grid.shape))
        return curves


def has_curve(series: Observations) -> bool:
    """Not if each observation may have data of its own, which other times lack."""
    has_one_station = isinstance(series.model, StationModel) and series.model.station.ndim == 1
    return has_one_station or not isinstance(series.model, ObservationModel)
