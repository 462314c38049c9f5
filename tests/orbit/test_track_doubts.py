"""What `vareq track` says when the measurements cannot bear what is asked of them."""

import numpy as np
import pytest
from helpers import ROOT

from vareq.orbit import fit_tracking, simulate_tracking
from vareq.orbit.formats import read_opm

STATIONS, SHORT = (ROOT / "examples" / "tracking" / name for name in ("stations.csv", "short.tdm"))
EPOCH, GEOSTATIONARY = "2024-03-01", np.array([-42164e3, 0, 0, 0, -3074.66, 5])
ANGLES = dict.fromkeys(("right_ascension", "declination"), 3e-4)


def angles(folder, seed, step):
    (folder / "one.csv").write_text("name,latitude,longitude,height\nA,47.5,19.1,150\n")
    simulate_tracking(
        folder / "a.tdm", folder / "one.csv", EPOCH, GEOSTATIONARY, ANGLES, days=0.25, step=step, seed=seed
    )
    return folder / "a.tdm", folder / "one.csv"


def test_a_kind_that_can_be_fitted_exactly_keeps_a_sound_sigma(tmp_path):
    for seed in range(6):
        fit = fit_tracking(*angles(tmp_path, seed, 4000), epoch=EPOCH, degree=4)
        assert fit.residuals.sigma.min() > 3e-4
        assert "too few measurements to tell their σ" in " ".join(fit.warnings)
        for name, value in zip(("x", "y", "z", "vx", "vy", "vz"), GEOSTATIONARY, strict=True):
            assert abs(fit.estimate[name] - value) < 3 * fit.sigma[name]


def test_unknowns_that_the_data_cannot_see(tmp_path):
    fit = fit_tracking(*angles(tmp_path, 0, 600), time_biases=True, estimate="cd", degree=4)
    assert "cannot tell time_bias_A from a shift" in " ".join(fit.warnings)
    assert "say nothing of cd" in " ".join(fit.warnings)
    fit.write_opm(tmp_path / "a.opm")
    assert read_opm(tmp_path / "a.opm").cd is None
    assert "placeholders" in (tmp_path / "a.opm").read_text()


def test_a_negative_coefficient_is_named(tmp_path):
    state, noise = [1.2e7, 0, 0, 0, 3500, 4700], {"range": 0.05, "azimuth": 0.01, "elevation": 0.01}
    simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, state, noise, step=600, params={"cr": -2}, seed=1)
    assert "cannot be negative" in " ".join(fit_tracking(tmp_path / "a.tdm", STATIONS).warnings)


def test_options_with_no_effect_are_named():
    fit = fit_tracking(SHORT, STATIONS, sigma={"frequency": 3}, aberration=True, centre_of_mass=3)
    idle = [sentence.partition(" has no effect")[0] for sentence in fit.warnings if "no effect" in sentence]
    assert idle == ["--sigma frequency", "--aberration", "--centre-of-mass"]


def test_a_state_is_not_fixed_at_an_unseen_guess():
    with pytest.raises(ValueError, match="To fix x, give its value"):
        fit_tracking(SHORT, STATIONS, fix="x")


def test_another_objects_orbit_is_questioned(tmp_path):
    fit_tracking(*angles(tmp_path, 0, 600), degree=4).write_oem(tmp_path / "other.oem")
    assert "same object?" in " ".join(fit_tracking(SHORT, STATIONS, against=tmp_path / "other.oem").warnings)


def test_sigma_allows_for_the_six_unknowns(tmp_path):
    fit = fit_tracking(*angles(tmp_path, 0, 1300), fix="cr", degree=4)
    own = fit.residuals.kind == "declination"
    expected = fit.rms["declination"] * (fit.n_used / (fit.n_used - 6)) ** 0.5
    assert fit.residuals.sigma[own] == pytest.approx(expected, rel=0.04)
