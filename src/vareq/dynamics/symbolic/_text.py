"""Turns numbers and SymPy expressions into the text that the parser reads."""

from __future__ import annotations

import numbers
import sys
from functools import reduce
from typing import Any

from ._graph import ExpressionError
from ._parser import MAX_DEPTH, NAME

_SYMPY_NAMES = {"Abs": "abs", "Mod": "mod", "ceiling": "ceil"}
_JOINERS = {"Add": "+", "Mul": "*", "And": " and ", "Or": " or "}
_TEMPLATES = {"frac": "mod({},1)", "BooleanTrue": "(0<1)", "BooleanFalse": "(1<0)"}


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
    if is_sympy(name) and not all(arg.is_Symbol or arg == 0 for arg in name.args):
        raise ValueError(f"{name} cannot name a state or a parameter. Write {text} or {text}(t).")
    return text


def _from_sympy(expression: Any, where: str, depth: int) -> str:
    if depth > MAX_DEPTH:
        raise ExpressionError(f"In {where}: it is nested more than {MAX_DEPTH} deep.")
    kind = type(expression).__name__
    if expression.is_Symbol or (expression.is_Function and hasattr(expression, "name")):
        if not NAME.fullmatch(expression.name):
            raise ExpressionError(f"In {where}: name the symbol {expression.name!r} with letters, digits and _ only.")
        arguments = [str(arg) for arg in expression.args]
        if len(arguments) == 1 and arguments != ["t"] and NAME.fullmatch(arguments[0]):
            # Only the parser knows whether that is another name for the time, or a parameter.
            return f"{expression.name}@{arguments[0]}"
        if arguments and arguments != ["t"]:
            raise ExpressionError(
                f"In {where}: {expression} is not {expression.name} at the time t. Delays and values at other times "
                f"are not supported. Write {expression.name}(t), or make a fixed value a parameter."
            )
        return str(expression.name)
    if expression.is_Rational:
        return f"({expression.p}/{expression.q})" if expression.q != 1 else f"({expression.p})"
    if expression.is_Float:
        return f"({float(expression)!r})" if expression._prec <= 53 else f"({expression.evalf(40)})"
    if expression.is_NumberSymbol:
        return str(expression.evalf(40))
    if kind == "Piecewise":
        return _from_pieces(expression, where, depth)
    if kind in ("Not", "Xor", "Implies", "Equivalent", "ITE") and (plain := expression.to_nnf(False)) != expression:
        return _from_sympy(plain, where, depth + 1)
    args = [_from_sympy(arg, where, depth + 1) for arg in expression.args]
    if kind in _JOINERS:
        return f"({_JOINERS[kind].join(args)})"
    if expression.is_Relational:
        return f"({args[0]}{expression.rel_op}{args[1]})"
    if kind in ("Min", "Max"):
        return reduce(lambda left, right: f"{kind.lower()}({left},{right})", args)
    if kind == "Heaviside":
        return _from_heaviside(*args)
    if kind in _TEMPLATES:
        return _TEMPLATES[kind].format(*args)
    if expression.is_Pow:
        return f"sqrt({args[0]})" if args[1] == "(1/2)" else f"({args[0]}^{args[1]})"
    if not args:
        raise ExpressionError(f"In {where}: {expression} is not a finite real number.")
    return f"{_SYMPY_NAMES.get(kind, kind)}({','.join(args)})"


def _from_pieces(expression: Any, where: str, depth: int) -> str:
    *pieces, (otherwise, always) = expression.args
    if type(always).__name__ != "BooleanTrue":
        raise ExpressionError(f"In {where}: a Piecewise needs a value everywhere. End it with (value, True).")
    text = _from_sympy(otherwise, where, depth + 1)
    for value, condition in reversed(pieces):
        text = f"if({_from_sympy(condition, where, depth + 1)},{_from_sympy(value, where, depth + 1)},{text})"
    return text


def _from_heaviside(x: str, at_zero: str = "(1/2)") -> str:
    if at_zero == "(1)":
        return f"step({x})"
    if at_zero == "(1/2)":
        return f"((1+sign({x}))/2)"
    return f"if({x}>0,1,{at_zero}*step({x}))"
