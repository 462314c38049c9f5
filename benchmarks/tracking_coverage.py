"""How often the 95% intervals of `fit_tracking` hold the true value.

python -m benchmarks.tracking_coverage [FITS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from vareq.orbit import fit_tracking, simulate_tracking

EPOCH, STATE = "2024-03-01", [1.2e7, 0.0, 0.0, 0.0, 3500.0, 4700.0]
STATIONS = "name,latitude,longitude,height\nNorth,47.5,19.1,150\nSouth,-30.6,151.6,1160\nWest,39.3,-104.8,2100\n"
SIGMA = {"range": 5.0, "azimuth": 0.01, "elevation": 0.02}
SIZE = {"area": 10.0, "mass": 500.0}


def errors_in_sigmas(folder, seed):
    """With no first guess, no stated σ, biases and editing. The true cr is drawn from its prior."""
    stations, data = folder / "stations.csv", folder / "day.tdm"
    stations.write_text(STATIONS)
    cr = np.random.default_rng([1, seed]).normal(1.1, 0.2)
    simulate_tracking(data, stations, EPOCH, STATE, SIGMA, step=600, params={"cr": cr}, seed=seed, **SIZE)
    fit = fit_tracking(data, stations, epoch=EPOCH, biases=True, **SIZE)
    assert fit.converged
    truth = dict(zip(("x", "y", "z", "vx", "vy", "vz"), STATE, strict=True)) | {"cr": cr}
    return [(value - truth.get(name, 0.0)) / fit.sigma[name] for name, value in fit.estimate.items()], fit.warnings


def main(count=200):
    with tempfile.TemporaryDirectory() as folder:
        errors, warnings = zip(*(errors_in_sigmas(Path(folder), seed) for seed in range(count)), strict=True)
    covered = np.abs(errors) < 1.96
    print(f"{count} fits, of which {sum(map(bool, warnings))} have a warning")
    for name, part in (("state", covered[:, :6]), ("cr", covered[:, 6]), ("biases", covered[:, 7:]), ("all", covered)):
        print(f"{name}: {part.mean():.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
