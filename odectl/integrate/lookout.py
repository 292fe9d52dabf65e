"""Keeps steps from passing over a narrow feature or a kink.

A method sees only the points that it samples. The lookout follows each hazard's argument from step to step, and lets
it move by no more than its room: the distance over which the function of it can hold no surprise. So steps close in
on a wall, a crest or a pole in a geometric series, until the error control sees it.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.derivatives import roundings
from odectl.expr.graph import Node, count
from odectl.expr.hazards import Kind
from odectl.integrate.system import System
from odectl.kernel import INF, Array, Real, Record, finite, maximum, minimum, outlined, peak, sqrt, where

# The room is base + share*|argument|. A share below 1 stops short of zero, and this one leaves orbits their own steps.
ROOMS = {Kind.POLE: (0, 0.7), Kind.KINK: (0, 0.7), Kind.EDGE: (2, 0.5), Kind.GROWTH: (2, 0.5), Kind.PHASE: (1, 0)}
CLIMB = 24  # that an exponent may rise in a step: ten digits, so that a crest's foot is seen before its top
IN_RANGE = 750  # beyond this exponent nothing is left to see in doubles
ROUNDINGS = 64  # in an argument: a change within them means nothing
NEAR_A_KINK = 1e-10  # of its argument's terms: a step across it from so near makes no error that shows
SUNK = 10  # times atol: a state so small is at a kink for all that is known

GROWTH = 3  # of a step over the last, since the last one's changes foretell no further
LEAST_GROWTH = 1.25  # that an argument allows while it draws away
OVERSHOOT = 10  # rooms: a step that has come so much closer than foretold is rejected
FIRST_SHARE = 0.3  # of the span, so that no step is a whole journey there and back
# A step that is so much longer than the last may end on the far side of a feature, where all looks as foretold
LEAP = 1.5
GUESSES = 4  # at its inside: one along the tangent, and the rest along the chord
ALONG_TANGENT, ALONG_CHORD = 0.25, 0.27  # shares of the step; the latter's multiples meet no simple fraction
BULGE = 2  # times as far as at its end, that an argument may have gone inside
SHARPEST_CUT = 1e-3  # of a rejected step
HARMLESS = 4  # times too long, for a step that cannot be shortened


class Arguments(Record):
    """Those of one kind. With `members`, arrays have a last axis of lanes."""

    def __init__(self, system: System, kind: Kind, nodes: Sequence[Node], members: int = 0) -> None:
        self.tiny, (self.base, self.share) = system.arithmetic.tiny, ROOMS[kind]
        self.climbs, self.is_mild = kind is Kind.GROWTH, kind is Kind.KINK
        self.values = system.formula(nodes, members=members)
        shape = (count(nodes), members) if members else (count(nodes),)
        self.before, self.now, self.slope, self.leeway = (system.arithmetic.zeros(*shape) for _ in range(4))

    def move_on(self, per_time: Array | Real) -> None:
        """Given 1/|h|, or 0 at a fresh start."""
        self.slope[:] = where(finite(self.now - self.before), (self.now - self.before) * per_time, 0.0)
        self.before[:] = self.now

    def _room(self, argument: Array, noise: Array | Real) -> Array:
        return self.share * abs(argument) + (noise + (self.base + self.tiny))

    def strains(self, size: Array | Real, weight: Array | Real, noise: Array | Real) -> Array:
        """The rooms that another step of this size would use up, by the parabola through the last three values.

        `weight` is the step's share of the last two; 0 if it is the first.
        """
        change, inverse = self.now - self.before, 1 / self._room(self.now, noise)
        bend = (change - self.slope * size) * weight
        strain = maximum(abs(change + bend), abs(change)) * inverse
        if self.share:
            strain = where(change * self.before >= 0, minimum(strain, 1 / LEAST_GROWTH), strain)
            strain = where(self.now * self.before < 0, abs(change) * (1 / (noise + (self.base + self.tiny))), strain)
            bend = where(bend * self.now < 0, bend, 0.0)
        strain += sqrt(abs(bend) * inverse)
        if self.climbs:
            strain = maximum(where(abs(self.now) < IN_RANGE, change / (CLIMB + noise), 0.0), strain)
        return where(finite(change), strain, 0.0)

    def excursions(self, noise: Array | Real) -> Array:
        """The rooms that have been used up since `before`. One that starts from nothing had none."""
        change = self.now - self.before
        is_leaving = (self.before == 0) if not self.is_mild else (change * self.before >= 0)
        used = abs(change) / self._room(self.before, noise)
        return where(finite(change), where(is_leaving, 0.0, used) if not self.base else used, 0.0)


def guess(number: int, start: Array, tangent: Array, end: Array) -> tuple[Real, Array]:
    """A share of a step, and where the states may be there."""
    share = ALONG_TANGENT if number == 0 else number * ALONG_CHORD
    return share, start + share * where(number == 0, tangent, end - start)


def by_kind(system: System) -> dict[Kind, list[Node]]:
    found = {kind: [each.argument for each in system.equations.hazards if each.kind is kind] for kind in Kind}
    return {kind: nodes for kind, nodes in found.items() if nodes}


class NoisyArguments(Arguments):
    """They can also tell their own rounding, which is asked only where it could matter."""

    def __init__(self, system: System, kind: Kind, nodes: Sequence[Node], first: int) -> None:
        super().__init__(system, kind, nodes)
        self.request, self.first, self.rounding = system.state.request, first, system.formula(roundings(nodes))
        self.blur = NEAR_A_KINK if self.is_mild else ROUNDINGS * system.arithmetic.eps
        self.noise, self.strain, self.moved = (system.arithmetic.zeros(count(nodes)) for _ in range(3))

    def measure_noise(self, t: Real, y: Array, values: Array) -> None:
        self.rounding(t, y, self.noise)
        self.noise[:] = where(finite(self.noise), self.blur * self.noise, 0.0)
        if self.is_mild:
            sunk = SUNK * self.request.atol
            self.values(t, y + where(abs(y) < sunk, sunk, 0.0), self.moved)
            self.noise += where(finite(self.moved - values), abs(self.moved - values), 0.0)


class Lookout(Record):
    """Unless it `steers`, it only notes the first step that was too long."""

    last_size: Real = 0.0
    # Of the step in hand
    size: Real = 0.0
    weight: Real = 0.0
    strain: Real = 0.0

    def __init__(self, system: System, steers: bool) -> None:
        state, kinds = system.state, by_kind(system)
        self.system, self.request, self.position, self.stepping = system, state.request, state.position, state.stepping
        self.sighting, self.steers, self.arguments = state.sighting, steers, list[NoisyArguments]()
        for kind, nodes in kinds.items():
            first = sum(len(each.now) for each in self.arguments)
            self.arguments += [NoisyArguments(system, kind, nodes, first)]
        self.f, self.y = system.arithmetic.zeros(system.n), system.arithmetic.zeros(system.n)

    def begin(self) -> None:
        self.sighting.longest, self.sighting.missed = FIRST_SHARE * abs(self.request.end - self.position.t), -1

    def restart(self) -> None:
        self._look_aside(self.position.t, self.position.y)
        for each in self.arguments:
            each.move_on(0.0)

    def _look(self, t: Real, y: Array) -> None:
        for each in self.arguments:
            each.values(t, y, each.now)

    @outlined
    def _look_aside(self, t: Real, y: Array) -> None:
        self._look(t, y)

    def shortening(self, t: Real, y: Array, h: Real) -> Real:
        """For a step that ends at t and y: 1 if it may stand, else the share of it to try."""
        self.size, self.weight = abs(h), abs(h) / (abs(h) + self.last_size) if self.stepping.taken else 0.0
        if self.steers and (self.stepping.taken <= 1 or abs(h) > LEAP * self.last_size):
            return self._unforetold(t, y, h)
        self._look(t, y)
        self.strain = 0.0
        for each in self.arguments:
            self.strain = maximum(peak(each.strains(abs(h), self.weight, 0.0)), self.strain)
        if self.strain > OVERSHOOT:
            self._allow_for_noise(t, y)
        return self._cut(self.strain, h) if self.steers and self.strain > OVERSHOOT else 1.0

    def _cut(self, rooms: Real, h: Real) -> Real:
        if abs(h) <= 2 * self._shortest():
            return 1.0
        return maximum(minimum(1 / rooms, 0.5), SHARPEST_CUT)

    def _shortest(self) -> Real:
        return maximum(ROUNDINGS * self.request.resolution(self.position.t), self.request.shortest)

    @outlined
    def _unforetold(self, t: Real, y: Array, h: Real) -> Real:
        """Such a step is looked at inside too. The first from a fresh start must stay within the rooms throughout."""
        start, is_first, used = self.position.y, self.stepping.taken == 0, 0.0
        self.system.uncounted_rhs(self.position.t, start, self.f)
        self._look_aside(t, y)
        for each in self.arguments:
            each.measure_noise(self.position.t, start, each.before)
            at_end = each.excursions(each.noise)
            each.leeway[:] = maximum(where(is_first, 0.0, BULGE) * at_end, 1.0)
            used = maximum(peak(at_end), used) if is_first else 0.0
        for number in range(GUESSES):
            share, self.y[:] = guess(number, start, h * self.f, y)
            self._look_aside(self.position.t + share * h, self.y)
            for each in self.arguments:
                used = maximum(peak(each.excursions(each.noise) / each.leeway), used)
        self._look_aside(t, y)
        self._allow_for_noise(t, y)
        used = maximum(self.strain, used) if self.strain > OVERSHOOT and not is_first else used
        return self._cut(used, h) if used > 1 else 1.0

    @outlined
    def _allow_for_noise(self, t: Real, y: Array) -> None:
        self.strain = 0.0
        for each in self.arguments:
            each.measure_noise(t, y, each.now)
            each.strain[:] = each.strains(self.size, self.weight, each.noise)
            self.strain = maximum(peak(each.strain), self.strain)

    def accept(self, t: Real, y: Array, h: Real, wanted: Real, was_cut: bool) -> Real:
        """The next step: the one that is `wanted`, or a shorter one."""
        sighting = self.sighting
        if not was_cut:
            sighting.longest = GROWTH * abs(h)
        if self.strain * minimum(abs(wanted), sighting.longest) > abs(h):
            self._hold_back(t, y, abs(h), abs(wanted))
        for each in self.arguments:
            each.move_on(1 / abs(h))
        self.last_size = abs(h)
        return self.limited(wanted)

    def limited(self, h: Real) -> Real:
        return self.request.direction * self.sighting.longest if self.steers and abs(h) > self.sighting.longest else h

    @outlined
    def _hold_back(self, t: Real, y: Array, size: Real, wanted: Real) -> None:
        sighting = self.sighting
        self._allow_for_noise(t, y)
        allowed = size / self.strain if self.strain > 0 else INF
        sighting.longest = maximum(minimum(allowed, sighting.longest), self._shortest())
        taken = minimum(wanted, sighting.longest) if self.steers else wanted
        for each in self.arguments:
            for i in range(len(each.now) if not each.is_mild else 0):
                is_lost = each.base > 0 and each.noise[i] > each.base + abs(each.now[i])
                if sighting.missed < 0 and (is_lost or each.strain[i] * taken > HARMLESS * size):
                    sighting.missed, sighting.time = each.first + i, t
