"""What is known beforehand: priors on single unknowns, and an earlier estimate with its covariance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._messages import listing
from ..._precision import DOUBLE, Array, DType
from .._findings import Code, Finding
from ._quantities import Quantity
from ._unknowns import column


class EarlierFit(NamedTuple):
    """As much of a result as a prior needs. `root` times its transpose is the covariance."""

    names: list[str]
    estimate: Array
    root: Array
    undetermined: list[str]
    #: The time of each initial state, by name.
    epochs: Mapping[str, float]
    converged: bool


class JointPrior(NamedTuple):
    slots: Array
    mean: Array
    #: W^½.
    weights: Array


def joint_prior(earlier: EarlierFit, names: list[str], epochs: Mapping[str, float]) -> tuple[JointPrior, list[Finding]]:
    """On the unknowns that both fits have. What the earlier one says of others is left out, with their correlations."""
    place = {name: index for index, name in enumerate(earlier.names)}
    common = [name for name in names if name in place]
    moved = [name for name in common if epochs.get(name) != earlier.epochs.get(name)]
    free = [name for name in common if name in earlier.undetermined]
    slots = [slot for slot, name in enumerate(names) if name in place and name not in moved + free]
    if not slots:
        raise ValueError(
            f"The prior determines none of this fit's unknowns. It has {listing(earlier.names)}, and a state counts "
            "only if its t0 is the same."
        )
    rows = [place[names[slot]] for slot in slots]
    if not (np.isfinite(earlier.root[rows]).all() and earlier.root[rows].any(axis=1).all()):
        raise ValueError("The prior has no σ, since its residuals are too few or too small. Fit it with `sigma`.")
    weights = np.linalg.inv(np.linalg.qr(earlier.root[rows].T, mode="r")).T
    findings = [] if earlier.converged else [Finding(Code.PRIOR_NOT_CONVERGED)]
    findings += [Finding(Code.PRIOR_AT_OTHER_TIME, names=moved)] if moved else []
    findings += [Finding(Code.PRIOR_UNDETERMINED, names=free)] if free else []
    return JointPrior(np.array(slots), earlier.estimate[rows], weights), findings


class Priors:
    """The `joint` prior takes the place of its unknowns' own, which the earlier fit has counted already."""

    def __init__(self, quantities: Sequence[Quantity], joint: JointPrior | None, dtype: DType) -> None:
        self.joint = joint and joint._replace(mean=joint.mean.astype(dtype))
        covered = set(joint.slots.tolist()) if joint else set()
        own = {slot: q.prior for slot, q in enumerate(quantities) if q.prior and slot not in covered}
        self.slots, self.mean = np.array(list(own), int), column([prior.mean for prior in own.values()], dtype)
        self._weights = np.array([1 / prior.sigma for prior in own.values()])
        self._of_logarithm = np.flatnonzero([prior.of_logarithm for prior in own.values()])
        self.count = len(own) + len(covered)

    def single_rows(self, x: Array, units: Array | float = 1.0) -> tuple[Array, float]:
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
        slots, mean, weights = self.joint
        return np.column_stack([weights, weights @ (x[slots] - mean).astype(DOUBLE)])
