"""A whole least squares problem: its arcs, unknowns and priors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from ..._precision import Array
from ..inputs._priors import Priors
from ..inputs._unknowns import Unknowns
from ._design import ArcDesign
from ._sigmas import SigmaGroup, find_groups

T = TypeVar("T")


class Adjustment:
    """X holds each arc's own unknowns, then the shared ones. Nothing changes it once it is made."""

    def __init__(self, designs: list[ArcDesign], unknowns: Unknowns, priors: Priors, fixed: dict[str, Array]) -> None:
        self.designs, self.unknowns, self.priors, self.fixed = designs, unknowns, priors, fixed
        self.size = len(unknowns.names)
        self.series = [one for design in designs for one in design.series]
        self.series_names = [design.arc.prefix + one.name for design in designs for one in design.series]
        self.has_pieces = any(q.pieces for design in designs for q in design.variables.quantities)
        #: The series whose σ is a formula.
        self.with_formula = [index for index, one in enumerate(self.series) if one._rule.formula]
        observers = enumerate(observer for design in designs for observer in design.observers)
        self.groups = find_groups(self.series, self.series_names, {i for i, one in observers if one.sigma_is_unknown})
        #: For each series, its group. None means that its σ is stated.
        self.group_of: list[SigmaGroup | None] = [None] * len(self.series)
        for group in self.groups:
            for index in group.members:
                self.group_of[index] = group
        self.unstated = next((group for group in self.groups if group.name is None), None)
        #: If one unknown σ scales every weight, it cannot move the estimate, and the weights stay at 1.
        self.scales_all = all(one._rule.is_left_out for one in self.series) and not (priors.count or self.has_pieces)

    @property
    def lacks_floor(self) -> bool:
        """Whether some σ goes to 0 with the computed value."""
        return any(one._rule.lacks_floor for one in self.series)

    def by_arc(self, by_series: Sequence[T]) -> list[list[T]]:
        remaining = iter(by_series)
        return [[next(remaining) for _ in design.series] for design in self.designs]
