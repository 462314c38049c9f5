"""`Arc`: one experiment among several that share parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..dynamics import Event, Input


@dataclass(frozen=True, eq=False)
class Arc:
    """Observations of one trajectory, which has an initial state of its own.

    `state` and `t0` default to those given to `fit`. `params` belong to this arc alone, and take
    the place of shared ones of the same name. Its unknowns are named like ``"arc1.y"``.
    Its `events` join the model's, and its `inputs` take the place of the model's of the same name.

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

    observations: Any
    state: Any = None
    params: Any = None
    t0: Any = None
    name: str | None = None
    events: Sequence[Event] = ()
    inputs: Mapping[str, Input] | None = None
