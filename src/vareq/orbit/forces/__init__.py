"""The forces on a satellite, and their sum in Fortran."""

from ._burns import Burn
from ._drag import Drag
from ._empirical import DEFAULT_EMPIRICAL, EMPIRICAL_TERMS, LINEAR_TERMS, Empirical, LinearAcceleration
from ._force import Force
from ._gravity import COEFFICIENT, Gravity, Moon, Relativity, Sun
from ._model import STATES, ForceModel
from ._radiation import ECOM_TERMS, Ecom, RadiationPressure
from ._tides import OceanTides, PoleTides, SolidTides

__all__ = [
    "COEFFICIENT",
    "DEFAULT_EMPIRICAL",
    "ECOM_TERMS",
    "EMPIRICAL_TERMS",
    "LINEAR_TERMS",
    "STATES",
    "Burn",
    "Drag",
    "Ecom",
    "Empirical",
    "Force",
    "ForceModel",
    "Gravity",
    "LinearAcceleration",
    "Moon",
    "OceanTides",
    "PoleTides",
    "RadiationPressure",
    "Relativity",
    "SolidTides",
    "Sun",
]
