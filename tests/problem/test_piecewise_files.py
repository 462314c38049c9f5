import json

import pytest

from vareq.report import _fit
from vareq.report._json import to_json

PROBLEM = """
time_unit = "day"
equations = { x = "v" }
state = { x = 0 }
parameters = { v = { value = 1, pieces = { %s, sigma = 5 } } }
observations = [{ file = "data.csv", time = "day", column = "x", model = "x", sigma = 1e-5 }]
"""
TABLE = "day,x\n" + "".join(f"2024-03-0{day},{x}\n" for day, x in enumerate([0, 1, 2, 5, 8], 1))


@pytest.mark.parametrize("edges", ["every = 2", "at = [2024-03-03]", 'at = "2024-03-03"'])
def test_pieces_from_a_file_reach_every_output(edges, load, tmp_path):
    problem = load(PROBLEM % edges, **{"data.csv": TABLE})
    result = problem.fit()
    pieces = json.loads(to_json(_fit.as_data(result)))["pieces"]["v"]
    assert pieces["edges"] == [0, 2, 4]
    assert pieces["values"] == pytest.approx([1, 3])
    assert "v has 2, from 1 to 3." in repr(result)
    if edges == "every = 2":
        _fit.write_report(result, problem, tmp_path / "report.html")
        assert "<td>v</td><td>2</td><td>4</td><td>3</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")
