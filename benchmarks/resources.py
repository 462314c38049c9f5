"""Threads, memory, the answer to Ctrl-C, and the cost of importing."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import vareq

from .measure import in_new_process, least_times, table
from .scaling import OSCILLATORS

MEMORY = """
import contextlib, vareq
from benchmarks.measure import peak_megabytes as peak
def solves(count):
    for _ in range(count // 4):
        vareq.solve_ivp(lambda t, y: -y, (0, 0.01), [1.0])
        vareq.solve_ivp(lambda t, y: -y, (0, 0.01), [1.0], dense_output=True, events=lambda t, y: y[0] - 0.995)
        vareq.solve_ivp(lambda t, y: [float("nan")], (0, 1), [1.0])
        with contextlib.suppress(ZeroDivisionError):
            vareq.solve_ivp(lambda t, y: 1 / 0, (0, 1), [1.0])
solves(4000)
start = peak()
solves(100_000)
after_solves = peak()
vareq.solve_ivp(lambda t, y: [y[1], -y[0]], (0, 1e5), [1.0, 0.0], t_eval=[1e5])
print(after_solves - start, peak() - after_solves)
"""
IMPORT = "import numpy, time; start = time.perf_counter(); import vareq{}; print(time.perf_counter() - start)"


def long_run(span):
    fun = vareq.Compiled.from_source(OSCILLATORS, ipar=[20])
    return lambda: vareq.solve_ivp(fun, (0, span), np.ones(40), [span], max_steps=None)


def two_threads():
    job = long_run(5e4)
    with ThreadPoolExecutor(2) as pool:
        one, two = least_times([lambda: (job(), job()), lambda: list(pool.map(lambda _: job(), range(2)))], 3)
    return one / two


def ctrl_c_delay():
    job, sent = long_run(1e15), []

    def interrupt():
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.05 + np.random.default_rng().uniform(0, 0.1), interrupt).start()
    try:
        job()
    except KeyboardInterrupt:
        return time.perf_counter() - sent[0]
    raise RuntimeError("The run ended by itself.")


def main():
    after_solves, after_span = map(float, in_new_process(MEMORY).split())
    bare, used = (
        min(float(in_new_process(IMPORT.format(rest))) for _ in range(7))
        for rest in ("", "; vareq.solve_ivp, vareq.propagate, vareq.fit")
    )
    rows = [
        ["Two threads with a compiled f, against one", f"{two_threads():.2f}×"],
        ["Growth of peak memory over 100,000 solves, half of them failing", f"{after_solves:.1f} MB"],
        ["Growth of peak memory over 16,000 periods, with no steps kept", f"{after_span:.1f} MB"],
        ["Longest wait for Ctrl-C with a compiled f, of 20", f"{1e3 * max(ctrl_c_delay() for _ in range(20)):.0f} ms"],
        ["`import vareq`, after NumPy", f"{1e3 * bare:.0f} ms"],
        ["The same with `solve_ivp`, `propagate` and `fit` loaded", f"{1e3 * used:.0f} ms"],
    ]
    table("Resources", ["measure", "value"], rows)
