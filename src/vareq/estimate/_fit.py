"""`fit`: the one estimator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._messages import warn
from .._parallel import as_pool
from .._printable import printable
from .._types import FilePath, Guesses, Method, Mode, Number, Parallel, Values
from ..dynamics import Model, check_integrator, check_model, per_state
from ..integrate import DEFAULT_MAX_STEPS
from ._findings import MISTAKES
from ._setup import read_initial_sensitivity, set_up
from .evaluate._design import Integration
from .evaluate._evaluator import Evaluator
from .evaluate._tolerances import GivenTolerances
from .inputs._arc import Arc, common_dtype, read_arcs, read_shared
from .inputs._observations import Observations
from .results._result import FitResult, as_prior
from .search._editing import DEFAULT_LIMIT, edit_outliers, solve_and_edit
from .search._normal import by_normal_equations, solve_undamped
from .search._starts import best_of_starts
from .search._state import Iteration, Options


def fit(
    model: Model,
    observations: Observations | Arc | Sequence[Observations] | Sequence[Arc],
    state: Guesses | None = None,
    params: Guesses | None = None,
    t0: Number | None = None,
    *,
    prior: FitResult | None = None,
    starts: int = 1,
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
        and any of ``fixed``, ``min``, ``max`` and ``scale`` ("log" takes steps in the logarithm).
        ``sigma`` gives it a prior, and ``log_sigma`` one on its logarithm. That is centred on ``mean``, or
        else on ``value``. A parameter with ``pieces``, such as ``{"every": 10, "sigma": 0.5}``, may
        differ from interval to interval. A state may be an expression in the parameters. Beside the
        model's own parameters, `params` may hold those of observation models and initial states.
    t0 : float, optional
        The time of `state`. By default it is that of the earliest observation, or of an earlier
        event whose time is a number.
    prior : FitResult, optional
        An earlier result of other observations. Its estimates, with their whole covariance, are the prior
        of the unknowns of the same names, in place of any that those have themselves.
    starts : int, optional
        Search from this many first guesses, and keep the best end. The first is the one given. The others
        are seeded, and lie between ``min`` and ``max``, or else within a factor of 10 of the given one.
    edit : bool or float, optional
        Leave out the observations that are off by more than this many of their series' standard
        deviations. True stands for 4.
    tolerance : float, optional
        The fit has converged when the next correction is below this many of the estimate's standard
        deviations, or is lost in the integration's error. The default is 1e-7 of the standard
        deviations that the residuals imply, so perfect data is fitted to the last digit.
    max_iterations : int, optional
        The search gives up after this many corrections. With 0, the result is that of the first guess.
    loops : int, optional
        Make exactly this many undamped corrections instead, as the paper does.
    solver : {"qr", "normal"}, optional
        How each correction is solved for. The paper uses normal equations. They are never damped,
        and take only one arc and no bounds.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It runs the `starts` in parallel or, if there is only one, the arcs.
    progress : callable, optional
        It is called with each `Iteration` or, with several `starts`, with the last of each.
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
        If something that was given goes unused, if the observations do not determine an unknown, or if the
        partials of a Python or compiled function disagree with differences of whole trajectories. Other
        reasons for doubt are only listed in the result's ``warnings``.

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
    limit = _editing_limit(edit)
    is_undamped = loops is not None or solver == "normal"
    _check_options(prior, starts, limit, tolerance, max_iterations, loops, solver, progress)

    arcs = read_arcs(model, observations, state, t0)
    shared = read_shared(model, arcs, params)
    dtype, given = common_dtype(arcs, shared), {"rtol": rtol, "atol": atol, "atol_partials": atol_partials}
    tolerances = {
        key: per_state(value, key, len(model.states), dtype) for key, value in given.items() if value is not None
    }
    integrator = check_integrator(mode, method, library, max_steps, breakpoints, dtype)
    integration = Integration(
        dtype, GivenTolerances(**tolerances), integrator, read_initial_sensitivity(model, initial_sensitivity)
    )
    adjustment, findings = set_up(arcs, shared, integration, as_prior(prior) if prior else None)

    evaluator = Evaluator.of(adjustment, adjustment.unknowns.first_guess, as_pool(executor))
    options, ends = Options(tolerance, max_iterations, progress), None
    if is_undamped:
        outcome = solve_undamped(evaluator, options, solver == "normal", loops)
        outcome = edit_outliers(outcome, limit, options, by_normal_equations) if limit else outcome
    elif starts > 1:
        outcome, ends = best_of_starts(evaluator, starts, limit, options)
    else:
        outcome = solve_and_edit(evaluator, limit, options)

    result = FitResult(outcome, findings, ends)
    for finding in result._findings:
        if finding.code in MISTAKES:
            warn(printable(finding.words()))
    return result


def _editing_limit(edit: bool | float) -> float:
    """0 stands for no editing."""
    if isinstance(edit, (bool, np.bool_)) or not edit:
        return DEFAULT_LIMIT if edit else 0.0
    if isinstance(edit, str) or not edit > 1:
        raise ValueError(f"edit must be true, false or a number of standard deviations above 1, not {edit!r}.")
    return float(edit)


def _check_options(
    prior: object,
    starts: int,
    limit: float,
    tolerance: float | None,
    max_iterations: int,
    loops: int | None,
    solver: str,
    progress: object,
) -> None:
    if solver not in ("qr", "normal"):
        raise ValueError(f"solver must be 'qr' or 'normal', not {solver!r}.")
    if not (prior is None or isinstance(prior, FitResult)):
        raise TypeError(
            f"prior must be the result of an earlier fit, not {prior!r:.60}. For one unknown, give it `sigma`."
        )
    if isinstance(starts, bool) or not isinstance(starts, (int, np.integer)) or starts < 1:
        raise ValueError(f"starts must be a whole number from 1 on, not {starts!r}.")
    if starts > 1 and (loops is not None or solver == "normal"):
        raise ValueError("Many starts need damped steps, so leave out `loops` and `solver`.")
    if limit and loops is not None:
        raise ValueError("Editing needs a converged fit, so leave out `loops`.")
    if not ((tolerance is None or tolerance >= 0) and max_iterations >= 0 and (loops is None or loops >= 0)):
        raise ValueError("tolerance, max_iterations and loops must not be negative.")
    if progress and not callable(progress):
        raise TypeError(f"progress must be a function, such as print, not {progress!r}.")
