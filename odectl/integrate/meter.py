"""Takes the measures from the segments. Nothing here changes the steps.

A window holds what follows the events at its start, and what precedes those at its end.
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


def _is_set(x: Real) -> bool:
    return x == x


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
        request, readings = self.request, self.readings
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
        return _is_set(self.readings.time[k])

    def _is_open(self, k: int, t: Real) -> bool:
        """Whether it has yet to take in something after t."""
        readings = self.readings
        if self._has_begun(k) and not _is_set(readings.value[k]):
            return False
        return not _is_set(readings.last[k]) or self._is_before(t, readings.last[k])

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
        if not readings.is_paused:
            survey.begin(stop)
        t = readings.reached if request.ahead(readings.reached, t) > 0 else t
        while request.ahead(stop, t) > 0:
            edge = self._next_edge(t, stop)
            t = self._take_piece(t, edge) if self._choose(t, edge) else edge
            if t != stop and not self.budget.spend():
                readings.reached, readings.is_paused = t, True
                return False
        readings.reached, readings.is_paused = t, False
        for k in range(self.count):
            if not self._has_begun(k) and self._is_before(readings.first[k], stop) and not self._is_open(k, stop):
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
        survey = self.survey
        survey.want_none()
        for k in range(self.count):
            self.is_wanted[k] = int(self._holds(k, t, edge))
            if self.is_wanted[k]:
                survey.want(survey.row_of[k])
        return survey.wanted != 0

    def _holds(self, k: int, start: Real, end: Real) -> bool:
        return self._is_before(self.readings.first[k], end) and self._is_open(k, start)

    def _take_piece(self, t: Real, edge: Real) -> Real:
        """Returns where the next begins."""
        survey = self.survey
        survey.cover(t, edge)
        for k in range(self.count):
            if survey.end != edge and not self._holds(k, t, survey.end):  # it is before a switch at the window's start
                self.is_wanted[k] = 0
            if self.is_wanted[k] and self.sense[k] and not self._take_extreme(k, survey.row_of[k]):
                survey.halve()
                return t
        for k in range(self.count):
            i = survey.row_of[k]
            if not self.is_wanted[k]:
                continue
            if self.sense[k] * survey.infinity[i] > 0 or not (finite(survey.size[i]) or survey.is_a_point()):
                self._give_up(k, survey.samples[i])
            elif finite(survey.size[i]) and not self.sense[k]:
                self._take_mean(k, i)
        return survey.following

    def _doubt(self, i: int) -> Real:
        """What the piece leaves open of a formula."""
        survey = self.survey
        doubt, middle = survey.doubt(i), survey.times[survey.points // 2]
        if survey.is_delicate(i) and survey.has_lost_states():
            survey.probe(middle)
            doubt += survey.doubt_from_lost_states(i, middle)
        return doubt + survey.doubt_in_sliding(i) if self.switches and survey.guards and self._is_sliding() else doubt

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

    def _take_mean(self, k: int, i: int) -> None:
        readings, survey = self.readings, self.survey
        length, so_far = abs(survey.end - survey.start), abs(survey.end - readings.first[k])
        share = length / so_far if self._has_begun(k) and length < so_far else 1.0
        readings.value[k] += share * (survey.chebyshev.mean(survey.c[i]) - readings.value[k])
        readings.size[k] += share * (survey.size[i] - readings.size[k])
        readings.doubt[k] += share * (self._doubt(i) - readings.doubt[k])
        readings.time[k], readings.peak[k] = survey.end, maximum(survey.size[i], readings.peak[k])

    def _take_extreme(self, k: int, i: int) -> bool:
        """False if the piece has more than one bend, and may hold it."""
        readings, survey, chebyshev = self.readings, self.survey, self.survey.chebyshev
        sense, c, samples = self.sense[k], survey.c[i], survey.samples[i]
        if not finite(survey.size[i]):
            return True
        readings.size[k] = readings.peak[k] = maximum(survey.size[i], readings.peak[k])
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
        if not self._has_begun(k) or peak(where(sense * (samples - readings.value[k]) >= 0, 1.0, 0.0)) > 0:
            readings.doubt[k] = maximum(self._doubt(i), readings.doubt[k])
        self._offer(k, value, t, self.request.rtol * survey.size[i])
        return True

    def _offer(self, k: int, value: Real, t: Real, margin: Real) -> None:
        """From the piece in hand. Of peaks that are equal within their margins, the first one's time stands."""
        readings, survey, is_first = self.readings, self.survey, not self._has_begun(k)
        if not (is_first or self.sense[k] * (value - readings.value[k]) > 0):
            return
        readings.value[k], rise = value, self.sense[k] * (value - readings.level[k])
        is_same_peak = abs(survey.start - readings.time[k]) <= self._instant(survey.start)
        if is_first or is_same_peak or rise > maximum(margin, readings.margin[k]):
            readings.level[k], readings.time[k] = value, t
            readings.margin[k] = margin if survey.may_split else maximum(margin, readings.margin[k])

    @outlined
    def _take_instant(self, k: int, t: Real) -> None:
        """For a window of no length, given the survey's `values` and `y` at t."""
        readings, survey, i = self.readings, self.survey, self.survey.row_of[k]
        readings.doubt[k] = survey.doubt_from_lost_states(i, t) if survey.is_delicate(i) else 0.0
        survey.probe_after(t, self._instant(t))
        readings.value[k], readings.time[k] = survey.values[i] if finite(survey.values[i]) else NAN, t
        readings.size[k] = readings.peak[k] = abs(readings.value[k])
        readings.level[k] = readings.value[k]

    # At the run's end

    @outlined
    def conclude(self) -> None:
        t, survey = self.position.t, self.survey
        for k in range(self.count):
            if not self._has_begun(k) and not self._is_before(t, self.readings.first[k]):
                survey.y[:] = self.position.y
                survey.evaluate(t, survey.y, survey.values)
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
