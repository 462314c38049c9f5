"""How often a fit reaches the best SSR from rough first guesses, beside SciPy's trf on the same residuals."""

import re
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares

import vareq
from vareq.estimate.evaluate._evaluator import Evaluator
from vareq.estimate.evaluate._point import Point
from vareq.estimate.evaluate._rows import weighted_rows

from .fits import PINENE
from .measure import SHARED_DATA, number, table

STARTS = 50
FACTOR = 3
# An SSR within this part of the least that any run found counts as the best.
MARGIN = 1e-3


class Case(NamedTuple):
    """`state` and `params` hold the solution, about which the starts are drawn."""

    model: vareq.Model
    observations: list
    state: dict
    params: dict
    t0: float
    #: Whether the parameters are decimal logarithms.
    logarithms: bool = False


def read(name, **options):
    return np.loadtxt(SHARED_DATA / "fitting" / name, delimiter=",", **options).T


def fixed(names, values):
    return {name: {"value": value, "fixed": True} for name, value in zip(names, values, strict=True)}


def positive(names, values):
    return {name: {"value": value, "min": 0} for name, value in zip(names, values, strict=True)}


def from_file(name, values, **options):
    problem = vareq.load(SHARED_DATA.parent / "cases" / name / "problem.toml")
    params = {key: given | {"value": value} for (key, given), value in zip(problem.params.items(), values, strict=True)}
    return Case(problem.model, problem.observations, problem.state, params, 0.0, **options)


def lynx_and_hare():
    years, lynx, hare = read("hudson-bay-lynx-hare.csv", skiprows=3)
    model = vareq.Model.from_equations({"H": "(a - b*L)*H", "L": "(d*H - c)*L"}, list("abcd"))
    series = [vareq.Observations(years, hare, "H"), vareq.Observations(years, lynx, "L")]
    params = {name: {"value": v} for name, v in zip("abcd", (0.4812, 0.024832, 0.92602, 0.027533), strict=True)}
    return Case(model, series, {"H": {"value": 34.914}, "L": {"value": 3.8619}}, params, 1900.0)


def kinetics(file, equations, y0, params):
    times, *columns = read(file, skiprows=1)
    series = [vareq.Observations(times, values, name) for name, values in zip(equations, columns, strict=True)]
    return Case(vareq.Model.from_equations(equations, list(params)), series, fixed(equations, y0), params, 0.0)


def pinene():
    values = (5.93e-5, 2.96e-5, 2.05e-5, 2.75e-4, 4.00e-5)
    return kinetics("pinene.csv", PINENE, (100, 0, 0, 0, 0), {f"p{i}": {"value": v} for i, v in enumerate(values, 1)})


def methanol():
    d = "((p2 + p5)*y1 + y2)"
    equations = {
        "y1": f"-(2*p2 - p1*y2/{d} + p3 + p4)*y1",
        "y2": f"p1*y1*(p2*y1 - y2)/{d} + p3*y1",
        "y3": f"p1*y1*(y2 + p5*y1)/{d} + p4*y1",
    }
    # p5 is 0 at the solution, which no factor would move.
    params = positive(["p1", "p2", "p3", "p4", "p5"], (1.78, 2.17, 1.86, 1.80, 1.0))
    return kinetics("methanol.csv", equations, (1, 0, 0), params)


def theoph():
    subjects, doses, times, levels = read("theoph.csv", skiprows=1, usecols=(1, 3, 4, 5), quotechar='"')
    model = vareq.Model.from_equations({"A": "-ka*A", "C": "ka*ke*A/cl - ke*C"}, ["ke", "ka", "cl"])
    arcs = [
        vareq.Arc(vareq.Observations(times[own], levels[own], "C"), state=fixed("AC", (doses[own][0], 0)))
        for own in subjects == np.unique(subjects)[:, None]
    ]
    params = {"ke": {"value": 0.08012}, "ka": {"value": 1.4907}, "cl": {"value": 0.03884}}
    return Case(model, arcs, {}, params, 0.0)


CASES = {
    "HIRES": partial(from_file, "hires", (1.71, 0.43, 8.32, 280, 1.81, 0.69)),
    "Boehm": partial(from_file, "boehm", (-1.569, -5, -2.21, -1.786, 4.99, 4.198), logarithms=True),
    "lynx-hare": lynx_and_hare,
    "pinene": pinene,
    "methanol": methanol,
    "Theoph": theoph,
}


def draw(case, rng):
    def moved(given):
        if given.get("fixed"):
            return given
        factor = FACTOR ** rng.uniform(-1, 1)
        value = given["value"] + np.log10(factor) if case.logarithms else given["value"] * factor
        # Mirrored at a bound, so that no start lies on one.
        value = max(value, 2 * given.get("min", -np.inf) - value)
        return given | {"value": min(value, 2 * given.get("max", np.inf) - value)}

    state, params = ({name: moved(given) for name, given in part.items()} for part in (case.state, case.params))
    return case._replace(state=state, params=params)


def ours(case):
    """The SSR, and whether the result says that it is in doubt."""
    try:
        result = vareq.fit(case.model, case.observations, case.state or None, case.params, case.t0)
    except vareq.IntegrationError:
        return np.inf, True
    return result.ssr, bool(result.warnings) or not result.converged


def trf(case):
    """With its defaults, on our residuals and exact partials."""
    try:
        first = vareq.fit(case.model, case.observations, case.state or None, case.params, case.t0, loops=0)._point
    except (vareq.IntegrationError, ValueError):
        return np.inf
    evaluator, last = replace(first.evaluator, keeps_rows=True), {}

    def residuals(x):
        if not isinstance(point := evaluator.at(x), Point):
            return np.full(first.n_observations, np.inf)
        last["rows"] = weighted_rows(point)
        return last["rows"][:, -1]

    bounds = evaluator.unknowns.low, evaluator.unknowns.high
    return 2 * least_squares(residuals, first.x, lambda _: last["rows"][:, :-1], bounds).cost


def row(name, count):
    case, rng = CASES[name](), np.random.default_rng(1)
    starts = [draw(case, rng) for _ in range(count)]
    began = time.process_time()
    our_ssr, warned = np.array([ours(start) for start in starts]).T
    between = time.process_time()
    their_ssr = np.array([trf(start) for start in starts])
    seconds = between - began, time.process_time() - between
    best = min(our_ssr.min(), their_ssr.min())
    reached = [np.count_nonzero(ssr <= (1 + MARGIN) * best) for ssr in (our_ssr, their_ssr)]
    silent = np.count_nonzero((our_ssr > 2 * best) & (warned == 0))
    return [name, count, np.count_nonzero(np.isinf(our_ssr)), f"{best:.6g}", *reached, silent, *map(number, seconds)]


# NIST's curves as equations, initial states and what is observed. The other three are problem files.
SATURATION = {"y": "b2*(b1 - y)"}, ["0"], "y"
NIST = {
    "Misra1a": SATURATION,
    "BoxBOD": SATURATION,
    "Rat42": ({"y": "b3*y*(1 - y/b1)"}, ["b1/(1 + exp(b2))"], "y"),
    "Lanczos3": ({"u": "-b2*u", "v": "-b4*v", "w": "-b6*w"}, ["b1", "b3", "b5"], "u + v + w"),
    **dict.fromkeys(["Eckerle4", "Bennett5", "MGH10"]),
}


def nist_row(name):
    file = SHARED_DATA / "fitting" / f"{name}.dat"
    *starts, certified, _ = np.array(
        [line.split() for line in re.findall(r"(?m)^ +b\d =(.*)", file.read_text())], float
    ).T
    names, cells = [f"b{number + 1}" for number in range(certified.size)], [name]
    if NIST[name]:
        equations, state, observed = NIST[name]
        data = vareq.Observations(*np.loadtxt(file, skiprows=60).T[::-1], observed)
        fit = partial(vareq.fit, vareq.Model.from_equations(equations, names), data, state, t0=0)
    else:
        fit = vareq.load(SHARED_DATA.parent / "cases" / name.lower() / "problem.toml").fit
    for start in starts:
        with patch.object(Evaluator, "at", autospec=True, side_effect=Evaluator.at) as at:
            estimate = fit(params=dict(zip(names, start, strict=True))).estimate
        error = np.abs([estimate[name] for name in names] / certified - 1).max()
        cells += [at.call_count, f"{-np.log10(error):.1f}"]
    return cells


def main(starts=STARTS):
    if not SHARED_DATA.is_dir():
        print("\nThe rough starts are skipped: their data are not beside this checkout.")
        return
    headings = [
        "problem",
        "starts",
        "cannot start",
        "best SSR",
        "vareq",
        "trf",
        "poor and unwarned",
        "vareq, s",
        "trf, s",
    ]
    table(
        "NIST's problems",
        ["problem", "start 1: evaluations", "digits", "start 2: evaluations", "digits"],
        map(nist_row, NIST),
    )
    rows = (row(name, starts) for name in CASES)
    table(f"Starts within a factor of {FACTOR} that reach the best SSR", headings, rows)
