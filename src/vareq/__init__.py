"""Integrate differential equations with their variational equations, and fit them to observations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .integrate import _kernels as _kernels  # A broken extension should fail here, not at first use.

if TYPE_CHECKING:
    from . import models as models
    from . import orbit as orbit
    from .dynamics._check import check_jacobians as check_jacobians
    from .dynamics._events import Event as Event
    from .dynamics._inputs import Input as Input
    from .dynamics._model import Model as Model
    from .dynamics._path import Path as Path
    from .dynamics._propagate import Propagator as Propagator
    from .dynamics._propagate import propagate as propagate
    from .estimate._fit import fit as fit
    from .estimate.inputs._arc import Arc as Arc
    from .estimate.inputs._geometry import Range as Range
    from .estimate.inputs._geometry import RangeRate as RangeRate
    from .estimate.inputs._observations import Observations as Observations
    from .estimate.inputs._protocol import ObservationModel as ObservationModel
    from .estimate.results._pieces import Pieces as Pieces
    from .estimate.results._profile import Profile as Profile
    from .estimate.results._result import FitResult as FitResult
    from .estimate.results._result import Series as Series
    from .estimate.results._result import Trajectory as Trajectory
    from .estimate.search._state import Iteration as Iteration
    from .integrate._compiled import Compiled as Compiled
    from .integrate._dense import DenseSolution as DenseSolution
    from .integrate._depac import Depac as Depac
    from .integrate._depac import Idid as Idid
    from .integrate._depac import library_path as library_path
    from .integrate._fortran import CompileError as CompileError
    from .integrate._ivp import OdeResult as OdeResult
    from .integrate._ivp import solve_ivp as solve_ivp
    from .integrate._solver import DDEABM as DDEABM
    from .integrate._status import IntegrationError as IntegrationError
    from .problem._problem import Problem as Problem
    from .problem._problem import load as load

# Each is imported on first use, which keeps SciPy and SymPy out of `import vareq`.
_HOMES = {
    "Arc": "estimate.inputs._arc",
    "CompileError": "integrate._fortran",
    "Compiled": "integrate._compiled",
    "DDEABM": "integrate._solver",
    "DenseSolution": "integrate._dense",
    "Depac": "integrate._depac",
    "Event": "dynamics._events",
    "FitResult": "estimate.results._result",
    "Idid": "integrate._depac",
    "Input": "dynamics._inputs",
    "IntegrationError": "integrate._status",
    "Iteration": "estimate.search._state",
    "Model": "dynamics._model",
    "ObservationModel": "estimate.inputs._protocol",
    "Observations": "estimate.inputs._observations",
    "OdeResult": "integrate._ivp",
    "Path": "dynamics._path",
    "Pieces": "estimate.results._pieces",
    "Profile": "estimate.results._profile",
    "Problem": "problem._problem",
    "Propagator": "dynamics._propagate",
    "Range": "estimate.inputs._geometry",
    "RangeRate": "estimate.inputs._geometry",
    "Series": "estimate.results._result",
    "Trajectory": "estimate.results._result",
    "check_jacobians": "dynamics._check",
    "fit": "estimate._fit",
    "library_path": "integrate._depac",
    "load": "problem._problem",
    "propagate": "dynamics._propagate",
    "solve_ivp": "integrate._ivp",
}
# `from vareq import *` must not hide pathlib's Path.
__all__ = sorted({*_HOMES, "models"} - {"Path"})


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    elif name in ("models", "orbit"):
        value = import_module(f"{__name__}.{name}")
    elif name == "__version__":
        value = import_module("importlib.metadata").version(__name__)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "Path", "__version__"]
