"""What a result says of piecewise parameters: their values, and the trajectory that follows them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._precision import DOUBLE, Array
from ..process._deviations import Deviations
from ..process._piecewise import PiecewiseDesign


@dataclass(frozen=True, eq=False)
class Pieces:
    """The fitted values of a parameter that was given `pieces`, as `FitResult.pieces` holds them.

    Attributes
    ----------
    edges : ndarray, shape (k + 1,)
        The times that bound the pieces, from t₀ to the last observation.
    values : ndarray, shape (k,)
        The parameter in each piece, which is the common value plus that piece's deviation.
    sigma : ndarray, shape (k,)
        The standard deviations of those values.

    Examples
    --------
    >>> import vareq
    >>> walk = vareq.Model.from_equations({"x": "v"}, params=["v"])
    >>> data = vareq.Observations([0, 1, 2, 3, 4], [0, 1, 2, 5, 8], "x", sigma=0.01)
    >>> speed = {"value": 1, "pieces": {"every": 2, "sigma": 5}}
    >>> pieces = vareq.fit(walk, data, state={"x": 0}, params={"v": speed}).pieces["v"]
    >>> pieces.edges.tolist(), pieces.values.round(2).tolist()
    ([0.0, 2.0, 4.0], [1.0, 3.0])
    """

    __module__ = "vareq"

    edges: Array
    values: Array
    sigma: Array


def piece_values(
    design: PiecewiseDesign, estimate: Array, found: Deviations
) -> dict[str, tuple[Array, Array, Array, Array]]:
    """By name: the edges, the values, their partials by the arc's unknowns, and the root of their own variance.

    The last two come from `found`, whose weights may be other than the estimate's.
    """
    assert design.deviations is not None
    common, deviations, segments = design.begin(estimate)[2], design.deviations.values, design.segments
    n, described = len(design.model.states), {}
    for column, variable in enumerate(design.piecewise):
        first = np.flatnonzero(segments.begins[:, column])
        # The row that adds this deviation to its common value.
        total = design.to_local[design.to_local[:, column].argmax()]
        values = common[variable - n] + deviations[first, column].astype(common.dtype)
        partials, own = total @ found.follows[first, :, :-1], total @ found.spreads[first]
        described[design.variables[variable]] = segments.edges[np.append(first, -1)], values, partials, own
    return described


def piecewise_trajectory(
    design: PiecewiseDesign, estimate: Array, times: Array, found: Deviations
) -> tuple[Array, Array, Array]:
    """The states, their partials by the arc's unknowns, and the root of the covariance that the deviations add."""
    segments, z, _ = design.along(estimate, times)
    # Index -1 is for times before t₀, where no deviation acts.
    follows = np.concatenate([found.follows, found.reference.start()[None]])
    spreads = np.concatenate([found.spreads, np.zeros((1, *found.spreads.shape[1:]), DOUBLE)])
    by_s = design.by_s(z)
    return z[:, :, 0], by_s @ follows[segments, :, :-1], by_s @ spreads[segments]
