"""Compiled integrators at equal achieved error."""

import os
import tempfile

import numpy as np
from matplotlib.figure import Figure

from . import cases
from .measure import OUTPUT, Point, least_times, number, table, timed
from .peers import CONTENDERS

# In seconds. A contender as slow as the first gets one start in three, and as slow as the second no tighter tolerance.
SLOW, TOO_SLOW = 0.01, 1.0


def sweep(case, prepare, tolerances, to_the_end):
    """A point for each tolerance: the median error over the starts, and the start whose time is the median."""
    points = []
    for tolerance in tolerances:
        for_start = prepare(float(tolerance))
        result, seconds = timed(for_start(case.starts[0]))
        is_far = result is None or case.error(result, 0) > 100 * max(case.targets)
        runs = []
        for start in range(0, len(case.starts), 1 if seconds < SLOW else len(case.starts) if is_far else 3):
            job = for_start(case.starts[start])
            if start:
                result, seconds = timed(job)
            least = min(timed(job)[1] for _ in range(3)) if seconds < SLOW else seconds
            runs.append((least, np.inf if result is None else case.error(result, start), job))
        seconds, _, job = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        points.append(Point(tolerance, np.median([error for _, error, _ in runs]), seconds, job))
        is_there = len(points) > 1 and max(point.error for point in points[-2:]) <= min(case.targets)
        if seconds > TOO_SLOW or (is_there and not to_the_end):
            break
    return points


def measure(case, to_the_end):
    """By contender: the seconds until its first result, compilation included, and its sweep."""
    found = {}
    for name, (build, tolerances) in CONTENDERS.items():

        def first_result(build=build):
            prepare = build(case)
            prepare(1e-7)(case.starts[0])()
            return prepare

        try:
            prepare, seconds = timed(first_result)
        except ImportError:
            print(f"{name} is not installed.")
            continue
        points = sweep(case, prepare, tolerances, to_the_end)
        found[name] = max(0, seconds - points[0].seconds), points
    return found


def report(case, found):
    rows = {name: [name] for name in found}
    for target in case.targets:
        # The loosest tolerance that reaches the target, so that noise in the timing has no say in the choice.
        reached = [next((point for point in points if point.error <= target), None) for _, points in found.values()]
        best = [min(points, key=lambda point: point.error) for _, points in found.values()]
        times = least_times([(point or nearest).job for point, nearest in zip(reached, best, strict=True)])
        for name, seconds, point, nearest in zip(found, times, reached, best, strict=True):
            miss = "" if point else f" for {nearest.error:.0e}"
            rows[name] += [number(1e3 * seconds) + miss, number(seconds / times[0])]
    for name, (compile_seconds, _) in found.items():
        rows[name].append(f"{compile_seconds:.2f}")
    headings = [text for target in case.targets for text in (f"ms within {target:.0e}", "÷ vareq")]
    table(case.title, ["integrator", *headings, "set-up, s"], rows.values())


def report_floors(results):
    names = list(results[0][1])
    rows = [[name, *(f"{min(point.error for point in found[name][1]):.1e}" for _, found in results)] for name in names]
    table("Least errors", ["integrator", *(case.title.partition(":")[0] for case, _ in results)], rows)


def plot(results):
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    for axes, (case, found) in zip(figure.subplots(2, 3).flat, results, strict=True):
        for name, (_, points) in found.items():
            best = [a for a in points if not any(b.error < a.error and b.seconds < a.seconds for b in points)]
            style = {"color": "black", "linewidth": 2.2} if name == "vareq" else {"linewidth": 1.1}
            axes.loglog([p.error for p in best], [1e3 * p.seconds for p in best], ".-", label=name, **style)
        axes.invert_xaxis()
        axes.grid(alpha=0.25)
        axes.set(xlabel="error (more accurate →)", ylabel="time (ms)")
        axes.set_title(case.title, fontsize=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "peers.png", dpi=90)


def main():
    results, floors = [], []
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["VAREQ_CACHE"] = empty_cache
        for case, to_the_end in cases.all_cases():
            results.append((case, measure(case, to_the_end)))
            floors += results[-1:] * to_the_end
            report(*results[-1])
    del os.environ["VAREQ_CACHE"]
    report_floors(floors)
    plot([result for result in results if "e = 0.9" not in result[0].title])
