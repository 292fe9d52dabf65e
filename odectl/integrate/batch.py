"""Many members of a sweep in one call of machine code: by the driver one after another, or by a method's lanes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.integrate.driver import Driver
from odectl.integrate.outcome import Outcome
from odectl.integrate.records import BUFFER, Counters
from odectl.integrate.state import Sizes, State
from odectl.kernel import INF, NAN, Array, Real, Record, peak, positions
from odectl.model.timetables import Timetables

ENTRIES = ("reset", "advance")


class OwnTimes(Record):
    """The members' timetables, where they differ."""

    def __init__(self, like: Timetables, capacity: int) -> None:
        self.period, self.window, self.times = (
            np.zeros((capacity, *x.shape)) for x in (like.period, like.window, like.times)
        )

    def fill(self, members: slice, found: Timetables) -> None:
        self.period[members], self.window[members], self.times[members] = found.period, found.window, found.times


class Log(Record):
    """Firings: the event, t, y and the member. It is full while there is still room for `reserve` more."""

    count: int = 0

    def __init__(self, state: State, reserve: int) -> None:
        self.enough = 1 + BUFFER // (3 + len(state.y))
        self.entries = np.zeros((self.enough + reserve, 3 + len(state.y)))

    def is_full(self) -> bool:
        return self.count >= self.enough

    def keep(self, m: int, fired: Array) -> None:
        for k in range(len(fired)):
            self.entries[self.count, :-1], self.entries[self.count, -1] = fired[k], m
            self.count += 1

    def emptied(self) -> Array:
        entries, self.count = self.entries[: self.count].copy(), 0
        return entries


class Batch(Record):
    """Members' inputs and results. One whose outcome is a request needs Python, and is solved again alone."""

    COUNTERS: ClassVar = Counters.NAMES

    count: int = 0
    next: int = 0

    def __init__(
        self, sizes: Sizes, arithmetic: Arithmetic, capacity: int, times: Array, own_times: OwnTimes | None
    ) -> None:
        zeros, n = arithmetic.zeros, sizes.states
        self.times, self.capacity, self.own_times = times.copy(), capacity, own_times
        self.start, self.end, self.rtol = (zeros(capacity) for _ in range(3))
        self.initial, self.atol, self.final = (zeros(capacity, n) for _ in range(3))
        self.parameters = zeros(capacity, sizes.parameters)

        self.y, self.invariant_error, self.columns = (
            zeros(capacity, len(times), size) for size in (n, sizes.invariants, sizes.columns)
        )
        self.t, self.hmin, self.hmax, self.error, self.last_atol = (zeros(capacity) for _ in range(5))
        self.final_columns, self.measures = zeros(capacity, sizes.columns), zeros(capacity, sizes.measures)
        self.first, self.drift = zeros(capacity, sizes.invariants), zeros(capacity, sizes.invariants)
        self.outcome, self.rows, self.suspects = (positions(np.zeros(capacity)) for _ in range(3))
        self.ns, self.nrs, self.fcn, self.derivatives, self.jacobians = (
            positions(np.zeros(capacity)) for _ in range(5)
        )
        self.events = np.zeros((capacity, sizes.events), dtype=np.int64)

    def clear(self, members: slice) -> None:
        """No result yet: each is where it starts."""
        self.t[members], self.final[members], self.hmin[members] = self.start[members], self.initial[members], INF
        for unknown in (self.y, self.invariant_error, self.columns, self.final_columns, self.measures, self.error):
            unknown[members] = NAN
        for name in ("outcome", "rows", "suspects", "drift", "events", "hmax", *self.COUNTERS):
            getattr(self, name)[members] = 0

    def open(self, count: int) -> None:
        self.count, self.next = count, 0
        self.clear(slice(count))

    def take(self) -> int:
        """The next member, or -1."""
        if self.next == self.count:
            return -1
        self.next += 1
        return self.next - 1

    def load(self, m: int, state: State, atol: Array) -> None:
        """What is asked of the member."""
        state.request.load_member(self.start[m], self.end[m], self.rtol[m], atol)
        if self.own_times is not None:
            state.request.load_timetables(self.own_times.period[m], self.own_times.window[m], self.own_times.times[m])

    def keep_rows(self, m: int, rows: Array) -> None:
        """From the driver's buffer: the grid's next ones; or one that is off the grid, at the member's end."""
        first_invariant, first_column = 1 + self.y.shape[2], rows.shape[1] - self.columns.shape[2]
        for r in range(len(rows)):
            row, k = rows[r], self.rows[m]
            if len(self.times) and k < len(self.times) and row[0] == self.times[k]:
                self.y[m, k], self.invariant_error[m, k] = row[1:first_invariant], row[first_invariant:first_column]
                self.columns[m, k], self.rows[m] = row[first_column:], k + 1
            self.final_columns[m] = row[first_column:]

    def drain(self, m: int, state: State, log: Log | None, keeps_firings: bool = True) -> None:
        self.keep_rows(m, state.cursor.rows[: state.cursor.filled])
        if log is not None and keeps_firings:
            log.keep(m, state.schedule.log[: state.schedule.logged])
        state.cursor.empty()
        state.schedule.empty()

    def close(self, m: int, outcome: Outcome, driver: Driver) -> None:
        """A run that has ended, and whose firings have been drained."""
        while outcome != Outcome.DONE and driver.close() == Outcome.FULL:
            self.drain(m, driver.method.state, None)
        self.drain(m, driver.method.state, None)
        self.finish(m, outcome, driver)

    def finish(self, m: int, outcome: Outcome, driver: Driver) -> None:
        state, counters = driver.method.state, driver.counters
        self.outcome[m], self.t[m], self.final[m], self.suspects[m] = outcome, state.t, state.y, driver.suspects
        self.first[m], self.drift[m], self.events[m] = state.drift.first, state.drift.largest, state.schedule.counts
        self.error[m], self.last_atol[m] = driver.output.final_error(), peak(state.request.atol)
        self.hmin[m], self.hmax[m] = counters.hmin, counters.hmax
        for name in self.COUNTERS:
            getattr(self, name)[m] = getattr(counters, name)
        if driver.meter is not None:
            driver.meter.work_out(outcome == Outcome.DONE or outcome == Outcome.STOPPED)
            self.measures[m] = driver.meter.results


class BatchSolver(Record):
    log: Log | None

    def group_of(self, rtol: Real) -> int:
        """Only members of one group are put in a batch together."""
        return 0

    def reset(self) -> None:
        """The batch has new members."""
        raise NotImplementedError

    def advance(self) -> Outcome:
        """DONE once every member has an outcome; before that, PAUSED if the budget is spent and FULL if the log is."""
        raise NotImplementedError


class OneByOne(BatchSolver):
    member: int = -1

    def __init__(self, driver: Driver, batch: Batch, keeps_firings: bool) -> None:
        state = self.state = driver.method.state
        self.driver, self.batch = driver, batch
        self.log = Log(state, len(state.schedule.log)) if keeps_firings and state.sizes.events else None

    def reset(self) -> None:
        self.member = -1

    def advance(self) -> Outcome:
        state, batch = self.state, self.batch
        while state.budget.spend():
            if self.log is not None and self.log.is_full():
                return Outcome.FULL
            if self.member < 0:
                m = self.member = batch.take()
                if m < 0:
                    return Outcome.DONE
                batch.load(m, state, batch.atol[m])
                state.position.restore(batch.start[m], batch.initial[m], batch.parameters[m])
                self.driver.begin_anew()
            outcome = self.driver.advance()
            batch.drain(self.member, state, self.log)
            if outcome != Outcome.PAUSED and outcome != Outcome.FULL:
                batch.close(self.member, outcome, self.driver)
                self.member = -1
        return Outcome.PAUSED
