import os
import re
from pathlib import Path

import numpy as np
import pytest

import vareq
from vareq import _core
from vareq._precision import named_dtype
from vareq.estimate.evaluate._evaluator import Evaluator


def pytest_sessionstart():
    if os.environ.get("VAREQ_TEST_CHECKED") and b"above upper bound" not in Path(_core.__file__).read_bytes():
        raise pytest.UsageError(f"{_core.__file__} was not built with -fcheck=all")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["VAREQ_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def fortran_stays_silent(capfd):
    yield
    # An assertion on the whole output would have pytest compare all its lines, which can take hours.
    if report := re.search(r"(At line .*\n)?Fortran runtime.*", "".join(capfd.readouterr())):
        pytest.fail(report[0])


@pytest.fixture(params=["tuned", "classic"])
def mode(request):
    return request.param


@pytest.fixture(params=["extended", "quad"])
def wide(request):
    """A dtype wider than double."""
    try:
        return named_dtype(request.param)
    except ValueError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def shared_cases(shared_data):
    return shared_data.parent / "cases"


@pytest.fixture
def rng():
    return np.random.default_rng(20231009)


@pytest.fixture(scope="session")
def decay_model():
    return vareq.Model.from_equations({"y": "-k*y"}, params=["k"])


@pytest.fixture
def runs(monkeypatch):
    """The estimate and the result of each evaluation."""
    seen, at = [], Evaluator.at

    def recording(evaluator, x, *more):
        seen.append((x, at(evaluator, x, *more)))
        return seen[-1][1]

    monkeypatch.setattr(Evaluator, "at", recording)
    return seen
