"""A problem's events as tables, so that their number costs no time to compile: what each one watches, and sets."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from odectl.integrate.bymember import Shares
from odectl.integrate.outcome import Outcome
from odectl.integrate.system import System
from odectl.integrate.timing import Timing
from odectl.kernel import NAN, Real, Record, finite, positions
from odectl.model.model import Direction, Event

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency

AT_ONCE = 1e-3  # of the span: a guard that starts flat may need so long to get out of its rounding
TIMED = -1  # in place of a guard


class Mishap(IntEnum):
    """How an event may pass unfired, or fire in vain."""

    TRUE_AT_START, JUMPED_OVER, LEAPT, LEFT_ZERO, TOUCHED, JITTERED, MOVED_BACK = range(7)


class Actions(Record):
    """`e` is an event's number."""

    def __init__(self, system: System, events: Sequence[Event], consistency: Consistency | None) -> None:
        state, sizes = system.state, [event.size for event in events]
        self.system, self.request, self.position = system, state.request, state.position
        self.schedule, self.depths, self.levels = state.schedule, state.depths, state.levels
        self.cells, self.search, self.count, self.timing = state.cells, state.search, sum(sizes), Timing(system, events)

        self.consistency = consistency
        self.guard = np.full(self.count, TIMED, np.int64)
        guarded = np.flatnonzero(np.repeat([event.guard is not None for event in events], sizes))
        self.guard[guarded] = np.arange(state.sizes.guards - len(guarded), state.sizes.guards)
        self.direction = np.repeat([event.direction for event in events], sizes).astype(np.int64)
        self.stop = positions(np.repeat([event.stop for event in events], sizes))
        self.has_condition = positions(np.repeat([event.condition is not None for event in events], sizes))
        self.fires_at_start = positions(np.repeat([event.fires_at_start for event in events], sizes))

        # A target is a state, or from their number on a parameter.
        targets = [part for e in events for part in (e.states.positions, system.n + e.parameters.positions)]
        self.targets = positions(np.concatenate([[], *targets]))
        members = [np.append(event.states.members, event.parameters.members) for event in events]
        self.values = Shares(system, events, [[*e.states.nodes, *e.parameters.nodes] for e in events], members)

    def sets(self, e: int) -> bool:
        return self.values.has(e)

    def is_timed(self, e: int) -> bool:
        return len(self.timing.timed) > 0 and self.guard[e] == TIMED

    def wants(self, e: int, side: Real) -> bool:
        if self.direction[e] == Direction.BECOMES_TRUE:
            return side > 0
        return self.direction[e] == Direction.ANY or side * self.request.direction == self.direction[e]

    def time_of(self, e: int, mishap: int) -> Real:
        """The first, or NaN."""
        t = self._first_time(e, mishap)
        if t != t or (self.has_condition[e] and mishap != Mishap.TOUCHED and mishap != Mishap.JITTERED):
            return NAN
        has_ended = (
            self.schedule.counts[e] >= self.timing.most[e] and not self.request.ahead(t, self.schedule.fired_at[e]) <= 0
        )
        return t if self.timing.is_within(e, t) and not has_ended else NAN

    def _first_time(self, e: int, mishap: int) -> Real:
        request, cells, i, direction = self.request, self.cells, self.guard[e], self.direction[e]
        if i == TIMED:
            return self.timing.turns.passed[e] if mishap == Mishap.MOVED_BACK else NAN
        if mishap == Mishap.TRUE_AT_START and direction == Direction.BECOMES_TRUE and cells.first_side[i] > 0:
            return request.start
        if mishap == Mishap.JUMPED_OVER and (self.stop[e] or self.sets(e) or direction != Direction.ANY):
            up = cells.jumped_up[i] if self.wants(e, 1.0) else NAN
            return cells.jumped_down[i] if up != up and self.wants(e, -1.0) else up
        if mishap == Mishap.LEFT_ZERO and self.wants(e, cells.left_by[i]):
            is_at_once = abs(cells.left_zero[i] - request.start) < AT_ONCE * abs(request.end - request.start)
            return NAN if is_at_once and direction != Direction.BECOMES_TRUE else cells.left_zero[i]
        if mishap == Mishap.LEAPT:
            return cells.leapt[i]
        if mishap == Mishap.TOUCHED:
            has_fired_there = self.has_condition[e] and direction == Direction.ANY
            return cells.landed[i] if finite(cells.landed[i]) and not has_fired_there else self.search.touched[i]
        return cells.jittered[i] if mishap == Mishap.JITTERED else NAN

    def have_mishaps(self) -> bool:
        for e in range(self.count):
            for mishap in range(Mishap.MOVED_BACK + 1):
                if finite(self.time_of(e, mishap)):
                    return True
        return False

    def begin(self) -> None:
        self.schedule.landing, self.schedule.logged, self.schedule.fired_at[:] = NAN, 0, NAN
        self.schedule.has_jumped = False
        if not self.request.resumed:
            self.schedule.counts[:] = 0
        self.timing.begin()

    def fire(self, e: int) -> bool:
        """Counts it. True if this is the firing that stops the run."""
        position, schedule = self.position, self.schedule
        entry = schedule.log[schedule.logged]
        entry[0], entry[1], entry[2:] = e, position.t, position.y
        schedule.logged, schedule.fired_at[e] = schedule.logged + 1, position.t
        schedule.counts[e] += 1
        return schedule.counts[e] == self.stop[e]

    def act(self, e: int, stops: bool, so_far: Outcome) -> Outcome:
        """Returns what is to come of this instant, given what the events before it there have made of it."""
        if self.sets(e):
            self.values.work_out()
        return self.apply(e, stops, so_far)

    def apply(self, e: int, stops: bool, so_far: Outcome, allows_infinity: bool = False) -> Outcome:
        """Likewise, with the values as they have been worked out. Only a parameter can be infinite."""
        values = self.values
        if values.formula is not None and self.sets(e):
            for k in range(values.first[e], values.first[e + 1]):
                may_be_infinite = allows_infinity and self.targets[values.slots[k]] >= self.system.n
                if not (finite(values.at(k)) or (may_be_infinite and abs(values.at(k)) > 0)):
                    self.schedule.blame(e)
                    return Outcome.BAD_ASSIGNMENT
            self._set(e)
        if stops and self.request.may_stop[e] and so_far == Outcome.FINE:
            self.schedule.blame(e)
            return Outcome.STOPPED
        return so_far

    def _set(self, e: int) -> None:
        values, consistency = self.values, self.consistency
        for k in range(values.first[e], values.first[e + 1]):
            target, value = self.targets[values.slots[k]], values.at(k)
            if target >= self.system.n:
                self.position.set_parameter(target - self.system.n, value)
                continue
            self.position.set_state(target, value)
            self.depths.excuse(target, value)
            self.levels.note_jump(target, value)
            if consistency is not None:
                consistency.hold(target)
        self.schedule.has_jumped = True
        self.system.refresh()
        if consistency is not None:  # the algebraic unknowns, which the next event may read
            consistency.reconcile(consistency.stages - 1)
