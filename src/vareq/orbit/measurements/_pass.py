"""`Pass`: what one station measured while a satellite was in view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

from ..._precision import Array
from ..earth import Epoch, Sky

if TYPE_CHECKING:
    from ._measurement import Measurement
    from ._site import Site

#: The kinds of measurement, with their units.
KINDS = {
    "range": "m",
    "range_rate": "m/s",
    "frequency": "Hz",
    "azimuth": "°",
    "elevation": "°",
    "right_ascension": "°",
    "declination": "°",
}


class Conventions(NamedTuple):
    """What tracking files leave open.

    Attributes
    ----------
    aberration : bool
        Whether right ascensions and declinations still hold the annual aberration.
    round_trip : bool
        Whether two-way radio values are the whole round trip, rather than half of it.
    centre_of_mass : float or None
        Metres from a laser target's reflectors to its centre of mass, in place of the known value.
    """

    aberration: bool = False
    round_trip: bool = False
    centre_of_mass: float | None = None


@dataclass(frozen=True, eq=False)
class Pass:
    """One kind of measurement from one station over one pass. Each format's subclass adds its own data.

    Attributes
    ----------
    kind : str
        "range", "range_rate", "frequency", "azimuth", "elevation", "right_ascension" or "declination".
    station, satellite : str
    epoch : Epoch
    times : ndarray
        Seconds from `epoch`.
    values : ndarray
        In m, m/s, Hz or degrees.
    place : str
        The file and line, for messages.
    """

    kind: str
    station: str
    satellite: str
    epoch: Epoch
    times: Array
    values: Array
    place: str

    @classmethod
    def model(cls, passes: Sequence[Self], sky: Sky, site: Site, settings: Conventions) -> Measurement:
        """The observation model for passes of this class that have one kind and one station."""
        raise NotImplementedError(f"{cls.__name__} needs a class method `model`.")
