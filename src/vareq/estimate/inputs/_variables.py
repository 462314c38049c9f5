"""The variables of one arc, and how they follow from the unknowns of the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..._messages import listing, suggestion
from ..._precision import DOUBLE, Array, DType
from ...dynamics import TIME_NAME, formulas
from .._findings import Code, Finding
from ._arc import ArcInput
from ._geometry import StationModel
from ._quantities import Quantity
from ._unknowns import column


class ArcVariables:
    """The states, the model's parameters, and then any others. `slot` is the place of each unknown in X, by name.

    After these `names` come the values that parameters have on the way to a steady state.
    """

    def __init__(self, arc: ArcInput, shared: Sequence[Quantity], slot: Mapping[str, int], dtype: DType) -> None:
        self._arc, n = arc, len(arc.model.states)
        common = {quantity.name: quantity for quantity in shared}
        own = {quantity.name: quantity for quantity in arc.own}
        self.quantities = _in_model_order(arc, common | own)
        self.names = [quantity.name for quantity in self.quantities]
        self.parameters = slice(n, len(self.names))
        #: For each parameter that `steady` gives another value, the variable that holds it.
        self._stand_ins = {self._parameter(q.name): len(self.names) + k for k, q in enumerate(arc.steady or ())}
        self.quantities += arc.steady or ()
        self._values = column([quantity.value for quantity in self.quantities], dtype)
        texts = {f"state.{q.name}": q.expression for q in self.quantities[:n] if q.expression is not None}
        self.initial_states = formulas(texts, self.names[n:], arc.model._definitions)

        # Expressions see the arc's own parameter if that is a number, and else the shared one.
        sources = common | {q.name: q._replace(name=arc.prefix + q.name) for q in arc.own[n:] if q.expression is None}
        self._derived = [i for i, quantity in enumerate(self.quantities) if quantity.expression is not None and i >= n]
        self._expressions = formulas(self._checked_texts(sources), list(sources), arc.model._definitions)
        self._sources = column([source.value for source in sources.values()], dtype)
        self._source_slots = {
            k: slot[source.name]
            for k, (name, source) in enumerate(sources.items())
            if source.is_unknown and name in self._expressions.used
        }

        read = self._names_read()
        direct = {q.name: slot[arc.prefix + q.name] for q in arc.own if q.is_unknown and q.name in read}
        direct |= {q.name: slot[q.name] for q in shared if q.is_unknown and q.name in read and q.name not in own}
        self._direct = np.array([self.names.index(name) for name in direct], int)
        #: The names that anything in the arc reads, and the unknowns on which it so depends.
        self.used = read | self._expressions.used
        self.slots = np.array(list(dict.fromkeys([*direct.values(), *self._source_slots.values()])), int)
        with_pieces = [index for index, quantity in enumerate(self.quantities) if quantity.pieces]
        #: The variables by which it needs partials.
        self.varied = list(dict.fromkeys([*self._direct.tolist(), *self._derived, *with_pieces]))

    def _parameter(self, name: str) -> int:
        if name not in self.names[self.parameters]:
            hint = suggestion(name, self.names[self.parameters])
            raise ValueError(f"{self._arc.prefix}steady sets {name!r}, which is no parameter of the arc. {hint}")
        return self.names.index(name)

    def _checked_texts(self, sources: Mapping[str, Quantity]) -> dict[str, str]:
        derived, texts = [self.names[index] for index in self._derived if index < len(self.names)], {}
        for index in self._derived:
            quantity, is_steady = self.quantities[index], index >= len(self.names)
            where = f"{self._arc.prefix}{'steady' if is_steady else 'parameters'}.{quantity.name}"
            texts[where] = quantity.expression or ""
            known = list(dict.fromkeys([*sources, *derived]))
            for name in formulas({where: texts[where]}, known, self._arc.model._definitions).used:
                if name not in sources or (name in derived and (is_steady or name != quantity.name)):
                    kind = "an expression too" if name in derived else "a function of time"
                    raise ValueError(f"{where} uses {name!r}, which is {kind}. Use parameters that are numbers.")
                if sources[name].pieces:
                    raise ValueError(f"{where} uses {name!r}, which has `pieces`. Put the expression in the equations.")
        return texts

    def _names_read(self) -> set[str]:
        model, given = self._arc.model, {*self.names, *self._arc.inputs}
        read = {*model.states, *model.params, *(model._switching._inputs if model._switching else ())}
        read |= self.initial_states.used
        for one in self._arc.series if not read >= given else ():
            if one._rule.formula:
                read |= formulas({f"sigma of {one.name!r}": one._rule.formula}, self.names, model._definitions).used
            if isinstance(one.model, StationModel):
                read.update(one.model._names())
            elif not isinstance(one.model, str):
                # What a function reads cannot be seen.
                read |= given
            elif one.model not in model.states:
                where = f"the observation model of {one.name!r}"
                read |= formulas({where: one.model}, self.names, model._definitions).used
        return read

    def moves_states(self, variable: int) -> bool:
        in_model = variable < self.parameters.start + len(self._arc.model.params)
        return in_model or variable >= len(self.names) or self.names[variable] in self.initial_states.used

    def at(self, x: Array) -> tuple[Array, Array | None]:
        """Their values, and the partials of the `varied` ones by the unknowns in `slots`. None if they are those."""
        values, count = self._values.copy(), self._direct.size
        values[self._direct] = x[self.slots[:count]]
        if len(self.varied) == count:
            return values, None
        chain, sources = np.zeros((len(self.varied), self.slots.size)), self._sources.copy()
        chain[:count, :count] = np.eye(count)
        sources[list(self._source_slots)] = x[list(self._source_slots.values())]
        values[self._derived], partials = self._expressions.evaluate(0, list(sources), values.dtype)
        for (row, source), partial in partials.items():
            if source in self._source_slots:
                chain[count + row, self.slots == self._source_slots[source]] = np.asarray(partial).astype(DOUBLE)
        if not (np.isfinite(values).all() and np.isfinite(chain).all()):
            term = self._expressions.term_at_fault(0, list(sources), values.dtype)
            raise ValueError(f"An expression for a parameter is not finite: {term or 'check the first guesses.'}")
        return values, chain

    def before_t0(self, values: Array) -> tuple[Array, list[int | None]]:
        """On the way to the steady state: the values, and the variable that each varied one then stands for."""
        before, replaced = values.copy(), {other: variable for variable, other in self._stand_ins.items()}
        before[list(replaced.values())] = values[list(replaced)]
        return before, [None if i in self._stand_ins else replaced.get(i, i) for i in self.varied]


def _in_model_order(arc: ArcInput, quantities: Mapping[str, Quantity]) -> list[Quantity]:
    first = arc.model.states + arc.model.params
    others = [name for name in quantities if name not in first]
    for name in arc.model.params:
        if name not in quantities:
            hint = f" Of those given, the model does not use {listing(others)}." if others else ""
            raise ValueError(f"Give a first guess or a fixed value for the parameter {name!r}.{hint}")
    return [quantities[name] for name in (*first, *others)]


def unused_values(arcs: Sequence[ArcInput], variables: Sequence[ArcVariables]) -> list[Finding]:
    """An unknown without a prior is left to the test of rank, which finds it too."""
    used = set().union(*(one.used for one in variables))
    given = [q.name for one in variables for q in one.quantities if q.prior or not q.is_unknown]
    unused = [name for name in dict.fromkeys(given + [name for arc in arcs for name in arc.inputs]) if name not in used]
    return [Finding(Code.UNUSED, name=name, hint=suggestion(name, sorted(used - {TIME_NAME}))) for name in unused]
