"""`Measurement`: what all measurements from a station share, which is their biases and their partials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ...estimate import ObservationModel
from ..earth import Sky
from ._motion import SatelliteMotion, StationMotion, length
from ._pass import Pass
from ._site import Site, horizon

_STATES = ("x", "y", "z", "vx", "vy", "vz")
# The geometry is a closed form that bends over the distance to the satellite, so central differences over this
# part of it are good to about 1e-9. The other steps are in m/s, s and m.
_POSITION_STEP, _VELOCITY_STEP, _TIME_STEP, _STATION_STEP = 1e-5, 1.0, 0.01, 10.0


class Measurement(ObservationModel):
    """One kind of measurement from one station, as a model for `Observations`. `Pass.model` makes one.

    A subclass writes `compute`, and gets its partials from here.

    Parameters
    ----------
    passes : sequence of Pass
    sky : Sky
    site : Site
    offsets : array_like, shape (m,) or (k, m), optional
        Seconds from each measurement's time to the one or k times at which `compute` gets satellite and station.

    Attributes
    ----------
    kind : str
    times : ndarray
        Seconds from the sky's epoch, pass after pass.
    observed : ndarray
        In m, m/s, Hz or degrees.
    pass_numbers : ndarray of int
        For each measurement, the index of its pass.
    warnings : list of str
        Reasons to doubt the model.
    """

    exact_partials = True

    def __init__(self, passes: Sequence[Pass], sky: Sky, site: Site, offsets: ArrayLike = 0.0) -> None:
        if len({(one.kind, one.station) for one in passes}) != 1:
            raise ValueError("A measurement model takes one or more passes, all of one kind and from one station.")
        self.passes, self.site, self.kind = tuple(passes), site, passes[0].kind
        self.name = f"{passes[0].station} {self.kind}"
        self.period = 360.0 if self.kind in ("azimuth", "right_ascension") else None
        self.times = np.concatenate([one.times + one.epoch.since(sky._epoch) for one in passes])
        self.observed = np.concatenate([one.values for one in passes])
        self.pass_numbers = np.repeat(np.arange(len(passes)), [one.times.size for one in passes])
        self.params: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._biases: dict[str, Array] = {}
        self._time_biases: dict[str, Array] = {}
        self._station_offset: tuple[str, ...] = ()
        self._steps: dict[str, float] = {}

        self._epochs = self.times + np.asarray(offsets, float)
        shape, flat = self._epochs.shape, self._epochs.ravel()
        angles = sky._angles(flat)
        self._rotation = sky._matrices(flat, angles).reshape(*shape, 3, 3)
        self._fixed = site.position(sky, flat).reshape(*shape, 3)
        x, y = angles[:, 0], angles[:, 1]
        pole = np.column_stack([x, y, np.sqrt(1 - x**2 - y**2)]).reshape(*shape, 3)
        self._station = _in_gcrs(self._fixed, self._rotation, pole)

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        """The values without their biases. They must be smooth in all but `rows`.

        Parameters
        ----------
        rows : ndarray of int, shape (r,)
            Which measurements are asked for. They may repeat.
        satellite, station : SatelliteMotion, StationMotion
            With vectors of shape (r, 3) or (k, r, 3), at the measurements' times plus offsets and time biases.
        params : mapping
            Those of `add_parameter`, each of shape (r,).

        Returns
        -------
        ndarray, shape (r,)
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `compute`.")

    def add_bias(
        self, name: str, rows: ArrayLike | None = None, prior: float | None = None, factor: ArrayLike = 1.0
    ) -> None:
        """Add a parameter to the computed values.

        Parameters
        ----------
        name : str
        rows : array_like of int or bool, optional
            The measurements that have it. By default, all.
        prior : float, optional
            Its σ about zero. By default it is free.
        factor : array_like
            Multiplies it, for each of all the measurements. Their times make it a drift.
        """
        self._biases[name] = self._chosen(rows) * np.asarray(factor, float)
        self._declare(name, 0.0, prior)

    def add_time_bias(self, name: str, rows: ArrayLike | None = None, prior: float | None = None) -> None:
        """Add a parameter, of a few seconds at most, to the recorded times. The arguments are those of `add_bias`."""
        self._time_biases[name] = self._chosen(rows)
        self._declare(name, 0.0, prior)

    def add_station_offset(self, names: Sequence[str], prior: float | None = None) -> None:
        """Add three parameters to the station's Earth-fixed x, y and z, in metres, with `prior` as in `add_bias`."""
        if isinstance(names, str) or len(set(names)) != 3 or len(names) != 3:
            raise ValueError("A station's offset needs three names, for x, y and z.")
        self._station_offset = tuple(names)
        for name in names:
            self._declare(name, 0.0, prior)

    def add_parameter(self, name: str, value: float, step: float, prior: float | None = None) -> None:
        """Declare a parameter that `compute` reads. Over `step`, the values must be nearly linear in it."""
        self._steps[name] = step
        self._declare(name, value, prior)

    def elevations(self, states: ArrayLike) -> Array:
        """Geometric elevations in degrees, from the satellite's GCRS states at `times`, a row for each."""
        station = self._station.after(self.times - self._epochs)
        angles = station.elevation(np.asarray(states, float)[:, :3])
        return np.degrees(np.atleast_2d(angles)[0])

    def epochs(self, times: Array) -> Array:
        if not np.array_equal(np.asarray(times, float), self.times):
            raise ValueError(f"The model of {self.name} is for its own `times`. Give the Observations those.")
        return self._epochs

    def evaluate(
        self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]
    ) -> tuple[Array, dict[str, Array]]:
        states = np.stack([np.asarray(state[name], float) for name in _STATES], axis=-1)
        each_epoch = states.reshape(-1, rows.size, 6)
        distance = length(states[..., :3] - self._station.position[..., rows, :]).reshape(-1, rows.size)[0]

        # All that the geometry depends on, a row for each, with the step for its difference.
        inputs = list(each_epoch.transpose(0, 2, 1).reshape(-1, rows.size))
        steps: list[Any] = (3 * [_POSITION_STEP * distance] + 3 * [_VELOCITY_STEP]) * len(each_epoch)
        named = {**dict.fromkeys(self._station_offset, _STATION_STEP), **self._steps}
        inputs += [np.full(rows.size, float(params[name])) for name in named]
        steps += named.values()
        if self._time_biases:
            inputs.append(np.sum([float(params[name]) * has[rows] for name, has in self._time_biases.items()], axis=0))
            steps.append(_TIME_STEP)
        values, slopes = self._differences(rows, np.array(inputs), np.array(np.broadcast_arrays(*steps)))

        by_state = slopes[: 6 * len(each_epoch)].reshape(-1, 6, rows.size)
        partials = {name: by_state[:, i].reshape(states.shape[:-1]) for i, name in enumerate(_STATES)}
        partials.update(zip(named, slopes[6 * len(each_epoch) :], strict=False))
        partials.update({name: slopes[-1] * has[rows] for name, has in self._time_biases.items()})
        for name, factor in self._biases.items():
            values = values + float(params[name]) * factor[rows]
            partials[name] = factor[rows]
        return values, partials

    def _differences(self, rows: Array, inputs: Array, steps: Array) -> tuple[Array, Array]:
        """The values and their partials by each input, from one call of `compute`."""
        count = len(inputs)
        signs = np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
        trials = inputs[:, None] + signs[:, :, None] * steps[:, None]
        values = self._values(np.tile(rows, 2 * count + 1), trials.reshape(count, -1)).reshape(-1, rows.size)
        change = values[1 : count + 1] - values[count + 1 :]
        if self.period:
            change -= self.period * np.round(change / self.period)
        return values[0], change / (2 * steps)

    def _values(self, rows: Array, inputs: Array) -> Array:
        shape = self._epochs.shape[:-1]
        states, offset, own, shift = np.split(
            inputs, np.cumsum([6 * (shape[0] if shape else 1), len(self._station_offset), len(self._steps)])
        )
        states = states.reshape(*shape, 6, rows.size).swapaxes(-1, -2)
        satellite = SatelliteMotion(states[..., :3], states[..., 3:])
        station = StationMotion(*(vectors[..., rows, :] for vectors in self._station))
        if self._station_offset:
            station = _in_gcrs(self._fixed[..., rows, :] + offset.T, self._rotation[..., rows, :, :], station.pole)
        if self._time_biases:
            satellite, station = satellite.after(shift[0]), station.after(shift[0])
        return self.compute(rows, satellite, station, dict(zip(self._steps, own, strict=True)))

    def _chosen(self, rows: ArrayLike | None) -> Array:
        chosen = np.zeros(self.times.size)
        chosen[slice(None) if rows is None else np.asarray(rows)] = 1.0
        return chosen

    def _declare(self, name: str, value: float, prior: float | None) -> None:
        if name in self.params:
            raise ValueError(f"The model of {self.name} already has a parameter {name!r}. Choose another name.")
        self.params[name] = value if prior is None else {"value": value, "sigma": prior}


def _in_gcrs(fixed: Array, rotation: Array, pole: Array) -> StationMotion:
    east, _, up = horizon(fixed)
    position, east, up = np.einsum("...ji,v...j->v...i", rotation, np.array([fixed, east, up]))
    return StationMotion(position, east, up, pole)
