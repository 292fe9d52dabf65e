"""Notes where the solution is not smooth, so that each lag can pass that on in its time."""

from __future__ import annotations

import numpy as np

from odectl.expr.graph import PAST
from odectl.expr.past import (
    FIRST_OF,
    KNOTS,
    KNOWN,
    LAST_CELL,
    LONGEST,
    MOST_KNOTS,
    ORDER_OF,
    STEP,
    TIME_OF,
)
from odectl.integrate.past import SPARE
from odectl.integrate.pieces import Pieces
from odectl.integrate.system import System
from odectl.kernel import (
    INF,
    NAN,
    Real,
    Record,
    maximum,
    minimum,
    outlined,
    positions,
)

HIGHEST_KINK = 8  # the derivative up to which a jump is followed: the dense output notices no higher one
MOST_MILD = 512  # restarts that are to come from jumps beyond the first derivative; the error control finds the rest


class Knots(Record):
    def __init__(self, system: System, pieces: Pieces) -> None:
        state, switches, constraints = system.state, system.equations.switches, system.equations.constraints
        self.request, self.position, self.tables, self.cells = state.request, state.position, state.tables, state.cells
        self.kinks, self.schedule, self.pieces, self.start = state.kinks, state.schedule, pieces, pieces.start
        are_lags = [each.op == "search" and each.table[0] == self.start + TIME_OF for each in switches]
        self.is_lag = positions(np.repeat(are_lags, [each.guard.size for each in switches]))
        self.most_mild = MOST_MILD // max(2, int(self.is_lag.sum()))
        # A rate makes a kink one order milder, and a constraint passes it on as it is.
        self.smoothing = int(not (constraints and any(node.depends & PAST for node in constraints.residuals)))

    def begin(self) -> None:
        self.kinks.lost_at = NAN
        self._add(0.0)

    def note_cells(self) -> None:
        self.kinks.cells[:] = self.cells.cell + self.cells.sliding / 2

    @outlined
    def note_kink(self) -> bool:
        """At a restart, with the switches settled. True if there is a new knot, so that they must settle again."""
        data, cells, seen = self.tables.data[self.start :], self.cells, self.kinks.cells
        order, data[STEP] = 0.0 if self.schedule.take_jump() else INF, 0.0
        for i in range(len(self.is_lag)):
            if self.is_lag[i] and cells.cell[i] != seen[i] and maximum(cells.cell[i], seen[i]) >= 1:
                passed = int(maximum(cells.cell[i], seen[i])) - 1
                order = minimum(data[ORDER_OF + passed] + self.smoothing, order)
            elif cells.cell[i] + cells.sliding[i] / 2 != seen[i]:
                order = minimum(1.0, order)
        if order > HIGHEST_KINK:
            return False
        self._forget_old()
        if order <= 1 or data[KNOTS] < self.most_mild:
            self._add(order)
        return True

    @outlined
    def _add(self, order: Real) -> None:
        data, t, index = self.tables.data[self.start :], self.position.t, self.pieces.open()
        count = int(data[KNOTS])
        self.pieces.hold(index)
        if count and t - data[TIME_OF + count - 1] <= self.request.resolution(t):
            data[ORDER_OF + count - 1] = minimum(order, data[ORDER_OF + count - 1])
        elif count < MOST_KNOTS - 1:
            data[TIME_OF + count], data[ORDER_OF + count], data[FIRST_OF + count], data[KNOTS] = (
                t,
                order,
                index,
                count + 1,
            )
        elif self.kinks.lost_at != self.kinks.lost_at:
            self.kinks.lost_at = t
        data[KNOWN] = t + 2 * self.request.resolution(t)

    def _forget_old(self) -> None:
        """All but the start, which parts the run from its history."""
        data, old = self.tables.data[self.start :], 0
        while data[TIME_OF + old + 1] < self.position.t - SPARE * data[LONGEST]:
            old += 1
        for k in range(1, int(data[KNOTS]) if old else 0):
            is_left = k + old < data[KNOTS]
            data[TIME_OF + k] = data[TIME_OF + k + old] if is_left else INF
            if is_left:
                data[ORDER_OF + k], data[FIRST_OF + k] = data[ORDER_OF + k + old], data[FIRST_OF + k + old]
        data[KNOTS], data[LAST_CELL] = data[KNOTS] - old, -1.0
        for i in range(len(self.is_lag)):
            if self.is_lag[i]:
                self.cells.renumber(i, old)
