"""Default sizes of satellites. Only area over mass matters, and the estimated C_R absorbs its error."""

from __future__ import annotations

from ..._messages import warn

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
# GPS, GLONASS, Galileo, BeiDou, QZSS, NavIC and SBAS, whose ids do not tell the spacecraft.
_NAVIGATION_SYSTEMS, _NOMINAL = "GRECJIS", (20.0, 1000.0)


def area_and_mass(satellite: str, area: float | None, mass: float | None) -> tuple[float, float]:
    usual_area, usual_mass = _SPHERES.get(satellite, _NOMINAL)
    area_used, mass_used = usual_area if area is None else area, usual_mass if mass is None else mass
    if satellite not in _SPHERES and satellite[0] not in _NAVIGATION_SYSTEMS and None in (area, mass):
        warn(
            f"{satellite} is not a known satellite, so C_R refers to {area_used:g} m² and {mass_used:g} kg. "
            "Give its area and mass."
        )
    return area_used, mass_used
