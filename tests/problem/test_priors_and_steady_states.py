"""The keys for priors, σ as a formula, steady states and many starts, and times of inf in tables."""

import numpy as np
import pytest
from helpers import command, command_json

POOL = """
[equations]
y = "base + dose - k*y"
[state]
y = { value = 0, fixed = true }
[parameters]
base = { value = 1, mean = 2, sigma = 1 }
k = { value = 1, mean = 0.5, log_sigma = 1, min = 0.01, max = 10 }
"""
ARC = """
[[arcs]]
name = "{strain}"
steady = {{ dose = 0 }}
parameters = {{ dose = {{ column = "dose" }}{more} }}
[[arcs.observations]]
file = "data"
where = {{ strain = "{strain}" }}
time = "t"
column = "y"
model = "y"
sigma = {sigma}
"""
SERIES = '[[observations]]\nfile = "data"\ntime = {time}\ncolumn = "y"\nmodel = "y"\n'
RISE = '[equations]\ny = "k*(top - y)"\n[state]\ny = { value = 0, fixed = true }\n[parameters]\nk = 1\ntop = 1\n'


def strains(load, sigma="0.01", top="", noise=0.0):
    rng, rows = np.random.default_rng(0), ["strain,dose,t,y"]
    for strain, dose, k in ("wild", 1, 0.5), ("mutant", 3, 1.5):
        for t in (0, 0.5, 1, 2, 4, np.inf):
            rows.append(f"{strain},{dose},{t},{(2 + dose - dose * np.exp(-k * t)) / k + noise * rng.normal()}")
    arcs = ARC.format(strain="wild", more="", sigma=sigma) + ARC.format(
        strain="mutant", more=', k = "3*k"', sigma=sigma
    )
    return load(POOL + top + arcs, data="\n".join(rows))


def test_steady_arcs_with_an_expression(load):
    problem = strains(load)
    assert (problem.notices, problem.fit().estimate) == ([], pytest.approx({"base": 2, "k": 0.5}))
    assert problem.fit(params={"k": {"value": 0.7}}).estimate == pytest.approx({"base": 2, "k": 0.5})


def test_the_command_with_starts_and_a_formula(load, tmp_path):
    strains(load, '{ model = "s*y" }', 's = { value = 1, scale = "log" }\n[options]\nstarts = 3\n', noise=0.01)
    outputs = ["--report", tmp_path / "a.html", "--residuals", tmp_path / "a.csv"]
    result = command_json("fit", tmp_path / "problem.toml", *outputs)
    time, observed, computed = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)).T
    s = np.sqrt(np.mean((observed / computed - 1) ** 2))
    assert (np.count_nonzero(time == np.inf), result["estimate"]["s"]) == (2, pytest.approx(s))
    expected = -np.log(s * computed * np.sqrt(2 * np.pi * np.e)).sum()
    assert (result["log_likelihood"], result["aic"]) == pytest.approx((expected, 6 - 2 * expected))
    assert [start["estimate"] for start in result["starts"]] == [pytest.approx(result["estimate"], rel=1e-5)] * 3
    assert (tmp_path / "a.html").read_text().count("Fit and residuals of") == 2
    assert "3 of 3 starts reached" in command("fit", tmp_path / "problem.toml").output


@pytest.mark.parametrize("word", ["inf", "Inf", "INF", "+inf", "Infinity", "∞"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_time_of_inf_anywhere_in_a_table(load, word, place):
    rows = ["1,2", "2,3"]
    rows.insert(place, f"{word},4")
    problem = load("t0 = 0\n" + RISE + SERIES.format(time='"t"'), data="\n".join(["t,y", *rows]))
    assert (problem.notices, problem.observations[0].times[place]) == ([], np.inf)


@pytest.mark.parametrize(
    ("time", "table"),
    [
        ('"t"', "t,y\n2024-01-01,0\n2024-01-02,2\n2024-01-03,3\ninf,4"),
        ('["d", "t"]', "d,t,y\n2024-01-01,08:00,0\ninf,,4\n2024-01-02,08:00,2\n2024-01-03,08:00,3"),
        ('"t"', "t y\n0 0\n1 2\n2 3\ninf 4"),
        ('"t"', "t;y\n0,0;0,0\n1,0;2,0\n2,0;3,0\ninf;4,0"),
    ],
)
def test_inf_among_dates_and_in_other_layouts(load, time, table):
    result = load('time_unit = "day"\n' + RISE + SERIES.format(time=time), data=table).fit()
    assert (result.n_observations, result.estimate) == (4, pytest.approx({"k": np.log(2), "top": 4}))


def test_a_series_that_is_all_at_rest_is_drawn(load, tmp_path):
    load(RISE.replace("k = 1", "k = { value = 1, fixed = true }") + SERIES.format(time='"t"'), data="t,y\ninf,3\ninf,5")
    result = command_json("fit", tmp_path / "problem.toml", "--report", tmp_path / "a.html")
    assert result["estimate"] == pytest.approx({"top": 4})
    assert "Fit and residuals of y" in (tmp_path / "a.html").read_text()


def test_an_override_that_drops_a_prior_and_a_bound_says_so(load):
    problem = strains(load)
    with pytest.warns(UserWarning, match="new value of k .* `log_sigma`, `mean`, `min`, `max`"):
        result = problem.fit(params={"k": 0.4})
    assert result.degrees_of_freedom == problem.fit().degrees_of_freedom - 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ dose = 0 }", "{ doze = 0 }", r"arcs\[1\].steady.doze is no parameter.*'dose'"),
        ('"3*k"', '"3*kk"', r"arcs\[2\].parameters.k.*'kk'"),
        ("sigma = 0.01", 'sigma = { model = "s9" }', r"observations\[1\].sigma.model.*'s9'"),
        ("[equations]", "steady = {}\n[equations]", r"belongs directly below \[\[arcs\]\]"),
    ],
)
def test_mistakes_are_named_by_their_keys(load, tmp_path, old, new, message):
    strains(load)
    with pytest.raises(ValueError, match=message):
        load((tmp_path / "problem.toml").read_text().replace(old, new))
