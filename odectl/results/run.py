"""The record of one run."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from odectl.errors import nearest
from odectl.kernel import Array
from odectl.results.spool import Rows, whole

Figure = float | str  # a decimal string where a double would lose it


@dataclass
class Summary:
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


@dataclass
class Stats(Summary):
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


class Firings(NamedTuple):
    """The times of an event, and the state just before each."""

    t: Array
    y: Array


@dataclass(repr=False, eq=False)
class Run:
    """Made by `odectl.solve` and `odectl.read`. `run["x"]` is a state, a column or an invariant's error."""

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

    def __repr__(self) -> str:
        return f"<Run {self.stats.problem} by {self.stats.method}: {self.status}, {self.rows.count} rows>"

    @property
    def status(self) -> str:
        return self.stats.status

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

    @cached_property
    def _table(self) -> Array:
        return whole(self.rows)

    @cached_property
    def _doubles(self) -> Array:
        return self._table.astype(float, copy=False)

    @property
    def t(self) -> Array:
        return self._doubles[:, 0]

    @property
    def y(self) -> Array:
        """Times by states."""
        return self._doubles[:, self.parts()["y"]]

    @property
    def invariant_error(self) -> Array:
        return self._doubles[:, self.parts()["invariant_error"]]

    @property
    def columns(self) -> Array:
        return self._doubles[:, self.parts()["columns"]]

    @property
    def t_digits(self) -> Array | None:
        """With `digits`, the times as decimal strings."""
        return self._table[:, 0].astype(str) if self.stats.digits else None

    @property
    def y_digits(self) -> Array | None:
        return self._table[:, self.parts()["y"]].astype(str) if self.stats.digits else None

    @cached_property
    def events(self) -> dict[str, Firings]:
        log = whole(self.log).astype(float)
        return {
            name: Firings(log[log[:, 0] == i, 1], log[log[:, 0] == i, 2:]) for i, name in enumerate(self.stats.events)
        }

    def position(self, name: str) -> int:
        names = self.names
        for candidates in (self.states, self.column_names, names):  # a label may repeat a state's name
            if name in candidates:
                first = len(names) - len(candidates) if candidates is self.column_names else 0
                return names.index(name, first)
        raise KeyError(f"there is no state, column or invariant `{name}`.{nearest(name, names[:20_000])}")

    def __getitem__(self, name: str) -> Array:
        return self._doubles[:, self.position(name)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the HDF5 result, whole or not at all."""
        from odectl.results.writing import write_run

        write_run(self, path)
