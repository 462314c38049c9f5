"""Dynamics: `Model` and `propagate`."""

from ._callables import function_partials
from ._differences import typical_sizes
from ._dynamics import BuiltinDynamics, Columns, Dynamics, KeplerDynamics, fortran_routine, require_double
from ._events import Event, read_event_table
from ._flow import MODEL_ERRORS, Flow, Integrator, Tolerances, first_beyond, outward_orders
from ._held_time import with_time_held
from ._hidden_switches import SWITCH_REMEDY
from ._inputs import Input
from ._model import Model, as_mapping, by_name
from ._propagate import check_integrator, check_model, per_state, propagate
from ._switching import KinkedRoutine, Switching
from ._timetable import Timetable
from .symbolic._formulas import TIME_NAME, formulas
from .symbolic._text import as_name, as_text, is_sympy

__all__ = [
    "MODEL_ERRORS",
    "SWITCH_REMEDY",
    "TIME_NAME",
    "BuiltinDynamics",
    "Columns",
    "Dynamics",
    "Event",
    "Flow",
    "Input",
    "Integrator",
    "KeplerDynamics",
    "KinkedRoutine",
    "Model",
    "Switching",
    "Timetable",
    "Tolerances",
    "as_mapping",
    "as_name",
    "as_text",
    "by_name",
    "check_integrator",
    "check_model",
    "first_beyond",
    "formulas",
    "fortran_routine",
    "function_partials",
    "is_sympy",
    "outward_orders",
    "per_state",
    "propagate",
    "read_event_table",
    "require_double",
    "typical_sizes",
    "with_time_held",
]
