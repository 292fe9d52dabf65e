"""What happens at a crossing or at a set time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from odectl.expr.graph import Node
from odectl.integrate.actions import Actions
from odectl.integrate.bymember import Each
from odectl.integrate.conditions import Conditions
from odectl.integrate.guards import Guards
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.postponed import Postponed
from odectl.integrate.segments import PowerSeries
from odectl.integrate.switching import Switching
from odectl.kernel import NAN, Array, Real, Record, maximum, minimum, outlined, peak, where
from odectl.model.model import Direction, Event

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency
    from odectl.integrate.saltation import Saltation

# How far inside a step a root must lie, as a share of it, for another step to be aimed at it
NEAR_FOR_COARSE_OUTPUT = 1e-4
SWOLLEN = 10  # times its size at the root: a state's error there would then be as many tolerances


class Events(Record):
    needs_restart: bool = False  # after `happen`

    def __init__(
        self, method: Method, guards: Sequence[Node], events: Sequence[Event], consistency: Consistency | None
    ) -> None:
        state, system = method.state, method.system
        self.system, self.request, self.position = system, state.request, state.position
        self.stepping, self.schedule = state.stepping, state.schedule
        self.actions = Actions(system, events, consistency)
        self.timing, self.consistency = self.actions.timing, consistency
        self.firings = state.sizes.firings
        self.sets_values = self.actions.values.formula is not None or (self.consistency is not None and bool(guards))
        self.sets_parameters = any(event.parameters.nodes for event in events)
        self.is_coarse, self.has_guards = method.coarse_dense_output, bool(guards)
        self.levels, is_series = state.levels, isinstance(method.segment, PowerSeries)  # which is exact near its start
        self.may_swell = method.policy.controls_error and not (is_series or method.chooses_steps)
        measured, self.saltation = Guards(system, guards, consistency) if guards else None, None
        if system.equations.tangents:
            from odectl.integrate.saltation import Saltation

            self.saltation = Saltation(system, measured, guards, events)
        if measured:
            self.switching = Switching(system, method.segment, measured, consistency, self.saltation)
        self.searches = self.has_guards and not self.switching.guards.all_linear
        delays, self.priorities, values = (
            Each.of(system, events, [getattr(event, part) for event in events])
            for part in ("delay", "priority", "condition")
        )
        self.postponed = Postponed(system, delays, self.saltation) if delays and state.sizes.postponed else None
        self.agenda = None
        if state.sizes.pending:
            from odectl.integrate.agenda import Agenda

            self.agenda = Agenda(self.actions, events, delays, self.priorities, self.saltation)
        self.has_queues = self.postponed is not None or self.agenda is not None
        self.conditions = Conditions(self.actions, self.switching, values) if values else None
        self.has_had_turn = np.zeros(self.actions.count if self.priorities else 0, np.int64)

    def begin(self) -> None:
        self.actions.begin()
        if self.saltation is not None:
            self.saltation.begin()
        if self.postponed is not None:
            self.postponed.begin()
        if self.agenda is not None:
            self.agenda.begin()
        if self.conditions is not None:
            self.conditions.begin()
        if self.has_guards:
            self.switching.begin()

    def log_is_full(self) -> bool:
        return self.schedule.logged + self.firings > len(self.schedule.log)

    def settle(self) -> Outcome:
        """Before the method starts: branches that fit the state."""
        if self.consistency is None or not self.has_guards:
            return self._with_tangents(self.switching.settle()) if self.has_guards else Outcome.FINE
        self.consistency.hold_what_is_continuous()
        outcome = self.switching.settle()
        return self.consistency.verdict() if outcome == Outcome.FINE else outcome

    def _with_tangents(self, outcome: Outcome) -> Outcome:
        """Which follow the branches as they now stand."""
        if self.saltation is None:
            return outcome
        self.system.refresh()
        self.saltation.follow_switches()
        return self.saltation.verdict(outcome)

    def next_stop(self) -> Real:
        target = self.request.end
        for k in range(len(self.timing.timed)):
            target = self._earlier(target, self.timing.turns.due[self.timing.timed[k]])
        if self.postponed is not None:
            target = self._earlier(target, self.postponed.next_time())
        if self.agenda is not None:
            target = self._earlier(target, self.agenda.next_time())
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
    def happen(self, found: bool, is_start: bool = False) -> Outcome:
        """All that is due at this instant; and then, round after round, the conditions that this has turned true."""
        t, outcome, has_jumped = self.position.t, Outcome.FINE, False
        if self.consistency is not None:
            self.consistency.hold_what_is_continuous()
        if self.postponed is not None:
            self.postponed.collect()
        if self.has_guards:
            self.switching.guards.measure(t, self.position.y)
        if self.saltation is not None:
            self.saltation.prepare()
        if self.has_guards:
            self.switching.mark(found, t == self.request.end and self._is_set_to_jump(found))
        if self.conditions is not None:
            self.conditions.mark(is_start)
        while True:
            if self.agenda is not None:
                self.agenda.drop_lapsed()
            outcome, jumps = self._round(found and not has_jumped, outcome)
            if self.agenda is not None and not jumps:
                outcome = self.agenda.act(outcome)
                jumps = self.agenda.has_set
            has_jumped = has_jumped or jumps
            if jumps:
                outcome = self._follow(outcome)
            if self.has_guards:
                outcome = self.switching.flip(jumps, outcome)
            elif self.consistency is not None and jumps:
                self.consistency.reconcile(0)
            if not jumps or outcome > Outcome.STOPPED or not self._has_more_to_do():
                break
            if self.has_guards:
                self.switching.forget_exits()
            if self.schedule.logged + 2 * self.actions.count > len(self.schedule.log):
                return Outcome.CASCADE
        return self._close(has_jumped, self._with_tangents(outcome))

    def _has_more_to_do(self) -> bool:
        has_risen = self.conditions is not None and self.conditions.have_risen()
        return has_risen or (self.agenda is not None and self.agenda.has_due())

    def _round(self, found: bool, outcome: Outcome) -> tuple[Outcome, bool]:
        """Each event's turn. Returns whether any has set something, too."""
        actions, timing, has_jumped = self.actions, self.timing, False
        self.has_had_turn[:] = 0
        for k in range(actions.count):
            e = k if self.priorities is None else self._most_urgent(self.priorities)
            if e < 0:
                break
            if timing.moves(e) and has_jumped:
                timing.plan(e, False)
            owed, stops = (0, False) if self.postponed is None else self.postponed.take(e)
            is_due, waited = self._fires(e), owed
            if is_due and timing.is_awake(e):
                if self.has_guards and not actions.is_timed(e) and found and not has_jumped:
                    self.switching.note_jitter(actions.guard[e])
                is_last = actions.fire(e)
                if self.saltation is not None and (is_last or actions.sets(e) or self.has_queues):
                    self.saltation.turn_to(self._shift(self.saltation, e))
                if self.agenda is not None and self.agenda.takes[e]:
                    self.agenda.add(e, is_last)
                elif self.postponed is None or not self.postponed.puts_off(e, is_last):
                    owed, stops = owed + 1, stops or is_last
            for turn in range(owed):
                outcome = self._act(e, stops, outcome, turn < waited, waited > 0)
                has_jumped = has_jumped or (actions.sets(e) and outcome != Outcome.BAD_ASSIGNMENT)
                if self.conditions is not None and actions.sets(e):
                    self.conditions.note_falls()
            if is_due and actions.is_timed(e):
                timing.plan(e, True)
        return outcome, has_jumped

    def _shift(self, saltation: Saltation, e: int) -> Array:
        """How the time moves at which it has fired."""
        actions, shift = self.actions, saltation.by_event[e]
        if self.has_guards and not actions.is_timed(e):
            i = actions.guard[e]
            is_brought_about = self.switching.exits[i] == 0 or self.switching.has_leapt[i] > 0
            has_cause = saltation.is_under_way() or self.position.t == self.request.start
            shift[:] = where(is_brought_about and has_cause, saltation.shift(), saltation.by_guard[i])
        return shift

    def _act(self, e: int, stops: bool, so_far: Outcome, has_waited: bool, has_others: bool) -> Outcome:
        saltation, sets = self.saltation, self.actions.sets(e)
        if saltation is not None and self.postponed is not None and has_others:
            if has_waited:
                saltation.turn_to(self.postponed.shifts[e])
            else:
                saltation.turn_to(saltation.by_event[e])
        if saltation is not None and sets:
            saltation.open()
        outcome = self.actions.act(e, stops, so_far)
        if saltation is not None and sets:
            saltation.close()
        return outcome

    def _most_urgent(self, priorities: Each) -> int:
        """Of those that may have something to do, and have not had their turn; or -1. Ties go by the file's order."""
        actions, best = self.actions, -1
        priorities.work_out()
        for e in range(actions.count):
            is_owed = self.postponed is not None and self.postponed.owed[e] > 0
            has_risen = self.conditions is not None and self.conditions.rises[e] > 0
            if actions.is_timed(e):
                is_owed = is_owed or self.timing.is_due(e) or self.timing.moves(e)
            elif self.has_guards:
                is_owed = is_owed or has_risen or self.switching.exits[actions.guard[e]] != 0
            if is_owed and not self.has_had_turn[e] and (best < 0 or priorities.values[e] > priorities.values[best]):
                best = e
        self.has_had_turn[max(best, 0)] = 1
        return best

    def _follow(self, outcome: Outcome) -> Outcome:
        """The times that read what has been set."""
        timing = self.timing
        for e in range(self.actions.count if timing.times.formula is not None else 0):
            if timing.moves(e):
                timing.follow_times(e)
        return outcome if timing.periods is None or timing.follow_periods(timing.periods) else Outcome.BAD_TIME

    def _close(self, has_jumped: bool, outcome: Outcome) -> Outcome:
        t = self.position.t
        self.needs_restart = (
            has_jumped or t == self.stepping.target or (self.has_guards and self.switching.has_switched)
        )
        if self.conditions is not None:
            self.conditions.close()
        if self.postponed is not None:
            self.needs_restart = (
                self.needs_restart or self.request.ahead(self.stepping.target, self.postponed.next_time()) > 0
            )
            outcome = outcome if self.postponed.fault == Outcome.FINE else self.postponed.fault  # type: ignore[assignment]
        if self.agenda is not None:
            self.agenda.drop_lapsed()
            is_sooner = self.request.ahead(self.stepping.target, self.agenda.next_time()) > 0
            self.needs_restart = self.needs_restart or is_sooner
            outcome = outcome if self.agenda.fault == Outcome.FINE else self.agenda.fault  # type: ignore[assignment]
        if t == self.schedule.landing or self.needs_restart or self.stepping.fresh:
            self.schedule.aim_at(NAN)
        if self.consistency is not None and (outcome == Outcome.FINE or outcome == Outcome.STOPPED):
            verdict = self.consistency.verdict()
            return outcome if verdict == Outcome.FINE else verdict
        return outcome

    def _is_set_to_jump(self, found: bool) -> bool:
        """Whether an event with a `set` is due whatever the other guards do."""
        actions, is_due = self.actions, False
        for e in range(actions.count):
            if actions.sets(e) and actions.is_timed(e):
                is_due = is_due or self.timing.is_due(e)
            elif actions.sets(e):
                side = self.switching.certain_exit(actions.guard[e], found)
                is_due = is_due or (side != 0 and actions.wants(e, side))
        return is_due

    def _fires(self, e: int) -> bool:
        actions = self.actions
        if not self.has_guards or actions.is_timed(e):
            return self.timing.is_due(e)
        if self.conditions is not None and actions.has_condition[e]:
            return self.conditions.rises[e] > 0
        switching, i, direction = self.switching, actions.guard[e], actions.direction[e]
        is_comparison, has_leapt = direction == Direction.BECOMES_TRUE, switching.has_leapt[i] > 0
        if (is_comparison and has_leapt) or switching.crosses(i):
            return actions.wants(e, switching.exits[i])
        is_wrapping = switching.has_wrapped and direction == Direction.ANY  # as mod(t, 24) - 6 is meant to
        if actions.wants(e, switching.exits[i]) and (is_comparison or (has_leapt and not is_wrapping)):
            switching.note_leap(i)
        return False
