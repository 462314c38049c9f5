"""Public problems on which a search sticks or crawls. Their twins on generated data are in estimate/test_search.py."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vareq

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", ["Eckerle4", "Bennett5", "MGH10"])
@pytest.mark.parametrize("start", [0, 1])
def test_nist(shared_data, shared_cases, runs, name, start):
    text = (shared_data / "fitting" / f"{name}.dat").read_text()
    table = np.array([line.split() for line in re.findall(r"(?m)^ +b\d =(.*)", text)], float)
    guesses = {f"b{number}": row[start] for number, row in enumerate(table, 1)}
    result = vareq.load(shared_cases / name.lower() / "problem.toml").fit(params=guesses)
    assert result.converged
    assert len(runs) <= 150
    assert_allclose(list(result.estimate.values()), table[:, 2], rtol=1e-7)
    assert_allclose(list(result.sigma.values()), table[:, 3], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "ssr"),
    [
        ("hires", pytest.approx(206.4472, abs=5e-5)),
        ("logistic", pytest.approx(0.001182562, abs=5e-10)),
        ("robertson", pytest.approx(62.5625, abs=5e-5)),
        ("boehm", pytest.approx(47.977, abs=1e-3)),
        # Two standard deviations of χ² about the number of observations.
        ("lorenz", pytest.approx(1200, abs=98)),
    ],
)
def test_reaches_the_least_ssr(shared_cases, name, ssr):
    result = vareq.load(shared_cases / name / "problem.toml").fit()
    assert (result.converged, result.ssr) == (True, ssr)
