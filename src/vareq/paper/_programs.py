"""Runs a scenario through `fit`, and judges it against the paper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._precision import Array, named_dtype
from ..estimate import FitResult, fit
from ._exact import exactly
from ._scenario import Scenario

# By precision: the integration's tolerance, and the relative error that counts as recovered.
_HIGH_PRECISION = {"extended": (4e-18, 1e-16), "quad": (1e-31, 1e-28)}


class Check(NamedTuple):
    """The worst `value` of some kind, beside its `limit`."""

    what: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


class Statistics(NamedTuple):
    """Of one kind of misclosure, as in the listings: epochs count from 0, and stations from 1."""

    mean: float
    std: float
    rms: float
    max: float
    max_epoch: int
    max_station: int
    min: float
    min_epoch: int
    min_station: int


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    precision: str
    result: FitResult

    def errors(self, estimate: Any = None) -> Array:
        """Estimate minus truth, free of rounding."""
        values = self.result.estimate.values() if estimate is None else estimate
        truth = self.scenario.truth
        return np.array([float(exactly(v) - truth[name]) for name, v in zip(self.result.names, values, strict=True)])

    def relative_errors(self, estimate: Any = None) -> Array:
        return self.errors(estimate) / [float(self.scenario.truth[name]) for name in self.result.names]

    def published(self, key: str) -> Array:
        return np.array(self.scenario.data["published"][key], float)

    def statistics(self, loop: int) -> dict[str, Statistics]:
        plan, misclosures = self.scenario.data["observations"], self.result.iterations[loop].misclosures
        assert misclosures is not None
        tables = misclosures.reshape(len(plan["kinds"]), plan["epochs"], -1)
        return {kind: _statistics(table) for kind, table in zip(plan["kinds"], tables, strict=True)}

    def checks(self) -> list[Check]:
        limits, iterations, checks = self.scenario.data["limits"], self.result.iterations, []
        for loop, listed in enumerate(self.published("corrections")):
            gap = iterations[loop].correction - listed if loop < len(iterations) else np.inf
            checks.append(_worst(f"correction {loop + 1} against the listing", gap, limits["corrections"]))
        if "published_errors" in limits:
            loops = self.scenario.data["loops"]
            ours = self.errors(iterations[loops - 1].estimate) if loops <= len(iterations) else np.inf
            what = f"errors after {loops} loops against the listing"
            checks.append(_worst(what, ours - self.published("errors"), limits["published_errors"]))
        elif self.precision in _HIGH_PRECISION:
            checks.append(_worst("final relative error", self.relative_errors(), _HIGH_PRECISION[self.precision][1]))
        else:
            checks.append(_worst("final error", self.errors(), limits["errors"]))
        return checks

    @property
    def reproduced(self) -> bool:
        return all(check.passed for check in self.checks())


def run_program(
    name: str, precision: str = "double", tol: float | None = None, loops: int | None = None, **options: Any
) -> Outcome:
    """With the paper's tolerances and loops in double; else with tighter ones, to convergence."""
    scenario, dtype = Scenario(name), named_dtype(precision)
    if precision == "double":
        loops = scenario.data["loops"] if loops is None else loops
    elif tol is None:
        tol = _HIGH_PRECISION[precision][0]
    # A tolerance that the paper has at zero stays there.
    tolerances: dict[str, Any] = {
        key: float(value and (tol or value)) for key, value in scenario.data["integration"].items()
    }
    result = fit(
        scenario.model,
        scenario.observations(dtype),
        scenario.first_guesses(scenario.model.states, dtype),
        scenario.first_guesses(scenario.model.params, dtype),
        t0=0,
        loops=loops,
        solver="normal",
        initial_sensitivity=scenario.data.get("initial_sensitivity"),
        **(tolerances | options),
    )
    return Outcome(scenario, precision, result)


def _worst(what: str, values: Any, limits: Any) -> Check:
    sizes, bounds = np.broadcast_arrays(np.abs(np.atleast_1d(values)), np.array(limits, float))
    index = (sizes / bounds).argmax()
    return Check(what, float(sizes[index]), float(bounds[index]))


def _statistics(table: Array) -> Statistics:
    extremes: list[Any] = []
    for flat in (int(table.argmax()), int(table.argmin())):
        epoch, station = divmod(flat, table.shape[1])
        extremes += [float(table[epoch, station]), epoch, station + 1]
    return Statistics(float(table.mean()), float(table.std(ddof=1)), float(np.sqrt((table**2).mean())), *extremes)
