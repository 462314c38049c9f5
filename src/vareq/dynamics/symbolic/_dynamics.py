"""Runs equations given as text: in generated Fortran, or in NumPy where there is no compiler."""

from __future__ import annotations

import ctypes
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..._messages import warn
from ..._precision import Array
from ...integrate._callback import Routine
from ...integrate._fortran import CompileError, find_compiler, load_source
from ...integrate._kernels import Kernel
from .._dynamics import Columns, Dynamics, fortran_routine
from .._python import apply_jacobians, python_routine
from ._codegen import SYMBOL, fortran_source
from ._formulas import Formulas


class SymbolicDynamics(Dynamics):
    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas

    def routine(self, kernel: Kernel, t0: Any, x0: Array, p: Array, columns: Columns) -> Routine:
        try:
            address = _compiled(self._formulas, kernel.bits)
        except CompileError:
            if find_compiler() is not None:
                raise
            _notice_of_no_compiler()
            return python_routine(lambda t, z: self._in_numpy(t, z, p, columns), x0, columns)
        return fortran_routine(kernel, address, x0.size, p, columns)

    def _in_numpy(self, t: Any, z: Array, p: Array, columns: Columns) -> Array:
        n = len(z)
        with np.errstate(all="ignore"):
            values, partials = self._formulas.evaluate(z.dtype.type(t), [*z[:, 0], *p], z.dtype)
            jacobian = np.zeros((n, n + p.size), z.dtype)
            for place, value in partials.items():
                jacobian[place] = value
            dz = apply_jacobians(jacobian[:, :n], jacobian[:, n:], z, columns)
        dz[:, 0] = values
        return dz


@lru_cache(maxsize=256)
def _compiled(formulas: Formulas, bits: int) -> int:
    # ctypes never unloads a library, so the address stays good.
    return ctypes.cast(load_source(fortran_source(formulas, bits))[SYMBOL], ctypes.c_void_p).value or 0


@cache
def _notice_of_no_compiler() -> None:
    warn("No Fortran compiler was found, so the equations run in NumPy, more slowly. Install gfortran for speed.")
