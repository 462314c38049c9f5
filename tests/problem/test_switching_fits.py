"""Fits of models with switches, events and inputs. The public answers come from closed forms and SciPy."""

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import vareq


@pytest.mark.parametrize(
    ("case", "ssr", "name", "value", "sigma"),
    [
        ("threshold", 0.2846185, "b", 0.088908, 0.006624),
        ("infusion", 0.7844142, "T", 0.903403, 0.03720),
        ("lag", 0.514878, "lag", 0.241908, 0.006735),
        ("pulses", 0.028918, None, None, None),
        ("hill", 0.003233461, "n", 2.0014, None),
    ],
)
def test_public_cases(shared_cases, case, ssr, name, value, sigma):
    result = vareq.load(shared_cases / case / "problem.toml").fit()
    assert result.converged
    assert result.ssr == pytest.approx(ssr, rel=2e-5 if case == "pulses" else 1e-6)
    assert value is None or result.estimate[name] == pytest.approx(value, rel=3e-5)
    assert sigma is None or result.sigma[name] == pytest.approx(sigma, rel=2e-4)


def fitted(tmp_path, text, data):
    (tmp_path / "problem.toml").write_text(text.replace("DATA", data.as_posix()))
    return vareq.load(tmp_path / "problem.toml").fit()


DOSES = """
[equations]
A = "-ka*A"
C = "ka*A/V - ke*C"
[state]
A = "0*ka"
C = { value = 0, fixed = true }
[parameters]
ka = 1
ke = 0.2
V = 8
[[events]]
at = 0
every = 24
until = 144
set = { A = "A + 100" }
[[observations]]
file = "DATA"
time = "t"
column = "C"
model = "C"
"""


def test_public_doses(shared_cases, tmp_path):
    result = fitted(tmp_path, DOSES, shared_cases / "pulses" / "data.csv")
    assert_allclose([result.ssr, *result.estimate.values()], [0.02814998, 1.198013, 0.1005141, 10.00549], rtol=1e-6)
    assert result.sigma["ka"] == pytest.approx(0.01507, rel=3e-4)


def test_generated_doses(tmp_path, rng):
    """With no t0, the run starts at the first dose."""
    t = np.sort(rng.uniform(1, 170, 40))

    def concentration(p):
        ka, ke, volume = p
        since = np.maximum(t[:, None] - np.arange(0, 145, 24), 0)
        return 100 * ka / volume / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since)).sum(axis=1)

    observed = concentration([1.2, 0.1, 10]) + rng.normal(0, 0.05, t.size)
    np.savetxt(tmp_path / "data.csv", np.transpose([t, observed]), delimiter=",", header="t,C")
    result = fitted(tmp_path, DOSES, tmp_path / "data.csv")
    expected = least_squares(
        lambda p: concentration(p) - observed, [1, 0.2, 8], "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15
    )
    covariance = np.linalg.inv(expected.jac.T @ expected.jac) * 2 * expected.cost / (t.size - 3)
    assert_allclose(list(result.estimate.values()), expected.x, rtol=1e-7)
    assert_allclose(result.covariance, covariance, rtol=1e-6)
    with pytest.raises(ValueError, match="event at t = 0 comes before the first observation. Give t0"):
        fitted(tmp_path, DOSES.replace("at = 0", 'at = "0*ka"'), tmp_path / "data.csv")


def test_public_ball(shared_cases):
    t, h = np.loadtxt(shared_cases / "ball" / "data.csv", delimiter=",", skiprows=1).T
    bounce = vareq.Event(when="h", direction=-1, set={"v": "-e*v"})
    model = vareq.Model.from_equations({"h": "v", "v": "-g"}, ["g", "e"], events=[bounce])
    result = vareq.fit(model, vareq.Observations(t, h, "h"), {"h": 2, "v": fixed(0)}, {"g": 9.5, "e": 0.75})
    assert_allclose([result.ssr, *result.estimate.values()], [0.001602579, 2.001770, 9.809605, 0.799485], rtol=1e-6)
    assert result.sigma["g"] == pytest.approx(0.008266, rel=1e-4)


def test_public_tank(shared_cases, tmp_path):
    problem = shared_cases / "tank" / "problem.toml"
    result = vareq.load(problem).fit()
    assert not result.converged
    assert "`sqrt(h)`" in result.message
    assert "max(h, 0)" in result.message
    text = problem.read_text().replace("sqrt(h)", "sqrt(max(h, 0))").replace("data.csv", "DATA")
    result = fitted(tmp_path, text, problem.with_name("data.csv"))
    assert result.converged
    assert_allclose([result.ssr, result.estimate["k"]], [0.001287979, 0.201123], rtol=3e-6)


TANKS = """
[equations]
a = "-k1*sqrt(a) + k4*u"
b = "k1*sqrt(a) - k3*sqrt(b)"
[inputs]
u = { file = "DATA", time = "t", column = "u" }
[state]
a = 5
b = 5.2
[parameters]
k1 = 0.05
k3 = 0.05
k4 = 0.04
[[observations]]
file = "DATA"
time = "t"
column = "y"
model = "min(b, 10)"
"""


def test_public_cascaded_tanks(shared_data, tmp_path):
    result = fitted(tmp_path, TANKS, shared_data / "fitting" / "cascaded-tanks.csv")
    assert result.converged
    assert result.ssr == pytest.approx(360.096, rel=2e-6)


ARCS = """
t0 = 0
[equations]
y = "k*u"
[parameters]
k = 1
f = 1
[state]
y = { value = 0, fixed = true }
[[events]]
at = 0.5
set = { y = "y + 100" }
""" + "".join(
    f"""
[[arcs]]
inputs.u = {{ file = "DATA", time = "t", column = "u", between = "hold", where = {{ id = {n} }} }}
events = [{{ file = "DATA", time = "t", where = {{ id = {n} }}, set = {{ y = "y + f*dose" }} }}]
observations = [{{ file = "DATA", time = "t", column = "y", model = "y + u", where = {{ id = {n} }} }}]
"""
    for n in (1, 2)
)


def test_each_arc_has_its_own_events_and_inputs(tmp_path):
    """k is 2 and f is 3."""
    (tmp_path / "data.csv").write_text("id,t,u,dose,y\n1,0,1,,1\n1,1,2,1,107\n1,2,0,,109\n2,0,5,2,11\n2,3,1,,137\n")
    assert fitted(tmp_path, ARCS, tmp_path / "data.csv").estimate == pytest.approx({"k": 2, "f": 3})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("every = 24", "evry = 24", r"events\[1\].evry is unknown. Did you mean 'every'"),
        ("A + 100", "A + dos", r"events\[1\].set.A: the name 'dos' is unknown"),
        ("{ A = ", "{ B = ", r"events\[1\].set.B: only a state can be set"),
        ("at = 0", 'when = "A"', r"events\[1\]: An event needs one of"),
        ("at = 0", "at = [true]", r"events\[1\].at"),
        ('model = "C"', 'model = "log(C - 50)"', r"not finite at t = 1.0: `log\(C - 50\)`"),
        ('"0*ka"', '"sqrt(ke - ka)"', r"initial state is not finite: `sqrt\(ke - ka\)` in state.A"),
        (
            "[[events]]",
            '[inputs]\nu = { file = "DATA", time = "t", column = "u" }\n[[events]]',
            "inputs.u: .* no column 'u'",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "data.csv").write_text("t,C\n1,6\n2,7\n3,7\n4,6\n")
    with pytest.raises(ValueError, match=message):
        fitted(tmp_path, DOSES.replace(old, new), tmp_path / "data.csv")
