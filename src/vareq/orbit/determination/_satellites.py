"""Default sizes of satellites. Only area over mass matters, and the estimated C_R and C_D absorb its error."""

from __future__ import annotations

import re
from typing import NamedTuple

#: Area (m²) and mass (kg), by SP3 id.
_SPHERES = {
    "L50": (3.631, 685.0),  # Ajisai
    "L51": (0.2827, 406.965),  # LAGEOS-1
    "L52": (0.2827, 405.38),  # LAGEOS-2
    "L53": (1.315, 1415.0),  # Etalon-1
    "L54": (1.315, 1415.0),  # Etalon-2
    "L55": (0.04524, 47.29),  # Starlette
    "L56": (0.04524, 48.0),  # Stella
}
#: Round figures for spacecraft whose area changes with their attitude.
_SPACECRAFT = {
    "L09": (1.0, 480.0),  # GRACE-A
    "L10": (1.0, 480.0),  # GRACE-B
    "L64": (1.0, 600.0),  # GRACE-FO 1
    "L65": (1.0, 600.0),  # GRACE-FO 2
    "L74": (8.0, 1150.0),  # Sentinel-3A
    "L94": (21.0, 3000.0),  # SPOT-5
}
# GPS, GLONASS, Galileo, BeiDou, QZSS, NavIC and SBAS, whose ids do not tell the spacecraft.
_NAVIGATION_ID, _NOMINAL = re.compile("[GRECJIS][0-9][0-9]"), (20.0, 1000.0)
_USUAL_CD = 2.2


class Size(NamedTuple):
    """In m² and kg. If it is not `known`, C_R and C_D may be ten times off their physical values."""

    area: float
    mass: float
    known: bool
    cd: float = _USUAL_CD


def size_of(satellite: str, area: float | None, mass: float | None, cd: float | None = None) -> Size:
    listed = (_SPHERES | _SPACECRAFT).get(satellite)
    usual_area, usual_mass = listed or _NOMINAL
    known = bool(listed or _NAVIGATION_ID.fullmatch(satellite)) or None not in (area, mass)
    return Size(usual_area if area is None else area, usual_mass if mass is None else mass, known, cd or _USUAL_CD)
