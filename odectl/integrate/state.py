"""The records of one run, together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.binding import Tables
from odectl.integrate import records
from odectl.integrate.levels import Levels
from odectl.integrate.request import Request
from odectl.kernel import Array, Real, Record
from odectl.model.model import Event

LONGEST_CASCADE = 1000  # firings at one instant, beyond two for each event, by conditions that turn each other true
LEAST_QUEUE, QUEUE_FOR_EACH = 4000, 50  # firings that wait for their delay


class Sizes(NamedTuple):
    states: int
    parameters: int
    table_data: int
    has_past: bool
    invariants: int
    columns: int
    measures: int
    guards: int
    events: int
    firings: int  # that there may be between two looks at the log
    postponed: int
    pending: int  # on the agenda
    pending_values: int  # of each
    directions: int  # of the tangents
    moving_times: int
    times: int  # listed ones, of output and of events


def most_firings(events: Sequence[Event]) -> int:
    """Between two looks at the log. Each may fire as the step ends, and as a state is then put to rest."""
    count = sum(event.size for event in events)
    return 2 * count + (2 * count + LONGEST_CASCADE if any(event.condition for event in events) else 0)


def most_waiting(events: Sequence[Event], on_agenda: bool) -> int:
    count = sum(x.size for x in events if x.is_on_agenda == on_agenda and (x.delay or on_agenda))
    return count and LEAST_QUEUE + QUEUE_FOR_EACH * count


def most_values(events: Sequence[Event]) -> int:
    """That one firing on the agenda sets."""
    members = (np.append(x.states.members, x.parameters.members) for x in events if x.is_on_agenda)
    return max((int(np.bincount(each).max(initial=0)) for each in members), default=0)


class State(Record):
    """A method reads `t`, `y` and `weights`: where the step in hand begins, and what its error is measured against."""

    def __init__(self, arithmetic: Arithmetic, sizes: Sizes) -> None:
        n = sizes.states
        self.sizes, self.tables = sizes, Tables(arithmetic.zeros(sizes.table_data), sizes.has_past)
        self.request = Request(arithmetic, n, sizes.events, sizes.times, sizes.directions)
        self.position = records.Position(arithmetic, n, sizes.parameters)
        self.stepping = records.Stepping(arithmetic, n)
        self.counters, self.budget = records.Counters(), records.Budget()
        self.symptoms, self.sighting = records.Symptoms(), records.Sighting()
        self.levels, self.depths = Levels(arithmetic, n), records.Depths(arithmetic, n)
        self.cells, self.search = records.Cells(arithmetic, sizes.guards, n), records.Search(arithmetic, sizes.guards)
        self.schedule = records.Schedule(arithmetic, sizes.events, sizes.firings, n)
        self.turns = records.Turns(arithmetic, sizes.events, sizes.moving_times)
        self.truths, self.kinks = records.Truths(arithmetic, sizes.events), records.Kinks(arithmetic, sizes.guards)
        self.queue = records.Queue(arithmetic, sizes.postponed, sizes.directions)
        self.pending = records.Queue(arithmetic, sizes.pending, sizes.directions + sizes.pending_values)
        self.drift = records.Drift(arithmetic, sizes.invariants)
        self.readings = records.Readings(arithmetic, sizes.measures)
        self.cursor = records.Cursor(arithmetic, 1 + n + sizes.invariants + sizes.columns)

    @property
    def t(self) -> Real:
        return self.position.t

    @property
    def y(self) -> Array:
        return self.position.y

    def weights(self, old: Array, new: Array) -> Array:
        return self.request.weights(old, new)
