"""The records of fortran/driver/job.f90, field for field. That file explains them."""

from __future__ import annotations

from ctypes import Structure, c_int64, c_void_p
from typing import Any

from .._precision import Array

KEEP_NOTHING, KEEP_POINTS, KEEP_INTERPOLANTS = range(3)
ADAMS_METHOD, FOREIGN_METHOD, SECOND_ORDER_METHOD, IMPLICIT_METHOD = range(4)


def fields(text: str) -> list[tuple[str, Any]]:
    """Integers by name, and addresses by a name with a star."""
    return [(name.strip("*"), c_void_p if name.startswith("*") else c_int64) for name in text.split()]


class Job(Structure):
    _fields_ = fields(
        """
        equations *derivative *rpar *ipar *work
        method exact_time stop_at_end budget keep *method_memory *places
        *times *values time_count times_done
        *records *record_ends record_room record_count
        *stop_times *stop_actions *stop_data stop_count stop_data_size stops_done
        *tape *guard_states *roots has_jumps root_count *log log_limit log_count
        crossing culprit at_start crossings chatter further_work f_is_opaque hovering
        patience met_noise halted wants_pause running evaluations accepted rejected order_sum
        partial_columns stays_explicit row_length *structure
        *jacobian *jacobian_rpar *jacobian_ipar jacobians factorisations
        """
    )


class _Real:
    """One of the `Reals`. ctypes has no type for quad, so they live in an array."""

    def __init__(self, index: int) -> None:
        self._index = index

    def __get__(self, reals: Reals, owner: object = None) -> Any:
        return reals.array[self._index]

    def __set__(self, reals: Reals, value: Any) -> None:
        reals.array[self._index] = value


class Reals:
    """The leading fields of `job_reals`. The rest are the Fortran's own."""

    __slots__ = ("array",)
    t, t_end, max_step, first_step, first_bound, tolerance_factor, h = map(_Real, range(7))
    t_start, t_stop, earliest, latest, direction = map(_Real, range(7, 12))

    def __init__(self, array: Array) -> None:
        self.array = array
