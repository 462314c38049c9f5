"""`Arc`: one experiment among several that share parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._messages import warn
from ..._precision import Array, DType, real_array, working_dtype
from ..._types import Expression, Guesses, Number
from ...dynamics import Event, Input, Model, as_name, by_name
from ._observations import Observations
from ._protocol import ObservationModel
from ._quantities import NUMBER_PATTERN, Quantity, read_parameters, read_quantity


@dataclass(frozen=True, eq=False)
class Arc:
    """The observations of one trajectory, among several that share parameters.

    Each arc has an initial state of its own. Its unknowns are named like ``"arc1.y"``.

    Parameters
    ----------
    observations : Observations or list of Observations
        What was measured along this trajectory.
    state : mapping by name, or sequence, optional
        The initial state, written as for `fit`. By default the one given to `fit` is the first guess.
    params : mapping by name, optional
        The parameters that belong to this arc alone. They take the place of shared ones of the same name.
        One may be an expression in the others, such as ``"k_mutant"``. In ``{"k": "2*k"}`` it names the shared one.
    t0 : float, optional
        The time of `state`. By default it is the one given to `fit`.
    name : str, optional
        The prefix of the names of its unknowns. By default the arcs are "arc1", "arc2" and so on.
    events : sequence of Event, optional
        The events of this arc alone. They join the model's.
    inputs : mapping of Input, optional
        The inputs of this arc alone. They take the place of the model's of the same name.
    steady : mapping by name, optional
        Start from the steady state to which `state` leads if these parameters have these values, which are numbers
        or expressions in the parameters. It may be empty. On the way, time stands still at `t0` and no event happens.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> arcs = [vareq.Arc(vareq.Observations([0, 1], values, "y")) for values in ([2.0, 1.0], [6.0, 3.0])]
    >>> result = vareq.fit(decay, arcs, state={"y": 1}, params={"k": 1})
    >>> {name: round(value, 6) for name, value in result.estimate.items()}
    {'arc1.y': 2.0, 'arc2.y': 6.0, 'k': 0.693147}
    """

    __module__ = "vareq"

    observations: Observations | Sequence[Observations]
    state: Guesses | None = None
    params: Guesses | None = None
    t0: Number | None = None
    name: str | None = None
    events: Sequence[Event] = ()
    inputs: Mapping[str, Input] | None = None
    steady: Mapping[str, Number | Expression] | None = None


class ArcInput:
    """An arc as the user gave it, checked. `own` holds its states, then its own parameters."""

    def __init__(self, model: Model, arc: Arc, prefix: str, state: Any, t0: Any) -> None:
        given = [arc.observations] if isinstance(arc.observations, Observations) else arc.observations
        if not isinstance(given, (list, tuple)) or not all(isinstance(one, Observations) for one in given):
            raise TypeError("Give the data as vareq.Observations(times, values, model), or a list of them or of Arcs.")
        if not any(one._present.any() for one in given):
            raise ValueError(f"There are no observations to fit{prefix and ' in ' + prefix[:-1]}.")
        self.prefix, self.series, self.inputs = prefix, list(given), [as_name(name) for name in arc.inputs or ()]
        states = by_name(state if arc.state is None else arc.state, model.states, "state")
        self.own = [read_quantity(name, entry, "state") for name, entry in zip(model.states, states, strict=True)]
        self.own += read_parameters(model, arc.params, in_arc=True)
        for name, entry in arc.params.items() if isinstance(arc.params, Mapping) else ():
            if isinstance(entry, str) and NUMBER_PATTERN.fullmatch(entry):
                warn(f"{prefix}{name} = {entry!r} counts as a first guess, like any number. To hold it, set `fixed`.")
        self.has_default_name = bool(prefix) and not arc.name
        self.model = model._extended(arc.events, arc.inputs) if arc.events or arc.inputs else model
        t0 = t0 if arc.t0 is None else arc.t0
        self.has_default_t0 = t0 is None
        if t0 is None:
            t0 = min(one.times.min() for one in given if one.times.size)
            t0 = min(t0, self.model._switching.first_event()) if self.model._switching else t0
        # A steady state does not depend on when the run to it starts.
        self.t0 = real_array(0.0 if self.has_default_t0 and t0 == np.inf else t0, "t0")
        self.steady = None if arc.steady is None else _read_steady(arc.steady, f"{prefix}steady")
        for one in given:
            self.check_times(one.times[one._present], f"an observation of {one.name!r}")

    def check_times(self, times: Array, subject: str) -> None:
        if self.steady is not None and (early := times[times < self.t0]).size:
            raise ValueError(
                f"{self.prefix}steady holds until t0 = {float(self.t0):.15g}, but there is {subject} before that, at "
                f"t = {float(early[0]):.15g}. For the steady state itself, use the time t0."
            )


def _read_steady(given: Any, where: str) -> list[Quantity]:
    if not isinstance(given, Mapping) or any(isinstance(entry, Mapping) for entry in given.values()):
        raise ValueError(f"{where} must give parameters a number or an expression each, as in {{dose = 0}}.")
    quantities = [read_quantity(as_name(name), entry, where, in_arc=True) for name, entry in given.items()]
    return [quantity._replace(fixed=quantity.expression is None) for quantity in quantities]


def read_arcs(model: Model, observations: Any, state: Any, t0: Any) -> list[ArcInput]:
    arcs = [observations] if isinstance(observations, Arc) else observations
    if not (isinstance(arcs, (list, tuple)) and arcs and all(isinstance(arc, Arc) for arc in arcs)):
        return [ArcInput(model, Arc(observations), "", state, t0)]
    names = [arc.name or f"arc{number}" for number, arc in enumerate(arcs, 1)]
    if len(set(names)) < len(names):
        raise ValueError("Each arc needs a name of its own.")
    return [ArcInput(model, arc, f"{name}.", state, t0) for arc, name in zip(arcs, names, strict=True)]


def read_shared(model: Model, arcs: Sequence[ArcInput], params: Any) -> list[Quantity]:
    """The user's parameters, and then the others that observation models declare."""
    shared = read_parameters(model, params)
    declared: dict[str, Any] = {}
    for arc in arcs:
        given = {quantity.name for quantity in (*shared, *arc.own) if quantity.name not in model.states}
        for one in (series.model for series in arc.series if isinstance(series.model, ObservationModel)):
            declared |= {name: guess for name, guess in one.params.items() if name not in given | declared.keys()}
    return shared + read_parameters(model, declared)


def common_dtype(arcs: Sequence[ArcInput], shared: Sequence[Quantity]) -> DType:
    arrays = [quantity.value for quantity in shared]
    for arc in arcs:
        arrays += [arc.t0, *(q.value for q in arc.own), *(a for one in arc.series for a in (one.times, one.values))]
    return working_dtype(*{array.dtype for array in arrays})
