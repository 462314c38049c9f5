"""Radio range, range rate and received frequency."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._precision import Array
from ..earth import Sky
from ._link import Link, LinkPass, Signal, each_row
from ._measurement import Measurement
from ._motion import EARTH_GM, LIGHT_SPEED, SatelliteMotion, StationMotion, dot, length
from ._pass import Conventions
from ._site import Site, geodetic

#: The parameter for a beacon whose frequency is not stated. All stations share it.
TRANSMIT_FREQUENCY = "transmit_frequency"
# No orbit about the Earth shifts a frequency by this fraction.
_WIDEST_SHIFT = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class RadioPass(LinkPass):
    """Ranges, range rates or received frequencies."""

    #: A range is known only up to multiples of this many metres, unless that is 0.
    modulus: float = 0.0
    #: Seconds in the electronics, along the whole path, that a range still holds.
    delay: float = 0.0
    #: A rate or a frequency is the mean over `interval` seconds, whose middle is `middle` seconds after its time.
    interval: float = 0.0
    middle: float = 0.0
    #: What would be received if nothing moved, in Hz, or 0 if that is not known.
    rest_frequency: float = 0.0

    @classmethod
    def model(cls, passes: Sequence[Self], sky: Sky, site: Site, settings: Conventions) -> Measurement:
        models = {"range": RadioRange, "range_rate": RangeRate, "frequency": Frequency}
        return models[passes[0].kind](passes, sky, site, settings)


def troposphere(sine: Array, height: float) -> Array:
    """The delay in metres of a standard atmosphere, for the sine of the elevation and the station's height."""
    return 2.4 * np.exp(-height / 8000) / np.sqrt(sine**2 + 0.0026)


class _Radio(Measurement):
    def __init__(self, passes: Sequence[RadioPass], sky: Sky, site: Site, settings: Conventions) -> None:
        self._interval = each_row(passes, "interval")
        ends = each_row(passes, "middle") + np.outer([-0.5, 0.5], self._interval)
        super().__init__(passes, sky, site, ends if self._interval.any() else 0.0)
        self._link = Link(passes)
        self._height = float(geodetic(site.position(sky, self.times[:1], tides=False))[2][0])
        self._legs = 1 + self._link.two_way
        #: Takes the file's values to those of one leg.
        self._scale = 1 / self._legs if settings.round_trip and self.kind != "frequency" else np.ones(self._legs.size)
        self.observed = self._scale * self.observed

    def _air(self, satellite: SatelliteMotion, station: StationMotion) -> Array:
        line = satellite.position - station.position
        return troposphere(dot(line, station.up) / length(line), self._height)

    def _leg(self, satellite: SatelliteMotion, station: StationMotion) -> Array:
        return length(satellite.position - station.position) + self._air(satellite, station)

    def _path(self, rows: Array, down: Signal) -> Array:
        """The length of all legs together."""
        path = self._leg(down.sender, down.receiver)
        if self._link.two_way.any():
            path = path + self._link.two_way[rows] * self._leg(*self._link.up(rows, down))
        return path

    def _path_rate(self, rows: Array, down: Signal) -> Array:
        """The change of `_path` in a second of the receiver's time."""
        if not self._interval.any():
            return self._instant_rate(rows, down)
        is_mean = self._interval[rows] > 0
        (first, last), seconds = self._path(rows, down), self._interval[rows] + down.arrival[1] - down.arrival[0]
        mean = (last - first) / np.where(is_mean, seconds, 1.0)
        return mean if is_mean.all() else np.where(is_mean, mean, self._instant_rate(rows, down)[0])

    def _instant_rate(self, rows: Array, down: Signal) -> Array:
        satellite, station = down.sender, down.receiver
        rate = _leg_rate(satellite, station)
        if self._link.two_way.any():
            uplink = _leg_rate(*reversed(self._link.up(rows, down)))
            rate = rate + self._link.two_way[rows] * uplink * (1 - rate / LIGHT_SPEED)
        before, after = (self._air(satellite.after(step), station.after(step)) for step in (-0.05, 0.05))
        return rate + self._legs[rows] * (after - before) / 0.1


def _leg_rate(sender: SatelliteMotion | StationMotion, receiver: SatelliteMotion | StationMotion) -> Array:
    line = sender.position - receiver.position
    towards = line / length(line)[..., None]
    return dot(towards, sender.velocity - receiver.velocity) / (1 + dot(towards, sender.velocity) / LIGHT_SPEED)


class RadioRange(_Radio):
    """The length of one leg, or the mean of two."""

    def __init__(self, passes: Sequence[RadioPass], sky: Sky, site: Site, settings: Conventions) -> None:
        super().__init__(passes, sky, site, settings)
        self.modulus = self._scale * each_row(passes, "modulus")
        self._delay = each_row(passes, "delay")

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        path = self._path(rows, self._link.down(rows, satellite, station))
        return (path + LIGHT_SPEED * self._delay[rows]) / self._legs[rows]

    def evaluate(
        self, rows: Array, epochs: Array, state: Mapping[str, Array], params: Mapping[str, Any]
    ) -> tuple[Array, dict[str, Array]]:
        values, partials = super().evaluate(rows, epochs, state, params)
        # Only now, so that the biases count and no difference spans a jump.
        modulus = self.modulus[rows]
        turns = np.round((values - self.observed[rows]) / np.where(modulus > 0, modulus, np.inf))
        return values - turns * modulus, partials


class RangeRate(_Radio):
    """The rate of `RadioRange`, at an instant or over an interval."""

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        return self._path_rate(rows, self._link.down(rows, satellite, station)) / self._legs[rows]


class Frequency(_Radio):
    """The frequency that the station receives, at an instant or over an interval."""

    def __init__(self, passes: Sequence[RadioPass], sky: Sky, site: Site, settings: Conventions) -> None:
        super().__init__(passes, sky, site, settings)
        self._rest = each_row(passes, "rest_frequency")
        if (unknown := self.observed[self._rest == 0]).size:
            middle = float(np.median(unknown))
            for one in passes:
                if not one.rest_frequency and abs(np.median(one.values) - middle) > _WIDEST_SHIFT * middle:
                    raise ValueError(
                        f"{one.place}: this pass is not of the transmitter near {middle / 1e6:.3f} MHz. "
                        "State each one's TRANSMIT_FREQ."
                    )
            self.add_parameter(TRANSMIT_FREQUENCY, middle, 1e-3 * middle)

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        down = self._link.down(rows, satellite, station)
        # A two-way signal is sent and counted by the same clock.
        clocks = np.atleast_2d(_slowing(down.receiver) - _slowing(down.sender)).mean(axis=0) * ~self._link.two_way[rows]
        rest = np.where(self._rest[rows] > 0, self._rest[rows], params.get(TRANSMIT_FREQUENCY, 0.0))
        return rest + rest * (clocks - self._path_rate(rows, down) / LIGHT_SPEED)


def _slowing(clock: SatelliteMotion | StationMotion) -> Array:
    return (EARTH_GM / length(clock.position) + dot(clock.velocity, clock.velocity) / 2) / LIGHT_SPEED**2
