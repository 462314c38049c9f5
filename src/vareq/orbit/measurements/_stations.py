"""`read_stations`: gathers what several files say about stations."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path

from ..._messages import listing
from ..._precision import Array
from .._text_files import line_error, read_lines
from ..earth import Epoch
from ..formats._blq import is_blq, parse_blq
from ..formats._positions import _is_workbook
from ..formats._records import refuse_markup
from ..formats._sinex import PostSeismic, Sinex, is_sinex, parse_sinex
from ._site import Site, day_of
from ._station_table import read_station_table

# In metres. Placeholders have thousands, and the worst of the real solutions tens.
_PLACEHOLDER_SIGMA = 100.0


class Stations(dict[str, Site]):
    """The `Site` of each station that has a position, by name, as `read_stations` gives them.

    Attributes
    ----------
    notices : list of str
        What was left out or taken for granted.
    """

    def __init__(self) -> None:
        self.notices: list[str] = []

    def why_unusable(self, name: str, epoch: Epoch) -> str | None:
        """A sentence if the station has no usable position at `epoch`. One with a placeholder still has its `Site`."""
        if name not in self:
            alike = [other for other in self if other.casefold() == name.casefold()]
            hint = f" Its name must match in case too, and they have {alike[0]}." if alike else ""
            return f"Station {name} has no position in the files of stations.{hint}"
        day = float(day_of(epoch))
        solution = self[name].solution(day)
        if solution.sigma >= _PLACEHOLDER_SIGMA:
            return f"The position of station {name} is only a placeholder, with σ = {solution.sigma:g} m."
        return None


def read_stations(files: Iterable[str | os.PathLike[str]] | str | os.PathLike[str]) -> Stations:
    """Read the positions of stations, and what moves them.

    Parameters
    ----------
    files : paths
        Any of these, told apart by content: SINEX with positions and velocities, with eccentricities or with
        post-seismic terms; BLQ with ocean loading; a table of names with latitude, longitude and height or with
        x, y and z; and a table of centre-of-mass offsets, with columns such as ``com_lageos1_mm``.
        Where two give the same thing for a station, the later one holds.

    Returns
    -------
    Stations
        A dict of `Site` by name, with ``notices`` and ``why_unusable(name, epoch)``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit.measurements import read_stations
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stations.csv")
    ...     _ = path.write_text("name,latitude,longitude,height\\nRoof,47.47,19.06,150\\n")
    ...     list(read_stations([path]))
    ['Roof']
    """
    stations, known = Stations(), Sinex({}, {}, {}, {})
    loading: dict[str, Array] = {}
    offsets: dict[str, dict[str, float]] = {}
    for path in map(Path, [files] if isinstance(files, (str, os.PathLike)) else files):
        lines = [] if _is_workbook(path) else _text(path)
        if is_sinex(lines):
            sinex = parse_sinex(path, lines)
            stations.update({code: Site(code, solutions, ()) for code, solutions in sinex.solutions.items()})
            known.eccentricities.update(sinex.eccentricities)
            known.post_seismic.update(sinex.post_seismic)
            known.places.update(sinex.places)
        elif is_blq(lines):
            loading.update({name.casefold(): waves for name, waves in parse_blq(path, lines).items()})
        else:
            table = read_station_table(path)
            stations.update({name: Site.at(name, position) for name, position in table.positions.items()})
            offsets.update({name: offsets.get(name, {}) | values for name, values in table.offsets.items()})
            stations.notices += table.notices

    borrowed = _from_neighbours(stations, known)
    for name, site in stations.items():
        if site.eccentricities is not None:
            terms = known.post_seismic.get(name) or borrowed.get(name, [])
            site = dataclasses.replace(site, eccentricities=known.eccentricities.get(name, ()), post_seismic=terms)
        stations[name] = dataclasses.replace(
            site, loading=loading.get(name.casefold()), centre_of_mass=offsets.get(name, {})
        )
    if loading and all(site.loading is None for site in stations.values()):
        stations.notices.append(
            f"No station has ocean loading, because the BLQ file's names are {listing(loading, 4)}."
        )
    if strangers := [name for name in offsets if name not in stations]:
        stations.notices.append(f"The centre-of-mass offsets of {listing(strangers)} belong to no known station.")
    return stations


def _text(path: Path) -> list[str]:
    lines = read_lines(path)
    number, first = next(((n, line) for n, line in enumerate(lines, 1) if line.strip()), (1, ""))
    if not first:
        raise line_error(path, number, "the file is empty. Fetch it again.")
    refuse_markup(path, number, first)
    return lines


def _from_neighbours(stations: Stations, known: Sinex) -> dict[str, list[PostSeismic]]:
    """An earthquake moves a whole observatory. So terms for an instrument with no position serve its neighbours."""
    donors = {known.places[code]: code for code in known.post_seismic if code in known.places and code not in stations}
    takers = {
        name: donors[known.places[name]]
        for name, site in stations.items()
        if known.places.get(name) in donors and name not in known.post_seismic and site.eccentricities is not None
    }
    if takers:
        pairs = listing(f"{name} from {donor}" for name, donor in takers.items())
        stations.notices.append(f"Post-seismic terms come from another instrument at the same place: {pairs}.")
    borrowed = {}
    for name, donor in takers.items():
        terms = known.post_seismic[donor]
        borrowed[name] = [term._replace(point="") for term in terms if term.point == terms[0].point]
    return borrowed
