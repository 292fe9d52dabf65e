"""Takes the measures from the segments. Nothing here changes the steps.

A window holds what follows the events at its start, and what precedes those at its end. One without an end holds the
run's last values too.
"""

from __future__ import annotations

import numpy as np

from odectl.integrate.output import SAME_INSTANT, Output
from odectl.integrate.survey import Survey
from odectl.integrate.system import System
from odectl.kernel import INF, NAN, Array, Real, Record, finite, maximum, outlined, peak, where
from odectl.model.measures import Measures, Statistic

SENSES = {Statistic.MAX: 1, Statistic.ARGMAX: 1, Statistic.MIN: -1, Statistic.ARGMIN: -1}
VAGUE = 1e-3  # of its formula's size: a measure whose pieces leave more open gets a warning


class Meter(Record):
    """`k` is a measure's number, and `i` its formula's row in the survey.

    Of an integral the mean is kept, which a window of no length has too.
    """

    def __init__(self, system: System, output: Output, measures: Measures) -> None:
        state, self.count = system.state, len(measures.labels)
        self.request, self.position, self.budget = state.request, state.position, state.budget
        self.readings, self.cells, self.switches = state.readings, state.cells, system.equations.cell_count
        self.survey = Survey(system, output.segment, measures.formulas.nodes, output.lower_bounds)
        self.windows = system.formula(system.equations.adopt(measures.windows.nodes))
        self.statistic = np.array(measures.statistics, np.int64)
        self.sense = np.array([SENSES.get(each, 0) for each in measures.statistics], np.int64)
        self.is_wanted = np.zeros(self.count, np.int64)
        self.edges, self.results = system.arithmetic.zeros(2 * self.count), system.arithmetic.zeros(self.count)
        self.slope, self.bend = (system.arithmetic.zeros(self.survey.points) for _ in range(2))

    @outlined
    def begin(self) -> None:
        request, readings, self.survey.tries = self.request, self.readings, 0
        if request.resumed:
            return
        readings.forget()
        self.windows(self.position.t, self.position.y, self.edges)
        for k in range(self.count):
            first, last = self.edges[k], self.edges[self.count + k]
            first, last = first if finite(first) else request.start, last if finite(last) else NAN
            is_reversed = request.ahead(first, last) > 0
            readings.first[k], readings.last[k] = (last, first) if is_reversed else (first, last)
            readings.orientation[k] = -1.0 if is_reversed else 1.0

    def _instant(self, t: Real) -> Real:
        return SAME_INSTANT * self.request.row_eps * abs(t)

    def _is_before(self, a: Real, b: Real) -> bool:
        return self.request.ahead(b, a) > self._instant(b)

    def _has_begun(self, k: int) -> bool:
        return self.readings.time[k] == self.readings.time[k]

    def _is_open(self, k: int, t: Real) -> bool:
        """Whether it has yet to take in something after t."""
        readings = self.readings
        if self._has_begun(k) and readings.value[k] != readings.value[k]:
            return False
        return readings.last[k] != readings.last[k] or self._is_before(t, readings.last[k])

    def next_time(self) -> Real:
        """From which on it needs the segments."""
        request, found = self.request, self.request.direction * INF
        for k in range(self.count):
            is_owed = not self._has_begun(k) or self._is_open(k, self.position.t)
            if is_owed and request.ahead(found, self.readings.first[k]) > 0:
                found = self.readings.first[k]
        return found

    # In a segment

    @outlined
    def follow(self, stop: Real) -> bool:
        """False if it has paused, and is to be called again."""
        request, readings, survey, t = self.request, self.readings, self.survey, self.position.t
        if survey.tries == 0 or readings.reached != readings.reached:
            survey.begin(stop)
        t = readings.reached if request.ahead(readings.reached, t) > 0 else t
        while request.ahead(stop, t) > 0:
            edge = self._next_edge(t, stop)
            t = self._take_piece(t, edge) if self._choose(t, edge) else edge
            if t != stop and not self.budget.spend():
                readings.reached = t
                return False
        readings.reached, survey.tries = readings.reached if request.ahead(readings.reached, stop) > 0 else NAN, 0
        for k in range(self.count):
            if not self._has_begun(k) and self._is_before(readings.first[k], stop):
                t = readings.first[k] if request.ahead(readings.first[k], self.position.t) > 0 else self.position.t
                survey.probe(t)
                self._take_instant(k, t)
        return True

    def _next_edge(self, t: Real, stop: Real) -> Real:
        """Of a window."""
        for k in range(self.count):
            for edge in (self.readings.first[k], self.readings.last[k]):
                stop = edge if self._is_before(t, edge) and self._is_before(edge, stop) else stop
        return stop

    def _choose(self, t: Real, edge: Real) -> bool:
        """Those whose windows hold this stretch. Whether there are any."""
        survey, found = self.survey, False
        survey.is_wanted[:] = 0
        for k in range(self.count):
            self.is_wanted[k] = int(self._is_before(self.readings.first[k], edge) and self._is_open(k, t))
            if self.is_wanted[k]:
                survey.is_wanted[survey.row_of[k]], found = 1, True
        return found

    def _take_piece(self, t: Real, edge: Real) -> Real:
        """Returns where the next begins."""
        survey = self.survey
        survey.cover(t, edge)
        for k in range(self.count):
            if self.is_wanted[k] and self.sense[k] and not self._take_extreme(k, survey.row_of[k]):
                survey.halve()
                return t
        is_sliding = self.switches and survey.guards and self._is_sliding()
        for k in range(self.count):
            i = survey.row_of[k]
            if self.is_wanted[k] and (not finite(survey.size[i]) or self.sense[k] * survey.infinity[i] > 0):
                self._give_up(k, survey.samples[i])
            elif self.is_wanted[k] and not self.sense[k]:
                self._take_mean(k, i, survey.doubt(i) + (survey.doubt_in_sliding(i) if is_sliding else 0.0))
        return survey.following

    def _is_sliding(self) -> bool:
        found = False
        for i in range(self.switches):
            found = found or self.cells.sliding[i] != 0
        return found

    @outlined
    def _give_up(self, k: int, samples: Array) -> None:
        survey, j = self.survey, 0
        while j < survey.points - 1 and finite(samples[j]):
            j += 1
        self.readings.value[k], self.readings.time[k] = NAN, survey.times[j]

    def _take_mean(self, k: int, i: int, doubt: Real) -> None:
        readings, survey = self.readings, self.survey
        length, so_far = abs(survey.end - survey.start), abs(survey.end - readings.first[k])
        share = length / so_far if self._has_begun(k) and length < so_far else 1.0
        readings.value[k] += share * (survey.chebyshev.mean(survey.c[i]) - readings.value[k])
        readings.size[k] += share * (survey.size[i] - readings.size[k])
        readings.doubt[k] += share * (doubt - readings.doubt[k])
        readings.time[k] = survey.end

    def _take_extreme(self, k: int, i: int) -> bool:
        """False if the piece has more than one bend, and may hold it."""
        readings, survey, chebyshev = self.readings, self.survey, self.survey.chebyshev
        sense, c, samples = self.sense[k], survey.c[i], survey.samples[i]
        if not finite(survey.size[i]):
            return True
        readings.size[k] = maximum(survey.size[i], readings.size[k])
        may_exceed = peak(where(sense * (samples - readings.value[k]) + chebyshev.sag(c) > 0, 1.0, 0.0)) > 0
        if self._has_begun(k) and not may_exceed:
            return True
        j = survey.points - 1 if sense * (samples[survey.points - 1] - samples[0]) > 0 else 0
        value, t = samples[j], survey.times[j]
        if chebyshev.differentiate(c, self.slope) == 0:
            bend = chebyshev.differentiate(self.slope, self.bend)
            if survey.is_negligible(i, chebyshev.spread(c)):
                value, t = samples[0], survey.start
            elif bend == 0 and survey.may_split:
                return False
            elif bend * sense < 0:
                x = chebyshev.root(self.slope, self.bend)
                if abs(x) < 1:
                    value, t = chebyshev.at(c, x), survey.start + (survey.end - survey.start) * ((1 + x) / 2)
        self._offer(k, value, t, survey.start, survey.doubt(i))
        return True

    def _offer(self, k: int, value: Real, t: Real, rising_since: Real, doubt: Real) -> None:
        """Of peaks that are equal within the tolerance, the first one's time stands."""
        readings = self.readings
        is_same_peak = abs(rising_since - readings.time[k]) <= self._instant(rising_since)
        margin, is_first = 0.0 if is_same_peak else self.request.rtol * abs(value), not self._has_begun(k)
        if is_first or self.sense[k] * (value - readings.value[k]) > 0:
            readings.value[k], readings.doubt[k] = value, doubt
            if is_first or self.sense[k] * (value - readings.level[k]) > margin:
                readings.level[k], readings.time[k] = value, t

    def _take_instant(self, k: int, t: Real) -> None:
        """Given the survey's `values`."""
        readings, value = self.readings, self.survey.values[self.survey.row_of[k]]
        if not self._has_begun(k) or finite(value) or self.sense[k] * value > 0:
            self._offer(k, value if finite(value) else NAN, t, t, 0.0)
            readings.value[k] = readings.value[k] if finite(value) else NAN
            readings.size[k] = maximum(abs(value), readings.size[k])

    # At the run's end

    @outlined
    def conclude(self) -> None:
        t, survey = self.position.t, self.survey
        survey.evaluate(t, self.position.y, survey.values)
        for k in range(self.count):
            if not self._is_before(t, self.readings.first[k]) and (
                not self._has_begun(k) or (self.sense[k] and self._is_open(k, t))
            ):
                self._take_instant(k, t)

    def is_cut_short(self, k: int) -> bool:
        return not self._has_begun(k) or self._is_before(self.position.t, self.readings.last[k])

    def is_vague(self, k: int) -> bool:
        return self.readings.doubt[k] > VAGUE * self.readings.size[k]

    def has_mishaps(self) -> bool:
        for k in range(self.count):
            if self.is_cut_short(k) or self.is_vague(k) or not finite(self.readings.value[k]):
                return True
        return False

    def factor(self, k: int) -> Real:
        """From what is kept to what is asked for."""
        readings = self.readings
        last = readings.last[k] if finite(readings.last[k]) else self.position.t
        return readings.orientation[k] * (last - readings.first[k]) if self.statistic[k] == Statistic.INTEGRAL else 1.0

    def work_out(self, is_complete: bool) -> None:
        """The `results`: NaN for those whose window the run has not covered, or whose formula has no value."""
        readings = self.readings
        for k in range(self.count):
            is_a_time = self.statistic[k] == Statistic.ARGMAX or self.statistic[k] == Statistic.ARGMIN
            is_known = finite(readings.value[k]) and (is_complete or finite(readings.last[k]))
            found = readings.time[k] if is_a_time else self.factor(k) * readings.value[k]
            self.results[k] = found if is_known and not self.is_cut_short(k) else NAN
