"""What stations measure, as observation models for `fit`."""

from ._laser import LaserPass, read_crd
from ._laser_simulator import simulate_crd
from ._measurement import Measurement
from ._motion import LIGHT_SPEED, SatelliteMotion, StationMotion, light_time
from ._pass import KINDS, Conventions, Pass
from ._site import Site
from ._stations import Stations, read_stations

__all__ = [
    "KINDS",
    "LIGHT_SPEED",
    "Conventions",
    "LaserPass",
    "Measurement",
    "Pass",
    "SatelliteMotion",
    "Site",
    "StationMotion",
    "Stations",
    "light_time",
    "read_crd",
    "read_stations",
    "simulate_crd",
]
