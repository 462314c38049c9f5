"""Problem files and observation tables."""

from ._problem import Problem, load

__all__ = ["Problem", "load"]
