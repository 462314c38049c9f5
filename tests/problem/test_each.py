"""One arc for each id in a column, with values from columns."""

import math

import numpy as np
import pytest
from helpers import ROOT

import vareq

DECAY = """
[equations]
y = "-k*y"
[state]
y = 1
[parameters]
k = 1
[[arcs]]
each = "id"
{arc}
[[arcs.observations]]
file = "data"
time = "t"
column = "y"
model = "y"
"""
# Both halve in each unit of time.
DATA = "id,t,y,start,from\nb,1,4,8,0\na,2,3,6,1\nb,2,2,,\na,3,1.5,6.0,1\n"
HALVING = {"k": math.log(2)}


def decay(arc=""):
    return DECAY.replace("{arc}", arc)


def test_each_arc_has_its_own_unknowns(load):
    assert load(decay(), data=DATA).fit().estimate == pytest.approx({"id b.y": 4, "id a.y": 3} | HALVING)
    own = load(decay('name = "run"\nparameters.k = 0.5').replace("[parameters]\nk = 1", "")).fit()
    assert own.names == ["run b.y", "run b.k", "run a.y", "run a.k"]


@pytest.mark.parametrize(
    "text",
    [
        decay('state.y = { column = "start" }\nt0 = { column = "from" }'),
        't0 = { column = "from" }' + decay().replace("y = 1", 'y = { column = "start" }'),
        decay('state.y = "y0"\nparameters.y0 = { file = "people", column = "y0" }\nt0 = { column = 5 }'),
    ],
)
def test_values_from_columns_are_fixed(load, text):
    result = load(text, data=DATA, people="id;y0\nc;1\na;6,0\nb;8\n").fit()
    assert (result.estimate, result.ssr) == (pytest.approx(HALVING), pytest.approx(0, abs=1e-14))


@pytest.mark.parametrize("more", ["fixed = false", "sigma = 0.5"])
def test_a_column_may_be_a_first_guess_or_a_prior(load, more):
    problem = load(decay(f'state.y = {{ column = "start", {more} }}\nt0 = {{ column = "from" }}'), data=DATA)
    assert problem.fit().estimate == pytest.approx({"id b.y": 8, "id a.y": 6} | HALVING)


def test_t0_from_a_column_of_dates(load):
    data = "id,t,y,from\na,2024-01-03,1,2024-01-02\nb,2024-01-03,1,2024-01-01\n"
    problem = load('time_unit = "hour"' + decay('t0 = { column = "from" }'), data=data)
    assert [(arc.t0, *arc.observations[0].times) for arc in problem.observations] == [(24, 48), (0, 48)]


DRIVEN = """
t0 = 0
[equations]
y = "gain*u"
[state]
y = { value = 0, fixed = true }
[parameters]
gain = 1
[[arcs]]
each = "id"
inputs.u = { file = "flow", time = "t", column = "u", between = "hold" }
events = [{ file = "doses", time = "t", set = { y = "y + dose" } }]
observations = [{ file = "data", time = "t", column = "y", model = "y" }]
"""
TABLES = {
    "flow": "ID,t,u\n2,0,5\n1,0,1\n3,0,2\n",
    "doses": "id,t,dose\n1.0,1,10\n2.0,1,20\n1.0,3,40\n",
    "data": "id,t,y\n1,2,16\n1,4,62\n2,2,50\n3,1,6\n",
}


def test_events_and_inputs_are_split_too(load):
    problem = load(DRIVEN, **TABLES)
    result = problem.fit()
    assert (result.estimate["gain"], result.ssr) == pytest.approx((3, 0), abs=1e-9)
    assert problem.notices == ["arcs[1].events[1]: doses has no rows for id 3."]


def test_a_table_without_ids_holds_for_every_arc(load):
    problem = load(DRIVEN, flow="t,u\n0,1\n", doses="t,dose\n1,10\n", data="id,t,y\n1,2,16\n2,3,19\n")
    assert problem.fit().estimate["gain"] == pytest.approx(3)
    assert "doses has no column 'id', so it holds for every arc." in problem.notices


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("doses", "7,1,5\n", "1 row was left out, as id 7 has no observations"),
        ("doses", "1,-1,5\n", r"left out for coming before t0 \(line 5\)"),
    ],
)
def test_likely_mistakes_are_warnings(load, table, row, message):
    with pytest.warns(UserWarning, match=message):
        load(DRIVEN, **TABLES | {table: TABLES[table] + row})


@pytest.mark.parametrize(
    ("text", "tables", "message"),
    [
        (decay('state.y = { column = "y" }'), {}, "line 4: column 'y' has a second value for id b"),
        (decay('state.y = { column = "strat" }'), {}, "Did you mean 'start'"),
        (decay('state.y = { column = "start" }'), {"data": DATA + "c,1,1\n"}, "no value for id c"),
        (decay('state.y = { column = "start", value = 1 }'), {}, "both `value` and `column`"),
        (decay(), {"data": "id,t,y\na,0,1\na,1,1\n,2,1\n"}, "line 4: column 'id' is empty"),
        (decay().replace('"id"', '"subject"'), {}, "no column 'subject'"),
        (DRIVEN, TABLES | {"flow": "id,t,u\n1,0,1\n"}, "inputs.u, for id 2"),
        (DRIVEN + '[[events]]\nfile = "doses"\ntime = "t"\nset.y = "dose"', TABLES, "move it into"),
        (DRIVEN.replace("gain = 1", "gain = 1\ndose = 2"), TABLES, "'dose', which is both a name of the model and"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(load, text, tables, message):
    with pytest.raises(ValueError, match=message):
        load(text, **{"data": DATA} | tables)


def test_an_ambiguous_event_column_in_python(tmp_path):
    (tmp_path / "doses").write_text("t,Dose,y\n1,5,0\n")
    event = vareq.Event(file=tmp_path / "doses", time="t", set={"y": "y + dose"})
    with pytest.raises(ValueError, match="both a name of the model and a column"):
        vareq.Model.from_equations({"y": "0"}, params=["dose"], events=[event])
    assert vareq.propagate(vareq.Model.from_equations({"y": "0"}, events=[event]), [1], [2]).state.item() == 6


def test_the_arcs_of_a_block_share_one_estimated_sigma(load):
    logs = {"a": [1.0, 1.2, 1.4], "b": [0.0, 1.0, 2.0]}
    data = "id,t,y\n" + "".join(f"{name},{t},{math.exp(y)}\n" for name in logs for t, y in enumerate(logs[name]))
    text = decay().replace("k = 1", "k = { value = 0, fixed = true }")
    problem = load(text + 'sigma = { estimate = true }\ntransform = "log"', data=data)
    assert [arc.observations[0].name for arc in problem.observations] == ["y", "y"]
    result = problem.fit()
    # Each level is a geometric mean. Their relative σ are equal, although b scatters five times as much.
    assert result.estimate == pytest.approx({"id a.y": math.exp(1.2), "id b.y": math.exp(1)})
    assert result.sigma["id a.y"] / math.exp(1.2) == pytest.approx(result.sigma["id b.y"] / math.exp(1), rel=1e-5)


def test_shuffled_rows_reach_their_arcs(load, rng):
    rows = rng.permutation(
        [(subject, t, 10 * subject + t, subject + 0.5) for subject in range(1, 1001) for t in (1, 2)]
    )
    data = "id,t,y,sd\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    arcs = load(decay('state.y = { column = "sd" }') + 'sigma = "sd"', data=data).observations
    assert len(arcs) == 1000
    for arc in arcs:
        subject, (series,) = int(arc.name.removeprefix("id ")), arc.observations
        assert sorted(series.values - series.times) == [10 * subject] * 2
        assert {*series.sigma, arc.state["y"]["value"]} == {subject + 0.5}


def test_arguments_of_fit_reach_every_arc(load):
    problem = load(decay("state.y = 2\nparameters.k = 0.5\nt0 = 1").replace("[parameters]\nk = 1", ""), data=DATA)
    held = {"value": math.log(2), "fixed": True}
    assert problem.fit(params={"k": held}, t0=0).estimate == pytest.approx({"id b.y": 8, "id a.y": 12})
    from_8 = problem.fit(state=[{"value": 8, "fixed": True}], t0=0).estimate
    assert (list(from_8), from_8["id b.k"]) == (["id b.k", "id a.k"], pytest.approx(math.log(2)))
    problem.state = {"y": {"value": 8, "fixed": True}}
    assert problem.fit().names == ["id b.k", "id a.k"]
    with pytest.raises(ValueError, match="no state 'z'"):
        problem.fit(state={"z": 1})


def test_the_example():
    result = vareq.load(ROOT / "examples" / "trial" / "problem.toml").fit()
    for name, truth in {"ka": 1.2, "ke": 0.1, "v": 0.45}.items():
        assert abs(result.estimate[name] - truth) < 3 * result.sigma[name] < 0.1 * truth


THEOPH = """\
[equations]
A = "-ka*A"
C = "ka*ke*A/cl - ke*C"

[parameters]
ka = 1.5
ke = 0.1
cl = 0.04

[[arcs]]
each = "Subject"
state = { A = { column = "Dose" }, C = { value = 0, fixed = true } }

[[arcs.observations]]
file = "theoph"
time = "Time"
column = "conc"
model = "C"
"""


def test_pooled_theoph(load, shared_data):
    result = load(THEOPH, theoph=(shared_data / "fitting" / "theoph.csv").read_text()).fit()
    values, sigmas = (
        np.array([found[name] for name in ("ke", "ka", "cl")]) for found in (result.estimate, result.sigma)
    )
    assert result.ssr == pytest.approx(274.4491, abs=1e-4)
    assert np.log(values) == pytest.approx([-2.52424, 0.39923, -3.24826], abs=2e-5)
    assert sigmas / values == pytest.approx([0.110, 0.118, 0.0744], abs=6e-4)
