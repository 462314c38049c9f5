"""What a run keeps beside its outputs: the events that happened, and the interpolants of its steps."""

from __future__ import annotations

from ctypes import addressof
from typing import NamedTuple

import numpy as np

from .. import _core
from .._precision import Array, DType, working_dtype
from ._job import Job
from ._kernels import address, choose_kernel

_BATCH_BYTES = 1 << 16
#: Past this, the states of events are kept without their partials.
_MOST_PARTIALS_BYTES = 200e6


class LoggedEvents(NamedTuple):
    """A row for each time that an event happened. Partials are by the run's columns."""

    numbers: Array
    times: Array
    time_partials: Array
    states: Array
    state_partials: Array | None


class Journal:
    """For `size` equations, in rows of `width`. The log's entries are those of fortran/segments/instant.f90."""

    def __init__(self, size: int, width: int, dtype: DType) -> None:
        self._size, self._width = size, width
        self._log = np.empty((0, 1 + width + size), dtype)
        self._entries, self._entry_bytes = [self._log], 0
        self._records: list[Array] = []

    def open_log(self, most_at_once: int) -> tuple[int, int]:
        """Its address, and the count of entries past which it has to be taken."""
        limit = _BATCH_BYTES // (self._log.shape[1] * self._log.itemsize)
        self._log = np.empty((limit + most_at_once, self._log.shape[1]), self._log.dtype)
        return address(self._log), limit

    def take(self, logged: int, records: Array | None) -> None:
        if records is not None:
            self._records.append(records)
        if not logged:
            return
        had_room = self._has_partials
        self._entries.append(self._log[:logged].copy())
        self._entry_bytes += self._entries[-1].nbytes
        if not self._has_partials:
            first, width = 0 if had_room else -1, self._width
            kept = np.r_[: 1 + width, 1 + width : 1 + width + self._size : width]
            self._entries[first:] = [entries[:, kept] for entries in self._entries[first:]]

    @property
    def _has_partials(self) -> bool:
        return self._entry_bytes <= _MOST_PARTIALS_BYTES

    def events(self) -> LoggedEvents:
        entries, width = np.concatenate(self._entries), self._width
        z = entries[:, 1 + width :].reshape(len(entries), self._size // width, width if self._has_partials else 1)
        partials = z[:, :, 1:] if self._has_partials else None
        return LoggedEvents(entries[:, 0].astype(float), entries[:, 1], entries[:, 2 : 1 + width], z[:, :, 0], partials)

    def interpolants(self) -> tuple[Array, Array]:
        """The records of the steps, and the time at which each began."""
        records = np.concatenate(self._records)
        return records, records[:, 1 + self._size]


def evaluate_interpolants(size: int, records: Array, times: Array, ends: Array | None = None) -> Array:
    """The solution at `times`, one row each. Each record holds up to its entry in `ends`, or else for its step."""
    values = np.empty((times.size, size), records.dtype)
    if values.size:
        times, records = np.ascontiguousarray(times), np.ascontiguousarray(records)
        job = Job(equations=size, time_count=times.size, record_count=len(records))
        job.times, job.values, job.records = address(times), address(values), address(records)
        job.stop_times = None if ends is None else address(ends)
        _core.call_kernel_unlocked(choose_kernel(working_dtype(records.dtype), "tuned").dense_values, addressof(job))
    return values
