"""Keeps every guard in the right cell: switches flip, turn back, or slide along their surface."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import Node
from odectl.integrate.crossings import Crossings
from odectl.integrate.guards import SIGN, Guards
from odectl.integrate.method import Method
from odectl.integrate.state import CHANGE_SLIDING, PILE_UP, RUNNING, State
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Real, Record, finite, maximum, minimum, outlined, peak

PILE = 16  # hits in a row, each within rounding of the last


class Switching(Record):
    horizon: Real = 0.0  # the next zero of a guard that is linear in time

    def __init__(self, system: System, method: Method, nodes: Sequence[Node]) -> None:
        self.system, self.state = system, system.state
        self.guards = Guards(system, nodes)
        self.crossings = Crossings(self.guards, method)
        self.exits, self.noise, self.f = (system.arithmetic.zeros(size) for size in (len(nodes), len(nodes), system.n))

    def begin(self) -> None:
        state, guards = self.state, self.guards
        state.piece = 0.0
        state.last_hit[:] = NAN
        state.crowd[:] = 0
        state.depth[:] = 0.0
        state.sliding[:] = 0
        state.flipped[:] = 0.0
        state.slack[:] = 0.0
        state.cells[:] = NAN
        self._fit_switches()
        for i in range(guards.switches, guards.count):  # a zero at the start is no crossing
            guards.place(i, guards.cell_of(i, guards.rate[i] if abs(guards.g[i]) <= guards.noise[i] else guards.g[i]))

    def mark(self, found: bool) -> None:
        """Which guards leave their cells here, and by which side."""
        state, guards, crossings = self.state, self.guards, self.crossings
        guards.measure(state.t, state.y)
        self.noise[:] = guards.noise + minimum(state.slack, 1e300)
        for i in range(guards.count):
            excess, side = guards.excess(i, guards.g[i]), guards.nearer_side(i, guards.g[i])
            on_its_way = excess >= -guards.noise[i] and side * guards.rate[i] > 0 and guards.low[i] != guards.high[i]
            at_the_end = state.t == state.end and not guards.linear[i]
            leaves = (on_its_way and not at_the_end) or excess > guards.noise[i] + state.slack[i]
            self.exits[i] = side if leaves else 0.0
        if found:
            j = crossings.found
            self.exits[j] = crossings.side
            # The dense output has round-off of its own, and what is left of the guard at its root shows how much.
            self.noise[j] += minimum(abs(guards.excess(j, guards.g[j])), 1e6 * guards.noise[j])

    def fires(self, i: int) -> bool:
        state, g = self.state, self.guards.g[i]
        if self.exits[i] == 0 or not abs(state.cells[i]) > 0 or not finite(g):
            return False
        if self.exits[i] * self.guards.rate[i] >= 0:
            return True
        # It has changed sign against its slope: through a pole, or by a rebound too small for the numbers to follow.
        if self._follows_at_once(i) and abs(g) <= 1e3 * self.noise[i]:
            state.crowd[i] = PILE
        return abs(g) < 1e-3 * abs(self.crossings.before[i])

    def flip(self) -> None:
        state, guards = self.state, self.guards
        for i in range(guards.count):
            side = self.exits[i]
            if side != 0:
                self._count_hit(i)
                self._leave(i, side)
        self.crossings.samples[0] = guards.g
        if state.jumped:
            self._after_jump()

    def _leave(self, i: int, side: Real) -> None:
        state, guards = self.state, self.guards
        state.slack[i] = 0.0
        if i < guards.switches:
            state.fresh = True
            state.flips += 1 - guards.linear[i]
            state.flipped[i] = side
        if state.sliding[i]:
            state.sliding[i] = 0
            state.slack[i] = INF  # the surface has drifted by a tolerance or so; `settle` measures that
            state.flipped[i] = 0.0
            guards.place(i, guards.neighbour(i, state.cells[i], side) if side > 0 else state.cells[i])
            _ask(state, CHANGE_SLIDING)
        elif guards.g[i] != guards.g[i] or state.cells[i] != state.cells[i]:
            guards.place(i, guards.cell_of(i, guards.g[i]))
        else:
            guards.place(i, guards.neighbour(i, state.cells[i], side))

    def _follows_at_once(self, i: int) -> bool:
        state = self.state
        instant = state.resolution(state.t)
        close = maximum(256 * instant, minimum(2**18 * instant, 1e-8 * abs(state.end - state.grid_start)))
        return abs(state.t - state.last_hit[i]) <= close + state.tiny

    def _count_hit(self, i: int) -> None:
        state = self.state
        # A rebound that is lost in the rounding of the guard is a pile-up too, however long it takes.
        unseen = state.jumped and not self.guards.linear[i] and state.depth[i] < 100 * self.guards.noise[i]
        state.crowd[i] = state.crowd[i] + 1 if unseen or self._follows_at_once(i) else 0
        state.last_hit[i], state.depth[i] = state.t, 0.0
        if state.crowd[i] >= PILE:
            state.status, state.culprit = PILE_UP, i

    def _after_jump(self) -> None:
        """A jump is no crossing. A guard that is left on its zero belongs to the side that it is heading for."""
        state, guards = self.state, self.guards
        for i in range(guards.switches):
            if state.sliding[i]:
                state.sliding[i] = 0
                state.cells[i] = NAN
                _ask(state, CHANGE_SLIDING)
        if guards.switches and state.status == RUNNING:
            self._fit_switches()
        guards.measure(state.t, state.y)
        for i in range(guards.switches, guards.count):
            on_zero = abs(guards.g[i]) <= maximum(self.noise[i], guards.noise[i]) + state.slack[i]
            heading = guards.rate[i] if guards.rate[i] != 0 else -self.exits[i]  # stopped dead, it has not got through
            guards.place(i, guards.cell_of(i, heading if on_zero else guards.g[i]))
            state.slack[i] = abs(guards.g[i]) if on_zero else 0.0

    @outlined
    def _fit_switches(self) -> None:
        """A switch may sit inside another's guard, so this goes round until nothing moves."""
        state, guards = self.state, self.guards
        for i in range(guards.count):
            guards.place(i, state.cells[i])
        for _ in range(guards.switches + 1):
            self.system.refresh()
            guards.measure(state.t, state.y)
            moved = False
            for i in range(guards.switches):
                excess = guards.excess(i, guards.g[i])
                if state.slack[i] == INF:
                    state.slack[i] = maximum(excess, 0.0)
                if not state.sliding[i] and excess > guards.noise[i] + state.slack[i]:
                    guards.place(i, guards.cell_of(i, guards.g[i]))
                    state.flipped[i], state.slack[i] = 0.0, 0.0
                    moved = True
            if not moved:
                return

    @outlined
    def settle(self) -> None:
        state, guards = self.state, self.guards
        self._fit_switches()
        for i in range(guards.switches):
            if state.status == RUNNING:
                self._choose_side(i)
        self.crossings.restart()
        self.horizon = state.end
        for i in range(guards.count):
            if guards.linear[i] and guards.rate[i] != 0:
                wait = ((guards.high[i] if guards.rate[i] > 0 else guards.low[i]) - guards.g[i]) / guards.rate[i]
                if guards.low[i] == guards.high[i]:  # a branch for this one instant, as in if(t == 0, limit, ...)
                    wait = state.resolution(state.end - state.t)
                wait = maximum(wait, state.resolution(state.t))
                if wait < state.ahead(self.horizon, state.t):
                    self.horizon = state.t + state.direction * wait

    def _choose_side(self, i: int) -> None:
        """For a switch on its surface: cross, turn back, or slide where both sides push towards it."""
        state, guards = self.state, self.guards
        cell = state.cells[i]
        side = state.flipped[i]
        state.flipped[i] = 0.0
        if state.sliding[i]:
            if guards.excess(i, guards.g[i]) > 0:
                self._count_hit(i)
                self._leave(i, guards.nearer_side(i, guards.g[i]))
            return
        if cell == 0 and guards.kinds[i, 0] == SIGN and guards.rate[i] != 0:
            side = 1.0 if guards.rate[i] > 0 else -1.0
            self._try(i, guards.neighbour(i, cell, side))
            self.system.rare_rhs(state.t, state.y, self.f)
            if not finite(peak(self.f)):
                self._try(i, cell)
                return
        elif (
            side == 0 and guards.excess(i, guards.g[i]) == 0 and guards.nearer_side(i, guards.g[i]) * guards.rate[i] > 0
        ):
            side = guards.nearer_side(i, guards.g[i])
            self._try(i, guards.neighbour(i, cell, side))
        if side * guards.rate[i] < 0:
            entered = state.cells[i]
            self._try(i, guards.neighbour(i, entered, -side))
            if side * guards.rate[i] > 0:
                state.sliding[i] = 1
                state.cells[i] = minimum(entered, state.cells[i])
                _ask(state, CHANGE_SLIDING)

    def _try(self, i: int, cell: Real) -> None:
        self.guards.place(i, cell)
        self._fit_switches()


def _ask(state: State, status: int) -> None:
    if state.status == RUNNING:
        state.status = status
