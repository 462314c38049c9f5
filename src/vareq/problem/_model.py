"""The model of a problem file. Every expression is checked here, so that a mistake is named by its key."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._messages import listing, suggestion, warn
from ..dynamics import Event, Model, as_text, formulas
from ..estimate import NUMBER_PATTERN, read_quantity
from ._arcs import ResolvedSection


class ModelAsRead(NamedTuple):
    model: Model
    #: The equations and definitions as they were written.
    as_written: dict[str, str]


def read_model(data: dict[str, Any], everywhere: dict[str, ResolvedSection]) -> ModelAsRead:
    """`everywhere` has the top level under "", and one arc from each [[arcs]] under its place."""
    states, top = list(data["equations"]), everywhere[""]
    arcs = {where: part for where, part in everywhere.items() if where} or everywhere
    parameters = list(dict.fromkeys(name for part in everywhere.values() for name in part.params))
    texts = {name: as_text(text, f"define.{name}") for name, text in data.get("define", {}).items()}
    equations = {name: as_text(text, f"equations.{name}") for name, text in data["equations"].items()}
    if clashes := set(states) & set(parameters):
        raise ValueError(f"{listing(sorted(clashes))} is both a state and a parameter. Rename one of them.")
    any_inputs = {name: given for part in reversed(everywhere.values()) for name, given in part.inputs.items()}
    define, variables = any_inputs | texts, states + parameters

    moving = formulas({f"equations.{name}": text for name, text in equations.items()}, variables, define).used.copy()
    formulas({f"define.{name}": text for name, text in texts.items()}, variables, define)
    used = set[str]()
    for where, part in everywhere.items():
        moving.update(*(_names_of_event(event, place, variables, define) for place, event in part.events.items()))
        used |= _check_part(part, where, states, parameters, define)
    for where, part in arcs.items():
        if missing := [name for name in states if name not in top.state | part.state]:
            raise ValueError(f"The key {where}state.{missing[0]} is missing. Give the state a first guess.")
        if missing := [name for name in any_inputs if name not in top.inputs | part.inputs]:
            raise ValueError(f"The key {where}inputs.{missing[0]} is missing. Every arc needs that input.")
    for where, part in everywhere.items():
        for name, given in part.params.items():
            quantity = read_quantity(name, given, where + "parameters", in_arc=bool(where))
            if quantity.is_unknown and name not in used | moving:
                raise ValueError(f"{where}parameters.{name} occurs in no expression. Use it, remove it, or fix it.")
    params = [name for name in parameters if name in moving]
    model = Model.from_equations(equations, params, texts, events=list(top.events.values()), inputs=any_inputs)
    return ModelAsRead(model, {f"{name}′": text for name, text in equations.items()} | texts)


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
    part: ResolvedSection, where: str, states: list[str], parameters: list[str], define: dict[str, Any]
) -> set[str]:
    """The names that one arc uses, apart from its equations and events."""
    initial = {}
    for name, given in part.state.items():
        if name not in states:
            raise ValueError(f"{where}state.{name} has no equation. {suggestion(name, states)}")
        if (expression := read_quantity(name, given, where + "state").expression) is not None:
            initial[f"{where}state.{name}"] = expression
            if NUMBER_PATTERN.fullmatch(expression):
                warn(f"{where}state.{name} is in quotes, so it is held at {expression}. For a first guess, drop them.")
    for key, entries in ("parameters", part.params), ("steady", part.steady or {}):
        for name, given in entries.items():
            if key == "steady" and name not in parameters:
                raise ValueError(f"{where}steady.{name} is no parameter. {suggestion(name, parameters)}")
            if (expression := read_quantity(name, given, where + key, in_arc=bool(where)).expression) is not None:
                initial[f"{where}{key}.{name}"] = expression
    return formulas(initial, parameters, define).used | formulas(part.models, states + parameters, define).used
