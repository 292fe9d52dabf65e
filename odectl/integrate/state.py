"""The records of one run, together."""

from __future__ import annotations

from typing import NamedTuple

from odectl.arithmetic import Arithmetic
from odectl.backend.binding import Tables
from odectl.integrate import records
from odectl.integrate.levels import Levels
from odectl.integrate.request import Request
from odectl.kernel import Array, Real, Record


class Sizes(NamedTuple):
    states: int
    parameters: int
    table_data: int
    invariants: int
    columns: int
    guards: int
    events: int
    times: int  # listed ones, of output and of events


class State(Record):
    """A method reads `t`, `y` and `weights`: where the step in hand begins, and what its error is measured against."""

    def __init__(self, arithmetic: Arithmetic, sizes: Sizes) -> None:
        n = sizes.states
        self.sizes, self.tables = sizes, Tables(arithmetic.zeros(sizes.table_data))
        self.request = Request(arithmetic, n, sizes.events, sizes.times)
        self.position = records.Position(arithmetic, n, sizes.parameters)
        self.stepping = records.Stepping(arithmetic, n)
        self.counters, self.budget = records.Counters(), records.Budget()
        self.symptoms, self.sighting = records.Symptoms(), records.Sighting()
        self.levels, self.depths = Levels(arithmetic, n), records.Depths(arithmetic, n)
        self.cells, self.search = records.Cells(arithmetic, sizes.guards, n), records.Search(arithmetic, sizes.guards)
        self.schedule = records.Schedule(arithmetic, sizes.events, n)
        self.drift = records.Drift(arithmetic, sizes.invariants)
        self.cursor = records.Cursor(arithmetic, 1 + n + sizes.invariants + sizes.columns)

    @property
    def t(self) -> Real:
        return self.position.t

    @property
    def y(self) -> Array:
        return self.position.y

    def weights(self, old: Array, new: Array) -> Array:
        return self.request.weights(old, new)
