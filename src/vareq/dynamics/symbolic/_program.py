"""Lowers a model's equations, switches and events from the expression graph to a tape."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...integrate import (
    FREE_BLOCK,
    GUARDS_BLOCK,
    LOCKED_BLOCK,
    SETUP_BLOCK,
    TIME_REGISTER,
    Block,
    BlockOutput,
    Guard,
    GuardKind,
    Instruction,
    Tape,
)
from ._formulas import TIME_NAME
from ._graph import MAX_NODES, ExpressionError, Node, gradients, in_order
from ._parser import Scope
from ._switches import hidden_jumps

_SWITCHES = {"kink": GuardKind.KINK, "sign": GuardKind.SIGN, "floor": GuardKind.FLOOR}


class EventRecipe(NamedTuple):
    name: str
    when: str | None
    when_is_function: bool
    direction: int
    #: The new values that are text, by state; the states that a function sets; the names of its table's columns.
    texts: tuple[tuple[str, str], ...]
    called: tuple[str, ...]
    columns: tuple[str, ...]
    stop: bool = False


class TapeRecipe(NamedTuple):
    """All that the tape depends on. An input comes with the degree of its polynomials."""

    states: tuple[str, ...]
    params: tuple[str, ...]
    definitions: tuple[tuple[str, str], ...]
    inputs: tuple[tuple[str, int], ...]
    equations: tuple[str, ...]
    events: tuple[EventRecipe, ...]
    #: The names of the places where a compiled f has a kink. Each has a compiled guard.
    kinks: tuple[str, ...] = ()


class PythonCall(NamedTuple):
    """A Python function that the tape calls: an event's `when` or its `set`."""

    event: int
    is_guard: bool
    with_partials: bool


class Program:
    """A tape, with what is needed to feed it and to explain it."""

    def __init__(self, recipe: TapeRecipe) -> None:
        self.recipe = recipe
        self.variables = (TIME_NAME, *recipe.states, *recipe.params)
        self.calls: list[PythonCall] = []
        self.guard_names: list[str] = []
        #: For each event, its reset's block and the first register of its columns.
        self.event_places: list[tuple[int, int]] = []
        #: The event that each block belongs to, if any.
        self.block_owners: dict[int, str] = {}
        self._scope = Scope(self.variables, dict(recipe.definitions))
        self.registers = {self._scope.graph.variable(name): i for i, name in enumerate(self.variables, TIME_REGISTER)}
        self._register_count = len(self.registers)
        self._blocks, self._guards, self._code_size = [Block()] * GUARDS_BLOCK, list[Guard](), 0
        self._guard_calls: list[Instruction] = []

        held = {name: self._define_input(name, degree) for name, degree in recipe.inputs}
        places = (f"equations.{state}" for state in recipe.states)
        self.slopes = slopes = [
            self._scope.parse(text, place) for text, place in zip(recipe.equations, places, strict=False)
        ]
        self.positions_then_velocities = self._pair_states(slopes)
        roots = [self._parse_root(event) for event in recipe.events]
        resets = [self._parse_reset(event) for event in recipe.events]

        watched = [*slopes, *(root for root, _ in roots if root)]
        self._switches = [node for node in in_order(watched) if node.op in _SWITCHES and not self._is_fixed(node)]
        self._locked = set(self._switches)
        self.has_only_kinks = all(node.op == "kink" for node in self._switches)
        self._add_switches(hidden_jumps(slopes))
        for index, (root, direction) in enumerate(roots):
            self._add_event(index, root, direction, *resets[index])
        #: The first of the consecutive registers that hold the kinks' sides.
        self.kink_sides = self._add_kinks()
        guarded = [*(node.args[0] for node in self._switches), *(root for root, _ in roots if root)]
        self._finish(dict(enumerate(slopes, 1)), guarded)

        #: Whether a switch or a `when` event may still come about once the states are at rest.
        self.watches_time = any(node.variables & 1 for node in guarded) or any(call.is_guard for call in self.calls)
        used = set(in_order([*watched, *(node for new, _ in resets for node in new.values())]))
        #: The first register of each input that some expression uses.
        self.input_registers = {name: self.registers[nodes[0]] for name, nodes in held.items() if nodes[1] in used}

    def __reduce__(self) -> tuple[Any, ...]:
        return program, (self.recipe,)

    def _pair_states(self, slopes: list[Node]) -> tuple[int, ...] | None:
        """The states in that order, if half of them have one of the others each as their derivative."""
        states = {self._scope.graph.variable(name): index for index, name in enumerate(self.recipe.states)}
        positions, velocities, unpaired = [], [], set(states.values())
        for index, slope in enumerate(slopes):
            if index in unpaired and states.get(slope) in unpaired and states[slope] != index:
                positions.append(index)
                velocities.append(states[slope])
                unpaired -= {index, states[slope]}
        return None if unpaired else (*positions, *velocities)

    def _held(self, owner: str, names: Iterable[Any]) -> list[Node]:
        """Variables in consecutive registers, which the run loads at its stops. A blank keeps their names apart."""
        nodes = [self._scope.graph.variable(f"{name} of {owner}") for name in names]
        for node in nodes:
            self._register(node)
        return nodes

    def _define_input(self, name: str, degree: int) -> list[Node]:
        start, *coefficients = nodes = self._held(name, range(degree + 2))
        value = coefficients.pop()
        while coefficients:
            value = value * (self._scope.graph.variable(TIME_NAME) - start) + coefficients.pop()
        self._scope.define(name, value)
        return nodes

    def _parse_root(self, event: EventRecipe) -> tuple[Node | None, int]:
        if event.when is None:
            return None, event.direction
        node = self._scope.parse(event.when, f"{event.name}.when")
        if self._is_fixed(node):
            raise ExpressionError(f"In {event.name}.when: it depends on neither t nor a state. For a time, use `at`.")
        if node.never_crosses or not (node.is_condition or self._varies_smoothly(node)):
            raise ExpressionError(
                f"In {event.name}.when: it does not pass through zero. Write an expression that does, such as "
                "x - 2, or a condition such as `x > 2 and t > 1`. For given times, use `at` or `every`."
            )
        if not node.is_condition:
            return node, event.direction
        root, direction = node.comparison or (node - 0.5, 1)
        if event.direction not in (0, direction):
            raise ExpressionError(f"{event.name} happens when its condition becomes true, so leave out `direction`.")
        return root, direction

    def _varies_smoothly(self, node: Node) -> bool:
        """Whether it depends on t, a state or an input other than through a switch."""
        parts = in_order([node], lambda part: part.op in _SWITCHES)
        return any(part.op == "variable" and not self._is_fixed(part) for part in parts)

    def _parse_reset(self, event: EventRecipe) -> tuple[dict[int, Node], int]:
        held = self._held(event.name, event.columns)
        columns = dict(zip(event.columns, held, strict=True))
        new = {
            self.recipe.states.index(state) + 1: self._scope.parse(text, f"{event.name}.set.{state}", columns)
            for state, text in event.texts
        }
        return new, self.registers[held[0]] if held else 0

    def _is_fixed(self, node: Node) -> bool:
        return not node.variables & ~self._parameters

    @property
    def _parameters(self) -> int:
        """As a set of bits, like `Node.variables`."""
        first = 1 + len(self.recipe.states)
        return (1 << len(self.variables)) - (1 << first)

    def _uses_state(self, node: Node) -> bool:
        return bool(node.variables & ((1 << len(self.recipe.states)) - 1) << 1)

    def _add_switches(self, jumping_kinks: set[Node]) -> None:
        for node in self._switches:
            (argument,) = node.args
            own = self._add_block(self._block({1: argument}, self._locked, with_time=True))
            side, value = self._register(node), self._register(argument)
            kind = GuardKind.SIGN if node in jumping_kinks else _SWITCHES[node.op]
            self._guards.append(Guard(kind, side, value, own, uses_state=self._uses_state(argument)))
            self.guard_names.append(f"the switch {node.source or 'in the equations'}")

    def _add_event(self, index: int, root: Node | None, direction: int, new: dict[int, Node], first_held: int) -> None:
        event, reset = self.recipe.events[index], 0
        if new or event.called:
            block = self._block(new, set(), with_time=True)
            if event.called:
                rows = [self.recipe.states.index(state) + 1 for state in event.called]
                called = self._call_block(PythonCall(index, is_guard=False, with_partials=True), rows)
                block = Block(*([*text, *function] for text, function in zip(block, called, strict=True)))  # type: ignore[arg-type]
            reset = self._add_block(block, event.name)
        self.event_places.append((reset, first_held))
        if root:
            block, uses_state = self._block({1: root}, self._locked, with_time=True), self._uses_state(root)
        elif event.when_is_function:
            block, uses_state = self._call_block(PythonCall(index, is_guard=True, with_partials=True), [1]), True
            self.calls.append(PythonCall(index, is_guard=True, with_partials=False))
            self._guard_calls.append(Instruction("call", block.values[0].register, len(self.calls)))
            block = block._replace(for_values=self._guard_calls[-1:])
        else:
            return
        side, value, own = self._new_registers(1), block.values[0].register, self._add_block(block, event.name)
        guard = Guard(GuardKind.EVENT, side, value, own, reset, direction, uses_state, is_opaque=not root)
        self._guards.append(guard._replace(event=index + 1, ends_run=event.stop))
        self.guard_names.append(event.name + (f" (when = {event.when!r})" if root else ""))

    def _add_kinks(self) -> int:
        """Their routines follow those of `calls`."""
        first_side = self._new_registers(len(self.recipe.kinks))
        for index, name in enumerate(self.recipe.kinks):
            value = self._new_registers(1)
            self._guard_calls.append(Instruction("call", value, len(self.calls) + index + 1))
            # Nothing jumps at a kink, so the guard's partials do not matter, as long as its rate is not zero.
            rate = BlockOutput(1, TIME_REGISTER, self._register(self._scope.graph.one))
            own = self._add_block(Block(self._guard_calls[-1:], (), [BlockOutput(1, 0, value)], [rate]), name)
            self._guards.append(Guard(GuardKind.KINK, first_side + index, value, own, is_opaque=True))
            self.guard_names.append(name)
        return first_side

    def _finish(self, slopes: dict[int, Node], guarded: list[Node]) -> None:
        blocks = self._blocks
        blocks[LOCKED_BLOCK - 1] = blocks[FREE_BLOCK - 1] = self._block(slopes, self._locked, with_time=False)
        if self._locked:
            blocks[FREE_BLOCK - 1] = self._block(slopes, set(), with_time=False)
        blocks[GUARDS_BLOCK - 1] = Block([*self._code(guarded, set(self._locked)), *self._guard_calls])
        fixed = in_order(node for node in self.registers if self._is_fixed(node))
        blocks[SETUP_BLOCK - 1] = Block([step for node in fixed if node.args for step in self._instructions(node)])
        constants = {
            self._register(node): node.label for node in [*fixed, self._scope.graph.one] if node.op == "constant"
        }
        self.tape = Tape(len(self.recipe.states), self._register_count, constants, blocks, self._guards)

    def _add_block(self, block: Block, owner: str = "") -> int:
        self._blocks.append(block)
        self.block_owners[len(self._blocks)] = owner
        return len(self._blocks)

    def _block(self, rows: dict[int, Node], locked: set[Node], with_time: bool) -> Block:
        found = gradients(list(rows.values()), self.variables[0 if with_time else 1 :])
        partials = [
            (row, self.registers[self._scope.graph.variable(name)], node)
            for row, gradient in zip(rows, found, strict=True)
            for name, node in gradient.items()
        ]
        # fortran/tape/formula.f90 wants the partials by the states first.
        partials.sort(key=lambda partial: partial[1] > TIME_REGISTER + len(self.recipe.states))
        done = set(locked)
        return Block(
            self._code(rows.values(), done),
            self._code([node for _, _, node in partials], done),
            [BlockOutput(row, 0, self._register(node)) for row, node in rows.items()],
            [BlockOutput(row, by, self._register(node)) for row, by, node in partials],
        )

    def _call_block(self, call: PythonCall, rows: Sequence[int]) -> Block:
        """For each row the function gives its value, and then its partials by all the variables."""
        self.calls.append(call)
        width = 1 + len(self.variables)
        first = self._new_registers(width * len(rows))
        entries = [
            BlockOutput(row, by, first + width * index + by) for index, row in enumerate(rows) for by in range(width)
        ]
        partials = [entry for entry in entries if entry.by]
        return Block((), [Instruction("call", first, len(self.calls))], entries[::width], partials)

    def _code(self, outputs: Iterable[Node], done: set[Node]) -> list[Instruction]:
        """For what is not yet `done`, to which it is added. What is fixed for the run is left to the setup block."""
        needed = in_order(outputs, lambda node: node in done or not node.args or self._is_fixed(node))
        done.update(needed)
        self._code_size += len(needed)
        if self._code_size > 10 * MAX_NODES:
            raise ExpressionError(f"The switches and their partials need over {10 * MAX_NODES:,} operations.")
        return [step for node in needed for step in self._instructions(node)]

    def _instructions(self, node: Node) -> list[Instruction]:
        args = [self._register(arg) for arg in node.args]
        if node.op != "power":
            return [Instruction("sign" if node.op == "kink" else node.op, self._register(node), *args)]
        # By squaring, from the highest bit down.
        steps, last = [], args[0]
        for bit in bin(abs(node.label))[3:]:
            for factor in (last, *args * int(bit)):
                steps.append(Instruction("*", self._new_registers(1), last, factor))
                last = steps[-1].result
        if node.label < 0:
            return [*steps, Instruction("/", self._register(node), self._register(node.graph.one), last)]
        return [*steps[:-1], steps[-1]._replace(result=self._register(node))]

    def _register(self, node: Node) -> int:
        if node not in self.registers:
            self.registers[node] = self._new_registers(1)
        return self.registers[node]

    def _new_registers(self, count: int) -> int:
        self._register_count += count
        return self._register_count - count + 1


@lru_cache(maxsize=256)
def program(recipe: TapeRecipe) -> Program:
    """Lowered once, however many models, arcs and fits use it."""
    return Program(recipe)
