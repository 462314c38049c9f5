"""`Arc`: one experiment among several that share parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._types import Guesses, Number
from ...dynamics import Event, Input
from ._observations import Observations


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
    t0 : float, optional
        The time of `state`. By default it is the one given to `fit`.
    name : str, optional
        The prefix of the names of its unknowns. By default the arcs are "arc1", "arc2" and so on.
    events : sequence of Event, optional
        The events of this arc alone. They join the model's.
    inputs : mapping of Input, optional
        The inputs of this arc alone. They take the place of the model's of the same name.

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
