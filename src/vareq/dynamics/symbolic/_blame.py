"""Finds the term that makes an expression NaN or infinite."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._graph import Node

_ROOTS = ("sqrt", "pow")


def blame(node: Node, value_of: Callable[[Node], Any], by: str | None = None) -> str | None:
    """A sentence, given a `node` that is not finite. `by` names the variable if the node is a partial."""
    while culprits := [arg for arg in _arguments_in_use(node, value_of) if not np.isfinite(value_of(arg))]:
        node = culprits[0]
    term = node.derived_from or node
    if term.source is None:
        return None
    arguments = " and ".join(f"{float(value_of(arg)):.6g}" for arg in term.args)
    trouble = "is not a real number" if np.isnan(value_of(node)) else "is infinite"
    subject = f"the partial by {by} of {term.source}" if node.derived_from else str(term.source)
    sentence = f"{subject} {trouble}, at the argument{'s' * (len(term.args) > 1)} {arguments}."
    base = term.args[0]
    if term.op in _ROOTS and value_of(base) < 0 and not node.derived_from:
        text = base.label if base.op == "variable" else base.source.text if base.source else "…"
        return f"{sentence} If it may run down to zero and stay there, write max({text}, 0) in place of {text}."
    return f"{sentence} Check the equations, and the values of the parameters and the state."


def _arguments_in_use(node: Node, value_of: Callable[[Node], Any]) -> tuple[Node, ...]:
    if node.op != "select":
        return node.args
    condition, first, second = node.args
    return condition, first if value_of(condition) > 0 else second
