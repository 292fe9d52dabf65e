"""What is kept of a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from odectl.results.spool import Rows

Figure = float | str  # a decimal string where a double would lose it


@dataclass(eq=False, repr=False)
class Summary(SimpleNamespace):
    """The keys of the JSON record, as attributes."""

    status: str
    message: str | None
    warnings: list[str]
    problem: str
    method: str
    rtol: Figure
    atol: Figure | dict[str, Figure]
    step: float | None
    parameters: dict[str, Any]

    def record(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(eq=False, repr=False)
class Stats(Summary):
    """Of a single run."""

    t: Figure
    final: dict[str, Figure]
    ns: int
    nrs: int
    hmin: float | None
    hmax: float | None
    fcn: int
    derivatives: int
    jacobians: int
    error: Figure | None
    max_error: Figure | None
    error_estimate: Figure | None
    invariants: dict[str, Figure]
    events: dict[str, int]
    points: int
    output: str | None
    seconds: float
    digits: int | None
    trusted_digits: int | None
    methods: dict[str, int]
    options: dict[str, Any]

    @property
    def is_complete(self) -> bool:
        return self.status in ("ok", "stopped")


@dataclass(repr=False, eq=False)
class Recorded:
    """What a result file or a checkpoint holds."""

    stats: Stats
    problem: str  # the text of the problem file
    settings: dict[str, Any]
    citation: str
    time: str  # the independent variable's name
    column_names: list[str]
    rows: Rows  # t, the states, the invariants' errors, the columns
    log: Rows  # the event's number, t, the states
    tables: dict[str, tuple[list[str], list[str]]] = field(default_factory=dict)
    carried: dict[str, Any] = field(default_factory=dict)  # what `resume` needs beside the summary

    @property
    def states(self) -> list[str]:
        return list(self.stats.final)

    @property
    def names(self) -> list[str]:
        """Of the columns of `rows`."""
        return [self.time, *self.states, *self.stats.invariants, *self.column_names]

    def parts(self) -> dict[str, Any]:
        """Where each dataset of the result file lies in a row."""
        states = 1 + len(self.stats.final)
        invariants = states + len(self.stats.invariants)
        return {
            "t": 0,
            "y": slice(1, states),
            "invariant_error": slice(states, invariants),
            "columns": slice(invariants, None),
        }
