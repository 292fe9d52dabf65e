"""What the members in lanes need beside their steps: rows, measures, switches and events.

The one driver does all that, for one lane at a time, and only in the steps in which something may be due. Between
those, what it remembers of a member is parked.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from odectl.backend.layout import attributes, fields
from odectl.expr.graph import Node
from odectl.integrate.abilities import Feature
from odectl.integrate.batch import Batch, BatchSolver, Log
from odectl.integrate.driver import Driver
from odectl.integrate.outcome import Outcome
from odectl.integrate.segments import Segment
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, outlined, peak, where

# In one step. A member that needs more is handed back, since lanes cannot pause inside a step.
MOST_PIECES, MOST_FIRINGS = 1000, 100


class LaneDriver(Driver):
    """Its method is only a segment, which the lanes fill."""

    has_restarted: bool = False

    def _step(self) -> tuple[bool, Outcome]:
        self.has_restarted = self.stepping.fresh
        outcome = self._aim() if self.has_restarted else Outcome.FINE
        return False, Outcome.NEEDS_STEP if outcome == Outcome.FINE else outcome

    def take(self, reached: Real, new: Array) -> None:
        """An accepted step from the present position, perhaps after others that it has not seen."""
        self.stepping.take(reached, new)
        self.has_segment, self.is_located = True, False
        if self.events is not None and self.searches:
            self.events.switching.guards.measure(self.position.t, self.position.y)
            self.events.switching.crossings.restart()


class _Slot(Record):
    """One attribute of a record, for each lane."""

    def __init__(self, record: Record, name: str, lanes: int) -> None:
        self.record, self.name, value = record, name, np.asarray(getattr(record, name))
        self.kind = fields(record)[name][1] if name in fields(record) else ""
        self.kept = np.zeros((lanes, *value.shape), float if self.kind == "real" or value.dtype == float else np.int64)

    def park(self, lane: int) -> None:
        self.kept[lane] = getattr(self.record, self.name)

    def fetch(self, lane: int) -> None:
        if self.kind:
            setattr(self.record, self.name, self.kept[lane] != 0 if self.kind == "bool" else self.kept[lane])
        else:
            getattr(self.record, self.name)[:] = self.kept[lane]


def _all_of(record: Record) -> list[tuple[Record, str]]:
    """But for its buffer, which is empty between steps."""
    arrays = [name for name, x in attributes(record) if isinstance(x, np.ndarray) and x.flags.writeable and x.size]
    return [(record, name) for name in (*fields(record), *arrays) if name != getattr(record, "BUFFER", "")]


def _for_observing(driver: Driver) -> list[tuple[Record, str]]:
    """What rows and measures need from one step to another, beside the parameters."""
    state = driver.method.state
    whole: list[Record] = [state.cursor, state.drift]
    whole += [state.readings] if driver.meter else []
    whole += [state.cells] if driver.events and driver.events.has_guards else []
    return [each for record in whole for each in _all_of(record)]


def _for_following(driver: Driver) -> Iterator[tuple[Record, str]]:
    """What the driver remembers beside that."""
    state, events = driver.method.state, driver.events
    yield state.stepping, "target"
    whole: list[Record] = [state.schedule, state.turns, state.truths] if events else []
    if events and events.has_guards:
        whole += [state.search, state.levels, events.switching, events.switching.guards]
        whole += [events.switching.crossings] if events.searches else []
    yield from (each for record in whole for each in _all_of(record))


class Pit(Record):
    """After `begin` and `follow`, its arrays say how each lane is to go on."""

    def __init__(self, driver: LaneDriver, batch: Batch, lanes: int, keeps_firings: bool) -> None:
        state, zeros, n = driver.method.state, driver.system.arithmetic.zeros, driver.system.n
        self.driver, self.state, self.batch = driver, state, batch
        self.slots = [_Slot(record, name, lanes) for record, name in _for_following(driver)]
        self.observed = [_Slot(record, name, lanes) for record, name in _for_observing(driver)]
        self.most_firings = state.sizes.firings + MOST_FIRINGS
        self.log = Log(state, 2 * lanes * self.most_firings) if keeps_firings and state.sizes.events else None
        self.outcome = np.zeros(lanes, np.int64)  # NEEDS_STEP while the member goes on
        self.target, self.due = zeros(lanes), zeros(lanes)  # that no step may pass; from which on one must be followed
        self.observing = zeros(lanes)  # from which on a step must at least be observed
        self.low, self.high = zeros(state.sizes.guards, lanes), zeros(state.sizes.guards, lanes)
        self.is_cut = zeros(lanes)  # 1 if the member has ended, or starts anew from these:
        self.t, self.y, self.is_set = zeros(lanes), zeros(lanes, n), zeros(lanes, n)
        self.parameters, self.cells = zeros(lanes, state.sizes.parameters), zeros(lanes, state.sizes.guards)

    def is_full(self) -> bool:
        return self.log is not None and self.log.is_full()

    @outlined
    def begin(self, lane: int, m: int) -> None:
        self.batch.load(m, self.state, self.batch.atol[m])
        self.state.position.restore(self.batch.start[m], self.batch.initial[m], self.batch.parameters[m])
        self.driver.begin_anew()
        self._drive(lane, m)

    def follow(self, lane: int, m: int, t: Real, y: Array, reached: Real, new: Array, atol: Array) -> None:
        """A step, whose segment the driver's method holds."""
        self._fetch(lane, m, t, y, atol)
        for slot in self.slots:
            slot.fetch(lane)
        self.driver.system.refresh()
        self.driver.take(reached, new)
        self.state.depths.watch_for_jumps()
        self._drive(lane, m)

    def observe(self, lane: int, m: int, t: Real, y: Array, reached: Real, atol: Array) -> None:
        """The same, where only rows and measures can be due."""
        budget, meter, left = self.state.budget, self.driver.meter, self.state.budget.left
        self._fetch(lane, m, t, y, atol)
        self.driver.system.refresh()
        budget.grant(MOST_PIECES)
        if meter is not None and not meter.follow(reached):
            self.outcome[lane], self.is_cut[lane] = Outcome.PAUSED, 1.0
        budget.grant(left)
        is_written = False
        while not is_written:
            is_written = self.driver.output.write_before(reached, False)
            self.batch.drain(m, self.state, None)
        self._park_observed(lane)

    def _fetch(self, lane: int, m: int, t: Real, y: Array, atol: Array) -> None:
        self.batch.load(m, self.state, atol)
        self.state.position.restore(t, y, self.parameters[lane])
        for slot in self.observed:
            slot.fetch(lane)

    def _park_observed(self, lane: int) -> None:
        for slot in self.observed:
            slot.park(lane)
        row = self.state.cursor.next_time
        measure = row if self.driver.meter is None else self.driver.meter.next_time()
        self.observing[lane] = row if self.state.request.ahead(measure, row) > 0 else measure

    @outlined
    def _drive(self, lane: int, m: int) -> None:
        state, driver, left, fired = self.state, self.driver, self.state.budget.left, 0
        state.budget.grant(MOST_PIECES)
        outcome = Outcome.FULL
        while outcome == Outcome.FULL:
            outcome = driver.advance()
            fired += state.schedule.logged
            outcome = outcome if fired <= self.most_firings else Outcome.PAUSED
            self.batch.drain(m, state, self.log, fired <= self.most_firings)
        state.budget.grant(left)
        self.outcome[lane], self.is_cut[lane] = outcome, outcome != Outcome.NEEDS_STEP or driver.has_restarted
        if outcome == Outcome.NEEDS_STEP:
            self._park(lane)
        elif outcome == Outcome.DONE or outcome == Outcome.STOPPED:
            self.batch.close(m, outcome, driver)

    def _park(self, lane: int) -> None:
        state, driver = self.state, self.driver
        for slot in self.slots:
            slot.park(lane)
        self._park_observed(lane)
        due = self.target[lane] = state.stepping.target
        if driver.events is not None and driver.searches:
            self.low[:, lane], self.high[:, lane] = (
                driver.events.switching.guards.low,
                driver.events.switching.guards.high,
            )
            is_touching = peak(where(state.search.touching == state.search.touching, 1.0, 0.0)) > 0
            due = state.t if is_touching else due
        self.due[lane] = due
        if driver.has_restarted:
            self.t[lane], self.y[lane], self.is_set[lane] = state.t, state.y, 1 - state.depths.sunk
            self.parameters[lane], self.cells[lane] = state.position.parameters, state.cells.cell


class Lanes(BatchSolver):
    """A method's own way to step members side by side. It gets only jobs whose features it supports."""

    policies: ClassVar[tuple[str, ...]]
    supports: ClassVar[frozenset[Feature]]
    width: ClassVar[int]

    def __init__(
        self, pit: Pit, options: Mapping[str, Any], invariants: Sequence[Node], guards: Sequence[Node]
    ) -> None:
        raise NotImplementedError

    @classmethod
    def new_segment(cls, system: System, options: Mapping[str, Any]) -> Segment:
        """In which it shows the pit one lane's step."""
        raise NotImplementedError

    def is_worthwhile(self) -> bool:
        """Whether the system is small enough to gain."""
        return True
