"""What events with a `delay` have yet to do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from odectl.integrate.bymember import Each
from odectl.integrate.outcome import Outcome
from odectl.integrate.system import System
from odectl.kernel import INF, Real, Record, finite

if TYPE_CHECKING:
    from odectl.integrate.saltation import Saltation

WHEN, EVENT, STOPS, SHIFT = range(4)  # the columns of the queue; from the last on, how the time moves with the tangents


class Postponed(Record):
    fault: int = Outcome.FINE

    def __init__(self, system: System, delays: Each, saltation: Saltation | None) -> None:
        state, count = system.state, len(delays.values)
        self.request, self.position, self.queue, self.schedule = (
            state.request,
            state.position,
            state.queue,
            state.schedule,
        )
        self.delays, self.saltation = delays, saltation
        self.shifts = system.arithmetic.zeros(count, state.sizes.directions)
        # By event, at this instant: how often its `set` is due, and whether its stop is
        self.owed, self.stops = np.zeros(count, np.int64), np.zeros(count, np.int64)

    def begin(self) -> None:
        self.queue.count = self.queue.count if self.request.resumed else 0

    def next_time(self) -> Real:
        due = self.request.direction * INF
        for k in range(self.queue.count):
            due = self.queue.entries[k, WHEN] if self.request.ahead(due, self.queue.entries[k, WHEN]) > 0 else due
        return due

    def collect(self) -> None:
        """What is due now leaves the queue."""
        queue, t, kept = self.queue, self.position.t, 0
        self.owed[:], self.stops[:], self.fault = 0, 0, Outcome.FINE
        for k in range(queue.count):
            if self.request.ahead(queue.entries[k, WHEN], t) <= 2 * self.request.resolution(t):
                e = int(queue.entries[k, EVENT])
                self.owed[e], self.stops[e] = self.owed[e] + 1, self.stops[e] + int(queue.entries[k, STOPS])
                if self.saltation is not None:
                    self.shifts[e] = queue.entries[k, SHIFT:]
            else:
                queue.entries[kept], kept = queue.entries[k], kept + 1
        queue.count = kept

    def take(self, e: int) -> tuple[int, bool]:
        owed, stops, self.owed[e], self.stops[e] = self.owed[e], self.stops[e] > 0, 0, 0
        return owed, stops

    def puts_off(self, e: int, stops: bool) -> bool:
        """Of an event that has just fired: whether it acts later."""
        queue, t = self.queue, self.position.t
        self.delays.work_out()
        delay = self.delays.values[e]
        if 0 <= delay <= 2 * self.request.resolution(t):
            return False
        if finite(delay) and delay > 0 and queue.count < len(queue.entries):
            entry, queue.count = queue.entries[queue.count], queue.count + 1
            entry[WHEN], entry[EVENT], entry[STOPS] = t + self.request.direction * delay, e, 1.0 if stops else 0.0
            if self.saltation is not None:
                self.saltation.after_delay(e, entry[SHIFT:])
        else:
            self.fault = Outcome.TOO_MANY_DELAYED if finite(delay) and delay > 0 else Outcome.BAD_TIME
            self.schedule.blame(e)
        return True
