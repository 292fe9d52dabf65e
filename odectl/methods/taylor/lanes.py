"""Taylor steps for the members of a sweep side by side, each with its own time and step.

No lane ever waits: a member whose step would be rejected, that looks stiff, or whose states are lost below atol, is
handed back to be solved alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from odectl.backend.jet import Packed
from odectl.expr.graph import Node
from odectl.integrate.abilities import Feature
from odectl.integrate.batch import Batch, Lanes
from odectl.integrate.levels import Levels
from odectl.integrate.lookout import FIRST_SHARE
from odectl.integrate.outcome import Outcome
from odectl.integrate.policies import Adaptive
from odectl.integrate.segments import increment
from odectl.integrate.series import reach
from odectl.integrate.suspects import are_all_small
from odectl.integrate.system import System
from odectl.integrate.troughs import REBOUND, SINKING
from odectl.kernel import (
    INF,
    NAN,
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
CHECKUP = 64  # steps between two looks for stiffness
STIFF_LOOKS = 3  # in a row, before a member is handed back


class TaylorLanes(Lanes):
    policies = (Adaptive.name,)
    supports = frozenset((Feature.INVARIANTS, Feature.COLUMNS, Feature.GRID, Feature.FIRST_STEP, Feature.LONGEST_STEP))

    degree: int = 0
    active: int = 0

    def __init__(
        self,
        system: System,
        batch: Batch,
        options: Mapping[str, Any],
        invariants: Sequence[Node],
        columns: Sequence[Node],
    ) -> None:
        state, zeros, n, capacity = system.state, system.arithmetic.zeros, system.n, options["capacity"]
        self.request, self.budget, self.cells, self.batch = state.request, state.budget, state.cells, batch
        self.given_order = options["order"]
        self.jet = system.jet(capacity, members=LANES)
        self.invariants = system.formula(invariants, members=LANES) if invariants else None
        self.columns = system.formula(columns) if columns else None
        self.lookout = LaneLookout(system, LANES) if system.equations.hazards else None
        self.levels = Levels(system.arithmetic, n, LANES) if state.request.is_own.any() else None
        self.sunk = None if state.request.is_own.all() else zeros(n, LANES)  # 1 once it has been below a given atol
        self.member, self.suspect = np.zeros(LANES, dtype=np.int64), np.zeros(LANES, dtype=np.int64)
        self.t, self.end, self.rtol, self.h, self.unit, self.steps, self.row_time = (zeros(LANES) for _ in range(7))
        self.parameters, self.c = zeros(state.sizes.parameters, LANES), zeros(capacity + 1, n, LANES)
        self.atol, self.given_atol, self.carry, self.new, self.slope = (zeros(n, LANES) for _ in range(5))
        self.first, self.values, self.drift = (zeros(state.sizes.invariants, LANES) for _ in range(3))
        self.reached, self.error = zeros(LANES), zeros(LANES)
        self.row, self.row_columns = zeros(n), zeros(state.sizes.columns)

    def is_worthwhile(self) -> bool:
        return isinstance(self.jet.formula.body, Packed)

    def group_of(self, rtol: Real) -> int:
        """The lanes have one degree."""
        return self.given_order or order_for(rtol, True)

    def reset(self) -> None:
        self.active, self.degree = 0, self.group_of(self.batch.rtol[0])
        for lane in range(LANES):
            self._fill(lane)

    @outlined
    def _fill(self, lane: int) -> None:
        """A member's first step has no length: it only makes the jet. An idle lane stays at rest."""
        batch = self.batch
        self.member[lane] = batch.take()
        self.active += self.member[lane] >= 0
        m = max(self.member[lane], 0)
        start, end = batch.start[m], batch.end[m]
        self.t[lane], self.end[lane], self.rtol[lane] = start, end, batch.rtol[m]
        self.h[lane], self.steps[lane], self.suspect[lane] = 0.0, -1.0, 0
        self.unit[lane] = maximum(minimum(end - start, 1.0), -1.0) if end != start else 1.0
        self.row_time[lane] = batch.next_time(m) if self.member[lane] >= 0 else NAN
        for k in range(1, self.degree + 1):
            self.c[k, :, lane] = 0.0
        self.c[0, :, lane], self.carry[:, lane], self.atol[:, lane] = batch.initial[m], 0.0, batch.atol[m]
        self.parameters[:, lane], self.drift[:, lane] = batch.parameters[m], 0.0
        self.jet.formula.refresh(self.parameters, self.cells.cell)
        if self.invariants is not None:
            self.invariants.refresh(self.parameters, self.cells.cell)
        if self.levels is not None:
            self.given_atol[:, lane] = batch.atol[m]
            self.levels.begin_lane(lane, batch.initial[m])
        if self.sunk is not None:
            self.sunk[:, lane] = where((batch.initial[m] != 0) & (abs(batch.initial[m]) < batch.atol[m]), 1.0, 0.0)
        if self.lookout is not None:
            self.lookout.refresh(self.parameters, self.cells.cell)
            self.lookout.begin(lane)

    def advance(self) -> Outcome:
        while self.active:
            if not self.budget.spend():
                return Outcome.PAUSED
            self._step()
            has_ended = (self.t == self.end) | (self.steps >= self.request.max_steps) | (self.error > 1)
            rounds = self.steps * (1 / CHECKUP)
            if _any((has_ended | (rounds == floor(rounds))) & (self.member >= 0)):
                self._attend()
        return Outcome.DONE

    @fused
    def _weights(self, old: Array, new: Array) -> Array:
        return self.atol + self.request.tiny + self.rtol * maximum(abs(old), abs(new))

    def _step(self) -> None:
        request, c = self.request, self.c
        self.reached[:] = where(abs(self.h) >= abs(self.end - self.t), self.end, self.t + self.h)
        h = self.reached - self.t
        s = h / self.unit
        if len(self.batch.times) and _any((self.row_time - self.reached) * self.unit <= 0):
            self._write_rows()
        advance(c, self.degree, s, self.carry, self.new, self.carry, self.slope)
        weights = self._weights(c[0], self.new)
        if self.lookout is not None and _any(self.steps == 0):
            self.lookout.check_first(where(self.steps == 0, 1.0, 0.0), self.t, h, c[0], s * c[1], self.new)
        if self.lookout is not None:  # before the jet, so that the processor can work on both at once
            allowed = self.lookout.longest(c[0], self.reached, self.new, h)
            allowed = where(self.steps < 0, FIRST_SHARE * abs(self.end - self.t), allowed)
        if self.levels is not None:
            self.levels.note(self.new)
            self.levels.follow(c[0], self.new, self.atol)
            self.atol[:] = self.given_atol * where(request.is_own[:, None] > 0, self.levels.floors(), 1.0)
        if self.sunk is not None:
            self.sunk[:] = where(abs(self.new) < minimum(abs(c[0]), SINKING * self.atol), 1.0, self.sunk)
        unit = where(abs(s) > A_LITTLE, h, self.unit)
        c[0], self.t[:] = self.new, self.reached
        self.jet(self.t, unit, self.degree, c, None)
        error = defect(c, self.slope, s, self.unit / unit, weights, request.eps)
        size = abs(unit) * minimum(SAFETY * reach(c, self.degree, self._weights(c[0], A_LITTLE * c[1])), GROWTH)
        is_healthy = (error <= 1) & finite(peak(c[self.degree])) & (size > 4 * request.eps * abs(self.t))
        if self.sunk is not None:
            is_healthy = is_healthy & (peak(where(abs(self.new) > REBOUND * self.atol, self.sunk, 0.0)) == 0)
        self.error[:] = where(is_healthy, 0.0, INF)
        if request.first_step > 0:
            size = where(self.steps < 0, request.first_step, size)
        if self.lookout is not None:
            size = minimum(size, allowed)
            self.error[:] = where(self.lookout.is_lost > 0, INF, self.error)
        self.h[:] = where(self.member >= 0, where(unit > 0, 1.0, -1.0) * minimum(size, request.longest), 0.0)
        self.unit[:] = unit
        self.steps += 1
        if self.invariants is not None:
            self.invariants(self.t, self.new, self.values)
            self.first[:] = where(self.steps == 0, self.values, self.first)
            self.drift[:] = larger_or_nan(self.drift, abs(self.values - self.first))

    @outlined
    def _write_rows(self) -> None:
        for lane in range(LANES):
            while (self.row_time[lane] - self.reached[lane]) * self.unit[lane] <= 0:
                c, t = self.c[:, :, lane], self.row_time[lane]
                self.row[:] = c[0] + increment(c, self.degree, (t - self.t[lane]) / self.unit[lane])
                self._keep_row(self.member[lane], t)
                self.row_time[lane] = self.batch.next_time(self.member[lane])

    def _keep_row(self, m: int, t: float) -> None:
        if self.columns is not None:
            self.columns.refresh(self.batch.parameters[m], self.cells.cell)
            self.columns(t, self.row, self.row_columns)
        self.batch.keep_row(m, t, self.row, self.row_columns)

    @outlined
    def _attend(self) -> None:
        for lane in range(LANES):
            m, steps = self.member[lane], int(self.steps[lane])
            outcome = Outcome.FINE
            if self.error[lane] > 1 or (steps % CHECKUP == 0 and steps > 0 and self._is_stiff(lane)):
                outcome = Outcome.CHANGE_METHOD
            elif self.t[lane] == self.end[lane]:
                sizes = maximum(abs(self.batch.initial[max(m, 0)]), abs(self.new[:, lane]))
                outcome = Outcome.CHANGE_METHOD if are_all_small(sizes, self.atol[:, lane]) else Outcome.DONE
            elif steps >= self.request.max_steps:
                outcome = Outcome.TOO_MANY_STEPS
            if m >= 0 and outcome != Outcome.FINE:
                self.row[:] = self.new[:, lane]
                self._keep_row(m, self.t[lane])
                self.batch.finish(m, outcome, self.t[lane], self.row, self.drift[:, lane], steps, 0, steps + 1)
                self.batch.first[m] = self.first[:, lane]
                self.active -= 1
                self._fill(lane)

    def _is_stiff(self, lane: int) -> bool:
        c = self.c[:, :, lane]
        weights = self.atol[:, lane] + self.request.tiny + self.rtol[lane] * abs(c[0])
        is_suspect = looks_stiff(c, self.degree, self.h[lane] / self.unit[lane], weights)
        self.suspect[lane] = self.suspect[lane] + 1 if is_suspect else 0
        return self.suspect[lane] >= STIFF_LOOKS


def _any(conditions: Array) -> bool:
    return peak(where(conditions, 1.0, 0.0)) > 0
