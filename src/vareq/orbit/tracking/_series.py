"""The measurements of one kind from one station: their model, its unknowns, and their usual errors."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._messages import suggestion
from ..._precision import Array
from ..earth import Sky
from ..forces import STATES
from ..measurements import KINDS, Conventions, LaserPass, Measurement, Pass, Stations


class Errors(NamedTuple):
    """In the unit of the measurements."""

    #: The noise of ordinary equipment.
    usual: float
    #: What a quick model of the forces leaves.
    rough: float
    #: The prior σ of a bias, wide enough not to hold back one that the data determine.
    bias: float


_ARCSECOND = 1 / 3600
_LASER, _ANTENNA, _TELESCOPE = Errors(0.02, 10.0, 10.0), Errors(0.02, 0.02, 1.0), Errors(2 * _ARCSECOND, 2e-3, 0.02)
_ERRORS = {
    "range": Errors(20.0, 200.0, 1e5),
    "range_rate": Errors(0.5, 1.0, 100.0),
    "azimuth": _ANTENNA,
    "elevation": _ANTENNA,
    "right_ascension": _TELESCOPE,
    "declination": _TELESCOPE,
}
# As fractions of the frequency.
_FREQUENCY = Errors(1.5e-7, 2.5e-7, 1e-5)
# Prior σ, in seconds and in metres.
_TIME_BIAS, _STATION_OFFSET = 1.0, 1e4


class Biases(NamedTuple):
    """Which unknowns the observation models get."""

    by_station: bool
    by_pass: bool
    time: bool
    #: The stations whose positions are estimated.
    positions: Sequence[str]


@dataclass(eq=False)
class Series:
    """`stated` is the user's σ, if any. `used` is false for what has been edited out."""

    model: Measurement
    errors: Errors
    stated: float | None
    used: Array

    @property
    def station(self) -> str:
        return self.model.site.name

    @property
    def is_laser(self) -> bool:
        return isinstance(self.model.passes[0], LaserPass)

    @property
    def group(self) -> str:
        """Series of one group share a σ."""
        return "laser range" if self.is_laser else self.model.kind

    def residuals(self, states: Array, values: Mapping[str, float]) -> Array:
        """Of all measurements, from the states at the model's flattened epochs."""
        model, epochs = self.model, self.model.epochs(self.model.times)
        params = {name: values.get(name, first_value(entry)) for name, entry in model.params.items()}
        state = {name: column.reshape(epochs.shape) for name, column in zip(STATES, states.T, strict=True)}
        residuals = model.observed - model.evaluate(np.arange(model.times.size), epochs, state, params)[0]
        return residuals - model.period * np.round(residuals / model.period) if model.period else residuals


def first_value(entry: float | Mapping[str, float]) -> float:
    return entry["value"] if isinstance(entry, Mapping) else entry


def offset_names(label: str) -> list[str]:
    return [f"d{axis}_{label}" for axis in "xyz"]


def labels(stations: Sequence[str]) -> dict[str, str]:
    """Each station's part of the names of unknowns, which must be identifiers and must differ."""
    found: dict[str, str] = {}
    for station in dict.fromkeys(stations):
        label = re.sub(r"\W", "_", station, flags=re.ASCII)
        while label in found.values():
            label += "_"
        found[station] = label
    return found


def check_sigmas(sigma: Mapping[str, float], passes: Sequence[Pass]) -> None:
    present = list(dict.fromkeys(one.kind for one in passes))
    for kind, value in sigma.items():
        if kind not in KINDS:
            raise ValueError(f"There is no kind of measurement {kind!r}. {suggestion(kind, present)}")
        if not 0 < value < math.inf:
            raise ValueError(f"The σ of {kind} must be a positive number of {KINDS[kind]}, not {value}.")


def make_series(
    passes: Sequence[Pass],
    sky: Sky,
    stations: Stations,
    conventions: Conventions,
    biases: Biases,
    sigma: Mapping[str, float],
) -> list[Series]:
    grouped: dict[tuple[str, str, type[Pass]], list[Pass]] = {}
    for one in passes:
        grouped.setdefault((one.station, one.kind, type(one)), []).append(one)
    label = labels(sorted(one.station for one in passes))
    series = []
    for (station, kind, form), own in sorted(grouped.items(), key=lambda item: item[0][:2]):
        model = form.model(own, sky, stations[station], conventions)
        errors = _LASER if form is LaserPass else _errors(model)
        # A station may range with both laser and radio, and the two have no bias in common.
        twice = form is LaserPass and sum(key[:2] == (station, kind) for key in grouped) > 1
        # A laser's bias is millimetres, and the few passes of an arc cannot tell it from the station's height.
        if not (form is LaserPass and station in biases.positions):
            _add_biases(model, f"bias_{'laser' if twice else kind}_{label[station]}", errors.bias, biases)
        if biases.time:
            model.add_time_bias(f"time_bias_{label[station]}", prior=_TIME_BIAS)
        if station in biases.positions:
            model.add_station_offset(offset_names(label[station]), _STATION_OFFSET)
        series.append(Series(model, errors, sigma.get(kind), np.ones(model.times.size, bool)))
    return series


def _errors(model: Measurement) -> Errors:
    if model.kind != "frequency":
        return _ERRORS[model.kind]
    return Errors(*(fraction * float(np.median(model.observed)) for fraction in _FREQUENCY))


def _add_biases(model: Measurement, name: str, prior: float, biases: Biases) -> None:
    # An oscillator does not keep its offset from one pass to the next.
    if biases.by_pass or (biases.by_station and model.kind == "frequency"):
        for number in range(len(model.passes)):
            model.add_bias(f"{name}_pass{number + 1}", model.pass_numbers == number, prior)
    elif biases.by_station:
        model.add_bias(name, prior=prior)
