"""`simulate_tracking`: the file that stations would make of a known orbit."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import Array
from ..determination._options import ForceOptions
from ..earth import DAY, Sky
from ..formats import simulate_tdm
from ..measurements import read_stations
from ._dynamics import FINE, Orbit, TrackingForces, states_at
from ._passes import paths
from ._published import spacecraft_size

_MOST_TIMES = 1_000_000


def simulate_tracking(
    path: str | os.PathLike[str],
    stations: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    epoch: str,
    state: ArrayLike,
    sigma: Mapping[str, float],
    *,
    days: float = 1.0,
    step: float = 60.0,
    name: str = "SATELLITE",
    area: float | None = None,
    mass: float | None = None,
    params: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> tuple[Array, Array]:
    """Write a TDM of what stations measure while a satellite is 10° or more above their horizon.

    The forces are those that `fit_tracking` uses by default.

    Parameters
    ----------
    path : path
        The file to write.
    stations : paths
        As in `fit_tracking`.
    epoch : str
        In UTC.
    state : array_like, shape (6,)
        At `epoch`, in the GCRS, in m and m/s.
    sigma : mapping
        The kinds to write, each with the σ of its Gaussian noise in m, m/s, Hz or degrees.
    days : float
        The span.
    step : float
        Seconds between measurements.
    name : str
        The satellite's.
    area, mass : float, optional
        In m² and kg.
    params : mapping, optional
        True values of parameters of the forces, such as ``cr``, ``cd`` or ``ax``.
    seed : int, optional
        Makes the noise repeatable.

    Returns
    -------
    times : ndarray, shape (n,)
        Seconds from `epoch`.
    states : ndarray, shape (n, 6)
        The true orbit.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import simulate_tracking
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stations, data = pathlib.Path(folder, "stations.csv"), pathlib.Path(folder, "day.tdm")
    ...     _ = stations.write_text("name,latitude,longitude,height\\nRoof,47.47,19.06,150\\n")
    ...     times, states = simulate_tracking(data, stations, "2024-03-01", [2e7, 0, 0, 0, 3e3, 3.3e3], {"range": 5})
    ...     data.read_text().splitlines()[0], states.shape
    ('CCSDS_TDM_VERS = 2.0', (1440, 6))
    """
    start, sky = np.asarray(state, float), Sky(epoch, days)
    if start.shape != (6,) or not np.isfinite(start).all():
        raise ValueError("The state must be six numbers: the position in m, and the velocity in m/s.")
    if not days * DAY / _MOST_TIMES <= step < math.inf:
        raise ValueError(f"The step must be positive and give at most {_MOST_TIMES:,} times, so it cannot be {step}.")
    options = ForceOptions(area=area, mass=mass, first_guess=params or {})
    forces = TrackingForces(options, sky, spacecraft_size(name, options, None), [], is_precise=False)
    orbit, times = Orbit(0.0, {}).at(0.0, start), np.arange(0, days * DAY, step)
    if not min(forces.heights(orbit)) > 0:
        raise ValueError("This orbit escapes or meets the Earth. The state must be in m and m/s.")
    states = states_at(forces.full(orbit, forces.full(orbit)), sky, orbit, times, FINE)
    simulate_tdm(path, sky, times, states, read_stations(paths(stations)).values(), sigma, name=name, seed=seed)
    return times, states
