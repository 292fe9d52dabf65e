"""Rows of output, invariants and errors. Nothing here changes the steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from odectl.expr.graph import Node
from odectl.integrate.method import Method
from odectl.integrate.state import EVEN, EVERY_STEP, LISTED
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, constant, maximum, outlined, where


class Output(Record):
    def __init__(
        self,
        system: System,
        method: Method,
        invariants: Sequence[Node],
        columns: Sequence[Node],
        exact: Mapping[int, Node],
        nonnegative: Sequence[int],
    ) -> None:
        zeros = system.arithmetic.zeros
        self.state, self.method, self.n = system.state, method, system.n
        self.invariants = system.formula(invariants) if invariants else None
        self.columns = system.formula(columns) if columns else None
        self.exact = system.formula(list(exact.values())) if exact else None
        self.exact_states = np.array(list(exact), dtype=np.int64)
        self.floor = constant([0.0 if i in nonnegative else -INF for i in range(self.n)]) if nonnegative else None
        self.between, self.values, self.closed_form = zeros(self.n), zeros(len(invariants)), zeros(len(exact))

    def begin(self) -> None:
        state = self.state
        state.filled = 0
        state.logged = 0
        state.jumped = True
        state.row_due = state.grid == EVERY_STEP and not state.resumed
        if not state.resumed:
            state.last_row = NAN
            state.next_row = 0
            state.max_error = 0.0
            state.drift[:] = 0.0
            if self.invariants is not None:
                self.invariants(state.t, state.y, state.first)
        state.row_time = self._grid_time(state.next_row)

    def track(self) -> None:
        """Follows the invariants to the state's time."""
        state = self.state
        if self.invariants is not None:
            self.invariants(state.t, state.y, self.values)
            state.change[:] = self.values - state.first
            state.drift[:] = where(abs(state.change) <= state.drift, state.drift, abs(state.change) + 0 * state.drift)

    def write(self) -> bool:
        """The rows up to the state's time. False if the buffer must be emptied first."""
        state = self.state
        if state.ahead(state.row_time, state.t) <= 0 and not self._write_grid():
            return False
        if state.row_due:
            if state.filled == len(state.rows):
                return False
            state.row_due = False
            if state.t == state.last_row and state.filled:
                state.filled -= 1
            self._row(state.t, state.y, state.change)
        return True

    def _row(self, t: Real, y: Array, change: Array) -> None:
        state = self.state
        row = state.rows[state.filled]
        row[0] = t
        row[1 : 1 + self.n] = y
        row[1 + self.n : 1 + self.n + len(change)] = change
        if self.columns is not None:
            self.columns(t, y, row[1 + self.n + len(change) :])
        state.filled += 1
        state.last_row = t

    @outlined
    def _write_grid(self) -> bool:
        state = self.state
        while state.ahead(state.row_time, state.t) <= 0:
            if state.filled == len(state.rows):
                return False
            t = state.row_time
            if t == state.t or (state.jumped and state.ahead(state.t, t) <= 32 * state.resolution(t)):
                self.between[:] = state.y
            else:
                self.method.interpolate(t, self.between)
                if self.floor is not None:
                    self.between[:] = maximum(self.floor, self.between)
            if self.invariants is not None:
                self.invariants(t, self.between, self.values)
                self.values[:] = self.values - state.first
            self._row(t, self.between, self.values)
            state.next_row += 1
            state.row_time = self._grid_time(state.next_row)
        return True

    def _grid_time(self, i: int) -> Real:
        state = self.state
        if i >= state.grid_count:
            return state.direction * INF
        if state.grid == LISTED:
            return state.times[i]
        if state.grid == EVEN and i < state.grid_count - 1:
            return state.grid_start + i * state.grid_numerator / state.grid_denominator
        return state.end

    def compare(self) -> None:
        """The rows in the buffer against the closed form."""
        state = self.state
        if self.exact is not None:
            for r in range(state.filled):
                self.exact(state.rows[r, 0], state.y, self.closed_form)
                for k in range(len(self.closed_form)):
                    error = abs(state.rows[r, 1 + self.exact_states[k]] - self.closed_form[k])
                    state.max_error = maximum(error, state.max_error)
