"""`load`: a problem file as the arguments of `fit`."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..dynamics._model import Model
from ..estimate._arc import Arc
from ..estimate._fit import fit
from ..estimate._result import FitResult
from ._model import read_model
from ._schema import ARC, FORMAT, OPTIONS, TOP, blocks, check_table, read_toml
from ._sources import Sources


@dataclass
class Problem:
    """A problem file, read. Its fields are the arguments of `vareq.fit`, and may be changed."""

    title: str
    model: Model
    observations: list[Any]
    state: dict[str, Any]
    params: dict[str, Any]
    t0: float | None
    options: dict[str, Any]
    #: The problem file, then the tables that it names.
    files: list[Path]
    #: The equations and definitions as they were written.
    equations: dict[str, str]
    #: Sentences on how the tables were read, such as how many rows were left out.
    notices: list[str] = field(default_factory=list)
    #: What the times count, such as "days from 1978-01-22".
    time_label: str = "t"

    def fit(self, **options: Any) -> FitResult:
        """Keyword arguments go to `vareq.fit`, and override the file's [options]."""
        arguments: dict[str, Any] = {"state": self.state, "params": self.params, "t0": self.t0}
        arguments |= self.options | options
        return fit(self.model, self.observations, **arguments)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file and its tables.

    Raises
    ------
    ValueError
        Naming the key, or the table's line, that is at fault.

    Examples
    --------
    >>> import vareq
    >>> vareq.load("examples/cooling/problem.toml").fit().converged
    True
    """
    path = Path(path)
    data = read_toml(path)
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise ValueError(f"{path} has format {data['format']}, which is newer than this vareq. Upgrade vareq.")
    check_table(data, TOP, "", required=("equations",))
    options = check_table(data.get("options", {}), OPTIONS, "options.")
    arcs = [check_table(arc, ARC, f"arcs[{n}].", ("observations",)) for n, arc in enumerate(data.get("arcs", []), 1)]
    if bool(arcs) == bool(data.get("observations")):
        raise ValueError("Give either [[observations]] or [[arcs]] with observations of their own.")
    parts = {f"arcs[{number}].": arc for number, arc in enumerate(arcs, 1)} or {"": data}
    sources = Sources(path.parent)
    definition = read_model(data, parts, sources)

    observations = list[Any]()
    for where, part in parts.items():
        series = [sources.observations(block, place) for place, block in blocks(part, "observations", where).items()]
        if arcs:
            state = data.get("state", {}) | part.get("state", {})
            own: dict[str, Any] = {"events": definition.events[where], "inputs": definition.inputs[where]}
            observations.append(Arc(series, state, part.get("parameters"), part.get("t0"), part.get("name"), **own))
        else:
            observations += series
    state, params, files = data.get("state", {}), data.get("parameters", {}), [path, *sources.files.grids]
    model, equations = definition.model, definition.as_written
    return Problem(
        data.get("title", path.name), model, observations, state, params, data.get("t0"), options, files, equations
    )
