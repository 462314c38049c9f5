"""One satellite's fitted orbit."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._precision import Array
from ...estimate._result import FitResult
from ..earth._sky import Sky
from ..forces._model import ForceModel


@dataclass(frozen=True, eq=False)
class OrbitFit:
    """`result` is the estimator's, with the state in the GCRS at `epoch`."""

    satellite: str
    result: FitResult
    model: ForceModel
    #: Of the positions that were fitted, in seconds from the file's first epoch.
    times: Array
    #: In words: the gravity field, area and mass.
    description: str
    _sky: Sky

    @property
    def epoch(self) -> str:
        """In UTC."""
        return self._sky._epoch.utc(self.times[0])[0]

    @property
    def estimate(self) -> dict[str, Any]:
        return self.result.estimate

    @property
    def sigma(self) -> dict[str, float]:
        return self.result.sigma

    @property
    def rms_3d(self) -> float:
        """In metres."""
        return float(np.sqrt(sum(series.rms**2 for series in self.result.series)))

    @cached_property
    def residuals(self) -> Array:
        """The file minus the fit: radial, along-track and cross-track, in metres, for each of `times`."""
        state = self.result.trajectory(self.times).state
        radial, cross = state[:, :3], np.cross(state[:, :3], state[:, 3:])
        axes = np.stack([radial, np.cross(cross, radial), cross], axis=1)
        celestial = np.column_stack([series.residuals for series in self.result.series])
        return np.einsum("tij,tj->ti", axes / np.linalg.norm(axes, axis=2, keepdims=True), celestial)

    def write_oem(self, path: str | os.PathLike[str]) -> None:
        """The fitted and predicted orbit as a CCSDS Orbit Ephemeris Message, with its covariance."""
        step = min(float(np.median(np.diff(self.times))), 900.0)
        times = self.times[0] + step * np.arange((self._sky._span - self.times[0] + 1e-3) // step + 1)
        trajectory, epochs = self.result.trajectory(times), self._sky._epoch.utc(times)
        lines = [
            "CCSDS_OEM_VERS = 2.0",
            f"COMMENT Fitted until {self._sky._epoch.utc(self.times[-1])[0]}, and predicted from there.",
            f"COMMENT 3-D RMS {self.rms_3d:.3f} m. The covariance is formal, and leaves out errors of the force model.",
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR = vareq",
            "",
            "META_START",
            f"OBJECT_NAME = {self.satellite}",
            f"OBJECT_ID = {self.satellite}",
            "CENTER_NAME = EARTH",
            "REF_FRAME = GCRF",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {epochs[0]}",
            f"STOP_TIME = {epochs[-1]}",
            "INTERPOLATION = LAGRANGE",
            "INTERPOLATION_DEGREE = 9",
            "META_STOP",
            "",
        ]
        # The message's unit of length is the kilometre.
        for epoch, state in zip(epochs, (trajectory.state / 1e3).tolist(), strict=True):
            lines.append(" ".join([epoch, *(f"{v:.9f}" for v in state[:3]), *(f"{v:.12f}" for v in state[3:])]))
        lines += ["", "COVARIANCE_START"]
        for epoch, matrix in zip(epochs, (trajectory.covariance / 1e6).tolist(), strict=True):
            lines += [f"EPOCH = {epoch}", "COV_REF_FRAME = GCRF"]
            lines += [" ".join(f"{value:.15e}" for value in row[: i + 1]) for i, row in enumerate(matrix)]
        Path(path).write_text("\n".join([*lines, "COVARIANCE_STOP", ""]), encoding="ascii")


class OrbitFits(dict[str, OrbitFit]):
    """The fits by satellite. `failures` gives the reason for each one that has none."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, str] = {}
