"""A number with a bound on its error, for what the rounding of printed entries can do to an order condition."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from odectl.readers.document import Item
from odectl.readers.syntax import Term, chained, parse_expression
from odectl.readers.tokens import tokenize

FEWEST_ROUNDED = 6  # digits: a shorter decimal is meant as it stands
LAST_PLACES = 2  # by which a longer one may be off: tables are rounded, or cut


class Ball:
    """The bound is of the first order, which is ample for radii of 1e-6 and less."""

    def __init__(self, centre: Any, radius: float = 0.0) -> None:
        self.centre, self.radius = float(centre), radius

    def __add__(self, other: Any) -> Ball:
        other = _ball(other)
        return Ball(self.centre + other.centre, self.radius + other.radius)

    def __mul__(self, other: Any) -> Ball:
        if hasattr(other, "shape"):
            return NotImplemented
        other = _ball(other)
        return Ball(self.centre * other.centre, abs(self.centre) * other.radius + abs(other.centre) * self.radius)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Ball:
        return self + -1 * other

    def __pow__(self, power: float) -> Ball:
        return Ball(self.centre**power, self.radius and abs(power * self.centre ** (power - 1)) * self.radius)

    def __truediv__(self, other: Any) -> Ball:
        return self * _ball(other) ** -1

    def __abs__(self) -> Ball:
        return Ball(abs(self.centre), self.radius)

    def __bool__(self) -> bool:
        return bool(self.centre)


def _ball(x: Any) -> Ball:
    return x if isinstance(x, Ball) else Ball(x)


def decimals(item: Item) -> dict[int, Decimal]:
    """Its numbers as they are written, by where they start."""
    numbers = [token for token in tokenize(item) if token.kind == "number"]
    return {token.start: Decimal(token.text.lower().replace("d", "e").replace("_", "")) for token in numbers}


def _rounding(x: Decimal) -> float:
    _, digits, place = x.as_tuple()
    is_rounded = int(place) < 0 and max(len(digits), -int(place)) >= FEWEST_ROUNDED
    return LAST_PLACES * 10.0 ** int(place) if is_rounded else 0.0


def ball_of(item: Item, names: Mapping[str, Ball]) -> Ball:
    """Of an entry that `exact` has read."""
    written = decimals(item)

    def ball(term: Term) -> Ball:
        args = list(map(ball, term.args))
        match term.kind, term.value, args:
            case "number", number, _:
                return Ball(number, _rounding(written[term.at]))
            case "name", (name, _), _:
                return names.get(name, Ball(math.pi))
            case "neg", _, [x]:
                return -1 * x
            case "^", _, [base, power]:
                return base**power.centre
            case "call", name, [x]:
                function = getattr(math, name)
                return Ball(function(x.centre), abs(function(x.centre + x.radius) - function(x.centre)))
        return chained(term.value, args)

    try:
        return ball(parse_expression(item, "entry", juxtapose=True))
    except (ArithmeticError, ValueError, TypeError):  # doubles cannot follow it, so it is taken as exact
        return Ball(1)
