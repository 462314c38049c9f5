"""A whole least squares problem: its unknowns, its arcs, and their evaluation."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._messages import listing, suggestion
from ..._precision import DOUBLE, Array, DType, real_array, working_dtype
from ...dynamics import TIME_NAME, Model, as_name, by_name
from ..inputs._arc import Arc
from ..inputs._observations import Observations
from ..inputs._protocol import ObservationModel
from ..inputs._quantities import Quantity, Unknowns, column, read_quantity
from ..process._piecewise import PiecewiseDesign
from ..process._settling import settle
from ._design import ArcDesign, ArcReduction
from ._linear import ArcColumns, Linearization


class ArcInput:
    """An arc as the user gave it, checked. `own` holds its states, then its own parameters."""

    def __init__(self, model: Model, arc: Arc, prefix: str, state: Any, t0: Any) -> None:
        given = [arc.observations] if isinstance(arc.observations, Observations) else arc.observations
        if not isinstance(given, (list, tuple)) or not all(isinstance(one, Observations) for one in given):
            raise TypeError("Give the data as vareq.Observations(times, values, model), or a list of them or of Arcs.")
        if not any(one._present.any() for one in given):
            raise ValueError(f"There are no observations to fit{prefix and ' in ' + prefix[:-1]}.")
        self.prefix, self.series = prefix, list(given)
        states = by_name(state if arc.state is None else arc.state, model.states, "state")
        self.own = [read_quantity(name, entry, "state") for name, entry in zip(model.states, states, strict=True)]
        self.own += read_parameters(model, arc.params)
        self.model = model._extended(arc.events, arc.inputs) if arc.events or arc.inputs else model
        t0 = t0 if arc.t0 is None else arc.t0
        self.has_default_t0 = t0 is None
        if t0 is None:
            t0 = min(one.times.min() for one in given if one.times.size)
            t0 = min(t0, self.model._switching.first_event()) if self.model._switching else t0
        self.t0 = real_array(t0, "t0")

    def check_epoch(self, quantities: Sequence[Quantity], dtype: DType) -> None:
        """An event before a default t₀ would be passed over in silence."""
        if self.has_default_t0 and self.model._switching:
            values = {quantity.name: quantity.value for quantity in quantities}
            first = self.model._switching.first_event(column([values[name] for name in self.model.params], dtype))
            if first < self.t0:
                raise ValueError(
                    f"An event at t = {float(first):.6g} comes before the first observation. "
                    "Give t0, the time to which the initial state refers."
                )


def read_parameters(model: Model, params: Any) -> list[Quantity]:
    if params is None:
        return []
    if not isinstance(params, Mapping):
        params = dict(zip(model.params, by_name(params, model.params, "parameter"), strict=True))
    quantities = [read_quantity(as_name(name), given, "parameters") for name, given in params.items()]
    taken = model.states if TIME_NAME in model.params else (*model.states, TIME_NAME)
    if clashes := [q.name for q in quantities if q.name in taken]:
        raise ValueError(f"{listing(clashes)} is a state or the time, so it cannot be a parameter too.")
    return quantities


def own_parameters(model: Model, arcs: Sequence[ArcInput], shared: Sequence[Quantity]) -> list[Quantity]:
    """Those that observation models declare, and that the user has not given."""
    declared: dict[str, Any] = {}
    for arc in arcs:
        given = {quantity.name for quantity in (*shared, *arc.own) if quantity.name not in model.states}
        for one in (series.model for series in arc.series if isinstance(series.model, ObservationModel)):
            declared |= {name: guess for name, guess in one.params.items() if name not in given | declared.keys()}
    return read_parameters(model, declared)


def read_arcs(model: Model, observations: Any, state: Any, t0: Any) -> list[ArcInput]:
    arcs = [observations] if isinstance(observations, Arc) else observations
    if not (isinstance(arcs, (list, tuple)) and arcs and all(isinstance(arc, Arc) for arc in arcs)):
        return [ArcInput(model, Arc(observations), "", state, t0)]
    names = [arc.name or f"arc{number}" for number, arc in enumerate(arcs, 1)]
    if len(set(names)) < len(names):
        raise ValueError("Each arc needs a name of its own.")
    return [ArcInput(model, arc, f"{name}.", state, t0) for arc, name in zip(arcs, names, strict=True)]


def common_dtype(arcs: Sequence[ArcInput], shared: Sequence[Quantity]) -> DType:
    arrays = [quantity.value for quantity in shared]
    for arc in arcs:
        arrays += [arc.t0, *(q.value for q in arc.own), *(a for one in arc.series for a in (one.times, one.values))]
    return working_dtype(*{array.dtype for array in arrays})


class Adjustment:
    """X holds each arc's own unknowns, then the shared ones. `options` go to every `ArcDesign`."""

    def __init__(
        self, model: Model, arcs: Sequence[ArcInput], shared: Sequence[Quantity], executor: Any, **options: Any
    ) -> None:
        # Dask would hash the arguments of a pure call, to reuse its result. No call here is made twice.
        self.executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        self.keep_design = False
        self.prefixes = [arc.prefix for arc in arcs]
        listed = [q._replace(name=arc.prefix + q.name) for arc in arcs for q in arc.own] + list(shared)
        self.fixed = {quantity.name: quantity.value for quantity in listed if quantity.fixed}
        self.unknowns = Unknowns([quantity for quantity in listed if quantity.is_unknown], options["dtype"])
        if not self.unknowns.names and any(quantity.pieces for quantity in listed):
            raise ValueError("Pieces need one unknown beside them. Give a fixed value a small `sigma` instead.")
        if not self.unknowns.names:
            raise ValueError("There is nothing to estimate: every state and parameter is fixed.")
        slot = {name: index for index, name in enumerate(self.unknowns.names)}
        self.shared = np.array([slot[q.name] for q in shared if q.is_unknown], int)

        self.designs: list[ArcDesign] = []
        self.layouts: list[ArcColumns] = []
        for arc in arcs:
            own = {quantity.name: quantity for quantity in arc.own}
            quantities = _in_model_order(model, {q.name: q for q in shared} | own)
            place = {quantity.name: index for index, quantity in enumerate(quantities)}
            own_unknown = [q.name for q in arc.own if q.is_unknown]
            shared_unknown = [q.name for q in shared if q.is_unknown and q.name not in own]
            unknown = [place[name] for name in own_unknown + shared_unknown]
            arc.check_epoch(quantities, options["dtype"])
            kind = PiecewiseDesign if any(quantity.pieces for quantity in quantities) else ArcDesign
            self.designs.append(kind(arc.model, arc.series, quantities, unknown, arc.t0, **options))
            slots = [slot[arc.prefix + name] for name in own_unknown] + [slot[name] for name in shared_unknown]
            self.layouts.append(ArcColumns(np.array(slots, int), len(own_unknown)))
        if len(arcs) == 1 and self.layouts[0].slots.size == len(slot):
            # With one arc there is nothing to gain by elimination.
            self.shared, self.layouts = self.layouts[0].slots, [self.layouts[0]._replace(own=0)]
        self.has_pieces = any(isinstance(design, PiecewiseDesign) for design in self.designs)
        self.rtol = max(design.rtol for design in self.designs)
        self.series = [one for arc in arcs for one in arc.series]
        self.has_sigmas = all(one._has_sigma for one in self.series)
        self._measure_data()

    def _measure_data(self) -> None:
        #: Weighted sums of squares of the observations, about zero and about each series' mean.
        self._data_squares, self.data_spread = map(sum, zip(*map(_sums_of_squares, self.series), strict=True))

    @property
    def used(self) -> list[Array]:
        """For each of `series`, the observations that take part."""
        return [used for design in self.designs for used in design.used]

    def use(self, used: Sequence[Array]) -> None:
        remaining = iter(used)
        for design in self.designs:
            design.use([next(remaining) for _ in design.series])

    def reweigh(self, series: list[Observations]) -> None:
        """Put copies of `series` with other σ in their place."""
        self.series, remaining = series, iter(series)
        for design in self.designs:
            design.series = [next(remaining) for _ in design.series]
            design.sigmas = [one.sigma for one in design.series]
        self.use([used & one._present for used, one in zip(self.used, series, strict=True)])
        self._measure_data()

    def detached(self) -> Adjustment:
        """A copy to fit further without changing this one. It has no executor, which may be closed by then."""
        other = copy.copy(self)
        other.executor, other.keep_design = None, False
        other.unknowns, other.designs = copy.copy(self.unknowns), [copy.copy(design) for design in self.designs]
        # The bounds alone are changed in place.
        other.unknowns.low, other.unknowns.high = self.unknowns.low.copy(), self.unknowns.high.copy()
        for design in other.designs:
            design.tolerances, design.former = copy.copy(design.tolerances), copy.copy(design.former)
        return other

    @property
    def n_observations(self) -> int:
        return sum(int(np.count_nonzero(used)) for design in self.designs for used in design.used)

    @property
    def n_priors(self) -> int:
        return int(np.count_nonzero(self.unknowns.prior_weight))

    def linearize(self, x: Array, max_steps: int | None = None) -> Linearization:
        jobs = [
            (d, x[layout.slots], max_steps, self.keep_design)
            for d, layout in zip(self.designs, self.layouts, strict=True)
        ]
        linear = Linearization(x, self.unknowns, self.layouts, self.shared, self.for_each_arc(_reduce, jobs))
        return settle(self, linear, max_steps) if self.has_pieces else linear

    def stand_at(self, linear: Linearization) -> None:
        """Let the deviations of piecewise parameters start from those of `linear` from now on."""
        if self.has_pieces:
            for design, share in zip(self.designs, linear.shares, strict=True):
                if isinstance(design, PiecewiseDesign):
                    design.deviations = share.deviations

    def for_each_arc(self, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        if self.executor is None:
            return [work(*job) for job in jobs]
        futures = [self.executor.submit(work, *job) for job in jobs]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def noise(self, linear: Linearization) -> float:
        """A bound on the length of W^½·L that the integration's error can account for."""
        leverage = linear.data_lengths * linear.x.astype(DOUBLE)
        return 100 * self.rtol * (math.sqrt(leverage @ leverage) + self._data_squares**0.5)


def _reduce(design: ArcDesign, x: Array, max_steps: int | None, keep_design: bool) -> ArcReduction:
    return design.reduce(x, max_steps, keep_design)


def _sums_of_squares(series: Observations) -> tuple[Any, Any]:
    values, sigma = series._compared[series._present].astype(DOUBLE), series.sigma[series._present]
    # A relative error in a value is an absolute one in its logarithm.
    about_zero = (1.0 if series.transform else values) / sigma
    weights = (sigma.min(initial=math.inf) / sigma) ** 2
    about_mean = (values - weights @ values / (weights.sum() or 1.0)) / sigma
    return float(about_zero @ about_zero), float(about_mean @ about_mean)


def _in_model_order(model: Model, quantities: dict[str, Quantity]) -> list[Quantity]:
    first = model.states + model.params
    others = [name for name in quantities if name not in first]
    for name in model.params:
        if name not in quantities:
            hint = f" Of those given, the model does not use {listing(others)}." if others else ""
            raise ValueError(f"Give a first guess or a fixed value for the parameter {name!r}.{hint}")
    return [quantities[name] for name in (*first, *others)]


def read_initial_sensitivity(model: Model, given: Mapping[str, Any] | None) -> dict[str, Array]:
    columns = {}
    for name, values in (given or {}).items():
        if name not in model.params:
            raise ValueError(f"The model has no parameter {name!r}. {suggestion(name, model.params)}")
        columns[name] = real_array(by_name(values, model.states, "state"), "initial_sensitivity")
    return columns
