"""The model of a problem file. Every expression is checked here, so that a mistake is named by its key."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._messages import listing, suggestion, warn
from ..dynamics._events import Event
from ..dynamics._inputs import Input
from ..dynamics._model import Model
from ..dynamics.symbolic._formulas import formulas
from ..dynamics.symbolic._text import as_text
from ..estimate._quantities import NUMBER, read_quantity
from ._schema import blocks
from ._sources import Sources


class Definition(NamedTuple):
    model: Model
    #: The equations and definitions as they were written.
    as_written: dict[str, str]
    #: By the arc's place in the file. The model has those of the top level, whose place is "".
    events: dict[str, list[Event]]
    inputs: dict[str, dict[str, Input]]


def read_model(data: dict[str, Any], parts: dict[str, dict[str, Any]], sources: Sources) -> Definition:
    """`parts` are the arcs by their places, or else the file itself."""
    states, everywhere = list(data["equations"]), {"": data} | parts
    parameters = list(dict.fromkeys(name for part in everywhere.values() for name in part.get("parameters", {})))
    texts = {name: as_text(text, f"define.{name}") for name, text in data.get("define", {}).items()}
    equations = {name: as_text(text, f"equations.{name}") for name, text in data["equations"].items()}
    if clashes := set(states) & set(parameters):
        raise ValueError(f"{listing(sorted(clashes))} is both a state and a parameter. Rename one of them.")
    inputs = {
        where: {name: sources.input(block, f"{where}inputs.{name}") for name, block in part.get("inputs", {}).items()}
        for where, part in everywhere.items()
    }
    any_inputs = {name: given for own in reversed(inputs.values()) for name, given in own.items()}
    define, variables = any_inputs | texts, states + parameters

    moving = formulas({f"equations.{name}": text for name, text in equations.items()}, variables, define).used.copy()
    formulas({f"define.{name}": text for name, text in texts.items()}, variables, define)
    events, used = dict[str, list[Event]](), set[str]()
    for where, part in everywhere.items():
        own = {
            place: sources.event(b, place, [*variables, *define]) for place, b in blocks(part, "events", where).items()
        }
        events[where] = list(own.values())
        moving.update(*(_names_of_event(event, place, variables, define) for place, event in own.items()))
        used |= _check_part(part, where, states, parameters, define)
    for where, part in parts.items():
        if missing := [name for name in states if name not in data.get("state", {}) | part.get("state", {})]:
            raise ValueError(f"The key {where}state.{missing[0]} is missing. Give the state a first guess.")
        if missing := [name for name in any_inputs if name not in inputs[""] | inputs[where]]:
            raise ValueError(f"The key {where}inputs.{missing[0]} is missing. Every arc needs that input.")
    for where, part in everywhere.items():
        for name, given in part.get("parameters", {}).items():
            if read_quantity(name, given, where + "parameters").is_unknown and name not in used | moving:
                raise ValueError(f"{where}parameters.{name} occurs in no expression. Use it, remove it, or fix it.")
    params = [name for name in parameters if name in moving]
    model = Model.from_equations(equations, params, texts, events=events[""], inputs=any_inputs)
    return Definition(model, {f"{name}′": text for name, text in equations.items()} | texts, events, inputs)


def _names_of_event(event: Event, place: str, variables: list[str], define: dict[str, Any]) -> set[str]:
    assert isinstance(event.set, dict)
    given = {f"set.{state}": new for state, new in event.set.items()}
    given |= {"when": event.when, "every": event.every, "until": event.until}
    given |= (
        {f"at[{n}]": time for n, time in enumerate(event.at, 1)} if isinstance(event.at, list) else {"at": event.at}
    )
    texts = {f"{place}.{key}": text for key, text in given.items() if isinstance(text, str)}
    return formulas(texts, [*variables, *(event.columns or ())], define).used


def _check_part(
    part: dict[str, Any], where: str, states: list[str], parameters: list[str], define: dict[str, Any]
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
    models = {
        f"{place}.model": block["model"]
        for place, block in blocks(part, "observations", where).items()
        if isinstance(block, dict) and isinstance(block.get("model"), str)
    }
    return formulas(initial, parameters, define).used | formulas(models, states + parameters, define).used
