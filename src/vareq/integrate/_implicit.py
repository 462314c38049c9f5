"""Tells a run's implicit method of the structure of ∂f/∂y, once the run turns out to need that method."""

from __future__ import annotations

from ctypes import addressof
from typing import Any

from .._precision import Array
from ._callback import Routine
from ._jacobian import UserJacobian
from ._job import Job
from ._kernels import address
from ._sparse_lu import SparseFactors
from ._structure import StructureRecord, TooDense, dense_structure
from ._tape import Machine


class ImplicitPlan:
    """Owns what the `job` then points to. The run stands at (t, y), and `text` is its f if that is a tape.

    Raises `TooDense` before it changes the job.
    """

    def __init__(self, job: Job, t: Any, y: Array, text: Machine | None, user: UserJacobian | None) -> None:
        width = 1 + job.partial_columns
        #: Those in Python, which the method calls.
        self.routines: list[Routine] = []
        jacobian = None
        if text:
            structure = text.tape.structure
        elif user:
            structure, jacobian = user.plan(t, y, on_growth=lambda: setattr(job, "wants_pause", True))
        else:
            structure = dense_structure(y.size // width)
        if not structure.is_affordable:
            raise TooDense
        self._structure = structure
        self._record = record = StructureRecord.from_buffer_copy(structure.record)
        if structure.needs_sparse_lu and (places := structure.places) is not None:
            work = 4 * structure.n * structure.row_length**2 / 3
            factors = SparseFactors(
                structure.n, places[structure.rows], places[structure.columns], width, work, y.dtype
            )
            record.factorise, record.factorise_rpar, record.factorise_ipar = factors.factorise.addresses
            record.solve, record.solve_rpar, record.solve_ipar = factors.solve.addresses
            self.routines += [factors.factorise, factors.solve]
        if text:
            self._sums = text.conserved_sums(y.dtype)
            record.sums, record.sum_count = address(self._sums), len(self._sums)
        record.is_new = True
        job.structure, job.row_length = addressof(record), structure.row_length
        if jacobian:
            job.jacobian, job.jacobian_rpar, job.jacobian_ipar = jacobian.addresses
            self.routines.append(jacobian)
