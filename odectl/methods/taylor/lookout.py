"""The lookout for lanes. What would take a rejected step or a second look is left to the member's own run."""

from __future__ import annotations

from odectl.integrate.lookout import BULGE, GROWTH, GUESSES, LEAP, OVERSHOOT, Arguments, by_kind, guess
from odectl.integrate.system import System
from odectl.kernel import Array, Record, maximum, outlined, peak, where

MOST_HELD = 500  # steps of a member; more may be held back by rounding alone


class LaneLookout(Record):
    def __init__(self, system: System, lanes: int) -> None:
        self.arguments = [Arguments(system, kind, nodes, lanes) for kind, nodes in by_kind(system).items()]
        self.strain, self.held, self.is_lost, self.last_size = (system.arithmetic.zeros(lanes) for _ in range(4))

    def refresh(self, parameters: Array, cells: Array) -> None:
        for each in self.arguments:
            each.values.refresh(parameters, cells)

    def begin(self, lane: int) -> None:
        self.held[lane], self.is_lost[lane] = 0.0, 0.0

    def are_unforetold(self, taken: Array, h: Array) -> Array:
        return (taken >= 0) & ((taken <= 1) | (abs(h) > LEAP * self.last_size))

    @outlined
    def look_inside(self, taken: Array, t: Array, h: Array, y: Array, tangent: Array, new: Array) -> None:
        is_due = where(self.are_unforetold(taken, h), 1.0, 0.0)
        for each in self.arguments:
            each.values(t + h, new, each.now)
            at_end = each.excursions(0.0)
            each.leeway[:] = maximum(where(taken == 0, 0.0, BULGE) * at_end, 1.0)
            self.is_lost[:] = where((taken == 0) & (peak(at_end) > 1), 1.0, self.is_lost)
        for number in range(GUESSES):
            share, inside = guess(number, y, tangent, new)
            for each in self.arguments:
                each.values(t + share * h, inside, each.now)
                self.is_lost[:] = where(is_due * peak(each.excursions(0.0) / each.leeway) > 1, 1.0, self.is_lost)

    def longest(self, t: Array, y: Array, h: Array) -> Array:
        """After steps of h that have ended at t and y. One of no length begins a member."""
        self.strain[:] = 0.0
        weight = where(self.last_size > 0, abs(h) / (abs(h) + self.last_size), 0.0)
        for each in self.arguments:
            each.values(t, y, each.now)
            self.strain[:] = where(h != 0, maximum(peak(each.strains(abs(h), weight, 0.0)), self.strain), 0.0)
            each.move_on(where(h != 0, 1 / abs(h), 0.0))
        self.last_size[:] = abs(h)
        self.held += where(self.strain > 1, 1.0, 0.0)
        self.is_lost[:] = where((self.strain > OVERSHOOT) | (self.held > MOST_HELD), 1.0, self.is_lost)
        return abs(h) / maximum(self.strain, 1 / GROWTH)
