"""The driver: choose a step, try it, accept or reject it, find what happens in it, write the output."""

from __future__ import annotations

from odectl.integrate.events import Events
from odectl.integrate.health import Health
from odectl.integrate.method import Method
from odectl.integrate.output import Output
from odectl.integrate.state import (
    DONE,
    EVERY_STEP,
    NEGATIVE,
    NOT_FINITE,
    RUNNING,
    STEP_TOO_SMALL,
    TOO_MANY_STEPS,
)
from odectl.kernel import INF, NAN, Real, Record, finite, maximum, minimum, outlined, peak, where

ENTRIES = ("begin", "advance", "compare")
MOST_HOPS = 8


class Driver(Record):
    size: Real = 0.0  # of the accepted step that is not counted yet
    cut: bool = False  # short, to end on the target
    clipped: bool = False
    hops: int = 0

    def __init__(self, method: Method, output: Output, events: Events | None) -> None:
        self.system, self.state, self.method = method.system, method.state, method
        self.output, self.events, self.health = output, events, Health(method.system, method)
        self.fixed = method.policy == "fixed"

    def begin(self) -> None:
        """Starts a run from the state's t, y and parameters."""
        state = self.state
        if not state.resumed:
            state.ns, state.nrs, state.fcn, state.derivatives, state.jacobians = 0, 0, 0, 0, 0
            state.hmin, state.hmax = INF, 0.0
        state.status, state.hand_back, state.culprit = RUNNING, 0, 0
        state.reached, state.target = state.t, state.end
        state.h = state.direction * state.first_step * self.method.stride
        state.fresh, state.undefined, state.taken = True, False, 0
        self.hops = 0
        self.system.refresh()
        self.health.begin()
        self.output.begin()
        if self.events is not None:
            self.events.begin()
        self.output.track()

    def compare(self) -> None:
        self.output.compare()

    def advance(self) -> None:
        """Until the status changes, a buffer is full or the budget is spent."""
        state = self.state
        while True:
            state.full = not self.output.write()
            if self.events is not None and state.logged + self.events.room > len(state.log):
                state.full = True
            if state.full or state.status != RUNNING:
                return
            if state.t == state.end:
                state.status = DONE
                return
            if state.budget <= 0:
                return
            state.budget -= 1
            if (self.events is not None and state.t != state.reached) or self._step():
                self._move()

    def _step(self) -> bool:
        """One attempt. True if it is accepted."""
        state, method = self.state, self.method
        if state.fresh or state.ns >= state.next_checkup or state.ns >= state.max_steps:
            self._attend()
            if state.status != RUNNING:
                return False
        size, t = self._choose()
        h = state.direction * size if self.fixed and not self.cut else t - state.t
        error = method.attempt(state.t, state.y, h, state.new)
        if state.status != RUNNING:
            return False
        if not finite(peak(state.new)):
            error = NAN
        if self.output.floor is not None:
            error = self._hold_nonnegative(error)
        if not (error == error if self.fixed else error <= 1):
            self._reject(size, h, error)
            return False
        state.taken += 1
        method.accept(t, state.new, h)
        if not self.fixed:
            proposal = h * method.controller.accepted(h, error)
            state.h = state.h if self.cut and abs(proposal) < abs(state.h) else proposal
        state.retried, state.jumped = False, False
        state.reached, self.size = t, size
        self.health.watch()
        return True

    @outlined
    def _attend(self) -> None:
        state = self.state
        if state.ns >= state.max_steps:
            state.status = TOO_MANY_STEPS
        elif state.ns >= state.next_checkup:
            self.health.check_up()
        if state.fresh and state.status == RUNNING:
            self.system.refresh()
            if self.events is not None:
                self.events.settle()
            if state.status == RUNNING:
                self._start()

    def _start(self) -> None:
        state = self.state
        state.origin, state.taken, state.retried = state.t, 0, False
        if self.fixed:
            state.h = state.direction * state.step * self.method.stride
        else:
            state.h = state.direction * minimum(abs(state.h), abs(state.end - state.grid_start))
        h = self.method.start(state.t, state.y, state.h)
        if state.status == RUNNING:
            state.fresh = False
            if not self.fixed and (state.ns > 0 or state.first_step == 0):
                state.h = h

    def _choose(self) -> tuple[Real, Real]:
        """The length of the next step, and where it ends. Taking h as the difference of two times keeps t exact."""
        state, stride = self.state, self.method.stride
        if self.fixed:
            size = abs(state.h)
            t = state.origin + (state.taken + 1) * state.h
            slack = 2 * state.resolution(abs(state.origin) + abs(state.target))
        else:
            size = minimum(maximum(abs(state.h), self._shortest()), state.longest * stride)
            t = state.t + state.direction * size
            slack = state.resolution(state.target) * (not state.retried)
        beyond = state.ahead(t, state.target)
        self.cut = beyond > slack
        if beyond >= -slack:
            t = state.target
            size = abs(t - state.t) if self.cut else size
        return size, t

    def _shortest(self) -> Real:
        state = self.state
        return maximum(state.resolution(state.t) / 2 + state.tiny, state.shortest * self.method.stride)

    def _hold_nonnegative(self, error: Real) -> Real:
        state = self.state
        depth = maximum(self.output.floor - state.new, 0.0)
        self.clipped = peak(depth) > 0
        if not self.clipped or error != error:
            return error
        if peak(depth / (state.atol + state.tiny)) <= 1:
            return error
        if self.fixed:
            state.status = NEGATIVE
            return NAN
        return maximum(error, 64.0)

    @outlined
    def _reject(self, size: Real, h: Real, error: Real) -> None:
        state = self.state
        state.nrs += 1
        state.retried, state.undefined = True, error != error
        state.undefined_steps += state.undefined
        if self.fixed:
            state.status = NOT_FINITE if state.status == RUNNING else state.status
        elif size > self._shortest():
            state.h = state.direction * size * self.method.controller.rejected(h, error)
        elif self.events is None or state.shortest > 0 or not self._hop():
            state.status = STEP_TOO_SMALL

    def _hop(self) -> bool:
        """A branch may be undefined past its switch, so that no step can reach the root. Cross the last few ulps."""
        state = self.state
        h = state.direction * minimum(32 * self._shortest(), abs(state.target - state.t))
        self.system.rare_rhs(state.t, state.y, state.new)
        self.hops += 1
        if self.hops > MOST_HOPS or not peak(h * state.new / state.weights(state.y, state.y)) <= 1e3:
            return False
        state.y[:] = state.y + h * state.new
        state.t = state.target if abs(state.target - state.t) <= abs(h) else state.t + h
        state.reached, state.h = state.t, 1024 * h
        state.fresh, state.jumped = True, True
        self.events.happen(False)  # type: ignore[union-attr]
        state.row_due = state.grid == EVERY_STEP
        return True

    def _move(self) -> None:
        """Along the accepted step: to its end, or to the next thing that happens in it."""
        state = self.state
        if self.events is None:
            state.t = state.reached
            state.y[:] = state.new
        else:
            before, flips = state.t, state.flips
            if not self.events.move():
                state.nrs += self.size > 0
                self.size = 0.0
                return
            self.hops = self.hops if flips == state.flips and self.size < 1e6 * self._shortest() else 0
            if state.t != state.reached and (state.fresh or state.status != RUNNING):
                self._drop_rest(abs(state.t - before))
        if self.output.floor is not None and self.clipped:
            state.y[:] = where(state.y < self.output.floor, 0.0, state.y)
            state.fresh, state.reached = True, state.t
        if self.size > 0:
            self._count()
        self.output.track()
        state.row_due = state.grid == EVERY_STEP and state.t == state.reached

    def _drop_rest(self, used: Real) -> None:
        """The step ends early, at a root."""
        state = self.state
        state.reached = state.t
        if self.size > 0:
            self.size, self.cut = used, True
        state.h = state.direction * minimum(abs(state.h), maximum(2 * used, abs(state.h) / 16))

    def _count(self) -> None:
        state = self.state
        size = self.size / self.method.stride
        state.ns += 1
        state.hmax = maximum(size, state.hmax)
        if not self.cut:
            state.hmin = minimum(size, state.hmin)
        self.size = 0.0
