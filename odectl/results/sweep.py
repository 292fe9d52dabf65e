"""A sweep as Python sees it: arrays by name."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from odectl.errors import MOST_SUGGESTED, nearest
from odectl.kernel import Array
from odectl.results import files, sweep_file, sweep_sheets
from odectl.results.families import abridged, families
from odectl.results.sheets import Sheet, library
from odectl.results.sweep_record import (
    COUNTED,
    DIMENSIONS,
    EVENT,
    MEMBER,
    STATES,
    STATUSES,
    TIME,
    Part,
    RecordedSweep,
    empty_log,
)

BY_NAME = ("final", "varied", "invariant_drift", "event_count", "final_columns", "measures", "member_labels")
MEASURE = "measures."  # before the name of one that another hides


class Firings(NamedTuple):
    """Of an event: the member of each, its time, and the state just before."""

    member: Array
    t: Array
    y: Array


class Sweep(RecordedSweep):
    """Made by `odectl.sweep` and `odectl.read`. The datasets of the file are attributes: `varied`, `final`, `y`,
    `measures`, `status`, ... `sweep["x"]` is a state's final values, a varied name's values, or a measure's."""

    def __repr__(self) -> str:
        names = [f"over {abridged(self.variables, 4)}", f"states {abridged(self.states, 4)}"]
        names += [f"measures {abridged(self.labels['measure'], 4)}"] if "measure" in self.labels else []
        return f"<Sweep of {self.stats.problem}: {len(self)} members, {self.stats.failed} failed; {'; '.join(names)}>"

    def __len__(self) -> int:
        return self.stats.members

    @property
    def variables(self) -> list[str]:
        return self.labels["variable"]

    @property
    def states(self) -> list[str]:
        return self.labels["state"]

    @cached_property
    def _arrays(self) -> Part:
        parts = list(self.parts())
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def load(self) -> None:
        arrays = self._arrays
        self.parts = [arrays].__iter__
        self.log = list(self.log()).__iter__ if self.log else None

    def __getattr__(self, name: str) -> Any:
        if name not in DIMENSIONS:
            raise AttributeError(f"a Sweep has no attribute {name!r}")
        return STATUSES[self._arrays[name]] if name == "status" else self._arrays.get(name)

    @cached_property
    def events(self) -> dict[str, Firings]:
        log = np.concatenate([empty_log(len(self.states)), *sweep_sheets.log_of(self)()])
        own = ((name, log[log[:, EVENT] == i]) for i, name in enumerate(self.labels["event"]))
        return {name: Firings(rows[:, MEMBER].astype(int), rows[:, TIME], rows[:, STATES]) for name, rows in own}

    def _names(self, key: str) -> list[str]:
        return self.labels.get(DIMENSIONS[key][0], [])

    def locate(self, name: str) -> tuple[str, Any]:
        """The array that holds a name, and the column there. A varied state is its final value; x(0), its first."""
        for key in BY_NAME:
            if name in (names := self._names(key)):
                return key, names.index(name)
        if name in (names := sweep_sheets.varied_names(self)):
            return "varied", names.index(name)
        if name.startswith(MEASURE) and name.removeprefix(MEASURE) in (names := self._names("measures")):
            return "measures", names.index(name.removeprefix(MEASURE))
        if name in ("t_final", *COUNTED) and name in next(self.parts()):
            return name, ...
        known = [label for key in BY_NAME for label in self._names(key)[:MOST_SUGGESTED]]
        raise KeyError(f"there is no state, varied name, column or measure `{name}`.{nearest(name, known)}")

    def __getitem__(self, name: str) -> Array:
        try:
            key, column = self.locate(name)
        except KeyError:
            for key in BY_NAME:
                if family := families(self._names(key)).get(name):
                    return family.arranged(self._arrays[key])
            raise
        return self._arrays[key][:, column]

    def records(self) -> Iterator[dict[str, Any]]:
        return sweep_sheets.records(self)

    def sheet(self, rows: bool = False, events: str | None = None) -> Sheet:
        if events is not None:
            return sweep_sheets.firings(self, events)
        return sweep_sheets.rows(self) if rows else sweep_sheets.members(self)

    def to_pandas(self, rows: bool = False, events: str | None = None) -> Any:
        """A line for each member; with `rows` for each member and time; with `events` for each firing of that one."""
        return self.sheet(rows, events).to_pandas()

    def to_xarray(self) -> Any:
        """With the datasets of the file."""
        arrays = {key: (("member", *DIMENSIONS[key]), getattr(self, key)) for key, x in self._arrays.items() if x.size}
        scales = {"member": np.arange(len(self)), **self.labels, "t": () if self.t is None else self.t}
        attributes = {
            "problem": self.problem,
            "status": self.stats.status,
            "method": self.stats.method,
            "time": self.time,
        }
        return library("xarray").Dataset(arrays, {key: x for key, x in scales.items() if len(x)}, attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the HDF5 result, or under a name that ends in .csv the rows; whole or not at all."""
        if files.is_csv(path):
            self.sheet(rows=True).save(path)
        else:
            sweep_file.write(self, path)
        self.stats.output = os.fspath(path)
