"""Estimation: observation models, differential correction and its result."""

from ._fit import fit
from .inputs._arc import Arc
from .inputs._geometry import Range, RangeRate
from .inputs._observations import Observations
from .inputs._protocol import ObservationModel
from .inputs._quantities import NUMBER_PATTERN, QUANTITY_KEYS, read_quantity
from .results import _summary as fit_summary
from .results._profile import Profile
from .results._result import FitResult, Series, in_other_terms
from .search._state import Iteration

__all__ = [
    "NUMBER_PATTERN",
    "QUANTITY_KEYS",
    "Arc",
    "FitResult",
    "Iteration",
    "ObservationModel",
    "Observations",
    "Profile",
    "Range",
    "RangeRate",
    "Series",
    "fit",
    "fit_summary",
    "in_other_terms",
    "read_quantity",
]
