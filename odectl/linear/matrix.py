"""A square sparse matrix whose pattern is fixed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.kernel import Array, Record


class Pattern(NamedTuple):
    """The row and the column of each entry, sorted by row and then by column."""

    size: int
    rows: Array
    columns: Array


class Matrix(Record):
    def __init__(self, pattern: Pattern, arithmetic: Arithmetic, mass: Array | None = None) -> None:
        """`mass` is a diagonal of ones and zeros that goes with it, in place of the identity."""
        self._pattern, self.count, self.mass = pattern, len(pattern.rows), None if mass is None else mass.copy()
        self.values = arithmetic.zeros(self.count + 1)  # the last stands for every entry outside the pattern

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    def places(self, rows: Array, columns: Array) -> Array:
        """Where in `values` these entries are."""
        n, own = self._pattern.size, self._pattern
        given, wanted = np.append(own.rows * n + own.columns, n * n), rows * n + columns
        found = np.searchsorted(given, wanted)
        found[given[found] != wanted] = self.count
        return found

    def diagonal(self) -> Array:
        """Where in `values` each row has it."""
        size, rows, columns = self._pattern
        found, on_it = np.full(size, self.count), np.flatnonzero(rows == columns)
        found[rows[on_it]] = on_it
        return found
