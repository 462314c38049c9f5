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


class EventRecord(NamedTuple):
    """The times at which one event happened. `Path` describes the fields."""

    times: Array
    state: Array
    time_partials: Array
    state_partials: Array | None


class Journal:
    """For `size` equations, in rows of `width`. The log's entries are those of fortran/segments/instant.f90."""

    def __init__(self, size: int, width: int, dtype: DType) -> None:
        self._size, self._width = size, width
        self._entries, self._entry_bytes = [np.empty((0, 1 + width + size), dtype)], 0
        self._records: list[Array] = []

    def new_log(self, most_at_once: int) -> tuple[Array, int]:
        """Room for the Fortran's entries, and the count past which they have to be taken."""
        like = self._entries[0]
        limit = _BATCH_BYTES // (like.shape[1] * like.itemsize)
        return np.empty((limit + most_at_once, like.shape[1]), like.dtype), limit

    def add_steps(self, records: Array) -> None:
        self._records.append(records)

    def add_events(self, entries: Array) -> None:
        had_room = self._has_partials
        self._entries.append(entries.copy())
        self._entry_bytes += entries.nbytes
        if not self._has_partials:
            first, width = 0 if had_room else -1, self._width
            kept = np.r_[: 1 + width, 1 + width : 1 + width + self._size : width]
            self._entries[first:] = [entries[:, kept] for entries in self._entries[first:]]

    @property
    def _has_partials(self) -> bool:
        return self._entry_bytes <= _MOST_PARTIALS_BYTES

    def events(self, count: int, columns: int, way: int) -> list[EventRecord]:
        """For each of the `count` events, with the first `columns` of partials, and in reverse if `way` is −1."""
        entries, width = np.concatenate(self._entries)[::way], self._width
        records = []
        for number in range(1, count + 1):
            own = entries[entries[:, 0] == number]
            z = own[:, 1 + width :].reshape(len(own), self._size // width, width if self._has_partials else 1)
            partials = z[:, :, 1 : 1 + columns] if self._has_partials else None
            records.append(EventRecord(own[:, 1], z[:, :, 0], own[:, 2 : 2 + columns], partials))
        return records

    def take_interpolants(self) -> tuple[Array, Array]:
        """The records of the steps, and the time at which each began."""
        records, self._records = np.concatenate(self._records), []
        return records, records[:, 1 + self._size]


def evaluate_interpolants(size: int, records: Array, times: Array, ends: Array | None = None) -> Array:
    """The solution at `times`, one row each. Each record holds up to its entry in `ends`, or else for its step."""
    values = np.empty((times.size, size), records.dtype)
    if values.size:
        times, records = np.ascontiguousarray(times), np.ascontiguousarray(records)
        job = Job(equations=size, time_count=times.size, record_count=len(records))
        job.times, job.values, job.records = address(times), address(values), address(records)
        job.record_ends = None if ends is None else address(ends)
        _core.call_kernel_unlocked(choose_kernel(working_dtype(records.dtype), "tuned").dense_values, addressof(job))
    return values
