"""Piecewise parameters, against least squares in which every deviation is an unknown of its own."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

import vareq

SPRING = vareq.Model.from_equations({"x": "v + w", "v": "-x - 0.1*v + u"}, params=["u", "w"])
U_EDGES, W_EDGES, BIAS_EDGES = np.array([0, 2, 4, 6, 8, 9.0]), np.array([0, 1.3, 4, 4.1, 9]), np.array([0, 5, 9.0])
SPRING_PARAMS = {
    "u": {"value": 0.2, "sigma": 2.0, "pieces": {"every": 2, "sigma": 0.5}},
    "w": {"value": 0.1, "fixed": True, "pieces": {"at": [-1, 1.3, 4, 4.1, 20], "sigma": 0.2}},
    "bias": {"value": 0.0, "pieces": {"at": [5], "sigma": 0.1}},
}
# The explicit unknowns: x, v, u and bias, then the deviations of u, of w and of bias.
PRIOR_WEIGHTS = np.array([0, 0, 0.5, 0, *[2] * 5, *[5] * 4, 10, 10])
PRIOR_MEANS = np.array([0, 0, 0.2, *[0] * 12])


def spring_states(t):
    """The state's partials by the explicit unknowns, and then the part that the fixed w makes."""
    system = np.array([[0, 1, 0, 1], [-1, -0.1, 1, 0], [0] * 4, [0] * 4])

    def response(start, end):
        return expm(system * (t - start))[:2, 2:] * (t > start) - expm(system * (t - end))[:2, 2:] * (t > end)

    whole = expm(system * t)[:2]
    of_u = [response(*pair)[:, 0] for pair in pairwise(U_EDGES)]
    of_w = [response(*pair)[:, 1] for pair in pairwise(W_EDGES)]
    return np.column_stack([whole[:, :3], [0, 0], *of_u, *of_w, np.zeros((2, 2)), 0.1 * whole[:, 3]])


class Spring:
    def __init__(self, seed, count=37):
        rng = np.random.default_rng(seed)
        self.times = rng.permutation(np.linspace(0, 9, count))
        states = np.array([spring_states(t) for t in self.times])
        biased = states[:, 0] + states[:, 1]
        biased[:, 3], biased[:, 13], biased[:, 14] = 1, self.times < 5, self.times >= 5
        self.rows = np.concatenate([states[:, 0], biased])
        truth = np.append(rng.normal(size=15) / np.maximum(PRIOR_WEIGHTS, 1), 1)
        self.values = self.rows @ truth + rng.normal(size=2 * count) * np.repeat([0.05, 0.1], count)

    def fit(self, sigmas=(0.05, 0.1), **options):
        parts = zip(np.split(self.values, 2), ("x", "x + v + bias"), sigmas, strict=True)
        data = [vareq.Observations(self.times, values, model, sigma=sigma) for values, model, sigma in parts]
        return vareq.fit(SPRING, data, {"x": 1, "v": 0}, SPRING_PARAMS, t0=0, **options)

    def solve(self, sigmas=(0.05, 0.1), used=True):
        weights = used / np.repeat(sigmas, self.times.size)
        design = np.concatenate([self.rows[:, :-1] * weights[:, None], np.diag(PRIOR_WEIGHTS)])
        right = np.concatenate([(self.values - self.rows[:, -1]) * weights, PRIOR_WEIGHTS * PRIOR_MEANS])
        self.x = np.linalg.lstsq(design, right, rcond=None)[0]
        self.covariance = np.linalg.inv(design.T @ design)
        self.residuals = self.values - self.rows @ np.append(self.x, 1)
        self.ssr, self.cost = np.square(self.residuals * weights).sum(), np.square(design @ self.x - right).sum()
        self.freedoms = 1 - np.diag(design @ self.covariance @ design.T)[: weights.size]
        return self


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 10)


def check_values(result, direct):
    close(list(result.estimate.values()), direct.x[:4], 1e-6)
    close(result.residuals, direct.residuals, 1e-5)
    close(result.pieces["u"].values, direct.x[2] + direct.x[4:9], 1e-6)
    close(result.pieces["w"].values, 0.1 + direct.x[9:13], 1e-6)
    close(result.pieces["bias"].values, direct.x[3] + direct.x[13:], 1e-6)


def check_covariances(result, direct, tolerance=1e-8):
    close(result.covariance, direct.covariance[:4, :4], tolerance)
    unit = np.eye(15)
    for name, sums in {"u": unit[2] + unit[4:9], "w": unit[9:13], "bias": unit[3] + unit[13:]}.items():
        close(result.pieces[name].sigma, np.sqrt(np.diag(sums @ direct.covariance @ sums.T)), tolerance)
    times = [12, 0, 4, -2, 4.05, 9, 0.7, 8.5, -0.5, 9.5]
    path, states = result.trajectory(times), np.array([spring_states(t) for t in times])
    close(path.covariance, states[:, :, :-1] @ direct.covariance @ states[:, :, :-1].transpose(0, 2, 1), tolerance)
    return path, states


@pytest.mark.parametrize("seed", range(3))
def test_linear_model_agrees_with_direct_least_squares(seed):
    direct = Spring(seed).solve()
    result = direct.fit()
    assert result.converged
    assert not result.warnings
    check_values(result, direct)
    path, states = check_covariances(result, direct)
    close(path.state, states @ np.append(direct.x, 1))
    for name, edges in {"u": U_EDGES, "w": W_EDGES, "bias": BIAS_EDGES}.items():
        assert result.pieces[name].edges.tolist() == edges.tolist()
    # 74 observations and 12 priors, for 15 unknowns.
    assert result.degrees_of_freedom == 71
    close([result.ssr, result.variance_factor], [direct.ssr, direct.cost / 71])


def test_estimated_sigmas_allow_for_what_the_pieces_absorb():
    direct = Spring(4)
    result = direct.fit(({"estimate": True}, {"estimate": True}))
    sigmas = np.array(list(result.estimated_sigma.values()))
    direct.solve(sigmas)
    close(sigmas, np.sqrt(np.square(direct.residuals).reshape(2, -1).mean(axis=1)), 1e-5)
    check_values(result, direct)
    check_covariances(result, direct.solve(sigmas * np.sqrt(37 / direct.freedoms.reshape(2, -1).sum(axis=1))), 1e-6)


def test_unstated_sigma_is_weighed_against_the_priors():
    params = SPRING_PARAMS | {"u": {"value": 0.2, "pieces": {"every": 2, "sigma": 0.5}}}
    direct = Spring(5)
    result = direct.fit((None, None))
    direct.solve([result.variance_factor**0.5] * 2)
    close(result.variance_factor, np.square(direct.residuals).sum() / direct.freedoms.sum(), 1e-5)
    check_values(result, direct)
    check_covariances(result, direct, 1e-6)

    # The pieces' priors count even if there are no others.
    def without_other_priors(sigma):
        data = vareq.Observations(direct.times, direct.values[:37], "x", sigma=sigma)
        return vareq.fit(SPRING, data, {"x": 1, "v": 0}, {"u": params["u"], "w": params["w"]})

    unstated = without_other_priors(None)
    close(unstated.pieces["u"].values, without_other_priors(unstated.variance_factor**0.5).pieces["u"].values, 1e-5)


def test_editing_leaves_out_a_blunder():
    direct = Spring(6, count=73)
    direct.values[11] += 2
    result = direct.fit(edit=True)
    assert np.flatnonzero(result.rejected).tolist() == [11]
    check_values(result, direct.solve(used=~result.rejected))
    check_covariances(result, direct)


def test_profile_of_a_linear_model_is_the_normal_interval():
    direct = Spring(7).solve()
    result = direct.fit()
    profile = result.profile("u")
    close(
        [profile.low, profile.high], direct.x[2] + np.array([-1, 1]) * 1.959964 * direct.covariance[2, 2] ** 0.5, 2e-3
    )
    check_values(pickle.loads(pickle.dumps(result)), direct)


def test_each_arc_has_deviations_of_its_own():
    walk, times = vareq.Model.from_equations({"x": "v"}, params=["v"]), np.arange(5.0)
    paths = [0, 1, 2, 5, 8], [1, 0, -1, 1, 3]
    arcs = [vareq.Arc(vareq.Observations(times, path, "x", sigma=1e-4)) for path in paths]
    with ThreadPoolExecutor(2) as executor:
        result = vareq.fit(walk, arcs, [0], {"v": {"value": 1, "pieces": {"every": 2, "sigma": 3}}}, executor=executor)
    close(result.pieces["arc1.v"].values, [1, 3], 1e-6)
    close(result.pieces["arc2.v"].values, [-1, 2], 1e-6)
    close([result.estimate["v"], result.sigma["v"]], [1.25, 1.5], 1e-6)
    close(result.trajectory([6], "arc2").state, [[5.5]], 1e-6)


def test_one_correction_solves_a_linear_model():
    direct = Spring(8).solve()
    result = direct.fit(loops=1)
    close(result.residuals, direct.residuals, 1e-7)
    variances_if_others_known = np.diag(np.linalg.inv(np.linalg.inv(direct.covariance)[4:, 4:]))
    close(result._point.deviations[0].absorbed, 11 - variances_if_others_known @ PRIOR_WEIGHTS[4:] ** 2)


def test_an_observation_just_before_an_edge_by_rounding_sees_the_new_piece():
    still = vareq.Model.from_equations({"y": "0"})
    data = vareq.Observations([0, 0.1, 0.2, 0.3, 0.45], [1, 2, 3, 4, 5], "y + b", sigma=1e-5)
    assert 0.3 < 3 * 0.1
    bias = {"value": 0, "pieces": {"every": 0.1, "sigma": 10}}
    result = vareq.fit(still, data, [{"value": 0, "fixed": True}], {"b": bias})
    close(result.pieces["b"].values, [1, 2, 3, 4, 5])
