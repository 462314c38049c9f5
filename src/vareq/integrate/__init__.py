"""Integration: `solve_ivp`, `DDEABM`, `Depac` and compiled right-hand sides."""

from typing import TYPE_CHECKING

from .._lazy import on_first_use

if TYPE_CHECKING:
    from ._callback import PythonRoutine, ResultConverter, Routine
    from ._compiled import Compiled, as_compiled
    from ._fortran import CompileError, find_compiler, is_cached, load_source
    from ._ivp import solve_ivp
    from ._journal import EventRecord, Journal, evaluate_interpolants
    from ._kernels import ROUTINES, Kernel, address, choose_kernel
    from ._library import LibraryRun
    from ._rows import absorb_rows, form_rows, solve_rows
    from ._run import KEEP_INTERPOLANTS, KEEP_NOTHING, Jumps, Run, Solution
    from ._settings import (
        DEFAULT_MAX_STEPS,
        Settings,
        attainable_rtol,
        check_breakpoints,
        check_max_steps,
        check_tolerance,
        least_rtol,
    )
    from ._status import IntegrationError
    from ._stops import Stops, StopSeries, breakpoint_stops, just_before, snap_to_ends
    from ._tape import (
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
        Machine,
        Tape,
        TapeRoutine,
    )
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "_callback": ["PythonRoutine", "ResultConverter", "Routine"],
            "_compiled": ["Compiled", "as_compiled"],
            "_fortran": ["CompileError", "find_compiler", "is_cached", "load_source"],
            "_ivp": ["solve_ivp"],
            "_journal": ["EventRecord", "Journal", "evaluate_interpolants"],
            "_kernels": ["Kernel", "ROUTINES", "address", "choose_kernel"],
            "_library": ["LibraryRun"],
            "_rows": ["absorb_rows", "form_rows", "solve_rows"],
            "_run": ["KEEP_INTERPOLANTS", "KEEP_NOTHING", "Jumps", "Run", "Solution"],
            "_settings": [
                "DEFAULT_MAX_STEPS",
                "Settings",
                "attainable_rtol",
                "check_breakpoints",
                "check_max_steps",
                "check_tolerance",
                "least_rtol",
            ],
            "_status": ["IntegrationError"],
            "_stops": ["StopSeries", "Stops", "breakpoint_stops", "just_before", "snap_to_ends"],
            "_tape": [
                "Block",
                "BlockOutput",
                "FREE_BLOCK",
                "GUARDS_BLOCK",
                "Guard",
                "GuardKind",
                "Instruction",
                "LOCKED_BLOCK",
                "Machine",
                "SETUP_BLOCK",
                "TIME_REGISTER",
                "Tape",
                "TapeRoutine",
            ],
        },
    )

__all__ = [
    "DEFAULT_MAX_STEPS",
    "FREE_BLOCK",
    "GUARDS_BLOCK",
    "KEEP_INTERPOLANTS",
    "KEEP_NOTHING",
    "LOCKED_BLOCK",
    "ROUTINES",
    "SETUP_BLOCK",
    "TIME_REGISTER",
    "Block",
    "BlockOutput",
    "CompileError",
    "Compiled",
    "EventRecord",
    "Guard",
    "GuardKind",
    "Instruction",
    "IntegrationError",
    "Journal",
    "Jumps",
    "Kernel",
    "LibraryRun",
    "Machine",
    "PythonRoutine",
    "ResultConverter",
    "Routine",
    "Run",
    "Settings",
    "Solution",
    "StopSeries",
    "Stops",
    "Tape",
    "TapeRoutine",
    "absorb_rows",
    "address",
    "as_compiled",
    "attainable_rtol",
    "breakpoint_stops",
    "check_breakpoints",
    "check_max_steps",
    "check_tolerance",
    "choose_kernel",
    "evaluate_interpolants",
    "find_compiler",
    "form_rows",
    "is_cached",
    "just_before",
    "least_rtol",
    "load_source",
    "snap_to_ends",
    "solve_ivp",
    "solve_rows",
]
