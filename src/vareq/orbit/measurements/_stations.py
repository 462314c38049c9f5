"""`read_stations`: gathers what several files say about stations."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..._messages import suggestion
from ..earth import Epoch
from ._site import Site
from ._station_table import read_station_table


class Stations(dict[str, Site]):
    """The `Site` of each station that has a position, by name."""

    def __init__(self) -> None:
        self.notices: list[str] = []

    def why_unusable(self, name: str, epoch: Epoch) -> str | None:
        """A sentence if the station has no usable position at `epoch`. One with a placeholder still has its `Site`."""
        if name not in self:
            return f"Station {name} has no position in the files of stations. {suggestion(name, self)}"
        return None


def read_stations(files: Iterable[str | os.PathLike[str]]) -> Stations:
    """Read tables of stations."""
    stations = Stations()
    for file in files:
        positions = read_station_table(Path(file), stations.notices)
        stations.update({name: Site.at(name, position) for name, position in positions.items()})
    return stations
