"""Small fits beside those of other builds of vareq, where Python's overhead is most of the time.

python -m benchmarks.releases FOLDER...

Each folder holds an installed `vareq`, as `pip install --target` makes it. The builds take turns, a few fits at a time,
so that a busy machine slows all alike.
"""

import os
import subprocess
import sys

import numpy as np

from .measure import ROOT, SHARED_DATA, number, table

TURNS = 150
# Only what the first release offered.
TIMER = f"""
import sys, time, numpy as np, vareq
data = np.loadtxt({str(SHARED_DATA / "fitting" / "pinene.csv")!r}, delimiter=",", skiprows=1)
rates = dict(y1="-(p1 + p2)*y1", y2="p1*y1", y3="p2*y1 - (p3 + p4)*y3 + p5*y5", y4="p3*y3", y5="p4*y3 - p5*y5")
state = [dict(value=y, fixed=True) for y in (100.0, 0, 0, 0, 0)]
pendulum = vareq.load("examples/pendulum/problem.toml").fit

def pinene():
    model = vareq.Model.from_equations(rates, ["p1", "p2", "p3", "p4", "p5"])
    series = [vareq.Observations(data[:, 0], values, name) for name, values in zip(rates, data.T[1:])]
    return vareq.fit(model, series, state, [1e-4] * 5, t0=0)

def seconds(fit):
    start = time.process_time()
    assert fit().converged
    return time.process_time() - start

for _ in sys.stdin:
    print(*(min(seconds(fit) for _ in range(4)) for fit in (pinene, pendulum)), flush=True)
"""


def timer(folder):
    environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", TIMER], env=environment, cwd=ROOT, **pipes)


def seconds(process):
    print(file=process.stdin, flush=True)
    return list(map(float, process.stdout.readline().split()))


def main(folders):
    timers = [timer(folder) for folder in (None, *folders)]
    times = np.array([[seconds(process) for process in timers] for _ in range(TURNS)])
    for process in timers:
        process.communicate()
    least, ratios = 1e3 * times.min(axis=0), np.median(times / times[:, :1], axis=0)
    rows = [
        [name, *(number(value) for pair in zip(*figures, strict=True) for value in pair)]
        for name, *figures in zip(("this one", *folders), least, ratios, strict=True)
    ]
    table("Small fits", ["build", "pinene, ms", "÷ this one", "pendulum, ms", "÷ this one"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
