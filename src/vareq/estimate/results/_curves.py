"""The observation models at other times or values than the fit's, without partials."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._precision import DOUBLE, Array
from ..evaluate._design import ArcDesign, Nearby
from ..evaluate._initial_state import ArcStart
from ..evaluate._point import Point
from ..evaluate._schedule import grouped
from ..evaluate._work import Work
from ..inputs._geometry import StationModel
from ..inputs._observations import Observations
from ..inputs._protocol import ObservationModel


def model_values(
    design: ArcDesign, start: ArcStart, wanted: Mapping[int, tuple[Array, Array]], near: Nearby, work: Work
) -> dict[int, Array]:
    """From one integration. `wanted` has for some series their rows, and the epochs of those."""
    times = [epochs.astype(start.x0.dtype).ravel() for _, epochs in wanted.values()]
    segments, z, p = design.along(start._replace(seed=None), np.concatenate(times), near, work)
    values, first = {}, 0
    for index, (rows, epochs) in wanted.items():
        places, first = np.arange(first, first + epochs.size).reshape(epochs.shape), first + epochs.size
        values[index] = np.empty(rows.size, z.dtype)
        for part in grouped(segments[places.ravel()[: rows.size]]).values():
            at = places[..., part]
            states = np.moveaxis(z[at, :, 0], -1, 0)
            values[index][part] = design.observers[index].values(
                rows[part], epochs[..., part].astype(z.dtype), states, p[at.flat[0]]
            )
    return values


def curves(point: Point, arc: int, grids: list[Array]) -> list[Array | None]:
    """For plots, the models of an arc's first series, each at its own times."""
    design = point.adjustment.designs[arc]
    drawn = [index for index, grid in enumerate(grids) if grid.size and _has_curve(design.series[index])]
    wanted = {index: (np.arange(grids[index].size), grids[index]) for index in drawn}
    with np.errstate(all="ignore"):
        values = model_values(design, point.arcs[arc].start, wanted, *point.to_run_again(arc)) if wanted else {}
    return [values[index].astype(DOUBLE) if index in values else None for index in range(len(grids))]


def _has_curve(series: Observations) -> bool:
    """Not if each observation may have data of its own, which other times lack."""
    has_one_station = isinstance(series.model, StationModel) and series.model.station.ndim == 1
    return has_one_station or not isinstance(series.model, ObservationModel)
