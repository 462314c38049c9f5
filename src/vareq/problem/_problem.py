"""`load`: a problem file as the arguments of `fit`."""

from __future__ import annotations

import os
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._messages import listing, warn
from ..dynamics import Model, as_mapping
from ..estimate import NUMBER_PATTERN, QUANTITY_KEYS, Arc, FitResult, Observations, fit
from ..tables import TimeAxis, is_stamp, read_stamp
from ._arcs import ResolvedSection, resolve_sections
from ._model import read_model
from ._schema import ARC, FORMAT, OPTIONS, TOP, check_table, read_toml
from ._sources import Sources


class _AsLoaded(NamedTuple):
    """The top level of the file, which the arcs have been made from."""

    state: dict[str, Any]
    params: dict[str, Any]
    t0: float | None
    axis: TimeAxis
    time_zone: str | None


@dataclass
class Problem:
    """A problem file that `load` has read. It holds the arguments of `vareq.fit`, which may be changed.

    Attributes
    ----------
    title : str
        The file's title, or else its name.
    model : Model
        The equations, with their events and inputs.
    observations : list of Observations or of Arc
        The measurements. Dates have become numbers.
    state, params : dict
        The first guesses by name, as `vareq.fit` takes them.
    t0 : float or None
        The time of `state`, if the file gives one.
    options : dict
        The further arguments of `vareq.fit`, from the file's ``[options]``.
    files : list of pathlib.Path
        The problem file, then the tables that it names.
    equations : dict
        The equations and definitions as they were written.
    notices : list of str
        Sentences on how the tables were read, such as how many rows were left out.
    time_label : str
        What the times count, such as "days from 1978-01-22".

    Examples
    --------
    >>> import vareq
    >>> problem = vareq.load("examples/trial/problem.toml")
    >>> problem.time_label
    'hours from 2024-03-04 08:00:00'
    >>> problem.notices
    ["In levels.csv, 1 row was left out for having no value in column 'level' (line 15)."]
    """

    __module__ = "vareq"

    title: str
    model: Model
    observations: list[Observations] | list[Arc]
    state: dict[str, Any]
    params: dict[str, Any]
    t0: float | None
    options: dict[str, Any]
    files: list[Path]
    equations: dict[str, str]
    notices: list[str] = field(default_factory=list)
    time_label: str = "t"
    _loaded: _AsLoaded = field(default_factory=lambda: _AsLoaded({}, {}, None, TimeAxis(), None), repr=False)

    def fit(self, **options: Any) -> FitResult:
        """Fit the problem.

        Parameters
        ----------
        **options
            They go to `vareq.fit`, and override the file's. `state` and `params` need only the entries that
            change, and `t0` may be a date. What differs from the top level of the file is changed in every
            arc, also where the arc has a value of its own. An entry is replaced whole, with its prior and bounds.

        Returns
        -------
        FitResult
            The estimate, as `vareq.fit` returns it.

        Examples
        --------
        >>> import vareq
        >>> problem = vareq.load("examples/kinetics/problem.toml")
        >>> problem.fit(state={"B": 0.1}).names[:2]
        ['cool.A', 'cool.B']
        """
        arguments = self.options | options
        state = _merged(self.state, arguments.pop("state", None), self.model.states, "state")
        params = _merged(self.params, arguments.pop("params", None), self.model.params, "parameter")
        t0, loaded = arguments.pop("t0", self.t0), self._loaded
        if is_stamp(t0):
            t0 = loaded.axis.numbers(read_stamp(t0, "t0", loaded.time_zone))[0]
        observations: list[Any] = self.observations
        if not isinstance(observations, (list, tuple)):
            observations = [observations]
        new_state, new_params = _changes(state, loaded.state), _changes(params, loaded.params)
        arcs = [one for one in observations if isinstance(one, Arc)]
        _warn_of_losses(new_state, [loaded.state, *(arc.state for arc in arcs)])
        _warn_of_losses(new_params, [loaded.params, *(arc.params for arc in arcs)])
        changes = new_state, new_params, t0 != loaded.t0, loaded.params.keys()
        observations = [_changed_arc(one, *changes) if isinstance(one, Arc) else one for one in observations]
        own = {name for arc in arcs for name in _by_names(arc.params)}
        shared = {name: given for name, given in params.items() if name in loaded.params or name not in own}
        return fit(self.model, observations, state, shared, t0, **arguments)


def _by_names(entries: Any) -> dict[str, Any]:
    return dict(entries) if isinstance(entries, Mapping) else {}


def _merged(entries: Any, given: Any, names: tuple[str, ...], what: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in (entries, given):
        merged |= {} if layer is None else as_mapping(layer, names, what)
    return merged


def _warn_of_losses(changes: dict[str, Any], earlier: list[Any]) -> None:
    """A plain value replaces a whole entry, which is easily taken for a change of the first guess alone."""
    for name in (name for name, new in changes.items() if not isinstance(new, Mapping)):
        keys = {key for entries in earlier for key in _by_names(_by_names(entries).get(name))}
        if lost := [f"`{key}`" for key in QUANTITY_KEYS if key in keys - {"value", "fixed", "scale"}]:
            warn(
                f"The new value of {name} replaces its whole entry, so the file's {listing(lost)} for it are dropped. "
                "To keep them, give a dict that has them beside `value`."
            )


def _changes(entries: dict[str, Any], loaded: dict[str, Any]) -> dict[str, Any]:
    def is_as_loaded(name: str, given: Any) -> bool:
        return name in loaded and type(given) is type(loaded[name]) and np.array_equal(given, loaded[name])

    return {name: given for name, given in entries.items() if not is_as_loaded(name, given)}


def _is_expression(given: Any) -> bool:
    return isinstance(given, str) and not NUMBER_PATTERN.fullmatch(given)


def _changed_arc(
    arc: Arc, state: dict[str, Any], params: dict[str, Any], has_new_t0: bool, shared: Container[str]
) -> Arc:
    """An expression in place of a `shared` parameter is a part of the model, and stays."""
    if isinstance(arc.state, Mapping):
        arc = replace(arc, state={**arc.state, **state})
    if isinstance(arc.params, Mapping):
        stay = {name: given for name, given in arc.params.items() if name in shared and _is_expression(given)}
        arc = replace(arc, params={name: params.get(name, given) for name, given in arc.params.items()} | stay)
    return replace(arc, t0=None) if has_new_t0 else arc


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file and its tables.

    Parameters
    ----------
    path : str or path
        The TOML file. The names of its tables are relative to it.

    Returns
    -------
    Problem
        Its ``notices`` count the rows that were left out.

    Raises
    ------
    ValueError
        If the file or a table cannot be used. The message names the key or the line that is at fault.

    Warns
    -----
    UserWarning
        For each of those notices that may well point to a mistake.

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
    sources = Sources(path.parent, data, arcs)
    top, arcs_by_place, axis = resolve_sections(data, arcs, sources)
    definition = read_model(data, {"": top} | {where: parts[0] for where, parts in arcs_by_place.items()})
    if "breakpoints" in options:
        breakpoints = [sources.number(time, "options.breakpoints", axis) for time in options["breakpoints"]]
        options = options | {"breakpoints": breakpoints}
    return Problem(
        title=data.get("title", path.name),
        model=definition.model,
        observations=[_arc(part, top) for parts in arcs_by_place.values() for part in parts] or [*top.observations],
        state=top.state,
        params=top.params,
        t0=top.t0,
        options=options,
        files=[path, *sources.files.grids],
        equations=definition.as_written,
        notices=sources.files.notices.announce(),
        time_label=axis.label,
        _loaded=_AsLoaded(dict(top.state), dict(top.params), top.t0, axis, data.get("time_zone")),
    )


def _arc(part: ResolvedSection, top: ResolvedSection) -> Arc:
    # An arc may have no row in a table of events.
    events = [event for event in part.events.values() if not (isinstance(event.at, np.ndarray) and not event.at.size)]
    state, params = top.state | part.state, part.params or None
    return Arc(part.observations, state, params, part.t0, part.name, events, part.inputs, part.steady)
