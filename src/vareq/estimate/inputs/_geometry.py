"""Range and range rate from fixed stations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._messages import suggestion
from ..._precision import Array, real_array
from ._protocol import ObservationModel

Evaluation = tuple[Array, dict[str, Array]]
_AXES = ("x", "y", "z")


class StationModel(ObservationModel):
    """`station` is one place, or one for each observation."""

    exact_partials = True

    def __init__(self, station: ArrayLike, position: Sequence[str | None] | None = None) -> None:
        self.station = np.array(real_array(station, "station"), order="F")
        if self.station.ndim not in (1, 2):
            raise ValueError("station must be a place's coordinates, or a row of them for each observation.")
        self.position = self._per_axis(position, _AXES)

    def _per_axis(self, names: Sequence[str | None] | None, default: Sequence[str]) -> tuple[str | None, ...]:
        axes = self.station.shape[-1]
        chosen = tuple(default[:axes] if names is None else names)
        if len(chosen) != axes:
            raise ValueError(f"The station has {axes} coordinates, so name {axes} states (or None) for them.")
        return chosen

    def _names(self) -> list[str]:
        return [name for name in (*self.position, *getattr(self, "velocity", ())) if name is not None]

    def _check(self, variables: Sequence[str], count: int) -> None:
        if self.station.ndim == 2 and len(self.station) != count:
            raise ValueError(f"There are {len(self.station)} stations for {count} observations. Give one, or one each.")
        for name in self._names():
            if name not in variables:
                raise ValueError(f"The model has no state {name!r} to range to. {suggestion(name, variables)}")

    def _sight(self, rows: Array, known: Mapping[str, Any]) -> tuple[list[Any], Array]:
        """The line of sight by axis, and its length."""
        station = self.station.T if self.station.ndim == 1 else self.station.T.take(rows, axis=1)
        place = [0 if name is None else known[name] for name in self.position]
        line = [here - there for here, there in zip(place, station, strict=True)]
        return line, np.sqrt(_dot(line, line))


class Range(StationModel):
    """The distance from a fixed station, as an observation model.

    Parameters
    ----------
    station : array_like, shape (d,) or (m, d)
        The coordinates of one station, or a row of them for each observation.
    position : sequence of str or None, optional
        The names of the states that are the coordinates. By default they are x, y and z, as many as
        the station has. None in place of a name stands for a coordinate that stays at 0.

    Examples
    --------
    >>> import vareq
    >>> vareq.Observations([0, 1], [7.0, 8.0], vareq.Range([1.0, 1.0]))
    Observations('range', 2 values)
    """

    __module__ = "vareq"
    name = __name__ = "range"

    def evaluate(self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]) -> Evaluation:
        """Compute the distances, with their partials.

        Parameters
        ----------
        rows, epochs, state, params
            These are described under `ObservationModel.evaluate`.

        Returns
        -------
        values : ndarray, shape (r,)
            The computed observations.
        partials : dict
            Their partials, by the names of the states.

        Examples
        --------
        >>> import numpy as np, vareq
        >>> state = {"x": np.array([3.0]), "y": np.array([4.0])}
        >>> vareq.Range([0, 0]).evaluate(np.array([0]), np.array([0.0]), state, {})
        (array([5.]), {'x': array([0.6]), 'y': array([0.8])})
        """
        known = {**params, **state}
        line, distance = self._sight(rows, known)
        pairs = zip(self.position, line, strict=True)
        return distance, {name: part / distance for name, part in pairs if name}


class RangeRate(StationModel):
    """The rate of change of the distance from a fixed station, as an observation model.

    Parameters
    ----------
    station : array_like, shape (d,) or (m, d)
        The coordinates of one station, or a row of them for each observation.
    position : sequence of str or None, optional
        The names of the states that are the coordinates. By default they are x, y and z, as many as
        the station has. None in place of a name stands for a coordinate that stays at 0.
    velocity : sequence of str or None, optional
        The names of the states that are the velocity. By default each is "v" and the coordinate's name.

    Examples
    --------
    >>> import vareq
    >>> vareq.Observations([0, 1], [1.0, 0.9], vareq.RangeRate([1.0, 1.0]))
    Observations('range rate', 2 values)
    """

    __module__ = "vareq"
    name = __name__ = "range rate"

    def __init__(
        self,
        station: ArrayLike,
        position: Sequence[str | None] | None = None,
        velocity: Sequence[str | None] | None = None,
    ) -> None:
        super().__init__(station, position)
        self.velocity = self._per_axis(velocity, [name and "v" + name for name in self.position])  # type: ignore[misc]

    def evaluate(self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]) -> Evaluation:
        """Compute the rates, with their partials.

        Parameters
        ----------
        rows, epochs, state, params
            These are described under `ObservationModel.evaluate`.

        Returns
        -------
        values : ndarray, shape (r,)
            The computed observations.
        partials : dict
            Their partials, by the names of the states.

        Examples
        --------
        >>> import numpy as np, vareq
        >>> state = dict(zip(["x", "y", "vx", "vy"], np.array([[3.0], [4.0], [1.0], [0.0]])))
        >>> rate, partials = vareq.RangeRate([0, 0]).evaluate(np.array([0]), np.array([0.0]), state, {})
        >>> rate, partials["vy"]
        (array([0.6]), array([0.8]))
        """
        known = {**params, **state}
        line, distance = self._sight(rows, known)
        speeds = [0 if name is None else known[name] for name in self.velocity]
        rate, partials = _dot(line, speeds) / distance, {}
        for position, velocity, part, speed in zip(self.position, self.velocity, line, speeds, strict=True):
            direction = part / distance
            if position:
                partials[position] = (speed - rate * direction) / distance
            if velocity:
                partials[velocity] = direction
        return rate, partials


def _dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return sum((left * right for left, right in zip(a[1:], b[1:], strict=True)), a[0] * b[0])
