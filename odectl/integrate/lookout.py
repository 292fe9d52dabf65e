"""Keeps steps from passing over a narrow feature or a kink.

A method sees only the points that it samples. The lookout follows each hazard's argument from step to step, and lets
it move by no more than its room. So steps close in on a wall, a crest or a pole in a geometric series, until the
error control sees it.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.derivatives import roundings
from odectl.expr.graph import Node, count
from odectl.expr.hazards import Kind
from odectl.integrate.arguments import BENT, PARTS, Arguments, by_kind
from odectl.integrate.system import System
from odectl.kernel import INF, Array, Real, Record, finite, maximum, minimum, outlined, peak, where

ROUNDINGS = 64  # in an argument: a change within them means nothing
NEAR_A_KINK = 1e-10  # of its argument's terms: a step across it from so near makes no error that shows
SUNK = 10  # times atol: a state so small is at a kink for all that is known

GROWTH = 3  # of a step over the last, since the last one's changes foretell no further
SURPRISE = 2  # rooms, where one was foretold: such a step is looked at inside
OVERSHOOT = 10  # and such a one is rejected
FIRST_SHARE = 0.3  # of the span, so that no step is a whole journey there and back
ALONG_TANGENT, ALONG_CHORD = 0.25, 0.45  # where a step that nothing foretold is sampled inside
GUESSES = 3  # with its end
SHARPEST_CUT = 1e-3  # of a rejected step
HARMLESS = 4  # times too long, for a step that cannot be shortened


def guess(number: int, start: Array, tangent: Array, end: Array) -> tuple[Real, Array]:
    """A share of a step that nothing foretold, and where the states may be there. The last is its end."""
    share = ALONG_TANGENT if number == 0 else ALONG_CHORD if number == 1 else 1.0
    return share, start + share * where(number == 0, tangent, end - start)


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
        self.holds_branches = bool(system.equations.switches)  # which may be undefined past their switches
        self.f, self.y = system.arithmetic.zeros(system.n), system.arithmetic.zeros(system.n)

    def begin(self) -> None:
        self.sighting.longest, self.sighting.missed = FIRST_SHARE * abs(self.request.end - self.position.t), -1

    def restart(self) -> None:
        self.y[:] = self.position.y
        self._look_inside(self.position.t)
        for each in self.arguments:
            each.now[:] = each.inside
            each.move_on(0.0)

    @outlined
    def _look_inside(self, t: Real) -> None:
        for each in self.arguments:
            each.values(t, self.y, each.inside)

    def shortening(self, t: Real, y: Array, h: Real) -> Real:
        """For a step that ends at t and y: 1 if it may stand, else the share of it to try."""
        self.size, self.weight = abs(h), abs(h) / (abs(h) + self.last_size) if self.stepping.taken else 0.0
        self.strain, bent = 0.0, 0.0
        self.y[:] = y + (self.position.y - y) * (1 / PARTS)
        for each in self.arguments:
            each.values(t, y, each.now)
            self.strain = maximum(peak(each.strains(abs(h), self.weight, 0.0)), self.strain)
            if each.is_curved:
                each.values(t - h * (1 / PARTS), self.y, each.inside)
                bent += peak(each.bends())
            if self.holds_branches:
                bent += peak(where(finite(each.before) & (each.now != each.now), 1.0, 0.0))
        if self.strain > SURPRISE or bent > 0 or self.stepping.taken == 0:
            return self._second_look(t, y, h, bent > 0)
        return 1.0

    @outlined
    def _second_look(self, t: Real, y: Array, h: Real, is_bent: bool) -> Real:
        self._allow_for_noise(t, y)
        used = self.strain if self.strain > OVERSHOOT else 0.0
        if self.steers and self.stepping.taken == 0:
            used = self._unforetold(y, h)
        if self.steers and used > 1:
            return self._cut(used, h)
        is_rough = (is_bent or self.strain > SURPRISE) and self._is_rough(t, y, h)
        return self._cut(2.0, h) if self.steers and is_rough else 1.0

    def _cut(self, rooms: Real, h: Real) -> Real:
        if abs(h) <= 2 * self._shortest():
            return 1.0
        return maximum(minimum(1 / rooms, 0.5), SHARPEST_CUT)

    def _shortest(self) -> Real:
        return maximum(ROUNDINGS * self.request.resolution(self.position.t), self.request.shortest)

    def _unforetold(self, y: Array, h: Real) -> Real:
        """The first step from a fresh start must stay within the rooms, at its end and on two guesses of its path."""
        start, used = self.position.y, 0.0
        self.system.uncounted_rhs(self.position.t, start, self.f)
        for each in self.arguments:
            each.measure_noise(self.position.t, start, each.before)
        for number in range(GUESSES):
            share, self.y[:] = guess(number, start, h * self.f, y)
            self._look_inside(self.position.t + share * h)
            for each in self.arguments:
                used = maximum(peak(each.excursions(each.inside, each.noise)), used)
        return used

    def _is_rough(self, t: Real, y: Array, h: Real) -> bool:
        """Whether an argument does more along the step's chord than its ends show."""
        start, is_rough = self.position.y, False
        for part in range(1, PARTS + 1):
            self.y[:] = start + (y - start) * (part / PARTS)
            self._look_inside(self.position.t + h * (part / PARTS))
            for each in self.arguments:
                each.walk(part, self.stepping.taken == 0, each.noise)
        for each in self.arguments:
            for i in range(len(each.now)):
                is_undefined = self.holds_branches and finite(each.before[i]) and each.now[i] != each.now[i]
                is_rough = is_rough or is_undefined or each.roughness[i] > BENT
                if not (self.steers or each.is_mild) and each.roughness[i] > OVERSHOOT:
                    self._note(each.first + i, t)
        return is_rough

    def _note(self, hazard: int, t: Real) -> None:
        if self.sighting.missed < 0:
            self.sighting.missed, self.sighting.time = hazard, t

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
                if is_lost or each.strain[i] * taken > HARMLESS * size:
                    self._note(each.first + i, t)
