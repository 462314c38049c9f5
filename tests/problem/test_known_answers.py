"""Public data sets, as plain problem files, against their certified and published answers."""

import json
import re

import numpy as np
import pytest
from helpers import command_json
from numpy.testing import assert_allclose


def held(**values):
    return "\n".join(f"{name} = {{ value = {value}, fixed = true }}" for name, value in values.items())


def block(file, time, column, model, more=""):
    keys = {"file": str(file), "time": time, "column": column, "model": model}
    return "\n[[observations]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()) + more


@pytest.fixture
def solve(tmp_path):
    def solve(text):
        (tmp_path / "problem.toml").write_text(text)
        return command_json("fit", tmp_path / "problem.toml")

    return solve


@pytest.fixture
def data(shared_data):
    return shared_data / "fitting"


SATURATION = 'y = "b2*(b1 - y)"', held(y=0), "y"
NIST = {
    "Misra1a": SATURATION,
    "BoxBOD": SATURATION,
    "Rat42": ('y = "b3*y*(1 - y/b1)"', 'y = "b1/(1 + exp(b2))"', "y"),
    "Lanczos3": ('u = "-b2*u"\nv = "-b4*v"\nw = "-b6*w"', 'u = "b1"\nv = "b3"\nw = "b5"', "u + v + w"),
}


@pytest.mark.parametrize("name", NIST)
@pytest.mark.parametrize("start", [0, 1])
def test_nist(data, solve, runs, name, start):
    file, (equations, state, model) = data / f"{name}.dat", NIST[name]
    table = np.array([line.split() for line in re.findall(r"(?m)^ +b\d =(.*)", file.read_text())], float)
    guesses = "\n".join(f"b{number} = {row[start]}" for number, row in enumerate(table, 1))
    columns = ("x", "y") if start else (2, 1)
    result = solve(
        f"t0 = 0\n[equations]\n{equations}\n[state]\n{state}\n[parameters]\n{guesses}" + block(file, *columns, model)
    )
    assert_allclose(list(result["estimate"].values()), table[:, 2], rtol=5e-8)
    assert_allclose(list(result["sigma"].values()), table[:, 3], rtol=5e-6)
    assert len(runs) <= 150


@pytest.mark.parametrize("guess", [0, 1e-4, 1e-3])
def test_pinene(data, solve, guess):
    text = f"""t0 = 0
[equations]
y1 = "-(p1 + p2)*y1"
y2 = "p1*y1"
y3 = "p2*y1 - (p3 + p4)*y3 + p5*y5"
y4 = "p3*y3"
y5 = "p4*y3 - p5*y5"
[state]
{held(y1=100, y2=0, y3=0, y4=0, y5=0)}
[parameters]
""" + "".join(f"p{i} = {guess}\n" for i in range(1, 6))
    result = solve(text + "".join(block(data / "pinene.csv", "t_min", i + 1, f"y{i}") for i in range(1, 6)))
    assert result["ssr"] == pytest.approx(19.87217, abs=5e-6)
    assert_allclose(list(result["estimate"].values()), [5.93e-5, 2.96e-5, 2.05e-5, 2.75e-4, 4.00e-5], rtol=3e-3)


def test_methanol(data, solve):
    text = f"""[equations]
y1 = "-(2*p2 - p1*y2/d + p3 + p4)*y1"
y2 = "p1*y1*(p2*y1 - y2)/d + p3*y1"
y3 = "p1*y1*(y2 + p5*y1)/d + p4*y1"
[define]
d = "(p2 + p5)*y1 + y2"
[state]
{held(y1=1, y2=0, y3=0)}
[parameters]
""" + "".join(f"p{i} = {{ value = 1, min = 0 }}\n" for i in range(1, 6))
    result = solve(text + "".join(block(data / "methanol.csv", "t", f"y{i}", f"y{i}") for i in range(1, 4)))
    assert result["ssr"] == pytest.approx(9.02229e-3, abs=5e-9)
    assert (result["at_bound"], result["estimate"]["p5"]) == (["p5"], 0)


@pytest.mark.parametrize("guess", [(0.5, 0.02, 1, 0.02), (1, 0.1, 1, 0.1), (0.4, 0.01, 0.6, 0.01)])
def test_lynx_and_hare(data, solve, guess):
    file = data / "hudson-bay-lynx-hare.csv"
    text = '[equations]\nH = "(a - b*L)*H"\nL = "(d*H - c)*L"\n[state]\nH = 30\nL = 4\n[parameters]\n'
    text += "".join(f"{name} = {value}\n" for name, value in zip("abcd", guess, strict=True))
    result = solve(text + block(file, "Year", "Hare", "H") + block(file, "Year", "Lynx", "L"))
    assert result["ssr"] == pytest.approx(594.7446, abs=5e-5)
    assert_allclose(list(result["estimate"].values()), [34.914, 3.8619, 0.4812, 0.024832, 0.92602, 0.027533], rtol=2e-5)


def test_spring_and_mass(data, solve):
    text = f"""[equations]
x = "v"
v = "-(2.5 + 3.7)*x/1.5"
[define]
rho = "sqrt(x^2 + 5.4^2)"
[state]
x = {{ value = 4, sigma = {1000**0.5} }}
v = {{ value = 0.2, sigma = 10 }}
"""
    file = data / "spring-mass.csv"
    result = solve(text + block(file, 1, 2, "rho", "sigma = 1") + block(file, 1, 3, "x*v/rho", "sigma = 1"))
    assert result["estimate"] == {"x": pytest.approx(3.00019, abs=5e-6), "v": pytest.approx(1.18181e-3, abs=5e-9)}
    assert result["sigma"] == pytest.approx({"x": 0.411, "v": 0.765}, abs=1e-3)
    assert result["covariance"][0][1] / result["sigma"]["x"] / result["sigma"]["v"] == pytest.approx(0.0406, abs=5e-5)


# Prior, its σ, the cross-check estimate and its σ.
ORBIT = {
    "x": (757700, 1e3, 757700.2904, 0.0075), "y": (5222607, 1e3, 5222606.5778, 0.0118),
    "z": (4851500, 1e3, 4851499.7381, 0.0148), "vx": (2213.21, 1e3, 2213.250618, 8.6e-6),
    "vy": (4678.34, 1e3, 4678.372709, 1.4e-5), "vz": (-5371.30, 1e3, -5371.314415, 1.0e-5),
    "mu": (3.986004415e14, 1e10, 3.9860039873e14, 4.16e5), "J2": (1.082626925638815e-3, 1e3, 1.08199945e-3, 2.45e-10),
    "CD": (2, 1e3, 2.18870, 0.0038), "X101": (-5127510, 1e-5, -5127510, 1e-5), "Y101": (-3794160, 1e-5, -3794160, 1e-5),
    "Z101": (0, 1e-5, 0, 1e-5), "X337": (3860910, 1e3, 3860899.9916, 0.0053),
    "Y337": (3238490, 1e3, 3238500.0035, 0.0084),
    "Z337": (3898094, 1e3, 3898099.9764, 0.0088), "X394": (549505, 1e3, 549499.9913, 0.0073),
    "Y394": (-1380872, 1e3, -1380869.9787, 0.0128), "Z394": (6182197, 1e3, 6182199.9761, 0.0166),
}  # fmt: skip


def test_orbit_with_18_unknowns(data, solve):
    priors = [f"{name} = {{ value = {row[0]}, sigma = {row[1]} }}\n" for name, row in ORBIT.items()]
    text = f"""[equations]
x = "vx"
y = "vy"
z = "vz"
vx = "-mu*x/r^3*(1 + oblate*(1 - 5*(z/r)^2)) - drag*(vx + w*y)"
vy = "-mu*y/r^3*(1 + oblate*(1 - 5*(z/r)^2)) - drag*(vy - w*x)"
vz = "-mu*z/r^3*(1 + oblate*(3 - 5*(z/r)^2)) - drag*vz"
[state]
{"".join(priors[:6])}
[parameters]
{"".join(priors[6:])}
[define]
w = 7.29211585530066e-5
r = "sqrt(x^2 + y^2 + z^2)"
oblate = "1.5*J2*(6378136.3/r)^2"
drag = "0.5*CD*3/970*3.614e-13*exp(-(r - 7078136.3)/88667)*sqrt((vx + w*y)^2 + (vy - w*x)^2 + vz^2)"
"""
    blocks = ""
    for s in (101, 337, 394):
        text += f"""x{s} = "X{s}*cos(w*t) - Y{s}*sin(w*t)"\ny{s} = "X{s}*sin(w*t) + Y{s}*cos(w*t)"
range{s} = "sqrt((x - x{s})^2 + (y - y{s})^2 + (z - Z{s})^2)"\n"""
        rate = f"((x - x{s})*(vx + w*y{s}) + (y - y{s})*(vy - w*x{s}) + (z - Z{s})*vz)/range{s}"
        for column, model, sigma in ((3, f"range{s}", 0.01), (4, rate, 0.001)):
            blocks += block(data / "tapley-project.txt", 1, column, model, f"sigma = {sigma}\nwhere = {{ 2 = {s} }}")
    result = solve(text + blocks)

    for name, (_, _, estimate, sigma) in ORBIT.items():
        assert result["estimate"][name] == pytest.approx(estimate, abs=0.1 * sigma), name
        assert result["sigma"][name] == pytest.approx(sigma, rel=0.05), name
    for series, expected in ((result["series"][::2], 0.009725), (result["series"][1::2], 0.000998)):
        rms = np.average([one["rms"] ** 2 for one in series], weights=[one["used"] for one in series]) ** 0.5
        assert rms == pytest.approx(expected, abs=5e-7)
