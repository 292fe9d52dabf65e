"""When timed events are due, and when each event is awake."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.integrate.bymember import Each, Shares
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Real, Record, finite, floor, maximum, outlined, positions
from odectl.model.model import Event
from odectl.model.timetables import CLOSEST_TURNS, DENOMINATOR, FIRST, NUMERATOR, PAST


class Timing(Record):
    """`e` is an event's number."""

    def __init__(self, system: System, events: Sequence[Event]) -> None:
        state, sizes = system.state, [event.size for event in events]
        self.request, self.position, self.turns, self.schedule = (
            state.request,
            state.position,
            state.turns,
            state.schedule,
        )
        self.timed = positions(np.flatnonzero(np.repeat([event.guard is None for event in events], sizes)))
        self.is_periodic = positions(np.repeat([event.is_periodic for event in events], sizes))
        self.most = positions(np.repeat([event.most for event in events], sizes))
        members = [np.tile(np.arange(event.size), len(event.moving_times)) for event in events]
        self.times = Shares(system, events, [event.moving_times for event in events], members)
        self.periods = Each.of(system, events, [event.moving_period for event in events])

    def moves(self, e: int) -> bool:
        """Whether its times read what an event sets."""
        return self.times.has(e)

    def begin(self) -> None:
        request, turns = self.request, self.turns
        turns.passed[:] = NAN
        if self.periods is not None:
            self.periods.work_out()
            turns.periods[:] = self.periods.values
        for k in range(len(self.timed)):
            e = self.timed[k]
            if not request.resumed or turns.denominator[e] == 0:
                turns.first[e], turns.numerator[e] = request.period[e, FIRST], request.period[e, NUMERATOR]
                turns.denominator[e] = request.period[e, DENOMINATOR]
            turns.turn[e] = self._recent_turn(e) if self.is_periodic[e] else request.listed[e, FIRST]
            self.plan(e, request.resumed)
        turns.times[:] = self.times.values

    def _recent_turn(self, e: int) -> Real:
        turns = self.turns
        return maximum(floor((self.position.t - turns.first[e]) * turns.denominator[e] / turns.numerator[e]) - 1, 0.0)

    def _time(self, e: int, turn: Real) -> Real:
        request, turns = self.request, self.turns
        if self.is_periodic[e]:
            return turns.first[e] + turn * turns.numerator[e] / turns.denominator[e]
        return request.times[int(turn)] if turn < request.listed[e, PAST] else request.direction * INF

    def _instant(self, e: int, t: Real) -> Real:
        """How far rounding may move a time near t that is counted from the event's start."""
        return 2 * self.request.resolution(abs(t) + abs(self.request.period[e, FIRST]))

    @outlined
    def is_within(self, e: int, t: Real) -> bool:
        """Its `start` and its `until`."""
        request, instant = self.request, self._instant(e, t)
        return not (
            request.ahead(request.window[e, FIRST], t) > instant or request.ahead(t, request.window[e, PAST]) > instant
        )

    def is_awake(self, e: int) -> bool:
        return self.schedule.counts[e] < self.most[e] and self.is_within(e, self.position.t)

    @outlined
    def plan(self, e: int, after: bool) -> None:
        """The next turn: after the present instant, or from it on."""
        request, turns, t, times = self.request, self.turns, self.position.t, self.times
        least = self._instant(e, t) + request.tiny if after else -self._instant(e, t)
        if times.formula is not None and self.moves(e):
            times.work_out()
            due = request.direction * INF
            for k in range(times.first[e], times.first[e + 1]):
                if request.ahead(times.at(k), t) >= least and request.ahead(due, times.at(k)) > 0:
                    due = times.at(k)
        else:
            while request.ahead(self._time(e, turns.turn[e]), t) < least:
                turns.turn[e] += 1
            due = self._time(e, turns.turn[e])
        if self.schedule.counts[e] >= self.most[e] or request.ahead(due, request.window[e, PAST]) > self._instant(
            e, due
        ):
            due = request.direction * INF
        turns.due[e] = request.end if abs(due - request.end) <= self._instant(e, request.end) else due

    def is_due(self, e: int) -> bool:
        return self.request.ahead(self.turns.due[e], self.position.t) <= self._instant(e, self.position.t)

    def follow_times(self, e: int) -> None:
        """After all that has happened at this instant. A time before the span is a way to say never."""
        request, t, times = self.request, self.position.t, self.times
        self.plan(e, True)
        for k in range(times.first[e], times.first[e + 1]):
            is_past = request.ahead(t, times.at(k)) >= 0 and request.ahead(times.at(k), request.start) >= 0
            if is_past and times.at(k) != self.turns.times[times.slots[k]] and times.at(k) != self.schedule.fired_at[e]:
                self.turns.passed[e] = t
            self.turns.times[times.slots[k]] = times.at(k)

    def follow_periods(self, periods: Each) -> bool:
        """Likewise. A new period counts from the last turn. False if one is no time that t can resolve."""
        request, turns = self.request, self.turns
        periods.work_out()
        for k in range(len(self.timed)):
            e = self.timed[k]
            period, has_begun = periods.values[e], turns.turn[e] > 0
            if period != turns.periods[e]:
                if not (finite(period) and period > CLOSEST_TURNS * request.eps * abs(self.position.t)):
                    self.schedule.blame(e)
                    return False
                turns.first[e] = self._time(e, turns.turn[e] - 1) if has_begun else turns.first[e]
                turns.numerator[e], turns.denominator[e] = request.direction * period, 1.0
                turns.turn[e], turns.periods[e] = self._recent_turn(e), period
                self.plan(e, True)
        return True
