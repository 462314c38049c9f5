"""Large stiff systems: the Brusselator beside CVODE with a band, and a text model with S beside CasADi."""

from functools import partial

import numba
import numpy as np

import vareq

from .measure import in_new_process, least_times, number, quickest_within, sweep, table, timed

TOLERANCES = 10.0 ** -np.arange(1, 11.1, 0.5)
TARGETS = (1e-4, 1e-5, 1e-7)
PARAMETERS = {"A": 1.0, "B": 3.0, "alpha": 0.02}
MEMORY = """
import vareq
from benchmarks.measure import peak_megabytes
from benchmarks.sparse import ours, start
small, job = ours(start(100), 1e-6), ours(start({count}), 1e-6)
small()
before = peak_megabytes()
job()
print(peak_megabytes() - before)
"""


@numba.njit
def brusselator(t, y, f):
    """Hairer and Wanner's, on (0, 1). Each point has u and then v."""
    points = y.size // 2
    diffusion = (points + 1) ** 2 / 50
    for i in range(0, y.size, 2):
        u, v = y[i], y[i + 1]
        u_left, v_left = (y[i - 2], y[i - 1]) if i else (1.0, 3.0)
        u_right, v_right = (y[i + 2], y[i + 3]) if i + 2 < y.size else (1.0, 3.0)
        f[i] = 1 + u * u * v - 4 * u + diffusion * (u_left - 2 * u + u_right)
        f[i + 1] = 3 * u - u * u * v + diffusion * (v_left - 2 * v + v_right)
    return f


def start(equations, phase=0.0):
    x = np.arange(1, equations // 2 + 1) / (equations // 2 + 1)
    return np.column_stack([1 + (1 + phase) * np.sin(2 * np.pi * x), np.full(x.size, 3.0)]).ravel()


def ours(y0, tolerance):
    options = {"args": (np.empty_like(y0),), "rtol": tolerance, "atol": tolerance, "lband": 2, "uband": 2}
    return lambda: vareq.solve_ivp(brusselator, (0, 10), y0, [10], **options).y[:, -1]


def cvode(y0, tolerance):
    from sksundae.cvode import CVODE

    def rhs(t, y, f):
        brusselator(t, y, f)

    solver = CVODE(rhs, rtol=tolerance, atol=tolerance, linsolver="band", lband=2, uband=2, max_num_steps=100_000)

    def job():
        solver.init_step(0, y0)
        return solver.step(10).y

    return job


def at_equal_error(cases):
    """Each case is our `prepare`, the peer's, and the exact result. Gives both median times for each target."""
    seconds = []
    for mine, theirs, exact in cases:
        sweeps = [
            sweep(prepare, lambda found, exact=exact: np.abs(found - exact).max(), TOLERANCES, TARGETS[-1])
            for prepare in (mine, theirs)
        ]
        chosen = [[quickest_within(one, target, one is sweeps[1]) for one in sweeps] for target in TARGETS]
        seconds.append([least_times([point.job for point in pair]) for pair in chosen])
    return np.median(seconds, axis=0)


def band_rows():
    for equations in (1000, 10_000):
        starts = [start(equations, phase) for phase in (0, 0.01, 0.02)]
        cases = [(partial(ours, y0), partial(cvode, y0), cvode(y0, 1e-12)()) for y0 in starts]
        megabytes = float(in_new_process(MEMORY.format(count=equations)))
        for target, (mine, theirs) in zip(TARGETS, at_equal_error(cases), strict=True):
            yield f"{equations:,}", f"{target:.0e}", *map(number, (1e3 * mine, 1e3 * theirs, theirs / mine, megabytes))


def as_text(points):
    def second_difference(name, i, end):
        left, right = (f"{name}{j}" if 0 <= j < points else end for j in (i - 1, i + 1))
        return f"alpha*{(points + 1) ** 2}*({left} - 2*{name}{i} + {right})"

    equations = {f"u{i}": f"A + u{i}^2*v{i} - (B + 1)*u{i} + {second_difference('u', i, 1)}" for i in range(points)}
    equations |= {f"v{i}": f"B*u{i} - u{i}^2*v{i} + {second_difference('v', i, 3)}" for i in range(points)}
    return vareq.Model.from_equations(equations, PARAMETERS)


def our_partials(model, x0, tolerance):
    """In the scale of the parameters."""

    def job():
        path = vareq.propagate(model, x0, [10], PARAMETERS, stm=False, rtol=tolerance, atol=tolerance)
        return np.column_stack([path.state[0], path.sensitivity[0] * list(PARAMETERS.values())])

    return job


def casadi_partials(x0, tolerance):
    import casadi

    points = x0.size // 2
    u, v, p = casadi.SX.sym("u", points), casadi.SX.sym("v", points), casadi.SX.sym("p", 3)

    def diffusion(x, end):
        return p[2] * (points + 1) ** 2 * casadi.diff(casadi.vertcat(end, x, end), 2)

    slopes = casadi.vertcat(p[0] + u**2 * v - (p[1] + 1) * u + diffusion(u, 1), p[1] * u - u**2 * v + diffusion(v, 3))
    options = {"reltol": tolerance, "abstol": tolerance, "max_num_steps": 100_000}
    flow = casadi.integrator("flow", "cvodes", {"x": casadi.vertcat(u, v), "p": p, "ode": slopes}, 0, 10, options)
    q, values = casadi.MX.sym("q", 3), list(PARAMETERS.values())
    end = flow(x0=x0, p=q)["xf"]
    both = casadi.Function("both", [q], [casadi.horzcat(end, casadi.jtimes(end, q, casadi.DM(np.diag(values))))])
    return lambda: both(values).full()


def text_rows():
    starts = [start(1000, phase).reshape(-1, 2).T.ravel() for phase in (0, 0.01, 0.02)]
    model, reading = timed(lambda: as_text(500))
    first = timed(our_partials(model, starts[0], 1e-6))[1]
    cases = [
        (partial(our_partials, model, x0), partial(casadi_partials, x0), casadi_partials(x0, 1e-12)()) for x0 in starts
    ]
    for target, (mine, theirs) in zip(TARGETS, at_equal_error(cases), strict=True):
        yield f"{target:.0e}", *map(number, (1e3 * mine, 1e3 * theirs, theirs / mine, reading + first))


def main():
    headings = ["equations", "error", "vareq, ms", "CVODE, ms", "ratio", "our growth of peak memory, MB"]
    table("The Brusselator with a band", headings, band_rows())
    headings = ["error", "vareq, ms", "CasADi, ms", "ratio", "our first result, s"]
    table("The same as text: 1,000 states, with S for three parameters", headings, text_rows())
