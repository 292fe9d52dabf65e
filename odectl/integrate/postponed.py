"""What events with a `delay` have yet to do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from odectl.integrate.bymember import Each
from odectl.integrate.system import System
from odectl.integrate.waiting import EVENT, SHIFT, STOPS, WHEN, Waiting

if TYPE_CHECKING:
    from odectl.integrate.saltation import Saltation


class Postponed(Waiting):
    def __init__(self, system: System, delays: Each, saltation: Saltation | None) -> None:
        state, count = system.state, len(delays.values)
        super().__init__(state, state.queue)
        self.delays, self.saltation = delays, saltation
        self.shifts = system.arithmetic.zeros(count, state.sizes.directions)
        # By event, at this instant: how often its `set` is due, and whether its stop is
        self.owed, self.stops = np.zeros(count, np.int64), np.zeros(count, np.int64)

    def collect(self) -> None:
        """What is due now leaves the queue."""
        entries = self.queue.entries
        self.owed[:], self.stops[:] = 0, 0
        for k in range(self.queue.count):
            if self.is_due(entries[k, WHEN]):
                e = int(entries[k, EVENT])
                self.owed[e], self.stops[e] = self.owed[e] + 1, self.stops[e] + int(entries[k, STOPS])
                if self.saltation is not None:
                    self.shifts[e] = entries[k, SHIFT:]
                self._strike(k)
        self._close_up()

    def take(self, e: int) -> tuple[int, bool]:
        owed, stops, self.owed[e], self.stops[e] = self.owed[e], self.stops[e] > 0, 0, 0
        return owed, stops

    def puts_off(self, e: int, stops: bool) -> bool:
        """Of an event that has just fired: whether it acts later."""
        self.delays.work_out()
        delay = self.delays.values[e]
        if 0 <= delay <= 2 * self.request.resolution(self.position.t):
            return False
        has_entered = self._enters(e, delay, stops)
        if self.saltation is not None and has_entered:
            self.saltation.after_delay(e, self.queue.entries[self.queue.count - 1, SHIFT:])
        return True
