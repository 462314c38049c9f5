"""Reads arithmetic and conditions, and nothing else, from the user's text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import islice, pairwise

from ..._messages import suggestion
from .._functions import ALIASES, FUNCTIONS
from ._graph import PI, ExpressionError, Graph, Node, Source
from ._switches import SWITCHES, both, compare, either

MAX_LENGTH = 100_000
MAX_DEPTH = 100
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))"
)
# As word processors and PDFs write them.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="})
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_HINTS = {
    ",": " Write decimals with a point.",
    "=": " To compare, write ==, <= or >=.",
    "%": " Write mod(a, b).",
    "&": " Write `and`.",
    "|": " Write `or`.",
    "?": " Write if(condition, a, b).",
    "if": " Write if(condition, a, b).",
}
_LONGEST_QUOTE = 80


def names_in(text: str) -> list[str]:
    """The names that stand where a value does, in order: no functions, and no `and` or `or` between two values."""
    matches = _TOKEN.finditer(text[:MAX_LENGTH].rstrip() + " ;")
    names, after_value = [], False
    for match, following in pairwise(matches):
        is_name = bool(match["name"]) and not after_value
        if is_name and following["operator"] != "(":
            names.append(match["name"])
        after_value = is_name or bool(match["number"]) or match["operator"] == ")"
    return names


class Scope:
    """The names that expressions may use: variables, `pi`, and definitions in any order."""

    def __init__(self, variables: Iterable[str], definitions: Mapping[str, str]) -> None:
        self.graph = Graph()
        self._known = {"pi": self.graph.constant(PI)} | {name: self.graph.variable(name) for name in variables}
        self._definitions = definitions
        for name in definitions:
            self._make_room(name)

    def _make_room(self, name: str) -> None:
        if name != "pi" and name in self._known:
            raise ExpressionError(f"{name!r} is both a variable and a definition or an input. Rename one of them.")
        self._known.pop(name, None)

    def define(self, name: str, node: Node) -> None:
        self._make_room(name)
        self._known[name] = node

    def parse(self, text: str, where: str, own_names: Mapping[str, Node] | None = None) -> Node:
        self._read_definitions(text)
        return _Parser(self, text, where, own_names or {}).parse()

    def _read_definitions(self, text: str) -> None:
        """Those that `text` needs, each after those that it needs itself. A long chain costs no recursion."""
        path, waiting = dict[str, None](), [iter(names_in(text))]
        while waiting:
            name = next(waiting[-1], None)
            if name is None:
                waiting.pop()
                if path:
                    done, _ = path.popitem()
                    self._known[done] = _Parser(self, self._definitions[done], f"define.{done}", {}).parse()
            elif name in path:
                loop = " → ".join([*list(path)[list(path).index(name) :], name])
                raise ExpressionError(f"These definitions go round in a circle: {loop}.")
            elif name in self._definitions and name not in self._known:
                path[name] = None
                waiting.append(iter(names_in(self._definitions[name])))

    def lookup(self, name: str) -> Node | None:
        return self._known.get(name)

    @property
    def names(self) -> list[str]:
        return [*self._known, *(name for name in self._definitions if name not in self._known)]


class _Parser:
    def __init__(self, scope: Scope, text: str, where: str, own_names: Mapping[str, Node]) -> None:
        self._scope, self._graph, self._where, self._own_names, self._depth = scope, scope.graph, where, own_names, 0
        if len(text) > MAX_LENGTH:
            raise self._error(f"it is longer than {MAX_LENGTH:,} characters. Split it with definitions.")
        self._text = text.translate(_TYPOGRAPHY).rstrip()
        self._matches = _TOKEN.finditer(self._text)
        #: Where the present token starts and ends, and where the one before it ended.
        self._kind, self._token, self._start, self._end, self._passed_end = "start", "", 0, 0, 0
        self._next()

    def parse(self) -> Node:
        node = self._condition()
        if self._kind != "end":
            raise self._unexpected("an operator such as *")
        return node

    def _next(self) -> str:
        """Move on, and return the token just passed."""
        passed, match = self._token, next(self._matches, None)
        self._kind, self._token, self._passed_end = "end", "", self._end
        if match and match.lastgroup:
            self._kind, self._token = match.lastgroup, match[match.lastgroup]
            self._start, self._end = match.span(match.lastgroup)
        return passed

    def _condition(self) -> Node:
        """Comparisons joined by `and`, and those by `or`. Python's stack is spared a level for each."""
        start, alternatives = self._start, [self._comparison()]
        while self._token in ("and", "or"):
            joint, operand = self._next(), self._comparison()
            alternatives.append(both(alternatives.pop(), operand) if joint == "and" else operand)
        node = alternatives[0]
        for alternative in alternatives[1:]:
            node = either(node, alternative)
        return self._checked(node, start)

    def _comparison(self) -> Node:
        """As in mathematics, a < b < c means that both hold."""
        start, node = self._start, self._sum()
        left, chained = node, False
        while self._token in _RELATIONS:
            relation, right = self._next(), self._sum()
            count = len(self._graph.nodes)
            holds = self._checked(compare(relation, left, right), start, count)
            node, left, chained = both(node, holds) if chained else holds, right, True
        return node

    def _sum(self) -> Node:
        start, node = self._start, self._product()
        while self._token in ("+", "-"):
            node = self._checked(self._graph.apply(self._next(), node, self._product()), start)
        return node

    def _product(self) -> Node:
        start, node = self._start, self._signed_power()
        while self._token in ("*", "/"):
            node = self._checked(self._graph.apply(self._next(), node, self._signed_power()), start)
        return node

    def _signed_power(self) -> Node:
        start = self._start
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"it is nested more than {MAX_DEPTH} deep.")
        if self._token in ("+", "-"):
            node = -self._signed_power() if self._next() == "-" else self._signed_power()
        else:
            node = self._atom()
            if self._token in ("^", "**"):
                self._next()
                node = self._graph.apply("pow", node, self._signed_power())
        self._depth -= 1
        return self._checked(node, start)

    def _atom(self) -> Node:
        if self._kind == "number":
            return self._number(self._next())
        if self._kind == "name":
            start, name = self._start, self._next()
            return self._call(name, start) if self._token == "(" else self._name(name)
        self._expect("(", "a number, a name or (")
        node = self._condition()
        self._expect(")", ")")
        return node

    def _number(self, token: str) -> Node:
        digits = token.lower().replace("d", "e")
        size = float(digits)
        if len(digits) > 100 or len(digits.partition("e")[2]) > 5 or math.isinf(size) or (Decimal(digits) and not size):
            raise self._error(f"the number {token[:30]} is too long, too large or too small for double precision.")
        return self._graph.constant(digits)

    def _name(self, name: str) -> Node:
        node = self._own_names.get(name) or self._scope.lookup(name)
        if node is None:
            raise self._error(f"the name {name[:60]!r} is unknown. {suggestion(name, self._scope.names)}")
        if self._token == "@":
            self._next()
            if self._kind != "name" or self._next() in self._scope.names:
                raise self._error(f"{name} at a parameter or a state is not {name} at the time t. Write {name}(t).")
        return node

    def _call(self, name: str, start: int) -> Node:
        op = ALIASES.get(name, name)
        if op not in FUNCTIONS and op not in SWITCHES:
            known = f"To multiply, write {name}*(...). For its value, write {name} alone."
            hint = known if name in self._scope.names else suggestion(name, FUNCTIONS | SWITCHES)
            raise self._error(f"there is no function {name[:60]!r}. {hint}")
        self._next()
        args = [self._condition()]
        while self._token == ",":
            self._next()
            args.append(self._condition())
        self._expect(")", ")")
        expected = SWITCHES[op][0] if op in SWITCHES else FUNCTIONS[op].ufunc.nin
        if len(args) != expected:
            raise self._error(f"{name} takes {expected} argument(s), not {len(args)}.")
        count = len(self._graph.nodes)
        return self._checked(SWITCHES[op][1](*args) if op in SWITCHES else self._graph.apply(op, *args), start, count)

    def _checked(self, node: Node, start: int, count_before: int | None = None) -> Node:
        """Note the text from `start` as the node's source, and as that of all nodes past `count_before`."""
        made = 0 if count_before is None else len(self._graph.nodes) - count_before
        for part in (node, *islice(reversed(self._graph.nodes.values()), made)):
            if (part.op == "/" and part.args[1].value == 0) or not math.isfinite(part.value or 0):
                raise self._error("a constant part of it overflows, divides by zero or is not a real number.")
            if part.args and part.source is None:
                end = min(self._passed_end, start + _LONGEST_QUOTE)
                part.source = Source(self._text[start:end] + "…" * (end < self._passed_end), self._where)
        return node

    def _expect(self, token: str, description: str) -> None:
        if self._token != token:
            raise self._unexpected(description)
        self._next()

    def _unexpected(self, expected: str) -> ExpressionError:
        found = "the text ends" if self._kind == "end" else f"column {self._start + 1} has {self._token[:30]!r}"
        return self._error(f"expected {expected}, but {found}.{_HINTS.get(self._token, '')}")

    def _error(self, reason: str) -> ExpressionError:
        return ExpressionError(f"In {self._where}: {reason}")
