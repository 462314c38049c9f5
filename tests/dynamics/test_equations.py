"""Equations as text, with SymPy as the judge of their values and partials."""

import math
import os
import random

import mpmath
import numpy as np
import pytest
import sympy
from helpers import python
from numpy.testing import assert_allclose

import vareq
from vareq._precision import from_text, named_dtype, roundoff
from vareq.dynamics._check import derivatives
from vareq.dynamics._functions import FUNCTIONS
from vareq.dynamics.symbolic._codegen import fortran_source
from vareq.dynamics.symbolic._compiling import accelerator
from vareq.dynamics.symbolic._formulas import formulas
from vareq.integrate._tape import LOCKED_BLOCK

BINARY = [name for name, function in FUNCTIONS.items() if function.ufunc.nin == 2]
X, Y = sympy.symbols("x y", real=True)
IN_SYMPY = {
    "abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "pow": sympy.Pow, "log2": lambda a: sympy.log(a, 2),
    "log10": lambda a: sympy.log(a, 10), "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "expm1": lambda a: sympy.exp(a) - 1, "log1p": lambda a: sympy.log(1 + a),
}  # fmt: skip


def value(text, **names):
    return float(formulas({"test": text}, list(names), {}).evaluate(0.0, list(names.values()), np.dtype(float))[0][0])


def judged(expression, x, y):
    return [float(part.subs({X: x, Y: y})) for part in (expression, expression.diff(X), expression.diff(Y))]


def in_numpy(text, x, y):
    (result,), partials = formulas({"test": text}, ["x", "y"], {}).evaluate(0.0, np.array([x, y]), np.dtype(float))
    return [result, partials.get((0, 0), 0), partials.get((0, 1), 0)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512), ("-2**2", -4), ("2^-1", 0.5), ("1/2", 0.5), ("8/4/2", 1), ("7 - 2 - 1", 4), ("2*-3", -6),
        ("1.5D-1 + .5 + 2.", 2.65), ("3 − 2×4", -5), ("ln(exp(2))\n", 2), ("arctan(1)", math.pi / 4), ("(-2)^3", -8),
        ("0^0 + 0*5 + 100^0.5", 11),
    ],
)  # fmt: skip
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


def test_every_function_in_fortran_numpy_and_duals():
    arguments = {
        name: ("1 + x*y",) if name == "acosh" else ("x*y", "y")[: f.ufunc.nin] for name, f in FUNCTIONS.items()
    }
    texts = {name: f"{name}({', '.join(args)})" for name, args in arguments.items()}
    model = vareq.Model.from_equations({f"s_{name}": text for name, text in texts.items()}, ["x", "y"])
    in_fortran = derivatives(model, 0.0, np.ones(len(texts)), np.array([0.6, 0.7]))[:, [0, -2, -1]]
    for row, (name, args) in zip(in_fortran, arguments.items(), strict=True):
        built = {"1 + x*y": lambda x, y: 1 + x * y, "x*y": lambda x, y: x * y, "y": lambda x, y: y}
        expected = judged((IN_SYMPY.get(name) or getattr(sympy, name))(*(built[arg](X, Y) for arg in args)), 0.6, 0.7)
        assert_allclose([row, in_numpy(texts[name], 0.6, 0.7)], [expected] * 2, rtol=1e-14, atol=1e-15, err_msg=name)
        twin = vareq.Model(
            lambda t, s, p, n=name, a=args, b=built: [FUNCTIONS[n].ufunc(*(b[i](*p) for i in a))], ["s"], ["x", "y"]
        )
        if name == "erf":
            continue  # NumPy has none for a Python model to call.
        assert twin._dynamics.takes_duals(0.0, np.ones(1), np.array([0.6, 0.7])), name
        in_duals = derivatives(twin, 0.0, np.ones(1), np.array([0.6, 0.7]))[0, [0, -2, -1]]
        assert_allclose(in_duals, expected, rtol=1e-14, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("x", ["-27", "-0.9", "1e-20", "0.3", "64"])
@pytest.mark.parametrize("precision", ["double", "extended", "quad"])
def test_functions_that_fortran_or_numpy_lacks(precision, x):
    exact = {"erf": mpmath.erf, "expm1": mpmath.expm1, "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a))}
    exact |= {"ceil": mpmath.ceil} | ({} if x == "-27" else {"log1p": mpmath.log1p})
    try:
        point = from_text([x], named_dtype(precision))
    except ValueError as error:
        pytest.skip(str(error))
    texts = {name: f"{name}(x)" for name in exact}
    model = vareq.Model.from_equations({f"s_{name}": text for name, text in texts.items()}, ["x"])
    in_fortran = derivatives(model, 0.0, np.ones(len(texts)).astype(point.dtype), point)[:, 0]
    in_arrays, _ = formulas(texts, ["x"], {}).evaluate(0.0, [point], point.dtype)
    with mpmath.workdps(50):
        for function, one, other in zip(exact.values(), in_fortran, in_arrays, strict=True):
            expected = function(mpmath.mpf(x))
            for found in (one, other[0]):
                assert abs(mpmath.mpf(str(found)) - expected) <= 8 * roundoff(point.dtype) * abs(expected)


def test_jacobians():
    text = vareq.Model.from_equations({"x": "a*y*t", "y": "-sin(x)*max(b, 0)"}, ["a", "b"])
    twin = vareq.Model(lambda t, x, p: [p[0] * x[1] * t, -np.sin(x[0]) * p[1]], ["x", "y"], ["a", "b"])
    for model in (text, twin):
        by_state, by_params = model.jacobians({"y": 3, "x": 1}, [2, 5], t=7)
        assert_allclose(by_state, [[0, 14], [-5 * math.cos(1), 0]], rtol=1e-15)
        assert_allclose(by_params, [[21, 0], [0, -math.sin(1)]], rtol=1e-15)
    assert text.jacobians(np.ones(2, np.longdouble), [2, 5])[0][1, 0] == -5 * np.cos(np.longdouble(1))


def random_expression(choose, depth):
    if depth == 0:
        return choose([("x", X), ("y", Y), ("1", sympy.S.One), ("0", sympy.S.Zero), ("2.5", sympy.Rational(5, 2))])
    (a, left), (b, right) = random_expression(choose, depth - 1), random_expression(choose, depth - 1)
    return choose(
        [
            (f"({a} + {b})", left + right), (f"({a} - {b})", left - right), (f"{a}*{b}", left * right),
            (f"({a}/(1 + ({b})^2))", left / (1 + right**2)), (f"sin({a})", sympy.sin(left)), (f"(-{a})", -left),
            (f"(2 + cos({a}))^({b})", (2 + sympy.cos(left)) ** right), (f"({a})^3", left**3),
        ]
    )  # fmt: skip


def test_random_expressions():
    choose = random.Random(1).choice
    for _ in range(80):
        text, expression = random_expression(choose, 3)
        assert_allclose(in_numpy(text, 0.3, -0.8), judged(expression, 0.3, -0.8), rtol=1e-11, atol=1e-13, err_msg=text)


def test_names_that_other_tools_reserve():
    names = ["lambda", "S", "I", "E", "gamma", "k", "K", "N", "ω", "exp", "end", "wp", "v1", "x" * 80]
    model = vareq.Model.from_equations({"f": " + ".join(f"{i}*{name}" for i, name in enumerate(names))}, names)
    assert_allclose(vareq.propagate(model, [0], [1], np.ones(len(names))).sensitivity[0, 0], range(len(names)))
    assert "gamma" not in fortran_source(model._switching.program.tape.blocks[LOCKED_BLOCK - 1], 53)


def test_sympy_input():
    t, w = sympy.symbols("t w")
    y, v = sympy.Function("y")(t), sympy.Symbol("v")
    model = vareq.Model.from_equations({y: v, v: -sympy.sqrt(w) * y * sympy.Rational(1, 3) * 3.0 + 0 * sympy.pi}, [w])
    assert vareq.propagate(model, {y: 1, v: 0}, [1], {w: 16}).state[0, 0] == pytest.approx(math.cos(2))
    with pytest.raises(ValueError, match="no function 'besselj'"):
        vareq.Model.from_equations({v: sympy.besselj(1, v)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "no function '__import__'"),
        ("y.real", "column 2"),
        ("y[0]", "column 2"),
        ("y if y else 1", "expected an operator"),
        ("9^9^9^9", "overflows"),
        ("1e999999999999999999999", "too large"),
        ("1e-999", "too small"),
        ("y/(1 - 1)", "divides by zero"),
        ("sqrt(-1)", "not a real"),
        ("2y", "operator such as"),
        ("0,5*y", "with a point"),
        ("", "text ends"),
        ("(y", "expected \\)"),
        ("sin(y, y)", "takes 1"),
        ("y(1)", "To multiply"),
        ("-rat*y", "Did you mean 'rate'"),
        ("Sin(y)", "Did you mean 'sin'"),
        ("(" * 10_000 + "y" + ")" * 10_000, "nested"),
        ("-" * 10_000 + "y", "nested"),
        ("y^" * 10_000 + "y", "nested"),
        ("sin(" * 10_000, "nested"),
        ("y+" * 10**6, "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=f"In equations.y: .*{message}"):
        vareq.Model.from_equations({"y": text}, ["rate"])


def test_definitions():
    with pytest.raises(ValueError, match="a → b → a"):
        vareq.Model.from_equations({"y": "a"}, define={"a": "b", "b": "a + 1"})
    chain = {f"d{i}": f"d{i + 1} + 1" for i in range(2000)} | {"d2000": "0"}
    assert vareq.propagate(vareq.Model.from_equations({"y": "d0"}, define=chain), [0], [1]).state == pytest.approx(2000)
    with pytest.raises(ValueError, match="is the time"):
        vareq.Model.from_equations({"t": "1"})
    # Written out, this would have 2³⁰ terms.
    doubling = {f"d{i}": f"(d{i + 1} + d{i + 1})/2" for i in range(30)} | {"d30": "-y"}
    assert vareq.propagate(vareq.Model.from_equations({"y": "d0"}, define=doubling), [1], [1]).stm == pytest.approx(
        1 / math.e
    )


def test_without_a_compiler(tmp_path):
    """A run so long is compiled part of the way through, if it can be. That changes no bit."""
    code = """
import vareq
forces = " + ".join(f"y^3/({k} + v^2)" for k in range(100, 160))
model = vareq.Model.from_equations({"y": "v", "v": f"-w^2*y - 0.1*({forces})"}, params=["w"])
print(*vareq.propagate(model, [1, 0], [2e4], [0.6]).sensitivity.ravel())
"""
    bare = python(code, env=os.environ | {"VAREQ_FC": "none", "VAREQ_CACHE": str(tmp_path / "bare")})
    compiled = python(code, env=os.environ | {"VAREQ_CACHE": str(tmp_path / "other")})
    assert (bare.stdout, bare.stderr) == (compiled.stdout, "")
    assert any((tmp_path / "other").rglob("*.so"))
    assert not any((tmp_path / "bare").rglob("*.so"))


@pytest.mark.parametrize("name", [*FUNCTIONS, "mod", "floor", "step"])
def test_compiled_code_has_the_interpreters_bits(name):
    arguments = "1 + x*y" if name == "acosh" else "x*y, y" if name in ("mod", *BINARY) else "x*y"
    model = vareq.Model.from_equations({"x": f"0.1*{name}({arguments})*y^-3", "y": "-k*y^5/x"}, ["k"])

    def run():
        path = vareq.propagate(model, [0.6, 0.7], [0.5], [0.3])
        return [*path.state.ravel(), *path.stm.ravel(), *path.sensitivity.ravel()]

    interpreted, compiler = run(), accelerator(model._switching.program, 53)
    assert not compiler.address
    compiler.compile()
    assert compiler.address
    assert run() == interpreted
