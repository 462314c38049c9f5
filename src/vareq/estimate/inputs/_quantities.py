"""The states and parameters of a fit: first guesses, priors, bounds and fixed values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._messages import listing, suggestion
from ..._precision import Array, real_array
from ...dynamics import TIME_NAME, Model, as_mapping, as_text, is_sympy

QUANTITY_KEYS = ("value", "sigma", "log_sigma", "mean", "fixed", "min", "max", "scale", "pieces")
_PIECE_KEYS = ("every", "at", "sigma")
NUMBER_PATTERN = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")


class Prior(NamedTuple):
    """A normal distribution of one unknown or of its logarithm. Either way, `mean` is in the unknown's own unit."""

    mean: Array
    sigma: float
    of_logarithm: bool


class PieceRule(NamedTuple):
    """A parameter's `pieces`. It has either `every` or `at`."""

    where: str
    sigma: float
    every: Array | None
    at: Array | None


class Quantity(NamedTuple):
    name: str
    #: Without dimensions, and in the precision that it was given in.
    value: Array
    prior: Prior | None = None
    fixed: bool = False
    low: Any = -math.inf
    high: Any = math.inf
    #: For one that follows from the parameters.
    expression: str | None = None
    #: Whether steps are taken in the logarithm.
    logarithmic: bool = False
    pieces: PieceRule | None = None

    @property
    def is_unknown(self) -> bool:
        return not self.fixed and self.expression is None


def read_quantity(name: str, given: Any, section: str, in_arc: bool = False) -> Quantity:
    """From a number or a table with `QUANTITY_KEYS`. A state, or a parameter `in_arc`, may be an expression too."""
    where, is_state = f"{section}.{name}", section.endswith("state")
    is_text = is_sympy(given) or (isinstance(given, str) and (is_state or not NUMBER_PATTERN.fullmatch(given)))
    if is_text and (is_state or in_arc):
        return Quantity(name, np.zeros(()), expression=as_text(given, where))
    if not isinstance(given, Mapping):
        return Quantity(name, _number(given, where))
    check_keys(given, QUANTITY_KEYS, where)
    if "value" not in given:
        raise ValueError(f"{where} needs a `value`.")
    fixed = given.get("fixed", False)
    if not isinstance(fixed, (bool, np.bool_)):
        raise ValueError(f"{where}.fixed must be true or false, not {fixed!r}.")
    value = _number(given["value"], f"{where}.value")
    prior = _read_prior(given, value, where)
    low, high = _optional(given, "min", where, -1), _optional(given, "max", where, 1)
    if not low <= value <= high or low == high:
        raise ValueError(f"{where}.value is {value}, which must lie between min = {low} and a larger max = {high}.")
    scale = given.get("scale", "log" if prior and prior.of_logarithm else "linear")
    if scale not in ("linear", "log"):
        raise ValueError(f'{where}.scale must be "linear" or "log", not {scale!r}.')
    if scale == "log" and not value > 0:
        raise ValueError(f'{where}.value is {value}, but must be positive for scale = "log".')
    pieces = None if given.get("pieces") is None else _read_pieces(given["pieces"], f"{where}.pieces")
    if pieces and is_state:
        raise ValueError(f"{where} is an initial state, and only a parameter can have `pieces`.")
    return Quantity(name, value, prior, bool(fixed), low, high, logarithmic=scale == "log", pieces=pieces)


def _read_prior(given: Mapping[str, Any], value: Array, where: str) -> Prior | None:
    keys = [key for key in ("sigma", "log_sigma") if given.get(key) is not None]
    if len(keys) > 1:
        raise ValueError(f"{where} has both `sigma` and `log_sigma`, but takes one prior. Keep one.")
    if not keys:
        if given.get("mean") is not None:
            raise ValueError(f"{where}.mean is that of a prior, so it needs `sigma` or `log_sigma` beside it.")
        return None
    mean = value if given.get("mean") is None else _number(given["mean"], f"{where}.mean")
    prior = Prior(mean, float(_optional(given, keys[0], where, 1)), keys[0] == "log_sigma")
    if not prior.sigma > 0:
        raise ValueError(f"{where}.{keys[0]} must be positive. For a value that is known exactly, set `fixed`.")
    if prior.of_logarithm and not (mean > 0 and value > 0):
        raise ValueError(f"{where} needs a positive `value` and `mean` for `log_sigma`. Neither is a logarithm itself.")
    return prior if prior.sigma < math.inf else None


def _read_pieces(given: Any, where: str) -> PieceRule:
    if not isinstance(given, Mapping):
        raise ValueError(f"{where} must be a table such as {{every = 10, sigma = 0.5}}, not {given!r}.")
    check_keys(given, _PIECE_KEYS, where)
    if ("every" in given) == ("at" in given):
        raise ValueError(f"{where} needs either `every`, the length of a piece, or `at`, a list of edges.")
    if "sigma" not in given:
        raise ValueError(f"{where} needs a `sigma`: how far a piece is likely to lie from the common value.")
    sigma = float(_positive(given["sigma"], f"{where}.sigma"))
    if "every" in given:
        return PieceRule(where, sigma, _positive(given["every"], f"{where}.every"), None)
    at = real_array(given["at"], f"{where}.at")
    if at.ndim > 1 or not (np.diff(at.reshape(-1)) > 0).all():
        raise ValueError(f"{where}.at must be a list of rising times.")
    return PieceRule(where, sigma, None, at.reshape(-1))


def _positive(given: Any, where: str) -> Array:
    if isinstance(given, (bool, str)) or np.ndim(given) or not real_array(given, where) > 0:
        raise ValueError(f"{where} must be a positive number, not {given!r}.")
    return real_array(given, where)


def read_parameters(model: Model, params: Any, in_arc: bool = False) -> list[Quantity]:
    entries = {} if params is None else as_mapping(params, model.params, "parameter")
    quantities = [read_quantity(name, given, "parameters", in_arc) for name, given in entries.items()]
    taken = model.states if TIME_NAME in model.params else (*model.states, TIME_NAME)
    if clashes := [q.name for q in quantities if q.name in taken]:
        raise ValueError(f"{listing(clashes)} is a state or the time, so it cannot be a parameter too.")
    return quantities


def check_keys(table: Mapping[str, Any], known: Sequence[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"{where} has the unknown key {key!r}. {suggestion(str(key), known)}")


def _optional(table: Mapping[str, Any], key: str, where: str, sign: int) -> Any:
    given = table.get(key)
    return sign * math.inf if given is None or given == sign * math.inf else _number(given, f"{where}.{key}")


def _number(given: Any, where: str) -> Array:
    if isinstance(given, str) and NUMBER_PATTERN.fullmatch(given):
        given = float(given)
    if type(given) is float and math.isfinite(given):
        return np.array(given)
    if isinstance(given, (bool, str)) or np.ndim(given):
        raise ValueError(f"{where} must be a number, not {given!r}.")
    return real_array(given, where)
