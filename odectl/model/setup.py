"""A model's values, worked out in one arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl.arithmetic import Arithmetic, Digits
from odectl.errors import Place, ProblemError
from odectl.expr.evaluate import evaluate
from odectl.expr.functions import PARTIALS
from odectl.expr.graph import Node, ordered
from odectl.expr.limits import with_limits
from odectl.kernel import INF, NAN, Array, Real, finite, where
from odectl.model.model import Event, Model, Times
from odectl.model.settings import Timetable

if TYPE_CHECKING:
    from odectl.model.start import Start

SHORT_RATIO = 10**7  # a numerator and a denominator below this are exact, and so are their multiples for a long time
WIDE = 30  # digits
CLOSEST_TURNS = 64  # units of round-off in t, between two turns of an event


class Setup:
    """`varied` has the values of a sweep's member. With a row for each of many, so has all that reads them."""

    def __init__(self, model: Model, arithmetic: Arithmetic, varied: Array | None = None) -> None:
        self.model, self.arithmetic, self.varied = model, arithmetic, varied

    def constants(self, nodes: Sequence[Node]) -> Array:
        if self.varied is None:
            return self._within_range(nodes, evaluate(nodes, {}, self.arithmetic, lambda: self.data))
        mended = with_limits(nodes, self.arithmetic).roots
        return evaluate(mended, {"varied": self.varied}, self.arithmetic, lambda: self.data)

    def _within_range(self, nodes: Sequence[Node], values: Array) -> Array:
        """A logistic or a softplus may overflow on its way to a finite value. Many digits have a far wider range."""
        if not self.arithmetic.is_double or finite(values).all() or all(n.op not in PARTIALS for n in ordered(nodes)):
            return values
        wide = Setup(self.model, Digits(WIDE)).constants(nodes)
        return where(finite(values), values, wide.astype(float))

    def evaluate(self, nodes: Sequence[Node], **inputs: Real | Array) -> Array:
        """Nodes of the dynamics, by default with the parameters' first values."""
        return evaluate(nodes, {"p": self.parameters, **inputs}, self.arithmetic, lambda: self.data)

    @cached_property
    def parameters(self) -> Array:
        return self.constants(self.model.values.parameters)

    @cached_property
    def guessed(self) -> Array:
        """The initial values as they are written."""
        return self.constants(self.model.values.initial)

    @cached_property
    def initial(self) -> Array:
        """With the guesses solved for, as far as they can be. For many members, the driver does that if it can."""
        constraints = self.model.dynamics.constraints
        if not constraints or (self.varied is not None and self.varied.ndim == 2 and constraints.are_guesses_last):
            return self.guessed
        if self.varied is not None and self.varied.ndim == 2:
            return np.array([Setup(self.model, self.arithmetic, values).initial for values in self.varied])
        return self.start.y

    @cached_property
    def start(self) -> Start:
        from odectl.model.start import Start

        with self.arithmetic.active():
            return Start(self.model, self.arithmetic, self.span[0], self.guessed, self.parameters, self.data)

    @cached_property
    def span(self) -> Array:
        return self.constants(self.model.values.span)

    @cached_property
    def data(self) -> Array:
        """Of all tables."""

        def column(entries: Sequence[Any]) -> list[Real]:
            return list(
                self.constants(entries) if isinstance(entries[0], Node) else map(self.arithmetic.number, entries)
            )

        with self.arithmetic.active():
            tables = [table.data(column(table.x), column(table.y)) for table in self.model.values.tables.values()]
        return self.arithmetic.array([number for table in tables for number in table])

    def reference(self, end: Real) -> dict[int, Real]:
        """Known values at the end by state, unless that is not the model's own."""
        positions, nodes = self.model.values.reference
        return (
            dict(zip(positions.tolist(), self.constants(nodes), strict=True)) if nodes and end == self.span[1] else {}
        )

    def ratio(self, spacing: Node) -> tuple[Real, Real]:
        return self._ratio(spacing.exact, self.constants([spacing])[0])

    def _ratio(self, exact: Fraction | None, value: Real) -> tuple[Real, Real]:
        """As a quotient where it is a short one, so that three times 0.1 is 0.3."""
        number = self.arithmetic.number
        if exact is not None and max(exact.numerator, exact.denominator) < SHORT_RATIO:
            return number(exact.numerator), number(exact.denominator)
        return value, number(1)

    def timetables(self, end: Real) -> list[Timetable]:
        """By single event."""
        events = zip(self.model.dynamics.events, self.model.values.times, strict=True)
        return [table for event, times in events for table in self._timetables(event, times, end)]

    def _timetables(self, event: Event, times: Times, end: Real) -> Iterator[Timetable]:
        if times.place is None:
            yield from [Timetable()] * event.size
            return
        begin, direction = self.span[0], 1 if end >= self.span[0] else -1
        at = (
            self.constants(times.at).reshape(-1, event.size)
            if times.at and not event.moving_times
            else np.zeros((0, event.size))
        )
        every, starts, ends = (self.constants([x]) if x else [NAN] * event.size for x in times[:3])
        for i, name in enumerate(event.names):
            what = f"event {name}"
            start = require_finite(starts[i], f"{what}: start", times.place) if times.start else begin
            if (
                times.until
                and not direction * (ends[i] - (start if times.start else ends[i])) >= 0
                and ends[i] != direction * INF
            ):
                raise ProblemError(f"{what}: `until` must be a time, and cannot come before `start`.", times.place)
            if not times.every:
                listed = {require_finite(t, f"{what}: at", times.place) for t in at[:, i]}
                yield Timetable(times=tuple(sorted(listed, reverse=direction < 0)), window=(starts[i], ends[i]))
                continue
            numerator, denominator = self._ratio(times.every.graph.take(times.every, i).exact, every[i])
            finest = CLOSEST_TURNS * self.arithmetic.eps * max(abs(t) for t in (start, begin, end) if finite(t))
            if not require_finite(numerator, f"{what}: every", times.place) / denominator > finest:
                raise ProblemError(f"{what}: every: expected a positive time above the resolution of t.", times.place)
            yield Timetable((start, direction * numerator, denominator), window=(NAN, ends[i]))


def not_finite(value: Real, what: str) -> str:
    cause = "not a number (as from 0/0 or the root of a negative)" if value != value else "infinite or too large"
    return f"{what}: expected a finite number, but this is {cause}."


def require_finite(value: Real, what: str, place: Place | None) -> Real:
    if not finite(value):
        raise ProblemError(not_finite(value, what), place)
    return value
