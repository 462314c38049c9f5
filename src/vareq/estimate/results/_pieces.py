"""What a result says of piecewise parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._precision import Array
from ..process._piecewise import PiecewiseDesign
from ._covariance import Covariance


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


def fitted_pieces(covariance: Covariance) -> dict[str, Pieces]:
    found = {}
    for index, (design, arc) in enumerate(zip(covariance.point.adjustment.designs, covariance.point.arcs, strict=True)):
        if not isinstance(design, PiecewiseDesign):
            continue
        for column, variable in enumerate(design.piecewise):
            first = np.flatnonzero(design.segments.begins[:, column])
            deviations = arc.carried.reference.deviations[first, column]
            values = arc.start.values[variable] + deviations.astype(arc.start.x0.dtype)
            root, free = covariance.propagated(index, (np.array(design.local) == variable)[None, None], first)
            sigma = np.where(free, np.inf, np.linalg.norm(root, axis=-1))[:, 0]
            edges = design.segments.edges[np.append(first, -1)]
            found[design.arc.prefix + design.variables.names[variable]] = Pieces(edges, values, sigma)
    return found
