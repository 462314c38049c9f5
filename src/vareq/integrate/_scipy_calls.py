"""Lets `solve_ivp` take calls that were written for SciPy's, and name one of its methods."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

from .._messages import suggestion, warn
from ._compiled import as_compiled

_METHODS = ("DDEABM", "RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
_SCIPY_ORDER = ("fun", "t_span", "y0", "method", "t_eval", "dense_output", "events", "vectorized", "args")
_OWN_OPTIONS = ("breakpoints", "max_steps", "mode")
#: Holds an entry once the notice has been given.
_notices: list[object] = []

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def accepts_scipy_calls(solve: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Takes a method in fourth place, and hands any method but ours to SciPy with just what was given."""
    own_order = [p.name for p in inspect.signature(solve).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]

    solve_by_name: Callable[..., _Result] = solve

    @functools.wraps(solve)
    def dispatch(*args: Any, **keywords: Any) -> Any:
        method_is_fourth = len(args) > 3 and isinstance(args[3], (str, type))
        if not method_is_fourth and "method" not in keywords:
            return solve(*args, **keywords)
        named = _by_name(_SCIPY_ORDER if method_is_fourth else own_order, args, keywords)
        if getattr(named["method"], "__name__", named["method"]) == "DDEABM":
            return solve_by_name(**named)
        return _solve_with_scipy(**named)

    return dispatch


def _by_name(order: Sequence[str], args: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    if len(args) > len(order):
        raise TypeError(f"solve_ivp() takes at most {len(order)} positional arguments here. Name the others.")
    named = dict(zip(order, args, strict=False))
    for name in named:
        if name in keywords:
            raise TypeError(f"solve_ivp() got multiple values for argument {name!r}.")
    return named | keywords


def _solve_with_scipy(fun: Any, method: Any, events: Any = None, **options: Any) -> Any:
    import scipy.integrate

    if not isinstance(method, type) and method not in _METHODS:
        raise ValueError(f"There is no method {method!r}. {suggestion(method, _METHODS)}")
    for name in _OWN_OPTIONS:
        if name in options:
            raise ValueError(f"SciPy's methods do not have the option `{name}`. Leave it out, or leave out `method`.")
    if events is not None:
        events = [_callable_event(event) for event in ([events] if callable(events) else events)]
    if not _notices:
        _notices.append(method)
        warn(
            f"SciPy runs method={getattr(method, '__name__', method)!r}, with its own default tolerances. Stiff or "
            "not, leave `method` out: the loop then runs in Fortran, and gives more digits for the work."
        )
    return scipy.integrate.solve_ivp(as_compiled(fun) or fun, method=method, events=events, **options)


def _callable_event(event: Any) -> Any:
    compiled = as_compiled(event)
    if compiled is None:
        return event

    def value(t: float, y: Any, *args: Any) -> Any:
        return compiled(t, y, *args)[0].real

    vars(value).update(terminal=getattr(event, "terminal", False), direction=getattr(event, "direction", 0))
    return value
