"""Keeps a step from passing over a narrow feature of the past, which a lag brings back after the steps have grown.

Where a lag sweeps over several pieces in one step, these must agree with one polynomial through a few points of them.
Only then do the method's own few points stand for them all.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.expr.graph import Node, ordered
from odectl.expr.past import DEGREE, PIECES, past
from odectl.integrate.pieces import Pieces
from odectl.integrate.system import System
from odectl.kernel import Array, Real, Record, constant, maximum, minimum, outlined, peak, positions

FEWEST_SEAMS = 3  # between pieces, within the sweep: a pulse that the error control has followed has so many
UNSEEN = 300  # tolerances between the pieces and the polynomial. A step may be about twice as long as the pieces were


class Echoes(Record):
    def __init__(self, system: System, pieces: Pieces, roots: Sequence[Node]) -> None:
        found = [node for node in ordered(roots) if node.op == "past"]
        states = [np.broadcast_to(node.args[2].rationals.numerators, node.size) for node in found]
        self.request, self.position, self.pieces, zeros = (
            system.state.request,
            system.state.position,
            pieces,
            system.arithmetic.zeros,
        )
        self.states = positions(np.concatenate([[], *states]))
        self.times = system.formula([node.graph.spread(node.args[1], node.size) for node in found])
        self.starts, self.ends, self.near = zeros(len(self.states)), zeros(len(self.states)), positions(0 * self.states)
        # Chebyshev's points, in doubles at any precision, and the divided differences there
        self.points = constant((1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2)
        self.differences, self.one = zeros(DEGREE + 1), system.arithmetic.number(1)

    def are_missed(self, t: Real, y: Array, h: Real, new: Array) -> bool:
        self.times(t, y, self.starts)
        self.times(t + h, new, self.ends)
        for k in range(len(self.states)):
            low = maximum(minimum(self.starts[k], self.ends[k]), self.pieces.beginning(1))
            high = minimum(maximum(self.starts[k], self.ends[k]), t)
            first = self._piece_at(low, self.near[k])
            last, self.near[k] = self._piece_at(high, first), first
            if last - first >= FEWEST_SEAMS and self._is_rough(self.states[k], low, high, first, last):
                return True
        return False

    def _piece_at(self, when: Real, near: int) -> int:
        pieces = self.pieces
        count = int(pieces.tables.data[pieces.start + PIECES])
        index = min(max(near, 1), count - 1)
        while index > 1 and pieces.beginning(index) > when:
            index -= 1
        while index + 1 < count and pieces.beginning(index + 1) <= when:
            index += 1
        return index

    @outlined
    def _value(self, state: int, index: int, when: Real) -> Real:
        pieces = self.pieces
        place = self.one * (pieces.base + index * pieces.width)
        return past(pieces.tables.data, pieces.start, place, when, self.one * state, 0.0)

    @outlined
    def _is_rough(self, state: int, low: Real, high: Real, first: int, last: int) -> bool:
        request, c, points, index = self.request, self.differences, self.points, first
        for j in range(DEGREE + 1):
            when = low + (high - low) * points[j]
            index = self._piece_at(when, index)
            c[j] = self._value(state, index, when)
        allowed = UNSEEN * (request.atol[state] + (request.rtol + request.eps) * peak(c))
        for order in range(1, DEGREE + 1):
            for j in range(DEGREE, order - 1, -1):
                c[j] = (c[j] - c[j - 1]) / (self.one * points[j] - points[j - order])
        for seam in range(first + 1, last + 1):
            s, smooth = (self.pieces.beginning(seam) - low) / (high - low), c[DEGREE]
            for j in range(DEGREE - 1, -1, -1):
                smooth = c[j] + (s - points[j]) * smooth
            if abs(self._value(state, seam, self.pieces.beginning(seam)) - smooth) > allowed:
                return True
        return False
