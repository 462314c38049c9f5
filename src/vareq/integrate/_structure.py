"""What the implicit method needs to know of the pattern of ∂f/∂y: its colours, and how to factorise it."""

from __future__ import annotations

import ctypes
import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._precision import Array
from ._job import fields
from ._kernels import address
from ._sparse_lu import probe_fill

#: Up to this many states, looking for structure costs more than it can save.
FEW_STATES = 20
#: Dense factors of more states take over 150 MB, and seconds for each step.
MOST_DENSE_STATES = 1500
# Up to this many, importing SciPy to reorder them would take longer than most runs.
_FEW_TO_REORDER = 50
# Past so many diagonals, a sparse LU of a grid is quicker than the band.
_WIDEST_BAND = 80
# Up to this many states, or with over this share of the entries, the band is quicker however wide it is.
_FEW_FOR_SPARSE_LU, _DENSE_SHARE = 200, 0.1


class StructureRecord(ctypes.Structure):
    """`structure_record` of fortran/implicit/newton_matrix.f90."""

    _fields_ = fields(
        """
        *rows *columns *colours *by_colour *colour_ends *places entry_count colour_count lower upper
        *factorise *factorise_rpar *factorise_ipar *solve *solve_rpar *solve_ipar *sums sum_count is_new
        """
    )


class TooDense(Exception):
    """The factors would be too large."""


def refuse_dense(n: int, entries: int) -> None:
    """Before so many entries are listed."""
    if n > MOST_DENSE_STATES and entries > _DENSE_SHARE * n * n:
        raise TooDense


class Structure:
    """For n states, with an entry at each of the distinct (`rows`, `columns`), from 0. Runs may share it."""

    def __init__(self, n: int, rows: Array, columns: Array) -> None:
        self.n, self.rows, self.columns = n, rows, columns
        #: Where each state stands in the matrix that is factorised, if it has moved.
        self.places: Array | None = None
        self.needs_sparse_lu = False
        lower, upper = _bandwidths(rows, columns)
        #: That of dense factors which cost as much for each state, and whether that is bearable.
        self.row_length, self.is_affordable = n, n <= MOST_DENSE_STATES
        colours = np.arange(n)
        if n > FEW_STATES and rows.size < n * n / 2:
            lower, upper = self._reorder(lower, upper)
            colours = self._colours(lower + upper + 1)
            self._choose_factors(lower + upper + 1)
        of_entry = colours[columns]
        ends = np.bincount(of_entry, minlength=colours.max() + 1).cumsum()
        lists = [rows + 1, columns + 1, colours + 1, of_entry.argsort(kind="stable") + 1, ends]
        lists += [] if self.places is None else [self.places + 1]
        self._arrays = [one.astype(np.int32) for one in lists]
        sizes = {"entry_count": rows.size, "colour_count": ends.size, "lower": lower, "upper": upper}
        self.record = StructureRecord(*map(address, self._arrays), **sizes)

    def _reorder(self, lower: int, upper: int) -> tuple[int, int]:
        """By reverse Cuthill-McKee, where that narrows the band."""
        if self.n <= _FEW_TO_REORDER or (lower + upper + 1) * self.n <= 2 * self.rows.size:
            return lower, upper
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        places = reverse_cuthill_mckee(self.pattern()).argsort()
        narrowed = _bandwidths(places[self.rows], places[self.columns])
        if sum(narrowed) >= lower + upper:
            return lower, upper
        self.places = places
        return narrowed

    def pattern(self) -> Any:
        import scipy.sparse

        return scipy.sparse.csc_array((np.ones(self.rows.size), (self.rows, self.columns)), (self.n, self.n))

    def _colours(self, diagonals: int) -> Array:
        """No two states of one colour have an entry in the same row."""
        if self.n <= _FEW_TO_REORDER or diagonals <= 2 * np.bincount(self.rows, minlength=1).max():
            return (np.arange(self.n) if self.places is None else self.places) % diagonals
        pattern = self.pattern()
        starts, all_rows = pattern.indptr.tolist(), pattern.indices.tolist()
        # For each row, a bit for each colour that it has.
        taken, colours = [0] * self.n, []
        for column in range(self.n):
            rows, barred = all_rows[starts[column] : starts[column + 1]], 0
            for row in rows:
                barred |= taken[row]
            lowest_free = ~barred & (barred + 1)
            for row in rows:
                taken[row] |= lowest_free
            colours.append(lowest_free.bit_length() - 1)
        return np.array(colours)

    def _choose_factors(self, diagonals: int) -> None:
        n = self.n
        if diagonals <= _WIDEST_BAND or n <= _FEW_FOR_SPARSE_LU or self.rows.size > _DENSE_SHARE * n * n:
            self.row_length = min(diagonals, n)
            self.is_affordable |= diagonals <= _WIDEST_BAND
            return
        self.needs_sparse_lu = True
        self.places, multiplications = probe_fill(self.pattern())
        if multiplications is None:
            # Most of the work is then in a dense block, as large as a cut through the band.
            multiplications = min(diagonals / 2, n) ** 3
            self.is_affordable |= diagonals / 2 <= MOST_DENSE_STATES
        else:
            self.is_affordable = True
        # SuperLU takes about as long for each state as the band does with 30 diagonals.
        self.row_length = min(30 + round(math.sqrt(3 * multiplications / n)), n)


def _bandwidths(rows: Array, columns: Array) -> tuple[int, int]:
    return int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))


def dense_structure(n: int) -> Structure:
    """With its entries row by row."""
    return _small_dense_structure(n) if n <= FEW_STATES else Structure(n, *np.divmod(np.arange(n * n), n))


@lru_cache(maxsize=FEW_STATES)
def _small_dense_structure(n: int) -> Structure:
    return Structure(n, *np.divmod(np.arange(n * n), n))
