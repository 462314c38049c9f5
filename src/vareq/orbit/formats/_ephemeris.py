"""`Positions`: what a file says about where satellites were."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..._precision import Array
from ..earth._frames import to_gcrs
from ..earth._sky import Sky
from ..earth._time import Epoch


@dataclass(frozen=True, eq=False)
class Positions:
    """The positions in a file, as `read_positions` and `read_sp3` give them.

    Attributes
    ----------
    time_system : str
        That of the file.
    times : ndarray
        Seconds from `epoch`, rising, with leap seconds counted.
    positions : dict of ndarray
        By satellite, a row for each time: metres in `frame`, or NaN where one is missing.
    velocities : dict of ndarray, or None
        The same in m/s, if the file has any.
    frame : str
        "ITRF", which is Earth-fixed, or "GCRF", "EME2000", "TOD" or "TEME".
    manoeuvres : dict of ndarray
        For each satellite that has any, the times that an SP3 file flags. Each follows its burn.
    area, mass, cd : float or None
        The drag area in m², the mass in kg and the drag coefficient, if the file states them.
    notices : list of str
        What was repaired, left out or taken for granted.
    """

    time_system: str
    times: Array
    positions: dict[str, Array]
    _epoch: Epoch
    velocities: dict[str, Array] | None = None
    frame: str = "ITRF"
    manoeuvres: dict[str, Array] = field(default_factory=dict)
    area: float | None = None
    mass: float | None = None
    cd: float | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def epoch(self) -> str:
        """The first epoch, in UTC."""
        return self._epoch.utc(0)[0]

    def in_gcrs(self, sky: Sky, satellite: str, count: int | None = None) -> Array:
        """One satellite's positions in the GCRS.

        Parameters
        ----------
        sky : Sky
            Gives the Earth's orientation. Its epoch need not be the file's.
        satellite : str
            A key of `positions`.
        count : int, optional
            Take only the first so many times.

        Returns
        -------
        ndarray, shape (n, 3)
            In metres, with NaN where a position is missing.
        """
        times = self.times[:count] + self._epoch.since(sky._epoch)
        return to_gcrs(self.frame, sky, times, self.positions[satellite][:count])
