"""What scripts written for SciPy pass, compiled routines of the wrong type, and the cache of libraries."""

import ctypes
import functools
import math
import os
import shutil
from pathlib import Path

import cffi
import numpy as np
import pytest
import scipy.integrate
from helpers import decay, python
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq.integrate import _fortran, _scipy_calls

DECAY = "subroutine df(t, y, f, rpar, ipar)\ndouble precision t, y, f, rpar\n{}\nend\n"


@pytest.fixture(params=["vareq", "scipy"])
def solve(request):
    if request.param == "vareq":
        return vareq.solve_ivp
    return functools.partial(scipy.integrate.solve_ivp, method=vareq.DDEABM)


@pytest.fixture
def notice(monkeypatch):
    monkeypatch.setattr(_scipy_calls, "_notices", [])
    return pytest.warns(UserWarning, match="leave `method` out")


def test_time_is_a_numpy_scalar(solve):
    assert_allclose(solve(lambda t, y: 1.0 * ~(t > 0.5), (0, 1), [0.0]).y[0, -1], 0.5, rtol=1e-9)
    with np.errstate(divide="ignore"):
        result = solve(lambda t, y: np.exp(-1 / (1 - t)), (0, 1), [0.0])
    assert_allclose(result.y[0, -1], scipy.special.expn(2, 1), rtol=1e-9)


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: np.array([y[1], -y[0]], np.float32),
        lambda t, y: [y[1], -np.float32(y[0])],
        lambda t, y: np.array([y[1], -y[0]], np.float32 if t > 1 else float),
    ],
)
def test_single_precision_f(solve, fun):
    with pytest.warns(UserWarning, match="float32.*rtol is raised") as caught:
        result = solve(fun, (0, 10), [1.0, 0.0])
    assert len(caught) == 1
    assert_allclose(result.y[0, -1], math.cos(10), atol=1e-5)
    assert result.nfev < 300
    assert solve(fun, (0, 10), [1.0, 0.0], rtol=1e-4).success


def test_single_precision_times():
    times = np.linspace(0, 0.1, 5, dtype=np.float32)
    result = vareq.solve_ivp(decay, (0, 0.1), [1.0], t_eval=times)
    assert_allclose(result.y[0], np.exp(-result.t), rtol=1e-9)
    assert result.t[-1] == 0.1
    assert vareq.solve_ivp(decay, (np.float32(0.7), 0), [1.0], t_eval=[0.7, 0]).t.size == 2
    for beyond in (np.float32([0.1000001]), [0.1 + 1e-16]):
        with pytest.raises(ValueError, match="within t_span"):
            vareq.solve_ivp(decay, (0, 0.1), [1.0], t_eval=beyond)


@pytest.mark.parametrize("method", ["RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA", scipy.integrate.RK45])
def test_scipy_methods(method, notice):
    start = (lambda t, y, k: -k * y, (0, 1), [1.0])
    calls = [
        (start, {"method": method, "args": (2,)}),
        ((*start, method), {"t_eval": [0.5], "rtol": 1e-7, "args": (2,)}),
        ((*start, method, [0.5], True, lambda t, y, k: y[0] - 0.5, False, (2,)), {}),
    ]
    with notice as caught:
        for args, keywords in calls:
            ours, theirs = vareq.solve_ivp(*args, **keywords), scipy.integrate.solve_ivp(*args, **keywords)
            assert_array_equal(ours.y, theirs.y)
            assert_array_equal(ours.t_events, theirs.t_events)
    assert [warning.filename for warning in caught] == [__file__]


def test_fourth_place(notice):
    assert list(vareq.solve_ivp(decay, (0, 1), [1.0], [0.5]).t) == [0.5]
    assert_allclose(vareq.solve_ivp(decay, (0, 1), [1.0], "DDEABM", [0.5]).y, [[math.exp(-0.5)]], rtol=1e-9)
    with notice:
        assert list(vareq.solve_ivp(decay, (0, 1), [1.0], [0.5], method="BDF").t) == [0.5]
    with pytest.raises(ValueError, match="breakpoints"):
        vareq.solve_ivp(decay, (0, 1), [1.0], "RK45", breakpoints=[0.5])
    with pytest.raises(TypeError, match="multiple values"):
        vareq.solve_ivp(decay, (0, 1), [1.0], "RK45", method="BDF")


def test_compiled_with_args_under_scipy(notice):
    compiled = vareq.Compiled.from_source(DECAY.format("f = -rpar*y"))
    result = scipy.integrate.solve_ivp(compiled, (0, 1), [1.0], method=vareq.DDEABM, args=(2,))
    assert_allclose(result.y[0, -1], math.exp(-2), rtol=1e-9)
    half = vareq.Compiled.from_source(DECAY.format("f = y - 0.5"))
    half.terminal = True
    with notice:
        result = vareq.solve_ivp(compiled, (0, 1), [1.0], "DOP853", events=half, args=(2,), rtol=1e-9, atol=0)
    assert_allclose(result.t[-1], math.log(2) / 2, rtol=1e-7)


@pytest.mark.parametrize(("place", "name"), list(enumerate(["T", "Y", "YPRIME", "RPAR", "IPAR"])))
def test_pointers_to_the_wrong_type(place, name):
    declared = ["double *"] * 4 + ["int *"]
    kinds = [ctypes.POINTER(ctypes.c_double)] * 4 + [ctypes.POINTER(ctypes.c_int)]
    declared[place], kinds[place] = "float *", ctypes.POINTER(ctypes.c_float)
    by_cffi = cffi.FFI().callback(f"void({', '.join(declared)})", lambda *_: None)
    for pointer in (by_cffi, ctypes.CFUNCTYPE(None, *kinds)(lambda *_: None)):
        with pytest.raises(TypeError, match=f"takes {name} as float32"):
            vareq.Compiled(pointer, [1], [1])
        if name != "IPAR":
            with pytest.raises(TypeError, match=f"takes {name} as float32"):
                vareq.solve_ivp(pointer, (0, 1), [1.0], args=(1,))


def test_cached_library_cut_short(tmp_path):
    code = f"import vareq; print(vareq.Compiled.from_source({DECAY.format('f = 7')!r})(0, [1])[0])"
    environment = os.environ | {"VAREQ_CACHE": str(tmp_path)}
    python(code, env=environment)
    (cached,) = tmp_path.glob("*/*")
    cached.write_bytes(cached.read_bytes()[:5000])
    assert python(code, env=environment).stdout == "7.0\n"


def test_edited_include(tmp_path):
    (tmp_path / "model.f90").write_text(DECAY.format("include 'outer.inc'"))
    (tmp_path / "outer.inc").write_text(f"INCLUDE '{tmp_path / 'inner.inc'}'\n")
    for value in (1, 2):
        (tmp_path / "inner.inc").write_text(f"f = {value}\n")
        assert vareq.Compiled.from_source(tmp_path / "model.f90")(0, [0]) == [value]


def test_another_compiler(tmp_path, monkeypatch):
    source = DECAY.format("f = kind(1.0)")
    assert not _fortran.is_cached(source)
    assert vareq.Compiled.from_source(source)(0, [0]) == [4]
    assert _fortran.is_cached(source)
    other = tmp_path / "other"
    other.write_text(f'#!/bin/sh\nexec "{shutil.which("gfortran")}" -fdefault-real-8 -fdefault-double-8 "$@"\n')
    other.chmod(0o700)
    monkeypatch.setenv("VAREQ_FC", str(other))
    assert not _fortran.is_cached(source)
    assert vareq.Compiled.from_source(source)(0, [0]) == [8]
    monkeypatch.setenv("VAREQ_FC", "no-such-compiler")
    assert _fortran.is_cached(source)
    assert not _fortran.is_cached(source + "! new")


def test_no_home_folder(monkeypatch):
    def homeless():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setattr(Path, "home", homeless)
    monkeypatch.delenv("VAREQ_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert vareq.Compiled.from_source(DECAY.format("f = 3"))(0, [0]) == [3]


def test_depac_departures():
    """As docs/depac.md lists them."""
    run = vareq.Depac(decay, 1.0, [1.0], 1e-9, 1e-9, tstop=0.0)
    assert run.advance(1.0) == vareq.Idid.STEPPED_TO_TOUT
    assert run.advance(0.5) > 0
    assert_allclose(run.y, math.exp(0.5), rtol=1e-8)

    run = vareq.Depac(lambda t, y: [1.0], 1e7, [0.0], 1e-9, 1e-9)
    assert run.advance(1e7 + 1) == vareq.Idid.INTERPOLATED
    assert_allclose(run.y, 1, atol=4 * np.spacing(1e7))
