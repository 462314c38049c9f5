"""How time grows with the size of a job."""

import numpy as np

import vareq

from .cases import GM, paper_orbit
from .measure import in_new_process, least_times, number, table

OSCILLATORS = """
subroutine df(t, y, f, rpar, ipar)
integer ipar(1)
double precision t, y(ipar(1), 2), f(ipar(1), 2)
f(:, 1) = y(:, 2)
f(:, 2) = -y(:, 1)
end
"""
LARGE_FIT = """
import time, numpy as np, vareq
from benchmarks.measure import peak_megabytes
times = np.linspace(0, 100, {count})
values = np.random.default_rng(0).normal(np.hypot(1, 0.4 * np.cos(0.6 * times) + np.sin(0.6 * times) / 3 + 1), 0.01)
data = vareq.Observations(times, values, "sqrt(1 + (y + 1)^2)", 0.01)
start = time.perf_counter()
result = vareq.fit(vareq.models.oscillator, data, [0.3, 0.15], [0.599])
assert result.converged and abs(result.estimate["p1"] - 0.6) < 1e-4
print(time.perf_counter() - start, peak_megabytes())
"""


def main():
    state = paper_orbit("", 1, 0, ()).starts[0]

    def equations(count):
        fun = vareq.Compiled.from_source(OSCILLATORS, ipar=[count // 2])
        # The error norm is a root sum of squares, so this keeps the steps the same.
        tolerance = 1e-12 * count**0.5
        return lambda: vareq.solve_ivp(fun, (0, 10), np.ones(count), [10], rtol=tolerance, atol=tolerance)

    def orbit(days, outputs):
        times = np.linspace(0, 86400 * days, outputs)
        return lambda: vareq.propagate(vareq.models.kepler, state, times, [GM])

    pairs = {
        "equations, 100 → 1,000": (equations(100), equations(1000)),
        "equations, 1,000 → 10,000": (equations(1000), equations(10_000)),
        "equations, 10,000 → 100,000": (equations(10_000), equations(100_000)),
        "equations, 100,000 → 1,000,000": (equations(100_000), equations(1_000_000)),
        "span, 10 → 100 days": (orbit(10, 2), orbit(100, 2)),
        "outputs, 7,000 → 70,000": (orbit(1, 7000), orbit(1, 70_000)),
    }
    rows = []
    for name, jobs in pairs.items():
        small, large = least_times(jobs)
        rows.append([name, number(1e3 * large), number(large / small), ""])
    (small, _), (large, megabytes) = (
        min(tuple(map(float, in_new_process(LARGE_FIT.format(count=count)).split())) for _ in range(3))
        for count in (10**5, 10**6)
    )
    rows.append(["observations in a fit, 10⁵ → 10⁶", number(1e3 * large), number(large / small), number(megabytes)])
    table("Ten times the size", ["what grows", "ms, the larger", "ratio of times", "peak MB"], rows)
