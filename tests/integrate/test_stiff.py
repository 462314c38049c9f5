"""The implicit method, and the changes to it and back."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq.integrate import _run
from vareq.integrate._job import IMPLICIT_METHOD
from vareq.integrate._kernels import INSTRUCTION_SETS

ROOT = Path(__file__).parents[2]
# The modes x + y and x - y. The first is logistic, and the second relaxes to sin t at the rate k.
SLOW, FAST = "a*(x + y)*(1 - x - y)", "(-k*(x - y - sin(t)) + cos(t))"
MIXED = {"x": f"({SLOW} + {FAST})/2", "y": f"({SLOW} - {FAST})/2"}


def follower(t, y, k=1e6):
    return -k * (y - np.cos(t)) - np.sin(t)


def van_der_pol(t, y):
    return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]


def van_der_pol_jacobian(t, y):
    return [[0, 1], [-2000 * y[0] * y[1] - 1, 1000 * (1 - y[0] ** 2)]]


def mixed_error(dtype, tolerance, model=None):
    """The largest errors of the state, Φ and S, against the closed form."""
    t = np.concatenate([[2.0**-14, 2.0**-11], np.arange(1, 81) / 16]).astype(dtype)
    x0, (a, k) = np.array([0.5, -0.25]).astype(dtype), np.array([1.5, 2.0**14]).astype(dtype)
    model = model or vareq.Model.from_equations(MIXED, ["a", "k"])
    path = vareq.propagate(model, x0, t, np.array([a, k]), t0=0, rtol=tolerance, atol=tolerance, max_steps=20_000)
    s0, d0, growth, decay = x0[0] + x0[1], x0[0] - x0[1], np.exp(a * t), np.exp(-k * t)
    below = 1 + s0 * (growth - 1)

    def unmix(slow, fast):
        return np.stack([slow + fast, slow - fast], axis=1) / 2

    by_s0 = growth / below**2
    exact = (
        unmix(s0 * growth / below, np.sin(t) + d0 * decay),
        np.stack([unmix(by_s0, decay), unmix(by_s0, -decay)], axis=2),
        np.stack([unmix(s0 * (1 - s0) * t * by_s0, 0 * t), unmix(0 * t, -t * d0 * decay)], axis=2),
    )
    return np.array(
        [float(abs(a - b).max()) for a, b in zip((path.state, path.stm, path.sensitivity), exact, strict=True)]
    )


@pytest.mark.parametrize("isa", INSTRUCTION_SETS)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10, 1e-14])
def test_error_follows_the_tolerance(monkeypatch, isa, tolerance):
    monkeypatch.setenv("VAREQ_ISA", isa)
    assert (mixed_error(float, tolerance) < 10 * tolerance).all()


@pytest.mark.parametrize("part", [0.4, 0.7, 0.93])
def test_error_follows_the_tolerance_in_wider_precision(wide, part):
    tolerance = float(np.finfo(wide).eps) ** part
    assert (mixed_error(wide, tolerance) < 10 * tolerance).all()


def test_python_model():
    def f(t, x, p):
        slow, fast = p[0] * (x[0] + x[1]) * (1 - x[0] - x[1]), -p[1] * (x[0] - x[1] - np.sin(t)) + np.cos(t)
        return [(slow + fast) / 2, (slow - fast) / 2]

    assert (mixed_error(float, 1e-7, vareq.Model(f, ["x", "y"], ["a", "k"])) < 1e-6).all()


@pytest.mark.parametrize("n", [1, 2, 3, 6, 9, 14, 20])
@pytest.mark.parametrize("stm", [False, True])
def test_random_linear_systems(rng, n, stm):
    """Rows of every length, and matrices that need pivoting. A wrong Jacobian or solve shows in the work."""
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    rates = np.diag(-np.geomspace(1e5, 0.3, n)) + np.triu(rng.normal(size=(n, n)), 1) * np.geomspace(1e5, 0.3, n)
    matrix = basis @ rates @ basis.T
    equations = {
        f"x{i}": " + ".join(f"({value!r})*x{j}" for j, value in enumerate(row)) for i, row in enumerate(matrix.tolist())
    }
    x0, times = rng.normal(size=n), [0.001, 0.7, 3]
    path = vareq.propagate(vareq.Model.from_equations(equations), x0, times, stm=stm, rtol=1e-8, atol=1e-8)
    exact = np.array([scipy.linalg.expm(matrix * t) for t in times])
    assert_allclose(path.state, exact @ x0, atol=1e-7)
    if stm:
        assert_allclose(path.stm, exact, atol=1e-7)
    assert path.nfev < 2500


def test_van_der_pol():
    options = {"rtol": 1e-12, "atol": 1e-12, "jac": van_der_pol_jacobian, "events": lambda t, y: y[0]}
    reference = scipy.integrate.solve_ivp(van_der_pol, (0, 2000), [2, 0], "LSODA", **options)
    result = vareq.solve_ivp(van_der_pol, (0, 2000), [2, 0], **options)
    assert_allclose(result.y[:, -1], reference.y[:, -1], rtol=1e-8)
    assert_allclose(result.t_events[0], reference.t_events[0], rtol=1e-9)
    assert result.nfev < 8000
    # Most steps are in the two jumps, which are not stiff and go to the Adams method.
    assert 0 < result.njev < result.n_accepted / 4


def test_van_der_pol_as_a_second_order_model():
    model = vareq.Model.from_equations({"x": "v", "v": "mu*(1 - x^2)*v - x"}, ["mu"])
    path = vareq.propagate(model, [2, 0], [2000], [1000], rtol=1e-14, atol=1e-14, max_steps=20_000)

    def f(t, y, mu):
        return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]]

    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-12}
    ends = [scipy.integrate.solve_ivp(f, (0, 2000), [2, 0], args=(mu,), **options).y[:, -1] for mu in (999.9, 1000.1)]
    assert_allclose(path.state[0], np.mean(ends, axis=0), rtol=1e-6)
    assert_allclose(path.sensitivity[0, :, 0], (ends[1] - ends[0]) / 0.2, rtol=1e-5)


@pytest.mark.parametrize("k", [1e3, 1e6, 1e12])
@pytest.mark.parametrize("direction", [1, -1])
def test_dense_output_is_as_good_as_the_steps(k, direction):
    result = vareq.solve_ivp(follower, (0, 20 * direction), [2.0], args=(k * direction,), dense_output=True)
    t = np.linspace(0, 20, 3000) * direction
    assert_allclose(result.sol(t)[0], np.cos(t) + np.exp(-k * abs(t)), atol=5e-10)
    assert_array_equal(result.sol(result.t), result.y)
    assert_allclose(result.sol(np.nextafter(result.t[:-1], result.t[1:])), result.y[:, :-1], atol=1e-13)
    assert result.nfev < 2500


def test_no_wild_step_is_accepted_at_the_tightest_tolerance():
    t = np.linspace(0.01, 1, 2001)
    result = vareq.solve_ivp(follower, (0, 1), [2.0], args=(1e9,), rtol=1e-15, atol=1e-15, t_eval=t)
    assert_allclose(result.y[0], np.cos(t), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("rate", "steepness", "rtol"),
    [
        (1e14, 500, 1e-8),
        (3.7e13, 895, 1.2e-9),
        (9.2e12, 606, 4.4e-9),
        (1e14, 50, 1e-8),
        (1e11, 50, 1e-3),
        (1e8, 500, 1e-4),
    ],
)
@pytest.mark.parametrize("first", ["u", "w"])
def test_stiffness_that_fades_within_a_step(rate, steepness, rtol, first):
    """b is held at 1, and decays once it is let go. The states are u = a + b and w = a - b, so no axis lies along b."""
    a, b = "(u + w)/2", "(u - w)/2"
    da, db = f"-1e5*({a} - {b})", f"(-K/(1 + exp(min(s*(t - 3), 700)))*({b} - 1) - {b})"
    equations = {"u": f"{da} + {db}", "w": f"{da} - {db}"}
    model = vareq.Model.from_equations({first: equations[first]} | equations, ["K", "s"])
    options = {"stm": False, "sensitivity": False, "rtol": rtol, "atol": rtol / 1000}
    state = vareq.propagate(model, {"u": 2, "w": 0}, [10], [rate, steepness], **options).state[0]
    end = dict(zip(model.states, state, strict=True))

    # The equation of b is linear, so b(10) is an integral. Long after the release, its hold is K exp(-s (t - 3)).
    def kept(t):
        hold = rate * math.exp(-steepness * (t - 3))
        return hold * math.exp(-hold / steepness - (10 - t))

    release = 3 + math.log(rate / steepness) / steepness
    expected = scipy.integrate.quad(kept, release - 5 / steepness, release + 40 / steepness, epsabs=0, epsrel=1e-11)[0]
    assert (end["u"] - end["w"]) / 2 == pytest.approx(expected, rel=30 * rtol)


@pytest.mark.parametrize("entry", [1e6, 1e12, 1e16])
@pytest.mark.parametrize("rtol", [1e-3, 1e-10])
def test_jacobian_that_is_far_too_large_in_one_direction(entry, rtol):
    options = {"jac": [[-1e5, 1e5], [0, -entry]], "rtol": rtol, "atol": rtol / 1e5, "max_steps": 20_000}
    result = vareq.solve_ivp(lambda t, y: [-1e5 * (y[0] - y[1]), -y[1]], (0, 10), [1.0, 1.0], **options)
    assert result.y[1, -1] == pytest.approx(math.exp(-result.t[-1]), rel=30 * rtol)
    assert result.success or (entry == 1e6 and "budget" in result.message)


def test_terminal_event():
    def event(t, y):
        return y[0] + 0.5

    event.terminal = True
    result = vareq.solve_ivp(follower, (0, 20), [2.0], events=event)
    assert (result.status, result.t[-1]) == (1, pytest.approx(2 * math.pi / 3, abs=1e-9))


def test_limits_and_breakpoints_are_kept():
    times = []

    def f(t, y):
        times.append(t)
        return follower(t, y) + 1e6 * (t > 2)

    result = vareq.solve_ivp(f, (0, 5), [2.0], max_step=0.125, breakpoints=[2])
    assert np.diff(result.t).max() <= 0.125 * (1 + 1e-14)
    assert (2 in result.t, 2 in times, max(times)) == (True, False, 5)
    assert result.y[0, -1] == pytest.approx(math.cos(5) + 1, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_undeclared_kink(seed):
    corner = np.random.default_rng(seed).uniform(2, 8)
    result = vareq.solve_ivp(lambda t, y: [follower(t, y[0]), max(t - corner, 0)], (0, 10), [2.0, 1.0], max_steps=5000)
    assert_allclose(result.y[:, -1], [math.cos(10), 1 + (10 - corner) ** 2 / 2], atol=1e-8)


class TestJacobian:
    MATRIX = np.array([[-1.0, 0.0], [1e6, -1e6]])

    def solve(self, solve=vareq.solve_ivp, **options):
        result = solve(lambda t, y: self.MATRIX @ y, (0, 5), [1.0, 0.0], **options)
        assert_allclose(result.y[:, -1], math.exp(-5) * np.array([1, 1 / (1 - 1e-6)]), rtol=1e-9)
        return result

    @pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, scipy.sparse.csr_array, lambda m: lambda t, y: m])
    def test_spares_the_differences(self, form):
        given, without = self.solve(jac=form(self.MATRIX)), self.solve()
        assert given.nfev <= without.nfev - 2 * without.njev < 1500
        assert given.nlu == 4 * given.njev > 0

    def test_class_takes_the_same_steps(self):
        ours = self.solve(jac=self.MATRIX, dense_output=True)
        theirs = self.solve(scipy.integrate.solve_ivp, method=vareq.DDEABM, jac=self.MATRIX, dense_output=True)
        assert (theirs.nfev, theirs.njev, theirs.nlu) == (ours.nfev, ours.njev, ours.nlu)
        assert_array_equal(theirs.sol([0.3, 4.1]), ours.sol([0.3, 4.1]))

    def test_gets_args_and_is_counted(self):
        calls = []
        result = vareq.solve_ivp(follower, (0, 5), [2.0], args=(1e5,), jac=lambda t, y, k: calls.append(k) or [[-k]])
        assert calls == [1e5] * result.njev != []

    def test_complex(self):
        rate = -1e5 + 3e5j
        result = vareq.solve_ivp(lambda t, y: follower(t, y, -rate), (0, 5), [2 + 0j], jac=[[rate]])
        assert result.y[0, -1] == pytest.approx(math.cos(5), abs=1e-9)
        assert result.nfev < 2500

    @pytest.mark.parametrize("factor", [0, -1, 1e6, math.nan])
    def test_wrong_one_costs_time_but_not_accuracy(self, factor):
        result = vareq.solve_ivp(
            follower, (0, 3), [2.0], args=(1e3,), jac=[[-1e3 * factor]], max_steps=600 if factor > 1 else 20_000
        )
        assert_allclose(result.y[0], np.cos(result.t) + np.exp(-1e3 * result.t), atol=2e-9)
        assert result.njev > 0
        assert result.success or (factor > 1 and "budget" in result.message)

    @pytest.mark.parametrize("jac", [np.eye(3), lambda t, y: [1.0, 2.0], lambda t, y: None])
    def test_wrong_shape(self, jac):
        with pytest.raises(ValueError, match="2 × 2 matrix"):
            self.solve(jac=jac)

    def test_exception_comes_back(self):
        with pytest.raises(ZeroDivisionError):
            self.solve(jac=lambda t, y: 1 / 0)

    def test_classic_mode_has_no_use_for_it(self):
        with pytest.warns(UserWarning, match="no effect: jac"):
            assert vareq.solve_ivp(follower, (0, 1e-3), [2.0], jac=[[-1e6]], mode="classic").njev == 0


class TestJumps:
    def test_doses(self):
        events = [vareq.Event(at=[1, 2, 3], set={"A": "A + dose"})]
        model = vareq.Model.from_equations({"A": "-k*A", "C": "k*A - e*C"}, ["k", "e", "dose"], events=events)
        k, e, dose = 1e6, 0.5, 2.0
        path = vareq.propagate(model, [0, 1], [4], [k, e, dose], max_steps=5000)
        ages = np.array([3, 2, 1])
        left = k / (k - e) * np.exp(-e * ages)
        assert path.state[0, 1] == pytest.approx(math.exp(-4 * e) + dose * left.sum(), rel=1e-9)
        by_e = -4 * math.exp(-4 * e) + dose * (left * (1 / (k - e) - ages)).sum()
        assert_allclose(path.sensitivity[0, 1, 1:], [by_e, left.sum()], rtol=1e-9)

    @pytest.mark.parametrize("sensitivity", [False, True])
    def test_switch_that_changes_the_jacobian(self, sensitivity):
        """y lags behind the ramp x by 1/k until x = c, and by a thousandth of that after. z adds up k times the lag."""
        equations = {"x": "1", "y": "if(x < c, k, 1000*k)*(x - y)", "z": "k*(x - y)"}
        model = vareq.Model.from_equations(equations, ["k", "c"])
        k, c = 1e4, 2.0
        options = {"stm": False, "sensitivity": sensitivity, "rtol": 1e-9, "atol": 1e-9}
        path = vareq.propagate(model, [0, 0, 0], [5], [k, c], **options)
        assert path.state[0, 2] == pytest.approx(c - 1 / k + (5 - c + 0.999 / k) / 1000, abs=1e-8)
        if sensitivity:
            assert path.sensitivity[0, 2, 1] == pytest.approx(0.999, abs=1e-7)
        assert path.nfev < 3000


class TestStaysExplicit:
    @pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7, 1e-12])
    @pytest.mark.parametrize(
        ("f", "y0"),
        [
            (lambda t, y: [y[1], -y[0]], [1, 0]),
            (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0]),
            (lambda t, y: [y[0] * (1 - y[1]), y[1] * (y[0] - 1)], [2, 1]),
            (lambda t, y: [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 * y[2] / 3], [1, 1, 1]),
        ],
    )
    def test_problems_that_are_not_stiff(self, f, y0, tolerance):
        assert vareq.solve_ivp(f, (0, 100), y0, rtol=tolerance, atol=tolerance / 100).njev == 0

    @staticmethod
    def heat(n, span):
        y0 = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
        result = vareq.solve_ivp(lambda t, y: np.convolve(y, [1, -2, 1], "same"), (0, span), y0, t_eval=[span])
        assert_allclose(result.y[:, 0], y0 * np.exp(-4 * np.sin(np.pi / (2 * n + 2)) ** 2 * span), atol=1e-8)
        return result

    def test_factors_have_to_pay(self):
        assert self.heat(40, 1000).njev > 0
        assert self.heat(400, 1000).njev == self.heat(4000, 300).njev == 0

    def test_too_little_memory(self, monkeypatch):
        call = _run._core.call_kernel

        def with_huge_factors(routine, job):
            is_size = any(routine == kernel.method_size for kernel in vareq.integrate._kernels.KERNELS.values())
            return 2**58 if is_size and _run.Job.from_address(job).method == IMPLICIT_METHOD else call(routine, job)

        monkeypatch.setattr(_run._core, "call_kernel", with_huge_factors)
        assert self.heat(40, 1000).njev == 0


@pytest.mark.parametrize(
    ("slope", "end", "cause"),
    [(lambda t, y: y**2, 1, "singularity"), (lambda t, y: math.nan if t > 2 else 1, 2, "NaN")],
)
def test_failure_of_a_stiff_problem_names_its_own_cause(slope, end, cause):
    result = vareq.solve_ivp(lambda t, y: [follower(t, y[0]), slope(t, y[1])], (0, 3), [2.0, 1.0])
    assert (result.t[-1], result.njev > 0) == (pytest.approx(end, abs=1e-6), True)
    assert cause in result.message


def test_tolerance_below_rounding_is_raised():
    with pytest.warns(UserWarning, match="atol was below the rounding"):
        result = vareq.solve_ivp(lambda t, y: [y[0], 1e6 * (y[0] - y[1]) + y[0]], (0, 20), [1, 2], rtol=0, atol=1e-10)
    assert result.y[1, -1] == pytest.approx(math.exp(20), rel=1e-10)
    assert result.nfev < 20_000


def test_fit_recovers_robertsons_rates():
    times = np.geomspace(1e-3, 1e5, 17)
    values = scipy.integrate.solve_ivp(robertson, (0, 1e5), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-16).y
    equations = {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"}
    model = vareq.Model.from_equations(equations, ["k1", "k2", "k3"])
    data = [vareq.Observations(times, values[0], "a", 1e-3), vareq.Observations(times, values[1], "b", 1e-7)]
    result = vareq.fit(model, data, [{"value": x, "fixed": True} for x in (1, 0, 0)], [0.06, 2e7, 1.5e4], t0=0)
    assert_allclose(list(result.estimate.values()), [0.04, 3e7, 1e4], rtol=1e-6)


def test_tables_are_what_their_script_writes():
    script = runpy.run_path(str(ROOT / "scripts" / "radau_tables.py"))
    assert script["source"]() == script["TARGET"].read_text()


def robertson(t, y):
    return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]


def oregonator(t, y):
    first = 77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1]))
    return [first, (y[2] - (1 + y[0]) * y[1]) / 77.27, 0.161 * (y[0] - y[2])]


@pytest.mark.parametrize("digits", np.arange(3, 7, 0.25).tolist() + list(range(7, 13)))
@pytest.mark.parametrize("atol_share", [1, 1e-3])
@pytest.mark.parametrize(
    ("f", "y0", "end", "expected", "most"),
    [
        # Robertson's ends are those of SciPy's Radau at 1e-13, and the Oregonator's that of the IVP Test Set (Bari).
        (robertson, [1, 0, 0], 40, [0.7158270687194, 9.1855347645578e-06, 0.28416374574583], 1000),
        (robertson, [1, 0, 0], 1e11, [2.0833401496992e-08, 8.3333607703264e-14, 0.99999997916651], 2500),
        (oregonator, [1, 2, 3], 360, [1.000814870318523, 1228.178521549917, 132.0554942846706], 7000),
    ],
)
def test_standard_problems_at_every_tolerance(f, y0, end, expected, most, digits, atol_share):
    """At the looser ones, Robertson's second state is smaller than its tolerance, and must not turn negative."""
    rtol = 10.0**-digits
    result = vareq.solve_ivp(f, (0, end), y0, rtol=rtol, atol=rtol * atol_share)
    assert_allclose(result.y[:, -1], expected, rtol=5 * rtol, atol=rtol * atol_share)
    assert result.nfev < most * max(1, digits / 5) ** 2
