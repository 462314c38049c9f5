"""Compiled integrators at equal achieved error."""

import os
import tempfile

import numpy as np
from matplotlib.figure import Figure

from . import cases
from .measure import OUTPUT, least_times, number, quickest_within, sweep, table, timed
from .peers import CONTENDERS


def measure(case, enough):
    """By contender: the seconds until its first result, compilation included, and its sweep."""
    found = {}
    for name, (build, tolerances) in CONTENDERS.items():

        def first_result(build=build):
            prepare = build(case)
            prepare(1e-7)()
            return prepare

        try:
            prepare, seconds = timed(first_result)
        except ImportError:
            print(f"{name} is not installed.")
            continue
        points = sweep(prepare, case.error, tolerances, enough)
        found[name] = max(0, seconds - points[0].seconds), points
    return found


def report(case, found):
    rows = {name: [name] for name in found}
    for target in case.targets:
        reached = {name: quickest_within(points, target, name != "vareq") for name, (_, points) in found.items()}
        chosen = [reached[name] or min(points, key=lambda point: point.error) for name, (_, points) in found.items()]
        times = least_times([point.job for point in chosen])
        for name, seconds, point in zip(found, times, chosen, strict=True):
            miss = "" if reached[name] else f" for {point.error:.0e}"
            rows[name] += [number(1e3 * seconds) + miss, number(seconds / times[0])]
    for name, (compile_seconds, _) in found.items():
        rows[name].append(f"{compile_seconds:.2f}")
    headings = [text for target in case.targets for text in (f"ms within {target:.0e}", "÷ vareq")]
    table(case.title, ["integrator", *headings, "set-up, s"], rows.values())


def report_floor(found):
    rows = []
    for name, (_, points) in found.items():
        errors = np.array([point.error for point in points])
        rows.append([name, *(f"{error:.1e}" for error in np.sort(errors)[:2])])
    table("Least errors on the 42-equation case, in m", ["integrator", "least", "second least"], rows)


def plot(results):
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    for axes, (case, found) in zip(figure.subplots(2, 2).flat, results, strict=True):
        for name, (_, points) in found.items():
            best = [a for a in points if not any(b.error < a.error and b.seconds < a.seconds for b in points)]
            style = {"color": "black", "linewidth": 2.2} if name == "vareq" else {"linewidth": 1.1}
            axes.loglog([p.error for p in best], [1e3 * p.seconds for p in best], ".-", label=name, **style)
        axes.invert_xaxis()
        axes.grid(alpha=0.25)
        axes.set(xlabel="error (more accurate →)", ylabel="time (ms)")
        axes.set_title(case.title, fontsize=10)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "peers.png", dpi=110)


def main():
    results = []
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["VAREQ_CACHE"] = empty_cache
        for case in (cases.kepler(), cases.kepler(days=30, columns=7), cases.oscillator(), cases.chain()):
            results.append((case, measure(case, min(case.targets) if results else 0)))
            report(*results[-1])
    del os.environ["VAREQ_CACHE"]
    report_floor(results[0][1])
    plot(results)
