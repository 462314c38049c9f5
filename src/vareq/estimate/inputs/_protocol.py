"""`ObservationModel`: the protocol through which any kind of measurement joins a fit."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from ..._precision import Array
from ..._types import Guess


class ObservationModel:
    """The base class for a kind of measurement. Subclass it, write `evaluate`, and pass it to `Observations`.

    Unlike an expression or a plain function, it may have parameters of its own, may need the state at
    other times than the observation's or at several, and gives its own partials.

    Attributes
    ----------
    name : str
        The name in reports of those `Observations` that have none of their own.
    params : mapping
        Its own parameters, each with a first guess or a dict as in the `params` of `fit`, which
        override them. Observation models that name the same parameter share it.
    period : float or None
        For an angle, this is the whole turn, modulo which the values are compared.
    exact_partials : bool
        Unless this is true, `fit` checks the partials against differences.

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
    params: Mapping[str, Guess] = MappingProxyType({})
    period: float | None = None
    exact_partials: bool = False

    def epochs(self, times: Array) -> ArrayLike:
        """Say at which times the state is needed. They cannot depend on the parameters.

        Parameters
        ----------
        times : ndarray, shape (m,)
            The times of all observations of the series.

        Returns
        -------
        array_like, shape (m,) or (k, m)
            One time for each observation, or k of them. By default they are the observations' own.

        Examples
        --------
        >>> import numpy as np, vareq
        >>> class Delayed(vareq.ObservationModel):
        ...     def epochs(self, times):
        ...         return times - 0.25
        >>> Delayed().epochs(np.array([1.0, 2.0]))
        array([0.75, 1.75])
        """
        return times

    def evaluate(
        self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]
    ) -> tuple[ArrayLike, Mapping[str, ArrayLike]]:
        """Compute some of the observations, with their partials.

        Parameters
        ----------
        rows : ndarray of int, shape (r,)
            The indices of the observations that are asked for, within their series.
        epochs : ndarray, shape (r,) or (k, r)
            Their part of what the method `epochs` returned.
        state : mapping
            Each state by name, in the shape of `epochs`.
        params : mapping
            All parameters of the fit by name.

        Returns
        -------
        values : array_like, shape (r,)
            The computed observations.
        partials : mapping
            The partials by name. Those by states have the shape of `epochs`, and those by parameters that
            of `values`. Whatever broadcasts to those shapes will do, and one that is left out is zero.

        Examples
        --------
        >>> import vareq
        >>> class Square(vareq.ObservationModel):
        ...     def evaluate(self, rows, epochs, state, params):
        ...         return state["y"] ** 2, {"y": 2 * state["y"]}
        >>> decay = vareq.Model.from_equations({"y": "-y"})
        >>> data = vareq.Observations([0.0], [9.0], Square(), sigma=0.1)
        >>> round(vareq.fit(decay, data, state={"y": 1}).estimate["y"], 6)
        3.0
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `evaluate`.")
