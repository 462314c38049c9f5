"""The classical orbits through three positions or along three directions, and two-body motion to judge them by."""

from __future__ import annotations

import numpy as np

from ..._precision import Array
from ..forces._force import EARTH_GM

EARTH_RADIUS, _J2 = 6378137.0, 1.08263e-3
# The unit of length in which Gauss's polynomial has coefficients of like size.
_SCALE = 1e7


def gibbs(positions: Array) -> Array:
    """The velocity at the second of three positions that are degrees apart or more."""
    sizes = np.linalg.norm(positions, axis=1)
    crosses = np.cross(np.roll(positions, -1, axis=0), np.roll(positions, -2, axis=0))
    weighted, area = sizes @ crosses, crosses.sum(axis=0)
    spread = (np.roll(sizes, -1) - np.roll(sizes, -2)) @ positions
    return np.sqrt(EARTH_GM / (weighted @ area)) * (np.cross(area, positions[1]) / sizes[1] + spread)


def herrick_gibbs(times: Array, positions: Array) -> Array:
    """The velocity at the second of three positions that are close together."""
    before, after = np.diff(times)
    span, pull = before + after, EARTH_GM / (12 * np.linalg.norm(positions, axis=1) ** 3)
    slopes = 1 / np.array([before * span, before * after, after * span])
    return (np.array([-after, after - before, before]) * (slopes + pull)) @ positions


def gauss(times: Array, stations: Array, directions: Array) -> list[Array]:
    """For each solution that lies in front of the stations, its three positions."""
    before, after = np.diff(times)
    span = before + after
    try:
        projected = np.linalg.solve(directions.T, stations.T)
    except np.linalg.LinAlgError:
        return []
    # The positions, with the weights `straight + bend / r³`, add up to zero.
    straight = np.array([after / span, -1, before / span])
    bend = EARTH_GM * straight * np.array([span**2 - after**2, 0, span**2 - before**2]) / 6
    a, b = projected[1] @ straight / _SCALE, projected[1] @ bend / _SCALE**4
    station = stations[1] / _SCALE
    along = directions[1] @ station
    polynomial = [1, 0, -(a**2 + 2 * a * along + station @ station), 0, 0, -2 * b * (a + along), 0, 0, -(b**2)]
    if not np.isfinite(polynomial).all():
        return []
    solutions = []
    for root in _SCALE * np.roots(polynomial):
        if abs(root.imag) < 1e-6 * abs(root) and root.real > EARTH_RADIUS:
            weights = straight + bend / root.real**3
            distances = -(projected @ weights) / weights
            if (distances > 0).all():
                solutions.append(stations + distances[:, None] * directions)
    return solutions


def axis_and_perigee(states: Array) -> tuple[Array, Array]:
    """The semi-major axis, which is negative for an unbound orbit, and the least distance from the Earth's centre."""
    r, v = states[..., :3], states[..., 3:]
    axis = 1 / (2 / np.linalg.norm(r, axis=-1) - (v * v).sum(axis=-1) / EARTH_GM)
    latus = (np.cross(r, v) ** 2).sum(axis=-1) / EARTH_GM
    return axis, latus / (1 + np.sqrt(np.maximum(1 - latus / axis, 0)))


def coast(states: Array, elapsed: Array) -> Array:
    """Positions (k, n, 3) from k bound states after n times, on ellipses whose nodes the Earth's flattening turns."""
    r, v = states[:, None, :3], states[:, None, 3:]
    distance, axis = np.linalg.norm(r, axis=2), axis_and_perigee(states)[0][:, None]
    motion = np.sqrt(EARTH_GM / axis**3)
    e_cos, e_sin = 1 - distance / axis, (r * v).sum(axis=2) / np.sqrt(EARTH_GM * axis)
    eccentricity, start = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    mean = (start - e_sin + motion * elapsed) % (2 * np.pi)
    # With Danby's start, Newton's method solves Kepler's equation for every ellipse.
    anomaly = mean + 0.85 * eccentricity * np.sign(np.pi - mean)
    for _ in range(30):
        step = (anomaly - eccentricity * np.sin(anomaly) - mean) / (1 - eccentricity * np.cos(anomaly))
        anomaly -= step
        if np.abs(step).max(initial=0) < 1e-9:
            break
    sine, versine = np.sin(anomaly - start), 1 - np.cos(anomaly - start)
    f, g = 1 - axis / distance * versine, (distance / axis * sine + e_sin * versine) / motion
    x, y, z = np.moveaxis(f[..., None] * r + g[..., None] * v, 2, 0)
    momentum = np.cross(r, v)
    size = np.linalg.norm(momentum, axis=2)
    node = -1.5 * _J2 * motion * (EARTH_RADIUS * EARTH_GM / size**2) ** 2 * momentum[..., 2] / size * elapsed
    return np.stack([x * np.cos(node) - y * np.sin(node), x * np.sin(node) + y * np.cos(node), z], axis=2)
