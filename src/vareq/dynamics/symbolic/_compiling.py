"""Compiles a model once the interpreter has cost about as much as that will. Both give the same bits."""

from __future__ import annotations

import ctypes
from functools import lru_cache

from ...integrate import LOCKED_BLOCK, CompileError, find_compiler, is_cached, load_source
from ._codegen import SYMBOL, fortran_source
from ._program import Program

# In interpreted operations, each of which takes a nanosecond or two more than a compiled one.
_COST_OF_LOOKING, _COST_OF_COMPILING, _COST_PER_LINE = 5e5, 7e7, 3e5


class Accelerator:
    """`address` is that of the compiled block, or 0."""

    def __init__(self, program: Program, bits: int) -> None:
        self._block, self._bits = program.tape.blocks[LOCKED_BLOCK - 1], bits
        self.address, self._operations = 0, 0
        self._has_looked = self._has_tried = not program.recipe.equations

    def note_evaluations(self, count: int, with_partials: bool) -> None:
        if self._has_tried:
            return
        values, partials = len(self._block.for_values), len(self._block.for_partials)
        self._operations += count * (values + partials * with_partials)
        if self._operations > _COST_OF_COMPILING + _COST_PER_LINE * (values + partials):
            self.compile()
        elif self._operations > _COST_OF_LOOKING and not self._has_looked:
            self._has_looked = True
            if is_cached(fortran_source(self._block, self._bits)):
                self.compile()

    def compile(self) -> None:
        self._has_tried, source = True, fortran_source(self._block, self._bits)
        if find_compiler() or is_cached(source):
            try:
                # ctypes never unloads a library, so the address stays good.
                self.address = ctypes.cast(load_source(source)[SYMBOL], ctypes.c_void_p).value or 0
            except (CompileError, OSError):
                return  # The interpreter goes on, and only time is lost.


@lru_cache(maxsize=256)
def accelerator(program: Program, bits: int) -> Accelerator:
    return Accelerator(program, bits)
