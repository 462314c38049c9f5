"""`Site`: where a station is."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import erfa
import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ..earth import DAY, Epoch, Sky
from ..earth._time import tai_offset
from ..formats._sinex import Eccentricity, PostSeismic, Solution
from ._station_motion import tidal_displacement

_YEAR = 365.25


def geodetic(fixed: Array) -> tuple[Array, Array, Array]:
    """Longitude and latitude in radians, and height in metres, on GRS80."""
    return erfa.gc2gd(erfa.GRS80, fixed)


def horizon(fixed: Array) -> Array:
    """The Earth-fixed unit vectors east, north and up at these positions."""
    longitude, latitude, _ = geodetic(fixed)
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    up = erfa.s2c(longitude, latitude)
    return np.array([east, np.cross(up, east), up])


@dataclass(frozen=True, eq=False)
class Site:
    """A station, as `read_stations` or `Site.at` gives it.

    Attributes
    ----------
    name : str
    centre_of_mass : mapping
        Metres from reflectors to centre of mass, by target, where this station has values of its own.

    Examples
    --------
    >>> from vareq.orbit import Sky
    >>> from vareq.orbit.measurements import Site
    >>> site, sky = Site.at("Wettzell", [4075578.385, 931852.890, 4801570.154]), Sky("2009-04-13", days=1)
    >>> site.position(sky, 0.0, tides=False).round().tolist()
    [[4075578.0, 931853.0, 4801570.0]]
    """

    name: str
    solutions: Sequence[Solution]
    #: None if the position is the instrument's own, rather than a marker's.
    eccentricities: Sequence[Eccentricity] | None = None
    post_seismic: Sequence[PostSeismic] = ()
    loading: Array | None = None
    centre_of_mass: Mapping[str, float] = field(default_factory=dict)
    #: Those that made the measurements. They choose among eccentricities that overlap in time.
    occupations: frozenset[str] = frozenset()

    @classmethod
    def at(cls, name: str, position: ArrayLike) -> Site:
        """A station whose instrument is at Earth-fixed x, y and z in metres, apart from the tides."""
        fixed = np.asarray(position, float)
        if fixed.shape != (3,) or not 6.3e6 < np.linalg.norm(fixed) < 6.4e6:
            raise ValueError(f"The position of {name} must be x, y and z on the ground, in metres.")
        return cls(name, [Solution("", -math.inf, 0.0, fixed, np.zeros(3), 0.0)])

    def position(self, sky: Sky, times: ArrayLike, tides: bool = True) -> Array:
        """Where the instrument is.

        Parameters
        ----------
        sky : Sky
        times : array_like
            Seconds from the sky's epoch.
        tides : bool
            Add the solid tide, the pole tide and any ocean loading.

        Returns
        -------
        ndarray, shape (n, 3)
            Earth-fixed, in metres.
        """
        seconds = np.atleast_1d(np.asarray(times, float))
        days, fixed = day_of(sky._epoch, seconds), np.empty((seconds.size, 3))
        numbers = self._solution_numbers(days)
        for number in np.unique(numbers):
            fixed[numbers == number] = self._mean_position(self.solutions[number], days[numbers == number])
        return fixed + tidal_displacement(sky, seconds, fixed, self.loading) if tides else fixed

    def solution(self, day: float) -> Solution:
        """The latest that has started by this modified Julian day, or else the first."""
        return self.solutions[int(self._solution_numbers(day))]

    def doubts(self, day: float) -> list[str]:
        """Sentences on what may put the position centimetres or metres off on this modified Julian day."""
        solution, doubts = self.solution(day), []
        if self.eccentricities is not None and not any(one.start <= day < one.end for one in self.eccentricities):
            doubts.append(
                f"Station {self.name} has no eccentricity for this date, so its instrument is taken to be at its "
                "marker, which can be metres off. Add the ILRS's current file of eccentricities to the stations."
            )
        if solution.velocity is None and abs(day - solution.epoch) > _YEAR / 2:
            doubts.append(
                f"Station {self.name} has no velocity, and its position is for a date "
                f"{abs(day - solution.epoch) / _YEAR:.1f} years away. Stations move by centimetres a year."
            )
        return doubts

    def _solution_numbers(self, days: ArrayLike) -> Array:
        return np.searchsorted([solution.start for solution in self.solutions[1:]], days, side="right")

    def _mean_position(self, solution: Solution, days: Array) -> Array:
        axes, fixed = horizon(solution.position), np.tile(solution.position, (days.size, 1))
        if solution.velocity is not None:
            fixed += np.outer((days - solution.epoch) / _YEAR, solution.velocity)
        for term in self.post_seismic:
            if term.point in ("", solution.point):
                passed = np.maximum(days - term.epoch, 0) / _YEAR / term.years
                growth = np.log1p(passed) if term.is_logarithm else -np.expm1(-passed)
                fixed += np.outer(term.amplitude * growth, axes[term.axis])
        offsets = np.zeros_like(fixed)
        # The best match comes last, and overwrites the others.
        for one in sorted(
            self.eccentricities or (),
            key=lambda one: (one.occupation in self.occupations, one.point == solution.point, one.start),
        ):
            offsets[(one.start <= days) & (days < one.end)] = one.vector @ axes if one.is_local else one.vector
        return fixed + offsets


def day_of(epoch: Epoch, times: ArrayLike = 0.0) -> Array:
    """Modified Julian days of UTC, as the files of stations count them."""
    return epoch.mjd + (epoch.seconds + np.asarray(times, float) - tai_offset("UTC", epoch.mjd)) / DAY
