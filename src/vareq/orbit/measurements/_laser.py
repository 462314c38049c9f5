"""Laser ranges: their passes, and the model of them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from ..._messages import warn
from ..._precision import Array
from ..earth import Sky
from ..formats._crd import parse_crd
from ._measurement import Measurement
from ._motion import EARTH_GM, LIGHT_SPEED, SatelliteMotion, StationMotion, length, light_time
from ._pass import Conventions, Pass
from ._site import Site, day_of, geodetic
from ._troposphere import mapping, mapping_terms, vapour_pressure, zenith_delay

#: Metres from the reflectors to the centre of mass. LAGEOS's and Etalon's are typical of the ILRS's values by station.
CENTRES_OF_MASS = {
    "lageos1": 0.245,
    "lageos2": 0.245,
    "etalon1": 0.576,
    "etalon2": 0.576,
    "lares": 0.133,
    "lares2": 0.174,
    "starlette": 0.075,
    "stella": 0.075,
}


@dataclasses.dataclass(frozen=True, eq=False)
class LaserPass(Pass):
    """Normal points. The times are those of transmission, and the values are half the round trip.

    Attributes
    ----------
    wavelengths : ndarray
        In nanometres.
    weather : ndarray, shape (n, 3)
        Pressure in hPa, temperature in K, and relative humidity in per cent.
    occupation : str
        The eight digits of the station, its system and their occupancy.
    troposphere_applied, centre_of_mass_applied : bool
        Whether the station has already made these corrections.
    """

    wavelengths: Array
    weather: Array
    occupation: str = ""
    troposphere_applied: bool = False
    centre_of_mass_applied: bool = False

    @classmethod
    def model(cls, passes: Sequence[Self], sky: Sky, site: Site, settings: Conventions) -> LaserRanges:
        model = LaserRanges(passes, sky, site, settings)
        for sentence in model.warnings:
            warn(sentence)
        return model


class LaserRanges(Measurement):
    """Half the path of the light, plus the troposphere and the Shapiro delay, less the centre-of-mass offset."""

    def __init__(self, passes: Sequence[LaserPass], sky: Sky, site: Site, settings: Conventions) -> None:
        # The state is asked for at the moment of the bounce, as the range itself tells it.
        self._lead = np.array([value for one in passes for value in one.values]) / LIGHT_SPEED
        site = dataclasses.replace(site, occupations=frozenset(one.occupation for one in passes))
        super().__init__(passes, sky, site, self._lead)
        days = day_of(sky._epoch, [self.times.min(), self.times.max()])
        self.warnings = list(dict.fromkeys(sentence for day in days for sentence in site.doubts(day)))

        _, latitude, height = geodetic(self._fixed)
        pressure, temperature, humidity = np.vstack([one.weather for one in passes]).T
        vapour = vapour_pressure(pressure, temperature, humidity)
        zenith = zenith_delay(latitude, height, pressure, vapour, np.concatenate([one.wavelengths for one in passes]))
        is_applied = np.array([one.troposphere_applied for one in passes])[self.pass_numbers]
        self._zenith = np.where(is_applied, 0.0, zenith)
        self._mapping = np.where(is_applied, 1.0, mapping_terms(latitude, height, temperature))
        self._centre_of_mass = np.array([self._offset(one, settings) for one in passes])[self.pass_numbers]

    def compute(
        self, rows: Array, satellite: SatelliteMotion, station: StationMotion, params: Mapping[str, Array]
    ) -> Array:
        start = -self._lead[rows]
        sender = station.after(start).position
        up = light_time(sender, satellite, start, +1)
        bounce = satellite.after(start + up).position
        receiver = station.after(start + 2 * up)
        # The way down differs from the way up by under a microsecond, so one correction is enough.
        excess = length(bounce - receiver.position) / LIGHT_SPEED - up
        down = length(bounce - receiver.position - excess[:, None] * receiver.velocity)
        geometric = (LIGHT_SPEED * up + down) / 2
        troposphere = self._zenith[rows] * mapping(self._mapping[:, rows], station.elevation(bounce))
        return geometric + troposphere + shapiro_delay(station.position, bounce) - self._centre_of_mass[rows]

    def _offset(self, one: LaserPass, settings: Conventions) -> float:
        if one.centre_of_mass_applied:
            return 0.0
        if settings.centre_of_mass is not None:
            return settings.centre_of_mass
        # The two Etalons are alike, and share a column in the ILRS's tables.
        own = self.site.centre_of_mass.get("etalon") if one.satellite.startswith("etalon") else None
        offset = self.site.centre_of_mass.get(one.satellite, own or CENTRES_OF_MASS.get(one.satellite))
        if offset is not None:
            return offset
        sentence = (
            f"The offset from the reflectors of {one.satellite} to its centre of mass is unknown, and is taken as "
            "zero. That makes the ranges too short by the offset. Give it, or estimate range biases."
        )
        if sentence not in self.warnings:
            self.warnings.append(sentence)
        return 0.0


def shapiro_delay(first: Array, second: Array) -> Array:
    """What the Earth's gravity adds to the path between two points, in metres (IERS Conventions 2010, 11.2)."""
    radii, path = length(first) + length(second), length(second - first)
    # A poor first guess may put the path through the Earth's centre.
    return 2 * EARTH_GM / LIGHT_SPEED**2 * np.log((radii + path) / np.maximum(radii - path, 1.0))


def read_crd(file: str | os.PathLike[str], notices: list[str] | None = None) -> list[LaserPass]:
    """Read laser normal points in the ILRS's format CRD, version 1 or 2, plain or compressed.

    Parameters
    ----------
    file : path
    notices : list, optional
        Gets sentences that count what was left out, and why. Without it they are warnings.

    Returns
    -------
    list of LaserPass
        In the order of the file. Stations go by their four digits, and satellites by names such as "lageos1".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit.measurements import read_crd
    >>> lines = ["H1 CRD 2 2024 1 2 3", "H2 ROOF 9001 1 1 4 none", "H3 lageos1 7603901 1155 8820 0 1 1"]
    >>> lines += ["H4 1 2024 1 2 1 0 0 2024 1 2 1 9 0 0 0 0 0 1 0 2 0", "C0 0 532.0 std", "20 3600 990.0 280.0 60 0"]
    >>> lines += ["11 3660.5 0.05 std 2 120 50 30.0 na na na na 0 na", "H8", "H9"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pass.np2")
    ...     _ = path.write_text("\\n".join(lines))
    ...     (one,) = read_crd(path)
    >>> one.station, one.epoch.utc(one.times), one.values.round(2).tolist()
    ('9001', ['2024-01-02T01:01:00.500'], [7494811.45])
    """
    passes, sentences = parse_crd(Path(file))
    for sentence in sentences:
        if notices is None:
            warn(sentence)
        else:
            notices.append(sentence)
    return [
        LaserPass(
            "range",
            one.station,
            one.target,
            one.epoch,
            one.times,
            LIGHT_SPEED / 2 * one.round_trips,
            f"{Path(file)}, line {one.line}",
            one.wavelengths,
            one.weather,
            one.occupation,
            one.troposphere_applied,
            one.centre_of_mass_applied,
        )
        for one in passes
    ]
