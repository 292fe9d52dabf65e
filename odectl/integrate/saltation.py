"""Carries the tangents across an event or a switch, whose time may move with them.

If the instant moves by τ, the state there changes by w = s + f τ, and that is what a `set` acts on. So whenever the
rates change at the instant, the tangents s gain (f before - f after) τ. Things that coincide are taken in turn, each
with its own τ; what one of them brings about has that one's.
"""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import Node, count
from odectl.integrate.guards import Guards
from odectl.integrate.outcome import Outcome
from odectl.integrate.system import System
from odectl.kernel import INF, Array, Real, Record, finite, outlined, peak, where
from odectl.model.model import Event


class Saltation(Record):
    """What it keeps of an instant lies among the parameters, where other drivers, and the events' formulas, find it."""

    has_failed: bool = False

    def __init__(self, system: System, guards: Guards | None, nodes: Sequence[Node], events: Sequence[Event]) -> None:
        state, equations, zeros = system.state, system.equations, system.arithmetic.zeros
        tangents = equations.tangents
        assert tangents
        self.system, self.request, self.position, self.cells = system, state.request, state.position, state.cells
        self.depths, self.levels, self.guards = state.depths, state.levels, guards
        self.n, self.size, self.switches = tangents.states, tangents.size, equations.cell_count
        self.first_shift, self.last_time = tangents.memory, tangents.last_time
        self.first_rate = int(tangents.rates_there[0])

        self.rates = system.formula(tangents.own(equations.rates))
        self.of_guards = system.formula(tangents.of(nodes)) if nodes else None
        self.of_times = system.formula(equations.adopt(tangents.of_times)) if events else None
        self.levels_of_switches = system.formula(nodes[: len(equations.switches)]) if self.switches else None
        nothing = [equations.graph.spread(equations.graph.zero, event.size) for event in events]
        delays = [equations.adopt([x.delay]) if x.delay else [zero] for x, zero in zip(events, nothing, strict=True)]
        has_delays = any(event.delay for event in events)
        self.of_delays = system.formula(tangents.at_an_instant(sum(delays, []))) if has_delays else None

        self.by_guard, self.by_event = zeros(count(nodes), self.size), zeros(state.sizes.events, self.size)
        self.values = zeros(max(count(nodes), state.sizes.events) * self.size)
        self.f, self.cell = zeros(self.n), zeros(count(nodes))
        self.g, self.g_before, self.noise = (zeros(self.switches) for _ in range(3))

    def begin(self) -> None:
        if not self.request.resumed:
            self.position.set_parameter(self.last_time, INF)

    def is_under_way(self) -> bool:
        """Whether something has happened at this instant."""
        return self.position.parameters[self.last_time] == self.position.t

    def verdict(self, so_far: Outcome) -> Outcome:
        return Outcome.GRAZING if self.has_failed and so_far <= Outcome.STOPPED else so_far

    # How the instant moves

    @outlined
    def prepare(self) -> None:
        """For each cause that it may have. The guards have been measured, and nothing has happened yet."""
        t, y, guards, self.has_failed = self.position.t, self.position.y, self.guards, False
        if self.of_times is not None:
            self.of_times(t, y, self.values[: len(self.by_event) * self.size])
            for e in range(len(self.by_event)):
                self._read(e, self.by_event[e])
        if guards is not None and self.of_guards is not None:
            self.g_before[:], self.noise[:] = guards.g[: self.switches], guards.noise[: self.switches]
            self.of_guards(t, y, self.values[: guards.count * self.size])
            for i in range(guards.count):
                changes = self.by_guard[i]
                self._read(i, changes)
                changes[:] = where(changes == 0, 0.0, -self.request.direction * changes / guards.rate[i])

    def _read(self, k: int, out: Array) -> None:
        for j in range(self.size):
            out[j] = self.values[k * self.size + j]

    def shift(self) -> Array:
        """For the cause in hand."""
        return self.position.parameters[self.first_shift : self.first_shift + self.size]

    @outlined
    def turn_to(self, shift: Array) -> None:
        """Another cause."""
        position = self.position
        self._measure_rates()
        if self.is_under_way():
            self._follow()
        position.set_parameter(self.last_time, position.t)
        for j in range(self.size):
            position.set_parameter(self.first_shift + j, shift[j])
        for i in range(self.n):
            position.set_parameter(self.first_rate + i, self.f[i])
        self.system.refresh()

    @outlined
    def after_delay(self, e: int, out: Array) -> None:
        """How the instant moves at which the event in hand will act."""
        if self.of_delays is not None:
            self.open()
            self.of_delays(self.position.t, self.position.y, self.values[: len(self.by_event) * self.size])
            self._read(e, out)
            out[:] = self.shift() + self.request.direction * out
            self.close()

    # The tangents

    def open(self) -> None:
        """Makes them w, for a `set`."""
        self.has_failed = self.has_failed or not finite(peak(self.shift()))
        self.f[:] = 0.0
        self._follow()

    def close(self) -> None:
        self._measure_rates()
        self._follow()

    @outlined
    def follow_switches(self) -> None:
        """Once they have their branches."""
        if self.is_under_way():
            self.rates(self.position.t, self.position.y, self.f)
            self._follow()

    @outlined
    def _follow(self) -> None:
        """The rates have become `f`."""
        position, shift = self.position, self.shift()
        for i in range(self.n):
            change = position.parameters[self.first_rate + i] - self.f[i]
            position.set_parameter(self.first_rate + i, self.f[i])
            for j in range(self.size):
                if change != 0 and shift[j] != 0:
                    self._move(self.n + i * self.size + j, change * shift[j])

    def _move(self, k: int, step: Real) -> None:
        value = self.position.y[k] + step
        if finite(value):
            self.position.set_state(k, value)
            self.depths.excuse(k, value)
            self.levels.note_jump(k, value)
        else:
            self.has_failed = True

    @outlined
    def _measure_rates(self) -> None:
        """With the branches that the switches will get, where something at this instant has moved their guards."""
        position, guards, levels, has_moved = self.position, self.guards, self.levels_of_switches, True
        self.cell[:] = self.cells.cell
        for _ in range(self.switches):
            if guards is not None and levels is not None and has_moved:
                levels.refresh(position.parameters, self.cell)
                levels(position.t, position.y, self.g)
                has_moved = False
                for i in range(self.switches):
                    if abs(self.g[i] - self.g_before[i]) > self.noise[i] and not self.cells.sliding[i]:
                        has_moved = has_moved or self.cell[i] != guards.cell_of(i, self.g[i])
                        self.cell[i] = guards.cell_of(i, self.g[i])
        self.rates.refresh(position.parameters, self.cell)
        self.rates(position.t, position.y, self.f)
        self.rates.refresh(position.parameters, self.cells.cell)
