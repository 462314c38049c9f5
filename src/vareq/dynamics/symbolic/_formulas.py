"""Parsed expressions with their partials, and their evaluation in NumPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from ..._precision import DType, from_text
from ._graph import gradients, in_order
from ._parser import Scope

TIME = "t"


class Formulas:
    """Expressions in t and `variables`. Each of `texts` comes with the place that messages name."""

    def __init__(
        self, texts: tuple[tuple[str, str], ...], variables: tuple[str, ...], definitions: tuple[tuple[str, str], ...]
    ) -> None:
        self._recipe = texts, variables, definitions
        self.variables = variables
        scope = Scope((TIME, *variables), dict(definitions))
        self.values = [scope.parse(text, where) for where, text in texts]
        position = {name: index for index, name in enumerate(variables)}
        #: By the index of the expression and of the variable. Zeros are left out.
        self.partials = {
            (row, position[name]): node
            for row, gradient in enumerate(gradients(self.values, variables))
            for name, node in gradient.items()
        }
        self._steps = in_order([*self.values, *self.partials.values()])
        self.used = {node.label for node in in_order(self.values) if node.op == "variable"}
        self._program = [
            (node.index, node.operation(), [arg.index for arg in node.args]) for node in self._steps if node.args
        ]
        self._constants: dict[DType, dict[int, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _cached, self._recipe

    def evaluate(self, t: Any, arguments: Sequence[Any], dtype: DType) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        """The values and the partials, for numbers or for arrays that broadcast together."""
        given = dict(zip(self.variables, arguments, strict=True)) | {TIME: t}
        known = self._constants_in(dtype) | {n.index: given[n.label] for n in self._steps if n.op == "variable"}
        for index, operation, args in self._program:
            known[index] = operation(*[known[arg] for arg in args])
        return [known[n.index] for n in self.values], {key: known[n.index] for key, n in self.partials.items()}

    def _constants_in(self, dtype: DType) -> dict[int, Any]:
        if dtype not in self._constants:
            nodes = [node for node in self._steps if node.op == "constant"]
            rounded = from_text([node.label for node in nodes], dtype) if nodes else ()
            self._constants[dtype] = {node.index: value for node, value in zip(nodes, rounded, strict=True)}
        return self._constants[dtype]


@lru_cache(maxsize=256)
def _cached(*recipe: Any) -> Formulas:
    return Formulas(*recipe)


def formulas(texts: Mapping[str, str], variables: Sequence[str], definitions: Mapping[str, str]) -> Formulas:
    """Parsed once, however many arcs and fits use them."""
    return _cached(tuple(texts.items()), tuple(variables), tuple(definitions.items()))
