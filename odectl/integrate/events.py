"""What happens at a crossing or at a set time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from enum import IntEnum

from odectl.expr.graph import Node
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.request import DENOMINATOR, FIRST, NUMERATOR, PAST
from odectl.integrate.segments import PowerSeries
from odectl.integrate.switching import Switching
from odectl.integrate.system import System
from odectl.kernel import (
    INF,
    NAN,
    Array,
    Real,
    Record,
    finite,
    floor,
    maximum,
    minimum,
    outlined,
    peak,
    positions,
    where,
)
from odectl.model.model import Direction, Event

# How far inside a step a root must lie, as a share of it, for another step to be aimed at it
NEAR_FOR_COARSE_OUTPUT = 1e-4
SWOLLEN = 10  # times its size at the root: a state's error there would then be as many tolerances
AT_ONCE = 1e-3  # of the span: a guard that starts flat may need so long to get out of its rounding


class Mishap(IntEnum):
    """How an event may pass unfired, or fire in vain."""

    TRUE_AT_START, JUMPED_OVER, LEAPT, LEFT_ZERO, TOUCHED, JITTERED, MOVED_BACK = range(7)


class Action(Record):
    """One event of the problem. `guard` is its position among the guards, or None if it is timed."""

    fired_at: Real = NAN

    def __init__(self, system: System, event: Event, index: int, guard: int | None) -> None:
        state = system.state
        self.system, self.request, self.position = system, state.request, state.position
        self.schedule, self.depths, self.levels = state.schedule, state.depths, state.levels
        self.cells, self.search = state.cells, state.search
        self.acts = bool(event.stop or event.states.nodes or event.parameters.nodes)
        self.index, self.guard, self.direction, self.stop = index, guard, event.direction, event.stop
        self.periodic, targets = (
            event.is_periodic,
            system.equations.adopt([*event.states.nodes, *event.parameters.nodes]),
        )
        self.assign = system.formula(targets) if targets else None
        self.states, self.parameters = positions(event.states.positions), positions(event.parameters.positions)
        self.values = system.arithmetic.zeros(len(self.states) + len(self.parameters))
        self.moving = system.formula(system.equations.adopt(event.moving_times)) if event.moving_times else None
        self.times, self.earlier_times = (system.arithmetic.zeros(len(event.moving_times)) for _ in range(2))

    def wants(self, side: Real) -> bool:
        if self.direction == Direction.BECOMES_TRUE:
            return side > 0
        return self.direction == Direction.ANY or side * self.request.direction == self.direction

    def time_of(self, mishap: int) -> Real:
        """The first, or NaN."""
        cells, i = self.cells, self.guard
        if i is None:
            return self.schedule.passed[self.index] if mishap == Mishap.MOVED_BACK else NAN
        if mishap == Mishap.TRUE_AT_START and self.direction == Direction.BECOMES_TRUE and cells.first_side[i] > 0:
            return self.request.start
        if mishap == Mishap.JUMPED_OVER and (self.acts or self.direction != Direction.ANY):
            up = cells.jumped_up[i] if self.wants(1.0) else NAN
            return cells.jumped_down[i] if up != up and self.wants(-1.0) else up
        if mishap == Mishap.LEFT_ZERO and self.wants(cells.left_by[i]):
            is_at_once = abs(cells.left_zero[i] - self.request.start) < AT_ONCE * abs(
                self.request.end - self.request.start
            )
            return NAN if is_at_once and self.direction != Direction.BECOMES_TRUE else cells.left_zero[i]
        if mishap == Mishap.LEAPT:
            return cells.leapt[i]
        if mishap == Mishap.TOUCHED:
            return cells.landed[i] if finite(cells.landed[i]) else self.search.touched[i]
        return cells.jittered[i] if mishap == Mishap.JITTERED else NAN

    def fire(self, so_far: Outcome) -> Outcome:
        """Returns what is to come of this instant, given what the events before it there have made of it."""
        position, schedule = self.position, self.schedule
        entry = schedule.log[schedule.logged]
        entry[0], entry[1], entry[2:] = self.index, position.t, position.y
        schedule.logged, self.fired_at = schedule.logged + 1, position.t
        schedule.counts[self.index] += 1
        if self.assign is not None:
            self.assign(position.t, position.y, self.values)
            if not finite(peak(self.values)):
                schedule.culprit = self.index
                return Outcome.BAD_ASSIGNMENT
            for k in range(len(self.states)):
                position.set_state(self.states[k], self.values[k])
                self.depths.excuse(self.states[k], self.values[k])
                self.levels.note_jump(self.states[k], self.values[k])
            for k in range(len(self.parameters)):
                position.set_parameter(self.parameters[k], self.values[len(self.states) + k])
            self.system.refresh()
        if schedule.counts[self.index] == self.stop and self.request.may_stop[self.index] and so_far == Outcome.FINE:
            schedule.culprit = self.index
            return Outcome.STOPPED
        return so_far

    def _time(self, turn: Real) -> Real:
        request, e = self.request, self.index
        if self.periodic:
            return request.period[e, FIRST] + turn * request.period[e, NUMERATOR] / request.period[e, DENOMINATOR]
        return request.times[int(turn)] if turn < request.listed[e, PAST] else request.direction * INF

    def _instant(self, t: Real) -> Real:
        """How far rounding may move a time near t that is counted from the event's start."""
        return 2 * self.request.resolution(abs(t) + abs(self.request.period[self.index, FIRST]))

    def begin(self) -> None:
        request, schedule, e = self.request, self.schedule, self.index
        schedule.turn[e] = request.listed[e, FIRST]
        if self.periodic:
            turns = (
                (self.position.t - request.period[e, FIRST])
                * request.period[e, DENOMINATOR]
                / request.period[e, NUMERATOR]
            )
            schedule.turn[e] = maximum(floor(turns) - 1, 0.0)
        self.plan(request.resumed)
        self.earlier_times[:] = self.times

    @outlined
    def plan(self, after: bool) -> None:
        """The next turn: after the present instant, or from it on."""
        request, schedule, e, t = self.request, self.schedule, self.index, self.position.t
        least = self._instant(t) + request.tiny if after else -self._instant(t)
        if self.moving is None:
            while request.ahead(self._time(schedule.turn[e]), t) < least:
                schedule.turn[e] += 1
            due = self._time(schedule.turn[e])
        else:
            self.moving(t, self.position.y, self.times)
            due = request.direction * INF
            for k in range(len(self.times)):
                if request.ahead(self.times[k], t) >= least and request.ahead(due, self.times[k]) > 0:
                    due = self.times[k]
        schedule.due[e] = request.end if abs(due - request.end) <= self._instant(request.end) else due

    def follow_times(self) -> None:
        """After all that has happened at this instant. A time before the span is a way to say never."""
        request, schedule, t = self.request, self.schedule, self.position.t
        self.plan(True)
        for k in range(len(self.times)):
            is_past = request.ahead(t, self.times[k]) >= 0 and request.ahead(self.times[k], request.start) >= 0
            if is_past and self.times[k] != self.earlier_times[k] and self.times[k] != self.fired_at:
                schedule.passed[self.index] = t
        self.earlier_times[:] = self.times

    def is_due(self) -> bool:
        return self.request.ahead(self.schedule.due[self.index], self.position.t) <= self._instant(self.position.t)


class Events(Record):
    needs_restart: bool = False  # after `happen`

    def __init__(self, method: Method, guards: Sequence[Node], events: Sequence[Event]) -> None:
        state, system = method.state, method.system
        places = itertools.count(state.sizes.guards - len(system.equations.event_guards))
        actions = [Action(system, event, i, next(places) if event.guard else None) for i, event in enumerate(events)]
        self.request, self.position = state.request, state.position
        self.stepping, self.schedule = state.stepping, state.schedule
        self.actions, self.timed = actions, [action for action in actions if action.guard is None]
        self.sets_values = any(action.assign is not None for action in actions)
        self.sets_parameters = any(len(action.parameters) for action in actions)
        self.is_coarse, self.has_guards = method.coarse_dense_output, bool(guards)
        self.levels, is_series = state.levels, isinstance(method.segment, PowerSeries)  # which is exact near its start
        self.may_swell = method.policy.controls_error and not (is_series or method.chooses_steps)
        if guards:
            self.switching = Switching(system, method.segment, guards)
        self.searches = self.has_guards and not self.switching.guards.all_linear

    def begin(self) -> Outcome:
        schedule = self.schedule
        schedule.landing, schedule.logged, schedule.passed[:] = NAN, 0, NAN
        if not self.request.resumed:
            schedule.counts[:] = 0
        for action in self.timed:
            action.begin()
        if self.has_guards:
            self.switching.begin()
        return self.happen(False)

    def has_mishaps(self) -> bool:
        found = False
        for action in self.actions:
            for mishap in range(Mishap.MOVED_BACK + 1):
                found = found or finite(action.time_of(mishap))
        return found

    def log_is_full(self) -> bool:
        """Each may fire twice before the next look: as the step ends, and as a state is then put to rest."""
        return self.schedule.logged + 2 * len(self.actions) > len(self.schedule.log)

    def settle(self) -> Outcome:
        """Before the method starts: branches that fit the state."""
        return self.switching.settle() if self.has_guards else Outcome.FINE

    def next_stop(self) -> Real:
        target = self.request.end
        for action in self.timed:
            target = self._earlier(target, self.schedule.due[action.index])
        if self.has_guards:
            target = self._earlier(self._earlier(target, self.schedule.landing), self.switching.horizon)
        return target

    def _earlier(self, target: Real, t: Real) -> Real:
        return t if self.request.ahead(target, t) > self.request.resolution(t) else target

    def locate(self, end: Real) -> Real:
        """The first root in the segment; else its end. It means nothing if the search `is_paused`."""
        request, stepping = self.request, self.stepping
        t = self.switching.crossings.find(end)
        is_at_target = stepping.reached == stepping.target and request.ahead(stepping.target, t) <= request.resolution(
            t
        )
        return stepping.target if is_at_target else t

    def is_paused(self) -> bool:
        return self.switching.crossings.is_paused

    def has_found_root(self) -> bool:
        return self.switching.crossings.found >= 0

    def located_state(self) -> Array:
        return self.switching.crossings.y

    def aims_at_root(self, t: Real) -> bool:
        """Whether the root is worth a step of its own, in place of the one that it was found in."""
        if not ((self.is_coarse or self.may_swell) and self.has_found_root()):
            return False
        begin, end = self.position.t, self.stepping.reached
        margin = minimum(abs(t - begin), abs(end - t)) - 4 * self.request.resolution(t)
        is_worth = self.is_coarse and margin > NEAR_FOR_COARSE_OUTPUT * abs(end - begin)
        is_worth = is_worth or (self.may_swell and margin > 0 and self._swells(abs((t - begin) / (end - begin))))
        if is_worth:
            self.schedule.landing = t
            self.switching.crossings.forget_touches()
        return is_worth

    def _swells(self, share: Real) -> bool:
        """Whether a state grows so large beyond the root that the step's errors swamp what it is there."""
        sizes = maximum(abs(self.located_state()), self.levels.peak) + self.request.atol / self.request.rtol
        return peak(where(share * abs(self.stepping.new) > SWOLLEN * sizes, 1.0, 0.0)) > 0

    def is_crowded(self) -> bool:
        return self.has_guards and self.switching.is_crowded()

    def has_flipped(self) -> bool:
        return self.has_guards and self.switching.has_flipped

    @outlined
    def happen(self, found: bool) -> Outcome:
        """All that is due at this instant, events in the order of the file."""
        t, outcome, has_jumped = self.position.t, Outcome.FINE, False
        if self.has_guards:
            self.switching.guards.measure(t, self.position.y)
            self.switching.mark(found, self._is_set_to_jump(found))
        for action in self.actions:
            if action.moving is not None and has_jumped:
                action.plan(False)
            if self._fires(action):
                if action.guard is not None and found and not has_jumped:
                    self.switching.note_jitter(action.guard)
                outcome = action.fire(outcome)
                has_jumped = has_jumped or (action.assign is not None and outcome != Outcome.BAD_ASSIGNMENT)
                if action.guard is None:
                    action.plan(True)
        for action in self.timed:
            if action.moving is not None and has_jumped:
                action.follow_times()
        self.needs_restart = has_jumped or t == self.stepping.target
        if self.has_guards:
            outcome = self.switching.flip(has_jumped, outcome)
            self.needs_restart = self.needs_restart or self.switching.has_switched
        if t == self.schedule.landing or self.needs_restart or self.stepping.fresh:
            self.schedule.landing = NAN
        return outcome

    def _is_set_to_jump(self, found: bool) -> bool:
        """Whether an event with a `set` is due whatever the other guards do."""
        is_due = False
        for action in self.actions:
            if action.assign is not None and action.guard is None:
                is_due = is_due or action.is_due()
            elif action.assign is not None and action.guard is not None:
                side = self.switching.certain_exit(action.guard, found)
                is_due = is_due or (side != 0 and action.wants(side))
        return is_due

    def _fires(self, action: Action) -> bool:
        if action.guard is None:
            return action.is_due()
        switching, i = self.switching, action.guard
        is_comparison, has_leapt = action.direction == Direction.BECOMES_TRUE, switching.has_leapt[i] > 0
        if (is_comparison and has_leapt) or switching.crosses(i):
            return action.wants(switching.exits[i])
        is_wrapping = switching.has_wrapped and action.direction == Direction.ANY  # as mod(t, 24) - 6 is meant to
        if action.wants(switching.exits[i]) and (is_comparison or (has_leapt and not is_wrapping)):
            switching.note_leap(i)
        return False
