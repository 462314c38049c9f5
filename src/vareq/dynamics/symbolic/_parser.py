"""Reads arithmetic, and nothing else, from the user's text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from ..._messages import suggestion
from .._functions import ALIASES, FUNCTIONS
from ._graph import ExpressionError, Graph, Node

MAX_LENGTH = 100_000
MAX_DEPTH = 100
NAME = re.compile(r"[^\W\d]\w*")

_PI = "3.14159265358979323846264338327950288419717"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|[-+*/^(),])|(?P<other>\S))"
)
# As word processors and PDFs write them.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"})


class Scope:
    """The names that expressions may use: variables, `pi`, and definitions in any order."""

    def __init__(self, variables: Iterable[str], definitions: Mapping[str, str]) -> None:
        self.graph = Graph()
        self._known = {"pi": self.graph.constant(_PI)} | {name: self.graph.variable(name) for name in variables}
        self._definitions = definitions
        self._open: list[str] = []
        for name in definitions:
            if name != "pi" and name in self._known:
                raise ExpressionError(f"{name!r} is both a definition and a variable. Rename one of them.")
            self._known.pop(name, None)

    def parse(self, text: str, where: str, depth: int = 0) -> Node:
        return _Parser(self, text, where, depth).parse()

    def lookup(self, name: str, depth: int) -> Node | None:
        if name not in self._known and name in self._definitions:
            if name in self._open:
                loop = " → ".join([*self._open[self._open.index(name) :], name])
                raise ExpressionError(f"These definitions go round in a circle: {loop}.")
            self._open.append(name)
            self._known[name] = self.parse(self._definitions[name], f"define.{name}", depth)
            self._open.pop()
        return self._known.get(name)

    @property
    def names(self) -> list[str]:
        return [*self._known, *(name for name in self._definitions if name not in self._known)]


class _Parser:
    def __init__(self, scope: Scope, text: str, where: str, depth: int) -> None:
        self._scope, self._graph, self._where, self._depth = scope, scope.graph, where, depth
        if len(text) > MAX_LENGTH:
            raise self._error(f"it is longer than {MAX_LENGTH:,} characters. Split it with definitions.")
        self._matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY).rstrip())
        self._kind, self._token, self._column = "start", "", 0
        self._next()

    def parse(self) -> Node:
        node = self._sum()
        if self._kind != "end":
            raise self._unexpected("an operator such as *")
        return node

    def _next(self) -> str:
        """Move on, and return the token just passed."""
        passed, match = self._token, next(self._matches, None)
        self._kind, self._token = "end", ""
        if match and match.lastgroup:
            self._kind, self._token = match.lastgroup, match[match.lastgroup]
            self._column = match.start(match.lastgroup) + 1
        return passed

    def _sum(self) -> Node:
        node = self._product()
        while self._token in ("+", "-"):
            node = self._apply(self._next(), node, self._product())
        return node

    def _product(self) -> Node:
        node = self._signed_power()
        while self._token in ("*", "/"):
            node = self._apply(self._next(), node, self._signed_power())
        return node

    def _signed_power(self) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"it is nested more than {MAX_DEPTH} deep.")
        if self._token in ("+", "-"):
            node = -self._signed_power() if self._next() == "-" else self._signed_power()
        else:
            node = self._atom()
            if self._token in ("^", "**"):
                self._next()
                node = self._apply("pow", node, self._signed_power())
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._kind == "number":
            return self._number(self._next())
        if self._kind == "name":
            name = self._next()
            return self._call(name) if self._token == "(" else self._name(name)
        self._expect("(", "a number, a name or (")
        node = self._sum()
        self._expect(")", ")")
        return node

    def _number(self, token: str) -> Node:
        digits = token.lower().replace("d", "e")
        size = float(digits)
        if len(digits) > 100 or len(digits.partition("e")[2]) > 5 or math.isinf(size) or (Decimal(digits) and not size):
            raise self._error(f"the number {token[:30]} is too long, too large or too small for double precision.")
        return self._graph.constant(digits)

    def _name(self, name: str) -> Node:
        node = self._scope.lookup(name, self._depth)
        if node is None:
            raise self._error(f"the name {name[:60]!r} is unknown. {suggestion(name, self._scope.names)}")
        return node

    def _call(self, name: str) -> Node:
        op = ALIASES.get(name, name)
        if op not in FUNCTIONS:
            hint = f"To multiply, write {name}*(...)." if name in self._scope.names else suggestion(name, FUNCTIONS)
            raise self._error(f"there is no function {name[:60]!r}. {hint}")
        self._next()
        args = [self._sum()]
        while self._token == ",":
            self._next()
            args.append(self._sum())
        self._expect(")", ")")
        if len(args) != FUNCTIONS[op].ufunc.nin:
            raise self._error(f"{name} takes {FUNCTIONS[op].ufunc.nin} argument(s), not {len(args)}.")
        return self._apply(op, *args)

    def _apply(self, op: str, *args: Node) -> Node:
        node = self._graph.apply(op, *args)
        if (op == "/" and args[1].value == 0) or (node.value is not None and not math.isfinite(node.value)):
            raise self._error("a constant part of it overflows, divides by zero or is not a real number.")
        return node

    def _expect(self, token: str, description: str) -> None:
        if self._token != token:
            raise self._unexpected(description)
        self._next()

    def _unexpected(self, expected: str) -> ExpressionError:
        found = "the text ends" if self._kind == "end" else f"column {self._column} has {self._token[:30]!r}"
        hint = " Write decimals with a point." if self._token == "," else ""
        return self._error(f"expected {expected}, but {found}.{hint}")

    def _error(self, reason: str) -> ExpressionError:
        return ExpressionError(f"In {self._where}: {reason}")
