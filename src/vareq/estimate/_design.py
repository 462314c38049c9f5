"""One arc's observation equations: L₀ = F(X), and A = (H(Φ|S) | A_q), reduced to a triangle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._precision import DOUBLE, Array, DType, roundoff
from ..dynamics._differences import typical_sizes
from ..dynamics._flow import Flow, Integrator, Tolerances
from ..dynamics._model import Model
from ..dynamics.symbolic._formulas import formulas
from ..integrate._rows import absorb_rows, form_rows
from ._geometry import Partials
from ._observations import Observations
from ._observers import Observer
from ._quantities import Quantity, column
from ._schedule import Piece, schedule

# Φ, S and A are held for this many numbers at a time, however many observations there are.
_BATCH_NUMBERS = 500_000
_LARGEST_BATCH = 16_384


class Accuracy(NamedTuple):
    """The user's tolerances. None leaves the choice to `ArcDesign`."""

    rtol: Any
    atol: Any
    atol_partials: Any


class Share(NamedTuple):
    """An arc's part of the least squares problem."""

    #: The triangle R of W^½(A | L).
    triangle: Array
    #: L, one array for each series.
    misclosures: list[Array]
    steps: int
    #: L₀ and A themselves, a pair for each series, if they were asked for.
    whole: list[tuple[Array, Array]] | None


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

        #: The series whose observation models are Python functions.
        self.observed_by_function = [
            one.name for one, by in zip(series, self._observers, strict=True) if by.is_function
        ]

        self._derived = [i for i, quantity in enumerate(quantities) if quantity.expression is not None]
        texts = {f"state.{self.variables[i]}": quantities[i].expression or "" for i in self._derived}
        self._initial = formulas(texts, self.variables[n:], model._definitions)
        moving = set(model.states + model.params) | self._initial.used
        #: The columns of A whose unknowns move the trajectory, and so have a column in (Φ|S).
        self._moving = np.array([c for c, i in enumerate(unknown) if self.variables[i] in moving], np.int64)
        #: The column of (Φ|S) for each variable that has one.
        self._place = {unknown[c]: k for k, c in enumerate(self._moving)}
        #: What `form_rows` is to do with a partial by each variable.
        self._targets = {i: n + c for c, i in enumerate(unknown)} | {i: i for i in range(n)}

        batch_size = max(64, min(_LARGEST_BATCH, _BATCH_NUMBERS // (n * (1 + len(self._moving)) + len(unknown))))
        self._legs = schedule([one.times.astype(dtype) for one in series], self.t0, batch_size)
        self._tolerances = self._choose_tolerances(accuracy)
        #: The standard deviations in force, for each series. A change takes effect at the next `use`.
        self.sigmas = [one.sigma for one in series]
        self.use([one._present for one in series])

    def use(self, used: list[Array]) -> None:
        """Choose, for each series, the observations that take part."""
        self.used = used
        with np.errstate(all="ignore"):
            self._weights = [np.where(mask, 1 / sigma, 0.0) for sigma, mask in zip(self.sigmas, used, strict=True)]

    def _choose_tolerances(self, accuracy: Accuracy) -> Tolerances:
        """Absolute tolerances follow the sizes of the first guesses, so that units do not matter."""
        rtol, atol, atol_partials = accuracy
        if rtol is None:
            equations = self._n * (2 + len(self._moving))
            rtol = roundoff(self._values.dtype) * max(4500.0, 5 * equations**0.5)
        with np.errstate(all="ignore"):
            x0 = self._initial_state(self._values)[0]
        sizes = typical_sizes(x0)[:, None]
        if not x0.any():
            observed = max(float(np.abs(one.values[one._present]).max(initial=0)) for one in self.series)
            sizes *= min(1.0, observed or 1.0)
        self._sizes = sizes
        atol = 0.01 * np.maximum(rtol, 1e-33) * sizes if atol is None else atol
        if atol_partials is not None:
            return Tolerances(rtol, atol, rtol, atol_partials)
        # The partials steer the iteration and give the covariance. Neither needs the last digits.
        scales = np.concatenate([sizes[:, 0], np.abs(self._values[self._n :]).astype(float)])
        scales = scales[[self._unknown[c] for c in self._moving]]
        return Tolerances(rtol, atol, 100 * rtol, (rtol * sizes + atol) / np.where(scales > 0, scales, 1.0))

    @property
    def t0(self) -> Any:
        return self._t0[0]

    @property
    def rtol(self) -> float:
        return max(float(np.max(self._tolerances.rtol)), 4 * roundoff(self._values.dtype))

    @property
    def accuracy(self) -> float:
        """The larger of rtol and what atol amounts to beside the states."""
        return max(self.rtol, float(np.max(self._tolerances.atol / self._sizes)))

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

    def _flow(
        self, estimate: Array, max_steps: int | None = None, state_only: Tolerances | None = None
    ) -> tuple[Flow, Array]:
        """A new integration from t₀, and the values of all parameters. `state_only` leaves out the partials."""
        n, values = self._n, self._values.copy()
        values[self._unknown] = estimate
        x0, partials = self._initial_state(values)
        place, tolerances = (self._place, self._tolerances) if state_only is None else ({}, state_only)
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

        force = range(n, n + len(self.model.params))
        columns = [place.get(i, -1) + 1 for i in force]
        integrator = self._integrator
        if max_steps is not None and max_steps < integrator.max_steps:
            integrator = integrator._replace(max_steps=max_steps)
        p = values[n : force.stop].copy()
        return Flow(self.model, self.t0, x0, p, seed, columns, tolerances, integrator), values[n:]

    def reduce(self, estimate: Array, max_steps: int | None = None, keep_design: bool = False) -> Share:
        """Integrate once, taking the observations in time order."""
        width = len(self._unknown) + 1
        triangle, misclosures = np.zeros((width, width)), [np.empty(one.times.size) for one in self.series]
        whole = {
            index: (np.empty(one.times.size, estimate.dtype), np.empty((one.times.size, width)))
            for index, one in enumerate(self.series)
            if keep_design or one.dispersion is not None
        }
        with np.errstate(all="ignore"):
            flow, p = self._flow(estimate, max_steps)
            for (index, rows, _), computed, equations in self._equations(flow, p):
                misclosures[index][rows] = equations[-1]
                if index in whole:
                    whole[index][0][rows], whole[index][1][rows] = computed, equations.T
                else:
                    absorb_rows(triangle, equations, self._weights[index][rows])
            for index, (_, matrix) in whole.items():
                rows = np.flatnonzero(self.used[index])
                absorb_rows(triangle, self.series[index]._whiten(rows, matrix[rows]).T, np.ones(rows.size))
            if not np.isfinite(triangle).all():
                raise ValueError(self._where_not_finite(estimate))
        kept = [(computed, matrix[:, :-1]) for computed, matrix in whole.values()] if keep_design else None
        return Share(triangle, misclosures, flow.counts()[1], kept)

    def computed(self, estimate: Array, max_steps: int, loosest: float) -> list[Array]:
        """L₀ alone, for each series, with an `accuracy` no worse than `loosest`."""
        rtol, atol = (
            np.minimum(self._tolerances.rtol, loosest),
            np.minimum(self._tolerances.atol, loosest * self._sizes),
        )
        computed = [np.empty(one.times.size, estimate.dtype) for one in self.series]
        flow, p = self._flow(estimate, max_steps, Tolerances(rtol, atol, rtol, atol))
        for leg in self._legs:
            side = flow.side(*leg.ends)
            for times, pieces in leg.batches:
                states = side.at(times)[:, :, 0].T
                for index, rows, epochs in pieces:
                    values = self._observers[index].values(rows, times[epochs], states[:, epochs], p)
                    computed[index][rows] = self.series[index]._transformed(values)
        return computed

    def _equations(self, flow: Flow, p: Array) -> Iterator[tuple[Piece, Any, Array]]:
        """L₀ and the transposed (A | L) of each piece. Only forming L needs the full precision."""
        for leg in self._legs:
            side = flow.side(*leg.ends)
            for batch in leg.batches:
                z = side.at(batch.times)
                states, in_double = z[:, :, 0].T.copy(), np.ascontiguousarray(z, DOUBLE)
                for piece in batch.pieces:
                    index, rows, epochs = piece
                    observer = self._observers[index]
                    if observer.state is None:
                        computed, partials = observer(rows, batch.times[epochs], states.take(epochs, 1), p)
                        equations = self._chain(in_double, epochs, partials)
                    else:
                        computed, equations = (
                            states[observer.state][epochs],
                            self._select(in_double, epochs, observer.state),
                        )
                    computed = self.series[index]._transformed(computed, equations[:-1])
                    equations[-1] = computed - self.series[index]._compared[rows]
                    yield piece, computed, equations

    def _chain(self, z: Array, epochs: Array, by_variable: Partials) -> Array:
        wanted = sorted(by_variable.keys() & self._targets.keys())
        partials = np.empty((len(wanted), epochs.size))
        for row, variable in enumerate(wanted):
            partials[row] = by_variable[variable]
        targets = np.array([self._targets[variable] for variable in wanted], np.int64)
        return form_rows(z, epochs, partials, targets, self._moving, len(self._unknown) + 1)

    def _select(self, z: Array, epochs: Array, state: int) -> Array:
        """Where a state itself is observed, A is its row of (Φ|S)."""
        equations = np.zeros((len(self._unknown) + 1, epochs.size))
        equations[self._moving] = z[:, state, 1:].T.take(epochs, 1)
        return equations

    def _where_not_finite(self, estimate: Array) -> str:
        for (index, rows, _), _, equations in self._equations(*self._flow(estimate)):
            if (bad := self.used[index][rows] & ~np.isfinite(equations).all(axis=0)).any():
                series = self.series[index]
                flow, p = self._flow(estimate)
                t = series.times[rows[bad.argmax()]].astype(estimate.dtype)
                term = self._observers[index].term_at_fault(t, flow.at(t.reshape(1))[0, :, 0], p)
                return f"The observation model of {series.name!r}, or one of its partials, is not finite at t = {t}" + (
                    f": {term}" if term else ". Check the model and the first guesses."
                )
        return "The misclosures or their partials overflow. Check the first guesses."

    def trajectory(self, estimate: Array, times: Array) -> tuple[Array, Array]:
        """The states at `times`, and their partials by this arc's unknowns."""
        z = self._flow(estimate)[0].at(times.astype(estimate.dtype))
        partials = np.zeros((*z.shape[:2], len(self._unknown)))
        partials[:, :, self._moving] = z[:, :, 1:]
        return z[:, :, 0], partials

    def curve(self, estimate: Array, index: int, times: Array) -> Array | None:
        """A series' model at other times, for plots. None if each row has a station of its own."""
        if np.ndim(getattr(self.series[index].model, "station", ())) == 2:
            return None
        with np.errstate(all="ignore"):
            flow, p = self._flow(estimate)
            times = times.astype(estimate.dtype)
            computed = self._observers[index].values(np.arange(times.size), times, flow.at(times)[:, :, 0].T, p)
        return np.broadcast_to(np.asarray(computed, DOUBLE), times.shape)
