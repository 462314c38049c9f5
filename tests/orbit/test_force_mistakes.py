"""Lists of forces, states and dates that a user may give by mistake."""

import warnings

import numpy as np
import pytest

import vareq
from vareq import orbit
from vareq.orbit.determination._dynamics import Forces
from vareq.orbit.determination._options import ForceOptions
from vareq.orbit.determination._satellites import Size
from vareq.orbit.forces import _drag
from vareq.orbit.formats._space_weather import SpaceWeather


def test_a_state_in_kilometres_is_refused(sky, field):
    model = orbit.ForceModel(sky, [orbit.Gravity(field, 2)])
    with pytest.raises(ValueError, match=r"inside the Earth, 6778 m .* metres"):
        vareq.propagate(model, [6778, 0, 0, 0, 4.85, 5.99], [3000.0], model.defaults)
    from_the_pole = vareq.propagate(model, [0, 0, 6356752, 0, 0, 100], [1.0], model.defaults)
    assert from_the_pole.state[0, 5] == pytest.approx(100 - 9.832, abs=0.01)


def test_repeated_forces_are_warned_of(sky, field):
    for forces, message in [
        ([orbit.Gravity(field, 2), orbit.Gravity(field, 4)], "Gravity 2 times"),
        ([orbit.Sun(), orbit.Moon(), orbit.Sun()], "Sun 2 times"),
        ([orbit.Empirical(["along"]), orbit.Empirical(["along", "cross"])], "'along' 2 times"),
        ([orbit.RadiationPressure(1, 1), orbit.Ecom()], "both model sunlight"),
    ]:
        with pytest.warns(UserWarning, match=message):
            orbit.ForceModel(sky, forces)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        burns = [orbit.Burn(1.0), orbit.Burn(2.0, name="burn2")]
        orbit.ForceModel(sky, [*burns, orbit.Empirical(["along"]), orbit.Empirical(["cross"])])


def test_drag_assumes_a_moderate_sun_where_space_weather_is_missing(sky, field, tmp_path, monkeypatch):
    columns = ["DATE", *(f"AP{slot}" for slot in range(1, 9)), "AP_AVG", "F10.7_OBS", "F10.7_OBS_CENTER81"]
    (tmp_path / "old.csv").write_text(",".join(columns) + "\n2010-01-01" + ",4" * 9 + ",70,70\n")
    monkeypatch.setattr(_drag, "installed_space_weather", lambda: SpaceWeather(tmp_path / "old.csv"))
    times, state = np.arange(0, 3601.0, 60), [6.8e6, 0, 0, 0, 4750, 6010]

    def path(model):
        return vareq.propagate(model, state, times, model.defaults, stm=False, sensitivity=False).state[:, :3]

    reference = times, path(orbit.ForceModel(sky, [orbit.Gravity(field, 2)]))
    missing, moderate, quiet = (
        Forces(ForceOptions(field, 2, space_weather=weather), sky).dynamics(Size(2, 500, True), 4e5, reference)
        for weather in (None, (150, 150, 15), (70, 70, 4))
    )
    assert ("moderate Sun" in missing.warnings[0], moderate.warnings) == (True, [])
    assert np.array_equal(path(missing.model), path(moderate.model))
    assert np.abs(path(missing.model) - path(quiet.model)).max() > 1
