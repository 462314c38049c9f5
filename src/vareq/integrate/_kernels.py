"""The builds of the stepper inside the extension, and the choice among them."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from .. import _core
from .._precision import DOUBLE, DType

address = _core.address


class Kernel(NamedTuple):
    """Sizes and routine addresses, in the order of fortran/driver/entries.f90."""

    name: str
    bits: int
    lanes: int
    max_order: int
    reals_room: int
    run_vectors: int
    span_size: int
    roots_per_guard: int
    real_bytes: int
    method_size: int
    advance: int
    last_interpolant: int
    dense_values: int
    variational_derivative: int
    separate_routines: int
    uniform_gravity: int
    oscillator: int
    forced_oscillator: int
    kepler_derivative: int
    formula_derivative: int
    formula_jacobian: int

    def interpolant_size(self, equations: int) -> int:
        return 1 + self.span_size + (self.max_order + 3) * equations


_found = _core.describe()
ROUTINES: dict[str, int] = {name: entry for name, entry in _found.items() if isinstance(entry, int)}
KERNELS = {
    name: Kernel(name, *np.frombuffer(table, np.int64, len(Kernel._fields) - 1).tolist())
    for name, table in _found.items()
    if isinstance(table, bytes)
}
INSTRUCTION_SETS = [name for name in ("baseline", "avx2", "avx512") if name in KERNELS]


def choose_kernel(dtype: DType, mode: str) -> Kernel:
    if mode not in ("tuned", "classic"):
        raise ValueError(f"mode must be 'tuned' or 'classic', not {mode!r}.")
    if dtype is DOUBLE or dtype.itemsize == 8:
        return KERNELS["classic" if mode == "classic" else _instruction_set()]
    if mode == "classic":
        raise ValueError("Classic mode is double precision only. Use mode='tuned' for extended or quad.")
    bits = np.finfo(dtype).nmant + 1
    for kernel in KERNELS.values():
        if (kernel.bits, kernel.real_bytes) == (bits, dtype.itemsize):
            return kernel
    raise ValueError(f"The Fortran compiler of this build has no real kind that matches {dtype}. Use float64.")


def _instruction_set() -> str:
    wanted = os.environ.get("VAREQ_ISA") or INSTRUCTION_SETS[-1]
    if wanted not in INSTRUCTION_SETS:
        raise ValueError(f"VAREQ_ISA is {wanted!r}, but this machine runs only {', '.join(INSTRUCTION_SETS)}.")
    return wanted
