"""What `vareq fit` shows: warnings, estimated σ, profiles, and users' text."""

import dataclasses

import numpy as np
import pytest
from helpers import command, command_json

import vareq
from vareq._messages import warn
from vareq.estimate.evaluate._work import Work
from vareq.problem import _problem
from vareq.report import _fit_plots

TIMES = np.geomspace(0.001, 5, 25)
VALUES = 2 * np.exp(-TIMES + 0.05 * np.random.default_rng(1).standard_normal(25))


@pytest.fixture
def problem(tmp_path):
    def write(k="1", keys="sigma = 0.1"):
        np.savetxt(tmp_path / "d.csv", np.column_stack([TIMES, VALUES]), delimiter=",", header="t,y", comments="")
        (tmp_path / "p.toml").write_text(
            f't0 = 0\n[equations]\ny = "-k*y"\n[state]\ny = 1\n[parameters]\nk = {k}\n'
            f'[[observations]]\nfile = "d.csv"\ntime = "t"\ncolumn = "y"\nmodel = "y"\n{keys}\n'
        )
        return tmp_path / "p.toml"

    return write


def changed_on_loading(monkeypatch, **fields):
    load = _problem.load
    monkeypatch.setattr(_problem, "load", lambda path: dataclasses.replace(load(path), **fields))


def test_profiles_and_warnings(problem, tmp_path):
    path = problem("{ value = 0.5, max = 0.95 }")
    data = command_json("fit", path, "--profile")
    assert (data["profiles"]["k"]["high"], data["profiles"]["k"]["high_end"]) == (0.95, "bound")
    assert data["profiles"]["y"]["low"] < data["estimate"]["y"] < data["profiles"]["y"]["high"]
    assert "on a bound of k" in data["warnings"][0]
    text = command("fit", path, "--profile", "--report", tmp_path / "r.html").stdout
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for shown in (text, page):
        assert "0.95 (its bound)" in shown
        assert "on a bound of k" in shown
    assert 'alt="The profile' in page


def test_no_profiles_without_convergence(problem):
    data = command_json("fit", problem("9", "[options]\nmax_iterations = 0"), "--profile", status=1)
    assert data["profiles"] == {}
    assert "need a converged fit" in data["warnings"][-1]


def test_estimated_sigma_and_notices(problem, tmp_path, monkeypatch):
    series = [vareq.Observations(TIMES, VALUES, "y", {"estimate": True}, name=name, transform="log") for name in "pq"]
    changed_on_loading(monkeypatch, observations=series, notices=["3 rows <left> out."])
    sigma = np.sqrt(np.polyfit(TIMES, np.log(VALUES), 1, full=True)[1][0] / 25)
    data = command_json("fit", problem())
    assert data["estimated_sigma"] == pytest.approx({"p": sigma, "q": sigma})
    assert data["notices"] == ["3 rows <left> out."]
    text = command("fit", problem(), "--report", tmp_path / "r.html").stdout
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f"p {sigma:.4g}" in text
    assert f"p {sigma:.4g}" in page
    assert "3 rows <left> out." in text
    assert "3 rows &lt;left&gt; out." in page


def test_the_curves_of_an_arc_come_from_one_integration(decay_model, monkeypatch):
    data = [vareq.Observations(TIMES, f * np.exp(-TIMES), f"{f}*y") for f in (1, 3)]
    result, flows, flow = vareq.fit(decay_model, data, [2], [2], 0), [], Work.flow
    monkeypatch.setattr(Work, "flow", lambda *given: flows.append(given) or flow(*given))
    first, second = result._curves(0, [np.array([2.0, 1.0]), np.array([0.5])])
    assert [*first, *second] == pytest.approx([np.exp(-2), np.exp(-1), 3 * np.exp(-0.5)])
    assert len(flows) == 1


@pytest.mark.parametrize(
    ("times", "logarithmic"),
    [(TIMES, True), ([0, *TIMES], True), ([-1, *TIMES], False), (range(1000), False), ([1e-6, 1, 2, 3, 4], False)],
)
def test_a_log_time_axis(times, logarithmic):
    assert _fit_plots.calls_for_log(np.array(times, float)) == logarithmic


def test_control_characters_stay_text(problem, monkeypatch):
    name = "a\x1b]0;title\x07\x9b2J\rb"
    series = vareq.Observations(TIMES, VALUES, "y", {"estimate": True}, name=name)
    changed_on_loading(monkeypatch, observations=[vareq.Arc(series, params={"idle": 1}, name=name)], notices=[name])
    with pytest.warns(UserWarning, match=r"determine a\\x1b"):
        text = repr(_problem.load(problem()).fit())
    done, failed = command("fit", problem()), command("fit", name)
    for shown in (text, done.stdout, done.stderr, failed.stderr):
        assert r"a\x1b]0;title\x07\x9b2J\rb" in shown
        assert not set(shown) & set("\x1b\x07\x9b\r")


def test_too_little_memory(problem, monkeypatch):
    def load(_):
        warn("Before the failure.")
        np.empty(2**58)

    monkeypatch.setattr(_problem, "load", load)
    data = command_json("fit", problem(), status=2)
    assert "not enough memory" in data["error"]
    assert data["warnings"] == ["Before the failure."]
