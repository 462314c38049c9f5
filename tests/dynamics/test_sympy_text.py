"""The text that SymPy's expressions become."""

import pytest
import sympy
from sympy import Heaviside, Piecewise

import vareq
from vareq.dynamics.symbolic._text import as_text

t, a, b, c = sympy.symbols("t a b c")
y = sympy.Function("y")


@pytest.mark.parametrize("term", [y(t - 1), y(0), y(2 * t), y(a), y(t, a), y(y(t))], ids=str)
def test_a_state_at_another_time_is_refused(term):
    with pytest.raises(ValueError, match=r"equations\.y: .* is not y at the time t"):
        vareq.Model.from_equations({y(t): -term}, [a])
    with pytest.raises(ValueError, match="is not y at the time t"):
        vareq.fit(vareq.Model.from_equations({"y": "-a*y"}, ["a"]), vareq.Observations([0], [1], term), [1], [1])


def test_a_state_at_another_time_is_no_name():
    with pytest.raises(ValueError, match=r"y\(t - 1\) cannot name"):
        vareq.Model.from_equations({y(t - 1): -y(t)})


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (Piecewise((a, t < 1), (b, t <= c), (0, True)), "if((t<(1)),a,if((c>=t),b,(0)))"),
        (Piecewise((a, (a > b) & sympy.Ne(a, c)), (b, True)), "if(((a>b) and (a!=c)),a,b)"),
        (sympy.Eq(a, b) | (a >= c), "((a==b) or (a>=c))"),
        (~((a < b) & (a < c)), "((a>=b) or (a>=c))"),
        (Heaviside(a, 1), "step(a)"),
        (Heaviside(a), "((1+sign(a))/2)"),
        (Heaviside(a, 0), "if(a>0,1,(0)*step(a))"),
        (sympy.Mod(a, b), "mod(a,b)"),
        (sympy.floor(a), "floor(a)"),
        (sympy.ceiling(a), "ceil(a)"),
        (sympy.frac(a), "mod(a,1)"),
        (sympy.Max(a, b, c), "max(max(a,b),c)"),
        (sympy.Min(a, b, c), "min(min(a,b),c)"),
    ],
)
def test_switches(expression, text):
    assert as_text(expression, "test") == text


def test_a_piecewise_with_a_gap_is_refused():
    with pytest.raises(ValueError, match="value everywhere"):
        as_text(Piecewise((a, t < 1)), "test")


def test_time_may_have_another_name():
    y = sympy.Function("y")(sympy.Symbol("s"))
    assert vareq.propagate(vareq.Model.from_equations({y: -y}), [1], [1]).state == pytest.approx(0.36787944117)
