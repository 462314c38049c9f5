import ctypes
import gc
import math
import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import cffi
import numpy as np
import pytest
import scipy.integrate
from helpers import ROOT, decay, python

import vareq

SOURCE = """
module forces
contains
subroutine Decay(t, y, yprime, rpar, ipar)
double precision t, y(1), yprime(1), rpar(1)
integer ipar(1)
yprime = -rpar(1)*y
end subroutine
end module
"""
FIXED_FORM = "C     DECAY\n      SUBROUTINE DF(T,Y,F,R,I)\n      REAL*8 T,Y,F,R\n      F = -R\n     &*Y\n      END\n"


def assert_decays(fun, **options):
    assert vareq.solve_ivp(fun, (0, 1), [1.0], **options).y[0, -1] == pytest.approx(math.exp(-2), rel=1e-9)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    (folder / "decay.f").write_text(FIXED_FORM)
    subprocess.run(["gfortran", "-shared", "-fPIC", "decay.f", "-o", "decay.so"], cwd=folder, check=True)
    return folder / "decay.so"


def test_source_as_text_and_as_a_file(library):
    assert_decays(vareq.Compiled.from_source(SOURCE, "Decay"), args=(2,))
    assert_decays(vareq.Compiled.from_source(library.with_suffix(".f"), rpar=[2]))
    assert_decays(vareq.Compiled.from_source(str(library.with_suffix(".f")), rpar=[2]))


def test_library_pointers(library):
    ffi = cffi.FFI()
    ffi.cdef("void df_(double *, double *, double *, double *, int *);")
    opened = ffi.dlopen(str(library))
    for pointer in (ctypes.CDLL(str(library)).df_, opened.df_):
        assert_decays(pointer, args=(2,))
    compiled = pickle.loads(pickle.dumps(vareq.Compiled.from_library(library, rpar=[2])))
    assert_decays(compiled)
    assert compiled(0, [3]) == [-6]
    result = scipy.integrate.solve_ivp(compiled, (0, 1), [1.0], method=vareq.DDEABM)
    assert result.y[0, -1] == pytest.approx(math.exp(-2))


def test_numba():
    import numba

    reals = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.void(reals, reals, reals, reals, numba.types.CPointer(numba.int32)))
    def fun(t, y, f, rpar, ipar):
        f[0] = -rpar[0] * ipar[0] * y[0]

    assert_decays(vareq.Compiled(fun, [1], [2]))


def test_wrong_signature_or_precision():
    by_value = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)(lambda *_: None)
    for pointer in (by_value, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None), cffi.FFI().new("int *")):
        with pytest.raises(TypeError, match="signature"):
            vareq.solve_ivp(pointer, (0, 1), [1.0])
    with pytest.raises(ValueError, match="null"):
        vareq.Compiled(ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)())
    with pytest.raises(TypeError, match="double precision"):
        vareq.solve_ivp(vareq.Compiled.from_source(SOURCE, "decay"), (0, 1), np.ones(1, np.longdouble))


def test_faults_in_the_source(monkeypatch):
    with pytest.raises(vareq.CompileError, match=r"(?s)yprime = = 1.*Error"):
        vareq.Compiled.from_source("subroutine df\nyprime = = 1\nend")
    with pytest.raises(vareq.CompileError, match="nowhere"):
        vareq.Compiled.from_source("subroutine df\ncall nowhere\nend")
    with pytest.raises(ValueError, match="no public routine 'df'"):
        vareq.Compiled.from_source(SOURCE)
    monkeypatch.setenv("VAREQ_FC", "no-such-compiler")
    assert_decays(vareq.Compiled.from_source(SOURCE, "decay", [2]))
    with pytest.raises(vareq.CompileError, match="Install gfortran"):
        vareq.Compiled.from_source(SOURCE + "! not yet in the cache")


def test_cache_under_concurrent_use_and_after_damage(tmp_path):
    code = f"import vareq; print(vareq.Compiled.from_source({SOURCE!r}, 'decay', [2])(0, [1])[0])"
    environment = os.environ | {"VAREQ_CACHE": str(tmp_path)}
    with ThreadPoolExecutor(4) as pool:
        assert {done.stdout for done in pool.map(lambda _: python(code, env=environment), range(4))} == {"-2.0\n"}
    (cached,) = tmp_path.glob("*/*")
    cached.write_bytes(b"")
    assert python(code, env=environment).stdout == "-2.0\n"


WAITING = """
subroutine df(t, y, f, rpar, ipar)
double precision t, y, f
integer, volatile :: ipar(2)
integer(8) start, now, rate
ipar(1) = 1
call system_clock(start, rate)
now = start
do while (ipar(2) == 0 .and. now - start < 20*rate)
   call system_clock(now)
end do
f = merge(1, 0, ipar(2) == 1)
if (ipar(2) == 0) ipar(2) = -1
end
"""


def test_python_runs_while_a_compiled_f_does():
    waiting = vareq.Compiled.from_source(WAITING, ipar=[0, 0])
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(vareq.solve_ivp, waiting, (0, 1), [0.0])
        while not waiting.ipar[0] and not future.done():
            pass
        waiting.ipar[1] += 1
        assert future.result().y[0, -1] == pytest.approx(1)


def test_memory_stays_flat():
    def solves(count):
        for _ in range(count):
            vareq.solve_ivp(decay, (0, 0.01), [1.0], events=lambda t, y: y[0], dense_output=True)
            vareq.solve_ivp(lambda t, y: [np.nan], (1, 2), [1.0])
            with pytest.raises(TypeError):
                vareq.solve_ivp(lambda t, y: None, (0, 1), [1.0])

    def peak(span):
        tracemalloc.reset_peak()
        vareq.solve_ivp(lambda t, y: [y[1], -y[0]], (0, span), [1.0, 0.0], t_eval=[span])
        now, most = tracemalloc.get_traced_memory()
        return most - now

    tracemalloc.start()
    try:
        solves(200)
        gc.collect()
        before = tracemalloc.get_traced_memory()[0]
        solves(1000)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] - before < 16_000
        assert peak(1000) < peak(10) + 1000
    finally:
        tracemalloc.stop()


def test_example_package(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-build-isolation", "--target", tmp_path]
    subprocess.run([*install, ROOT / "examples" / "fortran-model"], check=True)
    done = subprocess.run([sys.executable, "-m", "j2_model"], cwd=tmp_path, capture_output=True, text=True, check=True)
    # A sun-synchronous orbit, to first order in J2.
    assert float(done.stdout.split()[0]) == pytest.approx(360 / 365.2422, rel=0.01)
