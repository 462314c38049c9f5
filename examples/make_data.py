"""Writes the examples' tables. They are synthetic: SciPy's solution of each model, plus seeded noise."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

rng = np.random.default_rng(2023)


def solve(fun, y0, times):
    return solve_ivp(fun, (0, times[-1]), y0, "DOP853", times, rtol=1e-12, atol=1e-12).y


def write(name, remark, columns):
    rows = [",".join(f"{value:.6g}" for value in row) for row in zip(*columns.values(), strict=True)]
    lines = [f"# Synthetic. {remark}", ",".join(columns), *rows]
    (Path(__file__).parent / name).write_text("\n".join(lines) + "\n")


def noisy(values, sigma):
    return np.round(values + rng.normal(0, sigma, values.shape), 2 - int(np.floor(np.log10(sigma))))


t = np.arange(0, 61, 4.0)
temperature = noisy(21 + 67 * np.exp(-0.045 * t), 0.3)
write("cooling/temperatures.csv", "T = 88, k = 0.045, room = 21.", {"minutes": t, "celsius": temperature})

t = np.arange(0, 12, 0.1)
angle = solve(lambda t, y: [y[1], -9.80665 / 1.2 * np.sin(y[0]) - 0.15 * y[1]], [1.1, 0], t)[0]
ranges = noisy(np.hypot(1.2 * np.sin(angle) - 2, -1.2 * np.cos(angle) + 0.8), 0.004)
ranges[[31, 77]] += 0.25
write("pendulum/ranges.csv", "angle = 1.1, length = 1.2, drag = 0.15, xs = 2. Two blunders.", {"t": t, "range": ranges})

t = np.arange(0, 25.0)
prey, predators = solve(lambda t, y: [(0.6 - 0.03 * y[1]) * y[0], (0.02 * y[0] - 0.8) * y[1]], [25, 8], t)
counts = {"year": 2000 + t, "prey": noisy(prey, 2), "predators": noisy(predators, 1)}
write("predator-prey/counts.csv", "a = 0.6, b = 0.03, c = 0.8, d = 0.02.", counts)

t, runs = np.arange(1, 21, 2.0), []
for number, (kelvin, start) in enumerate([(300, 1.0), (320, 1.5), (340, 0.8)], 1):
    k1, k2 = 0.2 * np.exp(-30e3 / 8.314462618 * (1 / kelvin - 1 / 320)), 0.05
    a = start * np.exp(-k1 * t)
    b = start * k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))
    runs.append([np.full(t.size, number), t, noisy(a, 0.005), noisy(b, 0.005)])
columns = dict(zip(["run", "t", "A", "B"], np.hstack(runs), strict=True))
write("kinetics/runs.csv", "k_ref = 0.2, E = 30000, k2 = 0.05; A = 1.0, 1.5, 0.8.", columns)

t = np.array([1, 2, 4, 8, 11.5, 13, 24, 36, 48.0, 49, 50, 52, 56, 60, 72, 84])
since = np.maximum(t[:, None] - np.arange(0, 49, 12) - 0.4, 0)
level = (250 / 30 * 1.1 / (1.1 - 0.09) * (np.exp(-0.09 * since) - np.exp(-1.1 * since))).sum(axis=1)
write("dosing/levels.csv", "ka = 1.1, ke = 0.09, V = 30, lag = 0.4.", {"hours": t, "level": noisy(level, 0.1)})

t = np.arange(0, 48.1, 0.5)
outside = np.round(6 + 5 * np.sin(2 * np.pi * (t - 9) / 24) + rng.normal(0, 0.4, t.size), 1)
room = [15.0]
for start in t[:-1]:
    heating = 1.8 * (6 <= start % 24 < 22)
    piece = solve_ivp(
        lambda s, y, heating=heating: (np.interp(s, t, outside) - y) / 9 + heating,
        (start, start + 0.5),
        room[-1:],
        "DOP853",
        rtol=1e-12,
    )
    room.append(piece.y[0, -1])
log = {"hours": t, "outside": outside, "room": noisy(np.array(room), 0.1)}
write("heated-room/log.csv", "T = 15, tau = 9, heating = 1.8, on = 6.", log)

levels, doses = ["subject,kg,sampled,level"], ["subject,given,mg"]
for number, (kg, mg) in enumerate([(62, 200), (81, 300), (70, 250), (94, 300)]):
    subject, first = f"S{number + 1}", np.datetime64("2024-03-04T08:00") + np.timedelta64(number * 2900, "m")
    given, sampled = np.array([0, 700 + 15 * number]), np.array([30, 60, 120, 240, 480, 780, 900, 1440]) + 2 * number
    since = np.maximum(sampled[:, None] - given, 0) / 60
    level = (mg / (0.45 * kg) * 1.2 / (1.2 - 0.1) * (np.exp(-0.1 * since) - np.exp(-1.2 * since))).sum(axis=1)
    doses += [f"{subject},{time},{mg}".replace("T", " ") for time in first + given]
    for time, value in zip(first + sampled, noisy(level, 0.1), strict=True):
        levels.append(f"{subject},{kg},{time},{value if len(levels) != 13 else ''}".replace("T", " "))
for name, lines in (("levels", levels), ("doses", doses)):
    text = "\n".join(["# Synthetic. ka = 1.2, ke = 0.1, v = 0.45. One sample is lost.", *lines, ""])
    (Path(__file__).parent / f"trial/{name}.csv").write_text(text)
