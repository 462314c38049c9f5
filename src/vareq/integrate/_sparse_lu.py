"""SciPy's SuperLU, for the Jacobians that have no narrow band.

It works in double. That serves every precision, since the factors only steer an iteration.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._precision import Array, DType
from ._callback import PythonRoutine

# The diagonal is the pivot unless it is this much smaller than another entry, so the planned order mostly holds.
_OPTIONS = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
# A probe gives up at so many times the matrix's own entries.
_MOST_FILL = 15


def probe_fill(pattern: Any) -> tuple[Array, float | None]:
    """The states' places in an order of little fill, and the multiplications of the factors unless they fill much."""
    import scipy.sparse.linalg

    n = pattern.shape[0]
    # Barely dominant, so that no entry of the fill is small enough to be dropped unnoticed.
    matrix = (scipy.sparse.diags_array(pattern.sum(axis=1) + 1e-3) - pattern).tocsc()
    factors = scipy.sparse.linalg.spilu(matrix, 0, _MOST_FILL, permc_spec="MMD_AT_PLUS_A", **_OPTIONS)
    if not np.allclose(factors.solve(matrix @ np.ones(n)), 1):
        return factors.perm_c, None
    return factors.perm_c, _multiplications(factors)


def _multiplications(factors: Any) -> float:
    return float((np.diff(factors.L.indptr).astype(float) ** 2).sum())


class SparseFactors:
    """The factors of one run, as the two routines of fortran/implicit/newton_matrix.f90.

    The entries of ∂f/∂y stand at (`rows`, `columns`) of the reordered matrix, and z has `width` numbers in a row.
    """

    def __init__(self, n: int, rows: Array, columns: Array, width: int, work: float, dtype: DType) -> None:
        diagonal = np.arange(n)
        self._places = np.append(rows, diagonal), np.append(columns, diagonal)
        self._n, self._work, self._dtype = n, work, dtype
        self._factors: dict[int, Any] = {}
        self.factorise = PythonRoutine(self._factorise, (), rows.size + 2, dtype, event=True)
        self.solve = PythonRoutine(self._solve, (), 2 * n * width, dtype)

    def _factorise(self, pair: Any, given: Array) -> Array:
        """`given` has the entries and then the shift. Returns the work, or 0 if there are no factors."""
        import scipy.sparse.linalg

        given = given.astype(float)
        values = np.append(-given[:-2], np.full(self._n, complex(*given[-2:])))
        matrix = scipy.sparse.csc_array((values, self._places), (self._n, self._n))
        try:
            self._factors[int(pair)] = scipy.sparse.linalg.splu(matrix, "NATURAL", **_OPTIONS)
        except RuntimeError:
            return np.zeros(1, self._dtype)
        return np.array([self._work]).astype(self._dtype)

    def _solve(self, pair: Any, given: Array) -> Array:
        real, imaginary = given.astype(float).reshape(2, self._n, -1)
        solution = self._factors[int(pair)].solve(real + 1j * imaginary)
        return np.stack([solution.real, solution.imag]).astype(self._dtype).ravel()
