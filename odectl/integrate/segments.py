"""An accepted step as a value. A segment holds copies of all it needs, so no event can change it.

A method has one, and fills it anew for each step that is read.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Real, Record, fused, unroll


class Segment(Record):
    """The solution from `start` to `end`, which may lie before it."""

    start: Real = 0.0
    end: Real = 0.0
    unit: Real = 1.0  # of time: s = (t - start)/unit

    def cover(self, start: Real, end: Real, unit: Real) -> None:
        self.start, self.end, self.unit = start, end, unit

    def at(self, t: Real, out: Array) -> None:
        raise NotImplementedError

    def at_each(self, times: Array, states: Array, out: Array, scratch: Array) -> None:
        """Into those states' rows, with a column for each time."""
        for j in range(len(times)):
            self.at(times[j], scratch)
            for k in range(len(states)):
                out[states[k], j] = scratch[states[k]]


class Polynomial(Segment):
    """c[0] + (s - centres[0])*(c[1] + (s - centres[1])*(c[2] + ...)): each method has its own best form."""

    def __init__(self, arithmetic: Arithmetic, states: int, centres: Sequence[float]) -> None:
        self.centres, self.c = tuple(centres), arithmetic.zeros(len(centres) + 1, states)

    def at(self, t: Real, out: Array) -> None:
        self.within((t - self.start) / self.unit, out)

    @fused
    def within(self, s: Real, out: Array) -> None:
        value = self.c[len(self.centres)]
        for k in unroll(len(self.centres) - 1, -1, -1):
            value = self.c[k] + (s - self.centres[k]) * value
        out[:] = value

    @fused
    def at_each(self, times: Array, states: Array, out: Array, scratch: Array) -> None:
        s = (times - self.start) * (1 / self.unit)
        for j in range(len(states)):
            value = 0 * s + self.c[len(self.centres), states[j]]
            for k in unroll(len(self.centres) - 1, -1, -1):
                value = self.c[k, states[j]] + (s - self.centres[k]) * value
            out[states[j]] = value


class PowerSeries(Segment):
    """The sum of c[k] s^k, to a degree that is chosen at run time."""

    degree: int = 0

    def __init__(self, arithmetic: Arithmetic, states: int, capacity: int) -> None:
        self.c = arithmetic.zeros(capacity + 1, states)

    def take(self, c: Array, degree: int) -> None:
        self.degree = degree
        for k in range(degree + 1):
            self.c[k] = c[k]

    def at(self, t: Real, out: Array) -> None:
        out[:] = self.c[0] + increment(self.c, self.degree, (t - self.start) / self.unit)

    @fused
    def at_each(self, times: Array, states: Array, out: Array, scratch: Array) -> None:
        s = (times - self.start) * (1 / self.unit)
        for j in range(len(states)):
            i = states[j]
            value = 0 * s + self.c[self.degree, i]
            for k in range(self.degree - 1, -1, -1):
                value = value * s + self.c[k, i]
            out[i] = value


@fused
def increment(c: Array, degree: int, s: Real) -> Array:
    """A power series less its constant term."""
    value = c[degree].copy()
    for k in range(degree - 1, 0, -1):
        value = value * s + c[k]
    return value * s
