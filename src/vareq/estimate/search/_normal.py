"""The paper's own solution of one loop, by normal equations.

They are formed and solved in long double. That gives them guard digits, as the paper's had, and
keeps them out of BLAS, whose last bits depend on the processor and would steer every later loop.
"""

from __future__ import annotations

import numpy as np

from ..._precision import DOUBLE, EXTENDED, Array
from ..evaluate._adjustment import Adjustment
from ..evaluate._linear import Linearization


def normal_correction(adjustment: Adjustment, linear: Linearization) -> tuple[Array, Array]:
    """Section 2 of the paper, line by line. Returns X and Xa."""
    equations = _WholeEquations(adjustment, linear)
    X0, Lb, weigh = linear.x, equations.observed, equations.weigh

    L0 = equations.computed
    L = (L0 - Lb).astype(DOUBLE)
    A = weigh(equations.partials)
    N = A.T @ A
    U = A.T @ weigh(L)
    X = -_solve(N, U)
    Xa = X0 + X
    return X, Xa


def _solve(matrix: Array, vector: Array) -> Array:
    """By Gauss and Jordan, without pivoting since N is positive definite. LAPACK has no long double."""
    table = np.column_stack([matrix, vector])
    with np.errstate(all="ignore"):
        for index in range(len(table)):
            row = table[index] / table[index, index]
            table -= np.outer(table[:, index], row)
            table[index] = row
    return table[:, -1].astype(DOUBLE)


class _WholeEquations:
    """All observations of a single arc at once, followed by the priors as further observations."""

    def __init__(self, adjustment: Adjustment, linear: Linearization) -> None:
        (design,), (share,) = adjustment.designs, linear.shares
        assert share.whole is not None
        self._series = [(one, np.flatnonzero(used)) for one, used in zip(design.series, design.used, strict=True)]
        self._prior_weight = linear.unknowns.prior_weight
        kept = [
            (values[used], partials[used]) for (values, partials), used in zip(share.whole, design.used, strict=True)
        ]
        self.observed = np.concatenate(
            [*(one._compared[rows] for one, rows in self._series), linear.unknowns.first_guess]
        )
        self.computed = np.concatenate([*(values for values, _ in kept), linear.x])
        self.partials = np.concatenate([*(partials for _, partials in kept), np.eye(linear.x.size)])

    def weigh(self, rows: Array) -> Array:
        """W^½·rows, so that AᵗWA needs no matrix W."""
        edges = np.cumsum([used.size for _, used in self._series])
        *parts, priors = np.split(rows.reshape(len(rows), -1), edges)
        weighted = [one._whiten(used, part) for (one, used), part in zip(self._series, parts, strict=True)]
        return np.concatenate([*weighted, self._prior_weight[:, None] * priors], dtype=EXTENDED).reshape(rows.shape)
