"""Classic mode against SLATEC's DDEABM, from Python and from Fortran 77."""

import re
import subprocess

import numpy as np
import pytest
from reference_runs import CASES, assert_matches, each_case, needs_glibc, python_derivative

import vareq

pytestmark = needs_glibc


def test_all_cases_are_present():
    assert len(CASES) == 17


@each_case
@pytest.mark.parametrize("through_library", [False, True])
def test_depac(case, through_library):
    settings = [case[key] for key in ("t0", "y0", "rtol", "atol", "every_step", "tstop")]
    run = vareq.Depac(python_derivative(case), *settings, vareq.library_path() if through_library else None)
    for call in case["calls"]:
        idid = run.advance(call["tout"])
        got = {name: getattr(run, name) for name in ("t", "nfev", "order", "t_reached", "h_next")}
        got |= {name: getattr(run, name).tolist() for name in ("y", "yp", "rtol", "atol")}
        assert_matches({"idid": idid, **got}, call)
        if -33 < idid < 0:
            assert run.info[0] == -1
            run.resume()


PROGRAM = """\
      PROGRAM CALLS
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(9), RTOL(9), ATOL(9), RWORK(319), RPAR(1)
      INTEGER INFO(15), IWORK(51), IPAR(2)
      EXTERNAL DF
      DATA INFO /15*0/, RWORK /319*0D0/, IWORK /51*0/, IPAR /2*0/
      READ (*, *) IPAR(2), N, NCALLS, (INFO(I), I = 2, 4), RWORK(1), T
      READ (*, *) (Y(I), RTOL(I), ATOL(I), I = 1, N)
      DO 10 K = 1, NCALLS
      READ (*, *) TOUT
      CALL DDEABM(DF, N, T, Y, TOUT, INFO, RTOL, ATOL, IDID,
     &   RWORK, 130 + 21*N, IWORK, 51, RPAR, IPAR)
      WRITE (*, '(3I8, 50E26.17E3)') IDID, IPAR(1), IWORK(28), T,
     &   RWORK(13), RWORK(11), RTOL(1), ATOL(1), (Y(I), I = 1, N),
     &   (RWORK(20 + I), I = 1, N)
      IF (IDID .LT. 0) INFO(1) = 1
   10 CONTINUE
      END
      SUBROUTINE DF(T, Y, YP, RPAR, IPAR)
      IMPLICIT DOUBLE PRECISION (A-H, O-Z)
      DIMENSION Y(*), YP(*), RPAR(*), IPAR(*)
      IPAR(1) = IPAR(1) + 1
      STEP = -1D0
      IF (T .GT. 1D0) STEP = 1D0
{equations}
      END
"""


def fortran_77(number, index, expression):
    text = expression.replace("(1.0 if t>1.0 else -1.0)", "STEP")
    text = re.sub(r"\d+\.\d+", r"\g<0>D0", text)
    text = re.sub(r"y\[(\d)\]", lambda match: f"Y({int(match[1]) + 1})", text)
    pieces = [text[start : start + 60] for start in range(0, len(text), 60)]
    return "\n     &".join([f"      IF (IPAR(2) .EQ. {number}) YP({index}) =", *pieces])


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder, library = tmp_path_factory.mktemp("f77"), vareq.library_path()
    lines = [fortran_77(n, i, f) for n, case in enumerate(CASES) for i, f in enumerate(case["f"], 1)]
    (folder / "calls.f").write_text(PROGRAM.format(equations="\n".join(lines)))
    link = [f"-L{library.parent}", "-lddeabm", f"-Wl,-rpath,{library.parent}"]
    subprocess.run(["gfortran", "-ffp-contract=off", "calls.f", "-o", "calls", *link], cwd=folder, check=True)
    return folder / "calls"


@each_case
def test_fortran_77_program(case, program):
    n, calls = len(case["y0"]), case["calls"]
    flags = [isinstance(case["rtol"], list), case["every_step"], case["tstop"] is not None]
    rows = [[CASES.index(case), n, len(calls), *map(int, flags), case["tstop"] or 0, case["t0"]]]
    rows += np.column_stack(np.broadcast_arrays(case["y0"], case["rtol"], case["atol"])).tolist()
    rows += [[call["tout"]] for call in calls]
    text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
    done = subprocess.run([program], input=text, capture_output=True, text=True, check=True)

    assert done.stderr == ""
    for line, call in zip(done.stdout.splitlines(), calls, strict=True):
        values = [float(word) for word in line.split()]
        got = dict(zip(("idid", "nfev", "order", "t", "t_reached", "h_next"), values, strict=False))
        got |= {"rtol": values[6:7], "atol": values[7:8], "y": values[8 : 8 + n], "yp": values[8 + n :]}
        assert_matches(got, call)
