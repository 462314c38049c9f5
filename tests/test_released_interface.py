"""What was released keeps working: names, arguments, flags, JSON keys and problem files."""

import json
import warnings

import pytest
from interface import RELEASE, describe

import vareq

RELEASED = json.loads((RELEASE / "interface.json").read_text(encoding="utf-8"))
FITTED = json.loads((RELEASE / "estimates.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def present():
    with warnings.catch_warnings(action="ignore"):
        return describe()


def test_nothing_has_gone(present):
    for kind in ("results", "json", "flags"):
        for name, members in RELEASED[kind].items():
            assert set(members) <= set(present[kind][name]), (kind, name)


def test_calls_keep_their_meaning(present):
    for name, released in RELEASED["callables"].items():
        now = present["callables"][name]
        by_position = [argument for argument, positional, _ in released if positional]
        assert [argument for argument, positional, _ in now if positional][: len(by_position)] == by_position, name
        defaults = {argument: default for argument, _, default in now}
        for argument, _, default in released:
            # A default of None stands for one that is chosen later, as solve_ivp's are for SciPy's methods.
            assert default is None or defaults[argument] in (default, "None"), (name, argument)
            defaults.pop(argument)
        assert None not in defaults.values(), f"{name} has a new argument that must be given"


@pytest.mark.parametrize("name", FITTED)
def test_problem_files_give_what_they_gave(name):
    result = vareq.load(RELEASE / name / "problem.toml").fit()
    for unknown, (value, sigma) in FITTED[name].items():
        assert result.estimate[unknown] == pytest.approx(value, abs=1e-4 * sigma)
        assert result.sigma[unknown] == pytest.approx(sigma, rel=1e-4)
