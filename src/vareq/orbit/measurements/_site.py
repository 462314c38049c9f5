"""`Site`: where a station is."""

from __future__ import annotations

from dataclasses import dataclass

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ..earth import Sky


def geodetic(fixed: Array) -> tuple[Array, Array, Array]:
    """Longitude and latitude in radians, and height in metres, on GRS80."""
    return erfa.gc2gd(erfa.GRS80, fixed)


def horizon(fixed: Array) -> Array:
    """The Earth-fixed unit vectors east, north and up at these positions."""
    longitude, latitude, _ = geodetic(fixed)
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    up = erfa.s2c(longitude, latitude)
    return np.array([east, np.cross(up, east), up])


@dataclass(frozen=True, eq=False)
class Site:
    """A station."""

    name: str
    fixed: Array

    @classmethod
    def at(cls, name: str, position: ArrayLike) -> Site:
        """A station at Earth-fixed x, y and z in metres."""
        return cls(name, np.asarray(position, float))

    def position(self, sky: Sky, times: ArrayLike, tides: bool = True) -> Array:
        """Earth-fixed positions in metres, a row for each of `times`, which are seconds from the sky's epoch."""
        return np.tile(self.fixed, (np.size(times), 1))
