"""Problem files and observation tables."""

from typing import TYPE_CHECKING

from .._lazy import on_first_use

if TYPE_CHECKING:
    from ._problem import Problem, load
else:
    __getattr__ = on_first_use(__name__, {"_problem": ["Problem", "load"]})

__all__ = ["Problem", "load"]
