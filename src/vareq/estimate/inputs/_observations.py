"""`Observations`: measured values with their times, their model and their weights."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import DOUBLE, Array, real_array, working_dtype
from ..._types import Expression
from ...dynamics import as_text, is_sympy
from ._protocol import ObservationModel
from ._quantities import NUMBER_PATTERN
from ._sigma_rule import SigmaRule, read_sigma_table

# A larger asymmetry, beside the two σ, is more than rounding.
_ASYMMETRY = 1e-10


def read_times(times: Any, name: str) -> Array:
    """Finite ones, or inf for the steady state."""
    try:
        return real_array(times, name)
    except ValueError:
        array = np.asarray(times)
        if array.dtype.kind != "f" and working_dtype(array.dtype) is DOUBLE:
            raise
        real_array(array[array != np.inf], name)
        return array.astype(working_dtype(array.dtype))


class Observations:
    """A series of observations of one kind.

    Parameters
    ----------
    times, values : array_like, shape (m,)
        The measurements, in any order. A value of NaN, or a masked one, is missing.
        A time of ``inf`` stands for the steady state that the trajectory tends to.
    model : str, SymPy expression, ObservationModel or callable
        What was observed. Text is a state's name, or an expression in t, the states, the parameters and
        the model's definitions. A callable gets ``(t, x, p)`` for many times at once, with one row of
        `x` for each state. `p` holds the model's parameters, then the others in the order given.
    sigma : float, array_like or dict, optional
        The standard deviations of the values. ``{"relative": 0.05}`` is 5% of each computed value, and
        ``{"relative": 0.05, "absolute": 0.5}`` adds 0.5 to that in quadrature. ``{"estimate": True}``
        has the fit estimate one σ for this series, or else the parts that are named beside it. Series with
        the same `name` and the very same dict share that estimate. ``{"model": "s0 + s1*y"}`` is an expression
        like the observation model, whose parameters are given to `fit` like any others. All series that have
        neither `sigma` nor `dispersion` share one unknown σ, whose square is the variance factor.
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
        sigma: ArrayLike | Mapping[str, float | bool | Expression] | None = None,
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
        self.times = np.atleast_1d(read_times(times, f"The times of {self.name!r}")).copy()
        self.values = self._check_values(values)
        self._present = ~np.isnan(self.values)
        self._blank = np.full(self.times.size, np.nan)
        self.transform = transform
        #: The values as the misclosures compare them.
        self._compared = self._check_transform()
        if sigma is not None and dispersion is not None:
            raise ValueError(f"Give {self.name!r} either `sigma` or `dispersion`, not both.")
        self._rule = SigmaRule(is_left_out=sigma is None and dispersion is None)
        if isinstance(sigma, Mapping):
            self._rule = read_sigma_table(sigma, f"sigma of {self.name!r}", bool(transform))
            sigma = self._rule.first_sigma(self._compared.astype(DOUBLE))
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

    def _check_sigma(self, sigma: Any) -> Array:
        if isinstance(sigma, str) and not NUMBER_PATTERN.fullmatch(sigma):
            raise ValueError(f'sigma of {self.name!r} is text. Give a formula as {{"model": {sigma!r}}}.')
        given = np.array(1.0 if sigma is None else sigma, DOUBLE)
        if given.shape not in ((), self.times.shape):
            raise ValueError(f"sigma of {self.name!r} must be one number or {self.times.size}, not {given.shape}.")
        spread = given if given.ndim else np.broadcast_to(given, self.times.shape)
        if sigma is not None and (bad := self._present & ~((spread > 0) & (spread < np.inf))).any():
            at = bad.argmax()
            raise ValueError(f"sigma of {self.name!r} must be positive, but is {spread[at]} at t = {self.times[at]}.")
        return spread

    def _check_dispersion(self, dispersion: Any) -> Array:
        matrix, size = real_array(dispersion, f"The dispersion of {self.name!r}", DOUBLE).copy(), self.times.size
        if matrix.shape != (size, size):
            raise ValueError(f"The dispersion of {self.name!r} must have shape {(size, size)}, not {matrix.shape}.")
        scale = np.sqrt(np.abs(np.diag(matrix)))
        try:
            if (np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(scale, scale)).any():
                raise np.linalg.LinAlgError
            np.linalg.cholesky(matrix[np.ix_(self._present, self._present)])
        except np.linalg.LinAlgError:
            raise ValueError(f"The dispersion of {self.name!r} must be symmetric and positive definite.") from None
        return matrix

    def _compare(self, rows: Array, computed: Any, matrix: Array) -> Any:
        """The computed values as they are compared. The transposed (A | L) of these rows is completed in place."""
        if self.transform:
            matrix /= np.asarray(computed).astype(DOUBLE)
            computed = np.log(computed)
        misclosures = matrix[-1]
        misclosures += (computed - self._compared[rows]).astype(DOUBLE, copy=False)
        return computed

    def _whiten(self, rows: Array, matrix: Array) -> Array:
        """W^½·matrix under the `dispersion`, for the observations `rows`, which must all come at once."""
        assert self.dispersion is not None
        from scipy.linalg import solve_triangular

        factor = np.linalg.cholesky(self.dispersion[np.ix_(rows, rows)])
        return solve_triangular(factor, matrix, lower=True, check_finite=False)

    def __repr__(self) -> str:
        return f"Observations({self.name!r}, {self.times.size} values)"
