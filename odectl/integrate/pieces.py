"""The accepted steps as pieces of the past, and after them a draft of the step in hand."""

from __future__ import annotations

from odectl.expr.past import (
    BASE,
    BEGINNING,
    COEFFICIENTS,
    DEGREE,
    FIRST_OF,
    KNOTS,
    KNOWN,
    LAST_CELL,
    LONGEST,
    ORDER_OF,
    PIECES,
    SCALE,
    SLOT_OF,
    STEP,
    TIME_OF,
    TRIM_AT,
    WIDTH,
)
from odectl.integrate.past import SPARE, Layout
from odectl.integrate.segments import Polynomial
from odectl.integrate.state import State
from odectl.kernel import (
    INF,
    Real,
    Record,
    maximum,
    outlined,
    positions,
    unroll,
)

BEYOND = 1e-3  # of its length, for which the last piece holds as well after its end


class Pieces(Record):
    def __init__(self, state: State, segment: Polynomial, layout: Layout) -> None:
        self.request, self.position, self.tables, self.segment = state.request, state.position, state.tables, segment
        self.start, self.read, self.base, self.width = layout.start, positions(layout.read), layout.base, layout.width
        self.least_kept = layout.least_kept

    def begin(self) -> None:
        data = self.tables.data[self.start :]
        data[STEP], data[LAST_CELL] = 0.0, -1.0
        if not self.request.resumed:
            data[BASE], data[WIDTH], data[PIECES], data[KNOTS] = self.base, self.width, 1, 0
            data[LONGEST], data[TRIM_AT], data[TIME_OF:ORDER_OF] = 0.0, self.least_kept, INF
            for k in range(len(self.read)):
                data[SLOT_OF + self.read[k]] = COEFFICIENTS + k * (DEGREE + 1)
            self.hold(0)

    def have_room(self) -> bool:
        """For a step, and a restart after it."""
        return self.base + (self.tables.data[self.start + PIECES] + 2) * self.width <= len(self.tables.data)

    def beginning(self, index: int) -> Real:
        return self.tables.data[self.base + index * self.width + BEGINNING]

    def open(self) -> int:
        """The number of the one that begins now, which may be there as a draft."""
        count = int(self.tables.data[self.start + PIECES])
        index = count - 1 if count > 1 and self.beginning(count - 1) == self.position.t else count
        self.tables.data[self.start + PIECES] = index + 1
        return index

    @outlined
    def hold(self, index: int) -> None:
        """That piece keeps the present values."""
        piece = self.tables.data[self.base + index * self.width :]
        piece[: self.width] = 0.0
        piece[BEGINNING] = self.position.t
        for k in range(len(self.read)):
            piece[COEFFICIENTS + k * (DEGREE + 1)] = self.position.y[self.read[k]]

    @outlined
    def keep(self) -> None:
        """The method's segment, in powers of s."""
        segment, piece = self.segment, self.tables.data[self.base + self.open() * self.width :]
        piece[BEGINNING], piece[SCALE] = segment.start, 1 / segment.unit
        for k in range(len(self.read)):
            c = piece[COEFFICIENTS + k * (DEGREE + 1) :]
            for j in unroll(DEGREE + 1):
                c[j] = segment.c[j, self.read[k]]
            for j in unroll(DEGREE - 1, -1, -1):
                for i in unroll(j, DEGREE if segment.centres[j] else j):
                    c[i] -= segment.centres[j] * c[i + 1]

    def forget_old(self) -> None:
        data = self.tables.data[self.start :]
        count, horizon, old = int(data[PIECES]), self.position.t - SPARE * data[LONGEST], 0
        while old + 3 < count and self.beginning(old + 2) <= horizon:
            old += 1
        for k in range(self.base + self.width, self.base + (count - old) * self.width):
            self.tables.data[k] = self.tables.data[k + old * self.width]
        for k in range(int(data[KNOTS])):
            data[FIRST_OF + k] = maximum(data[FIRST_OF + k] - old, 1.0)
        data[LAST_CELL] = -1.0
        data[PIECES], data[TRIM_AT] = count - old, max(2 * (count - old), self.least_kept)

    def drop_draft(self) -> None:
        data, t = self.tables.data[self.start :], self.position.t
        index = self.open()
        data[KNOWN] = t + 2 * self.request.resolution(t)
        if index == data[FIRST_OF + int(data[KNOTS]) - 1]:
            self.hold(index)
        else:
            data[PIECES], data[KNOWN] = index, data[KNOWN] + BEYOND * (t - self.beginning(index - 1))
