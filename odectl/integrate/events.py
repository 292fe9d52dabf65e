"""What happens at a crossing or at a set time."""

from __future__ import annotations

from collections.abc import Sequence

from odectl.expr.graph import Node
from odectl.integrate.actions import Actions
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.segments import PowerSeries
from odectl.integrate.switching import Switching
from odectl.kernel import NAN, Array, Real, Record, maximum, minimum, outlined, peak, where
from odectl.model.model import Direction, Event

# How far inside a step a root must lie, as a share of it, for another step to be aimed at it
NEAR_FOR_COARSE_OUTPUT = 1e-4
SWOLLEN = 10  # times its size at the root: a state's error there would then be as many tolerances


class Events(Record):
    needs_restart: bool = False  # after `happen`

    def __init__(self, method: Method, guards: Sequence[Node], events: Sequence[Event]) -> None:
        state, system = method.state, method.system
        self.request, self.position = state.request, state.position
        self.stepping, self.schedule = state.stepping, state.schedule
        self.actions = Actions(system, events)
        self.sets_values = self.actions.assign is not None
        self.sets_parameters = any(event.parameters.nodes for event in events)
        self.is_coarse, self.has_guards = method.coarse_dense_output, bool(guards)
        self.levels, is_series = state.levels, isinstance(method.segment, PowerSeries)  # which is exact near its start
        self.may_swell = method.policy.controls_error and not (is_series or method.chooses_steps)
        if guards:
            self.switching = Switching(system, method.segment, guards)
        self.searches = self.has_guards and not self.switching.guards.all_linear

    def begin(self) -> Outcome:
        self.actions.begin()
        if self.has_guards:
            self.switching.begin()
        return self.happen(False)

    def log_is_full(self) -> bool:
        """Each may fire twice before the next look: as the step ends, and as a state is then put to rest."""
        return self.schedule.logged + 2 * self.actions.count > len(self.schedule.log)

    def settle(self) -> Outcome:
        """Before the method starts: branches that fit the state."""
        return self.switching.settle() if self.has_guards else Outcome.FINE

    def next_stop(self) -> Real:
        target = self.request.end
        for k in range(len(self.actions.timed)):
            target = self._earlier(target, self.schedule.due[self.actions.timed[k]])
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
            self.schedule.aim_at(t)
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
        actions, t, outcome, has_jumped = self.actions, self.position.t, Outcome.FINE, False
        if self.has_guards:
            self.switching.guards.measure(t, self.position.y)
            self.switching.mark(found, t == self.request.end and self._is_set_to_jump(found))
        for e in range(actions.count):
            if actions.moves(e) and has_jumped:
                actions.plan(e, False)
            if self._fires(e):
                if self.has_guards and not actions.is_timed(e) and found and not has_jumped:
                    self.switching.note_jitter(actions.guard[e])
                outcome = actions.fire(e, outcome)
                has_jumped = has_jumped or (actions.sets(e) and outcome != Outcome.BAD_ASSIGNMENT)
                if actions.is_timed(e):
                    actions.plan(e, True)
        for e in range(actions.count if actions.moving is not None else 0):
            if actions.moves(e) and has_jumped:
                actions.follow_times(e)
        self.needs_restart = has_jumped or t == self.stepping.target
        if self.has_guards:
            outcome = self.switching.flip(has_jumped, outcome)
            self.needs_restart = self.needs_restart or self.switching.has_switched
        if t == self.schedule.landing or self.needs_restart or self.stepping.fresh:
            self.schedule.aim_at(NAN)
        return outcome

    def _is_set_to_jump(self, found: bool) -> bool:
        """Whether an event with a `set` is due whatever the other guards do."""
        actions, is_due = self.actions, False
        for e in range(actions.count):
            if actions.sets(e) and actions.is_timed(e):
                is_due = is_due or actions.is_due(e)
            elif actions.sets(e):
                side = self.switching.certain_exit(actions.guard[e], found)
                is_due = is_due or (side != 0 and actions.wants(e, side))
        return is_due

    def _fires(self, e: int) -> bool:
        actions = self.actions
        if not self.has_guards or actions.is_timed(e):
            return actions.is_due(e)
        switching, i, direction = self.switching, actions.guard[e], actions.direction[e]
        is_comparison, has_leapt = direction == Direction.BECOMES_TRUE, switching.has_leapt[i] > 0
        if (is_comparison and has_leapt) or switching.crosses(i):
            return actions.wants(e, switching.exits[i])
        is_wrapping = switching.has_wrapped and direction == Direction.ANY  # as mod(t, 24) - 6 is meant to
        if actions.wants(e, switching.exits[i]) and (is_comparison or (has_leapt and not is_wrapping)):
            switching.note_leap(i)
        return False
