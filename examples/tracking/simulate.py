"""Writes day.tdm: a day of simulated ranges and angles from the three stations in stations.csv.

python simulate.py
vareq track day.tdm --stations stations.csv --biases --epoch 2024-03-01 --report day.html
"""

from pathlib import Path

from vareq.orbit import simulate_tracking

folder = Path(__file__).parent
state = [1.2e7, 0.0, 0.0, 0.0, 3500.0, 4700.0]
noise = {"range": 5.0, "azimuth": 0.01, "elevation": 0.02}
simulate_tracking(folder / "day.tdm", folder / "stations.csv", "2024-03-01", state, noise, step=300, seed=1)
print("The true state on 2024-03-01, in m and m/s:", *state)
