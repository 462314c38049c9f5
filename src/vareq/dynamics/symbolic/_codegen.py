"""Writes a model's Fortran. It holds none of the user's text: names become indices."""

from __future__ import annotations

from .._functions import FUNCTIONS
from ._formulas import TIME, Formulas
from ._graph import Node, in_order

SYMBOL = "vareq_dynamics"

# The interface is dynamics_routine of fortran/dynamics/variational.f90.
_SOURCE = """\
subroutine dynamics(t, x, p, f, jac_state, jac_params, with_partials, context) bind(c, name="{symbol}")
use, intrinsic :: iso_c_binding, only: c_int, c_ptr
implicit none
integer, parameter :: wp = selected_real_kind({digits})
real(wp), intent(in) :: t, x(*), p(*)
real(wp), intent(inout) :: f(*), jac_state({n}, *), jac_params({n}, *)
integer(c_int), value, intent(in) :: with_partials
type(c_ptr), value, intent(in) :: context
{declarations}
{values}
if (with_partials == 0) return
{partials}
end subroutine dynamics
"""
_DECIMAL_DIGITS = {53: 15, 64: 18, 113: 33}


def fortran_source(formulas: Formulas, bits: int) -> str:
    n = len(formulas.values)
    places = {name: f"x({i + 1})" if i < n else f"p({i - n + 1})" for i, name in enumerate(formulas.variables)}
    places[TIME] = "t"
    first = in_order(formulas.values)
    done = set(first)
    later = [node for node in in_order(formulas.partials.values()) if node not in done]

    values = [_assignment(node, places) for node in first]
    values += [f"f({row + 1}) = v{node.index}" for row, node in enumerate(formulas.values)]
    partials = [_assignment(node, places) for node in later]
    for (row, column), node in formulas.partials.items():
        entry = f"jac_state({row + 1}, {column + 1})" if column < n else f"jac_params({row + 1}, {column - n + 1})"
        partials.append(f"{entry} = v{node.index}")
    return _SOURCE.format(
        symbol=SYMBOL,
        digits=_DECIMAL_DIGITS[bits],
        n=n,
        declarations="\n".join(f"real(wp) :: v{node.index}" for node in first + later),
        values="\n".join(values),
        partials="\n".join(partials),
    )


def _assignment(node: Node, places: dict[str, str]) -> str:
    args = [f"v{arg.index}" for arg in node.args]
    match node.op:
        case "constant":
            right = f"{node.label}_wp"
        case "variable":
            right = places[node.label]
        case "power":
            right = f"{args[0]}**({node.label})"
        case "neg":
            right = f"-{args[0]}"
        case "+" | "-" | "*" | "/":
            right = f" {node.op} ".join(args)
        case _:
            right = FUNCTIONS[node.op].fortran.format(*args)
    return f"v{node.index} = {right}"
