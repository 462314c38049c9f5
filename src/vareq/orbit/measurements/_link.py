"""The way of a signal from a satellite to a station, and from the station to the satellite before that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ._motion import SatelliteMotion, StationMotion, light_time
from ._pass import Pass


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPass(Pass):
    """A pass whose signal comes from the satellite, or, if it is `two_way`, from the station and back."""

    two_way: bool = False
    #: Whether the times are those at which the signal set out, rather than those at which it arrived.
    tagged_at_start: bool = False
    #: Seconds that a two-way signal stays in the satellite.
    transponder_delay: float = 0.0


class Signal(NamedTuple):
    """The satellite as the signal leaves it, and the station as it arrives, `arrival` seconds after the time tag."""

    sender: SatelliteMotion
    receiver: StationMotion
    arrival: Array
    flight: Array


def each_row(passes: Sequence[Pass], attribute: str) -> Array:
    return np.repeat([getattr(one, attribute) for one in passes], [one.times.size for one in passes])


class Link:
    """The light time for the measurements of some passes, each by its own pass's conventions."""

    def __init__(self, passes: Sequence[LinkPass]) -> None:
        self.two_way = each_row(passes, "two_way")
        self._tagged_at_start = each_row(passes, "tagged_at_start")
        self._delay = each_row(passes, "transponder_delay")

    def down(self, rows: Array, satellite: SatelliteMotion, station: StationMotion) -> Signal:
        arrival = np.zeros(satellite.position.shape[:-1])
        if self._tagged_at_start.any():
            leaves = self.two_way[rows] * (light_time(station.position, satellite, sign=1) + self._delay[rows])
            flight = light_time(satellite.after(leaves).position, station, leaves, sign=1)
            arrival = self._tagged_at_start[rows] * (leaves + flight)
            station = station.after(arrival)
        flight = light_time(station.position, satellite, arrival)
        return Signal(satellite.after(arrival - flight), station, arrival, flight)

    def up(self, rows: Array, down: Signal) -> tuple[SatelliteMotion, StationMotion]:
        """The satellite as a two-way signal reaches it, and the station as that set out."""
        satellite, reached = down.sender.after(-self._delay[rows]), -down.flight - self._delay[rows]
        return satellite, down.receiver.after(reached - light_time(satellite.position, down.receiver, reached))
