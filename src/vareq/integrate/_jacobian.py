"""SciPy's option `jac`, as a routine for the implicit method."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._precision import Array, working_dtype
from ._callback import PythonRoutine, Routine


def jacobian_routine(jac: Any, args: tuple[Any, ...], y0: Array) -> Routine:
    """`jac` is a matrix, dense or sparse, or a function jac(t, y, *args) that returns one."""
    real = working_dtype(y0.dtype)
    size = y0.nbytes // real.itemsize
    if not callable(jac):
        _check_shape(jac, y0.size)

    def rows(t: Any, y: Array) -> Array:
        given = jac(t, y.view(y0.dtype), *args) if callable(jac) else jac
        _check_shape(given, y0.size)
        matrix = np.asarray(given.toarray() if hasattr(given, "toarray") else given).reshape(y0.size, y0.size)
        if y0.dtype.kind == "c":
            matrix = np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
        elif matrix.dtype.kind == "c":
            raise TypeError("jac is complex, but y0 is real. For a complex solution, make y0 complex.")
        # It only steers an iteration, so its own precision does not matter.
        return matrix.astype(real).ravel()

    return PythonRoutine(rows, (), size, real, results=size * size)


def _check_shape(matrix: Any, n: int) -> None:
    shape = np.shape(matrix)
    if matrix is None or (shape != (n, n) and not (n == 1 and shape in ((), (1,)))):
        found = "is None" if matrix is None else f"has shape {shape}"
        raise ValueError(f"jac must be or return the {n} × {n} matrix of ∂f/∂y, but {found}.")
