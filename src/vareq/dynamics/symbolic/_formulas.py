"""Parsed expressions with their partials, and their evaluation in NumPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._precision import DType, from_text
from ._blame import blame
from ._graph import careful_chain, gradients, in_order
from ._parser import Scope

TIME_NAME = "t"


class Formulas:
    """Expressions in t and `variables`. Each of `texts` comes with the place that messages name.

    A definition is text, or an input: a function of t.
    """

    def __init__(
        self, texts: tuple[tuple[str, str], ...], variables: tuple[str, ...], definitions: tuple[tuple[str, Any], ...]
    ) -> None:
        self._recipe = texts, variables, definitions
        self.variables = variables
        inputs = {name: given for name, given in definitions if not isinstance(given, str)}
        scope = Scope((TIME_NAME, *variables), {name: text for name, text in definitions if name not in inputs})
        for name in inputs:
            scope.define(name, scope.graph.variable(name))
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
        self._inputs = {name: given for name, given in inputs.items() if name in self.used}
        self._program = [
            (node.index, node.operation(), [arg.index for arg in node.args]) for node in self._steps if node.args
        ]
        self._chains = {node.index for node in self._steps if node.op == "chain"}
        self._constants: dict[DType, dict[int, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _cached, self._recipe

    def evaluate(self, t: Any, arguments: Sequence[Any], dtype: DType) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        """The values and the partials, for numbers or for arrays that broadcast together."""
        known = self._all_nodes(t, arguments, dtype)
        return [known[n.index] for n in self.values], {key: known[n.index] for key, n in self.partials.items()}

    def term_at_fault(self, t: Any, arguments: Sequence[Any], dtype: DType) -> str | None:
        """A sentence on the term that is not finite at one point, if there is one."""
        with np.errstate(all="ignore"):
            known = self._all_nodes(t, arguments, dtype)
        partials = [(node, self.variables[column]) for (_, column), node in self.partials.items()]
        for node, by in (*((node, None) for node in self.values), *partials):
            if not np.isfinite(known[node.index]):
                return blame(node, lambda part: known[part.index], by)
        return None

    def _all_nodes(self, t: Any, arguments: Sequence[Any], dtype: DType) -> dict[int, Any]:
        given = dict(zip(self.variables, arguments, strict=True)) | {TIME_NAME: t}
        for name, function in self._inputs.items():
            function._require(np.min(t), np.max(t), f"The input {name}")
            given[name] = function(t)
        known = self._constants_in(dtype) | {n.index: given[n.label] for n in self._steps if n.op == "variable"}
        for index, operation, args in self._program:
            known[index] = operation(*[known[arg] for arg in args])
        if self._chains and np.isnan(sum(known[node.index] for node in self.partials.values())).any():
            for index, operation, args in self._program:
                known[index] = (careful_chain if index in self._chains else operation)(*[known[arg] for arg in args])
        return known

    def _constants_in(self, dtype: DType) -> dict[int, Any]:
        if dtype not in self._constants:
            nodes = [node for node in self._steps if node.op == "constant"]
            rounded = from_text([node.label for node in nodes], dtype) if nodes else ()
            self._constants[dtype] = {node.index: value for node, value in zip(nodes, rounded, strict=True)}
        return self._constants[dtype]


@lru_cache(maxsize=256)
def _cached(*recipe: Any) -> Formulas:
    return Formulas(*recipe)


def formulas(texts: Mapping[str, str], variables: Sequence[str], definitions: Mapping[str, Any]) -> Formulas:
    """Parsed once, however many arcs and fits use them."""
    return _cached(tuple(texts.items()), tuple(variables), tuple(definitions.items()))
