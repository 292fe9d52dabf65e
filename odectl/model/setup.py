"""A model's values, worked out in one arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from odectl.arithmetic import Arithmetic, Digits
from odectl.errors import Place, ProblemError
from odectl.expr.evaluate import evaluate
from odectl.expr.functions import PARTIALS
from odectl.expr.graph import Node, ordered
from odectl.expr.limits import with_limits
from odectl.kernel import Array, Real, finite, where
from odectl.model.model import Model

if TYPE_CHECKING:
    from odectl.model.start import Start

SHORT_RATIO = 10**7  # a numerator and a denominator below this are exact, and so are their multiples for a long time
WIDE = 30  # digits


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

    def short_ratio(self, spacing: Node) -> tuple[Real, Real] | None:
        """As a quotient if it is a short one, so that three times 0.1 is 0.3."""
        exact, number = spacing.exact, self.arithmetic.number
        if exact is None or max(exact.numerator, exact.denominator) >= SHORT_RATIO:
            return None
        return number(exact.numerator), number(exact.denominator)


def not_finite(value: Real, what: str) -> str:
    cause = "not a number (as from 0/0 or the root of a negative)" if value != value else "infinite or too large"
    return f"{what}: expected a finite number, but this is {cause}."


def require_finite(value: Real, what: str, place: Place | None) -> Real:
    if not finite(value):
        raise ProblemError(not_finite(value, what), place)
    return value
