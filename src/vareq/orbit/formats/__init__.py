"""The files that orbit work reads and writes."""

from ._icgem import GravityField, read_gravity
from ._oem import write_oem
from ._opm import Manoeuvre, OrbitState, read_opm, write_opm
from ._positions import Positions, read_positions
from ._sp3 import read_sp3, satellite_id
from ._tdm import read_tdm
from ._tdm_simulator import simulate_tdm
from ._tle import Tle, is_tle, read_tle

__all__ = [
    "GravityField",
    "Manoeuvre",
    "OrbitState",
    "Positions",
    "Tle",
    "is_tle",
    "read_gravity",
    "read_opm",
    "read_positions",
    "read_sp3",
    "read_tdm",
    "read_tle",
    "satellite_id",
    "simulate_tdm",
    "write_oem",
    "write_opm",
]
