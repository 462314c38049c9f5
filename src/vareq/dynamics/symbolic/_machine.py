"""One run of a program: it takes up compiled code when there is some, and explains failures in the user's terms."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Context
from functools import lru_cache

import numpy as np

from ..._precision import Array, DType, from_text
from ...integrate import FREE_BLOCK, Kernel, Machine, Routine
from .._dynamics import Columns
from ._blame import blame
from ._compiling import accelerator
from ._conservation import conserved_sums
from ._program import Program


class ProgramMachine(Machine):
    def __init__(self, program: Program, kernel: Kernel, p: Array, columns: Columns, calls: Sequence[Routine]) -> None:
        super().__init__(program.tape, p, columns.width, columns.of_parameter, calls)
        self._program, self._accelerator = program, accelerator(program, kernel.bits)
        self.record.compiled = self._accelerator.address

    def note_evaluations(self, count: int) -> None:
        self._accelerator.note_evaluations(count, self.record.width > 1)
        self.record.compiled = self._accelerator.address

    def conserved_sums(self, dtype: DType) -> Array:
        return _sums_in(self._program, dtype)

    def guard_name(self, number: int) -> str:
        return self._program.guard_names[number - 1]

    def term_at_fault(self) -> str | None:
        program, number, values = self._program, self.record.failed_block, self.registers_at_failure
        if not number:
            return None
        block, nodes = program.tape.blocks[number - 1], {register: node for node, register in program.registers.items()}
        first_parameter = 2 + len(program.recipe.states)
        wanted = [e for e in block.partials if e.by < first_parameter or self._columns[e.by - first_parameter]]
        for entry in (*block.values, *(wanted if self.record.width > 1 else ())):
            if np.isfinite(values[entry.register - 1]):
                continue
            if entry.register not in nodes:
                return f"the function in {program.block_owners[number]}, or a partial of it, is not finite."
            by = program.variables[entry.by - 1] if entry.by else None
            return blame(nodes[entry.register], lambda node: values[program.registers[node] - 1], by)
        return None if number == FREE_BLOCK else f"the partials overflow in {program.block_owners[number]}."


@lru_cache(maxsize=256)
def _sums_in(program: Program, dtype: DType) -> Array:
    sums, digits = conserved_sums(program.slopes), Context(prec=40)
    table = np.zeros((len(sums), len(program.slopes)), dtype)
    for row, weights in zip(table, sums, strict=True):
        # The largest is made 1, so that none overflows.
        largest = max(map(abs, weights.values()))
        fractions = [weight / largest for weight in weights.values()]
        row[list(weights)] = from_text([str(digits.divide(one.numerator, one.denominator)) for one in fractions], dtype)
    return table
