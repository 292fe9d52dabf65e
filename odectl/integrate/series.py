"""Taylor series of the solution, for the methods that step or start by one."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import Node
from odectl.integrate.outcome import Outcome
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, finite, minimum, number_like, peak, rough_power

TRIES, SHRINK = 5, 1e-9  # of the unit of time, until the coefficients are in range


def reach(c: Array, order: int, weights: Array) -> Real:
    """The s at which the last terms grow to the weights. Two terms, since symmetry may null every other one."""
    inverse = 1 / weights
    last = rough_power(peak(c[order] * inverse), -1 / order)
    return minimum(last, rough_power(peak(c[order - 1] * inverse), -1 / max(order - 1, 2)))


class Series(Record):
    def __init__(self, system: System, capacity: int, extra: Sequence[Node] = ()) -> None:
        self.request, self.counters = system.state.request, system.state.counters
        self.jet = system.jet(capacity, extra)

    def expand(self, t: Real, y: Array, unit: Real, order: int, c: Array, extra: Array | None = None) -> None:
        self.counters.count_derivatives()
        c[0] = y
        self.jet(t, unit, order, c, extra)

    def expand_anew(
        self, t: Real, y: Array, h: Real, order: int, c: Array, extra: Array | None = None
    ) -> tuple[Real, Outcome]:
        """Where the scale of time is not known yet. Returns a unit that keeps the coefficients in range."""
        request = self.request
        unit = h if h != 0 else request.direction * minimum(abs(request.end - t), number_like(t, 1))
        for _ in range(TRIES):
            self.expand(t, y, unit, order, c, extra)
            if finite(peak(c[order]) + peak(c[order - 1])):
                return unit, Outcome.FINE
            if not finite(peak(c[1])):
                return unit, Outcome.NOT_FINITE
            unit *= SHRINK
        return unit, Outcome.NO_DERIVATIVE
