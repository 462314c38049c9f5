"""One integration in the Fortran output loop. Owns all of its memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from ctypes import addressof
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import _core
from .._messages import warn
from .._precision import Array, roundoff
from .._types import Number
from . import _status
from ._callback import Routine
from ._implicit import ImplicitPlan
from ._jacobian import UserJacobian
from ._job import ADAMS_METHOD, FOREIGN_METHOD, IMPLICIT_METHOD, SECOND_ORDER_METHOD, Job, Reals
from ._job import KEEP_INTERPOLANTS as KEEP_INTERPOLANTS
from ._job import KEEP_NOTHING as KEEP_NOTHING
from ._job import KEEP_POINTS as KEEP_POINTS
from ._journal import Journal
from ._kernels import Kernel, address
from ._scipy import ScipyStepper
from ._settings import DEFAULT_MAX_STEPS, MORE_DIGITS, Settings
from ._status import PAUSED, IntegrationError, explain, stopped_at
from ._stops import Stops, breakpoint_stops
from ._structure import FEW_STATES, MOST_DENSE_STATES, TooDense
from ._tape import Machine, TapeRoutine, watching_machine

#: Stands for an infinite end: out of reach, yet near enough for doubling steps not to overflow.
FARTHEST_TIME = 1e300

# In bytes, and the numbers that aligning may skip.
_ALIGNMENT, _SPARE = 64, 8
_RECORD_BYTES = 1 << 18
# The reals in `guard_state` of fortran/segments/guards.f90.
_GUARD_STATE_SIZE = 5
# What the restart at each stop may add to the budget of steps.
_STEPS_PER_STOP = 100
# The work after which a run that will not get to its end may be rescued from the rounding errors of f.
_PATIENCE = DEFAULT_MAX_STEPS // 10
# Until its structure has been looked at, a Jacobian that may be sparse is taken to have so many diagonals.
_HOPED_DIAGONALS = 3


class Jumps(NamedTuple):
    """The switches and events of a model, for one run. The stops include the breakpoints."""

    machine: Machine
    stops: Stops


class Solution(Protocol):
    """An integration under way, as its users see it."""

    def values_at(self, times: Array) -> Array:
        """The solution at ordered `times`, which go on from any earlier ones."""

    @property
    def counts(self) -> list[int]:
        """Evaluations, accepted steps and rejected steps."""

    @property
    def work(self) -> int:
        """What has been spent of `max_steps`."""


class Run:
    """Integrates the real vector `y0` from `t0` to `t_end`, restarting at each breakpoint.

    `first_output` selects DEPAC's INFO(4) = 0: that time bounds the first step, and the last step
    may pass `t_end`. `events` pairs each routine with its direction. `method` is one of SciPy's.
    `second_order` selects that stepper. It lists the equations, from 1, with all positions before
    their velocities, or is empty if they already stand in that order. Each state is followed in `y0`
    by `partial_columns` of its partials. `jacobian` is what the user has told of ∂f/∂y.
    """

    # What most runs do without.
    stops: Stops | None = None
    _machine: Machine | None = None
    _scipy: ScipyStepper | None = None
    _plan: ImplicitPlan | None = None
    journal: Journal | None = None
    _room = 1

    def __init__(
        self,
        kernel: Kernel,
        derivative: Routine,
        t0: Number,
        y0: Array,
        t_end: Number,
        settings: Settings,
        keep: int = KEEP_NOTHING,
        events: Sequence[tuple[Routine, int]] = (),
        first_output: Any = None,
        method: Any = None,
        jumps: Jumps | None = None,
        second_order: Array | None = None,
        partial_columns: int = 0,
        jacobian: UserJacobian | None = None,
    ) -> None:
        self.kernel, self.size, self.dtype, self._settings = kernel, y0.size, y0.dtype, settings
        self._job = job = Job()
        job.equations, job.budget, job.keep, job.stop_at_end = y0.size, settings.max_steps, keep, True
        job.patience = _PATIENCE if kernel.name != "classic" else settings.max_steps
        job.derivative, job.rpar, job.ipar = derivative.addresses
        job.exact_time = kernel.name != "classic" or _time_rounding_matters(t0, t_end)
        if partial_columns:
            job.partial_columns = partial_columns
        self._routines, self._jacobian = [derivative], jacobian
        if (states := y0.size // (1 + partial_columns)) > FEW_STATES:
            if isinstance(derivative, TapeRoutine) or (jacobian and jacobian.may_be_sparse):
                job.row_length = _HOPED_DIAGONALS
            else:
                job.stays_explicit = states > MOST_DENSE_STATES
        #: The times of the crossings so far, kept only where f is in Python.
        self.crossings: list[Any] = []
        if second_order is not None:
            job.method, self._places = SECOND_ORDER_METHOD, second_order
            job.places = address(second_order) if second_order.size else None
        self._allocate_work(t0, y0, t_end)
        if keep != KEEP_NOTHING:
            self._allocate_records(keep)
        if jumps or settings.breakpoints:
            self._plan_stops(jumps)
        if first_output is not None and not (job.stop_count or jumps):
            job.stop_at_end, self._reals.first_bound = False, abs(first_output - t0)

        if jumps or events:
            self._machine = jumps.machine if jumps else watching_machine(events, y0)
            self._attach_guards(self._machine, note_roots=not jumps or derivative.needs_gil)
            self._routines += self._machine.calls
        elif isinstance(derivative, TapeRoutine):
            self._machine = derivative.machine
        if method is not None:
            self._scipy = ScipyStepper(
                method, derivative, y0, 1 + partial_columns, settings, self._reals, self._failure
            )
            job.method, job.method_memory = FOREIGN_METHOD, address(self._scipy.table)
            self._routines += self._scipy.routines

        self._call = _core.call_kernel_unlocked
        self._adopt(self._routines)

    def _adopt(self, routines: Sequence[Routine]) -> None:
        for routine in routines:
            if routine.needs_gil:
                routine.report_exceptions_to(addressof(self._job) + Job.halted.offset)
                self._call = _core.call_kernel

    def keep_journal(self) -> None:
        """Have the events and any interpolants kept in `journal`. An event may then also stop the run."""
        job = self._job
        self.journal = Journal(self.size, 1 + job.partial_columns, self.dtype)
        if self.stops and self._machine:
            # A guard's event may happen at a crossing, and again at the stops of the same time.
            most_at_once = self.stops.most_at_once + 2 * self._machine.record.guard_count
            self._log, job.log_limit = self.journal.new_log(most_at_once)
            job.log = address(self._log)

    def lose_patience(self) -> None:
        """From here on, raise atol with no warning as soon as the rounding errors of f hold the steps back."""
        self._job.patience = 0

    def _allocate_work(self, t0: Number, y0: Array, t_end: Number) -> None:
        """The run's reals and vectors, and behind them the memory of its first method."""
        kernel, size, job, settings = self.kernel, self.size, self._job, self._settings
        padded = -(-size // kernel.lanes) * kernel.lanes
        rtol_at = kernel.reals_room
        atol_at, y_at, end = rtol_at + padded, rtol_at + 2 * padded, rtol_at + kernel.run_vectors * padded
        work = _aligned(np.zeros(end + self._method_size() + _SPARE, self.dtype))
        work[rtol_at : rtol_at + size] = settings.rtol
        work[atol_at : atol_at + size] = settings.atol
        work[y_at : y_at + size] = y0
        self._method_memory = {job.method: work[end:]}
        job.work, job.method_memory = address(work), address(work) + end * kernel.real_bytes

        self._reals = reals = Reals(work)
        reals.t, reals.max_step = t0, settings.max_step
        reals.t_end = t_end if -math.inf < t_end < math.inf else math.copysign(FARTHEST_TIME, t_end)
        if settings.first_step is not None:
            reals.first_step = settings.first_step

    def _vector(self, index: int) -> Array:
        """One of the vectors of `run_state`: rtol, atol, y and scratch."""
        first = self.kernel.reals_room + index * -(-self.size // self.kernel.lanes) * self.kernel.lanes
        return self._reals.array[first : first + self.size]

    def _method_size(self) -> int:
        size = _core.call_kernel(self.kernel.method_size, addressof(self._job))
        if size < 0:
            raise RuntimeError(explain(size, 0, 0))
        return size

    def _change_method(self) -> None:
        """A method that takes over gets its memory when it is first needed, and keeps it."""
        job = self._job
        if job.method not in self._method_memory:
            try:
                self._method_memory[job.method] = self._new_memory()
            except MemoryError:
                if job.method != IMPLICIT_METHOD:
                    raise
                job.method, job.stays_explicit = ADAMS_METHOD, True
        job.method_memory = address(self._method_memory[job.method])

    def _new_memory(self) -> Array:
        return _aligned(np.zeros(self._method_size() + _SPARE, self.dtype))

    def _plan_implicit(self) -> bool:
        """Whether the factors are bearable. If not, any earlier plan stays."""
        text = self._machine if isinstance(self._routines[0], TapeRoutine) else None
        try:
            self._plan = ImplicitPlan(self._job, self.t, self._vector(3).copy(), text, self._jacobian)
        except (TooDense, MemoryError):
            return False
        self._adopt(self._plan.routines)
        return True

    def _plan_again(self) -> None:
        """After the user's Jacobian has shown new entries. The method keeps what it has learnt of the solution."""
        job = self._job
        job.wants_pause = False
        if not self._plan_implicit():
            return
        earlier = self._method_memory.pop(IMPLICIT_METHOD)
        if job.method == IMPLICIT_METHOD:
            self._method_memory[job.method] = memory = self._new_memory()
            shared = min(memory.size, earlier.size)
            memory[:shared], job.method_memory = earlier[:shared], address(memory)

    def _attach_guards(self, machine: Machine, note_roots: bool) -> None:
        count = machine.record.guard_count
        self._guard_states = np.zeros((count, _GUARD_STATE_SIZE), self.dtype)
        self._job.tape, self._job.guard_states = machine.address, address(self._guard_states)
        if note_roots:
            self._roots = np.empty((1 + count * self.kernel.roots_per_guard, 2), self.dtype)
            self._job.roots = address(self._roots)

    def _allocate_records(self, keep: int) -> None:
        width = self.size + 1 if keep == KEEP_POINTS else self.kernel.interpolant_size(self.size)
        self._room = max(1, min(1024, _RECORD_BYTES // (width * self.kernel.real_bytes)))
        self._records = np.empty((self._room, width), self.dtype)
        self._job.records = address(self._records)

    def _plan_stops(self, jumps: Jumps | None) -> None:
        job, t0, t_end = self._job, self._reals.t, self._reals.t_end
        if jumps:
            self.stops = stops = jumps.stops
            job.has_jumps, job.f_is_opaque = True, not isinstance(self._routines[0], TapeRoutine)
        else:
            series = breakpoint_stops(self._settings.breakpoints, t0, t_end, self.dtype)
            self.stops = stops = Stops([series], t_end < t0, self.dtype)
        job.stop_times, job.stop_actions, job.stop_data = map(address, (stops.times, stops.actions, stops.data))
        job.stop_count, job.stop_data_size = stops.times.size, stops.data.size
        job.budget += _STEPS_PER_STOP * job.stop_count

    def request(self, times: Array | None) -> Array:
        """Ask for the solution at ordered `times`. Returns the array that `advance` will fill."""
        self._times = np.empty(0) if times is None else np.ascontiguousarray(times)
        count = self._times.size * self.size
        self._values = _aligned(np.empty(count + _SPARE, self.dtype))[:count].reshape(-1, self.size)
        job = self._job
        job.times, job.values = address(self._times), address(self._values)
        job.time_count, job.times_done = self._times.size, 0
        return self._values

    def advance(self, most_records: int | None = None) -> int:
        """Run until there is something for Python to do. Call again while the status is PAUSED."""
        job = self._job
        job.record_room, job.record_count = self._room if most_records is None else most_records, 0
        before = job.evaluations
        status = self._call(self.kernel.advance, addressof(job))
        if job.wants_pause:
            self._plan_again()
        if status == _status.NEEDS_PLAN:
            job.stays_explicit, status = not self._plan_implicit(), PAUSED
        if status == _status.HANDS_OVER:
            self._change_method()
            status = PAUSED
        if self._machine:
            self._machine.note_evaluations(job.evaluations - before)
            if job.root_count and job.has_jumps:
                self.crossings += [t for t, _ in self.roots()]
        if self.journal and job.record_count:
            self.journal.add_steps(self.take_records())
        if self.journal and job.log_count:
            self.journal.add_events(self._log[: job.log_count])
            job.log_count = 0
        return status

    def values_at(self, times: Array) -> Array:
        """The solution at ordered `times`, which go on from any earlier ones."""
        values = self.request(times)
        while (status := self.advance()) == PAUSED:
            pass
        if status < 0:
            raise IntegrationError(self.explain(status))
        if self.outputs_done < times.size:
            if not self.journal:
                raise IntegrationError(self.explain(_status.STOPPED_EARLY))
            values[self.outputs_done :] = np.nan
        return values

    def take_records(self) -> Array:
        """A copy of the steps that the last `advance` kept."""
        return self._records[: self._job.record_count].copy()

    def last_interpolant(self) -> Array:
        record = np.empty((1, self.kernel.interpolant_size(self.size)), self.dtype)
        job = Job.from_buffer_copy(self._job)
        job.values = address(record)
        _core.call_kernel(self.kernel.last_interpolant, addressof(job))
        return record

    def roots(self) -> list[tuple[Any, int]]:
        """The time and the event's index for each root that the last `advance` found, within the last step."""
        count = self._job.root_count
        return [(t, int(number) - 1) for t, number in self._roots[:count]] if count else []

    def explain(self, status: int) -> str:
        return self._failure(status, self.t)

    def _failure(self, status: int, t: Number) -> str:
        job, machine, culprit = self._job, self._machine, ""
        if machine and machine.record.failed_block and status in (_status.NOT_FINITE, _status.STEP_TOO_SMALL):
            # A trial step may have left the domain long before.
            is_recent = abs(machine.registers_at_failure[0] - t) <= 1e-3 * abs(t - self._reals.t_start)
            if (is_recent or status == _status.NOT_FINITE) and (term := machine.term_at_fault()):
                return stopped_at(t, term)
        if status in (_status.BUDGET_SPENT, _status.LOOKS_STIFF) and _STEPS_PER_STOP * job.crossings > job.accepted:
            status = _status.MANY_CROSSINGS
        if status == _status.CANNOT_UNDO and self.stops:
            culprit = self.stops.name(job.stops_done)
        elif machine and job.culprit:
            culprit = machine.guard_name(job.culprit)
        return explain(status, t, self._settings.max_steps, culprit)

    def warn_of_noise(self) -> bool:
        """Unless the run was told to expect it."""
        if is_news := bool(self._job.met_noise and self._job.patience):
            atol = self.tolerances[1]
            warn(
                "Rounding errors in the right-hand side exceed the tolerance, so atol was raised, to as much as "
                f"{float(atol[atol > self._settings.atol].max()):.2g}. A larger one is quicker, "
                "as for partials that are small beside a large state."
            )
        return is_news

    def warn_if_tolerances_rose(self) -> bool:
        factor = float(self._reals.tolerance_factor)
        if factor > 1.01:
            used = np.min(self._settings.atol) * factor
            warn(
                f"atol was below the rounding error of the solution, and was raised to {float(used):.2g}. "
                f"Give rtol ≥ {4 * roundoff(self.dtype) * self.size**0.5:.1g} as well. {MORE_DIGITS}"
            )
        return self.warn_of_noise() or factor > 1.01

    @property
    def t(self) -> Any:
        return self._reals.t

    @property
    def tolerances(self) -> tuple[Array, Array]:
        """rtol and atol for each equation, as far as they have been raised."""
        return self._vector(0), self._vector(1)

    @property
    def direction(self) -> int:
        return int(self._reals.direction)

    @property
    def y(self) -> Array:
        """At the last step that `advance` kept."""
        return self._records[self._job.record_count - 1, 1 : self.size + 1].copy()

    @property
    def h_next(self) -> Any:
        return self._reals.h

    @property
    def work(self) -> int:
        return self._job.accepted + self._job.rejected + self._job.further_work

    @property
    def outputs_done(self) -> int:
        return self._job.times_done

    @property
    def counts(self) -> list[int]:
        """Evaluations, accepted steps and rejected steps."""
        job = self._job
        return [job.evaluations + (self._scipy.evaluations if self._scipy else 0), job.accepted, job.rejected]

    @property
    def implicit_counts(self) -> list[int]:
        """Jacobians and factorisations."""
        return [self._job.jacobians, self._job.factorisations]


def _aligned(memory: Array) -> Array:
    """From the start of a cache line on, since a vector that straddles two is stored at half the speed."""
    return memory[-address(memory) % _ALIGNMENT // memory.itemsize :]


def _time_rounding_matters(t0: Any, t_end: Any) -> bool:
    """Whether the epoch is so large that classic mode's rounding of t + h would swamp the result."""
    return bool(abs(t0) > 100 * (1 if abs(t_end) == np.inf else abs(t_end - t0)))
