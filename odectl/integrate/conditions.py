"""`whenever`: conditions that fire each time they turn true, whatever makes them."""

from __future__ import annotations

import numpy as np

from odectl.integrate.actions import Actions
from odectl.integrate.bymember import Each
from odectl.integrate.instant import Instant
from odectl.integrate.switching import Switching
from odectl.kernel import Real, Record, positions
from odectl.model.model import Direction


class Conditions(Record):
    """The side of its guard says whether one holds. On the guard's zero, where > and >= differ, its own value does."""

    def __init__(self, actions: Actions, switching: Switching, values: Each) -> None:
        state = actions.system.state
        self.actions, self.switching, self.values = actions, switching, values
        self.request, self.cells, self.truths = state.request, state.cells, state.truths
        self.position, self.g = state.position, actions.system.arithmetic.zeros(switching.guards.count)
        self.instant, self.before_set = Instant(switching), actions.system.arithmetic.zeros(actions.count)
        self.events, self.rises = positions(np.flatnonzero(actions.has_condition)), np.zeros(actions.count, np.int64)

    def begin(self) -> None:
        if not self.request.resumed:
            self.truths.holds[:] = 0.0

    def _is_inside(self, e: int, side: float) -> bool:
        return side > 0 and self.actions.direction[e] == Direction.BECOMES_TRUE

    def _holds_on_zero(self, e: int) -> bool:
        i = self.actions.guard[e]
        return (self.cells.cell[i] == 0 or self.switching.guards.g[i] == 0) and self.values.values[e] > 0

    def _holds_onward(self, e: int, side: float) -> bool:
        return self._is_inside(e, side) and not self.instant.falls_at_once(self.actions.guard[e])

    def _holds_apart(self, e: int) -> bool:
        """At an instant for which its guard has a value of its own."""
        i, is_equality = self.actions.guard[e], self.actions.direction[e] == Direction.ANY
        if not self.instant.stands_apart(i):
            return False
        if abs(self.instant.g[i]) <= self.switching.noise[i]:
            return is_equality or self.values.values[e] > 0
        return self._is_inside(e, self.instant.g[i])

    def _side(self, i: int) -> Real:
        """That the guard is about to be on. On its way into NaN or out of it, it passes no bound."""
        cell, g, side = self.cells.cell[i], self.switching.guards.g[i], self.switching.exits[i]
        return g if g != g or cell != cell else side if side != 0 else cell

    def mark(self, is_start: bool) -> None:
        """Those that the motion has turned true, or the start finds so."""
        switching, holds = self.switching, self.truths.holds
        self.values.work_out()
        self.instant.measure()
        for k in range(len(self.events)):
            e, i = self.events[k], self.actions.guard[self.events[k]]
            if is_start and not self.actions.fires_at_start[e]:
                holds[e] = 1.0 if self.values.values[e] > 0 else 0.0
            side, held = self._side(i), holds[e] > 0
            # An equality, in passing
            is_met = self.actions.direction[e] == Direction.ANY and (switching.crosses(i) or self.instant.has_landed(i))
            is_on_zero = self._holds_on_zero(e) and (held or is_start or (self.cells.cell[i] == 0 and side == 0))
            now = self._holds_onward(e, side) or is_met or is_on_zero or self._holds_apart(e)
            has_gap = self.instant.stands_apart(i) and not self._holds_apart(e)  # as t != 2 has
            self.rises[e], holds[e] = int(now and (has_gap or not held)), 1.0 if now else 0.0

    def note_falls(self) -> None:
        """Those that a `set` has turned false, so that a later one at this instant can turn them true again."""
        guards, self.before_set[:] = self.switching.guards, self.values.values
        self.values.work_out()
        guards.values(self.position.t, self.position.y, self.g)
        for k in range(len(self.events)):
            e, i = self.events[k], self.actions.guard[self.events[k]]
            has_sunk = self.g[i] < guards.g[i] - guards.noise[i]
            awaits_switch = self.before_set[e] > 0 and self.g[i] == guards.g[i] > guards.noise[i]
            if self.values.values[e] == 0 and (has_sunk or awaits_switch):
                self.truths.holds[e] = 0.0

    def have_risen(self) -> bool:
        """By what has just been set, with the guards placed anew. If none has, the instant is over."""
        holds, count = self.truths.holds, 0
        self.values.work_out()
        self.instant.measure()
        for k in range(len(self.events)):
            e = self.events[k]
            side = self.cells.cell[self.actions.guard[e]]
            now = self._holds_onward(e, side) or self._holds_on_zero(e) or self._holds_apart(e)
            self.rises[e], holds[e] = int(now and holds[e] == 0), 1.0 if now else 0.0
            count += self.rises[e]
        return count > 0

    def close(self) -> None:
        """One that holds only at this instant is false from here on."""
        for k in range(len(self.events)):
            e, cell = self.events[k], self.cells.cell[self.actions.guard[self.events[k]]]
            self.truths.holds[e] = self.truths.holds[e] if cell == 0 or self._is_inside(e, cell) else 0.0
