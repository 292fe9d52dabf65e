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
from odectl.integrate.waiting import EVENT, SHIFT, STOPS, WHEN, Waiting
from odectl.kernel import INF, outlined, positions
from odectl.model.model import Event

if TYPE_CHECKING:
    from odectl.integrate.saltation import Saltation

# For lots that look random, and are the same in every run: Park and Miller's generator, and then some squarings
PRIME, MULTIPLIER, SQUARINGS = 2**31 - 1, 48271, 3
LAST_BITS = 256  # which are the least mixed


class Agenda(Waiting):
    """An entry ends with the values from the time of firing."""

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
        super().__init__(state, state.pending)
        self.actions, self.truths, self.saltation = actions, state.truths, saltation
        self.delays, self.priorities, self.first_value = delays, priorities, SHIFT + state.sizes.directions
        manners = [(x.is_on_agenda, x.keeps_values, x.lapses, x.priority is not None) for x in events]
        self.takes, self.keeps_values, self.lapses, self.is_ranked = map(positions, np.repeat(manners, sizes, 0).T)
        staged = [(np.zeros(len(x.states.positions)), np.isin(x.parameters.positions, x.staged)) for x in events]
        self.is_staged = positions(np.concatenate([part for parts in staged for part in parts]))  # by target

    def has_due(self) -> bool:
        return self.is_due(self.next_time())

    @outlined
    def add(self, e: int, stops: bool) -> None:
        """An event that has just fired."""
        saltation, values, delay = self.saltation, self.actions.values, 0.0
        if self.lapses[e]:  # it has been false since it last fired, if only for an instant
            for k in range(self.queue.count):
                if self.queue.entries[k, EVENT] == e:
                    self._strike(k)
            self._close_up()
        if self.delays is not None:
            self.delays.work_out()
            delay = self.delays.values[e]
        if delay == INF or not self._enters(e, delay, stops):
            return
        entry = self.queue.entries[self.queue.count - 1]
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
        for k in range(self.queue.count):
            e = int(self.queue.entries[k, EVENT])
            if self.lapses[e] and self.truths.holds[e] == 0:
                self._strike(k)
        self._close_up()

    @outlined
    def act(self, so_far: Outcome) -> Outcome:
        """What is due, until one has set something."""
        saltation, self.has_set = self.saltation, False
        while so_far <= Outcome.STOPPED and not self.has_set and self.has_due():
            first = self._most_urgent()
            entry = self.queue.entries[first]
            e = int(entry[EVENT])
            if saltation is not None:
                saltation.turn_to(entry[SHIFT : self.first_value])
                saltation.open()
            self._work_out_values(first, e)
            so_far = self.actions.apply(e, entry[STOPS] > 0, so_far, allows_infinity=True)
            if saltation is not None:
                saltation.close()
            self._strike(first)
            self._close_up()
            self.has_set = self.actions.sets(e) and so_far != Outcome.BAD_ASSIGNMENT
        return so_far

    def _work_out_values(self, k: int, e: int) -> None:
        """The staged parameters get theirs first, for the others to read."""
        actions, values, has_staged = self.actions, self.actions.values, False
        entry, offset = self.queue.entries[k], self.first_value - values.first[e]
        for j in range(values.first[e], values.first[e + 1]):
            if self.is_staged[values.slots[j]]:
                self.position.set_parameter(actions.targets[values.slots[j]] - actions.system.n, entry[offset + j])
                has_staged = True
        if has_staged:
            actions.system.refresh()
        values.work_out()
        for j in range(values.first[e], values.first[e + 1]):
            if self.keeps_values[e] or self.is_staged[values.slots[j]]:
                values.put(j, entry[offset + j])

    def _most_urgent(self) -> int:
        """Equal priorities draw lots. Without one, an event counts as 0, and the earlier firing goes first."""
        best, highest, ties, entries = -1, -INF, 0, self.queue.entries
        if self.priorities is not None:
            self.priorities.work_out()
        for k in range(self.queue.count):
            e, is_due = int(entries[k, EVENT]), self.is_due(entries[k, WHEN])
            priority = 0.0 if self.priorities is None else self.priorities.values[e]
            if is_due and priority != priority:
                self._fail(e, Outcome.BAD_TIME)
            if is_due and (best < 0 or priority > highest):
                best, highest, ties = k, priority, 1
            elif is_due and priority == highest and self.is_ranked[e]:
                ties += 1
                best = k if self._lot(k) % ties == 0 else best
        return best

    def _lot(self, k: int) -> int:
        lot = k + len(self.queue.entries) * self.queue.count
        for e in range(self.actions.count):
            lot = (MULTIPLIER * lot + self.schedule.counts[e]) % PRIME
        for _ in range(SQUARINGS):
            lot = (lot * lot + MULTIPLIER) % PRIME
        return lot // LAST_BITS
