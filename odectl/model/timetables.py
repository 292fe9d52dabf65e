"""When the timed events are due."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from odectl.errors import ProblemError
from odectl.expr.graph import Node
from odectl.expr.vectors import starts_of
from odectl.kernel import INF, NAN, Array, Real, finite
from odectl.model.model import Event, Times
from odectl.model.setup import Setup, not_finite

FIRST, NUMERATOR, DENOMINATOR = range(3)  # the columns of `period`
PAST = 1  # `listed` and `window` have the columns FIRST and PAST
CLOSEST_TURNS = 64  # units of round-off in t, between two turns of an event


class Timetables:
    """An event is due at first + k*numerator/denominator, or at its range of `times`; and only inside its window,
    where NaN is no bound.

    Where the setup has many members, so have these arrays, and `is_valid` takes the place of the errors.
    """

    def __init__(self, setup: Setup, end: Real | Array) -> None:
        events, zeros = setup.model.dynamics.events, setup.arithmetic.zeros
        members = () if setup.varied is None else setup.varied.shape[:-1]
        firsts = starts_of([event.size for event in events])
        self.period, self.window = zeros(*members, firsts[-1], 3), zeros(*members, firsts[-1], 2) + NAN
        self.period[..., DENOMINATOR] += 1
        self.is_valid = np.ones(members, bool)
        lists, counts = [zeros(*members, 0)], np.zeros(firsts[-1], np.int64)
        for event, times, first in zip(events, setup.model.values.times, firsts, strict=False):
            if times.place:
                own, family = slice(first, first + event.size), _Family(setup, event, times, end, self.is_valid)
                family.fill(self.period[..., own, :], self.window[..., own, :])
                counts[own] = (listed := family.listed()).shape[-1]
                lists.append(listed.reshape(*members, -1))
        self.times, bounds = np.concatenate(lists, axis=-1), starts_of(counts)
        self.listed = np.column_stack([bounds[:-1], bounds[1:]])


class _Family:
    """Its arrays have a last axis of its events."""

    def __init__(self, setup: Setup, event: Event, times: Times, end: Real | Array, is_valid: Array) -> None:
        self.setup, self.event, self.times, self.is_valid = setup, event, times, is_valid
        self.shape = (*is_valid.shape, event.size)
        self.begin, self.end = setup.span[..., :1], np.asarray(end)[..., None]
        self.direction = np.where(self.end >= self.begin, 1, -1)

    def _values(self, node: Node | None) -> Array:
        return np.broadcast_to(self.setup.constants([node]) if node else NAN, self.shape)

    def _require(self, holds: Array, fault: Callable[[int], str]) -> None:
        self.is_valid &= holds.all(axis=-1)
        if not self.is_valid.shape and not holds.all():
            raise ProblemError(f"event {self.event.names[(i := int(holds.argmin()))]}: {fault(i)}", self.times.place)

    def _finite(self, node: Node, key: str) -> Array:
        self._require(finite(values := self._values(node)), lambda i: not_finite(values[i], key))
        return values

    def fill(self, period: Array, window: Array) -> None:
        times, direction = self.times, self.direction
        start = self._finite(times.start, "start") if times.start else np.broadcast_to(self.begin, self.shape)
        until = window[..., PAST] = self._values(times.until)
        if times.until:
            is_in_order = (direction * (until - (start if times.start else until)) >= 0) | (until == direction * INF)
            self._require(is_in_order, lambda _: "`until` must be a time, and cannot come before `start`.")
        if not times.every:
            window[..., FIRST] = self._values(times.start)
            return
        every, sizes = self._finite(times.every, "every"), (abs(t) for t in (start, self.begin, self.end))
        latest = np.maximum.reduce([np.broadcast_to(np.where(finite(t), t, 0), self.shape) for t in sizes])
        is_resolved = every > CLOSEST_TURNS * self.setup.arithmetic.eps * latest
        self._require(is_resolved, lambda _: "every: expected a positive time above the resolution of t.")
        period[..., FIRST], period[..., NUMERATOR] = start, every
        for i in range(self.event.size):
            if short := self.setup.short_ratio(times.every.graph.take(times.every, i)):
                period[..., i, NUMERATOR:] = short
        period[..., NUMERATOR] *= direction

    def listed(self) -> Array:
        """By event, in the order of the run."""
        if not self.times.at or self.event.moving_times:
            return self.setup.arithmetic.zeros(*self.shape, 0)
        times, direction = np.stack([self._finite(x, "at") for x in self.times.at], axis=-1), self.direction[..., None]
        return direction * np.sort(direction * times, axis=-1)
