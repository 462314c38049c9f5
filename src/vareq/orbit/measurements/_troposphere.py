"""The delay of light in the air, by Mendes and Pavlis (IERS Conventions 2010, section 9.1).

Latitudes are geodetic and in radians, heights in metres, pressures in hPa, and temperatures in kelvin.
"""

from __future__ import annotations

import numpy as np

from ..._precision import Array

_FREEZING = 273.15
#: For each of a₁, a₂ and a₃: the constant, and the factors of °C, cos(latitude) and height.
_MAPPING = np.array(
    [
        [1.21008e-3, 1.7295e-6, 3.191e-5, -1.8478e-8],
        [3.04965e-3, 2.346e-6, -1.035e-4, -1.856e-8],
        [6.8777e-2, 1.972e-5, -3.458e-3, 1.060e-7],
    ]
)


def vapour_pressure(pressure: Array, temperature: Array, humidity: Array) -> Array:
    """From the relative humidity in per cent."""
    exponent = 1.2378847e-5 * temperature**2 - 1.9121316e-2 * temperature + 33.93711047 - 6343.1645 / temperature
    enhancement = 1.00062 + 3.14e-6 * pressure + 5.6e-7 * (temperature - _FREEZING) ** 2
    return humidity / 100 * 0.01 * np.exp(exponent) * enhancement


def zenith_delay(latitude: Array, height: Array, pressure: Array, vapour: Array, nanometres: Array) -> Array:
    """In metres."""
    square = (1e3 / nanometres) ** 2
    dry = 19990.975 * (238.0185 + square) / (238.0185 - square) ** 2
    dry = 0.01 * 0.99995995 * (dry + 579.55174 * (57.362 + square) / (57.362 - square) ** 2)
    wet = 0.003101 * (295.235 + 3 * 2.6422 * square - 5 * 0.032380 * square**2 + 7 * 0.004028 * square**3)
    gravity = 1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height
    return (0.002416579 * dry * pressure + 1e-4 * (5.316 * wet - 3.759 * dry) * vapour) / gravity


def mapping_terms(latitude: Array, height: Array, temperature: Array) -> Array:
    """Rows of a₁, a₂ and a₃, for `mapping`."""
    return _MAPPING @ np.array(np.broadcast_arrays(1.0, temperature - _FREEZING, np.cos(latitude), height))


def mapping(terms: Array, elevation: Array) -> Array:
    """The delay over that at the zenith. Below the horizon, where a poor first guess may be, it is the horizon's."""
    (a1, a2, a3), sine = terms, np.maximum(np.sin(elevation), 0)
    return (1 + a1 / (1 + a2 / (1 + a3))) / (sine + a1 / (sine + a2 / (sine + a3)))
