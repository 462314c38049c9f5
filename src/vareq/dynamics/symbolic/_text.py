"""Turns numbers and SymPy expressions into the text that the parser reads."""

from __future__ import annotations

import numbers
import sys
from typing import Any

from ._graph import ExpressionError
from ._parser import MAX_DEPTH, NAME

_SYMPY_NAMES = {"Abs": "abs", "Min": "min", "Max": "max"}


def as_text(expression: Any, where: str) -> str:
    if isinstance(expression, str):
        return expression
    if is_sympy(expression):
        return _from_sympy(expression, where, 0)
    if isinstance(expression, numbers.Real) and not isinstance(expression, bool):
        return str(expression)
    raise ExpressionError(f"In {where}: expected text, a number or a SymPy expression, not {expression!r}.")


def is_sympy(value: Any) -> bool:
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic)


def as_name(name: Any) -> str:
    """The name of a state or parameter, given as text, a SymPy symbol, or a function such as y(t)."""
    text = getattr(name, "name", name)
    if not isinstance(text, str) or not text:
        raise ValueError(f"A state or parameter needs a name, not {name!r}.")
    return text


def _from_sympy(expression: Any, where: str, depth: int) -> str:
    if depth > MAX_DEPTH:
        raise ExpressionError(f"In {where}: it is nested more than {MAX_DEPTH} deep.")
    kind = type(expression).__name__
    if expression.is_Symbol or (expression.is_Function and hasattr(expression, "name")):
        if not NAME.fullmatch(expression.name):
            raise ExpressionError(f"In {where}: name the symbol {expression.name!r} with letters, digits and _ only.")
        return str(expression.name)
    if expression.is_Rational:
        return f"({expression.p}/{expression.q})" if expression.q != 1 else f"({expression.p})"
    if expression.is_Float:
        return f"({float(expression)!r})" if expression._prec <= 53 else f"({expression.evalf(40)})"
    if expression.is_NumberSymbol:
        return str(expression.evalf(40))
    args = [_from_sympy(arg, where, depth + 1) for arg in expression.args]
    if expression.is_Add or expression.is_Mul:
        return "(" + ("+" if expression.is_Add else "*").join(args) + ")"
    if expression.is_Pow:
        return f"sqrt({args[0]})" if args[1] == "(1/2)" else f"({args[0]}^{args[1]})"
    if not args:
        raise ExpressionError(f"In {where}: {expression} is not a finite real number.")
    return f"{_SYMPY_NAMES.get(kind, kind)}({','.join(args)})"
