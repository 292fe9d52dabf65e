"""The kernels of a sweep: a batch of members one after another, or side by side in vector lanes."""

from __future__ import annotations

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr.graph import Node
from odectl.integrate.driver import Driver
from odectl.integrate.series import increment, reach
from odectl.integrate.state import CHANGE_METHOD, DONE, RUNNING, TOO_MANY_STEPS, State
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Real, Record, finite, floor, maximum, minimum, outlined, peak, where
from odectl.methods import taylor

LANES = 8
STATUS, NS, NRS, FCN = range(4)
START, END, RTOL = range(3)


class Batch(Record):
    """Members' inputs and results. A status below DONE means that the member needs the general path."""

    count: int = 0
    next: int = 0

    def __init__(self, state: State, arithmetic: Arithmetic, capacity: int, grid: int) -> None:
        zeros, sizes = arithmetic.zeros, state.sizes
        self.settings, self.parameters = zeros(capacity, 3), zeros(capacity, sizes.parameters)
        self.initial, self.atol, self.times = zeros(capacity, sizes.states), zeros(capacity, sizes.states), zeros(grid)
        self.t, self.final, self.y = zeros(capacity), zeros(capacity, sizes.states), zeros(capacity, grid, sizes.states)
        self.drift = zeros(capacity, sizes.invariants)
        self.counters, self.events = (
            np.zeros((capacity, 4), dtype=np.int64),
            np.zeros((capacity, sizes.events), dtype=np.int64),
        )


class OneByOne(Record):
    busy: bool = False
    row: int = 0

    def __init__(self, driver: Driver, batch: Batch) -> None:
        self.driver, self.state, self.batch = driver, driver.state, batch

    def reset(self) -> None:
        self.busy = False

    def advance(self) -> None:
        state, batch = self.state, self.batch
        while batch.next < batch.count and state.budget > 0:
            m = batch.next
            if not self.busy:
                state.t, state.end, state.rtol = (
                    batch.settings[m, START],
                    batch.settings[m, END],
                    batch.settings[m, RTOL],
                )
                state.direction, state.grid_start = 1.0 if state.end >= state.t else -1.0, state.t
                state.parameters[:], state.y[:], state.atol[:] = batch.parameters[m], batch.initial[m], batch.atol[m]
                self.driver.begin()
                self.busy, self.row = True, 0
            self.driver.advance()
            state.budget -= 1
            for r in range(state.filled if len(batch.times) else 0):
                batch.y[m, self.row] = state.rows[r, 1 : 1 + len(state.y)]
                self.row += 1
            state.filled, state.logged = 0, 0
            if state.status != RUNNING and not state.full:
                batch.t[m], batch.final[m], batch.drift[m], batch.events[m] = (
                    state.t,
                    state.y,
                    state.drift,
                    state.counts,
                )
                counters = batch.counters[m]
                counters[STATUS], counters[NS], counters[NRS], counters[FCN] = (
                    state.status,
                    state.ns,
                    state.nrs,
                    state.fcn,
                )
                batch.next += 1
                self.busy = False

    def is_finished(self) -> bool:
        return self.batch.next == self.batch.count


class TaylorLanes(Record):
    """`taylor`'s own functions on arrays with a last axis of members, each with its own time and step.

    No lane ever waits: a member whose step would be rejected, or that looks stiff, is left to the general path.
    """

    degree: int = 0
    active: int = 0

    def __init__(self, system: System, invariants: list[Node], capacity: int, batch: Batch) -> None:
        zeros, n = system.arithmetic.zeros, system.n
        self.state, self.batch = system.state, batch
        self.jet = system.jet(capacity, members=LANES)
        self.invariants = system.formula(invariants, members=LANES) if invariants else None
        self.member, self.row, self.suspect = (np.zeros(LANES, dtype=np.int64) for _ in range(3))
        self.t, self.end, self.rtol, self.h, self.unit, self.steps, self.row_time = (zeros(LANES) for _ in range(7))
        self.parameters, self.c = zeros(len(system.equations.parameters), LANES), zeros(capacity + 1, n, LANES)
        self.atol, self.carry, self.new, self.slope = (zeros(n, LANES) for _ in range(4))
        self.first, self.values, self.drift = (zeros(len(invariants), LANES) for _ in range(3))
        self.reached, self.error = zeros(LANES), zeros(LANES)

    def reset(self) -> None:
        self.active = 0
        for lane in range(LANES):
            self._fill(lane)

    @outlined
    def _fill(self, lane: int) -> None:
        """A member's first step has no length: it only makes the jet. An idle lane stays at rest."""
        batch = self.batch
        m = min(batch.next, batch.count - 1)
        self.member[lane] = m if batch.next < batch.count else -1
        self.active += batch.next < batch.count
        batch.next = m + 1
        start, end = batch.settings[m, START], batch.settings[m, END]
        self.t[lane], self.end[lane], self.rtol[lane] = start, end, batch.settings[m, RTOL]
        self.h[lane], self.unit[lane], self.steps[lane] = (
            0.0,
            maximum(minimum(end - start, 1.0), -1.0) if end != start else 1.0,
            -1.0,
        )
        self.row[lane], self.suspect[lane] = 0, 0
        self.row_time[lane] = batch.times[0] if len(batch.times) and self.member[lane] >= 0 else NAN
        for k in range(1, self.degree + 1):
            self.c[k, :, lane] = 0.0
        self.c[0, :, lane], self.carry[:, lane], self.atol[:, lane] = batch.initial[m], 0.0, batch.atol[m]
        self.parameters[:, lane], self.drift[:, lane] = batch.parameters[m], 0.0
        self.jet.refresh(self.parameters, self.state.cells)
        if self.invariants is not None:
            self.invariants.refresh(self.parameters, self.state.cells)

    def advance(self) -> None:
        state = self.state
        while self.active and state.budget > 0:
            state.budget -= 1
            self._step()
            due = (self.t == self.end) | (self.steps >= state.max_steps) | (self.error > 1)
            if (
                peak(
                    where(
                        (due | (self.steps * (1 / 64) == floor(self.steps * (1 / 64)))) & (self.member >= 0), 1.0, 0.0
                    )
                )
                > 0
            ):
                self._attend()

    def _step(self) -> None:
        state, c = self.state, self.c
        self.reached[:] = where(abs(self.h) >= abs(self.end - self.t), self.end, self.t + self.h)
        h = self.reached - self.t
        s = h / self.unit
        if len(self.batch.times) and peak(where((self.row_time - self.reached) * self.unit <= 0, 1.0, 0.0)) > 0:
            self._write_rows()
        taylor.advance(c, self.degree, s, self.carry, self.new, self.carry, self.slope)
        weights = self.atol + state.tiny + self.rtol * maximum(abs(c[0]), abs(self.new))
        unit = where(abs(s) > 1e-3, h, self.unit)
        c[0], self.t[:] = self.new, self.reached
        self.jet(self.t, unit, self.degree, c, None)
        error = taylor.defect(c, self.slope, s, self.unit / unit, weights, state.eps)
        weights_ahead = self.atol + state.tiny + self.rtol * maximum(abs(c[0]), abs(1e-3 * c[1]))
        size = abs(unit) * minimum(taylor.SAFETY * reach(c, self.degree, weights_ahead), taylor.GROWTH)
        healthy = (error <= 1) & finite(peak(c[self.degree])) & (size > 4 * state.eps * abs(self.t))
        self.error[:] = where(healthy, 0.0, INF)
        self.h[:] = where(self.member >= 0, where(unit > 0, 1.0, -1.0) * minimum(size, state.longest), 0.0)
        self.unit[:] = unit
        self.steps += 1
        if self.invariants is not None:
            self.invariants(self.t, self.new, self.values)
            self.first[:] = where(self.steps == 0, self.values, self.first)
            self.drift[:] = maximum(self.drift, abs(self.values - self.first)) + 0 * self.drift

    @outlined
    def _write_rows(self) -> None:
        batch = self.batch
        for lane in range(LANES):
            while (self.row_time[lane] - self.reached[lane]) * self.unit[lane] <= 0:
                c, row = self.c[:, :, lane], self.row[lane]
                batch.y[self.member[lane], row] = c[0] + increment(
                    c, self.degree, (self.row_time[lane] - self.t[lane]) / self.unit[lane]
                )
                self.row[lane] = row + 1
                self.row_time[lane] = batch.times[row + 1] if row + 1 < len(batch.times) else NAN

    @outlined
    def _attend(self) -> None:
        state, batch = self.state, self.batch
        for lane in range(LANES):
            m, steps = self.member[lane], int(self.steps[lane])
            status = RUNNING
            if self.error[lane] > 1 or (steps % 64 == 0 and steps and self._is_stiff(lane)):
                status = CHANGE_METHOD
            elif self.t[lane] == self.end[lane]:
                status = DONE
            elif steps >= state.max_steps:
                status = TOO_MANY_STEPS
            if m >= 0 and status != RUNNING:
                batch.t[m], batch.final[m], batch.drift[m] = self.t[lane], self.new[:, lane], self.drift[:, lane]
                counters = batch.counters[m]
                counters[STATUS], counters[NS], counters[NRS], counters[FCN] = status, steps, 0, steps + 1
                self.active -= 1
                self._fill(lane)

    def _is_stiff(self, lane: int) -> bool:
        c = self.c[:, :, lane]
        weights: Real = self.atol[:, lane] + self.state.tiny + self.rtol[lane] * abs(c[0])
        suspect = taylor.looks_stiff(c, self.degree, self.h[lane] / self.unit[lane], weights)
        self.suspect[lane] = self.suspect[lane] + 1 if suspect else 0
        return self.suspect[lane] >= 3

    def is_finished(self) -> bool:
        return not self.active
