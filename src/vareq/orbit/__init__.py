"""Fits of real satellite orbits. Needs the extra `orbit`."""

from importlib.util import find_spec

if not all(map(find_spec, ("erfa", "astropy_iers_data"))):
    raise ImportError("vareq.orbit needs vareq's extra `orbit`. In vareq's folder, run: pip install '.[orbit]'")

from .determination._fit import fit_sp3
from .determination._result import FittedBurn, OrbitFit, OrbitFits
from .earth._sky import Sky
from .forces import (
    Burn,
    Drag,
    Ecom,
    Empirical,
    ForceModel,
    Gravity,
    LinearAcceleration,
    Moon,
    OceanTides,
    PoleTides,
    RadiationPressure,
    Relativity,
    SolidTides,
    Sun,
)
from .formats._icgem import read_gravity
from .formats._positions import read_positions
from .formats._sp3 import read_sp3
from .tracking import TrackingFit, fit_tracking, simulate_tracking

__all__ = [
    "Burn",
    "Drag",
    "Ecom",
    "Empirical",
    "FittedBurn",
    "ForceModel",
    "Gravity",
    "LinearAcceleration",
    "Moon",
    "OceanTides",
    "OrbitFit",
    "OrbitFits",
    "PoleTides",
    "RadiationPressure",
    "Relativity",
    "Sky",
    "SolidTides",
    "Sun",
    "TrackingFit",
    "fit_sp3",
    "fit_tracking",
    "read_gravity",
    "read_positions",
    "read_sp3",
    "simulate_tracking",
]
