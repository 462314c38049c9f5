"""Brings the deviations of piecewise parameters near enough to their best for one value of the other unknowns."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..._precision import Array
from ...integrate import IntegrationError
from ..evaluate._design import ArcDesign, ArcReduction
from ..evaluate._linear import Linearization
from ._piecewise import PiecewiseDesign

if TYPE_CHECKING:
    from ..evaluate._adjustment import Adjustment

_MOST_STEPS, _MOST_HALVINGS = 30, 8
# A step of the deviations that is this part of the other unknowns' cannot mislead the search.
_SMALL_BESIDE = 0.3
# Steps that lower the cost by less than this part of their promise would take too long, as with wrong partials.
_POOR_GAIN = 0.05
# In standard deviations.
_NEGLIGIBLE, _HARMLESS = 1e-7, 0.01


def own_step(linear: Linearization) -> float:
    """The length, in standard deviations, of the deviations' step that `linear` has allowed for."""
    return math.sqrt(sum(share.deviations.promised for share in linear.shares if share.deviations))


def is_settled(adjustment: Adjustment, linear: Linearization) -> bool:
    return own_step(linear) <= max(linear.distance, _HARMLESS * _scatter(adjustment, linear), adjustment.noise(linear))


def _scatter(adjustment: Adjustment, linear: Linearization) -> float:
    return math.sqrt(linear.cost / max(adjustment.n_observations, 1))


def settle(adjustment: Adjustment, linear: Linearization, max_steps: int | None) -> Linearization:
    """Gauss-Newton steps of the deviations alone, for as long as the next is too long to be allowed for linearly."""
    previous = math.inf
    for _ in range(_MOST_STEPS):
        if not linear.is_finite:
            break
        step, noise = own_step(linear), adjustment.noise(linear)
        # `noise` is about a hundred times the likely error.
        enough = max(_SMALL_BESIDE * linear.distance, _NEGLIGIBLE * _scatter(adjustment, linear), noise / 100)
        if step <= enough or 0.5 * previous <= step <= noise or step == previous:
            break
        cost_noise = noise * (2 * math.sqrt(linear.cost) + noise)
        arcs = zip(adjustment.designs, linear.shares, linear.layouts, strict=True)
        jobs = [(design, share, linear.x[layout.slots], max_steps, cost_noise) for design, share, layout in arcs]
        shares = adjustment.for_each_arc(_improved, jobs)
        before = linear.cost + step**2
        previous, linear = step, Linearization(linear.x, linear.unknowns, linear.layouts, linear.shared, shares)
        if before - linear.cost - own_step(linear) ** 2 < _POOR_GAIN * step**2 - cost_noise:
            break
    return linear


def _improved(design: ArcDesign, share: ArcReduction, x: Array, max_steps: int | None, noise: float) -> ArcReduction:
    """After one step, halved until it lowers the cost. `share` itself if none does."""
    if not (isinstance(design, PiecewiseDesign) and (old := share.deviations)):
        return share
    for halvings in range(_MOST_HALVINGS):
        part = 0.5**halvings
        try:
            trial = design.reduce_from(old, part, x, max_steps)
        except (IntegrationError, ArithmeticError, ValueError):
            continue
        if trial.deviations and trial.deviations.cost <= old.cost - 0.25 * part * old.promised + noise:
            return trial
    return share
