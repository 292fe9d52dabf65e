"""Events that have fired and are yet to act, by their times."""

from __future__ import annotations

from odectl.integrate.outcome import Outcome
from odectl.integrate.records import Queue
from odectl.integrate.state import State
from odectl.kernel import INF, Real, Record, finite

WHEN, EVENT, STOPS, SHIFT = range(4)  # an entry's columns; from the last on, how its time moves with the tangents
STRUCK = -1  # in place of an event


class Waiting(Record):
    fault: int = Outcome.FINE

    def __init__(self, state: State, queue: Queue) -> None:
        self.request, self.position, self.schedule, self.queue = state.request, state.position, state.schedule, queue

    def begin(self) -> None:
        self.queue.count, self.fault = self.queue.count if self.request.resumed else 0, Outcome.FINE

    def next_time(self) -> Real:
        due, entries = self.request.direction * INF, self.queue.entries
        for k in range(self.queue.count):
            due = entries[k, WHEN] if self.request.ahead(due, entries[k, WHEN]) > 0 else due
        return due

    def is_due(self, when: Real) -> bool:
        return self.request.ahead(when, self.position.t) <= 2 * self.request.resolution(self.position.t)

    def _enters(self, e: int, delay: Real, stops: bool) -> bool:
        """As the last entry. If it cannot, that is a fault."""
        queue, is_sound = self.queue, finite(delay) and delay >= 0
        if not is_sound or queue.count == len(queue.entries):
            self._fail(e, Outcome.TOO_MANY_DELAYED if is_sound else Outcome.BAD_TIME)
            return False
        entry, queue.count = queue.entries[queue.count], queue.count + 1
        entry[WHEN] = self.position.t + self.request.direction * delay
        entry[EVENT], entry[STOPS] = e, 1.0 if stops else 0.0
        return True

    def _fail(self, e: int, fault: Outcome) -> None:
        self.fault = fault
        self.schedule.blame(e)

    def _strike(self, k: int) -> None:
        self.queue.entries[k, EVENT] = STRUCK

    def _close_up(self) -> None:
        """Without the entries that have been struck."""
        entries, kept = self.queue.entries, 0
        for k in range(self.queue.count):
            if entries[k, EVENT] != STRUCK:
                entries[kept], kept = entries[k], kept + 1
        self.queue.count = kept
