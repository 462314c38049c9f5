"""`Observations`: measured values with their times, their model and their weights."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._messages import suggestion
from ..._precision import DOUBLE, Array, real_array, working_dtype
from ..._types import Expression
from ...dynamics import as_text, is_sympy
from ._protocol import ObservationModel

_SIGMA_KEYS = ("estimate", "relative", "absolute")


def _is_positive(number: Any) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) < np.inf


class Observations:
    """A series of observations of one kind.

    Parameters
    ----------
    times, values : array_like, shape (m,)
        The measurements, in any order. A value of NaN, or a masked one, is missing.
    model : str, SymPy expression, ObservationModel or callable
        What was observed. Text is a state's name, or an expression in t, the states, the parameters and
        the model's definitions. A callable gets ``(t, x, p)`` for many times at once, with one row of
        `x` for each state. `p` holds the model's parameters, then the others in the order given.
    sigma : float, array_like or dict, optional
        The standard deviations of the values. ``{"relative": 0.05}`` is 5% of each computed value, and
        ``{"relative": 0.05, "absolute": 0.5}`` adds 0.5 to that in quadrature. ``{"estimate": True}``
        has the fit estimate one σ for this series, or else the parts that are named beside it. Series with
        the same `name` and the very same dict share that estimate. All series that have neither
        `sigma` nor `dispersion` share one unknown σ, whose square is the variance factor.
    dispersion : array_like, shape (m, m), optional
        The full covariance matrix of the values, in place of `sigma`.
    name : str, optional
        The series' name in results and reports. By default it is taken from `model`.
    transform : {None, "log"}, optional
        With "log", the fit compares natural logarithms. The values must be positive. `sigma`,
        `dispersion` and the residuals are then those of the logarithms, so a σ of 0.05 is about 5%.

    Attributes
    ----------
    times, values : ndarray, shape (m,)
        Copies of the measurements, in the order in which they were given.
    sigma : ndarray, shape (m,)
        The σ with which a fit starts. It is 1 where none was given.

    Examples
    --------
    >>> import vareq
    >>> vareq.Observations([0, 1, 2], [1.0, 0.61, 0.37], "y", sigma=0.01)
    Observations('y', 3 values)
    >>> vareq.Observations([0, 1, 2], [1.0, 0.61, 0.37], "y", sigma={"estimate": True}, transform="log")
    Observations('y', 3 values)
    """

    __module__ = "vareq"

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        model: Expression | ObservationModel | Callable[[Array, Array, Array], ArrayLike],
        sigma: ArrayLike | Mapping[str, float | bool] | None = None,
        dispersion: ArrayLike | None = None,
        name: str | None = None,
        transform: Literal["log"] | None = None,
    ) -> None:
        if is_sympy(model):
            model = as_text(model, "the observation model")
        if not (isinstance(model, (str, ObservationModel)) or callable(model)):
            raise TypeError(
                f"An observation model is text, a function or an ObservationModel such as Range, not {model!r}."
            )
        self.model = model
        own_name = model.name if isinstance(model, ObservationModel) else getattr(model, "__name__", "observations")
        self.name = str(name or (model if isinstance(model, str) else own_name))
        self.times = np.atleast_1d(real_array(times, f"The times of {self.name!r}")).copy()
        self.values = self._check_values(values)
        self._present = ~np.isnan(self.values)
        self.transform = transform
        #: The values as the misclosures compare them.
        self._compared = self._check_transform()
        if sigma is not None and dispersion is not None:
            raise ValueError(f"Give {self.name!r} either `sigma` or `dispersion`, not both.")
        #: The dict that asked for an estimated σ. Its identity tells which series share the estimate.
        self._sigma_request: Mapping[str, Any] | None = None
        #: σ as a fraction of the computed value, or 0.
        self._relative = 0.0
        #: The absolute part of a relative σ, divided by the fraction.
        self._floor = 0.0
        if isinstance(sigma, Mapping):
            sigma = self._read_sigma_table(sigma)
        self._has_sigma = (sigma is not None or dispersion is not None) and self._sigma_request is None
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

    def _check_transform(self) -> Array:
        if self.transform is None:
            return self.values
        if self.transform != "log":
            raise ValueError(f'transform of {self.name!r} must be "log" or left out, not {self.transform!r}.')
        if (bad := self._present & ~(self.values > 0)).any():
            at = bad.argmax()
            raise ValueError(
                f'transform = "log" needs positive values, but {self.name!r} is {self.values[at]} at '
                f"t = {self.times[at]}. Leave out such values, or the transform."
            )
        with np.errstate(invalid="ignore"):
            return np.log(self.values)

    def _read_sigma_table(self, table: Mapping[str, Any]) -> Any:
        """The σ that the fit starts with. It follows the values, so that their unit does not matter."""
        where = f"sigma of {self.name!r}"
        for key in table:
            if key not in _SIGMA_KEYS:
                raise ValueError(f"{where} has the unknown key {key!r}. {suggestion(str(key), _SIGMA_KEYS)}")
        estimate, relative = table.get("estimate", False), table.get("relative")
        if not isinstance(estimate, (bool, np.bool_)):
            raise ValueError(f"{where}: `estimate` must be true or false, not {estimate!r}.")
        if estimate:
            self._sigma_request = table
        values = self._compared[self._present].astype(DOUBLE)
        size = float(np.abs(values).max(initial=0)) or 1.0
        absolute = table.get("absolute")
        if absolute is not None:
            if not _is_positive(absolute):
                raise ValueError(f"{where}: `absolute` must be a positive number, not {absolute!r}.")
            if self.transform:
                raise ValueError(f"{where}: `absolute` is in the unit of the values, so leave out the transform.")
            if relative is None:
                return float(absolute)
        if relative is None:
            if not estimate:
                raise ValueError(f"{where} needs `estimate` to be true, or a fraction such as 0.05 for `relative`.")
            return max(float(values.std()), 1e-6 * size) if np.unique(values).size > 1 else size
        if not _is_positive(relative):
            raise ValueError(f"{where}: `relative` must be a positive fraction such as 0.05, not {relative!r}.")
        if self.transform:
            return float(relative)
        self._relative = float(relative)
        self._floor = float(absolute or 0) / self._relative
        # A value that is near 0 by chance must not rule the first pass.
        return self._relative * np.maximum(np.hypot(self.values.astype(DOUBLE), self._floor), 0.01 * size)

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
        if self.transform is None:
            return computed
        if partials is not None:
            partials /= np.asarray(computed).astype(DOUBLE)
        return np.log(computed)

    def _with_sigma(self, sigma: Array) -> Observations:
        """A copy with these σ. Where one is 0, the observation cannot be weighed, and counts as missing."""
        other = copy.copy(self)
        other._present = self._present & (sigma > 0)
        other.sigma = np.where(other._present, sigma, self.sigma)
        return other

    def _whiten(self, rows: Array, matrix: Array) -> Array:
        """W^½·matrix, for the observations `rows`. Correlated ones must all come at once."""
        if self.dispersion is None:
            return matrix / self.sigma[rows, None]
        from scipy.linalg import solve_triangular

        factor = np.linalg.cholesky(self.dispersion[np.ix_(rows, rows)])
        return solve_triangular(factor, matrix, lower=True, check_finite=False)

    def __repr__(self) -> str:
        return f"Observations({self.name!r}, {self.times.size} values)"
