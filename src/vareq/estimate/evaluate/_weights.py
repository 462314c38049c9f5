"""The σ that depend on the fit: relative ones, estimated ones, and the one shared by series that state none.

The fit and these σ are improved in turn. Stated σ and priors are never scaled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..._precision import DOUBLE, Array
from .._findings import Code, Finding
from ..inputs._observations import Observations
from ..search._iteration import Corrector
from ._adjustment import Adjustment
from ._design import ArcDesign
from ._linear import Dispersion, Linearization
from ._noise_floor import likeliest_floor

_MOST_ROUNDS = 200
# Relative changes in σ that count as none, and that do so once the estimate has stopped moving.
_SETTLED, _NEARLY_SETTLED = 1e-6, 1e-3
# With fewer degrees of freedom than this, residuals say nothing about σ.
_LEAST_FREEDOM = 0.5


@dataclass(eq=False)
class SharedSigma:
    """One unknown σ, or one unknown fraction of the computed values."""

    #: None for that of the series that state no σ.
    name: str | None
    #: Indices into the adjustment's `series`.
    members: list[int] = field(default_factory=list)
    value: float = 1.0
    least: float = 0.0
    #: If a fraction has an absolute part beside it, the computed value at which the two are equal.
    floor: float = 0.0
    #: The size of the values, in the unit of `value`.
    signal: float = 1.0
    #: Its observations, less the part of the unknowns that they determine.
    freedom: float = 0.0


def misclosures_of(linear: Linearization) -> list[Array]:
    return [misclosure for share in linear.shares for misclosure in share.misclosures]


def computed_values(series: Observations, misclosures: Array) -> Array:
    values = series.values.astype(DOUBLE)
    return values * np.exp(misclosures) if series.transform else values + misclosures


def whitened(series: Observations, misclosures: Array, used: Array) -> Array:
    """Misclosures in time order, made independent and of unit variance if the series' σ is right."""
    order = series.times.argsort(kind="stable")
    rows = order[used[order]]
    if series.dispersion is None or not rows.size:
        return misclosures[rows] / series.sigma[rows]
    return series._whiten(rows, misclosures[rows, None])[:, 0]


class Weights:
    def __init__(self, adjustment: Adjustment) -> None:
        self._adjustment = adjustment
        #: The series as the user gave them. The adjustment's carry the σ in force.
        self.given = list(adjustment.series)
        self.names = [
            p + one.name for p, d in zip(adjustment.prefixes, adjustment.designs, strict=True) for one in d.series
        ]
        self.groups = self._find_groups()
        self.unstated = next((group for group in self.groups if group.name is None), None)
        #: If one unknown σ scales every weight, it cannot move the estimate, and the weights stay at 1.
        self.scales_all = (
            self.unstated is not None
            and len(self.unstated.members) == len(self.given)
            and not (adjustment.n_priors or adjustment.has_pieces)
        )
        self.follow_fit = not self.scales_all and bool(self.groups or any(one._relative for one in self.given))

    def _find_groups(self) -> list[SharedSigma]:
        groups: dict[object, SharedSigma] = {}
        for index, one in enumerate(self.given):
            if one._sigma_request is not None:
                key = one.name, id(one._sigma_request), one.transform
                groups.setdefault(key, SharedSigma(one.name)).members.append(index)
            elif not one._has_sigma:
                groups.setdefault(None, SharedSigma(None)).members.append(index)
        taken: set[str] = set()
        for group in groups.values():
            group.signal = max(_signal(self.given[index]) for index in group.members) or 1.0
            group.floor = self.given[group.members[0]]._floor
            group.least = self._adjustment.rtol * group.signal
            if group.name is not None:
                stem = group.name = group.name if len(group.members) > 1 else self.names[group.members[0]]
                number = 1
                while group.name in taken:
                    number += 1
                    group.name = f"{stem} ({number})"
                taken.add(group.name)
        return list(groups.values())

    def settle(
        self, corrector: Corrector, max_iterations: int | None, outcome: tuple[bool, Finding]
    ) -> tuple[bool, Finding]:
        """Fit and weigh in turn. If `max_iterations` is None, the estimate stays where it is."""
        if not self.follow_fit:
            return outcome
        for _ in range(_MOST_ROUNDS):
            change = self._reweigh(corrector)
            at_rest = corrector.linear.distance <= self._adjustment.noise(corrector.linear)
            if max_iterations is not None:
                outcome = corrector.converge(max_iterations)
                if not outcome[0]:
                    return False, self._with_remedy(outcome[1])
            if change < (_NEARLY_SETTLED if at_rest else _SETTLED):
                return outcome
        return False, self._with_remedy(Finding(Code.UNSETTLED_SIGMA))

    def _with_remedy(self, message: Finding) -> Finding:
        return message.with_notes(Finding(Code.NO_FLOOR)) if self.lacks_floor else message

    @property
    def lacks_floor(self) -> bool:
        """Whether some σ goes to 0 with the computed value."""
        return any(one._relative and not one._floor for one in self.given)

    def estimated(self) -> dict[str, float]:
        """The result's `estimated_sigma`."""
        found = {}
        for group in self.groups:
            if group.name is not None:
                found[group.name] = group.value
                if group.floor:
                    found[f"{group.name} (absolute)"] = group.value * group.floor
        return found

    def _reweigh(self, corrector: Corrector) -> float:
        """Take every σ from the present residuals. Returns the largest relative change."""
        adjustment, linear = self._adjustment, corrector.linear
        before, misclosures, dispersion = adjustment.series, misclosures_of(linear), Dispersion(linear)
        shapes = self._shapes(misclosures)
        used = [mask & (shape > 0) for mask, shape in zip(adjustment.used, shapes, strict=True)]
        if self.unstated:
            self._count_freedom(linear, dispersion)
        in_noise: set[int] = set()
        for group in self.groups:
            errors = np.concatenate([misclosures[i][used[i]] / shapes[i][used[i]] for i in group.members])
            previous, divisor = group.value, group.freedom if group is self.unstated else errors.size
            if divisor >= _LEAST_FREEDOM:
                group.value = max(math.sqrt(errors @ errors / divisor), group.least)
            if max(previous, group.value) < 100 * adjustment.rtol * group.signal:
                in_noise.update(group.members)
        self._apply(shapes)
        corrector.restart(linear.x)
        # Perfect data would get such weight that priors and other series vanish in the rounding.
        while (finest := self._finest()) and Dispersion(corrector.linear).rank < dispersion.rank:
            finest.value = finest.least = 100 * finest.value
            self._apply(shapes)
            corrector.restart(linear.x)
        changes = [
            float(np.abs(np.log(new.sigma[mask] / old.sigma[mask])).max(initial=0))
            for index, (old, new, mask) in enumerate(zip(before, adjustment.series, used, strict=True))
            if index not in in_noise
        ]
        return max(changes, default=0.0)

    def _shapes(self, misclosures: list[Array]) -> list[Array]:
        """What each series' σ is proportional to. The floors that are unknown are estimated on the way."""
        used, floors = self._adjustment.used, [one._floor for one in self.given]
        computed = [computed_values(*pair) for pair in zip(self.given, misclosures, strict=True)]
        for group in self.groups:
            if group.floor:
                values = np.concatenate([computed[i][used[i]] for i in group.members])
                errors = np.concatenate([misclosures[i][used[i]] for i in group.members])
                group.floor = likeliest_floor(values, errors, group.floor)
                for index in group.members:
                    floors[index] = group.floor
        return [
            np.hypot(values, floor) if one._relative else np.ones(values.size)
            for one, values, floor in zip(self.given, computed, floors, strict=True)
        ]

    def _finest(self) -> SharedSigma | None:
        fine = [group for group in self.groups if group.value < 1e-6 * group.signal]
        return min(fine, key=lambda group: group.value / group.signal, default=None)

    def _apply(self, shapes: list[Array]) -> None:
        factors = {index: group.value for group in self.groups for index in group.members}
        series = []
        for index, (one, shape) in enumerate(zip(self._adjustment.series, shapes, strict=True)):
            factor = factors.get(index, one._relative)
            series.append(one._with_sigma(factor * shape) if factor else one)
        self._adjustment.reweigh(series)

    def _count_freedom(self, linear: Linearization, dispersion: Dispersion) -> None:
        """The leverages of all observations and priors add up to the rank. Each σ loses those of its own."""
        adjustment = self._adjustment
        if len(self.groups[0].members) == len(self.given) and not adjustment.has_pieces:
            of_priors = float(adjustment.unknowns.prior_weight**2 @ dispersion.variances())
            self.groups[0].freedom = adjustment.n_observations - dispersion.rank + of_priors
            return
        by_row = freedom_by_row(adjustment, linear, dispersion)
        for group in self.groups:
            group.freedom = sum(float(by_row[index].sum()) for index in group.members)

    def dispersion(self, linear: Linearization) -> Dispersion:
        """N⁻¹ for the covariance. A maximum-likelihood σ is too small for that, since the fit absorbs some error."""
        adjustment, dispersion = self._adjustment, Dispersion(linear)
        if self.groups:
            self._count_freedom(linear, dispersion)
        estimated = [group for group in self.groups if group is not self.unstated]
        if not estimated:
            return dispersion
        in_force, unbiased, used = adjustment.series, list(adjustment.series), adjustment.used
        for group in estimated:
            count = max(sum(int(used[index].sum()) for index in group.members), 1)
            factor = math.sqrt(count / max(group.freedom, _LEAST_FREEDOM))
            for index in group.members:
                unbiased[index] = in_force[index]._with_sigma(factor * in_force[index].sigma)
        adjustment.reweigh(unbiased)
        dispersion = Dispersion(adjustment.linearize(linear.x))
        adjustment.reweigh(in_force)
        return dispersion

    def squares(self, linear: Linearization) -> Array:
        """Each series' sum of squares, with the σ in force."""
        rows = zip(self._adjustment.series, misclosures_of(linear), self._adjustment.used, strict=True)
        return np.array([np.square(whitened(*row)).sum() for row in rows])


def _signal(series: Observations) -> float:
    if series._relative or series.transform:
        return 1.0
    return float(np.abs(series.values[series._present].astype(DOUBLE)).max(initial=0))


def freedom_by_row(adjustment: Adjustment, linear: Linearization, dispersion: Dispersion) -> list[Array]:
    """For each series, 1 less the leverage of each observation in use."""
    jobs = [
        (design, linear.x[layout.slots], dispersion.root_for_arc(index, layout.slots))
        for index, (design, layout) in enumerate(zip(adjustment.designs, adjustment.layouts, strict=True))
    ]
    return [freedom for arc in adjustment.for_each_arc(_freedom_in_arc, jobs) for freedom in arc]


def _freedom_in_arc(design: ArcDesign, x: Array, root: Array) -> list[Array]:
    return design.freedoms(x, root)
