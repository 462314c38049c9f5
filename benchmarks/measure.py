"""Timing at equal achieved error, and tables in Markdown."""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"
OUTPUT = ROOT / "build" / "benchmarks"


class Point(NamedTuple):
    tolerance: float
    error: float
    seconds: float
    job: object


def timed(job):
    start = time.perf_counter()
    result = job()
    return result, time.perf_counter() - start


def least_times(jobs, budget=0.6):
    """Each job's least time. They take turns, so that a slow spell of the machine falls on all."""
    best, spent = np.full(len(jobs), np.inf), np.zeros(len(jobs))
    while (waiting := np.flatnonzero(spent < budget)).size:
        for index in waiting:
            start = spent[index]
            while spent[index] - start < budget / 10:
                seconds = timed(jobs[index])[1]
                best[index], spent[index] = min(best[index], seconds), spent[index] + seconds
    return best


def sweep(prepare, error, tolerances, enough=0.0, patience=4.0):
    """`prepare(tolerance)` gives the job to time. Ends once three runs are within `enough`, or one is slow."""
    points = []
    for tolerance in tolerances:
        job = prepare(float(tolerance))
        result, seconds = timed(job)
        if seconds < 0.02:
            seconds = min(timed(job)[1] for _ in range(5))
        points.append(Point(tolerance, np.inf if result is None else error(result), seconds, job))
        if seconds > patience or (len(points) > 2 and max(point.error for point in points[-3:]) <= enough):
            break
    return points


def quickest_within(points, target, may_be_lucky):
    """Errors scatter from one tolerance to the next. A peer may pick a lucky run, but ours counts
    only if the next tighter one is within the target too."""
    following = points if may_be_lucky else [*points[1:], points[-1]]
    sound = [a for a, b in zip(points, following, strict=True) if max(a.error, b.error) <= target]
    return min(sound, key=lambda point: point.seconds, default=None)


def in_new_process(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT).stdout


def whole_process(*words):
    """The command's JSON, and the least seconds of two runs."""
    command = list(map(str, [sys.executable, "-m", "vareq", *words, "--json"]))
    runs = [timed(partial(subprocess.run, command, capture_output=True, check=True)) for _ in range(2)]
    return json.loads(runs[0][0].stdout), min(seconds for _, seconds in runs)


def number(value):
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def table(title, headings, rows):
    print(f"\n### {title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def peak_megabytes():
    """On Linux. getrusage would report the peak of the parent process, if that is higher."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024
