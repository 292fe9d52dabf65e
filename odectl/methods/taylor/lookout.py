"""The lookout for lanes. What would take a rejected step or a second look is left to the member's own run."""

from __future__ import annotations

from odectl.integrate.arguments import BENT, PARTS, Arguments, by_kind
from odectl.integrate.lookout import GROWTH, GUESSES, OVERSHOOT, SURPRISE, guess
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

    @outlined
    def check_first(self, is_first: Array, t: Array, h: Array, y: Array, tangent: Array, new: Array) -> None:
        for number in range(GUESSES):
            share, inside = guess(number, y, tangent, new)
            for each in self.arguments:
                each.values(t + share * h, inside, each.inside)
                self.is_lost[:] = where(is_first * peak(each.excursions(each.inside, 0.0)) > 1, 1.0, self.is_lost)

    @outlined
    def _walk(self, start: Array, t: Array, y: Array, h: Array) -> None:
        for each in self.arguments:
            for part in range(1, PARTS + 1):
                each.values(t - h * (1 - part / PARTS), start + (y - start) * (part / PARTS), each.inside)
                each.walk(part, self.last_size == 0, 0.0)
            self.is_lost[:] = where((h != 0) & (peak(each.roughness) > BENT), 1.0, self.is_lost)

    def longest(self, start: Array, t: Array, y: Array, h: Array) -> Array:
        """After steps of h from `start` that have ended at t and y. One of no length begins a member."""
        self.strain[:], bent = 0.0, 0.0
        weight = where(self.last_size > 0, abs(h) / (abs(h) + self.last_size), 0.0)
        for each in self.arguments:
            each.values(t, y, each.now)
            self.strain[:] = where(h != 0, maximum(peak(each.strains(abs(h), weight, 0.0)), self.strain), 0.0)
            if each.is_curved:
                each.values(t - h * (1 / PARTS), y + (start - y) * (1 / PARTS), each.inside)
                bent += peak(where(h != 0, peak(each.bends()), 0.0))
        if bent > 0 or peak(self.strain) > SURPRISE:
            self._walk(start, t, y, h)
        for each in self.arguments:
            each.move_on(where(h != 0, 1 / abs(h), 0.0))
        self.last_size[:] = abs(h)
        self.held += where(self.strain > 1, 1.0, 0.0)
        self.is_lost[:] = where((self.strain > OVERSHOOT) | (self.held > MOST_HELD), 1.0, self.is_lost)
        return abs(h) / maximum(self.strain, 1 / GROWTH)
