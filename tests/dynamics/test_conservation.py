"""The sums that a model's equations conserve, with SymPy's null space as the judge."""

import random

import pytest
import sympy

import vareq
from vareq.dynamics.symbolic._conservation import conserved_sums


def sums_of(equations, define=None):
    model = vareq.Model.from_equations(equations, ["a", "b"], define)
    found = conserved_sums(model._switching.program.slopes)
    return [[weights.get(state, 0) for state in range(len(equations))] for weights in found]


@pytest.mark.parametrize(
    ("equations", "count"),
    [
        ({"x": "-(a + b)*x", "y": "a*x + x*b"}, 1),
        ({"x": "-a*x/(b + x)/1.4", "y": "x/(b + x)*a/0.45"}, 1),
        ({"x": "-if(t > a, x^2, 0)", "y": "2*if(t > a, x^2, 0)"}, 1),
        ({"x": "a*(y - x)", "y": "a*(x - y) - 1e-30*y"}, 0),
        ({"x": "a*(y - x)", "y": "a*(x - y) + 1e-30"}, 0),
        ({"x": "(y - x)/a", "y": "(x - y)/b"}, 0),
        ({"x": "-x/a^2", "y": "x*a^2"}, 0),
        ({"x": "sin(x)", "y": "-sin(y)"}, 0),
    ],
)
def test_count(equations, count):
    assert len(sums_of(equations)) == count


@pytest.mark.parametrize("seed", range(20))
def test_random_reactions(seed):
    pick, states = random.Random(seed), [f"x{i}" for i in range(7)]
    rates = pick.sample([f"{k}*{x}*{y}" for k in "ab" for x in states for y in states if x <= y], 5)
    yields = sympy.Matrix(7, 5, lambda i, j: pick.choice([0, 0, 1, -1, 2]) or int(i % 5 == j))
    equations = {
        x: " + ".join(f"({n})*{rate}" for n, rate in zip(yields[i, :], rates, strict=True))
        for i, x in enumerate(states)
    }
    found = sympy.Matrix(sums_of(equations))
    assert (found * yields).is_zero_matrix
    assert found.rank() == 7 - yields.rank()


def test_a_model_that_multiplies_out_hugely_is_given_up_quickly():
    define = {"d0": "3*x"} | {f"d{i}": f"d{i - 1}*d{i - 1}" for i in range(1, 90)}
    assert sums_of({"x": "-d89", "y": "d89"}, define) == [[1, 1]]
