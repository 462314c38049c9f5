"""The parts of the DEPAC protocol that the reference runs leave out."""

import copy
import math

import numpy as np
import pytest
from helpers import decay

import vareq
from vareq import Idid

COUNTING = """
subroutine df(t, y, yprime, rpar, ipar)
double precision t, y(1), yprime(1), rpar(1)
integer ipar(1)
ipar(1) = ipar(1) + 1
yprime = -rpar(1)*y
end
"""


def counting(t, y, rpar, ipar):
    ipar[0] += 1
    return -rpar[0] * y


def started(**options):
    run = vareq.Depac(decay, 0, [1], 1e-10, 1e-10, **options)
    assert run.advance(1) == Idid.INTERPOLATED
    return run


def test_rpar_and_ipar_in_python_and_in_fortran():
    runs = [
        vareq.Depac(counting, 0, [1], 1e-10, 1e-10, rpar=[2], ipar=[0]),
        vareq.Depac(vareq.Compiled.from_source(COUNTING), 0, [1], 1e-10, 1e-10, rpar=[2], ipar=[0]),
        vareq.Depac(vareq.Compiled.from_source(COUNTING, rpar=[2]), 0, [1], 1e-10, 1e-10),
    ]
    for run in runs:
        run.advance(1)
        assert run.y[0] == runs[0].y[0] == pytest.approx(math.exp(-2))
        assert run.ipar[0] == run.nfev > 0


@pytest.mark.parametrize(
    ("spoil", "tout"),
    [
        (lambda run: None, 1),
        (lambda run: None, 0.5),
        (lambda run: None, math.nan),
        (lambda run: setattr(run, "t", 1.5), 2),
        (lambda run: setattr(run, "rtol", -1), 2),
        (lambda run: run.info.put(2, 7), 2),
        (lambda run: run.info.put(0, -1), 2),
    ],
)
def test_invalid_calls_change_nothing_however_often(spoil, tout):
    run = started()
    spoil(run)
    before = run.nfev, run.y[0]
    assert [run.advance(tout) for _ in range(3)] == [Idid.INVALID_INPUT] * 3
    assert (run.nfev, run.y[0]) == before


def test_invalid_starts():
    assert vareq.Depac(decay, 0, [], 1e-6, 1e-6).advance(1) == Idid.INVALID_INPUT
    assert vareq.Depac(decay, 0, [1], 1e-6, 1e-6, tstop=1).advance(-0.5) == Idid.INVALID_INPUT
    unstarted = vareq.Depac(decay, 0, [1], 1e-6, 1e-6)
    unstarted.resume()
    assert unstarted.advance(1) == Idid.INVALID_INPUT
    with pytest.raises(ValueError, match="rtol must be one number or 1"):
        vareq.Depac(decay, 0, [1], [1e-6, 1e-6], 1e-6)


def test_restart_forgets_and_may_turn_round():
    run, fresh = started(), vareq.Depac(decay, 1, [2], 1e-10, 1e-10)
    run.restart(1, [2])
    run.advance(0), fresh.advance(0)
    assert run.y[0] == fresh.y[0] == pytest.approx(2 * math.e)


def test_tstop_a_hair_beyond_the_last_step():
    free = vareq.Depac(decay, 0, [1], 1e-6, 1e-6, every_step=True)
    while free.t < 1:
        free.advance(100)
    tstop = np.nextafter(free.t, 2)
    run = vareq.Depac(decay, 0, [1], 1e-6, 1e-6, tstop=tstop)
    assert (run.advance(tstop), run.t, run.t_reached) == (Idid.INTERPOLATED, tstop, free.t)
    assert run.yp == -run.y


def test_zero_weight_can_be_mended():
    run = vareq.Depac(lambda t, y: [1.0, 1.0], 0, [0, 1], 1e-8, 0)
    assert run.advance(1) == Idid.ZERO_WEIGHT
    run.atol = [1e-8, 0]
    run.resume()
    assert run.advance(1) == Idid.INTERPOLATED
    assert run.y == pytest.approx([1, 2])


def test_step_too_small_doubles_the_tolerances():
    run = vareq.Depac(lambda t, y: [1e12 * (t > 1.5)], 1, [0], 1e-9, 1e-9)
    assert run.advance(2) == Idid.TOLERANCES_RAISED
    assert (run.rtol[0], run.t) == (2e-9, pytest.approx(1.5))


def test_nan_ends_the_call():
    run = vareq.Depac(lambda t, y: -y if t == 0 else [math.nan], 0, [1], 1e-8, 1e-8)
    assert (run.advance(1), run.t, run.y[0]) == (Idid.NOT_FINITE, 0, 1)


@pytest.mark.parametrize("through_library", [False, True])
def test_exception_leaves_the_last_point(through_library):
    broken = [True]
    library = vareq.library_path() if through_library else None
    run = vareq.Depac(lambda t, y: 1 / 0 if t > 1.5 and broken else -y, 0, [1], 1e-10, 1e-10, library=library)
    run.advance(1)
    with pytest.raises(ZeroDivisionError):
        run.advance(2)
    assert run.t == 1
    broken.clear()
    run.advance(2)
    assert run.y[0] == pytest.approx(math.exp(-2))


def test_a_file_that_is_no_such_library(tmp_path):
    (tmp_path / "text.so").write_text("not a library")
    with pytest.raises(ValueError, match="Cannot load"):
        started(library=tmp_path / "text.so")
    with pytest.raises(ValueError, match="no public routine 'ddeabm_'"):
        started(library=vareq._core.__file__)


def test_running_integrations_refuse_to_be_copied():
    for run in (started(), vareq.DDEABM(decay, 0, [1.0], 1)):
        with pytest.raises(TypeError, match="cannot be copied"):
            copy.deepcopy(run)


def test_tstop_can_be_moved_and_lifted():
    times = []
    run = vareq.Depac(lambda t, y: times.append(t) or -y, 0, [1.0], 1e-10, 1e-12, tstop=5)
    for stop, tout in ((5, 5), (7, 7), (None, 9)):
        run.tstop = stop
        assert run.advance(tout) > 0
        assert run.y[0] == pytest.approx(np.exp(-tout), abs=1e-9)
        assert max(times) == stop if stop else max(times) > tout
        assert run.tstop == stop
