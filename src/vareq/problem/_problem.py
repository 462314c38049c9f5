"""`load`: a problem file as the arguments of `fit`."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._messages import listing, suggestion, warn
from ..dynamics._model import Model
from ..dynamics.symbolic._formulas import formulas
from ..dynamics.symbolic._text import as_text
from ..estimate._arc import Arc
from ..estimate._fit import fit
from ..estimate._quantities import NUMBER, read_quantity
from ..estimate._result import FitResult
from ._schema import ARC, FORMAT, OPTIONS, TOP, check_table, read_toml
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
    model, equations = _read_model(data, parts)

    sources, observations = Sources(path.parent), list[Any]()
    for where, part in parts.items():
        series = [sources.observations(block, place) for place, block in _blocks(part, where).items()]
        if arcs:
            state = data.get("state", {}) | part.get("state", {})
            series = [Arc(series, state, part.get("parameters"), part.get("t0"), part.get("name"))]  # type: ignore[list-item]
        observations += series
    state, params, files = data.get("state", {}), data.get("parameters", {}), [path, *sources.grids]
    return Problem(
        data.get("title", path.name), model, observations, state, params, data.get("t0"), options, files, equations
    )


def _blocks(part: dict[str, Any], where: str) -> dict[str, Any]:
    blocks = part["observations"]
    return {f"{where}observations[{n}]": b for n, b in enumerate([blocks] if isinstance(blocks, dict) else blocks, 1)}


def _read_model(data: dict[str, Any], parts: dict[str, dict[str, Any]]) -> tuple[Model, dict[str, str]]:
    """Checks every expression of the file, so that a mistake is named by its key."""
    states = list(data["equations"])
    everywhere = {"": data} | parts
    parameters = list(dict.fromkeys(name for part in everywhere.values() for name in part.get("parameters", {})))
    define = {name: as_text(text, f"define.{name}") for name, text in data.get("define", {}).items()}
    equations = {name: as_text(text, f"equations.{name}") for name, text in data["equations"].items()}
    if clashes := set(states) & set(parameters):
        raise ValueError(f"{listing(sorted(clashes))} is both a state and a parameter. Rename one of them.")

    dynamics = {f"equations.{name}": text for name, text in equations.items()}
    moving = formulas(dynamics, states + parameters, define).used
    formulas({f"define.{name}": text for name, text in define.items()}, states + parameters, define)
    used = set(moving)
    for where, part in everywhere.items():
        used |= _check_part(part, where, states, parameters, define)
    for where, part in parts.items():
        if missing := [name for name in states if name not in data.get("state", {}) | part.get("state", {})]:
            raise ValueError(f"The key {where}state.{missing[0]} is missing. Give the state a first guess.")
    for where, part in everywhere.items():
        for name, given in part.get("parameters", {}).items():
            if read_quantity(name, given, where + "parameters").is_unknown and name not in used:
                raise ValueError(f"{where}parameters.{name} occurs in no expression. Use it, remove it, or fix it.")
    model = Model.from_equations(equations, [name for name in parameters if name in moving], define)
    return model, {f"{name}′": text for name, text in equations.items()} | define


def _check_part(
    part: dict[str, Any], where: str, states: list[str], parameters: list[str], define: dict[str, str]
) -> set[str]:
    """The names that the initial states and the observation models of one arc use."""
    initial = {}
    for name, given in part.get("state", {}).items():
        if name not in states:
            raise ValueError(f"{where}state.{name} has no equation. {suggestion(name, states)}")
        if (expression := read_quantity(name, given, where + "state").expression) is not None:
            initial[f"{where}state.{name}"] = expression
            if NUMBER.fullmatch(expression):
                warn(f"{where}state.{name} is in quotes, so it is held at {expression}. For a first guess, drop them.")
    blocks = _blocks(part, where) if "observations" in part else {}
    models = {
        f"{k}.model": b["model"] for k, b in blocks.items() if isinstance(b, dict) and isinstance(b.get("model"), str)
    }
    return formulas(initial, parameters, define).used | formulas(models, states + parameters, define).used
