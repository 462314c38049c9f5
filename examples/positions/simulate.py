"""Writes fixes.csv: twelve hours of Earth-fixed positions, with noise of 0.1 m and one burn of 0.05 m/s.

vareq orbit fixes.csv --area 20 --mass 1000 --find-burns
"""

from pathlib import Path

import numpy as np

import vareq
from vareq.orbit import Burn, ForceModel, Gravity, Moon, RadiationPressure, Sky, SolidTides, Sun, read_gravity

sky, times = Sky("2024-03-01", days=0.5), np.arange(0, 43201, 600)
forces = [Gravity(read_gravity(), 12), Sun(), Moon(), SolidTides(), RadiationPressure(area=20, mass=1000)]
model = ForceModel(sky, [*forces, Burn(20_000.0)])
params = model.defaults | {"burn1_along": 0.05}
states = vareq.propagate(model, [2.6e7, 0, 0, 0, 2250, 3200], times, params, stm=False, sensitivity=False).state
fixed = np.einsum("tij,tj->ti", sky.rotation(times), states[:, :3])
fixed += np.random.default_rng(1).normal(0, 0.1, fixed.shape)
dates = np.datetime64("2024-03-01T00:00:00") + times
rows = [f"{date},{x:.2f},{y:.2f},{z:.2f}\n" for date, (x, y, z) in zip(dates, fixed, strict=True)]
Path(__file__).with_name("fixes.csv").write_text("".join(["# Synthetic.\nutc,x_m,y_m,z_m\n", *rows]))
