import csv
import math
import shutil
from html.parser import HTMLParser

import pytest
from helpers import ROOT, command, command_json

import vareq

PROBLEM = """\
title = "Décroissance"
[equations]
y = "-k*y"
[state]
y = 1
[parameters]
k = 1
[[observations]]
file = "data.csv"
time = "t"
column = "y"
model = "y"
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "data.csv").write_text("t,y\n0,8\n1,4\n2,2\n3,1\n")

    def write(text=PROBLEM):
        (tmp_path / "problem.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / "problem.toml"

    return write


@pytest.mark.parametrize(
    "text",
    [
        *(PROBLEM.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        PROBLEM.replace("Décroissance", "表").encode("cp932"),
        PROBLEM.replace("\n", "\r"),
        PROBLEM.replace('"-k*y"', "“−k*y”").replace("k = 1", "k\xa0= 1"),
        PROBLEM.replace("[[observations]]", "[observations]").replace("k = 1", 'k = "1"'),
        PROBLEM.replace('"data.csv"', r"'.\data.csv'"),
        PROBLEM + 'sigma = "0.5"',
        f"```toml\nformat = 1\n{PROBLEM}```\n",
    ],
)
def test_forms(write, text):
    assert vareq.load(write(text)).fit().estimate == pytest.approx({"y": 8, "k": math.log(2)})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "paramters is unknown. Did you mean 'parameters'"),
        ("column", "colum", "observations[1].colum is unknown. Did you mean 'column'"),
        ("k = 1", "k = { value = 1, fixd = true }", "parameters.k has the unknown key 'fixd'. Did you mean 'fixed'"),
        ("k = 1", "k = true", "parameters.k must be a number"),
        ("k = 1", "k = 2020-01-01", "parameters.k must hold real numbers"),
        ("k = 1", "k = 1" + "0" * 400, "parameters.k must"),
        ("k = 1", "k = { value = 1, min = [] }", "parameters.k.min must be a number"),
        ("k = 1", "k = 1\nspare = 2", "parameters.spare occurs in no expression"),
        ("k = 1", "k = 0,5", "line 7"),
        ("k = 1", "k = " + "[" * 10_000, "nested"),
        ("k = 1", "k" + ".k" * 100_000 + " = 1", "nested"),
        ("y = 1\n", "", "state.y is missing"),
        ("y = 1\n", "Y = 1\n", "state.Y has no equation. Did you mean 'y'"),
        ("y = 1\n", 'y = "y + 1"\n', "In state.y: the name 'y' is unknown"),
        ('"-k*y"', '"-K*y"', "In equations.y: the name 'K' is unknown. Did you mean 'k'"),
        ('"-k*y"', "\"__import__('os')\"", "no function '__import__'"),
        ('"-k*y"', '"k*y^2"', "singularity"),
        ("[state]", '[define]\nunused = "1 +"\n[state]', "In define.unused"),
        ('model = "y"', 'model = "z"', "In observations[1].model"),
        ('model = "y"', "", "observations[1].model is missing"),
        ('model = "y"', 'model = "y"\nt0 = 0', "belongs at the top"),
        ('model = "y"', 'model = "y"\nsigma = -1', "observations[1]: sigma of 'y' must be positive"),
        ('model = "y"', 'model = "y"\n[options]\nedit = "yes"', "options.edit must be true or false"),
        ('time = "t"', "time = 0", "numbered from 1"),
        ("data.csv", "none.csv", "observations[1]: There is no file"),
        ("title", "format = 2\ntitle", "Upgrade vareq"),
    ],
    ids=lambda text: text[:25],
)
def test_mistakes_are_named(write, old, new, message):
    result = command("fit", write(PROBLEM.replace(old, new)))
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_quoted_state_is_pointed_out(write):
    result = command("fit", write(PROBLEM.replace("y = 1", 'y = "8"')))
    assert "held at 8" in result.stderr


def test_no_convergence_exits_with_1(write):
    result = command_json("fit", write(PROBLEM + "[options]\nmax_iterations = 1"), status=1)
    assert not result["converged"]
    assert result["ssr"] < result["iterations"][0]["ssr"]


def test_undetermined_sigma_is_null(write):
    text = PROBLEM.replace("-k*y", "-k*j*y").replace("k = 1", "k = 1\nj = 1")
    assert command_json("fit", write(text))["sigma"]["j"] is None


def test_users_text_stays_text(write, tmp_path):
    name = r"=1+1<script>$\frac$[/b]"
    problem = write(PROBLEM.replace('"Décroissance"', f"'{name}'") + f"name = '{name}'")
    result = command("fit", problem, "--report", tmp_path / "r.html", "--residuals", tmp_path / "r.csv")
    assert (result.exit_code, name in result.stdout) == (0, True)

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [attributes["src"][:15] for tag, attributes in tags if tag == "img"] == ["data:image/png;"] * 3
    with (tmp_path / "r.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["series"], [float(row["computed"]) for row in rows]) == ("'" + name, pytest.approx([8, 4, 2, 1]))


def test_outputs_are_checked_first(write, tmp_path):
    assert "would be overwritten" in command("fit", write(), "--residuals", tmp_path / "data.csv").stderr
    assert "does not exist" in command_json("fit", write(), "--report", tmp_path / "no" / "r.html", status=2)["error"]


# What examples/make_data.py started from.
EXAMPLES = {
    "cooling": {"T": 88, "k": 0.045, "room": 21},
    "pendulum": {"angle": 1.1, "rate": 0, "length": 1.2, "drag": 0.15, "xs": 2},
    "predator-prey": {"H": 25, "L": 8, "a": 0.6, "b": 0.03, "c": 0.8, "d": 0.02},
    "kinetics": {"cool.A": 1, "warm.A": 1.5, "hot.A": 0.8, "k_ref": 0.2, "E": 30000, "k2": 0.05},
    "dosing": {"ka": 1.1, "ke": 0.09, "V": 30, "lag": 0.4},
    "heated-room": {"T": 15, "tau": 9, "heating": 1.8, "on": 6},
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name, tmp_path):
    folder = shutil.copytree(ROOT / "examples" / name, tmp_path / name)
    result = command_json("fit", folder / "problem.toml", "--report", tmp_path / "report.html")
    assert result["names"] == list(EXAMPLES[name])
    assert all(abs(result["estimate"][key] - truth) < 3 * result["sigma"][key] for key, truth in EXAMPLES[name].items())
