"""One satellite's fitted orbit."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._precision import Array
from ...estimate import FitResult
from ..earth._sky import Sky
from ..forces import ForceModel
from ..formats import write_oem
from ._dynamics import DIRECTIONS
from ._positions import orbit_axes, period


@dataclass(frozen=True)
class FittedBurn:
    """A burn after the fit.

    Attributes
    ----------
    epoch, start : str
        Its middle and its start, in UTC. They are the same for an impulse.
    duration : float
        In seconds.
    delta_v, radial, along, cross : float
        The size of Δv and its components, in m/s.
    sigma : dict
        Formal, for those of ``time``, ``duration``, ``radial``, ``along`` and ``cross`` that were estimated.

    Examples
    --------
    >>> from vareq.orbit import fit_sp3
    >>> orbit = fit_sp3("examples/positions/fixes.csv", area=20, mass=1000, find_burns=True)["L00"]
    >>> [round(burn.delta_v, 2) for burn in orbit.burns]
    [0.05]
    """

    __module__ = "vareq.orbit"

    epoch: str
    start: str
    duration: float
    delta_v: float
    radial: float
    along: float
    cross: float
    sigma: dict[str, float]


def residual_vectors(result: FitResult) -> Array:
    """Observed minus computed positions, in the GCRS."""
    return np.column_stack([series.residuals for series in result.series])


def burn_spans(result: FitResult) -> list[tuple[float, float]]:
    """The start and end of each burn of a fit, in seconds."""
    values = result.fixed | result.estimate
    spans: list[tuple[float, float]] = []
    while (middle := values.get(f"burn{len(spans) + 1}_time")) is not None:
        half = values.get(f"burn{len(spans) + 1}_duration", 0.0) / 2
        spans.append((middle - half, middle + half))
    return spans


def fitted_burns(result: FitResult, sky: Sky) -> list[FittedBurn]:
    values, burns = result.fixed | result.estimate, []
    for number, (start, end) in enumerate(burn_spans(result), 1):
        prefix = f"burn{number}_"
        radial, along, cross = change = [values[prefix + way] for way in DIRECTIONS]
        sigma = {name.removeprefix(prefix): value for name, value in result.sigma.items() if name.startswith(prefix)}
        middle, first = sky._epoch.utc(np.round([(start + end) / 2, start], 3))
        burns.append(FittedBurn(middle, first, end - start, float(np.linalg.norm(change)), radial, along, cross, sigma))
    return burns


@dataclass(frozen=True, eq=False)
class OrbitFit:
    """One satellite's orbit, as `fit_sp3` gives it.

    Attributes
    ----------
    satellite : str
    result : FitResult
        The estimator's. Its ``trajectory`` takes seconds from the file's first epoch, and ``pieces``
        has the piecewise values.
    model : ForceModel
    times, rejected : ndarray
        Of the positions that were fitted, and of the blunders, in seconds from the file's first epoch.
    description : str
        The forces, area and mass, in words.
    epoch : str
        That of the estimated state, which is in the GCRS. In UTC.
    estimate, sigma : dict
    rms_3d : float
        In metres.
    residuals : ndarray, shape (n, 3)
        The file minus the fit: radial, along-track and cross-track, in metres, for each of `times`.
    burns : list of FittedBurn
    warnings : list of str
        Reasons to doubt the orbit, each with its remedy.

    Examples
    --------
    >>> from vareq.orbit import fit_sp3
    >>> orbit = fit_sp3("examples/positions/fixes.csv", area=20, mass=1000, find_burns=True)["L00"]
    >>> orbit.residuals.shape, round(orbit.rms_3d, 1)
    ((73, 3), 0.2)
    """

    __module__ = "vareq.orbit"

    satellite: str
    result: FitResult
    model: ForceModel
    times: Array
    description: str
    _sky: Sky
    rejected: Array
    #: The end of the prediction.
    _reach: float
    #: The Python warnings that were about this satellite.
    _issued: list[str] = field(default_factory=list)

    @property
    def _start(self) -> float:
        return float(self.rejected.min(initial=self.times[0]))

    @property
    def epoch(self) -> str:
        return self._sky._epoch.utc(self._start)[0]

    @property
    def estimate(self) -> dict[str, float]:
        return self.result.estimate

    @property
    def sigma(self) -> dict[str, float]:
        return self.result.sigma

    @property
    def warnings(self) -> list[str]:
        return self.result.warnings

    @property
    def burns(self) -> list[FittedBurn]:
        return fitted_burns(self.result, self._sky)

    @property
    def rms_3d(self) -> float:
        return float(np.sqrt(sum(series.rms**2 for series in self.result.series)))

    @cached_property
    def residuals(self) -> Array:
        positions = np.column_stack([series.computed for series in self.result.series])
        steps = np.diff(self.times)
        before, after = np.append(np.inf, steps), np.append(steps, np.inf)
        if np.minimum(before, after).max() < period(positions) / 8:
            # The chord to the nearest position lies in the orbit's plane, within 1e-3, and saves an integration.
            motion = np.diff(positions, axis=0)[np.arange(self.times.size) - (before < after)]
        else:
            motion = self.result.trajectory(self.times).state[:, 3:]
        return np.einsum("tij,tj->ti", orbit_axes(positions, motion), residual_vectors(self.result))

    def write_oem(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted and predicted orbit as a CCSDS Orbit Ephemeris Message, with its covariance.

        Parameters
        ----------
        path : path
            The file to write.

        Examples
        --------
        >>> import tempfile
        >>> from vareq.orbit import fit_sp3
        >>> orbit = fit_sp3("examples/positions/fixes.csv", area=20, mass=1000, find_burns=True)["L00"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     orbit.write_oem(f"{folder}/orbit.oem")
        """

        def states_at(times: Array) -> tuple[Array, Array]:
            trajectory = self.result.trajectory(times)
            return trajectory.state, trajectory.covariance

        epoch = self._sky._epoch
        comments = [
            f"Fitted until {epoch.utc(self.times[-1])[0]}, and predicted from there.",
            f"3-D RMS {self.rms_3d:.3f} m. The covariance is formal, and leaves out errors of the force model.",
        ]
        write_oem(
            path,
            states_at,
            epoch,
            self._start,
            self._reach,
            self.satellite,
            burns=[edge for span in burn_spans(self.result) for edge in span],
            comments=comments,
            longest_step=min(float(np.median(np.diff(self.times))), 900.0),
        )


class OrbitFits(dict[str, OrbitFit]):
    """What `fit_sp3` returns: a dict of `OrbitFit` by satellite.

    Attributes
    ----------
    failures : dict
        The reason, for each satellite that has no fit.

    Examples
    --------
    >>> from vareq.orbit import OrbitFits
    >>> OrbitFits().failures
    {}
    """

    __module__ = "vareq.orbit"

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, str] = {}
