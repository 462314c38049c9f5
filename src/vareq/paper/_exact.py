"""The closed-form solutions of the paper's models, in 45-digit arithmetic.

Each takes the state at t = 0, the parameters and a time as `mp` numbers, and gives the state then.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import numpy as np

from .._precision import DOUBLE, Array, DType, from_text

# A context of our own, so that the user's mpmath.mp keeps its precision.
mp = mpmath.mp.clone()
mp.dps = 45

Vector = Sequence[Any]


def rounded(numbers: Vector, dtype: DType = DOUBLE) -> Array:
    if dtype is DOUBLE:
        return np.array([float(number) for number in numbers])
    return from_text([mp.nstr(number, mp.dps) for number in numbers], dtype)


def exactly(number: Any) -> Any:
    """A floating-point number of any precision as an `mp` number."""
    numerator, denominator = number.as_integer_ratio()
    return mp.mpf(numerator) / denominator


def uniform_gravity(state: Vector, params: Vector, t: Any) -> Vector:
    (x, y, vx, vy), (g,) = state, params
    return x + vx * t, y + vy * t - g * t * t / 2, vx, vy - g * t


def forced_oscillator(state: Vector, params: Vector, t: Any) -> Vector:
    """Equations 15.6 and 15.7, with the terms that cancel left out."""
    (y, v), (p1, p2) = state, params
    cos, sin = mp.cos_sin(p1 * t)
    return y * cos + (v + p2 * t / 2) * sin / p1, (v + p2 * t / 2) * cos + (p2 / (2 * p1) - y * p1) * sin


def oscillator(state: Vector, params: Vector, t: Any) -> Vector:
    return forced_oscillator(state, (params[0], 0), t)


def oscillator_partials(state: Vector, params: Vector, t: Any) -> tuple[Vector, Vector]:
    """The two rows of (Φ|S), with a column for p2 if there is one."""
    (y, v), p1, p2 = state, params[0], params[1] if len(params) > 1 else 0
    cos, sin = mp.cos_sin(p1 * t)
    drift = v + p2 * t / 2
    position = cos, sin / p1, -y * t * sin + drift * (t * cos - sin / p1) / p1, t * sin / (2 * p1)
    by_p1 = -(drift * t + p2 / (2 * p1**2) + y) * sin + (p2 / (2 * p1) - y * p1) * t * cos
    velocity = -p1 * sin, cos, by_p1, (t * cos + sin / p1) / 2
    return position[: 2 + len(params)], velocity[: 2 + len(params)]


def kepler(state: Vector, params: Vector, t: Any) -> Vector:
    """Lagrange's f and g for an ellipse, in the change of eccentric anomaly."""
    r0, v0, gm = state[:3], state[3:], params[0]
    distance = mp.sqrt(mp.fdot(r0, r0))
    a = 1 / (2 / distance - mp.fdot(v0, v0) / gm)
    motion = mp.sqrt(gm / a) / a
    e_cos, e_sin = 1 - distance / a, mp.fdot(r0, v0) / (motion * a * a)
    change, cos, sin = _solve_kepler(motion * t, e_cos, e_sin)
    radius = a * (1 - e_cos * cos + e_sin * sin)
    f, g = 1 - a * (1 - cos) / distance, t - (change - sin) / motion
    f_dot, g_dot = -motion * a * a * sin / (radius * distance), 1 - a * (1 - cos) / radius
    return [p * r + q * v for p, q in ((f, g), (f_dot, g_dot)) for r, v in zip(r0, v0, strict=True)]


def _solve_kepler(mean: Any, e_cos: Any, e_sin: Any) -> tuple[Any, Any, Any]:
    """E, with its cosine and sine, where mean = E − e_cos·sin E + e_sin·(1 − cos E)."""
    # Bisection in double is safe at any eccentricity. Newton's method then doubles the digits.
    target, a, b = float(mean), float(e_cos), float(e_sin)
    low, high = target - 2, target + 2
    for _ in range(50):
        middle = (low + high) / 2
        too_far = middle - a * math.sin(middle) + b * (1 - math.cos(middle)) > target
        low, high = (low, middle) if too_far else (middle, high)
    anomaly = mp.mpf(low)
    for _ in range(2):
        cos, sin = mp.cos_sin(anomaly)
        anomaly -= (anomaly - e_cos * sin + e_sin * (1 - cos) - mean) / (1 - e_cos * cos + e_sin * sin)
    return anomaly, *mp.cos_sin(anomaly)


def state_from_elements(elements: dict[str, Any], gm: Any) -> Vector:
    """The state at t = 0. Angles are in degrees, and the mean anomaly holds at `anomaly_time`."""
    a, e = elements["semi_major_axis"], elements["eccentricity"]
    angles = (mp.radians(elements[name]) for name in ("inclination", "node", "perigee"))
    (cos_i, sin_i), (cos_n, sin_n), (cos_p, sin_p) = map(mp.cos_sin, angles)
    to_perigee = cos_n * cos_p - sin_n * sin_p * cos_i, sin_n * cos_p + cos_n * sin_p * cos_i, sin_p * sin_i
    ahead = -cos_n * sin_p - sin_n * cos_p * cos_i, cos_n * cos_p * cos_i - sin_n * sin_p, cos_p * sin_i
    speed = mp.sqrt(gm / a * (1 + e) / (1 - e))
    at_perigee = [a * (1 - e) * part for part in to_perigee] + [speed * part for part in ahead]
    since_perigee = mp.radians(elements["mean_anomaly"]) * a * mp.sqrt(a / gm) - elements["anomaly_time"]
    return kepler(at_perigee, [gm], since_perigee)


SOLUTIONS: dict[str, Callable[[Vector, Vector, Any], Vector]] = {
    "uniform_gravity": uniform_gravity,
    "kepler": kepler,
    "oscillator": oscillator,
    "forced_oscillator": forced_oscillator,
}
