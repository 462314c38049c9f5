"""Expressions as a graph in which equal subexpressions are one node.

Nothing is simplified beyond zeros and ones. The arithmetic stays as the user wrote it, and the
work of building and differentiating is bounded by the size of the graph.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from .._functions import FUNCTIONS

MAX_NODES = 200_000
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
_BY_UFUNC = {function.ufunc: name for name, function in FUNCTIONS.items()}


class ExpressionError(ValueError):
    """An expression cannot be used."""


class Node:
    """`label` is a constant's digits, a variable's name or an integer power's exponent."""

    __slots__ = ("args", "graph", "index", "label", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], label: Any) -> None:
        self.graph, self.op, self.args, self.label, self.index = graph, op, args, label, len(graph.nodes)
        #: Its value in double if it holds no variable, else None.
        self.value: float | None = None
        if op == "constant":
            self.value = float(label)
        elif args and all(arg.value is not None for arg in args):
            with np.errstate(all="ignore"):
                self.value = float(self.operation()(*(np.float64(arg.value) for arg in args)))

    def operation(self) -> Callable[..., Any]:
        if self.op == "power":
            exponent = self.label
            return lambda base: base**exponent
        return ARITHMETIC.get(self.op) or FUNCTIONS[self.op].ufunc

    def __add__(self, other: Any) -> Node:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Any) -> Node:
        return self.graph.apply("-", self, other)

    def __rsub__(self, other: Any) -> Node:
        return self.graph.apply("-", other, self)

    def __mul__(self, other: Any) -> Node:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Any) -> Node:
        return self.graph.apply("/", self, other)

    def __rtruediv__(self, other: Any) -> Node:
        return self.graph.apply("/", other, self)

    def __pow__(self, other: Any) -> Node:
        return self.graph.apply("pow", self, other)

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    __radd__, __rmul__ = __add__, __mul__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> Node:
        return self.graph.apply(_BY_UFUNC[ufunc], *inputs)


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one, self.half = self.constant("0"), self.constant("1"), self.constant("0.5")

    def constant(self, digits: str) -> Node:
        """Kept as digits, to be rounded once to the precision of each run."""
        mantissa, _, exponent = f"{Decimal(digits):e}".partition("e")
        mantissa = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
        return self._node("constant", (), "0e+0" if mantissa == "0" else f"{mantissa}e{exponent}")

    def variable(self, name: str) -> Node:
        return self._node("variable", (), name)

    def apply(self, op: str, *operands: Any) -> Node:
        args = tuple(arg if isinstance(arg, Node) else self.constant(repr(arg)) for arg in operands)
        if op in ("+", "*"):
            args = tuple(sorted(args, key=lambda arg: arg.index))
        return self._shortcut(op, args[0], args[-1]) or self._node(op, args)

    def _shortcut(self, op: str, a: Node, b: Node) -> Node | None:
        zero, one = self.zero, self.one
        if op == "+" and a is zero:
            return b
        if op == "-" and zero in (a, b):
            return a if b is zero else -b
        if op == "*" and (a is zero or a is one):
            return zero if a is zero else b
        if op == "/" and (b is one or (a is zero and b is not zero)):
            return a
        if op == "neg" and (a is zero or a.op == "neg"):
            return a if a is zero else a.args[0]
        return self._power(a, b) if op == "pow" else None

    def _power(self, base: Node, exponent: Node) -> Node | None:
        if exponent is self.half:
            return self.apply("sqrt", base)
        literal = exponent.args[0] if exponent.op == "neg" else exponent
        if literal.op != "constant" or abs(float(literal.label)) > 64 or Decimal(literal.label) % 1:
            return None
        whole = int(exponent.value or 0)
        return self.one if whole == 0 else base if whole == 1 else self._node("power", (base,), whole)

    def _node(self, op: str, args: tuple[Node, ...], label: Any = None) -> Node:
        key = (op, label, *(arg.index for arg in args))
        if key not in self.nodes:
            if len(self.nodes) >= MAX_NODES:
                raise ExpressionError(f"The equations and their partials need over {MAX_NODES:,} operations.")
            self.nodes[key] = Node(self, op, args, label)
        return self.nodes[key]


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """All that `outputs` depend on, each node after its arguments."""
    seen, waiting = set(), list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting.extend(node.args)
    return sorted(seen, key=lambda node: node.index)


def gradients(outputs: list[Node], names: Iterable[str]) -> list[dict[str, Node]]:
    """For each output, its partials that are not identically zero, by the reverse chain rule."""
    wanted, active = set(names), set()
    for node in in_order(outputs):
        if (node.op == "variable" and node.label in wanted) or any(arg in active for arg in node.args):
            active.add(node)
    return [_gradient(output, active) for output in outputs]


def _gradient(output: Node, active: set[Node]) -> dict[str, Node]:
    graph, found = output.graph, {}
    adjoints = {output: graph.one}
    for node in reversed(in_order([output])):
        adjoint = adjoints.get(node, graph.zero)
        if node not in active or adjoint is graph.zero:
            continue
        if node.op == "variable":
            found[node.label] = adjoint
            continue
        for arg, partial in zip(node.args, _partials(node), strict=True):
            if arg in active:
                adjoints[arg] = adjoints.get(arg, graph.zero) + adjoint * partial
    return found


def _partials(node: Node) -> tuple[Any, ...]:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "+":
            return 1, 1
        case "-":
            return 1, -1
        case "neg":
            return (-1,)
        case "*":
            return b, a
        case "/":
            return 1 / b, -(node / b)
        case "power":
            return (node.label * a ** (node.label - 1),)
    return FUNCTIONS[node.op].partials(*node.args)
