"""A model's values, worked out in one arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from odectl.arithmetic import Arithmetic, Digits
from odectl.errors import Place, ProblemError
from odectl.expr.evaluate import evaluate
from odectl.expr.functions import PARTIALS
from odectl.expr.graph import Node, ordered
from odectl.expr.limits import with_limits
from odectl.kernel import Array, Real, finite, where
from odectl.model.model import Model, Times
from odectl.model.settings import Timetable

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
    def initial(self) -> Array:
        return self.constants(self.model.values.initial)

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
        """As a quotient where it is a short one, so that three times 0.1 is 0.3."""
        exact, number = spacing.exact, self.arithmetic.number
        if exact is not None and max(exact.numerator, exact.denominator) < SHORT_RATIO:
            return number(exact.numerator), number(exact.denominator)
        return self.constants([spacing])[0], number(1)

    def timetables(self, end: Real) -> list[Timetable]:
        events = zip(self.model.dynamics.events, self.model.values.times, strict=True)
        return [
            Timetable() if event.moving_times else self._timetable(f"event {event.name}", times, end)
            for event, times in events
        ]

    def _timetable(self, what: str, times: Times, end: Real) -> Timetable:
        begin, direction = self.span[0], 1 if end >= self.span[0] else -1
        if not times.every:
            listed = (
                [require_finite(t, f"{what}: at", times.place) for t in self.constants(times.at)] if times.at else []
            )
            return Timetable(times=tuple(sorted(set(listed), reverse=direction < 0)))
        numerator, denominator = self.ratio(times.every)
        start = (
            require_finite(self.constants([times.start])[0], f"{what}: start", times.place) if times.start else begin
        )
        finest = CLOSEST_TURNS * self.arithmetic.eps * max(abs(start), abs(begin), abs(end))
        if not require_finite(numerator, f"{what}: every", times.place) / denominator > finest:
            raise ProblemError(f"{what}: every: expected a positive time above the resolution of t.", times.place)
        return Timetable((start, direction * numerator, denominator))


def not_finite(value: Real, what: str) -> str:
    cause = "not a number (as from 0/0 or the root of a negative)" if value != value else "infinite or too large"
    return f"{what}: expected a finite number, but this is {cause}."


def require_finite(value: Real, what: str, place: Place | None) -> Real:
    if not finite(value):
        raise ProblemError(not_finite(value, what), place)
    return value
