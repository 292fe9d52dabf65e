"""Cuts a segment into pieces on which a Chebyshev series resolves each formula of the measures.

Their switches and hazards are none of the equations', and change no step. So they are watched here: a piece ends
where a switch flips, and no hazard's argument uses up more than its room in one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.backend.binding import Source
from odectl.expr.derivatives import roundings
from odectl.expr.graph import Node, count
from odectl.integrate.chebyshev import Chebyshev
from odectl.integrate.segments import Segment
from odectl.integrate.surveyed import Surveyed
from odectl.integrate.system import System
from odectl.kernel import (
    INF,
    Array,
    Real,
    Record,
    finite,
    maximum,
    minimum,
    outlined,
    patternless,
    peak,
    positions,
    total,
    where,
)

OF_RTOL, LOOSEST = 0.01, 1e-11  # a series' tail, over the size of its formula: far below the steps' errors
ROUGHLY = 0.03  # the same over its spread, for a guard or an argument, of which only the bounds are needed
ROUNDINGS, MOST_ROUNDINGS = 16, 10_000  # in a series; each try in a segment allows one more, so that none chases noise
SHORTEST_PIECE = 256  # resolutions of t, so that its points are apart
SLIVER = 0.25  # of a piece: less than this is not left over
FINEST_IN_NOISE = 1 / 64  # of a segment, where a switch flips on rounding alone
MOST_TRIES = 10**7  # in one segment
OFF_THE_SURFACE = 100  # tolerances, by which a solution that slides is surely off it


def _differ(a: Real | Array, b: Real) -> Array | bool:
    return (a != b) & ((a == a) | (b == b))


class Survey(Record):
    """The rows of its arrays are those of `Surveyed`, and after them the guards' cells."""

    start: Real = 0.0  # of the piece in hand
    end: Real = 0.0
    following: Real = 0.0  # the next one's start, which is past the jump if this one ends at one
    may_split: bool = False
    length: Real = INF  # to try next
    whole: Real = 0.0  # that of the segment
    shortest: Real = 0.0
    tolerance: Real = 0.0
    tries: int = 0
    knows_noise: bool = False
    wanted: int = 0  # the formulas that are, as the bits of `owners`

    def __init__(self, system: System, segment: Segment, formulas: Sequence[Node], lower_bounds: Array | None) -> None:
        zeros, surveyed = system.arithmetic.zeros, Surveyed(system.equations, formulas)
        smooth, switches = surveyed.smooth, surveyed.switches
        self.request, self.position, self.segment = system.state.request, system.state.position, segment
        self.chebyshev = Chebyshev(system.arithmetic)
        self.lower_bounds = None if lower_bounds is None else lower_bounds.copy()
        self.row_of, self.read = positions(surveyed.row_of), positions(surveyed.states)
        self.owners, self.rooms = surveyed.owners, surveyed.rooms
        self.formulas, self.guards, self.rows = count(surveyed.formulas), count(switches), count(smooth)
        self.delicate = int(np.bitwise_or.reduce(self.owners[self.formulas :]))

        self.points = self.chebyshev.degree + 1
        self.sampled = system.formula([*smooth, *switches], lanes=self.points)
        self.probed, self.rounding = system.formula([*smooth, *switches]), system.formula(roundings(smooth))
        levels = Source("level", self.guards)
        self.cells_of = system.formula(surveyed.cells_at_levels(), more=levels) if switches else None
        self.times, self.y, self.offset = zeros(self.points), zeros(system.n), zeros(system.n)
        self.ys, self.pattern = zeros(system.n, self.points), patternless(system.n)
        self.samples, self.c = zeros(self.rows + self.guards, self.points), zeros(self.rows, self.points)
        self.values, self.moved = zeros(self.rows + self.guards), zeros(self.rows + self.guards)
        self.size, self.noise, self.infinity = (zeros(self.rows) for _ in range(3))
        self.levels, self.low, self.high = (zeros(self.guards) for _ in range(3))
        self.slope, self.is_wanted = zeros(self.points), np.zeros(self.formulas, np.int64)

    def begin(self, stop: Real) -> None:
        """With a segment, which is followed that far."""
        request = self.request
        self.length, self.tries, self.whole = INF, 0, abs(stop - self.position.t)
        self.tolerance = minimum(OF_RTOL * request.rtol, LOOSEST)

    @outlined
    def evaluate(self, t: Real, y: Array, out: Array) -> None:
        self.probed(t, y, out)

    @outlined
    def probe(self, t: Real) -> None:
        """Into `values`."""
        self.segment.at(t, self.y)
        if self.lower_bounds is not None:
            self.y[:] = maximum(self.lower_bounds, self.y)
        self.evaluate(t, self.y, self.values)

    def probe_after(self, t: Real, instant: Real) -> None:
        """Given `values` and `y` at t. A switch that rounding has left just ahead of t is taken to have flipped."""
        if self.guards:
            self.evaluate(t + self.request.direction * instant, self.y, self.moved)
        for k in range(self.guards):
            if _differ(self.moved[self.rows + k], self.values[self.rows + k]) and self.values[self.formulas + k] != 0:
                self.values[:] = self.moved

    def want_none(self) -> None:
        self.wanted, self.is_wanted[:] = 0, 0

    def want(self, i: int) -> None:
        self.wanted, self.is_wanted[i] = self.wanted | self.owners[i], 1

    def cover(self, start: Real, edge: Real) -> None:
        """Finds the next piece, on which the formulas that are wanted are resolved unless it may not be split."""
        self.shortest = SHORTEST_PIECE * self.request.resolution(abs(start) + abs(edge))
        end = start + self.request.direction * self.length
        self.start, self.end = start, end if self.request.ahead(edge, end) > SLIVER * self.length else edge
        self.following, self.length = self.end, 2 * self.length
        while True:
            self._sample()
            if self.guards and self._end_at_a_jump():
                continue
            if not self.may_split or self._is_resolved():
                return
            self.halve()
            self.end = self.following = start + self.request.direction * self.length

    def halve(self) -> None:
        """For the next try."""
        self.length = abs(self.end - self.start) / 2

    def _sample(self) -> None:
        self.tries, self.knows_noise = self.tries + 1, False
        self.may_split = abs(self.end - self.start) > 2 * self.shortest and self.tries < MOST_TRIES
        self.times[:] = self.start + (self.end - self.start) * self.chebyshev.shares
        self.times[self.points - 1] = self.end
        self.segment.at_each(self.times, self.read, self.ys, self.y)
        if self.lower_bounds is not None:
            self.ys[:] = maximum(self.lower_bounds[:, None], self.ys)
        self.sampled(self.times, self.ys, self.samples)
        for i in range(self.rows):
            self.size[i], self.infinity[i] = peak(self.samples[i]), 0.0
            if i < self.formulas and not finite(self.size[i]) and not self.may_split:
                self._mend(i)
            self.chebyshev.fit(self.samples[i], self.c[i])

    @outlined
    def _mend(self, i: int) -> None:
        """A single point without a value, as 0/0 at the start, takes a neighbour's."""
        samples = self.samples[i]
        self.infinity[i] = total(where(abs(samples) == INF, samples, 0.0))
        if not self.is_undefined(i):
            for j in range(self.points):
                samples[j] = samples[j] if finite(samples[j]) else samples[j - 1 if j else 1]
            self.size[i] = peak(samples)

    def is_a_point(self) -> bool:
        """As the piece is on which a guard is exactly zero."""
        return abs(self.end - self.start) < self.shortest and self.end != self.following

    def is_undefined(self, i: int) -> bool:
        return not finite(self.size[i]) and total(where(finite(self.samples[i]), 0.0, 1.0)) > 1

    # Whether a piece will do

    def is_negligible(self, i: int, amount: Real) -> bool:
        """Beside that row's size, or its rounding."""
        eps, roundings = self.request.eps, min(ROUNDINGS + self.tries, MOST_ROUNDINGS)
        allowed = (self.tolerance + roundings * eps) * self.size[i] + self.request.tiny
        return amount <= allowed or amount <= allowed + roundings * self._noise(i)

    @outlined
    def _noise(self, i: int) -> Real:
        """From its own operations, from the states, and from the times of the points."""
        eps, middle = self.request.eps, self.times[self.points // 2]
        if not self.knows_noise:
            self.knows_noise = True
            self.probe(middle)
            self.rounding(middle, self.y, self.noise)
            self.y += eps * ROUNDINGS * self.pattern * maximum(abs(self.y), abs(self.position.y))
            self.evaluate(middle, self.y, self.moved)
            self.noise[:] = eps * self.noise + abs(self.moved[: self.rows] - self.values[: self.rows]) / ROUNDINGS
            self.noise[:] = where(finite(self.noise), self.noise, 0.0)
        of_times = eps * abs(middle) / (abs(self.end - self.start) + self.request.tiny)
        return self.noise[i] + of_times * self.chebyshev.spread(self.c[i])

    def _is_resolved(self) -> bool:
        for i in range(self.formulas):
            if self.is_wanted[i] and not (
                self.is_undefined(i) or self.is_negligible(i, self.chebyshev.tail(self.c[i]))
            ):
                return False
        return self.rows == self.formulas or self._hides_nothing()

    @outlined
    def _hides_nothing(self) -> bool:
        """Whether no guard can have left its cell and come back, and no argument has gone too far."""
        chebyshev, first_argument = self.chebyshev, self.formulas + self.guards
        if self.cells_of is not None:
            self._cells_at(-1.0, self.low)
            self._cells_at(1.0, self.high)
        for i in range(self.formulas, self.rows):
            c, spread = self.c[i], chebyshev.spread(self.c[i])
            if i < first_argument:
                is_clear = self.low[i - self.formulas] == self.high[i - self.formulas]
                is_clear = is_clear or chebyshev.differentiate(c, self.slope) != 0
            else:
                is_clear = spread <= self.rooms[i - first_argument, 0] + self.rooms[i - first_argument, 1] * abs(c[0])
            is_clear = is_clear and chebyshev.tail(c) <= ROUGHLY * spread
            if self.owners[i] & self.wanted and finite(spread) and not is_clear and not self.is_negligible(i, spread):
                return False
        return True

    def _cells_at(self, side: Real, out: Array) -> None:
        """Those of the guards' lower or upper bounds."""
        for k in range(self.guards):
            c = self.c[self.formulas + k]
            self.levels[k] = c[0] + side * self.chebyshev.spread(c)
        self.cells_of(self.start, self.y, self.levels, out)  # type: ignore[misc]

    @outlined
    def _end_at_a_jump(self) -> bool:
        """Whether a switch flips in the piece, which then ends just before."""
        for k in range(self.guards):
            cells, i = self.samples[self.rows + k], self.formulas + k
            flips = self.owners[i] & self.wanted != 0 and peak(where(_differ(cells, cells[0]), 1.0, 0.0)) > 0
            if not flips or self.tries >= MOST_TRIES:
                continue
            if finite(self.size[i]) and self.is_negligible(i, self.chebyshev.spread(self.c[i])):
                self.may_split = self.may_split and abs(self.end - self.start) > FINEST_IN_NOISE * self.whole
                continue
            j = 1
            while not _differ(cells[j], cells[0]):
                j += 1
            self.end, self.following = self.times[j - 1], self.times[j]
            while abs(self.following - self.end) > self.shortest / (2 * SHORTEST_PIECE) + self.request.tiny:
                middle = self.end + (self.following - self.end) / 2
                self.probe(middle)
                has_flipped = _differ(self.values[self.rows + k], cells[0])
                self.end, self.following = (self.end, middle) if has_flipped else (middle, self.following)
            return True
        return False

    # What a piece leaves open

    def doubt(self, i: int) -> Real:
        tail = self.chebyshev.tail(self.c[i])
        return tail if tail > self.tolerance * self.size[i] else 0.0

    def is_delicate(self, i: int) -> bool:
        """Whether the formula has a switch or a hazard, and so may make much of a small state."""
        return self.owners[i] & self.delicate != 0

    def has_lost_states(self) -> bool:
        """Whether some that are read lie below atol in the piece, and so have no digit."""
        found = False
        for k in range(len(self.read)):
            found = found or 0 < abs(self.ys[self.read[k], self.points // 2]) < self.request.atol[self.read[k]]
        return found

    @outlined
    def doubt_from_lost_states(self, i: int, t: Real) -> Real:
        """Given `values` and `y` at t."""
        found, atol = 0.0, self.request.atol
        self.offset[:] = where((abs(self.y) < atol) & (self.y != 0), atol, 0.0)
        for side in (-1.0, 1.0):
            self.evaluate(t, self.y + side * self.offset, self.moved)
            found = maximum(abs(self.moved[i] - self.values[i]), found) if finite(self.moved[i]) else found
        return found

    @outlined
    def doubt_in_sliding(self, i: int) -> Real:
        """A formula may jump at the surface that the solution slides along. It then has neither side's value."""
        middle = self.times[self.points // 2]
        self.probe(middle)
        self.offset[:] = OFF_THE_SURFACE * self.pattern * self.request.weights(self.y, self.y)
        self.evaluate(middle, self.y + self.offset, self.moved)
        above = self.moved[i]
        self.evaluate(middle, self.y - self.offset, self.moved)
        bend = abs(above - 2 * self.values[i] + self.moved[i])
        return bend if finite(bend) else 0.0
