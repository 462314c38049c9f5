"""The σ that depend on the fit: relative ones, estimated ones, and the one shared by series that state none.

Each is √((fraction·computed)² + absolute²). A part that is to be estimated is one more unknown, on a log scale.
Stated σ and priors are never scaled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ..inputs._observations import Observations
from ._linear import Block, upper_triangle

#: With fewer degrees of freedom than this, residuals say nothing about σ.
LEAST_FREEDOM = 0.5


class SigmaGroup(NamedTuple):
    """Series whose σ comes from their residuals together."""

    #: None for those that state no σ.
    name: str | None
    #: Indices into all series.
    members: tuple[int, ...]
    is_formula: bool


def find_groups(series: Sequence[Observations], names: Sequence[str], unknown_formulas: set[int]) -> list[SigmaGroup]:
    """`names` have their arcs' prefixes. `unknown_formulas` are the series whose formula holds an unknown."""
    members: dict[object, list[int]] = {}
    for index, one in enumerate(series):
        if one._rule.request is not None:
            members.setdefault((one.name, id(one._rule.request), one.transform), []).append(index)
        elif one._rule.is_left_out or index in unknown_formulas:
            members.setdefault(one._rule.formula, []).append(index)
    groups, taken = [], set[str]()
    for key, indices in members.items():
        stem = name = series[indices[0]].name if len(indices) > 1 else names[indices[0]]
        number = 1
        while name in taken and key is not None:
            number += 1
            name = f"{stem} ({number})"
        taken |= set() if key is None else {name}
        groups.append(SigmaGroup(None if key is None else name, tuple(indices), isinstance(key, str)))
    return groups


def size_of(series: Sequence[Observations]) -> float:
    """Of the largest value, in the unit of an absolute σ."""
    sizes = (1.0 if one.transform else np.abs(one.values[one._present].astype(DOUBLE)).max(initial=0) for one in series)
    return float(max(sizes)) or 1.0


def sigma_rows(partials: Array, errors: Array | float, restriction: float = 1.0) -> Array:
    """The transposed rows whose gradient is that of r² + 2·restriction·ln σ, for `errors` r and `partials` of ln σ.

    Fisher's scoring would weigh them by √2. This weight is the same on average, but keeps a step in ln σ below 1.
    """
    weights = np.sqrt(restriction + errors**2)
    return np.vstack([partials * weights, np.broadcast_to((restriction - errors**2) / weights, partials.shape[1])])


class Residuals(NamedTuple):
    """Those of some series that are in use."""

    misclosures: Array
    computed: Array


class FittedSigma(NamedTuple):
    """The σ of some series, and its part of the cost: Σ r² + 2·restriction·Σ ln σ.

    A `restriction` below 1 allows for what the fit absorbs, as restricted maximum likelihood does. The cost's
    partials leave out that σ moves with the computed value, which gives the quasi-likelihood estimate.
    """

    members: tuple[int, ...]
    #: The fraction and the absolute part as given, and the slots of those that are unknown.
    given: Array
    slots: Array
    group: SigmaGroup | None

    def parts(self, x: Array) -> Array:
        parts = self.given.copy()
        if self.slots.size:
            parts[parts > 0] = x[self.slots].astype(DOUBLE)
        return parts

    def cost(self, x: Array, residuals: Residuals, restriction: float) -> float:
        errors, sigma, _ = self._weighed(x, residuals)
        return float(errors @ errors) + (2 * restriction * float(np.log(sigma).sum()) if self.slots.size else 0.0)

    def block(self, x: Array, residuals: Residuals, restriction: float) -> Block:
        errors, sigma, computed = self._weighed(x, residuals)
        fraction, absolute = self.parts(x)
        partials = np.array([fraction * computed / sigma, absolute / sigma])[self.given > 0] ** 2
        return Block(self.slots, upper_triangle(sigma_rows(partials, errors, restriction).T))

    def scale(self, x: Array, residuals: Residuals, restriction: float) -> float:
        """The factor on both parts that has the least cost."""
        errors = self._weighed(x, residuals)[0]
        return math.sqrt(errors @ errors / (restriction * errors.size)) if errors.size else 1.0

    def _weighed(self, x: Array, residuals: Residuals) -> tuple[Array, Array, Array]:
        (fraction, absolute), (misclosures, computed) = self.parts(x), residuals
        if fraction:
            # An exact 0 that is observed as 0, such as a blank before a dose, would drive the absolute part to nothing.
            counts = (computed != 0) | ((misclosures != 0) & (absolute > 0))
            misclosures, computed = misclosures[counts], computed[counts]
        sigma = np.hypot(fraction * computed, absolute)
        return misclosures / sigma, sigma, computed
