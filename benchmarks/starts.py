"""How often a fit reaches the best SSR from rough first guesses, beside SciPy's trf on the same residuals."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

import vareq
from vareq.dynamics._flow import Integrator
from vareq.estimate.evaluate._adjustment import Adjustment, read_arcs, read_parameters
from vareq.estimate.evaluate._design import Accuracy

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
    adjustment = Adjustment(
        case.model,
        read_arcs(case.model, case.observations, case.state or None, case.t0),
        read_parameters(case.model, case.params),
        None,
        dtype=np.dtype(float),
        accuracy=Accuracy(None, None, None),
        integrator=Integrator(),
        initial_sensitivity={},
    )
    adjustment.keep_design, unknowns, last = True, adjustment.unknowns, {}

    def residuals(x):
        try:
            linear = adjustment.linearize(x)
        except (vareq.IntegrationError, ValueError):
            return np.full(adjustment.n_observations, np.inf)
        blocks = []
        for design, layout, share in zip(adjustment.designs, adjustment.layouts, linear.shares, strict=True):
            for sigma, misclosure, (_, partials) in zip(design.sigmas, share.misclosures, share.whole, strict=True):
                block = np.zeros((sigma.size, x.size + 1))
                block[:, layout.slots], block[:, -1] = partials, misclosure
                blocks.append(block / sigma[:, None])
        last["rows"] = np.concatenate(blocks)
        return last["rows"][:, -1]

    if not np.isfinite(residuals(unknowns.first_guess)).all():
        return np.inf
    bounds = unknowns.low, unknowns.high
    return 2 * least_squares(residuals, unknowns.first_guess, lambda _: last["rows"][:, :-1], bounds).cost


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
    rows = (row(name, starts) for name in CASES)
    table(f"Starts within a factor of {FACTOR} that reach the best SSR", headings, rows)
