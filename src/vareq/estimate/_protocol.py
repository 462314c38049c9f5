"""`ObservationModel`: the protocol through which any kind of measurement joins a fit."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from .._precision import Array


class ObservationModel:
    """What was measured, for `Observations`. Subclass it and write `evaluate`.

    Unlike an expression or a plain function, it may have parameters of its own, may need the state at
    other times than the observation's or at several, and gives its own partials.

    Attributes
    ----------
    name : str
        For reports, where the `Observations` have no name.
    params : mapping
        Its own parameters, each with a first guess or a table as in `fit`'s `params`, which overrides it.
        Models that name the same parameter share it.
    period : float or None
        For an angle: the whole turn, modulo which the values are compared.
    exact_partials : bool
        While this is false, `fit` checks the partials against differences.

    Examples
    --------
    A meter with a bias reads how much y has grown over the last time unit.

    >>> import numpy as np, vareq
    >>> class Increase(vareq.ObservationModel):
    ...     params = {"bias": 0.0}
    ...     def epochs(self, times):
    ...         return np.array([times - 1, times])
    ...     def evaluate(self, rows, epochs, state, params):
    ...         before, after = state["y"]
    ...         return after - before + params["bias"], {"y": [[-1], [1]], "bias": 1}
    >>> growth = vareq.Model.from_equations({"y": "k*y"}, params=["k"])
    >>> data = vareq.Observations([1, 2, 3, 4], [1.5, 2.5, 4.5, 8.5], Increase())
    >>> result = vareq.fit(growth, data, state=[1.2], params={"k": 0.6}, t0=0)
    >>> {name: round(value, 6) for name, value in result.estimate.items()}
    {'y': 1.0, 'k': 0.693147, 'bias': 0.5}
    """

    __module__ = "vareq"

    name: str = "observations"
    params: Mapping[str, Any] = MappingProxyType({})
    period: float | None = None
    exact_partials: bool = False

    def epochs(self, times: Array) -> ArrayLike:
        """The times at which the state is needed. They cannot depend on the parameters.

        Parameters
        ----------
        times : ndarray, shape (m,)
            The times of all observations of the series.

        Returns
        -------
        array_like, shape (m,) or (k, m)
            One time for each observation, or k of them. By default the observations' own.
        """
        return times

    def evaluate(
        self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]
    ) -> tuple[ArrayLike, Mapping[str, ArrayLike]]:
        """Compute some of the observations, with their partials.

        Parameters
        ----------
        rows : ndarray of int, shape (r,)
            Which observations of the series are asked for.
        epochs : ndarray, shape (r,) or (k, r)
            Their part of what `epochs` returned.
        state : mapping
            Each state by name, in the shape of `epochs`.
        params : mapping
            All parameters of the fit by name.

        Returns
        -------
        values : array_like, shape (r,)
        partials : mapping
            By the names of states, in the shape of `epochs`, and of parameters, in that of `values`.
            Whatever broadcasts to those shapes will do, and a partial that is left out is zero.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `evaluate`.")
