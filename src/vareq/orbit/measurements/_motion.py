"""A satellite and a station in the GCRS, over the moments that a signal takes between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array

LIGHT_SPEED = 299792458.0
EARTH_GM = 3.986004415e14
#: Of the Earth rotation angle, in radians a second.
EARTH_RATE = 7.292115146706979e-5


def dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


class SatelliteMotion(NamedTuple):
    """Vectors lie along the last axis."""

    position: Array
    velocity: Array

    def after(self, seconds: ArrayLike) -> SatelliteMotion:
        """By the central force alone, which in low orbit errs by 6 mm after a second, and 0.6 µm after 10 ms."""
        step, (position, velocity) = np.asarray(seconds)[..., None], self
        square = dot(position, position)[..., None]
        pull = -EARTH_GM / (square * np.sqrt(square))
        acceleration = pull * position
        jerk = pull * (velocity - 3 * dot(position, velocity)[..., None] / square * position)
        return SatelliteMotion(
            position + step * (velocity + step / 2 * (acceleration + step / 3 * jerk)),
            velocity + step * (acceleration + step / 2 * jerk),
        )


class StationMotion(NamedTuple):
    """The station's position, the unit vectors of its horizon, and that of the axis about which they turn."""

    position: Array
    east: Array
    up: Array
    pole: Array

    @property
    def north(self) -> Array:
        return np.cross(self.up, self.east)

    @property
    def velocity(self) -> Array:
        return EARTH_RATE * np.cross(self.pole, self.position)

    def after(self, seconds: ArrayLike) -> StationMotion:
        angle, vectors = EARTH_RATE * np.asarray(seconds)[..., None], np.array(self[:3])
        across = np.cross(self.pole, vectors)
        inward = dot(self.pole, vectors)[..., None] * self.pole - vectors
        position, east, up = vectors + (np.sin(angle) * across + 2 * np.sin(angle / 2) ** 2 * inward)
        return StationMotion(position, east, up, self.pole)

    def elevation(self, target: Array) -> Array:
        """In radians above the ellipsoid's horizon, without refraction."""
        line = target - self.position
        return np.arctan2(dot(line, self.up), length(np.cross(line, self.up)))


def light_time(point: Array, body: SatelliteMotion | StationMotion, start: Array | float = 0, sign: int = -1) -> Array:
    """The seconds that light takes between `body` and `point`, at which it is `start` seconds after the body's time.

    With `sign` −1 the light comes from the body, which it left at ``start - result``. With +1 it goes to the body.
    """
    seconds = length(body.position - point) / LIGHT_SPEED
    # Each round gains a factor of v/c, which is below 4e-5.
    for _ in range(3):
        seconds = length(body.after(start + sign * seconds).position - point) / LIGHT_SPEED
    return seconds
