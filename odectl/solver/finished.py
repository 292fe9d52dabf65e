"""What a run that has ended shows, and the scale on which each of its states is to be judged."""

from __future__ import annotations

from copy import copy

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.integrate.floors import IN_A_FIELD
from odectl.integrate.outcome import Outcome
from odectl.kernel import Array, maximum, minimum, peak, where
from odectl.solver.integration import Integration
from odectl.solver.sample import OutputSample
from odectl.solver.sensitivities import final_state

RECENT = 10  # steps: a state that ends near zero is as large as it was so long before
CONTROLLED = 1e3  # times the floor that rounding sets, for a state to be more than noise


class FinishedRun:
    """It outlives the integrator's state."""

    def __init__(self, integration: Integration, sample: OutputSample) -> None:
        state, job = integration.state, integration.job
        self.job, self.t, self.y, self.steps = job, state.t, final_state(integration), state.counters.ns
        self.rows, self.firings, self.counts = sample.rows, sample.firings, state.schedule.counts.copy()
        self.has_guards = state.sizes.guards > 0
        self.has_all_firings = len(self.firings) == sample.fired
        guarded = [e for e, event in enumerate(job.model.dynamics.families) if event.guard]
        self.vagueness = dict(zip(reversed(guarded), state.search.vagueness[::-1], strict=False))
        self.stopped_by = state.schedule.culprit if integration.outcome == Outcome.STOPPED else None
        self.peaks = maximum(state.levels.peak, maximum(abs(job.initial), abs(self.y)))
        self.floors = state.request.atol / state.request.rtol  # below which errors were controlled as absolute ones
        rates = integration.integrator.values_at(job.model.dynamics.rates, state.t, state.y)
        self._lately = RECENT * abs(where(rates == rates, rates, 0)) * min(abs(state.stepping.h), state.counters.hmax)
        is_uncontrolled = ~job.settings.has_atol & (self.peaks < CONTROLLED * state.request.atol) & job.has_own_floors
        self.may_be_noise = is_uncontrolled & (job.initial == 0)
        self.has_regrown = state.depths.has_regrown > 0  # by state, from below its atol
        self.smear = state.cells.smear.copy()
        if meter := integration.driver.meter:
            meter.work_out(True)
            factors = abs(np.array([meter.factor(k) for k in range(meter.count)]))
            self.measures, self.measure_sizes = meter.results.copy(), factors * state.readings.peak
            self.measure_doubts = factors * state.readings.doubt  # which a second run may share

    def rounded(self, arithmetic: Arithmetic) -> FinishedRun:
        """To be compared with a run of fewer digits."""
        if arithmetic.digits == self.job.settings.arithmetic.digits:
            return self
        other, number = copy(self), arithmetic.number
        for name, x in vars(self).items():
            if isinstance(x, np.ndarray) and x.dtype == object:
                setattr(other, name, arithmetic.array(x))
        other.t, other.vagueness = number(self.t), {e: number(x) for e, x in self.vagueness.items()}
        return other

    def row_scales(self) -> Array:
        """Each state's largest value. The small elements of a field are judged as part of it."""
        sizes = self.peaks.copy()
        for field in (slice(*stride) for stride in self.job.model.dynamics.states.fields()):
            largest = peak(sizes[field])
            sizes[field] = maximum(sizes[field], maximum(minimum(self.floors[field], largest), IN_A_FIELD * largest))
        return sizes

    def final_scales(self, better: FinishedRun, row_scales: Array) -> Array:
        """Each state's value; near zero, its floor or its size some steps ago."""
        near_zero = minimum(row_scales, maximum(self.floors, better._lately))
        return abs(better.y) + near_zero + self.job.settings.arithmetic.tiny

    def passed_stops(self) -> tuple[int, ...]:
        """The events whose stop the run was resumed from."""
        events = enumerate(self.job.model.dynamics.families)
        return tuple(e for e, event in events if 0 < event.stop <= self.counts[e] and e != self.stopped_by)

    def times_of(self, event: int) -> Array:
        return self.firings[self.firings[:, 0] == event, 1]
