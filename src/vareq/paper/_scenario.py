"""Reads the scenario files, and makes their perfect observations."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from .. import models
from .._messages import suggestion
from .._precision import DType
from ..dynamics import Model
from ..estimate import Observations, Range, RangeRate
from ._exact import SOLUTIONS, mp, rounded, state_from_elements

NAMES = ("toyorb3", "toyorb4", "kepdc", "kepdc2", "sho2", "sho3", "fho2", "fho3", "toyorb4x")


class Scenario:
    """One of the paper's programs. Its numbers are kept to 45 digits until a precision is chosen."""

    def __init__(self, name: str) -> None:
        if name not in NAMES:
            raise ValueError(f"The paper has no program {name!r}. {suggestion(name, NAMES)}")
        text = (files("vareq") / "scenarios" / f"{name}.toml").read_text(encoding="utf-8")
        self.name, self.data = name, tomllib.loads(text, parse_float=mp.mpf)
        self.model: Model = getattr(models, self.data["model"])
        self.truth: dict[str, Any] = dict(self.data["truth"])
        if "elements" in self.data:
            state = state_from_elements(self.data["elements"], self.truth["gm"])
            self.truth |= dict(zip(self.model.states, state, strict=True))

    def first_guesses(self, names: tuple[str, ...], dtype: DType) -> dict[str, Any]:
        start = self.data["start"]
        values = rounded([start.get(name, self.truth[name]) for name in names], dtype)
        return {name: {"value": value, "fixed": name not in start} for name, value in zip(names, values, strict=True)}

    def observations(self, dtype: DType) -> list[Observations]:
        """A series for each kind, epoch by epoch and within an epoch station by station."""
        plan, model = self.data["observations"], self.model
        stations = tuple(map(tuple, plan["stations"]))
        position = tuple(name or None for name in plan.get("position", ("x", "y", "z")[: len(stations[0])]))
        times = tuple(mp.mpf(plan["step"]) * epoch for epoch in range(plan["epochs"]))
        truth = tuple(self.truth[name] for name in model.states + model.params)
        exact = _exact_observations(self.data["model"], truth, times, stations, position)

        places = np.tile(np.array([rounded(station, dtype) for station in stations]), (len(times), 1))
        epochs = np.repeat(rounded(times, dtype), len(stations))
        kinds = {"range": Range, "range rate": RangeRate}
        return [
            Observations(epochs, rounded(exact[kind], dtype), kinds[kind](places, position), float(plan["sigma"]))
            for kind in plan["kinds"]
        ]


@cache
def _exact_observations(
    name: str, truth: tuple[Any, ...], times: tuple[Any, ...], stations: tuple[Any, ...], position: tuple[Any, ...]
) -> dict[str, list[Any]]:
    states = getattr(models, name).states
    exact: dict[str, list[Any]] = {"range": [], "range rate": []}
    for t in times:
        state = dict(zip(states, SOLUTIONS[name](truth[: len(states)], truth[len(states) :], t), strict=True))
        velocity = [state["v" + axis] if axis else 0 for axis in position]
        for station in stations:
            line = [state.get(axis, 0) - place for axis, place in zip(position, station, strict=True)]
            exact["range"].append(mp.sqrt(mp.fdot(line, line)))
            exact["range rate"].append(mp.fdot(line, velocity) / exact["range"][-1])
    return exact
