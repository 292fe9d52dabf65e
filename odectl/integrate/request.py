"""What a run is asked to do. Only the floors in `atol` and the legs of an open span change while it lasts."""

from __future__ import annotations

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.kernel import INF, Array, Real, Record, finite, fused, maximum, where
from odectl.model.settings import Rows, Settings
from odectl.model.timetables import Timetables

LONGER_LEG = 15  # times the way so far


class Request(Record):
    start: Real = 0.0
    last: Real = 0.0  # the span's end. If that is infinite, the run goes leg by leg, and this ends the one in hand:
    end: Real = 0.0
    direction: Real = 1.0
    rtol: Real = 0.0
    has_tolerance: bool = False  # from the user
    step: Real = 0.0
    first_step: Real = 0.0
    shortest: Real = 0.0
    longest: Real = 0.0
    max_steps: int = 0
    automatic: bool = False  # hand over to another method when the stiffness changes
    is_second: bool = False
    row_eps: Real = 0.0  # of the times of rows
    resumed: bool = False
    rows: int = Rows.STEPS
    row_count: int = 0
    spacing_numerator: Real = 0.0
    spacing_denominator: Real = 1.0
    first_event_time: int = 0  # in `times`

    def __init__(self, arithmetic: Arithmetic, states: int, events: int, times: int, directions: int) -> None:
        self.eps, self.tiny = arithmetic.eps, arithmetic.tiny
        self.atol, self.given_atol = arithmetic.zeros(states), arithmetic.zeros(states)
        self.is_own = arithmetic.zeros(states)  # 1 where `given_atol` is a share of the state's own size
        self.variable_sizes = arithmetic.zeros(directions)
        self.times = arithmetic.zeros(times)  # listed ones: of the rows, then of each event
        self.period, self.listed = arithmetic.zeros(events, 3), np.zeros((events, 2), dtype=np.int64)
        self.may_stop, self.window = np.zeros(events, dtype=np.int64), arithmetic.zeros(events, 2)

    def load(self, settings: Settings, timetables: Timetables, automatic: bool) -> None:
        self.load_member(settings.start, settings.end, settings.rtol, settings.atol)
        self.has_tolerance, self.step, self.first_step = settings.has_tolerance, settings.step, settings.first_step
        self.shortest, self.longest = settings.shortest, settings.longest
        self.max_steps, self.automatic, self.resumed = settings.max_steps, automatic, False
        self.is_own[:], self.is_second = ~settings.has_atol * 1.0, settings.is_second
        self.variable_sizes[:] = settings.variable_sizes
        grid, self.row_eps = settings.grid, settings.first_eps or self.eps
        self.rows, self.row_count = grid.kind, 1 if grid.kind == Rows.FINAL else grid.count
        self.spacing_numerator, self.spacing_denominator = grid.numerator, grid.denominator
        self.first_event_time = len(grid.times)
        self.times[: len(grid.times)], self.listed[:] = grid.times, timetables.listed + len(grid.times)
        self.may_stop[:] = 1
        self.may_stop[list(settings.passed_stops)] = 0
        self.load_timetables(timetables.period, timetables.window, timetables.times)

    def load_timetables(self, period: Array, window: Array, times: Array) -> None:
        self.period[:], self.window[:] = period, window
        for k in range(len(times)):
            self.times[self.first_event_time + k] = times[k]

    def load_rows(self, times: Array, count: int, max_steps: int) -> None:
        """In place of a list that is at least as long."""
        self.row_count, self.max_steps = count, max_steps
        for k in range(count):
            self.times[k] = times[k]

    def load_member(self, start: Real, end: Real, rtol: Real, atol: Array) -> None:
        """What may differ between the members of a sweep."""
        self.start, self.last, self.end, self.direction = start, end, end, 1 if end >= start else -1
        self.rtol, self.atol[:], self.given_atol[:] = rtol, atol, atol

    def begin_leg(self, t: Real) -> None:
        """Many checks go by the length of the span, so an open one is given an end for a while."""
        length = maximum(LONGER_LEG * abs(t - self.start), maximum(abs(self.start), 1.0))
        self.end = self.last if finite(self.last) else t + self.direction * length

    def set_floors(self, floors: Array) -> None:
        self.atol[:] = where(self.is_own > 0, floors, self.given_atol)

    def raise_floors(self, least: Array) -> None:
        self.atol[:] = maximum(least, self.atol)

    def resume(self) -> None:
        self.resumed, self.first_step = True, 0

    @fused
    def weights(self, old: Array, new: Array) -> Array:
        """What a step's error is measured against."""
        return self.atol + self.tiny + self.rtol * maximum(abs(old), abs(new))

    def resolution(self, t: Real) -> Real:
        """Times closer than this are one instant."""
        return 4 * self.eps * abs(t)

    def ahead(self, a: Real, b: Real) -> Real:
        """How far a lies beyond b, in the direction of the run."""
        return self.direction * (a - b)

    def row_time(self, i: int) -> Real:
        if i >= self.row_count:
            return self.direction * INF
        if self.rows == Rows.LISTED:
            return self.times[i]
        if self.rows == Rows.EVEN and i < self.row_count - 1:
            return self.start + i * self.spacing_numerator / self.spacing_denominator
        return self.last
