"""The switches that text may use, each built on the graph's signs and floors."""

from __future__ import annotations

from collections.abc import Callable

from ._graph import PI, Node, in_order


def _condition(node: Node) -> Node:
    node.is_condition = True
    return node


def _uncrossed(node: Node) -> Node:
    node.never_crosses = True
    return node


def compare(relation: str, left: Node, right: Node) -> Node:
    difference = left - right
    side = left.graph.apply("sign", difference)
    if relation in ("==", "!="):
        return _uncrossed(_condition((side * side).select(int(relation == "!="), int(relation == "=="))))
    strict, rising = len(relation) == 1, relation[0] == ">"
    node = _condition((side if strict == rising else -side).select(int(strict), int(not strict)))
    node.comparison = difference, 1 if rising else -1
    return node


def truth(node: Node) -> Node:
    """Any number but zero is true."""
    return node if node.is_condition else compare("!=", node, node.graph.zero)


def both(a: Node, b: Node) -> Node:
    return _condition(truth(a).select(truth(b), 0))


def either(a: Node, b: Node) -> Node:
    return _condition(truth(a).select(1, truth(b)))


def _extreme(a: Node, b: Node, largest: bool) -> Node:
    # A tie goes to a constant, so that max(c, 0)^0.7 has a finite slope while c stays at 0.
    if not a.variables:
        a, b = b, a
    side = a.graph.apply("kink", a - b)
    return (side if largest else -side).select(a, b)


def _angle(a: Node, b: Node) -> Node:
    """atan2 jumps where `a` changes sign while `b` is negative. On a locked side it goes on past ±π."""
    graph = a.graph
    angle, side = graph.apply("atan2", a, b), graph.apply("sign", a)
    return (-(side * angle) - 2).select(angle + side * (2 * graph.constant(PI)), angle)


def hidden_jumps(slopes: list[Node]) -> set[Node]:
    """The kinks at which a divisor vanishes too, so that a slope may jump there, as v/abs(v) does."""
    nodes = in_order(slopes)
    divisors = [node.args[1] for node in nodes if node.op == "/"]
    divisors += [node.args[0] for node in nodes if node.op == "power" and node.label < 0]
    vanishing = _factors(divisors)
    return {node for node in nodes if node.op == "kink" and _factors([*node.args]) & vanishing}


def _factors(waiting: list[Node]) -> set[Node | frozenset[Node]]:
    """Those that are not constant. A difference stands for its negative too."""
    seen: set[Node] = set()
    while waiting:
        if (node := waiting.pop()) not in seen and node.variables:
            seen.add(node)
            waiting += node.args if node.op in ("*", "neg", "power", "sqrt") else ()
    return {frozenset(node.args) if node.op == "-" else node for node in seen}


#: Each with its number of arguments.
SWITCHES: dict[str, tuple[int, Callable[..., Node]]] = {
    "abs": (1, lambda a: _uncrossed(a.graph.apply("kink", a) * a)),
    "min": (2, lambda a, b: _extreme(a, b, largest=False)),
    "max": (2, lambda a, b: _extreme(a, b, largest=True)),
    "step": (1, lambda a: compare(">=", a, a.graph.zero)),
    "if": (3, lambda condition, a, b: truth(condition).select(a, b)),
    "floor": (1, lambda a: a.graph.apply("floor", a)),
    "ceil": (1, lambda a: -a.graph.apply("floor", -a)),
    "mod": (2, lambda a, b: _uncrossed(a - b * a.graph.apply("floor", a / b))),
    "atan2": (2, _angle),
}
