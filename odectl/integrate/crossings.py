"""Finds the first place in a step where a guard leaves its cell.

The step is cut into pieces on which a Chebyshev series resolves every guard. A guard is then either clear of its
bounds, or monotone, so that its end value tells. Pieces grow and shrink like steps, so nothing hides between samples.
"""

from __future__ import annotations

import numpy as np

from odectl.integrate.guards import Guards
from odectl.integrate.method import Method
from odectl.kernel import Array, Real, Record, constant, finite, maximum, minimum, outlined, peak, where

DEGREE = 6
_ANGLES = np.pi * np.arange(DEGREE + 1) / DEGREE
_HALVED = np.array([0.5, *[1.0] * (DEGREE - 1), 0.5])
_TRANSFORM = 2 / DEGREE * _HALVED[:, None] * np.cos(np.outer(np.pi - _ANGLES, np.arange(DEGREE + 1))) * _HALVED
CLEAR, CROSSES, UNSURE = range(3)


class Crossings(Record):
    found: int = -1  # the guard that leaves
    side: Real = 0.0
    measured: bool = False
    smooth: bool = False
    all_far: bool = False
    blur: Real = 1.0

    def __init__(self, guards: Guards, method: Method) -> None:
        arithmetic = method.system.arithmetic
        self.state, self.guards, self.method = guards.state, guards, method
        # Doubles will do for these two at any precision: they decide where to look, not where the root is.
        self.nodes = constant((1 - np.cos(_ANGLES)) / 2)
        self.transform = constant(np.pad(_TRANSFORM[1:], ((0, 0), (0, 1))))
        self.samples = arithmetic.zeros(DEGREE + 1, guards.count)
        self.y, self.inside = arithmetic.zeros(method.system.n), arithmetic.zeros(method.system.n)
        self.g, self.recent, self.before = (arithmetic.zeros(guards.count) for _ in range(3))
        self.verdicts = np.zeros(guards.count, dtype=np.int64)

    def restart(self) -> None:
        self.samples[0] = self.guards.g
        self.recent[:] = 0.0
        self.all_far = False

    def sample(self, t: Real, out: Array) -> None:
        if t == self.state.reached:
            self.y[:] = self.state.new
        else:
            self.method.interpolate(t, self.y)
        self.guards.values(t, self.y, out)

    @outlined
    def probe(self, t: Real) -> None:
        self.sample(t, self.g)

    def find(self) -> Real:
        """The time of the next crossing, with `found` set; else of the step's end, or where the budget ran out."""
        state = self.state
        a = state.t
        whole = abs(state.reached - a)
        if state.piece == 0:
            state.piece = whole / 1024
        self.found = -1
        self.before[:] = self.samples[0]
        self.blur = 1.0
        while True:
            shortest = maximum(4 * state.resolution(a), state.resolution(whole))
            b = a + state.direction * maximum(state.piece, shortest)
            if state.ahead(state.reached, b) < 0.25 * state.piece:
                b = state.reached
            length = abs(b - a)
            verdict = self._examine(a, b, length > 2 * shortest)
            if verdict == UNSURE:
                state.piece = length / 2
                if length < 1e-7 * whole:  # a guard may be noisier than its estimate; do not chase that for ever
                    self.blur *= 1.05
                continue
            if self.smooth:
                state.piece = maximum(state.piece, 2 * length)
            if verdict == CROSSES:
                return self._first_root(a, b)
            self.samples[0] = self.samples[DEGREE]
            a = b
            state.budget -= 1
            if b == state.reached:
                return b
            if state.budget < 0:
                self.probe(b)
                return b

    def _examine(self, a: Real, b: Real, may_split: bool) -> int:
        state, guards, samples = self.state, self.guards, self.samples
        self.sample(a + (b - a) / 2, samples[DEGREE // 2])
        self.sample(b, samples[DEGREE])
        self.smooth = True
        if self.all_far and self._still_far():
            return CLEAR
        for j in range(1, DEGREE):
            if j != DEGREE // 2:
                self.method.interpolate(a + (b - a) * self.nodes[j], self.inside)
                guards.values(a + (b - a) * self.nodes[j], self.inside, samples[j])
        self.measured = False
        self.all_far = True
        worst = CLEAR
        for i in range(guards.count):
            c = (samples[1:, i] - samples[0, i]) @ self.transform
            size = abs(c)
            tail = size[5] + size[6]
            spread = (size[1] + size[2]) + (size[3] + size[4]) + tail
            middle = samples[0, i] + c[0]
            distance = minimum(middle - guards.low[i], guards.high[i] - middle)
            far = distance > 10 * spread
            self.all_far = self.all_far and far
            at_start = minimum(samples[0, i] - guards.low[i], guards.high[i] - samples[0, i])
            state.depth[i] = maximum(maximum(distance, at_start), state.depth[i])
            self.verdicts[i] = CLEAR
            if far or (distance > spread + 4 * tail and tail < 0.03 * spread):
                state.slack[i] = 0.0
            else:
                monotone = size[1] > 4 * size[2] + 9 * size[3] + 16 * size[4] + 50 * tail
                self.verdicts[i] = self._judge(i, b, spread, monotone or not may_split)
                worst = max(worst, self.verdicts[i])
            self.smooth = self.smooth and (far or not tail > 0.002 * spread + guards.noise[i])
            self.recent[i] = abs(middle) + spread if finite(spread) else 0.0
        return worst

    def _still_far(self) -> bool:
        """Guards that hardly moved on the last piece, for their distance, need only three points on this one."""
        guards = self.guards
        begin, middle, end = self.samples[0], self.samples[DEGREE // 2], self.samples[DEGREE]
        room = minimum(middle - guards.low, guards.high - middle) - 5 * (abs(middle - begin) + abs(end - middle))
        return peak(where(room > 0, 0.0, 1.0)) == 0

    @outlined
    def _judge(self, i: int, b: Real, spread: Real, sure: bool) -> int:
        state, guards = self.state, self.guards
        end = guards.excess(i, self.samples[DEGREE, i])
        if sure and end < 0:
            state.slack[i] = 0.0
            return CLEAR
        if not self.measured:
            guards.measure(b, self.y)
            self.measured = True
        noise = self.blur * (guards.noise[i] + 8 * state.eps * self.recent[i])
        if not sure and noise < spread < maximum(spread * 2, 1.0) and guards.low[i] == guards.low[i]:
            return UNSURE
        return CROSSES if end > noise + state.slack[i] else CLEAR

    @outlined
    def _first_root(self, a: Real, b: Real) -> Real:
        guards = self.guards
        self.g[:] = self.samples[DEGREE]
        root = b
        for i in range(guards.count):
            if self.verdicts[i] == CROSSES and guards.excess(i, self.g[i]) > 0:
                self.found, self.side = i, guards.nearer_side(i, self.samples[DEGREE, i])
                root = self._root(i, a, root)
        return root

    def _beyond(self, i: int, g: Real) -> Real:
        guards = self.guards
        if not finite(g) or guards.low[i] != guards.low[i]:
            return guards.excess(i, g)
        return g - guards.high[i] if self.side > 0 else guards.low[i] - g

    def _root(self, i: int, inside: Real, outside: Real) -> Real:
        """The first time at or past the bound, to the last bit: Anderson and Björck's rule, held by bisection."""
        state = self.state
        least = state.resolution(outside - inside) * state.eps
        low, high = self._beyond(i, self.samples[0, i]), self._beyond(i, self.g[i])
        if low >= 0:  # it left as the piece began
            outside = inside + state.direction * minimum(
                abs(outside - inside), maximum(state.resolution(inside), least / state.eps)
            )
            high = 0.0
        rounds = 0
        width = 2 * abs(outside - inside)
        while high != 0 and abs(outside - inside) > maximum(state.resolution(outside) / 3, least):
            share = low / (low - high)
            rounds += 1
            if not finite(low - high) or (rounds % 4 == 0 and abs(outside - inside) > width / 2):
                share = 0.5
            if rounds % 4 == 0:
                width = abs(outside - inside)
            margin = minimum(0.5, maximum(state.resolution(outside) / 5, least) / abs(outside - inside))
            t = inside + (outside - inside) * minimum(maximum(share, margin), 1 - margin)
            self.probe(t)
            value = self._beyond(i, self.g[i])
            if value >= 0:
                low *= 1 - value / high if rounds > 1 and value < 0.9 * high else 1.0
                outside, high = t, value
            else:
                high *= 1 - value / low if rounds > 1 and value > 0.9 * low else 1.0
                inside, low = t, value
        self.probe(outside)
        return outside
