"""A fit that is linear in its unknowns, and its direct solution."""

import numpy as np

import vareq

LINE = vareq.Model.from_equations({"y": "b"}, ["b"])
T = np.linspace(0, 4, 12)
A = np.column_stack([np.ones(T.size), T])
TRUE = A @ [5.0, 2.0]
ESTIMATE = {"estimate": True}


def gls(design, values, dispersion):
    """The estimate, its covariance, the least cost and each row's leverage."""
    weight = np.linalg.inv(dispersion)
    covariance = np.linalg.inv(design.T @ weight @ design)
    x = covariance @ design.T @ weight @ values
    residuals = values - design @ x
    return x, covariance, residuals @ weight @ residuals, np.diag(design @ covariance @ design.T @ weight)


def fit_line(observations, y=1, b=1, **options):
    return vareq.fit(LINE, observations, {"y": y}, {"b": b}, 0, **options)


def noisy(rng, sigma):
    return TRUE + sigma * rng.standard_normal(T.size)
