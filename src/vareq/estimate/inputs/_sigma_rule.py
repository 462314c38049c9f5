"""What a series says of its σ."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import as_text
from ._quantities import check_keys

_KEYS = ("estimate", "relative", "absolute", "model")
# As a part of the largest value. One that is near 0 by chance must not rule the first fit.
_LEAST_VALUE = 0.01


class SigmaRule(NamedTuple):
    """σ is √((`fraction`·computed)² + `absolute`²), or a `formula`. With none of the three, it is the series' own."""

    fraction: float = 0.0
    absolute: float = 0.0
    formula: str | None = None
    #: The dict that asked for an estimate. Its identity tells which series share that.
    request: Mapping[str, Any] | None = None
    is_left_out: bool = False

    @property
    def parts(self) -> Array:
        return np.array([self.fraction, self.absolute])

    @property
    def lacks_floor(self) -> bool:
        """Whether σ goes to 0 with the computed value."""
        return bool(self.fraction and not self.absolute)

    def first_sigma(self, values: Array) -> Any:
        """The σ that a fit starts with. It follows the values, so that their unit does not matter."""
        present = values[~np.isnan(values)]
        size = float(np.abs(present).max(initial=0)) or 1.0
        if self.fraction:
            return np.maximum(np.hypot(self.fraction * values, self.absolute), self.fraction * _LEAST_VALUE * size)
        if self.absolute or self.formula:
            return self.absolute or 1.0
        return float(present.std()) if np.unique(present).size > 1 else size


def read_sigma_table(table: Mapping[str, Any], where: str, of_logarithms: bool) -> SigmaRule:
    check_keys(table, _KEYS, where)
    if "model" in table:
        if len(table) > 1:
            raise ValueError(f"{where}: `model` takes no other key. To estimate a part of it, make that a parameter.")
        return SigmaRule(formula=as_text(table["model"], where))
    estimate, relative, absolute = table.get("estimate", False), table.get("relative"), table.get("absolute")
    if not isinstance(estimate, (bool, np.bool_)):
        raise ValueError(f"{where}: `estimate` must be true or false, not {estimate!r}.")
    if absolute is not None and not _is_positive(absolute):
        raise ValueError(f"{where}: `absolute` must be a positive number, not {absolute!r}.")
    if absolute is not None and of_logarithms:
        raise ValueError(f"{where}: `absolute` is in the unit of the values, so leave out the transform.")
    if relative is not None and not _is_positive(relative):
        raise ValueError(f"{where}: `relative` must be a positive fraction such as 0.05, not {relative!r}.")
    if not (estimate or relative or absolute):
        raise ValueError(f"{where} needs `estimate` to be true, or a fraction such as 0.05 for `relative`.")
    if of_logarithms:
        # A relative error in a value is an absolute one in its logarithm.
        relative, absolute = None, relative
    return SigmaRule(float(relative or 0), float(absolute or 0), request=table if estimate else None)


def _is_positive(number: Any) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) < np.inf
