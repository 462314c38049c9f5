"""Estimation: observation models, differential correction and its result."""

from . import _summary as fit_summary
from ._arc import Arc
from ._fit import fit
from ._geometry import Range, RangeRate
from ._iteration import Iteration
from ._observations import Observations
from ._profile import Profile
from ._protocol import ObservationModel
from ._quantities import NUMBER_PATTERN, QUANTITY_KEYS, read_quantity
from ._result import FitResult, Series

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
    "read_quantity",
]
