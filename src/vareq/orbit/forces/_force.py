"""What every force gives `ForceModel`: entries for the list that the Fortran sums."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import Event
from ..earth._sky import Sky

EARTH_GM, EARTH_RADIUS = 3.986004415e14, 6378136.3
# As in fortran/orbit/sky.f90.
SUN, MOON = 1, 2
BODY_GM = {SUN: 1.32712440041e20, MOON: 4.9028000661e12}


class Kind(enum.IntEnum):
    """As in fortran/orbit/dynamics.f90."""

    CENTRAL, FIELD, BODY_PULL, TIDE, RADIATION, RELATIVITY, EMPIRICAL, DRAG, ECOM, THRUST, LINEAR = range(1, 12)
    #: It only declares its parameters, and events do the rest.
    IMPULSE = 12


class Entry(NamedTuple):
    """One item of the Fortran's list. `parameters` maps each one's name, or a gap's number, to its default."""

    kind: Kind
    parameters: dict[str | int, float]
    constant: float = 0.0
    body: int = 0
    degrees: tuple[int, int] = (0, 0)
    terms: Array | None = None
    #: Its functions of time, as `time_table` lays them out.
    table: Array | None = None
    #: The times between which it may be used.
    span: tuple[float, float] = (-np.inf, np.inf)


class Setting(NamedTuple):
    """What a force may need to know of the arc and of the other forces."""

    sky: Sky
    #: The day on which slowly changing coefficients are taken.
    mjd: float
    with_solid_tides: bool
    #: The highest degree of any field's gradient.
    partials_degree: int


class Force:
    def _entries(self, setting: Setting) -> list[Entry]:
        raise NotImplementedError

    def _events(self) -> list[Event]:
        return []


def area_per_mass(area: float, mass: float) -> float:
    if not (0 < area < np.inf and 0 < mass < np.inf):
        raise ValueError(f"The area and the mass must be positive, not {area} and {mass}.")
    return area / mass
