"""An orbit from tracking data, with its residuals and its files."""

from __future__ import annotations

import csv
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._messages import spreadsheet_text
from ..._precision import Array
from ...estimate import FitResult
from ..determination._positions import orbit_axes
from ..determination._result import FittedBurn, burn_spans, fitted_burns
from ..determination._satellites import Size
from ..earth import Sky
from ..formats import Manoeuvre, OrbitState, write_oem, write_opm
from ..measurements import KINDS
from ._doubts import UNSEEN_COEFFICIENT
from ._editing import rms
from ._passes import later


class Residuals(NamedTuple):
    """The columns of a table with a row for each measurement, in order of time."""

    #: Seconds from the fit's epoch.
    time: Array
    station: Array
    kind: Array
    observed: Array
    #: Observed minus computed.
    residual: Array
    sigma: Array
    #: In degrees.
    elevation: Array
    used: Array


class Statistics(NamedTuple):
    """Of one station's residuals of one kind. The mean and the RMS are of those in use."""

    n_used: int
    n_rejected: int
    mean: float
    rms: float


class Distance(NamedTuple):
    """The RMS distance from another orbit, in metres."""

    n_positions: int
    rms_radial: float
    rms_along: float
    rms_cross: float
    rms_3d: float


def distance(states: Array, positions: Array) -> Distance:
    parts = np.einsum("tij,tj->it", orbit_axes(states[:, :3], states[:, 3:]), positions - states[:, :3])
    radial, along, cross = map(rms, parts)
    return Distance(len(states), radial, along, cross, float(np.linalg.norm([radial, along, cross])))


@dataclass(frozen=True, eq=False, repr=False)
class TrackingFit:
    """An orbit from tracking data, as `fit_tracking` gives it.

    Attributes
    ----------
    satellite : str
    converged : bool
    warnings : list of str
        Reasons to doubt the orbit, each with its remedy, and what was left out.
    epoch : str
        That of the estimated state, which is in the GCRS. In UTC.
    estimate, sigma : dict
        By the name of the unknown.
    rms : dict
        Of the residuals in use, by kind: in m, m/s, Hz or degrees.
    n_used, n_rejected : int
    stations : dict
        By station and then by kind: ``n_used``, ``n_rejected``, ``mean`` and ``rms``.
    left_out : dict
        The reason, for each station that has no usable position.
    residuals : named tuple of ndarray
        With a row for each measurement: ``time`` in seconds from `epoch`, ``station``, ``kind``, ``observed``,
        ``residual``, ``sigma``, ``elevation`` in degrees, and ``used``.
    against : named tuple, or None
        The RMS distance from the other orbit: ``rms_radial``, ``rms_along``, ``rms_cross`` and ``rms_3d``
        in metres, over ``n_positions``.
    burns : list of FittedBurn
    description : str
        The forces, area and mass, in words.
    result : FitResult
        The estimator's last, with the whole covariance.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import fit_tracking, simulate_tracking
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stations, data = pathlib.Path(folder, "stations.csv"), pathlib.Path(folder, "day.tdm")
    ...     _ = stations.write_text("name,latitude,longitude,height\\nRoof,47.47,19.06,150\\n")
    ...     sigma = {"range": 5.0, "azimuth": 0.01, "elevation": 0.01}
    ...     _ = simulate_tracking(data, stations, "2024-03-01", [2e7, 0, 0, 0, 3e3, 3.3e3], sigma, step=600, seed=1)
    ...     orbit = fit_tracking(data, stations)
    >>> sorted(orbit.stations["Roof"]), orbit.states([0.0, 60.0])[0].shape
    (['azimuth', 'elevation', 'range'], (2, 6))
    """

    __module__ = "vareq.orbit"

    satellite: str
    result: FitResult
    residuals: Residuals
    left_out: dict[str, str]
    against: Distance | None
    description: str
    warnings: list[str]
    _sky: Sky = field(kw_only=True)
    #: The epoch, in seconds of the sky.
    _t0: float = field(kw_only=True)
    #: The end of the prediction, in the same.
    _reach: float = field(kw_only=True)
    _size: Size = field(kw_only=True)

    @property
    def converged(self) -> bool:
        return self.result.converged

    @property
    def epoch(self) -> str:
        return self._sky._epoch.utc(self._t0)[0]

    @property
    def estimate(self) -> dict[str, float]:
        return self.result.estimate

    @property
    def sigma(self) -> dict[str, float]:
        return self.result.sigma

    @property
    def burns(self) -> list[FittedBurn]:
        return fitted_burns(self.result, self._sky)

    @property
    def n_used(self) -> int:
        return int(self.residuals.used.sum())

    @property
    def n_rejected(self) -> int:
        return self.residuals.used.size - self.n_used

    @property
    def rms(self) -> dict[str, float]:
        table = self.residuals
        return {kind: rms(table.residual[table.used & (table.kind == kind)]) for kind in KINDS if kind in table.kind}

    @property
    def stations(self) -> dict[str, dict[str, Statistics]]:
        table = self.residuals
        found: dict[str, dict[str, Statistics]] = {}
        for station, kind in sorted(set(zip(table.station.tolist(), table.kind.tolist(), strict=True))):
            own = (table.station == station) & (table.kind == kind)
            used = table.residual[own & table.used]
            mean = float(used.mean()) if used.size else np.nan
            found.setdefault(station, {})[kind] = Statistics(used.size, int(own.sum()) - used.size, mean, rms(used))
        return found

    def __repr__(self) -> str:
        sizes = ", ".join(f"{kind} {size:.3g} {KINDS[kind]}" for kind, size in self.rms.items())
        verdict = "converged" if self.converged else "NOT converged"
        return f"<TrackingFit of {self.satellite!r}: {verdict}, RMS {sizes}, {len(self.warnings)} warning(s)>"

    def states(self, times: Array | list[float]) -> tuple[Array, Array]:
        """The fitted orbit, within the measurements and the prediction.

        Parameters
        ----------
        times : array_like
            Seconds from `epoch`.

        Returns
        -------
        states : ndarray, shape (n, 6)
            In the GCRS, in m and m/s.
        covariances : ndarray, shape (n, 6, 6)

        Examples
        --------
        >>> from vareq.orbit import fit_tracking
        >>> orbit = fit_tracking("examples/tracking/short.tdm", "examples/tracking/stations.csv")
        >>> states, covariances = orbit.states([0.0, 60.0])
        >>> states.shape, covariances.shape
        ((2, 6), (2, 6, 6))
        """
        sky_times = np.asarray(times, float) + self._t0
        if (sky_times > self._reach + 1).any():
            end = self._reach - self._t0
            raise ValueError(f"The orbit ends {end:.0f} s after its epoch. To go further, fit with a larger `predict`.")
        path = self.result.trajectory(sky_times)
        return path.state, path.covariance

    def write_oem(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted and predicted orbit as a CCSDS Orbit Ephemeris Message, with its covariance.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import tempfile
        >>> from vareq.orbit import fit_tracking
        >>> orbit = fit_tracking("examples/tracking/short.tdm", "examples/tracking/stations.csv")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     orbit.write_oem(f"{folder}/orbit.oem")
        """
        comments, times = self._comments(), self.residuals.time + self._t0
        write_oem(
            path,
            lambda times: self.states(times - self._t0),
            self._sky._epoch,
            min(self._t0, float(times[0])),
            self._reach,
            self.satellite,
            burns=[edge for span in burn_spans(self.result) for edge in span],
            comments=[f"Fitted until {self._sky._epoch.utc(times[-1])[0]}, and predicted from there.", *comments],
        )

    def write_opm(self, path: str | os.PathLike[str]) -> None:
        """Write the state at `epoch` as a CCSDS Orbit Parameter Message, with its covariance.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import tempfile
        >>> from vareq.orbit import fit_tracking
        >>> orbit = fit_tracking("examples/tracking/short.tdm", "examples/tracking/stations.csv")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     orbit.write_opm(f"{folder}/orbit.opm")
        """
        comments, values, size = self._comments(), self.result.fixed | self.estimate, self._size
        (state,), (covariance,) = self.states([0.0])
        burns = tuple(
            Manoeuvre((start + end) / 2 - self._t0, end - start, np.array([burn.radial, burn.along, burn.cross]))
            for burn, (start, end) in zip(self.burns, burn_spans(self.result), strict=True)
        )
        cd, cr = (None if self.sigma.get(name, 0) > UNSEEN_COEFFICIENT else values.get(name) for name in ("cd", "cr"))
        if not size.known:
            comments.append("The mass and areas are placeholders. Only coefficient times area over mass has a meaning.")
        epoch = later(self._sky._epoch, self._t0)
        areas = [None if factor is None else size.area for factor in (cd, cr)]
        orbit = OrbitState(self.satellite, epoch, state, size.mass, areas[0], cd, areas[1], cr, burns=burns)
        write_opm(path, orbit, covariance, comments=comments)

    def _comments(self) -> list[str]:
        if not self.converged:
            raise ValueError("The fit did not converge, so it is not written as an orbit.")
        if self.result.undetermined:
            raise ValueError("The measurements do not determine every unknown, so the orbit is not written.")
        doubts = [f"The fit has {len(self.warnings)} warning(s)."] if self.warnings else []
        return ["The covariance is formal, and leaves out errors of the models.", *doubts]

    def write_residuals(self, path: str | os.PathLike[str]) -> None:
        """Write `residuals` as CSV, with times in UTC and a column of units.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import tempfile
        >>> from vareq.orbit import fit_tracking
        >>> orbit = fit_tracking("examples/tracking/short.tdm", "examples/tracking/stations.csv")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     orbit.write_residuals(f"{folder}/residuals.csv")
        """
        table = self.residuals
        columns = {
            "utc": self._sky._epoch.utc(table.time + self._t0),
            "station": [spreadsheet_text(name) for name in table.station.tolist()],
            "kind": table.kind.tolist(),
            "unit": [KINDS[kind].replace("°", "deg") for kind in table.kind],
            "observed": table.observed.tolist(),
            "residual": table.residual.tolist(),
            "sigma": table.sigma.tolist(),
            "elevation_deg": table.elevation.round(3).tolist(),
            "used": table.used.astype(int).tolist(),
        }
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
