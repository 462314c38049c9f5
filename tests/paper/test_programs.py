import json
import math
import subprocess
from decimal import Decimal

import numpy as np
import pytest
from helpers import KEPLER_STATE, command, command_json
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq._precision import DOUBLE, from_text, is_quad
from vareq.integrate._kernels import INSTRUCTION_SETS
from vareq.paper import _problems
from vareq.paper._exact import mp, rounded, state_from_elements
from vareq.paper._programs import run_program
from vareq.paper._scenario import NAMES, Scenario

SMALL = ["toyorb3", "toyorb4", "sho2", "sho3", "fho2", "fho3"]


@pytest.fixture(scope="module")
def classic():
    programs = command_json("paper")
    assert all(program["warnings"] == [] for program in programs.values())
    return programs


def listed(name, key):
    return np.array(Scenario(name).data["published"][key], float)


@pytest.mark.parametrize("name", SMALL)
def test_small_programs(classic, name):
    assert_allclose(
        [loop["correction"] for loop in classic[name]["iterations"][:2]], listed(name, "corrections"), rtol=0, atol=1e-9
    )
    assert np.abs(classic[name]["error"]).max() < 1e-13


def test_wrong_sensitivity(classic):
    assert_allclose(classic["toyorb4x"]["error"], listed("toyorb4x", "errors"), rtol=0, atol=1e-12)
    assert np.abs(run_program("toyorb4x", loops=10).errors()).max() < 1e-13


def test_kepler_programs(classic):
    first = classic["kepdc"]["iterations"][0]
    assert_allclose(first["correction"], listed("kepdc", "corrections")[0], rtol=0, atol=5e-6)
    assert max(np.abs(classic[name]["error"][:3]).max() for name in ("kepdc", "kepdc2")) < 3e-6
    assert abs(classic["kepdc2"]["relative_error"][6]) < 2e-13
    # The statistics of section 9's listing.
    expected = [1.1378606047, 6.5690501024, 6.6657470179, 22.0710176378, 22, 4, -20.0445244499, 20, 1]
    assert list(first["misclosures"]["range"].values()) == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("isa", INSTRUCTION_SETS)
def test_tuned_kepler_programs(isa, monkeypatch):
    monkeypatch.setenv("VAREQ_ISA", isa)
    results = command_json("paper", "kepdc", "kepdc2", "--mode", "tuned", "--tol", "1e-14")
    assert max(np.linalg.norm(results[name]["error"][:3]) for name in ("kepdc", "kepdc2")) < 5e-8


def test_higher_precision(wide):
    result = command("paper", "--precision", "quad" if is_quad(wide) else "extended", "--json")
    assert result.exit_code == 0
    programs = json.loads(result.stdout, parse_float=Decimal)
    assert all(program["warnings"] == [] for program in programs.values())
    for name, program in programs.items():
        truth = Scenario(name).truth
        for unknown, estimate in zip(program["names"], program["estimate"], strict=True):
            assert abs(mp.mpf(str(estimate)) / truth[unknown] - 1) < (1e-28 if is_quad(wide) else 1e-16), name


def test_synthetic_data_are_the_papers():
    """Tables 7.1, 16.1 and 18.1, and the top of section 9's listing."""
    for name, row, value in (
        ("toyorb3", 9, 18.494931738181680),
        ("sho2", 9, 1.2687384331829761),
        ("fho2", 4, 1.5280172212056140),
    ):
        assert Scenario(name).observations(DOUBLE)[0].values[row] == pytest.approx(value, rel=3e-16)
    ranges, rates = Scenario("kepdc").observations(DOUBLE)
    assert_allclose(
        ranges.values[:4], [16750570.382064076, 14661218.318668425, 14962783.023493638, 6360936.3130651973], rtol=1e-14
    )
    assert_allclose(rates.values[:2], [-1733.3644659799313, 818.82219574949602], rtol=1e-13)


@pytest.mark.parametrize("name", ["kepdc", "kepdc2"])
def test_elements_give_the_listed_states(name):
    scenario = Scenario(name)
    assert_allclose(rounded([scenario.truth[key] for key in scenario.model.states]), KEPLER_STATE, rtol=2e-14)
    elements, start = scenario.data["elements"], scenario.data["start"]
    perturbed = {key: value * (1 if key == "anomaly_time" else mp.mpf("1.0000001")) for key, value in elements.items()}
    state = state_from_elements(perturbed, start.get("gm", scenario.truth["gm"]))
    assert_allclose(rounded(state), rounded(list(start.values())[:6]), rtol=1e-13)


TWINS = {
    "toyorb4": lambda t, x, p: [x[2], x[3], 0, -p[0]],
    "sho3": lambda t, x, p: [x[1], -(p[0] ** 2) * x[0]],
    "fho3": lambda t, x, p: [x[1], -(p[0] ** 2) * x[0] + p[1] * np.cos(p[0] * t)],
    "kepdc2": lambda t, x, p: np.concatenate([x[3:], -p[0] * x[:3] / np.linalg.norm(x[:3]) ** 3]),
}


@pytest.mark.parametrize("name", TWINS)
def test_python_twins(name):
    scenario = Scenario(name)
    model = scenario.model
    arguments = (
        scenario.observations(DOUBLE),
        *(scenario.first_guesses(names, DOUBLE) for names in (model.states, model.params)),
    )
    ours, twin = (
        vareq.fit(one, *arguments, rtol=1e-13) for one in (model, vareq.Model(TWINS[name], model.states, model.params))
    )
    assert ours.converged and twin.converged
    assert twin.estimate == pytest.approx(ours.estimate, rel=2e-12)
    assert twin.sigma == pytest.approx(ours.sigma, rel=1e-8)


def test_library(classic, tmp_path):
    assert_array_equal(
        command_json("paper", "--library", vareq.library_path())["kepdc2"]["estimate"], classic["kepdc2"]["estimate"]
    )
    # A library that refuses everything shows that it is the one being called.
    (tmp_path / "other.f90").write_text("subroutine ddeabm(a, b, c, d, e, f, g, h, idid)\nidid = -33\nend\n")
    subprocess.run(["gfortran", "-shared", "-fPIC", "other.f90", "-o", "other.so"], cwd=tmp_path, check=True)
    assert "IDID = -33" in command("paper", "sho2", "--library", tmp_path / "other.so").stderr


def test_verdict_log_and_plot(classic, tmp_path):
    assert list(classic) == list(NAMES)
    failing = command("paper", "sho2", "fho3", "--loops", 5, "--log", "--plot", tmp_path / "plot.svg")
    assert (failing.exit_code, failing.stdout.count("ave/std/rms")) == (1, 10)
    assert "1 of 2 reproduced" in failing.stdout
    assert "toyorb4x" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["paper", "kepcd"], "Did you mean 'kepdc'"),
        (["paper", "--tol", "nan"], "--tol"),
        (["paper", "--plot", "plot.doc"], ".png"),
        (["paper", "--mode", "classic", "--precision", "quad"], "double precision only"),
        (["compare", "keppler"], "Did you mean 'kepler'"),
    ],
)
def test_bad_input(words, message):
    result = command(*words)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_compare(tmp_path, monkeypatch):
    monkeypatch.setattr("vareq.paper._compare.TOLERANCES", (1e-5, 1e-9))
    result = command_json("compare", "oscillator", "toyorb3", "--plot", tmp_path / "plot.png")
    assert len({run["integrator"] for run in result["runs"]}) == 8
    assert all(0 < run["error"] < 300 * run["tolerance"] and run["nfev"] > 0 for run in result["runs"])
    assert [fit["relative_error"] < 1e-10 for fit in result["fits"]] == [True] * 7
    assert (tmp_path / "plot.png").read_bytes()[1:4] == b"PNG"
    assert "DOP853" in command("compare", "oscillator", "toyorb3").stdout


@pytest.mark.parametrize("name", _problems.PROBLEMS)
def test_compared_problems_agree_with_their_solutions(name):
    problem = _problems.PROBLEMS[name]()
    state = problem.y0[: len(problem.model.states)]
    in_python = vareq.solve_ivp(
        problem.fun, (0, problem.times[-1]), problem.y0, problem.times, rtol=1e-13, atol=1e-13
    ).y.T
    compiled = vareq.propagate(problem.model, state, problem.times, problem.params).state
    assert max(problem.error(in_python), problem.error(compiled)) < 1e-9 * np.abs(problem.exact).max()


def test_arenstorf_orbit_closes(wide):
    start, period, mass = (
        from_text(text, wide)
        for text in (_problems.ARENSTORF_START, _problems.ARENSTORF_PERIOD, [_problems.ARENSTORF_MASS])
    )
    model = vareq.Model.from_equations(_problems.ARENSTORF_EQUATIONS, ["m"])
    end = vareq.propagate(model, start, period, mass, rtol=2e-18, atol=2e-18, stm=False, sensitivity=False).state[0]
    assert math.hypot(*(end - start)[:2]) < 1e-14
