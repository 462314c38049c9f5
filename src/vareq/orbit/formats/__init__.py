"""The files that orbit work reads and writes."""

from ._icgem import GravityField, read_gravity
from ._oem import write_oem
from ._positions import Positions, read_positions
from ._sp3 import read_sp3, satellite_id

__all__ = ["GravityField", "Positions", "read_gravity", "read_positions", "read_sp3", "satellite_id", "write_oem"]
