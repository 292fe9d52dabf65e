"""Keeps long implicit steps from damping a mode that should grow, while it is too small for the error control."""

from __future__ import annotations

from odectl.integrate.system import Jacobian, System
from odectl.kernel import INF, Array, Real, Record, outlined, where
from odectl.linear.growth import AGREEMENT, DAMPED, SHOWS, GrowingModes
from odectl.linear.lu import Factors

FOLLOWED = 2  # the |hλ| that a step is held to: at order 5 it then has the growth to a per cent
TOO_LONG = 2 * FOLLOWED  # at which it is rejected
MATTERS = 1  # e-folds of growth that are left in the span, for a mode to bound the step
# A look costs some steps, so the next one waits for one of these:
LONGER_STEP = 64  # times the step; of many modes, a look sees those within about this factor of it
LONGER_STEP_IF_SMALL = 1000  # likewise where it sees every mode, but for rounding
STEPS_BETWEEN, STEPS_WHILE_HELD = 256, 4  # fewer while a mode bounds the step, since it may have stopped growing
SHARE_OF_SPAN = 1 / 4


class Unstable(Record):
    longest: Real = INF  # step
    held_until: Real = 0.0  # whatever is seen before
    seen_h: Real = 0.0  # at the last look; 0 if there has been none
    seen_t: Real = 0.0
    steps: int = 0  # since then
    may_be_late: bool = False  # a rejected step has shown a mode that the steps before it may have damped
    factored: Real = 0.0  # the step for which that has left the factors

    def __init__(self, system: System, jacobian: Jacobian, factors: Factors, steers: bool) -> None:
        state = self.state = system.state
        self.steers = steers
        self.request, self.stepping, self.symptoms = state.request, state.stepping, state.symptoms
        self.jacobian, self.factors, self.modes = jacobian, factors, GrowingModes(factors, system.arithmetic)

    def begin(self) -> None:
        self.longest, self.seen_h, self.held_until = INF, 0.0, self.state.t
        self.may_be_late = False

    def is_due(self, t: Real, h: Real) -> bool:
        """For a step that ends at t."""
        request = self.request
        self.steps += 1
        is_held = 2 * abs(h) > self.longest
        return (
            request.is_second
            or abs(h) > (LONGER_STEP_IF_SMALL if self.modes.sees_all else LONGER_STEP) * self.seen_h
            or self.steps >= (STEPS_WHILE_HELD if is_held else STEPS_BETWEEN)
            or abs(t - self.seen_t) > SHARE_OF_SPAN * abs(request.end - request.start)
            or request.ahead(request.end, t) <= request.resolution(t)
        )

    @outlined
    def allows(self, t: Real, y: Array, h: Real, change: Array, shifts: Array) -> bool:
        """The step that ends at t and y. It leaves the Jacobian and the factors there."""
        request, modes, state = self.request, self.modes, self.state
        self.jacobian.update_finite(t, where((y < 0) & (state.depths.is_positive > 0) & (y > -request.atol), 0.0, y))
        # What has never moved lies on an invariant surface, as an absent species does, and stays there.
        is_free = where((change != 0) | (y != state.levels.first), 1.0, 0.0)
        weights, left = state.weights(y, y) + request.eps * state.levels.peak, request.ahead(request.end, state.t)
        self.factored, size, rate, first = h, 0.0, 0.0, 0.0
        for look in range(2):  # far from the shift, rounding can feign a mode; so look again from where it seems to be
            self.factors.factor(shifts, self.factored)
            modes.find(shifts[0], MATTERS * abs(self.factored) / left, is_free, weights)
            size, rate = modes.size * (h / self.factored), modes.rate / abs(self.factored)
            if look or size <= TOO_LONG:
                break
            self.factored, first = h * FOLLOWED / size, size
        is_damped = abs(size - first) < AGREEMENT * size and size > DAMPED and rate * left > SHOWS
        # A step that is rejected may have ended off the solution, so the short ones in its place must see the mode too.
        if (self.may_be_late and 0 < size <= TOO_LONG) if self.steers else is_damped:
            self.symptoms.note_damping(t)
        self.may_be_late = self.may_be_late or (is_damped and self.seen_h > 0 and self.longest == INF)
        if size > 0:
            self.longest = abs(h) * FOLLOWED / size
        elif request.ahead(t, self.held_until) >= 0:
            self.longest, self.may_be_late = INF, False
        self.seen_h, self.seen_t, self.steps = abs(h), t, 0
        if size > TOO_LONG:
            self.held_until = t
        return size <= TOO_LONG or not self.steers
