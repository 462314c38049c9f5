"""The evaluator and its linear models, against dense linear algebra on random problems."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq.estimate.evaluate._bordered import BorderedModel, linear_model
from vareq.estimate.evaluate._linear import Block, Dispersion


def random_problem(rng, arcs):
    """Blocks with up to three unknowns of their own and some of three shared ones, and all their rows as one matrix."""
    counts = rng.integers(0, 4, arcs)
    size, blocks, dense = counts.sum() + 3, [], []
    for first, count in zip(counts.cumsum() - counts, counts, strict=True):
        slots = np.append(np.arange(first, first + count), size - 1 - rng.permutation(3)[: rng.integers(2, 4)])
        blocks.append(Block(slots, rng.normal(size=(slots.size + 1, slots.size + 1))))
        dense.append(blocks[-1].rows @ np.eye(size + 1)[np.append(slots, size)])
    single = rng.normal(size=(size, 2)) * (rng.random((size, 1)) < 0.3)
    return blocks, single, np.vstack([*dense, np.column_stack([np.diag(single[:, 0]), single[:, 1]])])


@pytest.mark.parametrize("arcs", [1, 5, 90])
@pytest.mark.parametrize("seed", range(3))
def test_steps_and_covariance(seed, arcs):
    rng = np.random.default_rng(seed)
    blocks, single, dense = random_problem(rng, arcs)
    model, design, misclosures, size = linear_model(blocks, single), dense[:, :-1], dense[:, -1], len(single)
    assert isinstance(model, BorderedModel) == (arcs == 90)
    step, scale, free = rng.normal(size=size), rng.uniform(0.5, 2, size), rng.random(size) < 0.8
    assert_allclose(model.gradient, design.T @ misclosures, atol=1e-11)
    assert_allclose(model.lengths, np.linalg.norm(design, axis=0), atol=1e-12)
    assert_allclose(model.curvature_along(step), design.T @ design @ step, atol=1e-11)
    assert_allclose(model.shifted(step).gradient, design.T @ (misclosures + design @ step), atol=1e-11)

    for chosen in (free, np.ones(size, bool)):
        solution = model.solution(chosen)
        assert_allclose(solution, -np.linalg.pinv(design * chosen) @ misclosures, atol=1e-9)
        for change in (solution, step):
            assert model.squared_length(change) == pytest.approx(np.square(design @ change).sum())
            left = misclosures + design @ change
            assert model.promise(change) == pytest.approx(misclosures @ misclosures - left @ left)

    scaled = design * scale * free
    damped = scaled.T @ scaled + 0.7 * np.eye(size)
    expected = -np.linalg.solve(damped, scaled.T @ misclosures)
    found, slope = model.factors(scale * free, 1e-14).scaled_step(0.7)
    assert_allclose(found, expected, atol=1e-10)
    assert slope == pytest.approx(expected @ np.linalg.solve(damped, expected))

    dispersion, covariance = Dispersion(model, scale), np.linalg.pinv(design.T @ design) * np.outer(scale, scale)
    assert_allclose(dispersion.matrix(), covariance, atol=1e-8)
    root = dispersion.root(slots := rng.permutation(size)[:6])
    assert_allclose(root @ root.T, covariance[np.ix_(slots, slots)], atol=1e-8)


@pytest.mark.parametrize("arcs", [5, 90])
def test_null_directions_are_in_the_unknowns_units(rng, arcs):
    """A further unknown acts as a thousandth of a shared one."""
    blocks, single, _ = random_problem(rng, arcs)
    size, units = len(single), np.append(np.ones(len(single)), 5.0)
    twins = [rows[:, :-1] @ (slots == size - 1) / 1000 for slots, rows in blocks]
    blocks = [Block(np.append(s, size), np.insert(r, -1, t, 1)) for (s, r), t in zip(blocks, twins, strict=True)]
    dispersion = Dispersion(linear_model(blocks, np.vstack([single[:-1], np.zeros((2, 2))])), units)
    assert (dispersion.rank, np.flatnonzero(dispersion.undetermined).tolist()) == (size, [size - 1, size])
    null = dispersion.null(np.array([size - 1, size]))
    assert_allclose(null[1], -5000 * null[0], rtol=1e-6)
    assert null.any()


@pytest.mark.parametrize("k", [1, {"value": 1, "pieces": {"every": 1, "sigma": 0.1}}])
def test_a_point_does_not_depend_on_what_was_evaluated_before(decay_model, rng, k):
    times = np.linspace(0, 4, 20)
    data = vareq.Observations(
        times, rng.normal(2 * np.exp(-0.7 * times), 0.01), "y", {"relative": 0.01, "absolute": 0.01}
    )
    point = vareq.fit(decay_model, data, [1], [k])._point
    evaluator = replace(point.evaluator, keeps_rows=False)
    first = evaluator.at(point.x)
    evaluator.at(3 * point.x, first)
    evaluator.using([times < 2]).at(point.x, first)
    assert isinstance(evaluator.at(-1e3 * point.x, first).error, (vareq.IntegrationError, ValueError))
    assert_array_equal(evaluator.at(point.x).model.common, first.model.common)
