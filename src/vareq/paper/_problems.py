"""The problems of `vareq compare`, each with a solution that owes nothing to an integrator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .. import models
from .._precision import Array
from ..dynamics import Model
from . import _exact
from ._exact import exactly, mp, rounded
from ._scenario import Scenario

# Arenstorf's periodic orbit, as given by Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I.
ARENSTORF_MASS = "0.012277471"
ARENSTORF_START = ("0.994", "0", "0", "-2.00158510637908252240537862224")
ARENSTORF_PERIOD = "17.0652165601579625588917206249"
ARENSTORF_EQUATIONS = {
    "x": "vx",
    "y": "vy",
    "vx": "x + 2*vy - (1 - m)*(x + m)/((x + m)^2 + y^2)^1.5 - m*(x - 1 + m)/((x - 1 + m)^2 + y^2)^1.5",
    "vy": "y - 2*vx - (1 - m)*y/((x + m)^2 + y^2)^1.5 - m*y/((x - 1 + m)^2 + y^2)^1.5",
}
_STIFFNESS = 1e4


@dataclass(frozen=True)
class Problem:
    """`exact` holds the first few components at `times`. `model` is the compiled twin of `fun`."""

    title: str
    fun: Callable[[float, Array], Any]
    y0: Array
    times: Array
    exact: Array
    model: Model
    params: list[float]

    def error(self, solution: Array) -> float:
        """The largest distance from the exact solution, given a row for each time."""
        return float(np.linalg.norm(solution[:, : self.exact.shape[1]] - self.exact, axis=1).max())


def closed_form(solution: Callable[..., Any], state: Any, params: list[float], times: Array) -> Array:
    start, constants = [exactly(value) for value in state], [exactly(value) for value in params]
    return np.array([rounded(solution(start, constants, exactly(t))) for t in times])


def kepler_with_partials(gm: float, columns: int = 6) -> Callable[[float, Array], Array]:
    """The state, then Φ row by row. A seventh column is S."""

    def fun(t: float, y: Array) -> Array:
        r, matrix = y[:3], y[6:].reshape(6, columns)
        squared = r @ r
        pull = -gm / (squared * math.sqrt(squared))
        gradient = pull * (np.eye(3) - 3 / squared * np.outer(r, r))
        lower = gradient @ matrix[:3]
        if columns == 7:
            lower[:, 6] += pull / gm * r
        return np.concatenate([y[3:6], pull * r, matrix[3:].ravel(), lower.ravel()])

    return fun


def _kepler() -> Problem:
    scenario, times = Scenario("kepdc"), 120.0 * np.arange(721)
    state, gm = rounded([scenario.truth[name] for name in models.kepler.states]), float(scenario.truth["gm"])
    exact = closed_form(_exact.kepler, state, [gm], times)[:, :3]
    title = "The paper's Kepler orbit with Φ (error in m)"
    return Problem(title, kepler_with_partials(gm), np.append(state, np.eye(6)), times, exact, models.kepler, [gm])


def _oscillator() -> Problem:
    def fun(t: float, y: Array) -> list[float]:
        return [y[1], -(0.6**2) * y[0] + 0.1 * math.cos(0.6 * t)]

    y0, times, params = np.array([0.4, 0.2]), np.arange(10.0), [0.6, 0.1]
    exact = closed_form(_exact.forced_oscillator, y0, params, times)
    return Problem("The paper's forced oscillator", fun, y0, times, exact, models.forced_oscillator, params)


def _eccentric() -> Problem:
    def fun(t: float, y: Array) -> Array:
        return np.concatenate([y[3:], -y[:3] / (y[:3] @ y[:3]) ** 1.5])

    y0, times = np.array([0.1, 0, 0, 0, math.sqrt(19), 0]), np.arange(21.0)
    exact = closed_form(_exact.kepler, y0, [1.0], times)[:, :3]
    return Problem("An orbit with e = 0.9", fun, y0, times, exact, models.kepler, [1.0])


def _arenstorf() -> Problem:
    moon = float(ARENSTORF_MASS)

    def fun(t: float, state: Array) -> list[float]:
        x, y, vx, vy = state
        to_earth, to_moon = (1 - moon) / math.hypot(x + moon, y) ** 3, moon / math.hypot(x - 1 + moon, y) ** 3
        return [
            vx,
            vy,
            x + 2 * vy - to_earth * (x + moon) - to_moon * (x - 1 + moon),
            y - 2 * vx - (to_earth + to_moon) * y,
        ]

    y0, times = np.array(ARENSTORF_START, float), np.array([float(ARENSTORF_PERIOD)])
    model = Model.from_equations(ARENSTORF_EQUATIONS, ["m"])
    return Problem("One period of the Arenstorf orbit", fun, y0, times, y0[None, :2], model, [moon])


def _stiff() -> Problem:
    def fun(t: float, y: Array) -> Array:
        return -_STIFFNESS * (y - math.cos(t)) - math.sin(t)

    times = np.arange(1, 5) / 4
    exact = rounded([mp.cos(t) + mp.exp(-_STIFFNESS * mp.mpf(t)) for t in times.tolist()])[:, None]
    model = Model.from_equations({"y": "-k*(y - cos(t)) - sin(t)"}, ["k"])
    return Problem("Stiff: y′ = −10⁴(y − cos t) − sin t", fun, np.array([2.0]), times, exact, model, [_STIFFNESS])


PROBLEMS: dict[str, Callable[[], Problem]] = {
    build.__name__[1:]: cache(build) for build in (_kepler, _oscillator, _eccentric, _arenstorf, _stiff)
}
