"""A run as Python sees it: arrays by name."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from odectl.errors import MOST_SUGGESTED, nearest
from odectl.kernel import NAN, Array
from odectl.results.files import is_csv
from odectl.results.record import Recorded
from odectl.results.spool import as_doubles, whole
from odectl.results.writing import write_run

if TYPE_CHECKING:
    from odectl.results.families import Family
    from odectl.results.sheets import Sheet


class Firings(NamedTuple):
    """The times of an event, and the state just before each."""

    t: Array
    y: Array


class Run(Recorded):
    """Made by `odectl.solve` and `odectl.read`. `run["x"]` is a state, a column, an invariant's error or a measure;
    a family has an axis for each index."""

    def __repr__(self) -> str:
        from odectl.results.families import abridged

        groups = {"states": self.states, "columns": self.column_names, "measures": list(self.stats.measures)}
        names = "".join(f"; {word} {abridged(labels, 4)}" for word, labels in groups.items() if labels)
        return f"<Run {self.stats.problem} by {self.stats.method}: {self.status}, {self.rows.count} rows{names}>"

    @property
    def status(self) -> str:
        return self.stats.status

    @property
    def measures(self) -> dict[str, float]:
        """NaN for one that has no value."""
        return {name: float(NAN if x is None else x) for name, x in self.stats.measures.items()}

    @cached_property
    def _table(self) -> Array:
        return whole(self.rows)

    @cached_property
    def _doubles(self) -> Array:
        return as_doubles(self._table) if self.stats.digits else whole(self.rows)

    @property
    def t(self) -> Array:
        return self._doubles[:, 0]

    @property
    def y(self) -> Array:
        """Times by states."""
        return self._doubles[:, 1 : 1 + len(self.stats.final)]

    @property
    def sensitivity(self) -> Array:
        """Times by states by variables."""
        rows = self._doubles[:, self.parts()["sensitivity"]]
        return rows.reshape(len(rows), len(self.stats.final), len(self.variables))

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
        log = as_doubles(whole(self.log))
        return {
            name: Firings(log[log[:, 0] == i, 1], log[log[:, 0] == i, 2:]) for i, name in enumerate(self.stats.events)
        }

    def position(self, name: str) -> int:
        names = self.names
        for candidates in (self.states, self.column_names, names):  # a label may repeat a state's name
            if name in candidates:
                first = len(names) - len(candidates) if candidates is self.column_names else 0
                return names.index(name, first)
        raise KeyError(f"there is no state, column or invariant `{name}`.{nearest(name, names[:MOST_SUGGESTED])}")

    @cached_property
    def families(self) -> dict[str, Family]:
        """With their positions in a row. Those of the states come first."""
        from odectl.results.families import families

        found, names = dict[str, "Family"](), self.names
        for part in (self.parts()[key] for key in ("invariant_error", "columns", "y")):
            found |= {key: x._replace(positions=x.positions + part.start) for key, x in families(names[part]).items()}
        return found

    def __getitem__(self, name: str) -> Any:
        if name in self.names:
            return self._doubles[:, self.position(name)]
        if name in self.stats.measures:
            return self.measures[name]
        if name in self.families:
            return self.families[name].arranged(self._doubles)
        from odectl.results.families import families

        if family := families(list(self.stats.measures)).get(name):
            return family.arranged(np.array(list(self.measures.values())))
        if f"re({name})" in self.stats.final or f"re({name})" in self.families:
            return self[f"re({name})"] + 1j * self[f"im({name})"]
        return self._doubles[:, self.position(name)]

    def sheet(self, rows: bool = True, events: str | None = None) -> Sheet:
        """The rows; or the firings of an event, with the states just before each."""
        from odectl.results.sheets import Sheet, distinct, events_named, firings_of

        if events is None:
            groups = {"time": [self.time], "y": self.states, "sensitivity": self.sensitivity_names}
            header = distinct(
                *groups.items(), ("invariants", list(self.stats.invariants)), ("columns", self.column_names)
            )
            return Sheet(header, lambda: ([block] for block in self.rows.blocks()))
        numbers = events_named(events, names := list(self.stats.events))
        return Sheet(
            ["event"] * (len(numbers) > 1) + [self.time, *self.states],
            lambda: ([*named, own] for named, own in firings_of(self.log.blocks(), numbers, names)),
        )

    def to_pandas(self, events: str | None = None) -> Any:
        """A line for each row; with `events`, for each firing of that one."""
        return self.sheet(events=events).to_pandas()

    def to_xarray(self) -> Any:
        """With the datasets of the file."""
        from odectl.results.sheets import library

        scales = {"state": self.states, "invariant": list(self.stats.invariants), "column": self.column_names}
        named = zip(("y", "invariant_error", "columns"), scales.items(), strict=True)
        arrays: dict[str, Any] = {key: (("t", axis), getattr(self, key)) for key, (axis, names) in named if names}
        arrays |= {"measures": ("measure", list(self.measures.values()))} if self.measures else {}
        arrays |= {"sensitivity": (("t", "state", "variable"), self.sensitivity)} if self.variables else {}
        scales |= {"measure": list(self.measures), "variable": self.variables}
        coordinates = {"t": self.t} | {axis: names for axis, names in scales.items() if names}
        attributes = {"problem": self.problem, "status": self.status, "method": self.stats.method, "time": self.time}
        return library("xarray").Dataset(arrays, coordinates, attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the HDF5 result, or under a name that ends in .csv the rows; whole or not at all."""
        if is_csv(path):
            self.sheet().save(path)
            self.stats.output = os.fspath(path)
        else:
            write_run(self, path)
