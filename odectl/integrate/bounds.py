"""Which guards lie on a bound of their cell, and which cell holds there: 0 for a sign, and else the upper one."""

from __future__ import annotations

from odectl.integrate.guards import KIND, SIGN, Guards
from odectl.integrate.system import System
from odectl.kernel import NAN, Real, Record, where


class Bounds(Record):
    """What it keeps is of the instant in hand. `noise` is a guard's there."""

    def __init__(self, system: System, guards: Guards) -> None:
        self.guards, self.cells, self.position = guards, system.state.cells, system.state.position
        self.was_flat = system.arithmetic.zeros(guards.count)  # 1 if it had no slope as the instant began
        # Of one that has left its cell: its value then, or NaN; and the cell on that bound
        self.left_at, self.on_bound = system.arithmetic.zeros(guards.count), system.arithmetic.zeros(guards.count)

    def begin(self) -> None:
        self.left_at[:], self.was_flat[:] = NAN, where(self.guards.rate == 0, 1.0, 0.0)

    def note_leaving(self, i: int, side: Real) -> None:
        self.left_at[i], self.on_bound[i] = self.guards.g[i], self._cell_on(i, side)

    def _cell_on(self, i: int, side: Real) -> Real:
        guards, cell = self.guards, self.cells.cell[i]
        return 0 * guards.one if guards.kinds[i, KIND] == SIGN else cell + 1 if side > 0 else cell

    def _is_near(self, i: int, noise: Real) -> bool:
        return abs(self.guards.excess(i, self.guards.g[i])) <= noise

    def _has_just_left(self, i: int, noise: Real) -> bool:
        is_unmoved = abs(self.guards.g[i] - self.left_at[i]) <= noise
        return is_unmoved and self._is_near(i, noise) and self.cells.last_hit[i] == self.position.t

    def cell_in_passing(self, i: int, noise: Real, has_jumped: bool) -> Real:
        """For this one instant: its present one, unless it has just come to a bound."""
        if self.cells.sliding[i]:
            return self.cells.cell[i]
        if self._has_just_left(i, noise):
            return self.on_bound[i]
        side = self.guards.nearer_side(i, self.guards.g[i])
        return self._cell_on(i, side) if has_jumped and self._is_near(i, noise) else self.cells.cell[i]

    def cell_at_rest(self, i: int, noise: Real) -> Real:
        """Its present one, unless it lies still on a bound. One that has left with no slope is only slow to start."""
        guards, g, has_left = self.guards, self.guards.g[i], self._has_just_left(i, noise)
        if guards.rate[i] != 0 or self.cells.sliding[i] or (has_left and self.was_flat[i] > 0):
            return self.cells.cell[i]
        if has_left:
            return self.on_bound[i]
        return guards.cell_of(i, g) if guards.excess(i, g) == 0 else self.cells.cell[i]

    def is_released(self, i: int) -> bool:
        """From its rest on zero."""
        is_on_zero = self.cells.cell[i] == 0 and self.guards.kinds[i, KIND] == SIGN
        return is_on_zero and self.was_flat[i] > 0 and self.guards.rate[i] != 0
