"""A run as Python sees it: arrays by name."""

from __future__ import annotations

import os
from functools import cached_property
from typing import NamedTuple

from odectl.errors import nearest
from odectl.kernel import NAN, Array
from odectl.results.record import Recorded
from odectl.results.spool import as_doubles, whole
from odectl.results.writing import write_run


class Firings(NamedTuple):
    """The times of an event, and the state just before each."""

    t: Array
    y: Array


class Run(Recorded):
    """Made by `odectl.solve` and `odectl.read`. `run["x"]` is a state, a column or an invariant's error."""

    def __repr__(self) -> str:
        return f"<Run {self.stats.problem} by {self.stats.method}: {self.status}, {self.rows.count} rows>"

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
        raise KeyError(f"there is no state, column or invariant `{name}`.{nearest(name, names[:20_000])}")

    def __getitem__(self, name: str) -> Array:
        if name not in self.names and f"re({name})" in self.stats.final:
            return self[f"re({name})"] + 1j * self[f"im({name})"]
        return self._doubles[:, self.position(name)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the HDF5 result, whole or not at all."""
        write_run(self, path)
