"""`Observations`: measured values with their times, their model and their weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._precision import DOUBLE, Array, real_array, working_dtype
from ..dynamics.symbolic._text import as_text, is_sympy
from ._geometry import StationModel


class Observations:
    """A series of observations of one kind.

    Parameters
    ----------
    times, values : array_like
        In any order. A value of NaN, or a masked one, is missing.
    model : str, SymPy expression, `Range`, `RangeRate` or callable
        What was observed: a state's name, or an expression in t, the states, the parameters and the
        model's definitions. A callable gets ``(t, x, p)`` for many times at once, with one row of
        `x` for each state. `p` holds the model's parameters, then the others in the order given.
    sigma : float or array_like, optional
        Standard deviations. If neither this nor `dispersion` is given, they are 1 and the
        covariance of the estimate is scaled by the variance factor.
    dispersion : array_like, optional
        The full covariance matrix of the values.
    name : str, optional
        For reports.

    Examples
    --------
    >>> import vareq
    >>> vareq.Observations([0, 1, 2], [1.0, 0.61, 0.37], "y", sigma=0.01)
    Observations('y', 3 values)
    """

    __module__ = "vareq"

    def __init__(
        self, times: Any, values: Any, model: Any, sigma: Any = None, dispersion: Any = None, name: str | None = None
    ) -> None:
        if is_sympy(model):
            model = as_text(model, "the observation model")
        if not (isinstance(model, (str, StationModel)) or callable(model)):
            raise TypeError(f"An observation model is text, a function, Range or RangeRate, not {model!r}.")
        self.model = model
        self.name = str(name or (model if isinstance(model, str) else getattr(model, "__name__", "observations")))
        self.times = np.atleast_1d(real_array(times, f"The times of {self.name!r}")).copy()
        self.values = self._check_values(values)
        #: The values as the misclosures compare them.
        self._compared = self.values
        self._present = ~np.isnan(self.values)
        self._has_sigma = sigma is not None or dispersion is not None
        if sigma is not None and dispersion is not None:
            raise ValueError(f"Give {self.name!r} either `sigma` or `dispersion`, not both.")
        self.dispersion = None if dispersion is None else self._check_dispersion(dispersion)
        self.sigma = self._check_sigma(sigma if self.dispersion is None else np.sqrt(np.diag(self.dispersion)))

    def _check_values(self, values: Any) -> Array:
        array = np.atleast_1d(np.asarray(values))
        if array.dtype.kind == "c":
            raise ValueError(f"The values of {self.name!r} must be real. Observe each part on its own.")
        array = array.astype(working_dtype(array.dtype))
        if hasattr(values, "recordmask"):
            array[np.ma.getmaskarray(values)] = np.nan
        if self.times.ndim != 1 or array.shape != self.times.shape:
            raise ValueError(
                f"{self.name!r} needs one value for each time, but the times have shape {self.times.shape} "
                f"and the values {array.shape}. Give each observed quantity its own Observations."
            )
        if np.isinf(array).any():
            raise ValueError(f"The values of {self.name!r} hold infinity. Mark a missing value with NaN.")
        return array

    def _check_sigma(self, sigma: Any) -> Array:
        given = np.array(1.0 if sigma is None else sigma, DOUBLE)
        if given.shape not in ((), self.times.shape):
            raise ValueError(f"sigma of {self.name!r} must be one number or {self.times.size}, not {given.shape}.")
        spread = np.broadcast_to(given, self.times.shape)
        if (bad := self._present & ~((spread > 0) & (spread < np.inf))).any():
            at = bad.argmax()
            raise ValueError(f"sigma of {self.name!r} must be positive, but is {spread[at]} at t = {self.times[at]}.")
        return spread

    def _check_dispersion(self, dispersion: Any) -> Array:
        matrix, size = real_array(dispersion, f"The dispersion of {self.name!r}", DOUBLE).copy(), self.times.size
        if matrix.shape != (size, size):
            raise ValueError(f"The dispersion of {self.name!r} must have shape {(size, size)}, not {matrix.shape}.")
        scale = np.sqrt(np.abs(np.diag(matrix)))
        try:
            if (np.abs(matrix - matrix.T) > 1e-10 * np.outer(scale, scale)).any():
                raise np.linalg.LinAlgError
            np.linalg.cholesky(matrix[np.ix_(self._present, self._present)])
        except np.linalg.LinAlgError:
            raise ValueError(f"The dispersion of {self.name!r} must be symmetric and positive definite.") from None
        return matrix

    def _transformed(self, computed: Any, partials: Array | None = None) -> Any:
        """Computed values as they are compared. Their partials, a row for each unknown, are changed in place."""
        return computed

    def _whiten(self, rows: Array, matrix: Array) -> Array:
        """W^½·matrix, for the observations `rows`. Correlated ones must all come at once."""
        if self.dispersion is None:
            return matrix / self.sigma[rows, None]
        from scipy.linalg import solve_triangular

        factor = np.linalg.cholesky(self.dispersion[np.ix_(rows, rows)])
        return solve_triangular(factor, matrix, lower=True, check_finite=False)

    def __repr__(self) -> str:
        return f"Observations({self.name!r}, {self.times.size} values)"
