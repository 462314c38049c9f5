"""The reference orbits along which the air's density is tabulated."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._precision import Array
from ...dynamics import propagate
from ..forces import ForceModel
from ._dynamics import Forces, Reference
from ._positions import interpolated_state, period, thinned
from ._satellites import Size

_STEP = 60.0
# Positions that are at most this part of a revolution apart can be interpolated.
_LONGEST_GAP = 1 / 12


def is_dense(times: Array, positions: Array) -> bool:
    return bool(np.diff(times).max() < _LONGEST_GAP * period(positions))


def grid(first: float, last: float) -> Array:
    return np.linspace(first, last, int((last - first) // _STEP) + 2)


def through(times: Array, positions: Array) -> Reference:
    """Of dense positions. Close ones are left out, since interpolation would magnify their noise."""
    kept = thinned(times, min(_STEP / 2, (times[-1] - times[0]) / 20))
    kept[-1] = times.size - 1
    return times[kept], positions[kept]


def propagated(model: ForceModel, t0: float, state: Array, times: Array, values: Mapping[str, float]) -> Array:
    """The positions at `times`. Those of `values` that the model has replace its defaults."""
    params = {name: values.get(name, default) for name, default in model.defaults.items()}
    return propagate(model, state, times, params, t0, 1e-10, 1e-6, stm=False, sensitivity=False).state[:, :3]


def extended(forces: Forces, size: Size, reference: Reference, end: float, cd: float) -> Reference:
    """Until `end`: first without air, and then through the air along that orbit."""
    times, positions = reference
    middle, state = interpolated_state(times, positions, times.size)
    later = times[-1] + _STEP * np.arange(1, np.ceil((end - times[-1]) / _STEP) + 1)
    whole, model = np.append(times, later), forces.sketch()
    airless = np.vstack([positions, propagated(model, times[middle], state, later, {})])
    model = forces.sketch(size, (whole[middle:], airless[middle:]))
    return whole, np.vstack([positions, propagated(model, times[middle], state, later, {"cd": cd})])
