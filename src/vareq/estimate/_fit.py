"""`fit`: the one estimator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from .._messages import warn
from .._printable import printable
from .._types import FilePath, Guesses, Method, Mode, Number, Parallel, Values
from ..dynamics import Model, check_integrator, check_model, per_state
from ..integrate import DEFAULT_MAX_STEPS
from ._findings import Code, Finding
from .evaluate._adjustment import (
    Adjustment,
    common_dtype,
    own_parameters,
    read_arcs,
    read_initial_sensitivity,
    read_parameters,
)
from .evaluate._design import Accuracy
from .evaluate._linear import Dispersion
from .evaluate._weights import Weights
from .inputs._arc import Arc
from .inputs._default_epoch import epoch_remarks, epoch_warnings
from .inputs._observations import Observations
from .process._settling import is_settled
from .results._partials_check import check_partials
from .results._result import FitResult
from .search._editing import DEFAULT_LIMIT, edit_outliers, editing_warnings
from .search._iteration import Corrector, Iteration
from .search._minimum import find_minimum

_EDITING_ROUNDS = 10


def fit(
    model: Model,
    observations: Observations | Arc | Sequence[Observations] | Sequence[Arc],
    state: Guesses | None = None,
    params: Guesses | None = None,
    t0: Number | None = None,
    *,
    edit: bool | float = False,
    tolerance: float | None = None,
    max_iterations: int = 200,
    loops: int | None = None,
    solver: Literal["qr", "normal"] = "qr",
    executor: Parallel | None = None,
    progress: Callable[[Iteration], object] | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    atol_partials: ArrayLike | None = None,
    mode: Mode = "tuned",
    method: Method | None = None,
    library: FilePath | None = None,
    breakpoints: ArrayLike | None = (),
    max_steps: int | None = DEFAULT_MAX_STEPS,
    initial_sensitivity: Mapping[str, Values] | None = None,
) -> FitResult:
    """Estimate an initial state and parameters from observations, by differential correction.

    The precision is the highest among the dtypes of the first guesses and the observations.

    Parameters
    ----------
    model : Model
        The equations whose solution was observed.
    observations : Observations, or a list of Observations or of Arcs
        What was measured. Use arcs for several experiments that share parameters.
    state, params : mapping by name, or sequence
        The initial state and the parameters. Each entry is a first guess, or a dict with ``value``
        and any of ``sigma`` (a prior), ``fixed``, ``min``, ``max`` and ``scale`` ("log" takes steps
        in the logarithm). A parameter with ``pieces``, such as ``{"every": 10, "sigma": 0.5}``, may
        differ from interval to interval. A state may be an expression in the parameters. Beside the
        model's own parameters, `params` may hold those of observation models and initial states.
    t0 : float, optional
        The time of `state`. By default it is that of the earliest observation, or of an earlier
        event whose time is a number.
    edit : bool or float, optional
        Leave out the observations that are off by more than this many of their series' standard
        deviations. True stands for 4.
    tolerance : float, optional
        The fit has converged when the next correction is below this many of the estimate's standard
        deviations, or is lost in the integration's error. The default is 1e-7 of the standard
        deviations that the residuals imply, so perfect data is fitted to the last digit.
    max_iterations : int, optional
        The search gives up after this many corrections.
    loops : int, optional
        Make exactly this many undamped corrections instead, as the paper does.
    solver : {"qr", "normal"}, optional
        How each correction is solved for. The paper uses normal equations. They are never damped,
        and take only one arc and no bounds.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It evaluates the arcs in parallel.
    progress : callable, optional
        It is called with each `Iteration`.
    rtol, atol, atol_partials : float or array_like, optional
        The integration's tolerances, as in `propagate`. By default they are chosen to suit the
        precision, the trajectory and the observations.
    mode, method, library, breakpoints, max_steps : optional
        These have the same meaning as in `propagate`.
    initial_sensitivity : mapping, optional
        Columns of S(t₀) by parameter, which take the place of the right ones. This serves the
        experiment in the paper's section 20.

    Returns
    -------
    FitResult
        Look at its ``converged`` and ``warnings`` first. A fit that fails still gives the best
        estimate that it found.

    Warns
    -----
    UserWarning
        If the observations do not determine an unknown, or if the partials of a Python or compiled
        function disagree with differences of whole trajectories at the solution. Other reasons for
        doubt are only listed in the result's ``warnings``.

    See Also
    --------
    load : Read the arguments of a fit from a problem file.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Model.from_equations({"y": "-k*y"}, params=["k"])
    >>> data = vareq.Observations([0, 1, 2, 3], [2.02, 1.19, 0.75, 0.44], "y", sigma=0.02)
    >>> result = vareq.fit(decay, data, state={"y": 1}, params={"k": 1})
    >>> print(f"{result.estimate['k']:.3f} ± {result.sigma['k']:.3f}")
    0.507 ± 0.010
    """
    check_model(model)
    _check_options(edit, tolerance, max_iterations, loops, solver)
    arcs, shared = read_arcs(model, observations, state, t0), read_parameters(model, params)
    shared += own_parameters(model, arcs, shared)
    dtype, n = common_dtype(arcs, shared), len(model.states)
    given = {"rtol": rtol, "atol": atol, "atol_partials": atol_partials}
    adjustment = Adjustment(
        model,
        arcs,
        shared,
        executor,
        dtype=dtype,
        accuracy=Accuracy(
            *(None if value is None else per_state(value, key, n, dtype) for key, value in given.items())
        ),
        integrator=check_integrator(mode, method, library, max_steps, breakpoints, dtype),
        initial_sensitivity=read_initial_sensitivity(model, initial_sensitivity),
    )
    if solver == "normal" and adjustment.has_pieces:
        raise ValueError("Normal equations take no parameters with `pieces`. Use solver='qr'.")
    adjustment.keep_design = solver == "normal"
    weights = Weights(adjustment)
    if loops is not None and any(one._relative or one._sigma_request for one in adjustment.series):
        raise ValueError("An estimated or relative σ needs a converged fit, so leave out `loops`.")
    corrector = Corrector(adjustment, tolerance, progress)
    if solver == "normal":
        _check_normal_equations(adjustment, corrector)

    if loops is not None:
        converged, message = corrector.loop(loops)
    elif solver == "normal":
        converged, message = corrector.converge(max_iterations)
    else:
        corrector, converged, message = find_minimum(adjustment, corrector, max_iterations)
    adjustment.stand_at(corrector.linear)
    converged, message = weights.settle(corrector, max_iterations if loops is None else None, (converged, message))
    for turn in range(_EDITING_ROUNDS if edit else 0):
        if not edit_outliers(adjustment, corrector.linear, DEFAULT_LIMIT if edit is True else edit, turn == 0):
            break
        corrector.restart(corrector.linear.x)
        converged, message = weights.settle(corrector, max_iterations, corrector.converge(max_iterations))
    if converged and adjustment.has_pieces and not is_settled(adjustment, corrector.linear):
        converged, message = False, Finding(Code.UNSETTLED_PIECES)

    result = FitResult(
        adjustment, weights, corrector.linear, corrector.history, converged, message, epoch_remarks(arcs)
    )
    result._findings[:0] = epoch_warnings(arcs) + (editing_warnings(adjustment, corrector.linear) if edit else [])
    wrong, faults = check_partials(adjustment, corrector.linear)
    # Where the partials are wrong, the observations are not to blame.
    if undetermined := [name for name in result.undetermined if name not in wrong]:
        faults.append(_undetermined(undetermined))
    result._findings[:0] = faults
    result.warnings = [finding.words() for finding in result._findings]
    for finding in faults:
        warn(printable(finding.words()))
    return result


def _check_options(
    edit: bool | float, tolerance: float | None, max_iterations: int, loops: int | None, solver: str
) -> None:
    if solver not in ("qr", "normal"):
        raise ValueError(f"solver must be 'qr' or 'normal', not {solver!r}.")
    if not (edit is True or not edit or edit > 1):
        raise ValueError(f"edit must be true, false or a number of standard deviations above 1, not {edit!r}.")
    if edit and loops is not None:
        raise ValueError("Editing needs a converged fit, so leave out `loops`.")
    if not ((tolerance is None or tolerance >= 0) and max_iterations >= 0 and (loops is None or loops >= 0)):
        raise ValueError("tolerance, max_iterations and loops must not be negative.")


def _check_normal_equations(adjustment: Adjustment, corrector: Corrector) -> None:
    if len(adjustment.designs) > 1 or adjustment.unknowns.has_bounds:
        raise ValueError("Normal equations take one arc and no bounds. Use solver='qr'.")
    undetermined = Dispersion(corrector.linear).undetermined
    if undetermined.any():
        raise ValueError(
            _undetermined([n for n, u in zip(adjustment.unknowns.names, undetermined, strict=True) if u]).words()
        )


def _undetermined(names: list[str]) -> Finding:
    return Finding(Code.INSEPARABLE if len(names) > 1 else Code.UNDETERMINED, names=names)
