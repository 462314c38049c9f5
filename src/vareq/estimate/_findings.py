"""How a fit ended and why it may be doubted, as records. Only this file puts them into words."""

from __future__ import annotations

from enum import Enum
from string import Formatter
from typing import Any

from .._messages import listing
from ..dynamics import SWITCH_REMEDY


class Code(Enum):
    """Each has what it states, and the advice for a caller of `fit`. The fields are a finding's data."""

    # How a search ends.
    CONVERGED = "Converged.", ""
    OUT_OF_LOOPS = "Not converged after {count} loops.", ""
    OUT_OF_ITERATIONS = "Not converged after {count} iterations.", "Allow more, or start from better first guesses."
    STUCK = (
        "Not converged: no step improves the fit.",
        "Try other first guesses, and check that the model is smooth and that any Jacobians are right.",
    )
    TOO_MUCH_WORK = (
        "Not converged: the search has led to where the model takes far more steps than at the first guess, as a "
        "stiff one does.",
        "Check the model, or give bounds or better first guesses.",
    )
    TOO_SENSITIVE = (
        "Not converged: the trajectory is so sensitive that the integration's error hides the minimum.",
        "Cut the data into shorter arcs, tighten `rtol`, or use a higher precision.",
    )
    VANISHING_SIGMA = (
        "Not converged: the σ of {series!r} has all but vanished at t = {time:.9g}, where the fit passes through the "
        "observation. The likelihood grows without end there.",
        "Leave it out if it is exact, as a blank is, or give the formula's parameters a positive `min`.",
    )
    UNDAMPED_FAILS = "Not converged: the model fails after an undamped correction.", "Leave out `loops` and `solver`."
    EVENT_AT_EPOCH = (
        "Not converged: the time of {event}, which depends on {names}, has come to t0 = {time:.9g}. An event before t0 "
        "does not happen, so the cost jumps there.",
        "Give {names} a bound that keeps the event from t0 on, or put t0 earlier.",
    )
    EVENT_AT_SAMPLE = (
        "Not converged: the time of {event}, which depends on {names}, has come to the observation at t = {time:.9g}, "
        "where the cost jumps.",
        "Give {names} bounds that keep the event on one side of it, and compare the two sides.",
    )

    # Notes, which follow another finding.
    OBSTACLE = "On longer steps the model fails. {error}", ""
    NO_FLOOR = (
        "",
        "If the noise does not vanish with the value, give `sigma` an `absolute` part beside the `relative` one.",
    )
    HIDDEN_SWITCH = (
        "",
        f"If the model holds a switch, such as an `if` or a sign, {SWITCH_REMEDY}. "
        "If you gave Jacobians, test them with vareq.check_jacobians.",
    )
    ROUGH_OBSERVER = (
        "The observation model of {series!r} must be smooth, and each of its values may use the state at its own "
        "time only.",
        "If you can, write it as text.",
    )

    # Doubts about the inputs.
    UNUSED = "{name!r} is given, but nothing uses it. {hint}", ""
    PRIOR_NOT_CONVERGED = "The prior is a fit that did not converge, so this one cannot be trusted either.", ""
    PRIOR_ON_BOUND = (
        "The prior ended on a bound of {names}, so it is centred there, and not where its observations would put it.",
        "Fit all observations together instead.",
    )
    PRIOR_AT_OTHER_TIME = (
        "The prior has {names} at another t0, so that part of it is left out.",
        "If it is the same trajectory, give both fits the same t0.",
    )
    PRIOR_UNDETERMINED = (
        "The prior does not determine {names}, so all that it says of them is left out.",
        "Fit all observations together instead.",
    )
    PRIOR_REPLACED = (
        "The earlier fit takes the place of the prior that was given for {names}, though it did not count that one.",
        "Give that prior to the earlier fit.",
    )
    PRIOR_OF_SAME_DATA = (
        "The prior was fitted to the same observations of {names!r}, so they count twice and every σ is too small.",
        "Leave them out, or leave out `prior`.",
    )
    PRIOR_FORGOT = (
        "A fit earlier in the chain of priors estimated {names}, but the prior lacks it, so that knowledge is lost.",
        "Fit all observations together instead.",
    )
    PRIOR_DOUBTFUL = (
        "A fit earlier in the chain of priors did not converge, ended on a bound or used observations twice, so this "
        "one cannot be trusted either.",
        "",
    )
    MOVED_EPOCH = (
        "No t0 was given, so the initial values set for {names} are taken to hold at {epoch}. If they hold at t = 0, "
        "as a dose does, the estimates are wrong.",
        "Give t0.",
    )
    WRONG_PARTIALS = (
        "The partials by {names} differ by up to {percent:.3g}% from differences of whole trajectories, so the "
        "estimates and their σ cannot be trusted.",
        "",
    )

    # Doubts about the residuals.
    LARGE_VARIANCE = (
        "The variance factor is {factor:.3g}, far more than the stated σ allow, so the fit may be a false minimum and "
        "its σ too small.",
        "Try other first guesses, check the model, the units and any priors, leave out outliers with `edit`, or have "
        "`sigma` estimated.",
    )
    LARGE_STATED_VARIANCE = (
        "The variance factor of the series with a stated σ is {factor:.3g}, far more than the stated σ allow, so the "
        "fit may be a false minimum and its σ too small.",
        LARGE_VARIANCE[1],
    )
    WORSE_THAN_CONSTANT = (
        "The fit is worse than a constant for each series would be, with {ratio:.3g} times its SSR, so it is a false "
        "minimum or the model is wrong.",
        "Try other first guesses or `starts`, and check the units.",
    )
    FAR_FROM_PRIORS = (
        "The estimates are much farther from their priors than the priors' σ allow.",
        "Check the priors and the model.",
    )
    FOLLOWING = (
        "The residuals of {series!r} follow one another (correlation up to {correlation:.2f}), so σ is probably too "
        "small.",
        "Plot them, and try other first guesses or a fuller model. If the errors really are correlated, give their "
        "`dispersion`.",
    )
    CHANGING_SCATTER = (
        "The scatter of {series!r} changes along the series in a way that its weights do not follow, so the σ of the "
        "estimates are unreliable.",
        "If a few outliers cause it, use `edit`.",
    )
    TRY_RELATIVE = (
        "",
        'If it grows with the value, try a relative `sigma` or transform = "log". Else state `sigma` for each row.',
    )
    NO_TRANSFORM = "", "That takes no transform."
    UNLIKE_SERIES = (
        "{most!r} scatters far more than {least!r}, but series without σ all get the same weight, so the σ of the "
        "estimates are unreliable.",
        "State each series' `sigma`, or have it estimated.",
    )
    ACROSS_ZERO = (
        "Some observations of {series!r} differ in sign from the model, which a relative σ does not explain, so the "
        "estimates and their σ are unreliable.",
        "",
    )

    # Doubts about the weights and the editing.
    FEW_RESIDUALS = (
        "The fit leaves too few residuals to estimate the σ of {series!r}, so no σ here can be trusted.",
        "State `sigma`, or observe more.",
    )
    THIN_SIGMAS = (
        "The σ of {series!r} come from so few residuals that they weigh the series wrongly by chance, so the σ of the "
        "estimates are too small.",
        "Let like series share one σ, by the same `name` and the very same `sigma` dict, or state `sigma`.",
    )
    ZERO_SIGMA = (
        "{count} observation(s) of {series!r} were left out, since the model gives 0 there, and so would a relative σ.",
        "To use them, give `sigma` an `absolute` part, or give it as numbers.",
    )
    BLANKS = (
        "Some observations of {series!r} are exactly 0, as the model is there. They pull the formula for σ down, so "
        "the σ of the estimates are too small.",
        "Leave them out.",
    )
    MANY_EDITED = (
        "Editing left out {lost} of the {count} observations of {series!r}, so it may hide a fault of the model or of "
        "`sigma`.",
        "Look at the rejected observations, and compare with a fit without `edit`.",
    )
    MUCH_EDITED = (
        "Editing left out most of what the observations say about {names}, so it may hide a fault of the model or of "
        "`sigma`.",
        MANY_EDITED[1],
    )

    # Doubts about the estimates.
    UNDETERMINED = "The observations do not determine {names}.", "Fix it, give it a prior, or observe more."
    INSEPARABLE = "The observations do not determine {names} separately.", "Fix one, give it a prior, or observe more."
    ON_BOUND = (
        "The fit ends on a bound of {names}, and every σ is computed as if there were no bounds.",
        "Widen the bound, fix the value there, or take intervals from `profile`.",
    )
    SATURATED = (
        "{names} has lost its effect as it grew, so the other σ allow it to change only by as much as its bound.",
        "To check them, see their `profile`.",
    )
    FLAT = (
        "The cost is all but level along {names}, so a σ says little there.",
        "See their `profile`, or give one a bound or a prior.",
    )
    LONE_START = (
        "Only one of the {count} starts reached this cost, so there may be a lower one.",
        "Use more `starts`, or narrower bounds.",
    )
    RUNAWAY = (
        "The estimate of {names} has run far from its first guess, to where the observations hardly depend on it.",
        "Try other first guesses, give it a bound or a prior, or see its `profile`.",
    )

    # Doubts about a profile.
    NO_PROFILE = "{name} has no profile, since the residuals are too few or too small to give a σ.", "State `sigma`."
    BETTER_FIT = (
        "The fit is better at {name} = {value:.7g}, so the estimate is not the best one and the interval is wrong.",
        "Fit again from there.",
    )
    FAILED_REFIT = (
        "The refit at {name} = {value:.4g} did not converge, so the interval may reach farther.",
        "Bound or fix the unknowns that the data hardly determine.",
    )
    LOST_PROFILE = (
        "The profile of {name} could not be followed past {value:.4g}, which is still inside the interval.",
        "If the model fails there, or the cost jumps as an event passes t0 or an observation, give a bound.",
    )


#: Those that errors of the model itself always raise.
ABOUT_RESIDUALS = frozenset({
    Code.LARGE_VARIANCE, Code.LARGE_STATED_VARIANCE, Code.FAR_FROM_PRIORS, Code.FOLLOWING, Code.CHANGING_SCATTER,
    Code.UNLIKE_SERIES, Code.ACROSS_ZERO, Code.WORSE_THAN_CONSTANT,
})  # fmt: skip

#: Those that show a mistake in the call, and so are Python warnings too.
MISTAKES = frozenset({
    Code.UNUSED, Code.WRONG_PARTIALS, Code.UNDETERMINED, Code.INSEPARABLE, Code.PRIOR_AT_OTHER_TIME,
    Code.PRIOR_UNDETERMINED, Code.PRIOR_REPLACED, Code.PRIOR_OF_SAME_DATA, Code.PRIOR_FORGOT,
})  # fmt: skip


class Finding:
    """A code with its data. `notes` are further findings that explain it."""

    def __init__(self, code: Code, *notes: Finding, **data: Any) -> None:
        self.code, self.notes, self.data = code, notes, data

    def with_notes(self, *notes: Finding) -> Finding:
        return Finding(self.code, *self.notes, *notes, **self.data)

    def words(self, remedy: str | None = None) -> str:
        """A `remedy` takes the place of all advice, for an application whose users do not call `fit` themselves."""
        parts = [self, *self.notes]
        pairs = [[_Wording().format(text, **part.data) for text in part.code.value] for part in parts]
        if remedy is None or not any(advice for _, advice in pairs):
            return " ".join(text for pair in pairs for text in pair if text)
        return " ".join([*(statement for statement, _ in pairs if statement), remedy])


def undetermined(names: list[str]) -> Finding:
    return Finding(Code.INSEPARABLE if len(names) > 1 else Code.UNDETERMINED, names=names)


class _Wording(Formatter):
    """A list becomes its entries, with commas between them."""

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        if isinstance(value, list):
            return listing(map(repr, value) if conversion else value)
        return super().convert_field(value, conversion)
