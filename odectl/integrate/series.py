"""Taylor series of the solution, for the methods that step or start by one."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import Node
from odectl.integrate.state import NO_DERIVATIVE, NOT_FINITE
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, finite, minimum, peak, rough_power


def increment(c: Array, order: int, s: Real) -> Array:
    """The polynomial less its constant term."""
    value = c[order].copy()
    for k in range(order - 1, 0, -1):
        value = value * s + c[k]
    return value * s


def reach(c: Array, order: int, weights: Array) -> Real:
    """The s at which the last terms grow to the weights. Two terms, since symmetry may null every other one."""
    inverse = 1 / weights
    last = rough_power(peak(c[order] * inverse), -1 / order)
    return minimum(last, rough_power(peak(c[order - 1] * inverse), -1 / max(order - 1, 2)))


class Series(Record):
    def __init__(self, system: System, capacity: int, rates: Sequence[Node] = (), extra: Sequence[Node] = ()) -> None:
        self.state, self.jet = system.state, system.jet(capacity, rates, extra)

    def expand(self, t: Real, y: Array, unit: Real, order: int, c: Array, extra: Array = None) -> None:
        self.state.fcn += 1
        self.state.derivatives += 1
        c[0] = y
        self.jet(t, unit, order, c, extra)

    def expand_anew(self, t: Real, y: Array, h: Real, order: int, c: Array, extra: Array = None) -> Real:
        """Where the scale of time is not known yet. Returns a unit that keeps the coefficients in range."""
        state = self.state
        unit = h if h != 0 else state.direction * minimum(abs(state.end - t), t * 0 + 1)
        for _ in range(5):
            self.expand(t, y, unit, order, c, extra)
            if finite(peak(c[order]) + peak(c[order - 1])):
                return unit
            if not finite(peak(c[1])):
                state.status = NOT_FINITE
                return unit
            unit *= 1e-9
        state.status = NO_DERIVATIVE
        return unit
