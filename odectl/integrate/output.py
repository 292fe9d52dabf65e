"""Rows of output, invariants and errors. Nothing here changes the steps."""

from __future__ import annotations

import numpy as np

from odectl.integrate.segments import Segment
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, larger_or_nan, maximum, outlined, peak, positions
from odectl.model.model import Dynamics
from odectl.model.settings import Rows, Settings

SAME_INSTANT = 128  # roundings of t: a row so near an event is the row at that event, and holds what it has set


class Output(Record):
    """The `write` methods return False if the buffer must be emptied, and they must then be called again."""

    def __init__(self, system: System, segment: Segment, dynamics: Dynamics, settings: Settings) -> None:
        state, zeros = system.state, system.arithmetic.zeros
        self.request, self.position, self.cursor, self.drift = state.request, state.position, state.cursor, state.drift
        self.segment, self.n = segment, system.n
        self.invariants, self.columns, self.exact = (
            system.formula(system.equations.adopt(nodes)) if nodes else None
            for nodes in (dynamics.invariants.nodes, settings.columns.nodes, dynamics.exact.nodes)
        )
        self.exact_states, held = positions(dynamics.exact.positions), settings.nonnegative
        self.lower_bounds = np.where(np.isin(np.arange(self.n), held.array), 0.0, -INF) if held else None
        self.between, self.values = zeros(self.n), zeros(state.sizes.invariants)
        self.closed_form = zeros(len(self.exact_states))

    def begin(self) -> None:
        request, cursor, drift = self.request, self.cursor, self.drift
        cursor.empty()
        cursor.is_owed = request.rows == Rows.STEPS
        if not request.resumed:
            cursor.last_time, cursor.next_row, cursor.max_error = NAN, 0, 0.0
            drift.largest[:] = 0.0
            if self.invariants is not None:
                self.invariants(self.position.t, self.position.y, drift.first)
        cursor.next_time = request.row_time(cursor.next_row)

    def track(self) -> None:
        """Follows the invariants to the present time."""
        drift = self.drift
        if self.invariants is not None:
            self.invariants(self.position.t, self.position.y, self.values)
            drift.change[:] = self.values - drift.first
            drift.largest[:] = larger_or_nan(abs(drift.change), drift.largest)

    def final_error(self) -> Real:
        """Against the closed form; NaN if there is none."""
        if self.exact is None:
            return NAN
        self.exact(self.position.t, self.position.y, self.closed_form)
        for k in range(len(self.closed_form)):
            self.closed_form[k] -= self.position.y[self.exact_states[k]]
        return peak(self.closed_form)

    def note_step_end(self) -> None:
        self.cursor.is_owed = self.request.rows == Rows.STEPS

    def is_due_before(self, t: Real) -> bool:
        return self.request.ahead(t, self.cursor.next_time) > 0

    def write_before(self, t: Real, may_jump: bool) -> bool:
        """The rows of the grid, from the segment."""
        margin = SAME_INSTANT * self.request.row_eps * abs(t) if may_jump else 0.0
        return not self.request.ahead(t, self.cursor.next_time) > margin or self._write_grid(t, margin, True)

    def write_present(self) -> bool:
        """The rows at the present time, after all that happens there."""
        position, cursor = self.position, self.cursor
        if self.request.ahead(position.t, cursor.next_time) >= 0 and not self._write_grid(position.t, 0.0, False):
            return False
        if cursor.is_owed:
            if cursor.filled == len(cursor.rows):
                return False
            cursor.is_owed = False
            if position.t == cursor.last_time and cursor.filled:
                cursor.filled -= 1
                cursor.compared = min(cursor.compared, cursor.filled)
            self._row(position.t, position.y, self.drift.change)
        return True

    @outlined
    def write_last(self) -> bool:
        for _ in range(2):  # what is owed, and then a last row; as a loop, since each call is compiled anew
            if not self.write_present():
                return False
            self.cursor.is_owed = self.position.t != self.cursor.last_time
        return True

    @outlined
    def _write_grid(self, until: Real, margin: Real, is_inside: bool) -> bool:
        request, cursor = self.request, self.cursor
        while request.ahead(until, cursor.next_time) > margin or (until == cursor.next_time and not is_inside):
            if cursor.filled == len(cursor.rows):
                return False
            t = cursor.next_time
            if is_inside:
                self.segment.at(t, self.between)
                if self.lower_bounds is not None:
                    self.between[:] = maximum(self.lower_bounds, self.between)
            else:
                self.between[:] = self.position.y
            if self.invariants is not None:
                self.invariants(t, self.between, self.values)
                self.values -= self.drift.first
            self._row(t, self.between, self.values)
            cursor.next_row += 1
            cursor.next_time = request.row_time(cursor.next_row)
        return True

    def _row(self, t: Real, y: Array, change: Array) -> None:
        cursor = self.cursor
        row = cursor.rows[cursor.filled]
        row[0] = t
        row[1 : 1 + self.n] = y
        row[1 + self.n : 1 + self.n + len(change)] = change
        if self.columns is not None:
            self.columns(t, y, row[1 + self.n + len(change) :])
        cursor.filled += 1
        cursor.last_time = t

    @outlined
    def compare(self) -> None:
        """The rows in the buffer against the closed form."""
        cursor = self.cursor
        if self.exact is not None:
            for r in range(cursor.compared, cursor.filled):
                self.exact(cursor.rows[r, 0], self.position.y, self.closed_form)
                for k in range(len(self.closed_form)):
                    error = abs(cursor.rows[r, 1 + self.exact_states[k]] - self.closed_form[k])
                    cursor.max_error = maximum(error, cursor.max_error)
            cursor.compared = cursor.filled
