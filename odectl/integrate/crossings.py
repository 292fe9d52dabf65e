"""Finds the first place in a step where a guard leaves its cell.

The step is cut into pieces on which a Chebyshev series resolves every guard. A guard is then either clear of its
bounds, or monotone, so that its end value tells. Pieces grow and shrink like steps, so nothing hides between samples.
"""

from __future__ import annotations

import numpy as np

from odectl.integrate.guards import Guards
from odectl.integrate.segments import Segment
from odectl.integrate.system import System
from odectl.kernel import (
    NAN,
    Array,
    Real,
    Record,
    constant,
    finite,
    maximum,
    minimum,
    outlined,
    patternless,
    peak,
    sqrt,
    where,
)

DEGREE = 6
_ANGLES = np.pi * np.arange(DEGREE + 1) / DEGREE
_HALVED = np.array([0.5, *[1.0] * (DEGREE - 1), 0.5])
_TRANSFORM = 2 / DEGREE * _HALVED[:, None] * np.cos(np.outer(np.pi - _ANGLES, np.arange(DEGREE + 1))) * _HALVED
CLEAR, CROSSES, UNSURE = range(3)

FIRST_PIECE = 1 / 1024  # of the first step
SHORTEST_PIECE = 4  # resolutions of t
SLIVER = 0.25  # of a piece: less than this is not left over at a segment's end
# A guard's distance from its bounds, in units of how far it moves in a piece, at which
FAR = 10  # it cannot reach them
STILL_FAR = 5  # three points show that it still cannot
# The last two terms of a guard's series, over all but the first, at which
RESOLVED = 0.03  # the series bounds the guard
EASY = 0.002  # the next piece may be twice as long
MARGIN = 1e-9  # of the first terms, for their rounding: a wide piece must not hide a dip far smaller than they are
UNSEEN = 4  # times those two terms, for all that come after them
TAIL_SLOPE = 50  # likewise for their slope, which is up to 36 times their size
ROUNDINGS = 8  # in a guard's series
TOUCHING, GONE_BACK = 1e-11, 1e-6  # of how far a guard has been from its bound
LEAP = 1e3  # roundings that are left of a guard at its root, against its slope: it has jumped there
PROGRESS = 0.9  # of a bracket's end value: with less, Anderson and Björck's factor would be near zero
ROUNDS_TO_HALVE = 4  # the bracket, or else it is bisected
NOISY_PIECE, MORE_BLUR = 1e-7, 1.05  # each split of a piece this short, for its step, allows for more noise


class Crossings(Record):
    found: int = -1  # the guard that leaves
    side: Real = 0.0
    measured: bool = False
    smooth: bool = False
    all_far: bool = False
    blur: Real = 1.0
    is_paused: bool = False  # the budget ran out, and the search goes on from:
    searched: Real = 0.0

    def __init__(self, system: System, guards: Guards, segment: Segment) -> None:
        arithmetic, state = system.arithmetic, system.state
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.cells, self.search, self.budget = state.cells, state.search, state.budget
        self.guards, self.segment = guards, segment
        # Doubles will do for these two at any precision: they decide where to look, not where the root is.
        self.nodes = constant((1 - np.cos(_ANGLES)) / 2)
        self.transform = constant(np.pad(_TRANSFORM[1:], ((0, 0), (0, 1))))
        self.binomials = constant([1.0, -3.0, 3.0, -1.0])
        self.samples = arithmetic.zeros(DEGREE + 1, guards.count)
        self.y, self.inside = arithmetic.zeros(system.n), arithmetic.zeros(system.n)
        self.difference, self.roughness = arithmetic.zeros(system.n), arithmetic.zeros(system.n)
        self.g, self.recent, self.before, self.farthest = (arithmetic.zeros(guards.count) for _ in range(4))
        self.dense_noise, self.at_end = arithmetic.zeros(guards.count), arithmetic.zeros(guards.count)
        self.pattern = patternless(system.n)
        self.verdicts = np.zeros(guards.count, dtype=np.int64)

    def begin(self) -> None:
        """With the guards measured."""
        if not self.request.resumed:
            self.search.forget()
        self.search.piece, self.search.vagueness[:], self.is_paused = 0.0, 0.0, False
        self.search.touching[:], self.farthest[:], self.before[:] = NAN, 0.0, self.guards.g

    def forget_depth(self, i: int) -> None:
        self.search.depth[i], self.farthest[i], self.search.touching[i] = 0.0, 0.0, NAN

    def forget_touches(self) -> None:
        """A jump has moved the guards, or the search begins again from an earlier time."""
        self.search.touching[:], self.farthest[:] = NAN, 0.0

    def go_on(self) -> None:
        """From the guards as they were last measured."""
        self.samples[0] = self.guards.g

    def restart(self) -> None:
        self.go_on()
        self.recent[:] = 0.0
        self.all_far = False

    def sample(self, t: Real, out: Array) -> None:
        if t == self.stepping.reached:
            self.y[:] = self.stepping.new
        else:
            self.segment.at(t, self.y)
        self.guards.values(t, self.y, out)

    @outlined
    def probe(self, t: Real) -> None:
        self.sample(t, self.g)

    @outlined
    def find(self, end: Real) -> Real:
        """The time of the next crossing, with `found` set; else `end`. `y` holds there, unless it `is_paused`."""
        request, search = self.request, self.search
        whole = abs(self.stepping.reached - self.position.t)
        if search.piece == 0:
            search.piece = whole * FIRST_PIECE
        if not self.is_paused:
            self.found, self.blur, self.searched = -1, 1.0, self.position.t
            self.before[:], self.roughness[:], self.dense_noise[:] = self.samples[0], 0.0, 0.0
        a, self.is_paused = self.searched, False
        while True:
            shortest = maximum(SHORTEST_PIECE * request.resolution(a), request.resolution(whole))
            b = a + request.direction * maximum(search.piece, shortest)
            if request.ahead(end, b) < SLIVER * search.piece:
                b = end
            length = abs(b - a)
            verdict = self._examine(a, b, length > 2 * shortest)
            if verdict == UNSURE:
                search.piece = length / 2
                if length < NOISY_PIECE * whole:  # a guard may be noisier than its estimate; do not chase that for ever
                    self.blur *= MORE_BLUR
                continue
            if self.smooth:
                search.piece = maximum(search.piece, 2 * length)
            if verdict == CROSSES:
                return self._first_root(a, b)
            self.samples[0] = self.samples[DEGREE]
            a = b
            self.searched, self.is_paused = b, not self.budget.spend() and b != end
            if b == end or self.is_paused:
                return b

    def _examine(self, a: Real, b: Real, may_split: bool) -> int:
        cells, search, guards, samples = self.cells, self.search, self.guards, self.samples
        self.sample(a + (b - a) / 2, samples[DEGREE // 2])
        self.sample(b, samples[DEGREE])
        self.smooth = True
        if self.all_far and self._still_far():
            return CLEAR
        for j in range(1, DEGREE):
            if j != DEGREE // 2:
                self.segment.at(a + (b - a) * self.nodes[j], self.inside)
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
            far = distance > FAR * spread
            self.all_far = self.all_far and far
            at_start = minimum(samples[0, i] - guards.low[i], guards.high[i] - samples[0, i])
            search.depth[i] = maximum(maximum(distance, at_start), search.depth[i])
            self._note_touch(i, a, at_start)
            self.verdicts[i] = CLEAR
            if far or (distance > (1 + MARGIN) * spread + UNSEEN * tail and tail < RESOLVED * spread):
                cells.drop_slack(i)
            else:
                # The slope of the kth Chebyshev polynomial is at most k^2.
                monotone = size[1] > 4 * size[2] + 9 * size[3] + 16 * size[4] + TAIL_SLOPE * tail
                self.verdicts[i] = self._judge(i, b, spread, monotone or not may_split)
                worst = max(worst, self.verdicts[i])
            self.smooth = self.smooth and (far or not tail > EASY * spread + guards.noise[i] + self.dense_noise[i])
            self.recent[i] = abs(middle) + spread if finite(spread) else 0.0
        return worst

    def _note_touch(self, i: int, t: Real, distance: Real) -> None:
        """A guard that has come to its bound, and gone back."""
        search = self.search
        self.farthest[i] = maximum(distance, self.farthest[i])
        if distance < TOUCHING * self.farthest[i] and self.farthest[i] > 0:
            search.touching[i] = t
        elif distance > GONE_BACK * self.farthest[i] and search.touched[i] != search.touched[i]:
            search.touched[i] = search.touching[i]

    def _still_far(self) -> bool:
        """Guards that hardly moved on the last piece, for their distance, need only three points on this one."""
        guards = self.guards
        begin, middle, end = self.samples[0], self.samples[DEGREE // 2], self.samples[DEGREE]
        room = minimum(middle - guards.low, guards.high - middle) - STILL_FAR * (
            abs(middle - begin) + abs(end - middle)
        )
        return peak(where(room > 0, 0.0, 1.0)) == 0

    @outlined
    def _judge(self, i: int, b: Real, spread: Real, sure: bool) -> int:
        cells, guards = self.cells, self.guards
        end = guards.excess(i, self.samples[DEGREE, i])
        if sure and end < 0:
            cells.drop_slack(i)
            return CLEAR
        if not self.measured:
            guards.measure(b, self.y)
            if not sure and not self._falls_back(i):
                self._measure_roughness(b)
            self._measure_dense_noise(b)
            self.measured = True
        noise = self.blur * (guards.noise[i] + ROUNDINGS * self.request.eps * self.recent[i] + self.dense_noise[i])
        if not sure and noise < spread and finite(spread) and guards.low[i] == guards.low[i]:
            return UNSURE
        return CROSSES if end > noise + cells.slack[i] else CLEAR

    def _falls_back(self, i: int) -> bool:
        """From its bound, as a ball that comes to rest. Unless that is seen at once, it sinks through."""
        self.guards.values(self.stepping.reached, self.stepping.new, self.at_end)
        return self.guards.excess(i, self.before[i]) >= 0 and self.guards.excess(i, self.at_end[i]) > 0

    def _measure_roughness(self, t: Real) -> None:
        """The rounding of the step's polynomial, whose terms may be far larger than its value: a third difference."""
        request, start = self.request, self.position.t
        least = request.resolution(abs(t) + abs(self.stepping.reached - start))
        near = t - request.direction * maximum(sqrt(request.eps) * abs(t - start), least)
        self.difference[:] = 0.0
        for j in range(4):
            self.segment.at(t + j * (near - t), self.inside)
            self.difference[:] = self.difference + self.binomials[j] * self.inside
        self.roughness[:] = maximum(self.roughness, abs(self.difference))

    def _measure_dense_noise(self, t: Real) -> None:
        """A state that has come from afar in this step is rounded as it was there."""
        self.inside[:] = ROUNDINGS * (self.request.eps * abs(self.position.y) + self.roughness)
        self.guards.values(t, self.y + self.pattern * self.inside, self.dense_noise)
        self.dense_noise[:] = abs(self.dense_noise - self.guards.g)
        self.dense_noise[:] = where(finite(self.dense_noise), self.dense_noise, 0.0)

    @outlined
    def _first_root(self, a: Real, b: Real) -> Real:
        guards = self.guards
        self.g[:] = self.samples[DEGREE]
        root = b
        for i in range(guards.count):
            if self.verdicts[i] == CROSSES and guards.excess(i, self.g[i]) > 0:
                self.search.touching[i] = NAN
                self.found, self.side = i, guards.nearer_side(i, self.samples[DEGREE, i])
                root = self._root(i, a, root)
        if self.request.is_second and self.found >= guards.switches:
            self._note_vagueness(self.found, root)
        return root

    def _note_vagueness(self, i: int, root: Real) -> None:
        """For how long before its root a guard has been lost in noise. Two runs may both be late by that."""
        guards, request = self.guards, self.request
        guards.measure(root, self.y)
        left, rounding = abs(self._beyond(i, guards.g[i])), guards.noise[i] + self.dense_noise[i]
        if self.side * guards.rate[i] <= 0 and left > LEAP * rounding:
            return
        noise = left + rounding
        time = minimum(noise / (abs(guards.rate[i]) + request.tiny), abs(root - request.start))
        while finite(noise) and time > request.resolution(root):  # with no slope, the quotient says far too much
            self.probe(root - request.direction * time / 2)
            if abs(self._beyond(i, self.g[i])) <= 2 * noise:
                self.search.vagueness[i] = maximum(time, self.search.vagueness[i])
                break
            time /= 2
        self.probe(root)

    def _beyond(self, i: int, g: Real) -> Real:
        guards = self.guards
        if not finite(g) or guards.low[i] != guards.low[i]:
            return guards.excess(i, g)
        return g - guards.high[i] if self.side > 0 else guards.low[i] - g

    def _root(self, i: int, inside: Real, outside: Real) -> Real:
        """The first time at or past the bound, to the last bit: Anderson and Björck's rule, held by bisection."""
        request = self.request
        least = request.resolution(outside - inside) * request.eps
        low, high = self._beyond(i, self.samples[0, i]), self._beyond(i, self.g[i])
        if low >= 0:  # it left as the piece began
            outside = inside + request.direction * minimum(
                abs(outside - inside), maximum(request.resolution(inside), least / request.eps)
            )
            high = 0.0
        rounds = 0
        width = 2 * abs(outside - inside)
        # A resolution is at least four spacings of t: a third of it leaves neighbours, and a fifth still moves.
        while high != 0 and abs(outside - inside) > maximum(request.resolution(outside) / 3, least):
            share = low / (low - high)
            rounds += 1
            if not finite(low - high) or (rounds % ROUNDS_TO_HALVE == 0 and abs(outside - inside) > width / 2):
                share = 0.5
            if rounds % ROUNDS_TO_HALVE == 0:
                width = abs(outside - inside)
            margin = minimum(0.5, maximum(request.resolution(outside) / 5, least) / abs(outside - inside))
            t = inside + (outside - inside) * minimum(maximum(share, margin), 1 - margin)
            self.probe(t)
            value = self._beyond(i, self.g[i])
            if value >= 0:
                low *= 1 - value / high if rounds > 1 and value < PROGRESS * high else 1.0
                outside, high = t, value
            else:
                high *= 1 - value / low if rounds > 1 and value > PROGRESS * low else 1.0
                inside, low = t, value
        self.probe(outside)
        return outside
