"""Expressions as a graph in which equal subexpressions are one node.

Nothing is simplified beyond zeros and ones. The arithmetic stays as the user wrote it, and the
work of building and differentiating is bounded by the size of the graph.

Every switch is built on a node "sign", "kink" or "floor", which a run locks within each segment.
A kink is a sign across which the expression stays continuous.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._functions import FUNCTIONS

MAX_NODES = 200_000
PI = "3.14159265358979323846264338327950288419717"


def _select(condition: Any, if_positive: Any, otherwise: Any) -> Any:
    return np.where(condition > 0, if_positive, np.where(condition <= 0, otherwise, condition))[()]


def careful_chain(a: Any, b: Any) -> Any:
    """As `chain` in fortran/tape/interpreter.f90: a zero outweighs an infinity or a NaN."""
    product = a * b
    return np.where((a == 0) | (b == 0), np.zeros_like(product), product)[()]


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "chain": operator.mul,
    "select": _select,
    "kink": np.sign,
    "floor": np.floor,
}
_BY_UFUNC = {function.ufunc: name for name, function in FUNCTIONS.items()}


class ExpressionError(ValueError):
    """An expression cannot be used."""


class Source(NamedTuple):
    """A term as the user wrote it, and the place where it stands."""

    text: str
    where: str

    def __str__(self) -> str:
        return f"`{self.text}` in {self.where}"


class Node:
    """`label` is a constant's digits, a variable's name or an integer power's exponent."""

    __slots__ = (
        "args", "comparison", "derived_from", "graph", "index", "is_condition", "label", "never_crosses", "op",
        "source", "value", "variables",
    )  # fmt: skip

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], label: Any) -> None:
        self.graph, self.op, self.args, self.label, self.index = graph, op, args, label, len(graph.nodes)
        self.source: Source | None = None
        #: The node whose differentiation made this one.
        self.derived_from = graph.differentiating
        #: Whether it is 1 for true and 0 for false. An inequality also has its root and the way it becomes true.
        self.is_condition = False
        #: Whether it can neither change sign nor, as an equation, hold for longer than an instant.
        self.never_crosses = False
        self.comparison: tuple[Node, int] | None = None
        #: A bit for each variable that it depends on, in the order in which they were made.
        self.variables = 1 << graph.variable_count if op == "variable" else 0
        for arg in args:
            self.variables |= arg.variables
        #: Its value in double if it holds no variable, else None.
        self.value: float | None = None
        if op == "constant":
            self.value = float(label)
        elif args and not self.variables:
            with np.errstate(all="ignore"):
                self.value = float(self.operation()(*(np.float64(arg.value) for arg in args)))

    def operation(self) -> Callable[..., Any]:
        if self.op == "power":
            exponent = self.label
            return lambda base: base**exponent
        return _OPERATIONS.get(self.op) or FUNCTIONS[self.op].ufunc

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

    def select(self, if_positive: Any, otherwise: Any) -> Node:
        return self.graph.apply("select", self, if_positive, otherwise)


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.variable_count = 0
        self.differentiating: Node | None = None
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
        if op == "chain" and not (args[0].variables and args[1].variables):
            op = "*"
        if op in ("+", "*", "chain"):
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
            self.variable_count += op == "variable"
        return self.nodes[key]


def in_order(outputs: Iterable[Node], is_known: Callable[[Node], bool] | None = None) -> list[Node]:
    """All that `outputs` depend on, each node after its arguments. Known nodes are neither listed nor entered."""
    seen, waiting = set(), list(outputs)
    while waiting:
        node = waiting.pop()
        if node not in seen and not (is_known and is_known(node)):
            seen.add(node)
            waiting.extend(node.args)
    return sorted(seen, key=lambda node: node.index)


def gradients(outputs: list[Node], names: Iterable[str]) -> list[dict[str, Node]]:
    """For each output, its partials that are not identically zero, by the reverse chain rule."""
    wanted = sum(outputs[0].graph.variable(name).variables for name in set(names)) if outputs else 0
    return [_gradient(output, wanted) for output in outputs]


def _gradient(output: Node, wanted: int) -> dict[str, Node]:
    graph, found = output.graph, {}
    adjoints = {output: graph.one}
    for node in reversed(in_order([output], lambda node: not node.variables & wanted)):
        adjoint = adjoints.get(node, graph.zero)
        if adjoint is graph.zero:
            continue
        if node.op == "variable":
            found[node.label] = adjoint
            continue
        graph.differentiating = node
        for arg, partial in zip(node.args, _partials(node), strict=True):
            if arg.variables & wanted:
                adjoints[arg] = adjoints.get(arg, graph.zero) + graph.apply("chain", adjoint, partial)
    graph.differentiating = None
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
        case "select":
            return 0, a.select(1, 0), a.select(0, 1)
        case "kink" | "floor":
            return (0,)
    return FUNCTIONS[node.op].partials(*node.args)
