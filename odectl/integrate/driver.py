"""The driver. Its phases come in one order: attempt a step, accept it, locate the first root in it, measure and write
what lies before that, move there, apply the events, and restart the method if they changed anything."""

from __future__ import annotations

from typing import TYPE_CHECKING

from odectl.integrate.health import SHORTEST_WAIT, Health
from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.output import Output
from odectl.integrate.resting import Resting
from odectl.integrate.suspects import Suspect, suspects
from odectl.integrate.troughs import Troughs
from odectl.kernel import NAN, Array, Real, Record, busy, finite, maximum, minimum, outlined, peak

if TYPE_CHECKING:
    from odectl.integrate.consistency import Consistency
    from odectl.integrate.events import Events
    from odectl.integrate.floors import Floors
    from odectl.integrate.frame import Frame
    from odectl.integrate.history import History
    from odectl.integrate.lookout import Lookout
    from odectl.integrate.meter import Meter

ENTRIES = ("advance", "close", "compare")
DEEP_DIP = 64.0  # the error that a dip below -atol counts as: it about halves the step
SMALLEST_RESTART = 1 / 16  # of the step that a root cut short
OTHER_START = 0.4  # of the way to the target, at most, so that a second run never takes it in one step too
HOP = 32  # shortest steps
LONGEST_HOP = 1e3  # tolerances that a hop may move the state by
MOST_HOPS = 8  # with no step between them that is this many shortest ones long:
REAL_STEP = 1e6
STEPS_BETWEEN_LOOKS = 8  # at how well the constraints fix the states
ENDLESS = 1e100  # a time at which an open span is given up
AFTER_A_HOP = 1024  # hops, for the next step


class Driver(Record):
    begins_anew: bool = False
    relieves: bool = False  # the explicit method of a run that has turned stiff
    takes_over: bool = False  # a run, new or under way, for which the method is not prepared yet
    size: Real = 0.0  # of the accepted step, until it is counted
    is_cut: bool = False  # it is short, to end on the target
    is_clipped: bool = False
    has_segment: bool = False
    stop: Real = 0.0  # how far the step is to be followed
    is_located: bool = False  # `stop` is known, and rows or measures before it are still owed
    hops: int = 0
    suspects: int = 0  # of a run that has ended

    def __init__(
        self,
        method: Method,
        output: Output,
        meter: Meter | None,
        events: Events | None,
        lookout: Lookout | None = None,
        floors: Floors | None = None,
        history: History | None = None,
        consistency: Consistency | None = None,
        frame: Frame | None = None,
    ) -> None:
        state = method.state
        self.system, self.method, self.policy = method.system, method, method.policy
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.counters, self.budget = state.counters, state.budget
        self.output, self.events, self.lookout, self.health = output, events, lookout, Health(method)
        self.floors, self.levels, self.troughs = floors, state.levels, Troughs(method.system)
        self.resting = Resting(method.system)
        self.meter, self.history, self.consistency, self.frame = meter, history, consistency, frame
        self.watches_troughs = self.policy.controls_error and method.system.mass is None  # which go by the rates
        self.lifts = self.watches_troughs and not self.policy.follows_paper
        self.searches = events is not None and events.searches
        self.y = method.system.arithmetic.zeros(method.system.n)

    def begin_anew(self) -> None:
        """The state holds a new run, which the next `advance` begins. A call of its own would show in a short run."""
        self.begins_anew, self.takes_over = True, True

    def take_over(self) -> None:
        """A run that another driver has brought this far."""
        self.takes_over = True

    def relieve(self) -> None:
        """The same, since it has turned stiff. In one assignment, as it happens in most short runs of such a model."""
        self.relieves = True

    @outlined
    def _begin(self) -> Outcome:
        self.begins_anew = False
        request, stepping, outcome = self.request, self.stepping, Outcome.FINE
        if not request.resumed:
            self.counters.reset()
        request.begin_leg(self.position.t)
        stepping.reached, stepping.target = self.position.t, request.end
        stepping.h = request.direction * request.first_step * self.method.stride
        stepping.fresh, stepping.undefined, stepping.taken = True, False, 0
        self.hops, self.size, self.is_located, stepping.is_tentative = 0, 0.0, False, False
        self.system.refresh()
        self._take_start()
        if self.consistency is not None:
            self.consistency.begin()
        if self.events is not None:
            self.events.begin()
        if self.consistency is not None:
            self.consistency.reconcile(0)
            outcome = self.consistency.verdict()
            self._take_start()
        self.health.begin()
        self.troughs.begin()
        self.output.begin()
        if self.meter is not None:
            self.meter.begin()
        if self.lookout is not None:
            self.lookout.begin()
        if self.history is not None:
            self.history.knots.note_cells()
        if self.events is not None and outcome == Outcome.FINE:
            outcome = self.events.happen(False, not request.resumed)
        self.output.track()
        return outcome

    def _take_start(self) -> None:
        self.levels.begin(self.position.y)
        if self.floors is not None:
            self.floors.restart()
        if self.history is not None:
            self.history.begin()

    # Entries

    @busy
    def advance(self) -> Outcome:
        if self.method.stiff and self.relieves:
            self.relieves, self.takes_over = False, True
            self.method.state.symptoms.hand_over(self.counters.ns, SHORTEST_WAIT, 0)
            self.stepping.hand_over(keeps_step=False)  # one that stability has set says nothing of the next
        if self.takes_over:
            self.takes_over = False
            self.method.prepare()
        outcome = self._begin() if self.begins_anew else Outcome.FINE
        if outcome != Outcome.FINE:
            return outcome
        while True:
            if not self.is_located:
                if not self.output.write_present() or (self.events is not None and self.events.log_is_full()):
                    return Outcome.FULL
                outcome = Outcome.FINE if self.history is None else self.history.look_back()
                if outcome != Outcome.FINE:
                    return outcome
                if self.position.t == self.request.end and not self._goes_on():
                    self._conclude()
                    return Outcome.DONE if finite(self.request.last) else Outcome.ENDLESS
                if not self.budget.spend():
                    return Outcome.PAUSED
                if self.position.t == self.stepping.reached:
                    is_accepted, outcome = self._step()
                    if outcome != Outcome.FINE:
                        return outcome
                    if not is_accepted:
                        continue
                if not self._locate():
                    continue
            if self.meter is not None and self._is_measuring(self.stop) and not self.meter.follow(self.stop):
                self.is_located = True
                return Outcome.PAUSED
            self.is_located = not self.output.write_before(self.stop, self._may_jump())
            if self.is_located:
                return Outcome.FULL
            outcome = self._arrive()
            if outcome != Outcome.FINE:
                return outcome

    def _goes_on(self) -> bool:
        """With the next leg of an open span."""
        if finite(self.request.last) or abs(self.position.t) > ENDLESS:
            return False
        self.request.begin_leg(self.position.t)
        self.stepping.fresh = True
        return True

    def close(self) -> Outcome:
        """A run that ends early gets a last row where it ended."""
        self._conclude()
        return Outcome.FINE if self.output.write_last() else Outcome.FULL

    def compare(self) -> None:
        self.output.compare()

    @outlined
    def _conclude(self) -> None:
        has_mishaps = self.events is not None and self.events.actions.have_mishaps()
        self.suspects = suspects(self.method.state, self.policy.controls_error, self.events is not None, has_mishaps)
        if self.meter is not None:
            self.meter.conclude()
            self.suspects += Suspect.MEASURE * int(self.meter.has_mishaps())

    # Attempt and accept

    def _step(self) -> tuple[bool, Outcome]:
        """Whether one attempt was accepted."""
        position, stepping, method, policy = self.position, self.stepping, self.method, self.policy
        if stepping.fresh or self.health.is_due():
            outcome = self._attend()
            if outcome != Outcome.FINE:
                return False, outcome
        size, end = self._choose()
        h = policy.length(size, end, self.is_cut)
        stepping.is_tentative = True
        if self.history is None:
            error = method.attempt(position.t, position.y, h, stepping.new)
        else:
            error = self.history.attempt(position.t, position.y, h, stepping.new)
        stepping.is_tentative = False
        obstacle = method.take_obstacle()
        if obstacle != Outcome.FINE and obstacle != Outcome.DIVERGED:
            return False, obstacle
        if obstacle == Outcome.FINE and not finite(peak(stepping.new)):
            error = NAN
        if self.output.lower_bounds is not None and error == error and self._dips_too_deep(self.output.lower_bounds):
            error, obstacle = maximum(error, DEEP_DIP), Outcome.NEGATIVE
        if obstacle != Outcome.FINE or not policy.accepts(error):
            return False, self._reject(size, h, error, obstacle)
        if self.lookout is not None:
            share = self.lookout.shortening(end, stepping.new, h)
            if share < 1:
                self.counters.count_rejections(1)
                stepping.retried, stepping.h = True, share * h
                return False, Outcome.FINE
        stepping.taken += 1
        method.accept(end, stepping.new, h)
        stepping.h = policy.after_acceptance(method.controller, h, error, self.is_cut)
        if self.lookout is not None:
            stepping.h = self.lookout.accept(end, stepping.new, h, stepping.h, self.is_cut)
        stepping.retried, stepping.reached = False, end
        self.size, self.has_segment = size, False
        if self.history is not None:
            self._build_segment()
            self.history.pieces.keep()
        if self.watches_troughs:
            self.troughs.watch(end, h)
        return True, Outcome.FINE

    @outlined
    def _attend(self) -> Outcome:
        outcome = self.health.check_up() if self.health.is_due() else Outcome.FINE
        return self._restart() if outcome == Outcome.FINE and self.stepping.fresh else outcome

    def _restart(self) -> Outcome:
        position, stepping, outcome = self.position, self.stepping, self._aim()
        if outcome != Outcome.FINE:
            return outcome
        if self.frame is not None:
            self.frame.act()
        stepping.origin, stepping.taken, stepping.retried = position.t, 0, False
        stepping.h = self._limited(self.policy.expected())
        if self.lookout is not None:
            self.lookout.restart()
        if self.floors is not None:
            self.floors.restart()
        stepping.is_tentative = True
        proposed = self.method.start(position.t, position.y, stepping.h)
        stepping.is_tentative = False
        obstacle = self.method.take_obstacle()
        if obstacle == Outcome.FINE:
            stepping.fresh, stepping.h = False, self._opening(stepping.h, proposed)
        return obstacle

    def _aim(self) -> Outcome:
        """At the next time at which something is due, with branches that fit the state."""
        self.system.refresh()
        if self.events is not None:
            outcome = self._settle(self.events)
            if outcome != Outcome.FINE:
                return outcome
            self.stepping.target = self.events.next_stop()
        return Outcome.FINE

    def _settle(self, events: Events) -> Outcome:
        outcome = events.settle()
        if self.history is not None and outcome == Outcome.FINE:
            if self.history.knots.note_kink():
                outcome = events.settle()
            self.history.knots.note_cells()
        return outcome

    def _opening(self, expected: Real, proposed: Real) -> Real:
        if self.method.chooses_steps:  # it has taken this one already
            return proposed
        h = self._limited(self.policy.opening(expected, proposed))
        if not self.policy.controls_error:
            return h
        size = abs(h)
        if self.request.is_second:
            size = minimum(size, OTHER_START * abs(self.stepping.target - self.position.t))
        if self.events is not None and self.events.is_crowded():  # the last step's own wiggles may have made the root
            size = minimum(size, abs(expected))
        return self.request.direction * size

    def _limited(self, h: Real) -> Real:
        return h if self.lookout is None else self.lookout.limited(h)

    def _choose(self) -> tuple[Real, Real]:
        """The size of the next step, and where it ends."""
        if self.history is not None and self.policy.controls_error:
            self.stepping.h = self.history.limited(self.stepping.h)
        if self.frame is not None and self.policy.controls_error:
            self.stepping.h = self.frame.limited(self.stepping.h)
        size, end, slack = self.policy.plan()
        target = self.stepping.target
        beyond = self.request.ahead(end, target)
        self.is_cut = beyond > slack
        return abs(target - self.position.t) if self.is_cut else size, target if beyond >= -slack else end

    def _dips_too_deep(self, lower_bounds: Array) -> bool:
        depth = maximum(lower_bounds - self.stepping.new, 0.0)
        self.is_clipped = peak(depth) > 0
        return self.is_clipped and not peak(depth / (self.request.atol + self.request.tiny)) <= 1

    @outlined
    def _reject(self, size: Real, h: Real, error: Real, obstacle: Outcome) -> Outcome:
        stepping = self.stepping
        self.counters.count_rejections(1)
        stepping.retried, stepping.undefined = True, error != error
        self.health.note_rejection()
        if self.floors is not None:
            self.floors.after_rejection(size, self.policy.shortest(), obstacle == Outcome.NEGATIVE)
        failure = self.policy.failure(Outcome.NOT_FINITE if obstacle == Outcome.FINE else obstacle)
        if failure != Outcome.FINE:
            return failure
        if self.lifts and self.resting.is_due():
            self.position.move(self.position.t, self.resting.at_rest)
            stepping.fresh = True
            return Outcome.FINE if self.events is None else self._happen(self.events, False)
        if size > self.policy.shortest():
            stepping.h = self.request.direction * size * self.method.controller.rejected(h, error)
            return Outcome.FINE
        if self.events is None or self.request.shortest > 0:
            return Outcome.STEP_TOO_SMALL
        return self._hop(self.events)

    def _hop(self, events: Events) -> Outcome:
        """A branch may be undefined past its switch, so that no step can reach the root. Cross the last few ulps."""
        position, stepping = self.position, self.stepping
        rest = abs(stepping.target - position.t)
        h = self.request.direction * minimum(HOP * self.policy.shortest(), rest)
        self.system.rare_rhs(position.t, position.y, self.y)
        self.hops += 1
        if self.hops > MOST_HOPS or not peak(h * self.y / self.request.weights(position.y, position.y)) <= LONGEST_HOP:
            return Outcome.STEP_TOO_SMALL
        position.move(stepping.target if rest <= abs(h) else position.t + h, position.y + h * self.y)
        stepping.reached, stepping.h, stepping.fresh = position.t, AFTER_A_HOP * h, True
        outcome = self._happen(events, False)
        self.output.note_step_end()
        return outcome

    # Locate, move, apply

    def _locate(self) -> bool:
        """Sets `stop`. False if the search must pause, or if a step that ends on the root is to be taken instead."""
        position, stepping, segment = self.position, self.stepping, self.method.segment
        self.stop = stepping.reached
        if self.searches or self.output.is_due_before(stepping.reached) or self._is_measuring(stepping.reached):
            if not self.has_segment or position.t == segment.end:
                self._build_segment()
            self.stop = segment.end
        if self.events is not None and self.searches:
            self.stop = self.events.locate(self.stop)
            if self.events.is_paused():
                return False
            if self.events.aims_at_root(self.stop):
                stepping.reached, stepping.fresh = position.t, True
                self.counters.count_rejections(int(self.size > 0))
                self.size = 0.0
                return False
        return True

    def _is_measuring(self, t: Real) -> bool:
        return self.meter is not None and self.request.ahead(t, self.meter.next_time()) > 0

    def _build_segment(self) -> None:
        start, end = self.position.t, self.stepping.reached
        self.method.segment.cover(start, end, end - start)
        self.method.build_segment(start, end)
        self.has_segment = True

    def _has_found_root(self) -> bool:
        return self.events is not None and self.searches and self.events.has_found_root()

    def _may_jump(self) -> bool:
        if self.events is None or not self.events.sets_values:
            return False
        return self._has_found_root() or self.stop == self.stepping.target

    def _arrive(self) -> Outcome:
        position, stepping, before = self.position, self.stepping, self.position.t
        if self.events is not None and self.searches:
            self._move(self.events.located_state())
        elif self.stop == stepping.reached:
            self._move(stepping.new)
        else:
            self._move_inside()
        outcome, is_notable = Outcome.FINE, self._has_found_root() or position.t == stepping.reached
        if self.consistency is not None and self.counters.ns % STEPS_BETWEEN_LOOKS == STEPS_BETWEEN_LOOKS - 1:
            self.consistency.look_for_looseness()
        is_projected = is_notable and self._has_drifted()
        if self.consistency is not None and is_projected:
            outcome = self.consistency.project(self.policy.controls_error)
        if self.events is not None and outcome == Outcome.FINE:
            outcome = self._apply(self.events, abs(position.t - before))
        if is_projected and (self.searches or not self.method.takes_nudges):
            stepping.fresh, stepping.reached = True, position.t
        if self.output.lower_bounds is not None and self.is_clipped and is_notable:
            position.hold_above(self.output.lower_bounds)
            stepping.fresh, stepping.reached = True, position.t
            if self.events is not None and outcome == Outcome.FINE:  # a guard may have come to rest
                outcome = self._happen(self.events, False)
        if self.lifts and self.troughs.must_lift and position.t == stepping.reached and not stepping.fresh:
            position.lift(self.troughs.depths.is_positive, self.troughs.next_share())
            stepping.fresh = True
        if self.frame is not None and position.t == stepping.reached and self.frame.is_due():
            stepping.fresh = True
        if self.size > 0:
            self.counters.count_step(self.size / self.method.stride, self.is_cut)
            self.size = 0.0
        if is_notable:
            self.output.track()
        if position.t == stepping.reached:
            self.output.note_step_end()
        return outcome

    def _has_drifted(self) -> bool:
        if self.consistency is None or not self.consistency.drifting_stages:
            return False
        return self.consistency.has_drifted(self._has_found_root())

    def _move(self, y: Array) -> None:
        """Sizes are taken here, since what a step does beyond a root says nothing of them."""
        self.levels.note(y)
        if self.floors is not None:
            self.floors.before_move(self.stop, y)
        self.position.move(self.stop, y)

    @outlined
    def _move_inside(self) -> None:
        """To the end of a segment that is not the step's last."""
        self.method.segment.at(self.stop, self.y)
        self.levels.note(self.y)
        self.position.move(self.stop, self.y)

    def _happen(self, events: Events, found: bool) -> Outcome:
        if events.sets_parameters:  # which the closed form of the rows so far may read
            self.output.compare()
        return events.happen(found)

    @outlined
    def _apply(self, events: Events, used: Real) -> Outcome:
        position, stepping, found = self.position, self.stepping, self._has_found_root()
        if self.size >= REAL_STEP * self.policy.shortest():
            self.hops = 0
        if not found and position.t != stepping.target:
            return Outcome.FINE
        outcome = self._happen(events, found)
        self.hops = 0 if events.has_flipped() else self.hops
        stepping.fresh = events.needs_restart
        if position.t != stepping.reached and (stepping.fresh or outcome != Outcome.FINE):  # the rest is dropped
            stepping.reached = position.t
            if self.size > 0:
                self.size, self.is_cut = used, True
            h = abs(stepping.h)
            stepping.h = self.request.direction * minimum(h, maximum(2 * used, SMALLEST_RESTART * h))
        return outcome
