import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose

import vareq
from vareq import Arc, Observations

LINE = vareq.Model.from_equations({"y": "slope"}, ["slope"])


def test_elimination_against_the_whole_design_matrix(rng):
    """The middle arc has a slope of its own, and every intercept has a prior."""
    times, values = rng.uniform(0, 3, (3, 6)), rng.normal(size=(3, 6))
    arcs = [Arc(Observations(t, v, "y", 0.5), t0=0) for t, v in zip(times, values, strict=True)]
    arcs[1] = Arc(arcs[1].observations, params={"slope": 0}, t0=0, name="odd")
    result = vareq.fit(LINE, arcs, [{"value": 0, "sigma": 2}], [1])

    design = np.zeros((3, 6, 5))
    design[0, :, 0] = design[1, :, 1] = design[2, :, 3] = 1
    design[0, :, 4], design[1, :, 2], design[2, :, 4] = times
    design = design.reshape(18, 5) / 0.5
    covariance = np.linalg.inv(design.T @ design + np.diag([0.25, 0.25, 0, 0.25, 0]))
    assert result.names == ["arc1.y", "odd.y", "odd.slope", "arc3.y", "slope"]
    assert_allclose(list(result.estimate.values()), covariance @ design.T @ values.ravel() / 0.5, rtol=1e-9)
    assert_allclose(result.covariance, covariance, atol=1e-12)
    assert_allclose(list(result.sigma.values()), np.diag(covariance) ** 0.5, rtol=1e-9)
    along = np.array([0, 0, 0, 1, 2])
    assert result.trajectory([2], arc="arc3").covariance[0, 0, 0] == pytest.approx(along @ covariance @ along)


def test_many_arcs_agree_with_their_closed_form(rng):
    """So many that their own unknowns are eliminated."""
    times = np.linspace(0, 3, 4)
    values = rng.normal(rng.uniform(1, 3, (120, 1)) * np.exp(-0.7 * times), 0.01)
    decay = vareq.Model.from_equations({"y": "-k*y"}, ["k"])
    result = vareq.fit(decay, [Arc(Observations(times, row, "y", 0.01)) for row in values], [1], [3])
    *starts, k = result.estimate.values()
    shape = np.exp(-k * times)
    assert_allclose(starts, values @ shape / (shape @ shape), rtol=1e-8)
    by_k = np.outer(starts, times * shape)
    by_k -= np.outer(by_k @ shape, shape) / (shape @ shape)
    assert result.sigma["k"] == pytest.approx(0.01 / np.linalg.norm(by_k))
    assert abs(np.vdot(by_k, values)) < 1e-8 * np.linalg.norm(by_k)


def test_arcs_with_nothing_shared_or_nothing_of_their_own():
    data = [Observations([0, 1, 2], [start, start + 2, start + 4], "y") for start in (1, 5)]
    assert vareq.fit(LINE, [Arc(one) for one in data], [0], [fixed(2)]).estimate == pytest.approx(
        {"arc1.y": 1, "arc2.y": 5}
    )
    arcs = [Arc(one, [fixed(start)]) for one, start in zip(data, (1, 5), strict=True)]
    assert vareq.fit(LINE, arcs, params=[0]).estimate == pytest.approx({"slope": 2})


def test_rank_diagnosis_reaches_into_the_arcs():
    arcs = [Arc(Observations([1], [value], "y", 1), t0=0) for value in (1, 2)]
    with pytest.warns(UserWarning, match="arc1.y, arc2.y, slope separately"):
        vareq.fit(LINE, arcs, [0], [0])


@pytest.fixture(scope="module")
def experiment():
    rng, times = np.random.default_rng(5), np.linspace(0, 4, 15)
    arcs = [
        Arc(Observations(times, rng.normal(y0 * np.exp(-0.7 * times), 0.01), "y", 0.01)) for y0 in rng.uniform(1, 3, 20)
    ]
    arguments = vareq.Model.from_equations({"y": "-k*y"}, ["k"]), arcs, [1], [1]
    serial = vareq.fit(*arguments)
    assert abs(serial.estimate["k"] - 0.7) < 3 * serial.sigma["k"] < 1e-2
    return arguments, serial.estimate


def test_threads_and_processes(experiment):
    arguments, serial = experiment
    for pool in (ThreadPoolExecutor(4), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with pool:
            assert vareq.fit(*arguments, executor=pool).estimate == serial


@pytest.mark.filterwarnings("ignore")
def test_dask(experiment):
    from distributed import Client, LocalCluster

    arguments, serial = experiment
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert vareq.fit(*arguments, executor=client).estimate == serial
