"""Watches a run for stiffness, for a hopeless pace, and for states that sink below the tolerance."""

from __future__ import annotations

from odectl.integrate.method import Method
from odectl.integrate.state import CHANGE_METHOD, CRAWLING
from odectl.integrate.system import System
from odectl.kernel import Real, Record, maximum, outlined, peak, sqrt, where

FIRST_LOOK = 500  # steps before a method that the user named is looked at: a shorter run is no crawl
SHORTEST_WAIT = 8  # steps between two looks under `auto`
WORTH_CHANGING = 150  # explicit steps still to go
CALM = 2.0  # h times the spectral radius, below which an explicit method would take the same steps
FIRST_VERDICT = 2**20  # steps before a run may be called hopeless


class Health(Record):
    def __init__(self, system: System, method: Method) -> None:
        self.system, self.state, self.method = system, system.state, method
        self.probe, self.f, self.moved = (system.arithmetic.zeros(system.n) for _ in range(3))

    def begin(self) -> None:
        state = self.state
        state.sunk[:] = where((abs(state.y) < state.atol) & (state.y != 0), 1.0, 0.0)
        state.rebound[:] = 0.0
        state.method_began = state.ns
        state.next_checkup = state.ns + (SHORTEST_WAIT if state.automatic else FIRST_LOOK)
        if self.method.policy == "paper":  # a look would add to the evaluations that the paper counts
            state.next_checkup = state.ns + FIRST_VERDICT
        state.misfits = 0
        state.stiff_steps = 0
        state.undefined_steps = 0
        state.flips = 0
        state.pace_steps = state.ns
        state.pace_time = state.t
        state.pace = 0.0

    def watch(self) -> None:
        """After each accepted step, from y to new."""
        state = self.state
        old, size = abs(state.y), abs(state.new)
        state.sunk[:] = where((size < old) & (old < 4 * state.atol), 1.0, state.sunk)
        state.rebound[:] = maximum(state.sunk * size, state.rebound)

    @outlined
    def check_up(self) -> None:
        state, method = self.state, self.method
        waited = max(SHORTEST_WAIT, (state.ns - state.method_began) // 4)
        state.next_checkup = state.ns + waited
        if state.hand_back:
            state.next_checkup = min(state.next_checkup, state.hand_back)
            if state.ns >= state.hand_back:
                state.status = CHANGE_METHOD
                return
        misfit = False
        if state.taken == 0:  # the method has only just taken over
            return
        if method.stiff:
            misfit = state.automatic and abs(state.h) * self._spectral_radius() < CALM
        elif method.policy != "fixed" and method.stability_interval() > 0 and method.may_be_stiff():
            misfit = abs(state.h) * self._spectral_radius() > 0.7 * method.stability_interval()
            state.stiff_steps += waited if misfit else 0
            misfit = misfit and abs(state.end - state.t) > WORTH_CHANGING * abs(state.h)
        state.misfits = state.misfits + 1 if misfit else 0
        if state.automatic and state.misfits >= 2:
            state.status = CHANGE_METHOD
        elif state.automatic and misfit:
            state.next_checkup = state.ns + (SHORTEST_WAIT if method.stiff else 2)
        if state.ns - state.pace_steps >= FIRST_VERDICT:
            self._judge_pace()

    def _judge_pace(self) -> None:
        """A run that is held back by stiffness, chatter or NaN, and not gaining, need not use up max_steps to fail."""
        state = self.state
        pace = abs(state.t - state.pace_time) / (state.ns - state.pace_steps)
        held_back = 4 * max(state.stiff_steps, state.flips, state.undefined_steps) > state.ns
        hope = 0.3 if pace < 0.7 * state.pace else 1.5  # a pace that is falling will fall further
        if held_back and pace < 1.5 * state.pace and abs(state.end - state.t) > hope * pace * state.max_steps:
            state.status = CRAWLING
        state.pace, state.pace_steps, state.pace_time = pace, state.ns, state.t

    def _spectral_radius(self) -> Real:
        """By power iteration on differences of f. The growth over two rounds is right for a complex pair too."""
        state = self.state
        self.system.rare_rhs(state.t, state.y, self.f)
        scale = 1e-6 * (abs(state.y) + abs(state.h * self.f)) + state.atol + state.tiny
        for i in range(len(scale)):
            self.probe[i] = (i * 7919 + 13) % 23 / 11.0 - 1.03
        growth = 0.0
        before = 0.0
        for _ in range(5):
            self.system.rare_rhs(state.t, state.y + self.probe * scale, self.moved)
            self.probe[:] = (self.moved - self.f) / scale
            before = growth
            growth = peak(self.probe)
            self.probe[:] = self.probe / (growth + state.tiny)
        return sqrt(growth * before)
