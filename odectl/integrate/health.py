"""Watches a run for stiffness, and for a hopeless pace."""

from __future__ import annotations

from odectl.integrate.method import Method
from odectl.integrate.outcome import Outcome
from odectl.integrate.troughs import REBOUND
from odectl.kernel import NAN, Array, Real, Record, finite, minimum, outlined, patternless, peak, sqrt, where

FIRST_LOOK = 32  # steps before a method that the user named is looked at: its transients take about so many
LATER, SOONER = 4, 16  # the wait for the next look is the steps so far over one of these
NAMED_LATER, NAMED_SOONER = 2, 4  # likewise for a method that the user named, which no look can replace
SHORTEST_WAIT = 8  # steps between two looks under `auto`
WORTH_CHANGING = 150  # explicit steps still to go, unless the system is large and its costs have been counted
LONG_ENOUGH = 5000  # steps, beside which a trial of the stiff method costs nothing
CALM = 2.0  # h times the spectral radius, below which an explicit method would take the same steps
NEARING, HELD_BACK = 0.3, 0.7  # of the interval of stability: the next step may cross it; it is what limits the step
FIRST_VERDICT = 2**20  # steps before a run may be called hopeless
GAINING, LOSING = 1.5, 0.7  # a pace over the one before
PROBE = 1e-6  # of the state: small enough to be linear, large enough to stand out of round-off
# The fastest mode may start a million times behind the next, so a long run spends more rounds on finding it.
FEWEST_ROUNDS, MOST_ROUNDS, STEPS_A_ROUND = 5, 50, 32
MUCH = 1 / 4  # of all steps, for what holds a run back
FALLING_HOPE = 0.3  # of a falling pace, for the rest of the run
TANGENTS_GROWN = 200  # steps. The first ones are short while tangents grow from zero, however stiff the problem


class Health(Record):
    def __init__(self, method: Method) -> None:
        state, system = method.state, method.system
        self.system, self.method, self.policy = system, method, method.policy
        self.request, self.position, self.stepping = state.request, state.position, state.stepping
        self.counters, self.cells, self.symptoms = state.counters, state.cells, state.symptoms
        self.levels, self.pattern = state.levels, 2 * (patternless(system.n) - 1)
        self.probe, self.f, self.moved = (system.arithmetic.zeros(system.n) for _ in range(3))
        self.has_tangents = state.sizes.directions > 0

    def begin(self) -> None:
        symptoms, steps = self.symptoms, self.counters.ns
        symptoms.damped_at, symptoms.loose_at, symptoms.worth_changing = NAN, NAN, WORTH_CHANGING
        wait = SHORTEST_WAIT if self.request.automatic else FIRST_LOOK
        symptoms.hand_over(steps, FIRST_VERDICT if self.policy.follows_paper else wait, 0)
        symptoms.stiff_steps, symptoms.undefined_steps = 0, 0
        symptoms.pace, symptoms.pace_steps, symptoms.pace_time = 0.0, steps, self.position.t

    def note_rejection(self) -> None:
        self.symptoms.undefined_steps += self.stepping.undefined
        symptoms, steps = self.symptoms, self.counters.ns
        if not (self.policy.follows_paper or self.method.stiff):  # stability may be the cause, so look sooner
            soon = symptoms.last_checkup + max(
                SHORTEST_WAIT, steps // (SOONER if self.request.automatic else NAMED_SOONER)
            )
            symptoms.next_checkup = min(symptoms.next_checkup, soon)

    def is_due(self) -> bool:
        return self.counters.ns >= self.symptoms.next_checkup or self.counters.ns >= self.request.max_steps

    @outlined
    def check_up(self) -> Outcome:
        request, symptoms, steps = self.request, self.symptoms, self.counters.ns
        if steps >= request.max_steps:
            return Outcome.TOO_MANY_STEPS
        waited = max(SHORTEST_WAIT, (steps - symptoms.method_began) // (LATER if request.automatic else NAMED_LATER))
        symptoms.next_checkup = min(steps + waited, symptoms.hand_back or steps + waited)
        if symptoms.hand_back and steps >= symptoms.hand_back:
            return Outcome.CHANGE_METHOD
        if self.stepping.taken == 0:  # the method has only just taken over
            return Outcome.FINE
        is_misfit = self._is_misfit(steps - symptoms.last_checkup)
        symptoms.last_checkup = steps
        symptoms.misfits = symptoms.misfits + 1 if is_misfit else 0
        if request.automatic and is_misfit:
            symptoms.next_checkup = steps + (SHORTEST_WAIT if self.method.stiff else 2)
        if steps - symptoms.pace_steps >= FIRST_VERDICT and self._is_hopeless():
            return Outcome.CRAWLING
        return Outcome.CHANGE_METHOD if request.automatic and symptoms.misfits >= 2 else Outcome.FINE

    def _is_misfit(self, waited: int) -> bool:
        method, h = self.method, abs(self.stepping.h)
        if method.stiff:
            is_early = self.has_tangents and self.counters.ns < TANGENTS_GROWN
            return self.request.automatic and not is_early and h * self._spectral_radius() < CALM
        if self.request.automatic and self._hovers():
            return True
        if not (self.policy.controls_error and method.stability_interval() > 0 and method.may_be_stiff()):
            return False
        radius = self._spectral_radius()
        is_stiff = h * radius > HELD_BACK * method.stability_interval()
        method.note_radius(radius if h * radius > NEARING * method.stability_interval() else 0.0)
        self.symptoms.stiff_steps += waited if is_stiff else 0
        return is_stiff and abs(self.request.end - self.position.t) > self.symptoms.worth_changing * h

    def _hovers(self) -> bool:
        """A state that has run out may keep the steps short without coming to rest, as y' = -y/(K + y) below atol."""
        request, size, steps = self.request, abs(self.position.y), self.counters.ns - self.symptoms.method_began
        if steps < LONG_ENOUGH or abs(request.end - self.position.t) < steps * abs(self.stepping.h):
            return False
        return peak(where(self._has_run_out() & (size > request.eps * request.atol), 1.0, 0.0)) > 0

    def _has_run_out(self) -> Array:
        atol = self.request.atol
        return (self.request.is_own == 0) & (abs(self.position.y) < atol) & (self.levels.peak > REBOUND * atol)

    def _is_hopeless(self) -> bool:
        """A run that is held back by stiffness, chatter or NaN, and not gaining, need not use up max_steps to fail."""
        symptoms, steps, t = self.symptoms, self.counters.ns, self.position.t
        before, pace = symptoms.pace, abs(t - symptoms.pace_time) / (steps - symptoms.pace_steps)
        symptoms.pace, symptoms.pace_steps, symptoms.pace_time = pace, steps, t
        is_held_back = max(symptoms.stiff_steps, self.cells.flips, symptoms.undefined_steps) > MUCH * steps
        hope = FALLING_HOPE if pace < LOSING * before else GAINING
        return (
            is_held_back
            and pace < GAINING * before
            and abs(self.request.end - t) > hope * pace * self.request.max_steps
        )

    def _spectral_radius(self) -> Real:
        """By power iteration on differences of f. The growth over two rounds is right for a complex pair too."""
        request, t, y = self.request, self.position.t, self.position.y
        self.system.uncounted_rhs(t, y, self.f)
        sizes = where(
            request.is_own > 0, minimum(abs(y) + request.atol / request.rtol, self.levels.peak), self.levels.peak
        )
        # The rate of a state that has run out may saturate far below atol, so a probe must stay near zero.
        reach = where(self._has_run_out(), PROBE * (abs(y) + PROBE * sizes), PROBE * sizes + request.atol)
        scale = reach + PROBE * abs(self.stepping.h * self.f) + request.tiny
        self.probe[:] = self.pattern
        growth, before = 0.0, 0.0
        for _ in range(min(FEWEST_ROUNDS + self.counters.ns // STEPS_A_ROUND, MOST_ROUNDS)):
            self.system.uncounted_rhs(t, y + self.probe * scale, self.moved)
            if not finite(peak(self.moved)):  # out of f's domain, so keep each state on its side of zero
                self.system.uncounted_rhs(t, where(scale < abs(y), y + self.probe * scale, y), self.moved)
            self.probe[:] = (self.moved - self.f) / scale
            before, growth = growth, peak(self.probe)
            self.probe[:] = self.probe / (growth + request.tiny)
        return sqrt(growth * before)
