"""The paper's nine programs, and the comparison with SciPy's integrators."""

from typing import TYPE_CHECKING

from .._lazy import on_first_use

if TYPE_CHECKING:
    from ._compare import (
        COMPILED_INTEGRATOR,
        FIT_ALLOWANCE,
        LONGEST_RUN_SECONDS,
        MODE_BY_INTEGRATOR,
        SCIPY_METHODS,
        FitMeasurement,
        Measurement,
        integrators_for,
        refit,
        sweep,
    )
    from ._problems import PROBLEMS
    from ._programs import Outcome, run_program
    from ._scenario import NAMES
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "_compare": [
                "COMPILED_INTEGRATOR",
                "FIT_ALLOWANCE",
                "FitMeasurement",
                "LONGEST_RUN_SECONDS",
                "MODE_BY_INTEGRATOR",
                "Measurement",
                "SCIPY_METHODS",
                "integrators_for",
                "refit",
                "sweep",
            ],
            "_problems": ["PROBLEMS"],
            "_programs": ["Outcome", "run_program"],
            "_scenario": ["NAMES"],
        },
    )

__all__ = [
    "COMPILED_INTEGRATOR",
    "FIT_ALLOWANCE",
    "LONGEST_RUN_SECONDS",
    "MODE_BY_INTEGRATOR",
    "NAMES",
    "PROBLEMS",
    "SCIPY_METHODS",
    "FitMeasurement",
    "Measurement",
    "Outcome",
    "integrators_for",
    "refit",
    "run_program",
    "sweep",
]
