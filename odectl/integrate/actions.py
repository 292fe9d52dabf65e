"""A problem's events as tables, so that their number costs no time to compile: what each one sets, and when."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from odectl.expr.graph import Node
from odectl.expr.vectors import starts_of
from odectl.integrate.outcome import Outcome
from odectl.integrate.request import DENOMINATOR, FIRST, NUMERATOR, PAST
from odectl.integrate.system import Formula, System
from odectl.kernel import INF, NAN, Real, Record, finite, floor, maximum, outlined, peak, positions
from odectl.model.model import Direction, Event

AT_ONCE = 1e-3  # of the span: a guard that starts flat may need so long to get out of its rounding
TIMED = -1  # in place of a guard


class Mishap(IntEnum):
    """How an event may pass unfired, or fire in vain."""

    TRUE_AT_START, JUMPED_OVER, LEAPT, LEFT_ZERO, TOUCHED, JITTERED, MOVED_BACK = range(7)


def _formula(system: System, nodes: Sequence[Node]) -> Formula | None:
    return system.formula(system.equations.adopt(nodes)) if nodes else None


class Actions(Record):
    """`e` is an event's number. Its share of `values` and of `times` lies between two neighbours in a table."""

    def __init__(self, system: System, events: Sequence[Event]) -> None:
        state, zeros = system.state, system.arithmetic.zeros
        self.system, self.request, self.position = system, state.request, state.position
        self.schedule, self.depths, self.levels = state.schedule, state.depths, state.levels
        self.cells, self.search, self.count = state.cells, state.search, len(events)

        is_timed = np.array([event.guard is None for event in events], bool)
        self.guard, self.timed = np.full(len(events), TIMED, np.int64), positions(np.flatnonzero(is_timed))
        self.guard[~is_timed] = np.arange(state.sizes.guards - len(system.equations.event_guards), state.sizes.guards)
        self.direction = np.array([event.direction for event in events], np.int64)
        self.stop, self.is_periodic = positions([e.stop for e in events]), positions([e.is_periodic for e in events])
        self.fired_at = zeros(len(events))

        parts = [part for event in events for part in (event.states, event.parameters)]
        starts = starts_of([len(part.positions) for part in parts])
        self.first_value, self.first_parameter = positions(starts[::2]), positions(starts[1::2])
        self.targets = positions(np.concatenate([[], *(part.positions for part in parts)]))
        self.assign, self.values = _formula(system, [node for part in parts for node in part.nodes]), zeros(starts[-1])

        self.first_time = positions(starts_of([len(event.moving_times) for event in events]))
        self.moving = _formula(system, [node for event in events for node in event.moving_times])
        self.times, self.earlier_times = zeros(self.first_time[-1]), zeros(self.first_time[-1])

    def sets(self, e: int) -> bool:
        return self.assign is not None and self.first_value[e] < self.first_value[e + 1]

    def moves(self, e: int) -> bool:
        """Whether its times read what an event sets."""
        return self.moving is not None and self.first_time[e] < self.first_time[e + 1]

    def is_timed(self, e: int) -> bool:
        return len(self.timed) > 0 and self.guard[e] == TIMED

    def wants(self, e: int, side: Real) -> bool:
        if self.direction[e] == Direction.BECOMES_TRUE:
            return side > 0
        return self.direction[e] == Direction.ANY or side * self.request.direction == self.direction[e]

    def time_of(self, e: int, mishap: int) -> Real:
        """The first, or NaN."""
        request, cells, i, direction = self.request, self.cells, self.guard[e], self.direction[e]
        if i == TIMED:
            return self.schedule.passed[e] if mishap == Mishap.MOVED_BACK else NAN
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
            return cells.landed[i] if finite(cells.landed[i]) else self.search.touched[i]
        return cells.jittered[i] if mishap == Mishap.JITTERED else NAN

    def have_mishaps(self) -> bool:
        for e in range(self.count):
            for mishap in range(Mishap.MOVED_BACK + 1):
                if finite(self.time_of(e, mishap)):
                    return True
        return False

    def begin(self) -> None:
        request, schedule = self.request, self.schedule
        schedule.landing, schedule.logged, schedule.passed[:], self.fired_at[:] = NAN, 0, NAN, NAN
        if not request.resumed:
            schedule.counts[:] = 0
        for k in range(len(self.timed)):
            e = self.timed[k]
            schedule.turn[e], period = request.listed[e, FIRST], request.period[e]
            if self.is_periodic[e]:
                turns = (self.position.t - period[FIRST]) * period[DENOMINATOR] / period[NUMERATOR]
                schedule.turn[e] = maximum(floor(turns) - 1, 0.0)
            self.plan(e, request.resumed)
        self.earlier_times[:] = self.times

    def fire(self, e: int, so_far: Outcome) -> Outcome:
        """Returns what is to come of this instant, given what the events before it there have made of it."""
        position, schedule = self.position, self.schedule
        entry = schedule.log[schedule.logged]
        entry[0], entry[1], entry[2:] = e, position.t, position.y
        schedule.logged, self.fired_at[e] = schedule.logged + 1, position.t
        schedule.counts[e] += 1
        if self.assign is not None and self.sets(e):
            self.assign(position.t, position.y, self.values)
            if not finite(peak(self.values[self.first_value[e] : self.first_value[e + 1]])):
                schedule.culprit = e
                return Outcome.BAD_ASSIGNMENT
            self._set(e)
        if schedule.counts[e] == self.stop[e] and self.request.may_stop[e] and so_far == Outcome.FINE:
            schedule.culprit = e
            return Outcome.STOPPED
        return so_far

    def _set(self, e: int) -> None:
        for k in range(self.first_value[e], self.first_parameter[e]):
            self.position.set_state(self.targets[k], self.values[k])
            self.depths.excuse(self.targets[k], self.values[k])
            self.levels.note_jump(self.targets[k], self.values[k])
        for k in range(self.first_parameter[e], self.first_value[e + 1]):
            self.position.set_parameter(self.targets[k], self.values[k])
        self.system.refresh()

    # Timed events

    def _time(self, e: int, turn: Real) -> Real:
        request = self.request
        if self.is_periodic[e]:
            return request.period[e, FIRST] + turn * request.period[e, NUMERATOR] / request.period[e, DENOMINATOR]
        return request.times[int(turn)] if turn < request.listed[e, PAST] else request.direction * INF

    def _instant(self, e: int, t: Real) -> Real:
        """How far rounding may move a time near t that is counted from the event's start."""
        return 2 * self.request.resolution(abs(t) + abs(self.request.period[e, FIRST]))

    @outlined
    def plan(self, e: int, after: bool) -> None:
        """The next turn: after the present instant, or from it on."""
        request, schedule, t = self.request, self.schedule, self.position.t
        least = self._instant(e, t) + request.tiny if after else -self._instant(e, t)
        if self.moving is not None and self.moves(e):
            self.moving(t, self.position.y, self.times)
            due = request.direction * INF
            for k in range(self.first_time[e], self.first_time[e + 1]):
                if request.ahead(self.times[k], t) >= least and request.ahead(due, self.times[k]) > 0:
                    due = self.times[k]
        else:
            while request.ahead(self._time(e, schedule.turn[e]), t) < least:
                schedule.turn[e] += 1
            due = self._time(e, schedule.turn[e])
        schedule.due[e] = request.end if abs(due - request.end) <= self._instant(e, request.end) else due

    def follow_times(self, e: int) -> None:
        """After all that has happened at this instant. A time before the span is a way to say never."""
        request, t = self.request, self.position.t
        self.plan(e, True)
        for k in range(self.first_time[e], self.first_time[e + 1]):
            is_past = request.ahead(t, self.times[k]) >= 0 and request.ahead(self.times[k], request.start) >= 0
            if is_past and self.times[k] != self.earlier_times[k] and self.times[k] != self.fired_at[e]:
                self.schedule.passed[e] = t
            self.earlier_times[k] = self.times[k]

    def is_due(self, e: int) -> bool:
        return self.request.ahead(self.schedule.due[e], self.position.t) <= self._instant(e, self.position.t)
