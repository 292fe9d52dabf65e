"""The arguments of hazards over one step, measured in rooms.

An argument's room is the distance over which the function of it can hold no surprise.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.derivatives import is_affine
from odectl.expr.graph import Node, count
from odectl.expr.hazards import Kind
from odectl.integrate.system import System
from odectl.kernel import INF, Array, Real, Record, finite, maximum, minimum, sqrt, where

# The room is base + share*|argument|. A share below 1 stops short of zero, and this one leaves orbits their own steps.
ROOMS = {Kind.POLE: (0, 0.7), Kind.KINK: (0, 0.7), Kind.EDGE: (2, 0.5), Kind.GROWTH: (2, 0.5), Kind.PHASE: (1, 0)}
CLIMB = 24  # that an exponent may rise in a step: ten digits, so that a crest's foot is seen before its top
IN_RANGE = 750  # beyond this exponent nothing is left to see in doubles
LEAST_GROWTH = 1.25  # of a step over the last, that an argument allows while it draws away
PARTS = 16  # of a step's chord, where that is walked along
BENT = 2  # rooms. A dip to zero bends an argument by 3 at the least, and a step of 80 degrees on a circle by less


class Arguments(Record):
    """Those of one kind. With `members`, arrays have a last axis of lanes."""

    def __init__(self, system: System, kind: Kind, nodes: Sequence[Node], members: int = 0) -> None:
        self.tiny, (self.base, self.share) = system.arithmetic.tiny, ROOMS[kind]
        self.climbs, self.is_mild, self.is_curved = kind is Kind.GROWTH, kind is Kind.KINK, not is_affine(nodes)
        self.values = system.formula(nodes, members=members)
        shape = (count(nodes), members) if members else (count(nodes),)
        self.before, self.now, self.slope = (system.arithmetic.zeros(*shape) for _ in range(3))
        self.older, self.old, self.inside, self.roughness = (system.arithmetic.zeros(*shape) for _ in range(4))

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

    def excursions(self, value: Array, noise: Array | Real) -> Array:
        """The rooms that have been used up since `before`."""
        used = abs(value - self.before) / self._room(self.before, noise)
        return where(finite(used) & self._had_room(value, True), used, 0.0)

    def _had_room(self, value: Array, is_first: Array | bool) -> Array:
        """One that starts from nothing had none, and a first step may leave a kink as fast as it likes."""
        is_held = (self.before != 0) & (self.before == self.before)
        stays = where(is_first & self.is_mild, (value - self.before) * self.before < 0, True)
        return (is_held & stays) | (self.base > 0)

    # Along the chord of a step, whose ends may look alike though the argument has been to zero and back

    def bends(self) -> Array:
        """Where it is bent at the end, given `inside` one part before that."""
        bend = abs(PARTS * (self.inside - self.now) + (self.now - self.before))
        return where(bend > BENT * self._room(minimum(abs(self.before), abs(self.now)), 0.0), 1.0, 0.0)

    def walk(self, part: int, is_first: Array | bool, noise: Array | Real) -> None:
        """Given `inside` after that many parts. `roughness` is the largest second difference so far."""
        if part == 1:
            self.old[:], self.roughness[:] = self.before, 0.0
        else:
            least = minimum(minimum(abs(self.older), abs(self.old)), abs(self.inside))
            rooms = abs(self.older - 2 * self.old + self.inside) / self._room(least, noise)
            counts = (rooms < INF) & self._had_room(self.now, is_first)
            self.roughness[:] = maximum(where(counts, rooms, 0.0), self.roughness)
        self.older[:] = self.old
        self.old[:] = self.inside


def by_kind(system: System) -> dict[Kind, list[Node]]:
    found = {kind: [each.argument for each in system.equations.hazards if each.kind is kind] for kind in Kind}
    return {kind: nodes for kind, nodes in found.items() if nodes}
