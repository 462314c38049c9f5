"""The sums of states, with constant weights, that the equations conserve whatever the parameters are.

They are found in exact arithmetic. A test on numbers could not tell a conserved sum from one that leaks slowly.
"""

from __future__ import annotations

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ._graph import Node, in_order

#: A product of powers, as pairs of a node's index and its exponent.
Monomial = frozenset[tuple[int, int]]
Polynomial = dict[Monomial, Fraction]
#: Weights by the index of the state.
Weights = dict[int, Fraction]

# A product with more terms is not multiplied out.
_MOST_TERMS = 64
# The search gives up past so many terms, operations or weights in all. That only costs steps at rest.
_MOST_WORK = 300_000
# Nor is a term multiplied out if its coefficient needs more bits.
_MOST_BITS = 4096


def conserved_sums(slopes: list[Node]) -> list[Weights]:
    """Each monomial has to cancel in a conserved sum, which is one linear equation in the weights."""
    equations: dict[Monomial, Weights] = defaultdict(dict)
    if not (polynomials := _multiplied_out(slopes)):
        return []
    for state, polynomial in enumerate(polynomials):
        for monomial, coefficient in polynomial.items():
            equations[monomial][state] = coefficient
    # Each solved weight in terms of the others, of which those solved later have still to be replaced.
    solved: dict[int, Weights] = {}
    work = 0
    for equation in sorted(equations.values(), key=len):
        work += _substitute(equation, solved)
        if work > _MOST_WORK:
            return []
        if equation:
            state = max(equation)
            pivot = equation.pop(state)
            solved[state] = {other: -value / pivot for other, value in equation.items()}
    sums: dict[int, Weights] = {state: {state: Fraction(1)} for state in range(len(slopes)) if state not in solved}
    if len(sums) * len(slopes) > _MOST_WORK:
        return []
    for state in sorted(solved):
        _substitute(solved[state], solved)
        for free, weight in solved[state].items():
            sums[free][state] = weight
    # A state that stands still has no rounding to be kept out.
    return [weights for weights in sums.values() if len(weights) > 1]


def _substitute(equation: Weights, solved: dict[int, Weights]) -> int:
    """Replace the solved weights, from the highest down, and return the work done."""
    work = 0
    while (state := max((state for state in equation if state in solved), default=None)) is not None:
        factor = equation.pop(state)
        _add(equation, solved[state], factor)
        work += len(equation) + 1
    return work


def _add(total: dict[Any, Fraction], part: dict[Any, Fraction], factor: Fraction | int) -> None:
    for key, value in part.items():
        total[key] = total.get(key, 0) + factor * value
        if not total[key]:
            del total[key]


def _multiplied_out(outputs: list[Node]) -> list[Polynomial]:
    """Whatever is not a sum, a product or a quotient by one term counts as a variable."""
    known: dict[Node, Polynomial] = {}
    terms = 0
    for node in in_order(outputs):
        polynomial = _combine(node, [known[arg] for arg in node.args])
        if polynomial is None or (node.op != "+" and any(map(_is_long, polynomial.values()))):
            polynomial = _variable(node)
        known[node], terms = polynomial, terms + len(polynomial)
        if terms > _MOST_WORK:
            return []
    return [known[node] for node in outputs]


def _variable(node: Node) -> Polynomial:
    return {frozenset({(node.index, 1)}): Fraction(1)}


def _is_long(number: Fraction) -> bool:
    return number.numerator.bit_length() + number.denominator.bit_length() > _MOST_BITS


def _combine(node: Node, args: list[Polynomial]) -> Polynomial | None:
    match node.op:
        case "constant":
            return {frozenset(): value} if (value := Fraction(Decimal(node.label))) else {}
        case "+" | "-" | "neg":
            total = {} if node.op == "neg" else dict(args[0])
            _add(total, args[-1], 1 if node.op == "+" else -1)
            return total
        case "*":
            return _product(*args)
        case "/":
            return _product(args[0], _power(args[1] if len(args[1]) == 1 else _variable(node.args[1]), -1))
        case "power" if len(args[0]) == 1:
            return _power(args[0], node.label)
    return None


def _product(a: Polynomial, b: Polynomial) -> Polynomial | None:
    if min(len(a), len(b)) > 1 and len(a) * len(b) > _MOST_TERMS:
        return None
    total: Polynomial = {}
    for left, factor in a.items():
        for right, value in b.items():
            exponents = dict(left)
            for index, exponent in right:
                exponents[index] = exponents.get(index, 0) + exponent
            _add(total, {frozenset(pair for pair in exponents.items() if pair[1]): value}, factor)
    return total


def _power(term: Polynomial, exponent: int) -> Polynomial:
    ((monomial, coefficient),) = term.items()
    return {frozenset((index, power * exponent) for index, power in monomial): coefficient**exponent}
