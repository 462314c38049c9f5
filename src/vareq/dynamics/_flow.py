"""Integrates a model with its variational equations, on whichever integrator was chosen."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._precision import Array
from .._types import FilePath, Method, Mode, Number
from ..integrate import (
    DEFAULT_MAX_STEPS,
    KEEP_INTERPOLANTS,
    KEEP_NOTHING,
    IntegrationError,
    Journal,
    LibraryRun,
    Run,
    Settings,
    Solution,
    attainable_rtol,
    choose_kernel,
)
from ._differences import typical_sizes
from ._dynamics import Columns, check_second_order
from ._model import Model
from ._steady import SteadySearch

#: How a model fails. The last two are how Python's math reports a value outside a function's domain.
MODEL_ERRORS = (IntegrationError, ArithmeticError, ValueError)


class Integrator(NamedTuple):
    """The choices that `propagate` and `fit` share."""

    mode: Mode = "tuned"
    method: Method | None = None
    library: FilePath | None = None
    max_steps: int = DEFAULT_MAX_STEPS
    breakpoints: tuple[Number, ...] = ()


class Tolerances(NamedTuple):
    """Numbers, or arrays that broadcast to the state's column (n, 1) and to the partials (n, m)."""

    rtol: Any
    atol: Any
    rtol_partials: Any
    atol_partials: Any


class Flow:
    """The solution from (t0, x0), with partials that start as the columns of `seed`.

    `parameter_columns` gives for each model parameter its column of `seed`, counted from 1, or 0.
    A time of inf gives the steady state.
    """

    _keeps_journal, _keep = False, KEEP_NOTHING

    def __init__(
        self,
        model: Model,
        t0: Number,
        x0: Array,
        p: Array,
        seed: Array,
        parameter_columns: Sequence[int],
        tolerances: Tolerances,
        integrator: Integrator,
    ) -> None:
        self._dynamics, self._start, self._integrator = model._dynamics, (t0, x0, p), integrator
        self._model = model
        self._switching = model._switching if model._switching and model._switching.has_jumps else None
        self._kernel = choose_kernel(x0.dtype, "classic" if integrator.library else integrator.mode)
        is_tuned = self._kernel.name != "classic" and integrator.method is None
        self._by_order = model._positions_then_velocities if is_tuned else None
        self._needs_check = bool(self._by_order) and not self._dynamics.exact_partials
        self._width = width = 1 + seed.shape[1]
        # One idle column makes each row a whole number of vector registers.
        if width % 8 == 7 and self._kernel.lanes > 1 and integrator.method is None:
            width += 1
        self._columns = Columns(width, parameter_columns)
        self._z0 = np.zeros((x0.size, width), x0.dtype)
        self._z0[:, 0] = x0
        if seed.size:
            self._z0[:, 1 : self._width] = seed
        self._settings = self._spread(tolerances, seed)
        self.runs: list[Solution] = []

    def keep_journals(self, dense: bool) -> None:
        """Have each run note its events, and its interpolants if `dense`. An event may then also stop a run."""
        self._keeps_journal, self._keep = True, KEEP_INTERPOLANTS if dense else KEEP_NOTHING

    def _spread(self, tolerances: Tolerances, seed: Array) -> Settings:
        rtol, atol, rtol_partials, atol_partials = tolerances
        noise = self._dynamics.partials_noise(*self._start) if self._width > 1 else 0.0
        if noise:
            rtol_partials = np.maximum(rtol_partials, noise)
            atol_partials = np.maximum(atol_partials, noise * self._typical_partials(seed))
        rtol, atol = self._per_equation(rtol, rtol_partials), self._per_equation(atol, atol_partials)
        rtol = attainable_rtol(rtol, atol, self._z0.shape[0] * self._width, self._z0.dtype, self._by_order is not None)
        return Settings(rtol, atol, self._integrator.max_steps, self._integrator.breakpoints)

    def _typical_partials(self, seed: Array) -> Array:
        _, x0, p = self._start
        sizes = typical_sizes(x0)
        unknowns = sizes[np.abs(seed).astype(float).argmax(axis=0)]
        for value, column in zip(p, self._columns.of_parameter, strict=True):
            if column:
                unknowns[column - 1] = abs(value) or 1.0
        return sizes[:, None] / unknowns

    def _per_equation(self, of_state: Any, of_partials: Any) -> Any:
        if type(of_state) is float and type(of_partials) is float and of_state == of_partials:
            return of_state
        table = np.empty_like(self._z0)
        table[:, :1], table[:, 1 : self._width] = of_state, of_partials
        if self._width < table.shape[1]:
            table[:, -1] = table[:, -2]
        return table.ravel()

    def start_outward(self, first: Number, last: Number) -> OutwardSolution:
        """Start afresh, for output times that run from `first` to `last` on one side of t0."""
        t0, x0, p = self._start
        is_endless = last == np.inf
        if is_endless and (self._kernel.name == "classic" or self._integrator.method is not None):
            raise ValueError("A time of inf needs the default integrator. Leave out `mode`, `method` and `library`.")
        # The second-order stepper limits its steps by the span, and is of no use at rest.
        by_order = None if is_endless else self._by_order
        if by_order and self._needs_check:
            check_second_order(self._dynamics, self._kernel, t0, last, x0, p)
        if last == t0 and not self._switching:
            return OutwardSolution(None, self._z0, self._width)
        routine = self._dynamics.routine(self._kernel, t0, x0, p, self._columns)
        settings, integrator, z0 = self._settings, self._integrator, self._z0.ravel()
        if edges := self._dynamics.breakpoints(t0, x0, p, last):
            settings = settings._replace(breakpoints=(*settings.breakpoints, *edges))
        run: Solution
        if integrator.library is not None:
            if self._switching:
                self._switching.require_continuous("Another library")
            run = LibraryRun(integrator.library, routine, t0, z0, settings)
        else:
            first_output = first if self._kernel.name == "classic" and integrator.method is None else None
            jumps = None
            if self._switching:
                jumps = self._switching.plan(self._kernel, routine, t0, last, p, self._columns, settings.breakpoints)
            run = Run(
                self._kernel,
                routine,
                t0,
                z0,
                last,
                settings,
                self._keep,
                first_output=first_output,
                method=integrator.method,
                jumps=jumps,
                second_order=_places(by_order, self._columns.width) if by_order else None,
                partial_columns=self._columns.width - 1,
            )
            if self._keeps_journal:
                run.keep_journal()
        self.runs.append(run)
        steady = None
        if is_endless and isinstance(run, Run):
            steady = SteadySearch(self._model, p, self._columns, run, routine, t0)
        return OutwardSolution(run, self._z0, self._width, steady)

    def at(self, times: Array) -> Array:
        """z at times in any order, of shape (nt, n, 1 + m)."""
        t0 = self._start[0]
        if times.size and times[0] >= t0 and (times.size == 1 or not np.count_nonzero(times[1:] < times[:-1])):
            return self.start_outward(first_beyond(t0, times), times[-1]).at(times)
        z = np.empty((times.size, self._z0.shape[0], self._width), times.dtype)
        for order in outward_orders(times, t0):
            ordered = times[order]
            z[order] = self.start_outward(first_beyond(t0, ordered), ordered[-1]).at(ordered)
        return z

    def until_it_fails(self, times: Array) -> Array:
        """As `at`, but slower, and with NaN from where the model fails on either side of t0."""
        t0 = self._start[0]
        z = np.full((times.size, self._z0.shape[0], self._width), np.nan, times.dtype)
        for order in outward_orders(times, t0):
            with suppress(*MODEL_ERRORS):
                solution = self.start_outward(first_beyond(t0, times[order]), times[order[-1]])
                for index in order:
                    z[index] = solution.at(times[index : index + 1])[0]
        return z

    def declared_jumps(self) -> Array:
        """The times so far at which an event allowed for a jump in a Python f."""
        runs = [run for run in self.runs if isinstance(run, Run) and run.stops]
        return np.array([t for run in runs for t in (*run.crossings, *run.stops.moving_times)], float)  # type: ignore[union-attr]

    def journals(self) -> tuple[tuple[Journal, int], ...]:
        """Each with the way in which its run went."""
        return tuple((run.journal, run.direction) for run in self.runs if isinstance(run, Run) and run.journal)

    def warn_of_noise(self) -> None:
        for run in self.runs:
            if isinstance(run, Run) and run.warn_of_noise():
                return

    def counts(self) -> tuple[int, int]:
        """Evaluations so far, and what has been spent of `max_steps`."""
        evaluations = work = 0
        for run in self.runs:
            evaluations, work = evaluations + run.counts[0], work + run.work
        return evaluations, work


class OutwardSolution(NamedTuple):
    """The solution on one side of t0, which is read at times ever farther from it."""

    run: Solution | None
    z0: Array
    width: int
    steady: SteadySearch | None = None

    def at(self, times: Array) -> Array:
        """z at the next times, which lead away from t0."""
        if self.run is None:
            return np.tile(self.z0[:, : self.width], (times.size, 1, 1))
        values = (self.steady or self.run).values_at(times)
        return values.reshape(times.size, *self.z0.shape)[:, :, : self.width]


@lru_cache(maxsize=64)
def _places(rows: tuple[int, ...], width: int) -> Array:
    places = np.arange(1, len(rows) * width + 1, dtype=np.int32)
    return places[:0] if list(rows) == sorted(rows) else places.reshape(-1, width)[list(rows)].ravel()


def outward_orders(times: Array, t0: Number) -> list[Array]:
    """Indices of the times from t0 on, rising, and of those before it, falling. Neither is empty."""
    order = np.argsort(times, kind="stable")
    before = int(np.count_nonzero(times < t0))
    return [part for part in (order[before:], order[:before][::-1]) if part.size]


def first_beyond(t0: Number, ordered: Array) -> Any:
    return ordered[0] if ordered[0] != t0 else ordered[(ordered != t0).argmax()]
