"""A number with a bound on its error, for what the rounding of printed entries can do to an order condition."""

from __future__ import annotations

from typing import Any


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

    def __pow__(self, power: int) -> Ball:
        return Ball(self.centre**power, abs(power * self.centre ** (power - 1)) * self.radius)

    def __truediv__(self, other: Any) -> Ball:
        return self * _ball(other) ** -1

    def __abs__(self) -> Ball:
        return Ball(abs(self.centre), self.radius)

    def __bool__(self) -> bool:
        return bool(self.centre)


def _ball(x: Any) -> Ball:
    return x if isinstance(x, Ball) else Ball(x)
