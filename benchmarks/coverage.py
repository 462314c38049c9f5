"""How often 95% intervals hold the true value, and how often a right model draws a warning.

python -m benchmarks.coverage [FITS]
"""

import sys

import numpy as np

import vareq
from vareq import Arc, Observations

DECAY = vareq.Model.from_equations({"y": "-k*y"}, ["k"])
CHAIN = vareq.Model.from_equations({"a": "-k*a", "b": "k*a - m*b"}, ["k", "m"])
DOSED = vareq.Model.from_equations(
    {"y": "-k*y"}, ["k", "dose", "lag"], events=[vareq.Event(at=["2 + lag"], set={"y": "y + dose"})]
)
T = np.linspace(0.1, 4, 20)
Y = 2 * np.exp(-0.7 * T)
ZERO = {"value": 0, "fixed": True}


def decay(data):
    return vareq.fit(DECAY, data, [1.8], [0.6], 0), {"y": 2, "k": 0.7}


def stated(rng):
    return decay(Observations(T, rng.normal(Y, 0.03), "y", 0.03))


def priors(rng):
    """The priors' means are drawn about the truth too."""
    params = {
        "k": {"value": rng.normal(0.7, 0.02), "sigma": 0.02},
        "gain": {"value": rng.normal(1, 0.05), "sigma": 0.05},
    }
    result = vareq.fit(DECAY, Observations(T, rng.normal(Y, 0.03), "gain*y"), [1.8], params, 0)
    return result, {"y": 2, "k": 0.7, "gain": 1}


def chain(rng, first, second):
    b = 2 * 0.7 / (0.3 - 0.7) * (np.exp(-0.7 * T) - np.exp(-0.3 * T))
    data = [Observations(T, rng.normal(Y, 0.01), "a", first), Observations(T, rng.normal(b, 0.05), "b", second)]
    return vareq.fit(CHAIN, data, [1.8, ZERO], [0.6, 0.4], 0), {"a": 2, "k": 0.7, "m": 0.3}


def estimated(rng):
    return chain(rng, {"estimate": True}, {"estimate": True})


def mixed(rng):
    return chain(rng, 0.01, None)


def shared(rng):
    """Eight short arcs, whose initial states take a quarter of the degrees of freedom."""
    sigma = {"estimate": True}
    arcs = [Arc(Observations(T[::5], rng.normal(Y[::5], 0.03), "y", sigma)) for _ in range(8)]
    return vareq.fit(DECAY, arcs, [1.8], [0.6], 0), {"arc1.y": 2, "k": 0.7}


def relative(rng):
    return decay(Observations(T, rng.normal(Y, 0.1 * Y), "y", {"relative": 0.1}))


def assay(rng, estimate=False):
    """The two parts of σ are equal halfway along."""
    sigma = {"relative": 0.05, "absolute": 0.025, "estimate": estimate}
    return decay(Observations(T, rng.normal(Y, np.hypot(0.05 * Y, 0.025)), "y", sigma))


def estimated_assay(rng):
    return assay(rng, estimate=True)


def formula(rng):
    data = Observations(T, rng.normal(Y, 0.025 + 0.05 * Y), "y", {"model": "s0 + s1*y"})
    params = {"k": 0.6} | {name: {"value": 0.05, "scale": "log"} for name in ("s0", "s1")}
    return vareq.fit(DECAY, data, [1.8], params, 0), {"y": 2, "k": 0.7}


def unstated(rng):
    return decay(Observations(T, rng.normal(Y, 0.03), "y"))


def logarithms(rng):
    return decay(Observations(T, rng.lognormal(np.log(Y), 0.2), "y", {"estimate": True}, transform="log"))


def events(rng):
    """The dose comes between two observations, and a prior on its time tells that from its size."""
    values = Y + 1.5 * np.exp(-0.7 * (T - 2.05)) * (T > 2.05)
    params = {"k": 0.6, "dose": 1.2, "lag": {"value": rng.normal(0.05, 0.02), "sigma": 0.02}}
    result = vareq.fit(DOSED, Observations(T, rng.normal(values, 0.01), "y", 0.01), [1.8], params, 0)
    return result, {"y": 2, "k": 0.7, "dose": 1.5, "lag": 0.05}


CASES = {
    "stated σ": stated,
    "no σ": unstated,
    "priors, and no stated σ": priors,
    "two series, each with an estimated σ": estimated,
    "one series with σ, one without": mixed,
    "one estimated σ for 8 arcs of 4 observations": shared,
    "relative σ of 10%": relative,
    "relative and absolute σ": assay,
    "relative and absolute σ, both estimated": estimated_assay,
    "σ as a formula with two unknowns": formula,
    "logarithms, with an estimated σ": logarithms,
    "a dose of unknown size and time": events,
}


def simulate(case, fits):
    """For each unknown, the share of fits within 1.96 σ of the truth. And the share with a warning or a failure."""
    rng, covered, doubted = np.random.default_rng(1), [], 0
    for _ in range(fits):
        result, truth = case(rng)
        covered.append([abs(result.estimate[name] - truth[name]) < 1.96 * result.sigma[name] for name in truth])
        doubted += bool(result.warnings) or not result.converged
    return np.mean(covered, axis=0), doubted / fits


def main(fits=2000):
    print("| case | lowest coverage | highest coverage | fits with a warning |\n| --- | --- | --- | --- |")
    for title, case in CASES.items():
        coverage, doubted = simulate(case, fits)
        print(f"| {title} | {coverage.min():.1%} | {coverage.max():.1%} | {doubted:.2%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
