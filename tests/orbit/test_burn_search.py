"""What --find-burns makes of generated positions, and the warnings where it cannot help."""

import numpy as np
import pytest

import vareq
from vareq import orbit
from vareq.estimate import in_other_terms
from vareq.orbit.determination._burn_review import _merged
from vareq.orbit.determination._burn_search import find_burns
from vareq.orbit.determination._doubts import REMEDY
from vareq.orbit.determination._options import BurnGuess

START = np.datetime64("2016-03-20T00:00:00")
LOW = [7.6e6, 0, 0, 0, 4461, 5710], np.arange(0, 14401, 60)
GEOSTATIONARY = [42164e3, 0, 0, 0, 3074.66, 0], np.arange(0, 86401, 600)
SIZE = {"area": 20.0, "mass": 1000.0}


@pytest.fixture
def fitted(sky, field, tmp_path, rng):
    """Fits positions with 0.02 m of noise and a cr of 1.3. A burn is its middle, duration and along-track Δv."""

    def fitted(where, *burns, errors=0.0, cr=1.3, **options):
        state, times = where
        forces = [orbit.Gravity(field, 2), orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.PoleTides()]
        forces += [orbit.Relativity(), orbit.RadiationPressure(**SIZE)]
        forces += [orbit.Burn(middle, duration, f"b{i}") for i, (middle, duration, _) in enumerate(burns)]
        model = orbit.ForceModel(sky, forces)
        values = model.defaults | {"cr": cr} | {f"b{i}_along": burn[2] for i, burn in enumerate(burns)}
        positions = vareq.propagate(model, state, times, values, stm=False, sensitivity=False).state[:, :3]
        positions += errors + rng.normal(0, 0.02, positions.shape)
        rows = [f"{START + t},{x:.4f},{y:.4f},{z:.4f}\n" for t, (x, y, z) in zip(times, positions, strict=True)]
        (tmp_path / "fixes.csv").write_text("".join(["utc,x_gcrf_m,y_gcrf_m,z_gcrf_m\n", *rows]))
        fits = orbit.fit_sp3(tmp_path / "fixes.csv", **{"degree": 2, "predict": 0, **SIZE, **options})
        return next(iter(fits.values())) if fits else fits.failures

    return fitted


@pytest.mark.parametrize("change", [7e-4, 2e-3])
def test_a_wrong_guess_of_sunlight_does_not_hide_a_small_burn(fitted, change):
    fit = fitted(GEOSTATIONARY, (43000, 0, change), find_burns=True)
    assert [burn.along for burn in fit.burns] == [pytest.approx(change, abs=1e-5)]
    assert fit.estimate["cr"] == pytest.approx(1.3, abs=0.01)


def test_drag_at_the_perigee_of_a_transfer_orbit_is_no_burn(sky, field, rng):
    times, state = np.arange(0, 38001.0, 120), [-42468e3, 0, 0, 0, -1580, -194]
    forces = [orbit.Gravity(field, 2)]

    def path(model, **values):
        return vareq.propagate(model, state, times, model.defaults | values, stm=False, sensitivity=False).state[:, :3]

    model = orbit.ForceModel(sky, [*forces, orbit.Drag(20, 1000, (times, path(orbit.ForceModel(sky, forces))))])
    truth = path(model, cd=0.2)
    for _ in range(6):
        assert find_burns(model, times, truth + rng.normal(0, 0.02, truth.shape)) == []


def test_a_small_burn_is_warned_of(fitted):
    assert "--find-burns" in fitted(GEOSTATIONARY, (43000, 0, 7e-4)).warnings[0]


@pytest.mark.parametrize("burn", [(7300, 600, 2.0), (7470, 900, 1.0), (7010, 0, 10.0), (7010, 0, 300.0)])
def test_one_burn_is_found_as_one(fitted, burn):
    (found,) = fitted(LOW, burn, find_burns=True).burns
    assert found.duration == pytest.approx(burn[1], abs=0.5)
    assert found.along == pytest.approx(burn[2], abs=2e-4)


def test_two_burns_that_are_close_and_alike_stay_two(fitted):
    fit = fitted(LOW, (7000, 0, 0.2), (7900, 0, 0.3), find_burns=True)
    assert [burn.along for burn in fit.burns] == pytest.approx([0.2, 0.3], abs=1e-3)


def test_the_parts_of_a_steady_thrust_merge_into_it():
    start, duration, change = _merged(BurnGuess(100, 200, (0, 2, 0)), BurnGuess(300, 600, (0, 6, 0)))
    assert (start, duration, *change) == pytest.approx((100, 800, 0, 8, 0))


def test_a_run_of_blunders_is_no_burn(fitted, rng):
    errors = rng.normal(0, 1, (LOW[1].size, 3))
    errors[100:104, 1] += 300
    fit = fitted(LOW, errors=errors, find_burns=True)
    assert (fit.burns, fit.rejected.tolist()) == ([], LOW[1][100:104].tolist())


def test_an_unphysical_cr_is_warned_of(fitted):
    assert fitted(LOW, (7500, 9000, 0.005), find_burns=True).warnings[0].startswith("cr is")
    assert "give --area and --mass" in fitted(GEOSTATIONARY, cr=4.0).warnings[0]
    with pytest.warns(UserWarning, match="not a known satellite"):
        assert fitted(GEOSTATIONARY, cr=4.0, area=None, mass=None).warnings == []


def test_a_thrust_over_most_of_the_arc_is_warned_of_and_can_be_given(fitted):
    assert "thrust that lasts" in fitted(LOW, (7500, 9000, 0.5), find_burns=True).warnings[0]
    (burn,) = fitted(LOW, (7500, 9000, 0.5), burns="2016-03-20T00:50,9000").burns
    assert burn.along == pytest.approx(0.5, rel=1e-3)


def test_an_impulse_has_no_duration(fitted):
    (reason,) = fitted(LOW, burns="2016-03-20T02:00", estimate="burn1_duration").values()
    assert "--burn TIME,SECONDS" in reason


def test_a_lone_position_is_not_said_to_have_neighbours(fitted):
    times = np.append(GEOSTATIONARY[1][:134], 86400)
    fit = fitted((GEOSTATIONARY[0], times), errors=1000.0 * (times == 86400)[:, None])
    (warning,) = fit.warnings
    assert "alone beyond a gap, at 2016-03-21T00:00:00" in warning


def test_advice_names_only_what_an_orbit_offers():
    data = vareq.Observations([1, 2, 3], [0.5, 0.25, 0.12], "y")
    decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    result = vareq.fit(decay, data, {"y": 1}, {"k": {"value": 0.2, "max": 0.2}}, max_iterations=0)
    assert "first guesses" in result.message
    message, (on_bound, *_) = in_other_terms(result, REMEDY)
    assert message == f"Not converged after 0 iterations. {REMEDY}"
    assert on_bound == f"The fit ends on a bound of k, and every σ is computed as if there were no bounds. {REMEDY}"
