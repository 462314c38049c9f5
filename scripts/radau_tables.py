"""Writes fortran/implicit/radau_tables.F90: `python scripts/radau_tables.py`."""

from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "fortran" / "implicit" / "radau_tables.F90"
#: The condition on the kernel, its stages, and the digits to write. An even number has no real eigenvalue.
METHODS = (("#if DECIMAL_DIGITS > 18", 14, 37), ("#elif DECIMAL_DIGITS > 15", 10, 22), ("#else", 8, 19))
HEAD = """\
!> The constants of Radau IIA. scripts/radau_tables.py writes this file.
!>
!> `slopes` takes the stages' increments to h times their derivatives. It has one of each conjugate pair of
!> `eigenvalues`, the nearest to the real axis first. `to_modes` gives the real and imaginary part of a vector's
!> coordinate along each eigenvector, and `from_modes` undoes that. These three only steer an iteration.
module vareq_radau_tables
   use vareq_precision, only: wp
   implicit none(type, external)
   private
"""


def nodes(stages):
    """The roots of P(s) − P(s − 1), the Legendre polynomials being moved to [0, 1]."""
    coefficients = [
        (-1) ** k * (mp.binomial(stages, k) * mp.binomial(stages + k, k))
        + (-1) ** k * (mp.binomial(stages - 1, k) * mp.binomial(stages - 1 + k, k))
        for k in range(stages, -1, -1)
    ]
    return sorted(mp.re(root) for root in mp.polyroots(coefficients, maxsteps=500, extraprec=500))


def constants(stages):
    c = nodes(stages)
    powers = range(1, stages + 1)
    slopes = mp.matrix([[k * x ** (k - 1) for k in powers] for x in c])
    slopes *= mp.matrix([[x**k for k in powers] for x in c]) ** -1
    values, vectors = mp.eig(slopes)
    upper = sorted((k for k in range(stages) if values[k].imag > 0), key=lambda k: values[k].imag)
    from_modes = mp.matrix(stages)
    for pair, k in enumerate(upper):
        for i in range(stages):
            entry = vectors[i, k] / vectors[stages - 1, k]
            from_modes[i, 2 * pair], from_modes[i, 2 * pair + 1] = entry.real, -entry.imag
    eigenvalues = mp.matrix([[values[k].real for k in upper], [values[k].imag for k in upper]])
    return c, slopes, eigenvalues, from_modes**-1, from_modes


def declaration(name, values, digits, shape=None):
    words = [mp.nstr(value, digits, min_fixed=0, max_fixed=0) + "_wp" for value in (values.T if shape else values)]
    each = 120 // (digits + 11)
    body = ", &\n      ".join(", ".join(words[i : i + each]) for i in range(0, len(words), each))
    if shape:
        return f"   real(wp), parameter, public :: {name}({shape}) = reshape([ &\n      {body}], &\n      [{shape}])"
    return f"   real(wp), parameter, public :: {name}(stages) = [ &\n      {body}]"


def source():
    lines = [HEAD]
    with mp.workdps(80):
        for condition, stages, digits in METHODS:
            c, slopes, eigenvalues, to_modes, from_modes = constants(stages)
            lines += [
                condition,
                f"   integer, parameter, public :: stages = {stages}, pairs = stages/2",
                declaration("nodes", c, digits),
                declaration("slopes", slopes, digits, "stages, stages"),
                declaration("eigenvalues", eigenvalues, 19, "2, pairs"),
                declaration("to_modes", to_modes, 19, "stages, stages"),
                declaration("from_modes", from_modes, 19, "stages, stages"),
            ]
    return "\n".join([*lines, "#endif", "", "end module vareq_radau_tables", ""])


if __name__ == "__main__":
    TARGET.write_text(source())
