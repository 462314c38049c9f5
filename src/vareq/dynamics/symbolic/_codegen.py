"""Writes a block of a tape as Fortran. It holds none of the user's text, only the numbers of registers."""

from __future__ import annotations

from ...integrate import Block, Instruction

SYMBOL = "vareq_dynamics"

# The interface is compiled_block of fortran/tape/formula.f90, and the C functions are those of c_functions.f90.
_SOURCE = """\
subroutine dynamics(r, with_partials) bind(c, name="{symbol}")
use, intrinsic :: iso_c_binding, only: c_int, c_double, c_long_double
implicit none
integer, parameter :: wp = selected_real_kind({digits})
real(wp), intent(inout) :: r(*)
integer(c_int), value, intent(in) :: with_partials
character(*), parameter :: suffix = merge(" ", merge("l", "q", wp == c_long_double), wp == c_double)
abstract interface
real(wp) function c_function(x) bind(c)
import :: wp
real(wp), value :: x
end function
end interface
procedure(c_function), bind(c, name="expm1"//suffix) :: expm1
procedure(c_function), bind(c, name="log1p"//suffix) :: log1p
procedure(c_function), bind(c, name="cbrt"//suffix) :: cbrt
{declarations}
{values}
if (with_partials == 0) return
{partials}
end subroutine dynamics
"""
_DECIMAL_DIGITS = {53: 15, 64: 18, 113: 33}
# The rest are functions of one argument of the same name. Signs and floors are locked.
_FORMS = {
    "+": "{0} + {1}",
    "-": "{0} - {1}",
    "*": "{0}*{1}",
    "/": "{0}/{1}",
    "neg": "-{0}",
    "chain": "{0}*{1}",
    "select": "merge({1}, merge({2}, {0}, {0} <= 0), {0} > 0)",
    "pow": "{0}**{1}",
    "atan2": "atan2({0}, {1})",
    "hypot": "hypot({0}, {1})",
    "log2": "log({0})/log(2.0_wp)",
}


def fortran_source(block: Block, bits: int) -> str:
    results = {entry.register for entry in (*block.values, *block.partials)}
    local = {step.result for step in (*block.for_values, *block.for_partials)} - results

    def name(register: int) -> str:
        return f"v{register}" if register in local else f"r({register})"

    def assignment(step: Instruction) -> str:
        form = _FORMS.get(step.op, step.op + "({0})")
        return f"{name(step.result)} = {form.format(name(step.a), name(step.b), name(step.c))}"

    return _SOURCE.format(
        symbol=SYMBOL,
        digits=_DECIMAL_DIGITS[bits],
        declarations="\n".join(f"real(wp) :: v{register}" for register in sorted(local)),
        values="\n".join(map(assignment, block.for_values)),
        partials="\n".join(map(assignment, block.for_partials)),
    )
