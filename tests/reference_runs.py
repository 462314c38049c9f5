"""The runs measured from SLATEC's DDEABM, and what it means to match them."""

import json
import math
import platform
from pathlib import Path

import numpy as np
import pytest

CASES = json.loads((Path(__file__).parent / "data" / "slatec-runs.json").read_text())["cases"]
EXACT_FIELDS = ("idid", "t", "nfev", "order", "t_reached", "h_next", "rtol", "atol")

each_case = pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
needs_glibc = pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc", reason="the reference steps depend on glibc's pow and log10"
)


def python_derivative(case):
    code = compile(f"[{', '.join(case['f'])}]", case["name"], "eval")
    return lambda t, y: eval(code, {"sqrt": math.sqrt}, {"t": t, "y": y.tolist()})


def assert_matches(got, call):
    for field in EXACT_FIELDS:
        if field in call:
            assert got[field] == call[field], field
    for field in {"y", "yp"} & call.keys():
        if call["idid"] in (2, 3):
            # y′ divides a difference of y by the step, which magnifies its rounding.
            allowed = 25 * 2.0**-52 * np.abs(call["y"]).max() if field == "y" else 1e-12 * np.abs(call["yp"]).max()
            np.testing.assert_allclose(got[field], call[field], rtol=0, atol=allowed)
        else:
            assert got[field] == call[field], field
