"""One integration in the Fortran output loop. Owns all of its memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._messages import warn
from .._precision import Array, roundoff
from ._callback import Routine, as_bytes
from ._kernels import Kernel, address
from ._settings import MORE_DIGITS, Settings, segment_ends
from ._status import FINISHED, PAUSED, IntegrationError, explain

KEEP_NOTHING, KEEP_POINTS, KEEP_INTERPOLANTS = range(3)
#: Stands for an infinite end: out of reach, yet near enough for doubling steps not to overflow.
FARTHEST_TIME = 1e300

# Entries of job_counts and job_reals in fortran/driver/job.f90, from the first that changes.
_STOP_AT_END, _BUDGET, _KEEP, _EVENTS, _EVENT_TABLE, _HALTED, _RUNNING, _TIMES, _TIMES_DONE = range(5, 14)
_RECORD_ROOM, _RECORDS, _ROOTS, _EVALUATIONS, _ACCEPTED, _REJECTED, _ORDER_SUM, _JOB_SIZE = range(14, 22)
_T, _T_END, _EARLIEST, _LATEST, _FIRST_STEP, _GIVEN, _MAX_STEP, _TOLERANCE_FACTOR, _H, _FOUND = range(10)
_RTOL, _ATOL, _Y = 0, 1, 3

_NOTHING = np.zeros(1, np.int8)
_ALIGNMENT = 64
_RECORD_BYTES = 1 << 18


class Run:
    """Integrates the real vector `y0` from `t0` to `t_end`, restarting at each breakpoint.

    `first_output` selects DEPAC's INFO(4) = 0: that time bounds the first step, and the last step
    may pass `t_end`. `events` pairs each routine with its direction.
    """

    def __init__(
        self,
        kernel: Kernel,
        derivative: Routine,
        t0: Any,
        y0: Array,
        t_end: Any,
        settings: Settings,
        keep: int = KEEP_NOTHING,
        events: Sequence[tuple[Routine, int]] = (),
        first_output: Any = None,
    ) -> None:
        self.kernel, self.size, self.dtype = kernel, y0.size, y0.dtype
        self._settings, self._first_output = settings, first_output
        self._routines = [derivative, *(routine for routine, _ in events)]

        self._job = job = np.zeros(_JOB_SIZE, np.int64)
        exact_time = kernel.name != "classic" or _time_rounding_matters(t0, t_end)
        job[:_EVENT_TABLE] = y0.size, *derivative.addresses, exact_time, 0, settings.max_steps, keep, len(events)
        if events:
            self._events = np.array([(*routine.addresses, way) for routine, way in events], np.int64)
            job[_EVENT_TABLE] = address(self._events)
        self._call = _core.call_kernel_unlocked
        for routine in self._routines:
            if routine.needs_gil:
                routine.report_exceptions_to(address(job) + 8 * _HALTED)
                self._call = _core.call_kernel

        self._reals = np.zeros(_FOUND + len(events) * (2 + kernel.roots_per_step), y0.dtype)
        self._real_bytes = self._reals.view(np.int8)
        self._outputs: tuple[Array, Array] = _NOTHING, _NOTHING
        self._allocate_work(y0)
        self._allocate_records(keep)
        self._plan_segments(t0, t_end)

    def _allocate_work(self, y0: Array) -> None:
        kernel, size = self.kernel, self.size
        padded = -(-size // kernel.lanes) * kernel.lanes
        length = (kernel.work_header + kernel.work_columns * padded) * kernel.real_bytes
        memory = np.zeros(length + _ALIGNMENT, np.int8)
        start = -address(memory) % _ALIGNMENT
        self._work = memory[start : start + length]
        self._columns = self._work.view(y0.dtype)[kernel.work_header :].reshape(-1, padded)
        self._columns[_RTOL, :size] = self._settings.rtol
        self._columns[_ATOL, :size] = self._settings.atol
        self._columns[_Y, :size] = y0

    def _allocate_records(self, keep: int) -> None:
        self._room, self._record_bytes = 1, _NOTHING
        if keep != KEEP_NOTHING:
            width = self.size + 1 if keep == KEEP_POINTS else self.kernel.interpolant_size(self.size)
            self._room = max(1, min(1024, _RECORD_BYTES // (width * self.kernel.real_bytes)))
            self._records = np.empty((self._room, width), self.dtype)
            self._record_bytes = as_bytes(self._records)

    def _plan_segments(self, t0: Any, t_end: Any) -> None:
        jumps = self._settings.breakpoints
        low, high = (t0, t_end) if t0 < t_end else (t_end, t0)
        self._jumps = {t for t in jumps if low <= t <= high}
        self._ends = segment_ends(jumps, t0, t_end)
        self._reals[_MAX_STEP] = self._settings.max_step
        self._reals[_TOLERANCE_FACTOR] = 1
        self._begin_segment(t0, self._settings.first_step)

    def _begin_segment(self, t: Any, first_step: Any = None) -> None:
        end = self._ends.pop()
        bound = abs(end - t)
        if bound == np.inf:
            end, bound = (FARTHEST_TIME if end > t else -FARTHEST_TIME), max(1, abs(t))
        limits = [self._inside(t, end), self._inside(end, t)]
        stop = self._first_output is None or bool(self._jumps)
        if not stop:
            bound, limits[1] = abs(self._first_output - t), (np.inf if end > t else -np.inf)
        if end < t:
            limits.reverse()
        given = first_step is not None
        self._reals[:_MAX_STEP] = t, end, *limits, first_step if given else bound, given
        self._job[_STOP_AT_END], self._job[_RUNNING] = stop, 0

    def _inside(self, t: Any, towards: Any) -> Any:
        """At a breakpoint f has two values. This is the nearest time on the side of `towards`."""
        if not self._jumps or t not in self._jumps:
            return t
        return np.nextafter(np.asarray(t, self.dtype), np.asarray(towards, self.dtype))[()]

    def request(self, times: Array | None) -> Array:
        """Ask for the solution at ordered `times`. Returns the array that `advance` will fill."""
        count = 0 if times is None else times.size
        values = np.empty((count, self.size), self.dtype)
        self._job[_TIMES], self._job[_TIMES_DONE] = count, 0
        if times is not None and count:
            self._outputs = as_bytes(times), as_bytes(values)
        else:
            self._outputs = _NOTHING, _NOTHING
        return values

    def advance(self, most_records: int | None = None) -> int:
        """Run until there is something for Python to do. Call again while the status is PAUSED."""
        job = self._job
        job[_RECORD_ROOM], job[_RECORDS] = self._room if most_records is None else most_records, 0
        times, values = self._outputs
        status = self._call(self.kernel.advance, job, self._real_bytes, self._work, times, values, self._record_bytes)
        if status == FINISHED and self._ends:
            self._begin_segment(self._reals[_T])
            return PAUSED
        return status

    def values_at(self, times: Array) -> Array:
        """The solution at ordered `times`, which go on from any earlier ones."""
        values = self.request(times)
        while (status := self.advance()) == PAUSED:
            pass
        if status < 0:
            raise IntegrationError(self.explain(status))
        return values

    def take_records(self) -> Array:
        """A copy of the steps that the last `advance` kept."""
        return self._records[: self._job[_RECORDS]].copy()

    def last_interpolant(self) -> Array:
        record = np.empty((1, self.kernel.interpolant_size(self.size)), self.dtype)
        routine = self.kernel.last_interpolant
        _core.call_kernel(routine, self._job, _NOTHING, self._work, _NOTHING, _NOTHING, as_bytes(record))
        return record

    def roots(self) -> list[tuple[Any, int]]:
        """The time and the event's index for each root in the last step."""
        if not self._job[_ROOTS]:
            return []
        found = self._reals[_FOUND:].reshape(self._job[_EVENTS], -1)
        return [(t, index) for index, row in enumerate(found) for t in row[2 : 2 + int(row[1])]]

    def explain(self, status: int) -> str:
        return explain(status, self.t, self._settings.max_steps)

    def warn_if_tolerances_rose(self) -> bool:
        factor = float(self._reals[_TOLERANCE_FACTOR])
        if factor > 1.01:
            used = np.min(self._settings.atol) * factor
            warn(
                f"atol was below the rounding error of the solution, and was raised to {float(used):.2g}. "
                f"Give rtol ≥ {4 * roundoff(self.dtype) * self.size**0.5:.1g} as well. {MORE_DIGITS}"
            )
        return factor > 1.01

    @property
    def t(self) -> Any:
        return self._reals[_T]

    @property
    def y(self) -> Array:
        return self._columns[_Y, : self.size].copy()

    @property
    def h_next(self) -> Any:
        return self._reals[_H]

    @property
    def outputs_done(self) -> int:
        return int(self._job[_TIMES_DONE])

    @property
    def counts(self) -> list[int]:
        """Evaluations, accepted steps and rejected steps."""
        return self._job[_EVALUATIONS:_ORDER_SUM].tolist()


def _time_rounding_matters(t0: Any, t_end: Any) -> bool:
    """Whether the epoch is so large that classic mode's rounding of t + h would swamp the result."""
    return bool(abs(t0) > 100 * (1 if abs(t_end) == np.inf else abs(t_end - t0)))


def evaluate_interpolants(kernel: Kernel, size: int, records: Array, times: Array) -> Array:
    """The solution at `times`, one row each, from records that `kernel` wrote."""
    values = np.empty((times.size, size), records.dtype)
    if values.size:
        job = np.zeros(_JOB_SIZE, np.int64)
        job[0], job[_TIMES], job[_RECORDS] = size, times.size, len(records)
        arrays = as_bytes(times), as_bytes(values), as_bytes(records)
        _core.call_kernel_unlocked(kernel.dense_values, job, _NOTHING, _NOTHING, *arrays)
    return values
