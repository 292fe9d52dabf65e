"""The events' guards at the very instant at which switches are on their bounds, and just after it.

A switch goes straight from one branch to the other, so `t == 1 or t == 2` would hold in no step.
"""

from __future__ import annotations

from odectl.integrate.guards import KIND, SIGN
from odectl.integrate.switching import Switching
from odectl.kernel import Array, Record, outlined


class Instant(Record):
    def __init__(self, switching: Switching) -> None:
        self.switching, self.guards, self.position = switching, switching.guards, switching.position
        self.cells, zeros = switching.cells, switching.system.arithmetic.zeros
        self.g, self.next_g, self.cell = (zeros(self.guards.count) for _ in range(3))

    @outlined
    def measure(self) -> None:
        """The guards have been measured, with the switches flipped."""
        switching, guards, cells, has_arrived, is_leaving = self.switching, self.guards, self.cells, False, False
        self.g[:], self.next_g[:], self.cell[:] = guards.g, guards.g, cells.cell
        for i in range(guards.switches if guards.switches_move_events else 0):
            self.cell[i] = switching.bounds.cell_in_passing(i, switching.noise[i], switching.has_jumped(i))
            has_arrived = has_arrived or abs(self.cell[i] - cells.cell[i]) > 0
        if has_arrived:
            self._evaluate(self.g)
            self.cell[:] = cells.cell
        for i in range(guards.switches if guards.switches_move_events else 0):
            if guards.kinds[i, KIND] == SIGN and cells.cell[i] == 0 and guards.rate[i] != 0:
                self.cell[i], is_leaving = guards.cell_of(i, guards.rate[i]), True
        if is_leaving:
            self._evaluate(self.next_g)

    def _evaluate(self, out: Array) -> None:
        """With our own cells; a switch that reads another follows it."""
        guards, position = self.guards, self.position
        for _ in range(guards.switches + 1):
            guards.values.refresh(position.parameters, self.cell)
            guards.values(position.t, position.y, out)
            has_moved = False
            for i in range(guards.switches):
                if abs(out[i] - guards.g[i]) > self.switching.noise[i] and self.cell[i] != guards.cell_of(i, out[i]):
                    self.cell[i], has_moved = guards.cell_of(i, out[i]), True
            if not has_moved:
                break
        guards.values.refresh(position.parameters, self.cells.cell)

    def stands_apart(self, i: int) -> bool:
        """Whether the guard has a value of its own for this one instant."""
        return abs(self.g[i] - self.guards.g[i]) > self.switching.noise[i]

    def has_landed(self, i: int) -> bool:
        """By a jump, on its zero, as mod(t, 24) does."""
        has_jumped = self.guards.switches_move_events and self.switching.has_jumped(i)
        return has_jumped and abs(self.g[i]) <= self.switching.noise[i]

    def falls_at_once(self, i: int) -> bool:
        """From its zero, though its slope says otherwise."""
        return self.guards.g[i] <= self.switching.noise[i] < -self.next_g[i]
