"""SciPy's options `jac`, `jac_sparsity`, `lband` and `uband`, as a pattern and a routine for the implicit method."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._messages import warn
from .._precision import Array, working_dtype
from ._callback import PythonRoutine, Routine
from ._structure import FEW_STATES, Structure, dense_structure, refuse_dense


class UserJacobian:
    """`jac` is None, a matrix, or a function jac(t, y, *args) that returns one. It may be dense, sparse or packed.

    The pattern of a large one is what has been seen of it so far. An entry is known by its key, row·n + column.
    """

    def __init__(self, jac: Any, sparsity: Any, lband: Any, uband: Any, args: tuple[Any, ...], y0: Array) -> None:
        self._jac, self._args, self._n, self._dtype = jac, args, y0.size, y0.dtype
        self._band = _checked_band(lband, uband)
        self._sparsity = _checked_sparsity(sparsity, y0.size)
        self._keys: Array | None = None
        if jac is not None and not callable(jac):
            self._check_shape(jac)
        #: It is not, where all that was given had to be ignored.
        self.may_be_sparse = jac is not None or self._band is not None or self._sparsity is not None

    def plan(self, t: Any, y: Array, on_growth: Callable[[], None]) -> tuple[Structure, Routine | None]:
        """At a point of the run. The routine calls `on_growth` if it meets entries that need a new plan."""
        n, real = self._n, working_dtype(self._dtype)
        if y.size > FEW_STATES and self.may_be_sparse and self._keys is None:
            self._keys = self._first_keys(t, y)
        keys = np.arange(n * n) if self._keys is None else self._keys
        rows, columns = np.divmod(keys, n)
        if y.size > n:
            # A complex entry stands for four real ones.
            rows, columns = (2 * rows[:, None] + [0, 0, 1, 1]).ravel(), (2 * columns[:, None] + [0, 1, 0, 1]).ravel()
        structure = dense_structure(n) if keys.size == n * n and y.size == n else Structure(y.size, rows, columns)
        if self._jac is None:
            return structure, None

        def entries(t: Any, y: Array) -> Array:
            values = self._values(self._matrix(t, y), keys, on_growth)
            if y.size > n:
                values = np.column_stack([values.real, -values.imag, values.imag, values.real])
            elif values.dtype.kind == "c":
                raise TypeError("jac is complex, but y0 is real. For a complex solution, make y0 complex.")
            # It only steers an iteration, so its own precision does not matter.
            return values.astype(real).ravel()

        return structure, PythonRoutine(entries, (), y.size, real, results=rows.size)

    def _first_keys(self, t: Any, y: Array) -> Array:
        if self._sparsity is None and self._band is not None:
            refuse_dense(self._n, min(sum(self._band) + 1, self._n) * self._n)
            rows, columns, _ = self._band_places()
        else:
            matrix = self._matrix(t, y) if self._sparsity is None else self._sparsity
            refuse_dense(self._n, matrix.nnz if hasattr(matrix, "tocoo") else int(np.count_nonzero(matrix)))
            rows, columns = matrix.nonzero()
        # The first entry keeps the pattern from being empty.
        keys = np.sort(np.append(rows.astype(np.int64) * self._n + columns, 0))
        return keys[np.diff(keys, prepend=-1) > 0]

    def _band_places(self) -> tuple[Array, Array, Array]:
        """The rows and columns of the band, and where it is in the packed form."""
        assert self._band is not None
        lower, upper = self._band
        offsets = np.arange(-min(upper, self._n), min(lower, self._n) + 1)[:, None]
        rows, columns = np.broadcast_arrays(offsets + np.arange(self._n), np.arange(self._n))
        inside = (rows >= 0) & (rows < self._n)
        return rows[inside], columns[inside], (upper + rows - columns)[inside]

    def _matrix(self, t: Any, y: Array) -> Any:
        given = self._jac(t, y.view(self._dtype), *self._args) if callable(self._jac) else self._jac
        self._check_shape(given)
        return given if hasattr(given, "tocoo") else np.atleast_2d(np.asarray(given))

    def _values(self, matrix: Any, keys: Array, on_growth: Callable[[], None]) -> Array:
        n = self._n
        if hasattr(matrix, "tocoo"):
            sparse = matrix.tocoo(copy=True)
            sparse.sum_duplicates()
            rows, columns, values = sparse.row, sparse.col, sparse.data
        elif self._is_packed(matrix.shape):
            rows, columns, packed_rows = self._band_places()
            values = matrix[packed_rows, columns]
        elif keys.size == n * n:
            return matrix.ravel()
        else:
            rows, columns = matrix.nonzero()
            values = matrix[rows, columns]
        found = rows.astype(np.int64) * n + columns
        places = keys.searchsorted(found).clip(max=keys.size - 1)
        is_known = keys[places] == found
        new = found[~is_known & (values != 0)]
        if new.size and self._keys is not None and not np.isin(new, self._keys).all():
            self._keys = np.union1d(self._keys, new)
            on_growth()
        in_order = np.zeros(keys.size, values.dtype)
        in_order[places[is_known]] = values[is_known]
        return in_order

    def _is_packed(self, shape: tuple[int, ...]) -> bool:
        """LSODA's form, with or without the rows that it keeps for its own use."""
        if self._band is None:
            return False
        lower, upper = self._band
        return shape == (lower + upper + 1, self._n) or (shape == (2 * lower + upper + 1, self._n) != (self._n,) * 2)

    def _check_shape(self, matrix: Any) -> None:
        shape, n = np.shape(matrix), self._n
        if matrix is None or not (shape == (n, n) or self._is_packed(shape) or (n == 1 and shape in ((), (1,)))):
            found = "is None" if matrix is None else f"has shape {shape}"
            packed = f", or its {sum(self._band) + 1} diagonals as rows" if self._band else ""
            raise ValueError(f"jac must be or return the {n} × {n} matrix of ∂f/∂y{packed}, but {found}.")


def _checked_band(lband: Any, uband: Any) -> tuple[int, int] | None:
    """As in SciPy, one that is left out is 0."""
    if lband is None and uband is None:
        return None
    widths = [0 if width is None else width for width in (lband, uband)]
    if not all(isinstance(width, numbers.Real) and 0 <= float(width) < np.inf and not width % 1 for width in widths):
        warn(f"lband and uband have no effect, since they count diagonals, and are {lband!r} and {uband!r}.")
        return None
    return int(widths[0]), int(widths[1])


def _checked_sparsity(sparsity: Any, n: int) -> Any:
    if sparsity is None:
        return None
    matrix = sparsity if hasattr(sparsity, "tocoo") else np.asarray(sparsity)
    if matrix.shape != (n, n):
        warn(f"jac_sparsity has no effect, since its shape is {matrix.shape}, and that of ∂f/∂y is {(n, n)}.")
        return None
    return matrix


def user_jacobian(
    jac: Any, sparsity: Any, lband: Any, uband: Any, others: dict[str, Any], mode: str, args: tuple[Any, ...], y0: Array
) -> UserJacobian | None:
    """None if nothing is told of it. Also warns of the options that have no effect, as all the `others` have."""
    if jac is sparsity is lband is uband is None and not others:
        return None
    options = {"jac": jac, "jac_sparsity": sparsity, "lband": lband, "uband": uband}
    given = [name for name, value in options.items() if value is not None]
    if unused := [*others, *(given if mode == "classic" else ())]:
        warn(f"DDEABM does not use these options, so they have no effect: {', '.join(unused)}.")
    return UserJacobian(jac, sparsity, lband, uband, args, y0) if given and mode != "classic" else None
