"""Keeps long implicit steps from damping a mode that should grow, while it is too small for the error control."""

from __future__ import annotations

from odectl.integrate.system import Jacobian, System
from odectl.kernel import INF, Array, Real, Record, maximum, minimum, outlined, where
from odectl.linear.bounds import Bounds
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
MOST_LENGTHENING = 8.0  # from one step to the next
# Modes far faster than the step take a search, which is a look at each of a ladder of shorter steps:
RUNG, WIDE_RUNG = 16, 10_000  # the latter where the vectors span all modes, and only rounding hides one
SHARE_FOR_SEARCH = 1 / 2  # of the span, between two
MOST_TRIES = 6  # of a look whose systems cannot be solved, each a rung further down, where that is easier
MOST_IN_VAIN = 1000  # short steps that do not see the mode at a rejected step's end, which may lie off the solution


class Unstable(Record):
    longest: Real = INF  # step
    held_until: Real = 0.0  # whatever is seen before
    in_vain: int = 0  # steps since a mode was last seen
    seen_h: Real = 0.0  # at the last look; 0 if there has been none
    seen_t: Real = 0.0
    steps: int = 0  # since then
    searched_t: Real = 0.0
    may_be_late: bool = False  # a rejected step has shown a mode that the steps before it may have damped
    may_have_changed: bool = False  # by an event or a switch, since the last look
    factored: Real = 0.0  # the step for which that has left the factors; 0 for none
    is_plainly_stable: bool = True  # so far, a bound has made every look needless

    def __init__(self, system: System, jacobian: Jacobian, factors: Factors, steers: bool) -> None:
        state = self.state = system.state
        self.steers = steers
        self.request, self.stepping, self.symptoms = state.request, state.stepping, state.symptoms
        self.jacobian, self.factors, self.modes = jacobian, factors, GrowingModes(factors, system.arithmetic)
        self.rung = WIDE_RUNG if self.modes.capacity == factors.n else RUNG
        self.longer_step = LONGER_STEP_IF_SMALL if self.modes.sees_all else LONGER_STEP
        self.bounds = Bounds(factors, system.arithmetic)
        self.is_free, self.weights = system.arithmetic.zeros(factors.n), system.arithmetic.zeros(factors.n)

    def begin(self) -> None:
        self.longest, self.seen_h, self.held_until = INF, 0.0, self.state.t
        self.may_be_late, self.in_vain, self.searched_t = False, 0, self.state.t
        self.is_plainly_stable = True

    def restart(self) -> None:
        self.may_have_changed = True

    def is_due(self, t: Real, h: Real) -> bool:
        """For a step that ends at t."""
        request = self.request
        self.steps += 1
        is_held = 2 * abs(h) > self.longest
        return (
            request.is_second
            or self.may_have_changed
            or abs(h) > self.longer_step * self.seen_h
            or self.steps >= (STEPS_WHILE_HELD if is_held else STEPS_BETWEEN)
            or self._has_passed(t, self.seen_t, SHARE_OF_SPAN)
        )

    @outlined
    def allows(self, t: Real, y: Array, h: Real, change: Array, shifts: Array) -> bool:
        """The step that ends at t and y. It leaves the Jacobian there, and perhaps factors."""
        request, state = self.request, self.state
        self.jacobian.update_finite(t, where((y < 0) & (state.depths.is_positive > 0) & (y > -request.atol), 0.0, y))
        if self.is_plainly_stable:  # for any step that may come before the next look
            reach = minimum(MOST_LENGTHENING * self.longer_step * abs(h), request.ahead(request.end, state.t))
            self.is_plainly_stable = self._rules_out(FOLLOWED / maximum(reach, abs(h)), shifts)
        is_allowed = self.is_plainly_stable or self._allows_by_modes(t, y, h, change, shifts)
        self.seen_h, self.seen_t, self.steps, self.may_have_changed = abs(h), t, 0, False
        return is_allowed

    def _rules_out(self, speed: Real, shifts: Array) -> bool:
        self.factored = 0.0
        return self.jacobian.mass is None and self.bounds.rules_out(speed, self.request.direction, shifts)

    def _allows_by_modes(self, t: Real, y: Array, h: Real, change: Array, shifts: Array) -> bool:
        request, state = self.request, self.state
        # What has never moved lies on an invariant surface, as an absent species does, and stays there.
        n = len(self.is_free)  # without any tangents
        self.is_free[:] = where((change[:n] != 0) | (y[:n] != state.levels.first[:n]), 1.0, 0.0)
        if self.jacobian.mass is not None:
            self.is_free *= self.jacobian.mass
        self.weights[:] = (
            request.atol[:n] + request.tiny + request.rtol * abs(y[:n]) + request.eps * state.levels.peak[:n]
        )
        first, was_hidden = self._look(h, h, shifts, False), False
        if not self.modes.sees_all and first == 0 and self.longest < INF:  # a quick look may lose a mode from sight
            first = self._look(h, h, shifts, True)
        if first <= TOO_LONG and self._is_search_due(t):
            faster = self._search(t, h, shifts, self.bounds.fastest_growing(request.direction))
            first, was_hidden = maximum(first, faster), faster > TOO_LONG
        # Far from the shift, rounding can feign a mode; so look again from where it seems to be.
        size = self._look(h, h * FOLLOWED / first, shifts, True) if first > TOO_LONG else first
        would_show = self.modes.rate * request.ahead(request.end, state.t) > SHOWS * abs(self.factored)
        is_damped = abs(size - first) < AGREEMENT * size and size > DAMPED and would_show
        # A step that is rejected may have ended off the solution, so the short ones in its place must see a mode too.
        is_confirmed = self.may_be_late and 0 < size <= TOO_LONG
        if is_confirmed or (is_damped and not self.steers):
            self.symptoms.note_damping(t)
        if self.steers and is_damped and self.seen_h > 0 and (was_hidden or self.longest == INF):
            self.may_be_late = True
        self._hold(t, abs(h), size)
        return size <= TOO_LONG or not self.steers

    @outlined
    def _look(self, h: Real, trial: Real, shifts: Array, is_thorough: bool) -> Real:
        """The |hλ| of the fastest growing mode that the factors for a trial step show; 0 if there is none."""
        left = self.request.ahead(self.request.end, self.state.t)
        for _ in range(MOST_TRIES):
            self.factored = trial
            self.factors.factor(shifts, trial)
            if self.modes.find(shifts[0], MATTERS * abs(trial) / left, self.is_free, self.weights, is_thorough):
                break
            trial /= RUNG
        return self.modes.size * (h / self.factored)

    def _is_search_due(self, t: Real) -> bool:
        share = SHARE_OF_SPAN if self.request.is_second else SHARE_FOR_SEARCH
        return self._has_passed(t, self.searched_t, share)

    def _has_passed(self, t: Real, since: Real, share: Real) -> bool:
        """This share of the span, or the rest of it."""
        request = self.request
        is_last = request.ahead(request.end, t) <= request.resolution(t)
        return is_last or abs(t - since) > share * abs(request.end - request.start)

    def _search(self, t: Real, h: Real, shifts: Array, fastest: Real) -> Real:
        """Thorough looks with ever shorter trial steps, until no faster mode can grow."""
        self.searched_t = t
        size, trial, seen = 0.0, h, TOO_LONG / abs(h)  # no mode below this |λ| is left to find
        if self.modes.sees_all:  # so the first has been made
            trial, seen = h / self.rung, self.rung / abs(h)
        while size <= TOO_LONG and seen < fastest and not self._rules_out(seen, shifts):
            size, seen = maximum(size, self._look(h, trial, shifts, True)), self.rung / abs(trial)
            trial /= self.rung
        return size

    def _hold(self, t: Real, h: Real, size: Real) -> None:
        """Bounds the next steps by a mode of this |hλ|, or lets them go."""
        self.in_vain = 0 if size > 0 else self.in_vain + self.steps
        if size > 0:
            self.longest = h * FOLLOWED / size
        elif self.request.ahead(t, self.held_until) >= 0:
            self.longest, self.may_be_late = INF, False
        elif self.in_vain > MOST_IN_VAIN:
            self.longest = INF
        if size > TOO_LONG:
            self.held_until = t
