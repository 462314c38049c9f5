"""Fits of stiff models, beside SciPy's trf on CasADi's CVODES with forward sensitivities."""

import time
import tomllib
from functools import partial

import numpy as np
import sympy
from scipy.optimize import least_squares

import vareq

from .measure import SHARED_DATA, least_times, number, table

CASES = {"Robertson": "robertson", "HIRES": "hires", "Boehm": "boehm"}
#: The peer's rtol, and trf's own tolerances, from which it gets its quickest that is accurate enough.
PEER_TOLERANCES = [(10.0**-digits, stop) for digits in range(4, 13) for stop in (1e-6, 1e-8, 1e-11)]
OUR_TOLERANCES = [(10.0**-digits, stop) for digits in range(4, 11) for stop in (1e-2, 1e-3, 1e-4)]
#: In standard deviations.
COARSE_ERROR = 1e-3


def casadi_fitter(path, problem):
    """Gives `prepare(rtol, stop)`, which builds the integrator and returns the fit to time."""
    import casadi

    text = tomllib.loads(path.read_text())
    t, x, p = casadi.SX.sym("t"), casadi.SX.sym("x", len(problem.state)), casadi.SX.sym("p", len(problem.params))
    symbols = {name: sympy.Symbol(name) for name in ("t", *text["equations"], *problem.params)}

    def column(sources):
        # These are the benchmark's own files.
        expressions = [sympy.parse_expr(source.replace("^", "**"), symbols) for source in sources]
        function = sympy.lambdify(list(symbols.values()), expressions, [{"exp": casadi.exp}], cse=True)
        return casadi.vertcat(*function(t, *casadi.vertsplit(x), *casadi.vertsplit(p)))

    series = problem.observations
    times = np.unique(np.concatenate([one.times for one in series]))
    x0 = np.array([problem.state[name]["value"] for name in text["equations"]], float)
    guess, low, high = (
        np.array([given.get(key, default) for given in problem.params.values()], float)
        for key, default in (("value", 0), ("min", -np.inf), ("max", np.inf))
    )
    equations = {"t": t, "x": x, "p": p, "ode": column(text["equations"].values())}
    observe = casadi.Function("observe", [x], [column(one["model"] for one in text["observations"])]).map(times.size)

    def prepare(rtol, stop):
        options = {"reltol": rtol, "abstol": rtol * 1e-2 * x0.max(), "max_num_steps": 100_000}
        flow = casadi.integrator("flow", "cvodes", equations, 0, times, options | {"disable_internal_warnings": True})
        q = casadi.MX.sym("q", guess.size)
        values = observe(flow(x0=x0, p=q)["xf"])
        misfit = casadi.vertcat(*(
            (values[row, np.searchsorted(times, one.times).tolist()].T - one.values) / given["sigma"]
            for row, (one, given) in enumerate(zip(series, text["observations"], strict=True))
        ))  # fmt: skip
        residuals = casadi.Function("residuals", [q], [misfit])
        partials = casadi.Function("partials", [q], [casadi.jtimes(misfit, q, casadi.DM.eye(guess.size))])

        def fit():
            functions = lambda q: residuals(q).full().ravel(), guess, lambda q: partials(q).full()
            return least_squares(*functions, (low, high), x_scale="jac", ftol=stop, xtol=stop, gtol=stop).x

        return fit

    return prepare


def our_fit(problem, **options):
    return np.array(list(problem.fit(**options).estimate.values()))


def trials(jobs, error):
    """The error, processor time and job of each that runs."""
    found = []
    for job in jobs:
        began = time.process_time()
        try:
            estimate = job()
        except RuntimeError:
            continue
        seconds = time.process_time() - began
        found.append((error(estimate), seconds, job))
    return found


def quickest(found, target):
    """Failing that, the most accurate."""
    within = [trial for trial in found if trial[0] <= target]
    return min(within, key=lambda trial: trial[1]) if within else min(found, key=lambda trial: trial[0])


def rows(name):
    path = SHARED_DATA.parent / "cases" / CASES[name] / "problem.toml"
    problem = vareq.load(path)
    best = problem.fit(rtol=1e-13, tolerance=1e-7)
    solution = np.array(list(best.estimate.values()))
    # An unknown that ends on a bound, or that the data leave open, has no error to speak of.
    sigma = np.array([value if 0 < value < np.inf else np.inf for value in best.sigma.values()])

    def error(estimate):
        return np.max(np.abs(estimate - solution) / sigma)

    prepare = casadi_fitter(path, problem)
    theirs = trials([prepare(*pair) for pair in PEER_TOLERANCES], error)
    default = trials([partial(our_fit, problem)], error)[0]
    ours = trials([partial(our_fit, problem, rtol=rtol, tolerance=stop) for rtol, stop in OUR_TOLERANCES], error)
    for label, mine, target in (
        ("no option set", default, default[0]),
        (f"both tuned for {COARSE_ERROR:g}", quickest(ours, COARSE_ERROR), COARSE_ERROR),
    ):
        peer = quickest(theirs, target)
        seconds = least_times([mine[2], peer[2]])
        errors = f"{mine[0]:.0e}", f"{peer[0]:.0e}"
        yield name, label, *errors, *(number(1e3 * value) for value in seconds), number(seconds[1] / seconds[0])


def main():
    if not SHARED_DATA.is_dir():
        print("\nThe stiff fits are skipped: their data are not beside this checkout.")
        return
    headings = ["problem", "settings", "our error, σ", "their error, σ", "vareq, ms", "CVODES and trf, ms", "ratio"]
    table("Stiff fits", headings, (row for name in CASES for row in rows(name)))
