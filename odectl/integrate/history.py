"""Keeps the past for delays: the accepted steps as pieces, the kinks as knots, and a draft of the step in hand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.expr.graph import PAST, STATE, Node, count, ordered
from odectl.expr.past import (
    BASE,
    BEGINNING,
    COEFFICIENTS,
    DEGREE,
    FIRST_OF,
    HAS_STRAYED,
    KNOTS,
    KNOWN,
    LAST_CELL,
    LONGEST,
    MOST_KNOTS,
    ORDER_OF,
    PIECES,
    SCALE,
    SLOT_OF,
    STEP,
    TIME_OF,
    TRIM_AT,
    WIDTH,
)
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.past import SPARE, Layout
from odectl.integrate.segments import Polynomial
from odectl.kernel import (
    INF,
    Array,
    Real,
    Record,
    finite,
    maximum,
    minimum,
    outlined,
    peak,
    positions,
    sqrt,
    unroll,
    where,
)

HIGHEST_KINK = 8  # the derivative up to which a jump is followed: the dense output notices no higher one
BEYOND = 1e-3  # of its length, for which the last piece holds as well after its end
WORTH_DRAFTS = 2.5  # lags: a shorter step is cut to one lag, since drafts would cost more than it saves
SETTLED = 0.1  # tolerances between the results from two drafts
MOST_DRAFTS, SLOWEST = 10, 0.7  # for one step; and the contraction beyond which a shorter one is cheaper


class History(Record):
    shortest: Real = INF  # of the lags that the rates have now

    def __init__(self, method: Method, layout: Layout, rates: Sequence[Node], others: Sequence[Node]) -> None:
        """With the model's rates, and all else that may read the past."""
        state, system, equations = method.state, method.system, method.system.equations
        assert isinstance(method.segment, Polynomial) and len(method.segment.centres) == DEGREE
        self.method, self.segment, self.tables, self.cells = method, method.segment, state.tables, state.cells
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.start, self.read, self.base, self.width = layout.start, positions(layout.read), layout.base, layout.width
        self.least_kept = layout.least_kept

        own, all_times = (_times(equations.adopt(nodes)) for nodes in (rates, [*rates, *others]))
        times = list(dict.fromkeys([*own, *all_times]))
        self.times, self.lags, self.own = system.formula(times), system.arithmetic.zeros(count(times)), count(own)
        self.reads_states = any(node.depends & (STATE | PAST) for node in times)

        are_lags = [each.op == "search" and each.table[0] == self.start + TIME_OF for each in equations.switches]
        self.is_lag = positions(np.repeat(are_lags, [each.guard.size for each in equations.switches]))
        # A constraint passes a kink on as it is. Each knot costs a restart for each lag.
        self.smoothing = int(
            not (equations.constraints and any(x.depends & PAST for x in equations.constraints.residuals))
        )
        self.most_mild_knots = MOST_KNOTS // max(2, int(self.is_lag.sum()))
        self.seen, self.last = system.arithmetic.zeros(len(self.is_lag)), system.arithmetic.zeros(system.n)

    def begin(self) -> None:
        data = self.tables.data[self.start :]
        data[STEP], data[LAST_CELL] = 0.0, -1.0
        if not self.request.resumed:
            data[BASE], data[WIDTH], data[PIECES], data[KNOTS] = self.base, self.width, 1, 0
            data[LONGEST], data[TRIM_AT], data[TIME_OF:ORDER_OF] = 0.0, self.least_kept, INF
            for k in range(len(self.read)):
                data[SLOT_OF + self.read[k]] = COEFFICIENTS + k * (DEGREE + 1)
            self._hold(0)
        self._add_knot(0.0)

    # Pieces

    def _beginning(self, index: int) -> Real:
        return self.tables.data[self.base + index * self.width + BEGINNING]

    def _open_piece(self) -> int:
        """The number of the one that begins now, which may be there as a draft."""
        count = int(self.tables.data[self.start + PIECES])
        index = count - 1 if count > 1 and self._beginning(count - 1) == self.position.t else count
        self.tables.data[self.start + PIECES] = index + 1
        return index

    @outlined
    def _hold(self, index: int) -> None:
        """That piece keeps the present values."""
        piece = self.tables.data[self.base + index * self.width :]
        piece[: self.width] = 0.0
        piece[BEGINNING] = self.position.t
        for k in range(len(self.read)):
            piece[COEFFICIENTS + k * (DEGREE + 1)] = self.position.y[self.read[k]]

    @outlined
    def keep(self) -> None:
        """The method's segment, in powers of s."""
        segment, piece = self.segment, self.tables.data[self.base + self._open_piece() * self.width :]
        piece[BEGINNING], piece[SCALE] = segment.start, 1 / segment.unit
        for k in range(len(self.read)):
            c = piece[COEFFICIENTS + k * (DEGREE + 1) :]
            for j in unroll(DEGREE + 1):
                c[j] = segment.c[j, self.read[k]]
            for j in unroll(DEGREE - 1, -1, -1):
                for i in unroll(j, DEGREE if segment.centres[j] else j):
                    c[i] -= segment.centres[j] * c[i + 1]

    def _forget_old_pieces(self) -> None:
        data = self.tables.data[self.start :]
        count, horizon, old = int(data[PIECES]), self.position.t - SPARE * data[LONGEST], 0
        while old + 3 < count and self._beginning(old + 2) <= horizon:
            old += 1
        for k in range(self.base + self.width, self.base + (count - old) * self.width):
            self.tables.data[k] = self.tables.data[k + old * self.width]
        data[FIRST_OF:SLOT_OF], data[LAST_CELL] = maximum(data[FIRST_OF:SLOT_OF] - old, 1.0), -1.0
        data[PIECES], data[TRIM_AT] = count - old, max(2 * (count - old), self.least_kept)

    @outlined
    def look_back(self) -> Outcome:
        """Before each attempt: whether all that the lags reach is there, and there is room for more."""
        request, data, t, lags = self.request, self.tables.data[self.start :], self.position.t, self.lags
        self.times(t, self.position.y, lags)
        is_lost = peak(where((lags >= request.start) & (lags < self._beginning(1)), 1.0, 0.0)) > 0
        lags[:] = where(finite(lags), t - lags, 0.0)
        blur = 4 * request.resolution(t) + (sqrt(request.rtol) * abs(self.stepping.h) if self.reads_states else 0.0)
        if is_lost or peak(minimum(lags, 0.0)) > blur:
            return Outcome.FORGOTTEN if is_lost else Outcome.LOOKS_AHEAD
        self.shortest, data[LONGEST] = INF, maximum(peak(lags), data[LONGEST])
        for k in range(self.own):
            self.shortest = minimum(lags[k], self.shortest)
        if data[PIECES] >= data[TRIM_AT]:
            self._forget_old_pieces()
        return Outcome.FINE if self.base + (data[PIECES] + 2) * self.width <= len(self.tables.data) else Outcome.NO_ROOM

    # Steps

    def limited(self, h: Real) -> Real:
        return self.shortest if self.shortest < h < WORTH_DRAFTS * self.shortest else h

    def attempt(self, t: Real, y: Array, h: Real, new: Array) -> Real:
        """A step that reads its own inside is made again and again, each time with the last one as a draft."""
        data, method, before = self.tables.data[self.start :], self.method, INF
        self._drop_draft()
        data[STEP] = h if self.shortest < t + h - data[KNOWN] else 0.0
        for number in range(MOST_DRAFTS):
            data[HAS_STRAYED] = data[STEP]
            error = method.attempt(t, y, h, new)
            if data[HAS_STRAYED] == 0 or not error <= 1:
                return error
            change = peak((new - self.last) / self.request.weights(y, new)) if number else INF
            if change <= SETTLED + self.request.eps / self.request.rtol:
                return error
            if number > 2 and not change < SLOWEST * before:
                break
            self.last[:], before = new, change
            method.draft_segment(t, h)
            self.keep()
        return method.meet(Outcome.DIVERGED)

    def _drop_draft(self) -> None:
        data, t = self.tables.data[self.start :], self.position.t
        index = self._open_piece()
        data[KNOWN] = t + 2 * self.request.resolution(t)
        if index == data[FIRST_OF + int(data[KNOTS]) - 1]:
            self._hold(index)
        else:
            data[PIECES], data[KNOWN] = index, data[KNOWN] + BEYOND * (t - self._beginning(index - 1))

    # Knots

    def take_over(self) -> None:
        self.seen[:] = self.cells.cell[: len(self.seen)] + self.cells.sliding[: len(self.seen)] / 2

    @outlined
    def notes_kink(self, has_jumped: bool) -> bool:
        """At a restart, with the switches settled. True if there is a new knot, so that they must settle again."""
        data, cells = self.tables.data[self.start :], self.cells
        order, data[STEP] = 0.0 if has_jumped else INF, 0.0
        for i in range(len(self.seen)):
            if self.is_lag[i] and cells.cell[i] != self.seen[i] and maximum(cells.cell[i], self.seen[i]) >= 1:
                passed = int(maximum(cells.cell[i], self.seen[i])) - 1
                order = minimum(data[ORDER_OF + passed] + self.smoothing, order)
            elif cells.cell[i] + cells.sliding[i] / 2 != self.seen[i]:
                order = minimum(1.0, order)
        if order > HIGHEST_KINK:
            return False
        self._forget_old_knots()
        if order <= 1 or data[KNOTS] < self.most_mild_knots:
            self._add_knot(order)
        return True

    @outlined
    def _add_knot(self, order: Real) -> None:
        """If there is no room for it, the error control must find it alone."""
        data, t, index = self.tables.data[self.start :], self.position.t, self._open_piece()
        count = int(data[KNOTS])
        self._hold(index)
        if count and t - data[TIME_OF + count - 1] <= self.request.resolution(t):
            data[ORDER_OF + count - 1] = minimum(order, data[ORDER_OF + count - 1])
        elif count < MOST_KNOTS - 1:
            data[TIME_OF + count], data[ORDER_OF + count], data[FIRST_OF + count], data[KNOTS] = (
                t,
                order,
                index,
                count + 1,
            )
        data[KNOWN] = t + 2 * self.request.resolution(t)

    def _forget_old_knots(self) -> None:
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
        for i in range(len(self.seen)):
            if self.is_lag[i]:
                self.cells.renumber(i, old)


def _times(roots: Sequence[Node]) -> list[Node]:
    return list(dict.fromkeys(node.args[1] for node in ordered(roots) if node.op == "past"))
