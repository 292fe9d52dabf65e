"""Labels such as u[2,3] or v[1]', taken together as arrays."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odectl.kernel import Array

_INDEXED = re.compile(r"([^\[\]]+)\[(-?\d+(?:,-?\d+)*)\]('*\)?)")
MOST_CELLS = 10**8  # of a family's array, which its gaps may make far larger than the family


class Family(NamedTuple):
    name: str
    positions: Array  # of its elements, among the labels
    indices: Array  # a row for each

    @property
    def axes(self) -> list[Array]:
        """The values that each index takes."""
        return [np.unique(column) for column in self.indices.T]

    def arranged(self, values: Array) -> Array:
        """From a last axis of labels to an axis for each index, with NaN where there is no element."""
        axes = self.axes
        if np.prod([float(len(axis)) for axis in axes]) > MOST_CELLS:
            raise KeyError(f"the elements of {self.name} are too scattered for an array. Take them by their names.")
        found = np.full((*values.shape[:-1], *map(len, axes)), np.nan)
        places = tuple(axis.searchsorted(column) for axis, column in zip(axes, self.indices.T, strict=True))
        found[(..., *places)] = values[..., self.positions]
        return found


def families(labels: Sequence[str]) -> dict[str, Family]:
    """By name with its primes. Of elements with different numbers of indices, the first kind counts."""
    found = dict[str, list[tuple[int, ...]]]()
    for position, label in enumerate(labels):
        if match := _INDEXED.fullmatch(label):
            found.setdefault(match[1] + match[3], []).append((position, *map(int, match[2].split(","))))
    tables = {name: np.array([row for row in rows if len(row) == len(rows[0])]) for name, rows in found.items()}
    return {name: Family(name, table[:, 0], table[:, 1:]) for name, table in tables.items()}


def abridged(labels: Sequence[str], most: int = 6) -> str:
    """With each family as one name."""
    names = list(dict.fromkeys(_INDEXED.sub(r"\1[...]\3", label) for label in labels))
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
