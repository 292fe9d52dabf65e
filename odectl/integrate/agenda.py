"""Events that fire first and act afterwards, one at a time, as SBML's do.

A firing joins the agenda with its time, and with its values if it is to keep those. Of what is due, the highest
priority acts; then the conditions are read again, and what that brings about takes its place among the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from odectl.integrate.actions import Actions
from odectl.integrate.bymember import Each
from odectl.integrate.outcome import Outcome
from odectl.kernel import INF, Real, Record, finite, outlined, positions
from odectl.model.model import Event

if TYPE_CHECKING:
    from odectl.integrate.saltation import Saltation

WHEN, EVENT, STOPS, SHIFT = range(4)  # an entry's columns. After how its time moves with the tangents come its values
PRIME, MIXINGS = 2**31 - 1, 3  # for lots that look random, and are the same in every run


class Agenda(Record):
    fault: int = Outcome.FINE
    has_set: bool = False  # anything, in the last `act`

    def __init__(
        self,
        actions: Actions,
        events: Sequence[Event],
        delays: Each | None,
        priorities: Each | None,
        saltation: Saltation | None,
    ) -> None:
        state, sizes = actions.system.state, [event.size for event in events]
        self.request, self.position, self.pending, self.truths = (
            state.request,
            state.position,
            state.pending,
            state.truths,
        )
        self.actions, self.schedule, self.saltation = actions, state.schedule, saltation
        self.delays, self.priorities, self.first_value = delays, priorities, SHIFT + state.sizes.directions
        manners = [(x.is_on_agenda, x.keeps_values, x.lapses, x.priority is not None) for x in events]
        self.takes, self.keeps_values, self.lapses, self.is_ranked = map(positions, np.repeat(manners, sizes, 0).T)

    def begin(self) -> None:
        self.pending.count, self.fault = self.pending.count if self.request.resumed else 0, Outcome.FINE

    def next_time(self) -> Real:
        due, entries = self.request.direction * INF, self.pending.entries
        for k in range(self.pending.count):
            due = entries[k, WHEN] if self.request.ahead(due, entries[k, WHEN]) > 0 else due
        return due

    def _is_due(self, when: Real) -> bool:
        return self.request.ahead(when, self.position.t) <= 2 * self.request.resolution(self.position.t)

    def has_due(self) -> bool:
        return self._is_due(self.next_time())

    @outlined
    def add(self, e: int, stops: bool) -> None:
        """An event that has just fired."""
        pending, saltation, values, delay = self.pending, self.saltation, self.actions.values, 0.0
        if self.delays is not None:
            self.delays.work_out()
            delay = self.delays.values[e]
        if not (finite(delay) and delay >= 0 and pending.count < len(pending.entries)):
            self.fault = Outcome.TOO_MANY_DELAYED if finite(delay) and delay >= 0 else Outcome.BAD_TIME
            self.schedule.blame(e)
            return
        entry, pending.count = pending.entries[pending.count], pending.count + 1
        entry[WHEN], entry[EVENT], entry[STOPS] = (
            self.position.t + self.request.direction * delay,
            e,
            1.0 if stops else 0.0,
        )
        if saltation is not None:
            entry[SHIFT : self.first_value] = saltation.shift()
            saltation.after_delay(e, entry[SHIFT : self.first_value])
            saltation.open()
        values.work_out()
        for k in range(values.first[e], values.first[e + 1]):
            entry[self.first_value + k - values.first[e]] = values.at(k)
        if saltation is not None:
            saltation.close()

    def drop_lapsed(self) -> None:
        """Those whose condition had to hold until they act."""
        pending, kept = self.pending, 0
        for k in range(pending.count):
            e = int(pending.entries[k, EVENT])
            if not self.lapses[e] or self.truths.holds[e] > 0:
                pending.entries[kept], kept = pending.entries[k], kept + 1
        pending.count = kept

    @outlined
    def act(self, so_far: Outcome) -> Outcome:
        """What is due, until one has set something."""
        pending, saltation, values = self.pending, self.saltation, self.actions.values
        self.has_set = False
        while so_far <= Outcome.STOPPED and not self.has_set and self.has_due():
            first = self._most_urgent()
            entry = pending.entries[first]
            e = int(entry[EVENT])
            if saltation is not None:
                saltation.turn_to(entry[SHIFT : self.first_value])
                saltation.open()
            values.work_out()
            for k in range(values.first[e], values.first[e + 1] if self.keeps_values[e] else 0):
                values.put(k, entry[self.first_value + k - values.first[e]])
            so_far = self.actions.apply(e, entry[STOPS] > 0, so_far)
            if saltation is not None:
                saltation.close()
            pending.count -= 1
            for k in range(first, pending.count):
                pending.entries[k] = pending.entries[k + 1]
            self.has_set = self.actions.sets(e) and so_far != Outcome.BAD_ASSIGNMENT
        return so_far

    def _most_urgent(self) -> int:
        """Equal priorities draw lots. Without one, an event counts as 0, and the earlier firing goes first."""
        best, highest, ties, entries = -1, -INF, 0, self.pending.entries
        if self.priorities is not None:
            self.priorities.work_out()
        for k in range(self.pending.count):
            e = int(entries[k, EVENT])
            priority = 0.0 if self.priorities is None else self.priorities.values[e]
            if self._is_due(entries[k, WHEN]) and (best < 0 or priority > highest):
                best, highest, ties = k, priority, 1
            elif self._is_due(entries[k, WHEN]) and priority == highest and self.is_ranked[e]:
                ties += 1
                best = k if self._lot(k) % ties == 0 else best
        return best

    def _lot(self, k: int) -> int:
        lot = k + 101 * self.pending.count
        for e in range(self.actions.count):
            lot = (48271 * lot + self.schedule.counts[e]) % PRIME
        for _ in range(MIXINGS):
            lot = (lot * lot + 48271) % PRIME
        return lot // 256  # its last bits are the least mixed
