"""Many members of a sweep in one call of machine code: by the driver one after another, or by a method's lanes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr.graph import Node
from odectl.integrate.abilities import Feature
from odectl.integrate.driver import Driver
from odectl.integrate.outcome import Outcome
from odectl.integrate.state import Sizes
from odectl.integrate.system import System
from odectl.kernel import NAN, Array, Real, Record, positions

ENTRIES = ("reset", "advance")


class Batch(Record):
    """Members' inputs and results. One whose outcome is a request needs Python, and is solved again alone."""

    count: int = 0
    next: int = 0

    def __init__(self, sizes: Sizes, arithmetic: Arithmetic, capacity: int, times: Array) -> None:
        zeros, n = arithmetic.zeros, sizes.states
        self.times, self.capacity = times.copy(), capacity
        self.start, self.end, self.rtol, self.t = (zeros(capacity) for _ in range(4))
        self.initial, self.atol, self.final = (zeros(capacity, n) for _ in range(3))
        self.parameters, self.drift = zeros(capacity, sizes.parameters), zeros(capacity, sizes.invariants)
        self.y, self.columns = zeros(capacity, len(times), n), zeros(capacity, len(times), sizes.columns)
        self.final_columns = zeros(capacity, sizes.columns)
        self.first = zeros(capacity, sizes.invariants)  # from lanes, which do not judge the drifts
        self.outcome, self.ns, self.nrs, self.fcn, self.rows, self.suspects = (
            positions(np.zeros(capacity)) for _ in range(6)
        )
        self.events = np.zeros((capacity, sizes.events), dtype=np.int64)

    def clear(self, members: slice) -> None:
        """No result yet: each is where it starts."""
        self.t[members], self.final[members] = self.start[members], self.initial[members]
        for unknown in (self.y, self.columns, self.final_columns):
            unknown[members] = NAN
        for counted in (self.outcome, self.ns, self.nrs, self.fcn, self.rows, self.suspects, self.drift, self.events):
            counted[members] = 0

    def open(self, count: int) -> None:
        self.count, self.next = count, 0
        self.clear(slice(count))

    def take(self) -> int:
        """The next member, or -1."""
        if self.next == self.count:
            return -1
        self.next += 1
        return self.next - 1

    def next_time(self, m: int) -> Real:
        """Of the grid; NaN once the member has all its rows."""
        return self.times[self.rows[m]] if len(self.times) and self.rows[m] < len(self.times) else NAN

    def keep_row(self, m: int, t: Real, y: Array, columns: Array) -> None:
        """The grid's next row; or one that is off the grid, at the member's end."""
        row = self.rows[m]
        if len(self.times) and t == self.next_time(m):
            self.y[m, row], self.columns[m, row] = y, columns
            self.rows[m] = row + 1
        self.final_columns[m] = columns

    def keep_rows(self, m: int, rows: Array) -> None:
        """From the driver's buffer."""
        first_column = rows.shape[1] - self.columns.shape[2]
        for r in range(len(rows)):
            self.keep_row(m, rows[r, 0], rows[r, 1 : 1 + self.y.shape[2]], rows[r, first_column:])

    def finish(self, m: int, outcome: Outcome, t: Real, y: Array, drift: Array, ns: int, nrs: int, fcn: int) -> None:
        self.outcome[m], self.t[m], self.final[m], self.drift[m] = outcome, t, y, drift
        self.ns[m], self.nrs[m], self.fcn[m] = ns, nrs, fcn

    def finish_from(self, m: int, outcome: Outcome, driver: Driver) -> None:
        state, counters = driver.method.state, driver.counters
        self.finish(m, outcome, state.t, state.y, state.drift.largest, counters.ns, counters.nrs, counters.fcn)
        self.events[m], self.suspects[m] = state.schedule.counts, driver.suspects


class BatchSolver(Record):
    def group_of(self, rtol: Real) -> int:
        """Only members of one group are put in a batch together."""
        return 0

    def reset(self) -> None:
        """The batch has new members."""
        raise NotImplementedError

    def advance(self) -> Outcome:
        """DONE once every member has an outcome; PAUSED if the budget is spent before."""
        raise NotImplementedError


class Lanes(BatchSolver):
    """A method's own way to advance members side by side. It gets only jobs whose features it supports."""

    policies: ClassVar[tuple[str, ...]]
    supports: ClassVar[frozenset[Feature]]

    def __init__(
        self,
        system: System,
        batch: Batch,
        options: Mapping[str, Any],
        invariants: Sequence[Node],
        columns: Sequence[Node],
    ) -> None:
        raise NotImplementedError

    def is_worthwhile(self) -> bool:
        """Whether the system is small enough to gain."""
        return True


class OneByOne(BatchSolver):
    member: int = -1

    def __init__(self, driver: Driver, batch: Batch) -> None:
        self.driver, self.state, self.batch = driver, driver.method.state, batch

    def reset(self) -> None:
        self.member = -1

    def advance(self) -> Outcome:
        state, batch = self.state, self.batch
        while state.budget.spend():
            if self.member < 0:
                m = self.member = batch.take()
                if m < 0:
                    return Outcome.DONE
                state.request.load_member(batch.start[m], batch.end[m], batch.rtol[m], batch.atol[m])
                state.position.restore(batch.start[m], batch.initial[m], batch.parameters[m])
                self.driver.begin_anew()
            outcome = self.driver.advance()
            self._drain()
            if outcome != Outcome.PAUSED and outcome != Outcome.FULL:
                while self.driver.close() == Outcome.FULL:
                    self._drain()
                self._drain()
                batch.finish_from(self.member, outcome, self.driver)
                self.member = -1
        return Outcome.PAUSED

    def _drain(self) -> None:
        cursor = self.state.cursor
        self.batch.keep_rows(self.member, cursor.rows[: cursor.filled])
        cursor.empty()
        self.state.schedule.empty()
