"""Makes the `Adjustment` of what `fit` was given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._messages import suggestion
from .._precision import Array, real_array
from ..dynamics import Model, by_name
from ._findings import Finding
from .evaluate._adjustment import Adjustment
from .evaluate._design import ArcDesign, Integration
from .inputs._arc import ArcInput
from .inputs._default_epoch import check_epoch, epoch_warnings
from .inputs._priors import EarlierFit, Priors, joint_prior
from .inputs._quantities import Quantity
from .inputs._unknowns import Unknowns
from .inputs._variables import ArcVariables, unused_values
from .process._piecewise import PiecewiseDesign


def set_up(
    arcs: Sequence[ArcInput], shared: Sequence[Quantity], integration: Integration, earlier: EarlierFit | None = None
) -> tuple[Adjustment, list[Finding]]:
    """With the reasons to doubt what was given."""
    listed = [q._replace(name=arc.prefix + q.name) for arc in arcs for q in arc.own] + list(shared)
    unknown = [quantity for quantity in listed if quantity.is_unknown]
    slot = {quantity.name: index for index, quantity in enumerate(unknown)}
    by_arc = [ArcVariables(arc, shared, slot, integration.dtype) for arc in arcs]
    if not unknown and any(quantity.pieces for quantity in listed):
        raise ValueError("Pieces need one unknown beside them. Give a fixed value a small `sigma` instead.")
    if not unknown:
        raise ValueError("There is nothing to estimate: every state and parameter is fixed.")
    unknowns = Unknowns.of(unknown, integration.dtype)

    designs = []
    for arc, variables in zip(arcs, by_arc, strict=True):
        with np.errstate(all="ignore"):
            check_epoch(arc, variables, unknowns.first_guess)
        kind = PiecewiseDesign if any(quantity.pieces for quantity in variables.quantities) else ArcDesign
        designs.append(kind(arc, variables, integration))
    findings = unused_values(arcs, by_arc) + epoch_warnings(arcs)
    joint, of_prior = joint_prior(earlier, unknown, arcs) if earlier else (None, [])
    fixed = {quantity.name: quantity.value for quantity in listed if quantity.fixed}
    return Adjustment(designs, unknowns, Priors(unknown, joint, integration.dtype), fixed), findings + of_prior


def read_initial_sensitivity(model: Model, given: Mapping[str, Any] | None) -> dict[str, Array]:
    columns = {}
    for name, values in (given or {}).items():
        if name not in model.params:
            raise ValueError(f"The model has no parameter {name!r}. {suggestion(name, model.params)}")
        columns[name] = real_array(by_name(values, model.states, "state"), "initial_sensitivity")
    return columns
