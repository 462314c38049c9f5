"""Whole fits, beside scipy.optimize.least_squares over scipy.integrate.solve_ivp."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares

import vareq
from vareq._precision import DOUBLE
from vareq.paper._problems import kepler_with_partials
from vareq.paper._scenario import Scenario

from .measure import SHARED_DATA, least_times, number, sweep, table

PINENE = {
    "y1": "-(p1 + p2)*y1",
    "y2": "p1*y1",
    "y3": "p2*y1 - (p3 + p4)*y3 + p5*y5",
    "y4": "p3*y3",
    "y5": "p4*y3 - p5*y5",
}


def compare(title, ours, peers, error, target):
    """Each fitter maps the integration's tolerance, and one of three stopping rules from loose to tight, to
    a job. All get the quickest pair that is within `target`."""
    best = []
    for prepare in (ours, *peers.values()):
        tolerances = np.geomspace(1e-7, 1e-14, 15)
        points = [point for stop in range(3) for point in sweep(partial(prepare, stop), error, tolerances, target)]
        best.append(min((point for point in points if point.error <= target), key=lambda point: point.seconds))
    times = least_times([point.job for point in best], 1.5)
    names = ["vareq.fit", *peers]
    rows = [
        [n, f"{p.error:.0e}", number(1e3 * t), number(t / times[0])] for n, p, t in zip(names, best, times, strict=True)
    ]
    table(title, ["fitter", "error", "ms", "÷ vareq"], rows)


def kepdc2():
    scenario = Scenario("kepdc2")
    model, series = scenario.model, scenario.observations(DOUBLE)
    start = np.array(list(scenario.data["start"].values()), float)
    truth = np.array([scenario.truth[name] for name in "xyz"], float)
    times, stations = series[0].times[::4], series[0].model.station[:4]
    observed = np.concatenate([one.values for one in series])

    def ours(stop, tolerance):
        options = {"rtol": tolerance, "tolerance": (10, 1, None)[stop]}
        return lambda: list(vareq.fit(model, series, start[:6], start[6:], **options).estimate.values())

    def equations(x, tolerance):
        y0, options = np.append(x[:6], np.eye(6, 7)), {"rtol": tolerance, "atol": tolerance}
        y = solve_ivp(kepler_with_partials(x[6], 7), (0, times[-1]), y0, "DOP853", times, **options).y.T
        line, velocity = y[:, None, :3] - stations, y[:, None, 3:6]
        distance = np.linalg.norm(line, axis=2, keepdims=True)
        unit = line / distance
        rate = (unit * velocity).sum(axis=2, keepdims=True)
        partials = np.array([np.dstack([unit, 0 * unit]), np.dstack([(velocity - rate * unit) / distance, unit])])
        return np.append(distance, rate) - observed, (partials @ y[:, 6:].reshape(-1, 6, 7)).reshape(-1, 7)

    def theirs(stop, tolerance):
        def job():
            last = {}

            def residuals(x):
                # One integration serves both the residuals and the Jacobian.
                last["misclosures"], last["jacobian"] = equations(x, tolerance)
                return last["misclosures"]

            return least_squares(
                residuals, start, lambda x: last["jacobian"], x_scale="jac", xtol=(1e-8, 1e-11, 1e-14)[stop]
            ).x

        return job

    def error(estimate):
        return np.linalg.norm(estimate[:3] - truth)

    compare("kepdc2, to 1e-5 m", ours, {"least_squares, DOP853, analytic Jacobian": theirs}, error, 1e-5)


def pinene():
    data = np.loadtxt(SHARED_DATA / "fitting" / "pinene.csv", delimiter=",", skiprows=1)
    times, y0, start = data[:, 0], [100.0, 0, 0, 0, 0], np.full(5, 1e-4)

    def fit(stop, tolerance):
        model = vareq.Model.from_equations(PINENE, ["p1", "p2", "p3", "p4", "p5"])
        series = [vareq.Observations(times, values, name) for name, values in zip(PINENE, data.T[1:], strict=True)]
        result = vareq.fit(
            model,
            series,
            [{"value": y, "fixed": True} for y in y0],
            start,
            t0=0,
            rtol=tolerance,
            tolerance=10.0 ** (-4 - stop),
        )
        return np.array(list(result.estimate.values()))

    def rates(t, y, p1, p2, p3, p4, p5):
        return [
            -(p1 + p2) * y[0],
            p1 * y[0],
            p2 * y[0] - (p3 + p4) * y[2] + p5 * y[4],
            p3 * y[2],
            p4 * y[2] - p5 * y[4],
        ]

    def theirs(method):
        def residuals(p, tolerance):
            solution = solve_ivp(
                rates, (0, times[-1]), y0, method, times, args=tuple(p), rtol=tolerance, atol=tolerance
            )
            return (solution.y.T - data[:, 1:]).ravel()

        def job(stop, tolerance):
            options = {"x_scale": 1e-4, "diff_step": 1e-7, "xtol": 10.0 ** (-5 - stop), "ftol": 1e-14}
            return least_squares(residuals, start, args=(tolerance,), **options).x

        return lambda *settings: partial(job, *settings)

    def exact_residuals(p):
        matrix = np.array(rates(0, np.eye(5), *p))
        return (np.array([expm(t * matrix) @ y0 for t in times]) - data[:, 1:]).ravel()

    reference = least_squares(exact_residuals, start, "cs", x_scale=1e-4, xtol=1e-15, ftol=None, gtol=None).x
    peers = {f"least_squares, {method}": theirs(method) for method in ("RK45", "DOP853", "LSODA")}
    compare(
        "Pinene, to 6 digits",
        lambda *settings: partial(fit, *settings),
        peers,
        lambda p: np.abs(p / reference - 1).max(),
        1e-6,
    )


def main():
    kepdc2()
    if SHARED_DATA.is_dir():
        pinene()
    else:
        print("\nThe pinene fit is skipped: its data are not beside this checkout.")
