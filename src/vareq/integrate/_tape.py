"""Expressions as instructions for the kernel's interpreter, in the layout of fortran/tape/tape.f90."""

from __future__ import annotations

import ctypes
import enum
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._precision import Array, DType, from_text
from ._callback import Routine
from ._job import fields
from ._kernels import Kernel, address
from ._structure import Structure

_OPERATIONS = (
    "+ - * / neg chain select call pow atan2 hypot sign floor sqrt exp log log2 log10 "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf expm1 log1p cbrt"
)
_OPCODES = {name: code for code, name in enumerate(_OPERATIONS.split(), 1)}
#: Registers and blocks count from 1. The states follow t, and the parameters follow them.
TIME_REGISTER = 1
SETUP_BLOCK, LOCKED_BLOCK, FREE_BLOCK, GUARDS_BLOCK = range(1, 5)
_IN_USE, _AT_FAILURE, _REGISTER_SETS = 0, 4, 5


class Instruction(NamedTuple):
    """For "call", `a` counts the routine from 1, which fills the registers from `result` on."""

    op: str
    result: int
    a: int
    b: int = TIME_REGISTER
    c: int = TIME_REGISTER


class BlockOutput(NamedTuple):
    """Where a block leaves the value of `row` (`by` is 0), or its partial by the register `by`."""

    row: int
    by: int
    register: int


class Block(NamedTuple):
    for_values: Sequence[Instruction] = ()
    for_partials: Sequence[Instruction] = ()
    values: Sequence[BlockOutput] = ()
    partials: Sequence[BlockOutput] = ()


class GuardKind(enum.IntEnum):
    KINK, SIGN, FLOOR, EVENT, WATCH = range(1, 6)


class Guard(NamedTuple):
    kind: GuardKind
    side: int
    value: int
    own_block: int
    reset_block: int = 0
    direction: int = 0
    uses_state: bool = True
    is_opaque: bool = False
    #: The number of its event, from 1.
    event: int = 0
    ends_run: bool = False


class Tape:
    """What all runs of one model share. `constants` has the digits that each constant's register holds."""

    def __init__(
        self,
        states: int,
        register_count: int,
        constants: Mapping[int, str],
        blocks: Sequence[Block],
        guards: Sequence[Guard],
    ) -> None:
        code: list[Instruction] = []
        entries: list[BlockOutput] = []
        ranges = []
        for block in blocks:
            first, first_entry = len(code), len(entries)
            code += [*block.for_values, *block.for_partials]
            entries += [*block.values, *block.partials]
            ranges.append((first + 1, first + len(block.for_values), len(code)))
            ranges.append((first_entry + 1, first_entry + len(block.values), len(entries)))
        numbered = [(_OPCODES[op], *registers) for op, *registers in code]
        self._arrays = [np.array(rows, np.int32) for rows in (numbered, entries, ranges, guards)]
        self.blocks, self.guards, self._constants = blocks, guards, constants
        self.record = _Record(*map(address, self._arrays), states=states, register_count=register_count)
        self.record.code_size, self.record.entry_count = len(code), len(entries)
        self.record.block_count, self.record.guard_count = len(blocks), len(guards)
        self.record.locked = not guards
        self._registers: dict[DType, Array] = {}

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns, from 0, of the entries of ∂f/∂x that may not be zero."""
        rows, by, _ = np.array(self.blocks[FREE_BLOCK - 1].partials, np.intp).reshape(-1, 3).T
        columns = by - (TIME_REGISTER + 1)
        return rows[columns < self.record.states] - 1, columns[columns < self.record.states]

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.record.states, *self.pattern)

    def new_registers(self, dtype: DType) -> Array:
        if dtype not in self._registers:
            registers = np.zeros((_REGISTER_SETS, self.record.register_count), dtype)
            if self._constants:
                places = np.array(list(self._constants)) - 1
                registers[_IN_USE, places] = from_text(list(self._constants.values()), dtype)
            self._registers[dtype] = registers
        return self._registers[dtype].copy()


class _Record(ctypes.Structure):
    _fields_ = fields(
        """
        *code *entries *blocks *guards *calls *registers *columns *compiled
        code_size entry_count block_count guard_count call_count register_count
        states parameters width prepared locked was_set_free failed_block
        """
    )


class Machine:
    """A tape with the registers of one run. A subclass that knows the user's text can explain failures."""

    def __init__(self, tape: Tape, p: Array, width: int, columns: Sequence[int], calls: Sequence[Routine]) -> None:
        self.tape, self.calls = tape, calls
        self.record = record = _Record.from_buffer_copy(tape.record)
        self._registers = tape.new_registers(p.dtype)
        self.load(TIME_REGISTER + record.states + 1, p)
        self._columns = np.array(columns, np.int32)
        record.registers, record.columns = address(self._registers), address(self._columns)
        record.parameters, record.width = p.size, width
        # Even an empty list needs an address, since Fortran passes it on.
        self._calls = np.array([routine.addresses for routine in calls], np.intp)
        record.calls, record.call_count = address(self._calls), len(calls)

    @property
    def address(self) -> int:
        return ctypes.addressof(self.record)

    def load(self, first_register: int, values: Array) -> None:
        self._registers[_IN_USE, first_register - 1 : first_register - 1 + values.size] = values

    @property
    def registers_at_failure(self) -> Array:
        """Indexed from 0. They mean something only if the record names a failed block."""
        return self._registers[_AT_FAILURE]

    def note_evaluations(self, count: int) -> None:
        """Told whenever the run hands back, of the evaluations since the last time."""

    def conserved_sums(self, dtype: DType) -> Array:
        """A row of the states' weights for each sum that f is known to conserve."""
        return np.zeros((0, self.record.states), dtype)

    def guard_name(self, number: int) -> str:
        return f"event {number}"

    def term_at_fault(self) -> str | None:
        """A sentence on the term that was last not finite."""
        return None


class TapeRoutine(Routine):
    """dz/dt from a machine's tape."""

    def __init__(self, kernel: Kernel, machine: Machine) -> None:
        super().__init__(kernel.formula_derivative, 0, machine.address, machine)
        self.machine = machine


def watching_machine(events: Sequence[tuple[Routine, int]], y0: Array) -> Machine:
    """For `solve_ivp`: a watch on each routine, with its direction."""
    first, count = TIME_REGISTER + y0.size + 1, len(events)
    calls = [Instruction("call", first + index, index + 1) for index in range(count)]
    guards = [
        Guard(GuardKind.WATCH, call.result + count, call.result, GUARDS_BLOCK + call.a, 0, direction, is_opaque=True)
        for call, (_, direction) in zip(calls, events, strict=True)
    ]
    blocks = [Block(), Block(), Block(), Block(calls), *(Block([call]) for call in calls)]
    tape = Tape(y0.size, first + 2 * count, {}, blocks, guards)
    return Machine(tape, y0[:0], 1, (), [routine for routine, _ in events])
