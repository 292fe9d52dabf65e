"""Single numbers that a run is asked for, such as a peak or an area."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from odectl.errors import Place, ProblemError
from odectl.kernel import Array, Real, finite
from odectl.model.model import NO_EXPRESSIONS, Expressions

ROUNDINGS = 8  # of a time, by which a window may reach beyond the span


class Statistic(IntEnum):
    VALUE, MAX, MIN, ARGMAX, ARGMIN, INTEGRAL, MEAN = range(7)


class Measures(NamedTuple):
    """Each is a statistic of a formula over a window of time."""

    formulas: Expressions = NO_EXPRESSIONS
    windows: Expressions = NO_EXPRESSIONS  # all `from`, and then all `to`; infinite where none is given
    statistics: tuple[Statistic, ...] = ()
    places: tuple[Place, ...] = ()
    is_given: tuple[bool, ...] = ()  # by element of `windows`

    @property
    def labels(self) -> tuple[str, ...]:
        return self.formulas.labels

    @property
    def kind(self) -> object:
        """All that is compiled."""
        return self.statistics and (self.formulas.digest, self.windows.digest, self.statistics)

    def misfits(self, windows: Array, start: Real | Array, end: Real | Array, eps: Real) -> Array:
        """By measure: whether the values of its window fail to lie in the span. There may be a row for each member."""
        begins, ends = np.split(windows, 2, axis=-1)
        low, high = np.minimum(start, end), np.maximum(start, end)
        slack = ROUNDINGS * eps * np.maximum(np.abs(start), np.where(finite(end), np.abs(end), 0))

        is_outside = ~((low - slack <= windows) & (windows <= high + slack)) & np.array(self.is_given)
        is_reversed = finite(begins) & finite(ends) & (ends < begins) & (start < end)
        is_endless = ~finite(begins) & np.array(self.is_given[: len(self.labels)])
        return np.logical_or(*np.split(is_outside, 2, axis=-1)) | is_reversed | is_endless

    def refusal(self, k: int, windows: Array, start: Real, end: Real, case: str = "") -> ProblemError:
        edges = {"from": k, "to": k + len(self.labels)}
        begin, close = (float(windows[i]) for i in edges.values())
        span = f"the span [{float(start):g}, {float(end):g}]"
        if self.statistics[k] == Statistic.VALUE:
            fault = f"`at` is {begin:g}, which lies outside {span}"
        elif min(start, end) <= close < begin <= max(start, end):
            fault = f"`from` is {begin:g}, which lies after `to`, {close:g}"
        else:
            given = " ".join(f"{key} {float(windows[i]):g}" for key, i in edges.items() if self.is_given[i])
            fault = f"its window, {given}, reaches outside {span}"
        return ProblemError(f"measure {self.labels[k]}: {case}{fault}.", self.places[k])


NO_MEASURES = Measures()
