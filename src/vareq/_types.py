"""The types of the arguments that several public functions share."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._precision import Array

if TYPE_CHECKING:
    from concurrent.futures import Executor


class SymPyExpression(Protocol):
    """A SymPy symbol or expression. SymPy is optional, so its own classes cannot be named here."""

    @property
    def free_symbols(self) -> object: ...


class SparseMatrix(Protocol):
    """One of SciPy's sparse arrays or matrices."""

    def tocoo(self) -> object: ...


class DaskClient(Protocol):
    """The part of `dask.distributed.Client` that a fit uses."""

    def get_executor(self, *, pure: bool) -> Executor: ...


#: A real number in any of the three precisions.
Number: TypeAlias = float | np.floating[Any]
Name: TypeAlias = str | SymPyExpression
Expression: TypeAlias = str | SymPyExpression
FilePath: TypeAlias = str | os.PathLike[str]

# A mapping's keys are of the type Name. They are declared as Any, since a dict[str, ...] would not match otherwise.
#: The values of a model's states or parameters, in the model's order or by name.
Values: TypeAlias = ArrayLike | Mapping[Any, Number | ArrayLike]
#: A first guess, an expression for an initial state, or a dict with "value" and keys such as "sigma" and "fixed".
Guess: TypeAlias = Number | Expression | Mapping[str, object]
Guesses: TypeAlias = Mapping[Any, Guess] | Sequence[Guess] | Array

#: A ctypes or cffi pointer, or a Numba cfunc, to DF(T, Y, YPRIME, RPAR, IPAR).
FunctionPointer: TypeAlias = Callable[[Any, Any, Any, Any, Any], object]
#: f(t, y, *args) in Python, or a FunctionPointer, which returns nothing.
RightHandSide: TypeAlias = Callable[..., ArrayLike | None]
Matrix: TypeAlias = ArrayLike | SparseMatrix
#: ∂f/∂y, as a function like f or as a constant matrix.
Jacobian: TypeAlias = Callable[..., Matrix] | Matrix
#: f(t, x, p).
ModelFunction: TypeAlias = Callable[[float, Array, Array], ArrayLike]

Mode: TypeAlias = Literal["tuned", "classic"]
#: The name of one of SciPy's methods, or a subclass of its OdeSolver.
Method: TypeAlias = str | type
Parallel: TypeAlias = "Executor | DaskClient"
