"""What events, switches and inputs cost."""

from functools import partial

import numpy as np

import vareq

from .measure import SHARED_DATA, least_times, number, table


def with_doses(count):
    event = vareq.Event(np.arange(count), set={"A": "A + dose"})
    return vareq.Model.from_equations({"A": "-k*A"}, ["k", "dose"], events=[event])


def with_rows(count):
    rows = vareq.Input(np.arange(count + 1), np.random.default_rng(1).random(count + 1))
    return vareq.Model.from_equations({"A": "dose*u - k*A"}, ["k", "dose"], inputs={"u": rows})


def with_switches(count):
    return vareq.Model.from_equations({"A": "dose*(mod(t, 2) < 1) - k*A"}, ["k", "dose"])


def section_rows():
    model = vareq.Model.from_equations({"x": "u", "y": "v", "u": "-x - 2*x*y", "v": "-y - x^2 + y^2"})
    events = vareq.Event(when="x"), vareq.Event(when="x", set={"x": 0})
    for stm in (False, True):
        run = partial(vareq.propagate, model, [0.1, 0.1, 0.3, 0.1], [2000], stm=stm)
        plain, *others = least_times([run, *(partial(run, events=[event]) for event in events)])
        yield "with Φ" if stm else "the state alone", number(1e3 * plain), *(number(one / plain) for one in others)


def cascaded_tanks():
    t, u, y = np.loadtxt(SHARED_DATA / "fitting" / "cascaded-tanks.csv", delimiter=",", skiprows=1).T
    equations = {"a": "-k1*sqrt(a) + k4*u", "b": "k1*sqrt(a) - k3*sqrt(b)"}
    model = vareq.Model.from_equations(equations, ["k1", "k3", "k4"], inputs={"u": vareq.Input(t, u)})
    return lambda: vareq.fit(model, vareq.Observations(t, y, "min(b, 10)"), [5, 5.2], [0.05, 0.05, 0.04])


def main():
    rows = []
    for name, make in (("timed events", with_doses), ("rows of an input", with_rows), ("switches", with_switches)):
        jobs = [lambda m=make(count), end=count: vareq.propagate(m, [0], [end], [0.3, 1]) for count in (1000, 10_000)]  # noqa: B008
        fewer, more = least_times(jobs)
        rows.append([name, number(1e3 * fewer), number(1e3 * more), number(more / fewer)])
    table("Restarts, with Φ and S", ["what", "ms for 1,000", "ms for 10,000", "ratio"], rows)
    headings = ["run", "ms with no event", "÷ that, noted", "÷ that, with a `set`"]
    table("Hénon-Heiles to t = 2000, with an event at x = 0", headings, section_rows())
    if SHARED_DATA.is_dir():
        print(f"\nThe cascaded tanks, with 1,024 rows of input, fit in {least_times([cascaded_tanks()], 2)[0]:.2f} s.")
