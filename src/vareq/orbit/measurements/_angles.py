"""Azimuth and elevation of a radio antenna, and right ascension and declination."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np

from ..._precision import Array
from ..earth import DAY, Sky
from ..earth._frames import rotation_from_gcrs
from ..earth._time import TT_MINUS_TAI
from ._link import Link, LinkPass
from ._measurement import Measurement
from ._motion import LIGHT_SPEED, SatelliteMotion, StationMotion, dot, length
from ._pass import Conventions
from ._site import Site, geodetic

# In degrees. The formula has a pole below this, where only a poor first guess puts a satellite.
_LOWEST_REFRACTED = -2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class AnglePass(LinkPass):
    """One of the two angles of the direction from which the signal comes."""

    #: That of right ascension and declination.
    frame: str = "GCRF"

    @classmethod
    def model(cls, passes: Sequence[Self], sky: Sky, site: Site, settings: Conventions) -> Measurement:
        if passes[0].kind in ("azimuth", "elevation"):
            return HorizonAngle(passes, sky, site)
        return SkyAngle(passes, sky, site, settings.aberration)


def refraction(elevation: Array, height: float) -> Array:
    """What the air adds to a radio source's true elevation, both in degrees, by Recommendation ITU-R P.834."""
    e, km = np.maximum(elevation, _LOWEST_REFRACTED), height / 1e3
    at_sea_level = 1.728 + 0.5411 * e + 0.03723 * e**2
    return 1 / (at_sea_level + km * (0.1815 + 0.06272 * e + 0.01138 * e**2) + km**2 * (0.01727 + 0.008288 * e))


class Angle(Measurement):
    def __init__(self, passes: Sequence[AnglePass], sky: Sky, site: Site) -> None:
        super().__init__(passes, sky, site)
        self._link = Link(passes)

    def directions(self, rows: Array, first: Array, second: Array) -> Array:
        """The unit vectors in the GCRS towards the satellite that a pair of angles means at the times of `rows`."""
        raise NotImplementedError


class HorizonAngle(Angle):
    """Azimuth from north through east, or elevation with refraction."""

    def __init__(self, passes: Sequence[AnglePass], sky: Sky, site: Site) -> None:
        super().__init__(passes, sky, site)
        self._height = float(geodetic(site.position(sky, self.times[:1], tides=False))[2][0])

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        sender, receiver, _, _ = self._link.down(rows, satellite, station)
        if self.kind == "azimuth":
            line = sender.position - receiver.position
            return np.degrees(np.arctan2(dot(line, receiver.east), dot(line, receiver.north))) % 360
        elevation = np.degrees(receiver.elevation(sender.position))
        return elevation + refraction(elevation, self._height)

    def directions(self, rows: Array, first: Array, second: Array) -> Array:
        true = second - refraction(second - refraction(second, self._height), self._height)
        north, east, up = erfa.s2c(np.radians(first), np.radians(true)).T[..., None]
        return north * self._station.north[rows] + east * self._station.east[rows] + up * self._station.up[rows]


class SkyAngle(Angle):
    """Right ascension or declination, as seen from the station.

    While `on_sky` is true, a right ascension is computed so that its residual is an arc on the sky: the
    difference from `observed` times the cosine of the declination. Its σ and its biases are then arcs too.
    """

    on_sky = True

    def __init__(self, passes: Sequence[AnglePass], sky: Sky, site: Site, aberration: bool) -> None:
        super().__init__(passes, sky, site)
        self._to_frame = np.concatenate(
            [rotation_from_gcrs(one.frame, sky, one.times + one.epoch.since(sky._epoch)) for one in passes]
        )
        self._aberration = np.zeros((self.times.size, 3))
        if aberration:
            _, barycentric = erfa.epv00(*sky._epoch.julian(self.times + TT_MINUS_TAI))
            self._aberration = barycentric["v"] * erfa.DAU / DAY / LIGHT_SPEED

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        sender, receiver, _, _ = self._link.down(rows, satellite, station)
        line = sender.position - receiver.position
        seen = line / length(line)[:, None] - self._aberration[rows]
        ascension, declination = erfa.c2s(np.einsum("tij,tj->ti", self._to_frame[rows], seen))
        if self.kind == "declination":
            return np.degrees(declination)
        if not self.on_sky:
            return np.degrees(ascension) % 360
        excess = (np.degrees(ascension) - self.observed[rows] + 180) % 360 - 180
        return self.observed[rows] + excess * np.cos(declination)

    def directions(self, rows: Array, first: Array, second: Array) -> Array:
        stated = erfa.s2c(np.radians(first), np.radians(second))
        line = np.einsum("tji,tj->ti", self._to_frame[rows], stated) + self._aberration[rows]
        return line / length(line)[:, None]
