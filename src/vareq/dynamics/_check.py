"""`check_jacobians`: finds the wrong entry in hand-written partials."""

from __future__ import annotations

import numpy as np

from .._precision import DOUBLE, Array
from .._types import Values
from ._differences import derivative
from ._model import Model, derivatives, numbers_by_name
from ._propagate import check_model


def check_jacobians(
    model: Model, state: Values, params: Values | None = None, t: float = 0.0, rtol: float = 1e-6
) -> None:
    """Compare a model's Jacobians with differences of its right-hand side, at one point.

    It returns nothing if they agree. Choose a point where no term happens to vanish.

    Parameters
    ----------
    model : Model
        The model whose `jac_state` and `jac_params` are to be checked.
    state : sequence or mapping by name
        The state at which they are compared.
    params : sequence or mapping by name, optional
        The values of the model's parameters, if it has any.
    t : float, optional
        The time at which they are compared.
    rtol : float, optional
        The relative difference that is allowed, beyond the noise of the differences.

    Raises
    ------
    ValueError
        If they disagree. The message names each wrong entry, and gives its right value.

    Examples
    --------
    >>> import vareq
    >>> model = vareq.Model(lambda t, x, p: -x**2, ["y"], jac_state=lambda t, x, p: [[-x[0]]])
    >>> vareq.check_jacobians(model, [3.0])
    Traceback (most recent call last):
    ValueError: The Jacobians disagree with the right-hand side:
      jac_state[0, 0], the partial of y' by y, is -3 but should be -6
    """
    check_model(model)
    x = numbers_by_name(state, model.states, "state").astype(DOUBLE)
    p = numbers_by_name(params, model.params, "parameter").astype(DOUBLE)
    n, point = x.size, np.concatenate([x, p])

    def f(moved: Array) -> Array:
        return derivatives(model, t, moved[:n], moved[n:], with_partials=False)[:, 0]

    given = derivatives(model, t, x, p)[:, 1:]
    quotients = [derivative(f, point, j, f(point)) for j in range(point.size)]
    found = np.stack([quotient.slope for quotient in quotients], axis=1)
    noise = 10 * np.stack([quotient.error for quotient in quotients], axis=1)
    # Terms that cancel in f hide their rounding from the differences.
    noise += 1e-14 * (np.abs(found) @ np.abs(point))[:, None] / [quotient.step for quotient in quotients]

    names, lines = model.states + model.params, []
    for i, j in np.argwhere(~(np.abs(given - found) <= rtol * np.abs(found) + noise)):
        entry = f"jac_state[{i}, {j}]" if j < n else f"jac_params[{i}, {j - n}]"
        meaning = f"the partial of {names[i]}' by {names[j]}"
        lines.append(f"  {entry}, {meaning}, is {given[i, j]:.8g} but should be {found[i, j]:.8g}")
    if lines:
        raise ValueError("\n".join(["The Jacobians disagree with the right-hand side:", *lines]))
