"""Taylor steps for the members of a sweep side by side, each with its own time and step.

No lane ever waits: a member whose step would be rejected, that looks stiff, that slides or fails, or whose states are
lost below atol, is handed back to be solved alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from odectl.backend.jet import Packed
from odectl.expr.graph import Node, count, ordered
from odectl.integrate.abilities import Feature
from odectl.integrate.levels import Levels
from odectl.integrate.lookout import FIRST_SHARE
from odectl.integrate.outcome import Outcome
from odectl.integrate.pit import Lanes, Pit
from odectl.integrate.policies import Adaptive
from odectl.integrate.segments import PowerSeries
from odectl.integrate.series import reach
from odectl.integrate.suspects import are_all_small
from odectl.integrate.system import System
from odectl.integrate.troughs import REBOUND, SINKING
from odectl.kernel import (
    INF,
    Array,
    Real,
    finite,
    floor,
    fused,
    larger_or_nan,
    maximum,
    minimum,
    outlined,
    peak,
    where,
)
from odectl.methods.taylor.lookout import LaneLookout
from odectl.methods.taylor.steps import A_LITTLE, GROWTH, SAFETY, advance, defect, looks_stiff, order_for

LANES = 8
OBSERVE, FOLLOW = 1.0, 2.0  # what a step needs of the pit
CHECKUP = 64  # steps between two looks for stiffness
STIFF_LOOKS = 3  # in a row, before a member is handed back
# A guard cannot reach a bound that is so many times as far as its series' terms add up to; if the last two are so small
OUT_OF_REACH, CONVERGED = 1.25, 0.03


class TaylorLanes(Lanes):
    policies, width = (Adaptive.name,), LANES
    supports = frozenset(
        Feature[name]
        for name in ("EVENTS", "SWITCHES", "INVARIANTS", "COLUMNS", "MEASURES", "GRID", "FIRST_STEP", "LONGEST_STEP")
    )

    degree: int = 0
    active: int = 0

    def __init__(
        self, pit: Pit, options: Mapping[str, Any], invariants: Sequence[Node], guards: Sequence[Node]
    ) -> None:
        system, capacity, self.searches = pit.driver.system, options["capacity"], pit.driver.searches
        state, zeros, n = system.state, system.arithmetic.zeros, system.n
        self.request, self.budget, self.pit, self.batch, self.log = state.request, state.budget, pit, pit.batch, pit.log
        self.given_order, self.segment = options["order"], cast(PowerSeries, pit.driver.method.segment)
        # A series follows one branch of a kink, and does not show what the other does.
        foresees = self.searches and not any(node.op == "select" and node.args[0].varies for node in ordered(guards))
        self.jet = system.jet(capacity, guards if foresees else (), members=LANES)
        self.guards = zeros(capacity + 1, count(guards), LANES) if foresees else None
        self.invariants = system.formula(invariants, members=LANES) if invariants else None
        self.lookout = LaneLookout(system, LANES) if system.equations.hazards else None
        self.levels = Levels(system.arithmetic, n, LANES) if state.request.is_own.any() else None
        self.sunk = None if state.request.is_own.all() else zeros(n, LANES)  # 1 once it has been below a given atol
        self.member, self.suspect = np.zeros(LANES, dtype=np.int64), np.zeros(LANES, dtype=np.int64)
        self.t, self.end, self.rtol, self.h, self.unit, self.target = (zeros(LANES) for _ in range(6))
        self.since_start, self.steps, self.jets, self.hmin, self.hmax = (zeros(LANES) for _ in range(5))
        self.parameters, self.cells = zeros(state.sizes.parameters, LANES), zeros(state.sizes.guards, LANES)
        self.c = zeros(capacity + 1, n, LANES)
        self.atol, self.given_atol, self.carry, self.new, self.slope = (zeros(n, LANES) for _ in range(5))
        self.first, self.values, self.drift = (zeros(state.sizes.invariants, LANES) for _ in range(3))
        self.reached, self.error, self.need = zeros(LANES), zeros(LANES), zeros(LANES)

    @classmethod
    def new_segment(cls, system: System, options: Mapping[str, Any]) -> PowerSeries:
        return PowerSeries(system.arithmetic, system.n, options["capacity"])

    def is_worthwhile(self) -> bool:
        return isinstance(self.jet.formula.body, Packed)

    def group_of(self, rtol: Real) -> int:
        """The lanes have one degree."""
        return self.given_order or order_for(rtol, True)

    def reset(self) -> None:
        self.active, self.degree = 0, self.group_of(self.batch.rtol[0])
        for lane in range(LANES):
            self._fill(lane)
        self._refresh()

    @outlined
    def _fill(self, lane: int) -> None:
        """An idle lane stays at rest."""
        batch, m = self.batch, self.batch.take()
        self.member[lane], self.suspect[lane] = m, 0
        if m < 0:
            return
        self.active += 1
        self.end[lane], self.rtol[lane], self.atol[:, lane] = batch.end[m], batch.rtol[m], batch.atol[m]
        span = batch.end[m] - batch.start[m]
        self.unit[lane] = maximum(minimum(span, 1.0), -1.0) if span != 0 else 1.0
        self.steps[lane], self.jets[lane], self.hmin[lane], self.hmax[lane] = 0.0, 0.0, INF, 0.0
        self.pit.begin(lane, m)
        self.first[:, lane], self.drift[:, lane], self.h[lane] = self.pit.state.drift.first, 0.0, 0.0
        if self.pit.outcome[lane] != Outcome.NEEDS_STEP:
            return
        self._start(lane)
        y = self.pit.y[lane]
        if self.levels is not None:
            self.given_atol[:, lane] = batch.atol[m]
            self.levels.begin_lane(lane, y)
        if self.sunk is not None:
            self.sunk[:, lane] = where((y != 0) & (abs(y) < batch.atol[m]), 1.0, 0.0)

    @outlined
    def _start(self, lane: int) -> None:
        """The first step from there has no length: it only makes the jet."""
        pit = self.pit
        self.t[lane], self.target[lane], self.h[lane], self.since_start[lane] = pit.t[lane], pit.target[lane], 0.0, -1.0
        for k in range(1, self.degree + 1):
            self.c[k, :, lane] = 0.0
        self.c[0, :, lane], self.carry[:, lane], pit.is_cut[lane] = pit.y[lane], 0.0, 0.0
        self.parameters[:, lane], self.cells[:, lane] = pit.parameters[lane], pit.cells[lane]
        if self.lookout is not None:
            self.lookout.begin(lane)

    @outlined
    def _refresh(self) -> None:
        self.jet.formula.refresh(self.parameters, self.cells)
        if self.invariants is not None:
            self.invariants.refresh(self.parameters, self.cells)
        if self.lookout is not None:
            self.lookout.refresh(self.parameters, self.cells)

    def advance(self) -> Outcome:
        while self.active:
            if self.pit.is_full():
                return Outcome.FULL
            if not self.budget.spend():
                return Outcome.PAUSED
            self._step()
            has_ended = (self.pit.is_cut > 0) | (self.steps >= self.request.max_steps) | (self.error > 1)
            rounds = self.steps * (1 / CHECKUP)
            if _any((has_ended | ((rounds == floor(rounds)) & (self.since_start > 0))) & (self.member >= 0)):
                self._attend()
        return Outcome.DONE

    @fused
    def _weights(self, old: Array, new: Array) -> Array:
        return self.atol + self.request.tiny + self.rtol * maximum(abs(old), abs(new))

    def _step(self) -> None:
        request, c = self.request, self.c
        is_cut = abs(self.h) >= abs(self.target - self.t)
        self.hmin[:] = where(is_cut | (self.h == 0), self.hmin, minimum(abs(self.h), self.hmin))
        self.reached[:] = where(is_cut, self.target, self.t + self.h)
        h = self.reached - self.t
        s = h / self.unit
        advance(c, self.degree, s, self.carry, self.new, self.carry, self.slope)
        is_due = ((self.pit.due - self.reached) * self.unit <= 0) | self._may_cross(s)
        need = where(is_due, FOLLOW, where((self.pit.observing - self.reached) * self.unit < 0, OBSERVE, 0.0))
        self.need[:] = where((self.h != 0) & (self.member >= 0), need, 0.0)
        if peak(self.need) > 0:
            self._show_steps()
        weights = self._weights(c[0], self.new)
        if self.lookout is not None and _any(self.since_start == 0):
            self.lookout.check_first(where(self.since_start == 0, 1.0, 0.0), self.t, h, c[0], s * c[1], self.new)
        if self.lookout is not None:  # before the jet, so that the processor can work on both at once
            allowed = self.lookout.longest(c[0], self.reached, self.new, h)
            allowed = where(self.since_start < 0, FIRST_SHARE * abs(self.end - self.t), allowed)
        if self.levels is not None:
            self.levels.note(self.new)
            self.levels.follow(c[0], self.new, self.atol)
            self.atol[:] = self.given_atol * where(request.is_own[:, None] > 0, self.levels.floors(), 1.0)
        if self.sunk is not None:
            self.sunk[:] = where(abs(self.new) < minimum(abs(c[0]), SINKING * self.atol), 1.0, self.sunk)
        unit = where(abs(s) > A_LITTLE, h, self.unit)
        c[0], self.t[:] = self.new, self.reached
        self.jet(self.t, unit, self.degree, c, self.guards)
        error = defect(c, self.slope, s, self.unit / unit, weights, request.eps)
        size = abs(unit) * minimum(SAFETY * reach(c, self.degree, self._weights(c[0], A_LITTLE * c[1])), GROWTH)
        is_healthy = (error <= 1) & finite(peak(c[self.degree])) & (size > 4 * request.eps * abs(self.t))
        if self.sunk is not None:
            is_healthy = is_healthy & (peak(where(abs(self.new) > REBOUND * self.atol, self.sunk, 0.0)) == 0)
        self.error[:] = where(is_healthy, 0.0, INF)
        if request.first_step > 0:
            size = where(self.jets == 0, request.first_step, size)
        if self.lookout is not None:
            size = minimum(size, allowed)
            self.error[:] = where(self.lookout.is_lost > 0, INF, self.error)
        self.steps[:], self.hmax[:] = self.steps + where(self.h != 0, 1.0, 0.0), maximum(abs(h), self.hmax)
        self.h[:] = where(self.member >= 0, where(unit > 0, 1.0, -1.0) * minimum(size, request.longest), 0.0)
        self.unit[:], self.since_start[:], self.jets[:] = unit, self.since_start + 1, self.jets + 1
        if self.invariants is not None:
            self.invariants(self.t, self.new, self.values)
            drift = larger_or_nan(self.drift, abs(self.values - self.first))
            self.drift[:] = where(self.pit.is_cut > 0, self.drift, drift)

    def _may_cross(self, s: Array) -> Array | bool:
        """By lane: whether a guard may leave its cell in this step."""
        if self.guards is None:
            return self.searches
        g, last = self.guards, self.degree - 1
        tail = (abs(g[last]) * abs(s) + abs(g[last - 1])) * abs(s)
        terms = tail.copy()
        for k in range(last - 2, 0, -1):
            tail, terms = tail * abs(s), (terms + abs(g[k])) * abs(s)
        room = minimum(g[0] - self.pit.low, self.pit.high - g[0])
        return peak(where((room > OUT_OF_REACH * terms) & (tail <= CONVERGED * terms), 0.0, 1.0)) > 0

    @outlined
    def _show_steps(self) -> None:
        for lane in range(LANES):
            if self.need[lane] > 0:
                m, t, reached, c = self.member[lane], self.t[lane], self.reached[lane], self.c[:, :, lane]
                self.segment.take(c, self.degree)
                self.segment.cover(t, reached, self.unit[lane])
                if self.need[lane] == FOLLOW:
                    self.pit.follow(lane, m, t, c[0], reached, self.new[:, lane], self.atol[:, lane])
                else:
                    self.pit.observe(lane, m, t, c[0], reached, self.atol[:, lane])

    @outlined
    def _attend(self) -> None:
        for lane in range(LANES):
            m, outcome = self.member[lane], self.pit.outcome[lane]
            if m < 0:
                continue
            if self._is_in_trouble(lane) or (outcome != Outcome.NEEDS_STEP and not self._finish(lane, m)):
                outcome = self.batch.outcome[m] = Outcome.CHANGE_METHOD
            if outcome != Outcome.NEEDS_STEP:
                self.active -= 1
                self._fill(lane)
            elif self.pit.is_cut[lane] > 0:
                self._start(lane)
                if self.levels is not None:
                    self.levels.note_jumps(lane, self.pit.y[lane], self.pit.is_set[lane])
                if self.sunk is not None:
                    self.sunk[:, lane] *= 1 - self.pit.is_set[lane]
        self._refresh()

    def _is_in_trouble(self, lane: int) -> bool:
        steps, goes_on = int(self.steps[lane]), self.pit.outcome[lane] == Outcome.NEEDS_STEP
        if self.error[lane] > 1 or (steps >= self.request.max_steps and goes_on):
            return True
        return steps % CHECKUP == 0 and self.since_start[lane] > 0 and self._is_stiff(lane)

    def _finish(self, lane: int, m: int) -> bool:
        """Adds what the pit cannot know. False if the member is to be solved alone after all."""
        batch, jets = self.batch, int(self.jets[lane])
        batch.ns[m], batch.fcn[m], batch.derivatives[m] = int(self.steps[lane]), jets, jets
        batch.hmin[m], batch.hmax[m] = self.hmin[lane], self.hmax[lane]
        batch.drift[m] = larger_or_nan(batch.drift[m], self.drift[:, lane])
        is_small = are_all_small(maximum(abs(batch.initial[m]), abs(batch.final[m])), self.atol[:, lane])
        return batch.outcome[m] != Outcome.FINE and self.steps[lane] > 0 and not is_small

    def _is_stiff(self, lane: int) -> bool:
        c = self.c[:, :, lane]
        weights = self.atol[:, lane] + self.request.tiny + self.rtol[lane] * abs(c[0])
        is_suspect = looks_stiff(c, self.degree, self.h[lane] / self.unit[lane], weights)
        self.suspect[lane] = self.suspect[lane] + 1 if is_suspect else 0
        return self.suspect[lane] >= STIFF_LOOKS


def _any(conditions: Array) -> bool:
    return peak(where(conditions, 1.0, 0.0)) > 0
