"""What happens at a crossing or at a set time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from odectl.expr.graph import Node
from odectl.integrate.method import Method
from odectl.integrate.state import NOT_FINITE, RUNNING, STOPPED
from odectl.integrate.switching import Switching
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Real, Record, finite, floor, maximum, minimum, outlined, peak
from odectl.spec.events import ANY, BECOMES_TRUE, Event


class Action(Record):
    """One event of the problem."""

    def __init__(self, system: System, event: Event, index: int, guard: int, targets: Mapping[Node, Node]) -> None:
        self.system, self.state = system, system.state
        self.index, self.guard, self.direction, self.stop = index, guard, event.direction, event.stop
        self.periodic = event.every is not None
        self.assign = system.formula(list(targets.values())) if targets else None
        self.targets = np.array([(node.value[0] == "p", node.value[1]) for node in targets], dtype=np.int64)
        self.values = system.arithmetic.zeros(len(targets))

    def wants(self, side: Real) -> bool:
        if self.direction == BECOMES_TRUE:
            return side > 0
        return self.direction == ANY or side * self.state.direction == self.direction

    def fire(self) -> None:
        state = self.state
        entry = state.log[state.logged]
        entry[0], entry[1] = self.index, state.t
        entry[2:] = state.y
        state.logged += 1
        state.counts[self.index] += 1
        if state.counts[self.index] == self.stop and state.status == RUNNING:
            state.status, state.culprit = STOPPED, self.index
        if self.assign is not None:
            self.assign(state.t, state.y, self.values)
            if not finite(peak(self.values)):
                state.status, state.culprit = NOT_FINITE, -1 - self.index
                return
            for k in range(len(self.values)):
                if self.targets[k, 0]:
                    state.parameters[self.targets[k, 1]] = self.values[k]
                else:
                    state.y[self.targets[k, 1]] = self.values[k]
                    state.sunk[self.targets[k, 1]] = 0.0
            self.system.refresh()
            state.jumped = True

    def _time(self, turn: Real) -> Real:
        state, e = self.state, self.index
        if self.periodic:
            return state.period[e, 0] + turn * state.period[e, 1] / state.period[e, 2]
        return state.times[int(turn)] if turn < state.listed[e, 1] else state.direction * INF

    def _instant(self, t: Real) -> Real:
        """How far rounding may move a time near t that is counted from the event's start."""
        return 2 * self.state.resolution(abs(t) + abs(self.state.period[self.index, 0]))

    def rewind(self) -> None:
        state, e = self.state, self.index
        state.turn[e] = state.listed[e, 0]
        if self.periodic:
            state.turn[e] = maximum(
                floor((state.t - state.period[e, 0]) * state.period[e, 2] / state.period[e, 1]) - 1, 0.0
            )
        self.schedule(state.resumed)

    @outlined
    def schedule(self, after: bool) -> None:
        """The next turn: after the present instant, or from it on."""
        state, e = self.state, self.index
        instant = self._instant(state.t)
        while state.ahead(self._time(state.turn[e]), state.t) < (instant + state.tiny if after else -instant):
            state.turn[e] += 1
        due = self._time(state.turn[e])
        state.due[e] = state.end if abs(due - state.end) <= self._instant(state.end) else due

    def is_due(self) -> bool:
        state = self.state
        return state.ahead(state.due[self.index], state.t) <= self._instant(state.t)


class Events(Record):
    def __init__(self, system: System, method: Method, guards: Sequence[Node], actions: Sequence[Action]) -> None:
        self.system, self.state, self.method = system, system.state, method
        self.actions, self.timed = list(actions), [action for action in actions if action.guard < 0]
        self.room = len(actions)
        self.switching = Switching(system, method, guards) if guards else None
        self.searches = bool(self.switching and not self.switching.guards.all_linear)

    def begin(self) -> None:
        state = self.state
        state.aim = NAN
        if not state.resumed:
            state.counts[:] = 0
        for action in self.timed:
            action.rewind()
        if self.switching is not None:
            self.switching.begin()
        self.happen(False)

    def settle(self) -> None:
        """Before the method starts: branches that fit the state, and the next time to stop at."""
        if self.switching is not None:
            self.switching.settle()
        self._aim()

    def _aim(self) -> None:
        state = self.state
        state.target = state.end
        for action in self.timed:
            self._stop_at(state.due[action.index])
        if self.switching is not None:
            self._stop_at(state.aim)
            self._stop_at(self.switching.horizon)

    def _stop_at(self, t: Real) -> None:
        state = self.state
        if state.ahead(state.target, t) > state.resolution(t):
            state.target = t

    def move(self) -> bool:
        """Takes t and y along the accepted step, to the next thing that happens. False if the step is void."""
        state = self.state
        t = state.reached
        found = False
        if self.searches:
            crossings = self.switching.crossings  # type: ignore[union-attr]
            t = crossings.find()
            found = crossings.found >= 0
            if found and self._worth_stepping_to(t, crossings.found):
                state.aim, state.reached, state.fresh = t, state.t, True
                return False
            state.y[:] = crossings.y
            if state.reached == state.target and state.ahead(state.reached, t) <= state.resolution(t):
                t = state.reached
        else:
            state.y[:] = state.new
        state.t = t
        if found or t == state.target:
            self.happen(found)
        return True

    def _worth_stepping_to(self, t: Real, i: int) -> bool:
        state, guards = self.state, self.switching.guards  # type: ignore[union-attr]
        margin = minimum(abs(t - state.t), abs(state.reached - t)) - 4 * state.resolution(t)
        if guards.switches <= i < guards.first_event:
            return margin > 1e-9 * abs(state.reached - state.t)
        return self.method.coarse_dense_output and margin > 1e-4 * abs(state.reached - state.t)

    @outlined
    def happen(self, found: bool) -> None:
        """All that is due at this instant, events in the order of the file."""
        state, switching = self.state, self.switching
        was_jumped = state.jumped
        state.jumped = False
        if switching is not None:
            switching.mark(found)
        for action in self.actions:
            if action.guard < 0:
                if action.is_due():
                    action.fire()
                    action.schedule(True)
            elif switching.fires(action.guard) and action.wants(switching.exits[action.guard]):  # type: ignore[union-attr]
                action.fire()
        state.fresh = state.fresh or state.jumped or state.t == state.target
        if switching is not None:
            switching.flip()
        if state.t == state.aim or state.fresh:
            state.aim = NAN
        state.jumped = state.jumped or was_jumped
