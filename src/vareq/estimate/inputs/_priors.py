"""What is known beforehand: priors on single unknowns, and an earlier estimate with its covariance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._messages import listing
from ..._precision import DOUBLE, Array, DType
from .._findings import Code, Finding
from ._arc import ArcInput
from ._observations import Observations
from ._quantities import Prior, Quantity
from ._unknowns import column


class Ancestry(NamedTuple):
    """What a fit owes to the whole chain of priors before it."""

    #: A digest of each series that they had, and the unknowns that they estimated.
    series: frozenset[bytes] = frozenset()
    names: frozenset[str] = frozenset()
    is_doubtful: bool = False


class EarlierFit(NamedTuple):
    """As much of a result as a prior needs. `root` times its transpose is the covariance."""

    names: list[str]
    estimate: Array
    root: Array
    undetermined: list[str]
    at_bound: list[str]
    converged: bool
    arcs: Sequence[ArcInput]
    #: The priors that its unknowns had of their own, by name.
    priors: Mapping[str, Prior]
    ancestry: Ancestry


class JointPrior(NamedTuple):
    slots: Array
    mean: Array
    #: W^½.
    weights: Array
    ancestry: Ancestry


def joint_prior(
    earlier: EarlierFit, unknown: Sequence[Quantity], arcs: Sequence[ArcInput]
) -> tuple[JointPrior, list[Finding]]:
    """On the unknowns that both fits have. What the earlier one says of others is left out, with their correlations."""
    # The first arc of one fit is not that of another, unless the user names them alike.
    unnamed = tuple(arc.prefix for arc in earlier.arcs if arc.has_default_name)
    place = {name: index for index, name in enumerate(earlier.names) if not name.startswith(unnamed)}
    common, then, now = [q.name for q in unknown if q.name in place], _epochs(earlier.arcs), _epochs(arcs)
    moved = [name for name in common if now.get(name) != then.get(name)]
    free = [name for name in common if name in earlier.undetermined]
    covered = {slot: q for slot, q in enumerate(unknown) if q.name in place and q.name not in moved + free}
    if not covered:
        raise ValueError(
            f"The prior determines none of this fit's unknowns. It has {listing(earlier.names)}. A state counts "
            "only if its t0 is the same, and an arc's own unknowns only if the arc was given a name."
        )
    rows = [place[q.name] for q in covered.values()]
    if not (np.isfinite(earlier.root[rows]).all() and earlier.root[rows].any(axis=1).all()):
        raise ValueError("The prior has no σ, since its residuals are too few or too small. Fit it with `sigma`.")
    weights = np.linalg.inv(np.linalg.qr(earlier.root[rows].T, mode="r")).T
    before = earlier.ancestry
    seen = before.series | {_digest(one) for arc in earlier.arcs for one in arc.series if one._present.any()}
    repeated = [arc.prefix + one.name for arc in arcs for one in arc.series if _digest(one) in seen]
    doubts = {
        Code.PRIOR_ON_BOUND: earlier.at_bound,
        Code.PRIOR_AT_OTHER_TIME: moved,
        Code.PRIOR_UNDETERMINED: free,
        Code.PRIOR_REPLACED: [q.name for q in covered.values() if q.prior and q.prior != earlier.priors.get(q.name)],
        Code.PRIOR_OF_SAME_DATA: repeated,
        Code.PRIOR_FORGOT: [q.name for q in unknown if q.name in before.names and q.name not in place],
    }
    findings = [] if earlier.converged else [Finding(Code.PRIOR_NOT_CONVERGED)]
    findings += [Finding(Code.PRIOR_DOUBTFUL)] if before.is_doubtful else []
    findings += [Finding(code, names=names) for code, names in doubts.items() if names]
    is_doubtful = bool(before.is_doubtful or repeated or earlier.at_bound or not earlier.converged)
    ancestry = Ancestry(seen, before.names.union(place), is_doubtful)
    return JointPrior(np.array(list(covered)), earlier.estimate[rows], weights, ancestry), findings


def _epochs(arcs: Sequence[ArcInput]) -> dict[str, float]:
    """The time of each initial state, by name."""
    return {arc.prefix + name: float(arc.t0) for arc in arcs for name in arc.model.states}


def _digest(series: Observations) -> bytes:
    import hashlib

    return hashlib.sha256(np.append(series.times, series.values).astype(DOUBLE).tobytes()).digest()


class Priors:
    """The `joint` prior takes the place of its unknowns' own, which the earlier fit has counted already."""

    def __init__(self, quantities: Sequence[Quantity], joint: JointPrior | None, dtype: DType) -> None:
        self.joint = joint and joint._replace(mean=joint.mean.astype(dtype))
        self.ancestry = joint.ancestry if joint else Ancestry()
        self.given = {quantity.name: quantity.prior for quantity in quantities if quantity.prior}
        covered = set(joint.slots.tolist()) if joint else set()
        own = {slot: q.prior for slot, q in enumerate(quantities) if q.prior and slot not in covered}
        self.slots, self.mean = np.array(list(own), int), column([prior.mean for prior in own.values()], dtype)
        self._weights = np.array([1 / prior.sigma for prior in own.values()])
        self._of_logarithm = np.flatnonzero([prior.of_logarithm for prior in own.values()])
        self.count = len(own) + len(covered)

    def diagonal_rows(self, x: Array, units: Array | float = 1.0) -> tuple[Array, float]:
        """For each unknown, the weighted partial and misclosure of its own prior, or zeros. And their sum of squares.

        The partials are by coordinates, in which the unknowns have these `units`.
        """
        rows = np.zeros((x.size, 2))
        if not self.slots.size:
            return rows, 0.0
        values, logs, slopes = x[self.slots], self._of_logarithm, self._weights.copy()
        misclosures = (values - self.mean).astype(DOUBLE)
        if logs.size:
            slopes[logs] /= values[logs].astype(DOUBLE)
            misclosures[logs] = np.log(values[logs] / self.mean[logs]).astype(DOUBLE)
        misclosures *= self._weights
        rows[self.slots, 0], rows[self.slots, 1] = slopes, misclosures
        rows[:, 0] *= units
        return rows, float(misclosures @ misclosures)

    def joint_rows(self, x: Array) -> Array:
        """W^½(A | L), in the unknowns of the joint prior."""
        assert self.joint is not None
        slots, mean, weights, _ = self.joint
        return np.column_stack([weights, weights @ (x[slots] - mean).astype(DOUBLE)])
