"""Names with indices, a whole family at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from odectl.expr.vectors import Where, one_if_alike, pick
from odectl.kernel import Array

FEWEST_IN_A_FIELD = 11
Stride = tuple[int, int, int]  # start, stop and step
MISSING = -1
FEW = 32  # elements; a family of no more is quicker to enter one by one
Stem = tuple[str, int, int]  # a name, its primes, and how many indices it has


class Key(NamedTuple):
    """One element; or `size` of them, where an index that differs between them is an array."""

    name: str
    indices: tuple[Where, ...] = ()
    primes: int = 0
    size: int = 1

    def __str__(self) -> str:
        """Of the first element."""
        return self.at(0).labels()[0]

    @property
    def stem(self) -> Stem:
        return self.name, self.primes, len(self.indices)

    def at(self, where: Where) -> Key:
        where = where if isinstance(where, int) or len(where) != 1 else int(where[0])
        size = 1 if isinstance(where, int) else len(where)
        return Key(self.name, tuple([pick(index, where) for index in self.indices]), self.primes, size)

    def columns(self) -> list[Array]:
        return [np.broadcast_to(index, self.size) for index in self.indices]

    def rows(self) -> Iterable[tuple[Any, ...]]:
        if self.size == 1 or not self.indices:
            return [self.indices] * self.size
        return zip(*(column.tolist() for column in self.columns()), strict=True)

    def labels(self) -> list[str]:
        indices = f"[{','.join(['%d'] * len(self.indices))}]" if self.indices else ""
        stem = self.name.removesuffix(")") if self.name.startswith(("re(", "im(")) else self.name
        stem = stem.partition("/")[0]  # of a sensitivity, as dx[1]/dk
        form = stem.replace("%", "%%") + indices + "'" * self.primes + self.name[len(stem) :]
        return [form % row for row in self.rows()]

    def distinct(self) -> Key:
        """With each element once, in the order in which they first come."""
        if self.size == 1 or not self.indices:
            return self.at(0)
        return self.at(np.sort(np.unique(np.column_stack(self.columns()), axis=0, return_index=True)[1]))

    def repeated(self) -> Key | None:
        """An element that it holds twice."""
        if self.size == 1:
            return None
        return self.at(0) if not self.indices else _Table(self.columns(), np.arange(self.size)).repeated(self)


class _Table:
    """Rows of indices, each as one number and sorted."""

    def __init__(self, columns: Sequence[Array], numbers: Array) -> None:
        self.ranges = [(int(column.min()), int(column.max())) for column in columns]
        codes = self._codes(columns)
        order = np.argsort(codes, kind="stable")
        self.codes, self.numbers = codes[order], numbers[order]

    def _codes(self, columns: Sequence[Array]) -> Array:
        """Negative for a row outside the ranges."""
        fits = math.prod(high - low + 1 for low, high in self.ranges) < 2**63
        codes, is_inside = np.zeros(len(columns[0]), np.int64 if fits else object), np.ones(len(columns[0]), bool)
        for column, (low, high) in zip(columns, self.ranges, strict=True):
            codes = codes * (high - low + 1) + (column - low)
            is_inside &= (low <= column) & (column <= high)
        return np.where(is_inside, codes, -1)

    def find(self, columns: Sequence[Array], otherwise: Array) -> Array:
        codes = self._codes(columns)
        nearest = np.minimum(self.codes.searchsorted(codes), len(self.codes) - 1)
        return np.where(self.codes[nearest] == codes, self.numbers[nearest], otherwise)

    def repeated(self, key: Key) -> Key | None:
        twice = self.numbers[1:][self.codes[1:] == self.codes[:-1]]
        return key.at(int(twice.min())) if len(twice) else None


class Directory:
    """A number for each element. One that is entered again gets the later number."""

    def __init__(self) -> None:
        self._few: dict[Stem, dict[tuple[Any, ...], int]] = {}
        self._many: dict[Stem, list[_Table]] = {}
        self._few_as_table: dict[Stem, _Table] = {}

    def copy(self) -> Directory:
        other = Directory()
        other._few = {stem: dict(rows) for stem, rows in self._few.items()}
        other._many = {stem: list(tables) for stem, tables in self._many.items()}
        return other

    def add(self, key: Key, numbers: Where) -> None:
        stem = key.stem
        if key.size <= FEW:
            self._few.setdefault(stem, {}).update(
                zip(key.rows(), [numbers] if isinstance(numbers, int) else numbers.tolist(), strict=True)
            )
        else:
            self._many[stem] = [*self._tables(stem), _Table(key.columns(), np.asarray(numbers))]
            self._few.pop(stem, None)
        self._few_as_table.pop(stem, None)

    def remove(self, key: Key) -> None:
        self.add(key, MISSING if key.size == 1 else np.full(key.size, MISSING))

    def _tables(self, stem: Stem) -> list[_Table]:
        if (few := self._few.get(stem)) and stem not in self._few_as_table:
            self._few_as_table[stem] = _Table(list(np.array(list(few)).T), np.array(list(few.values())))
        return [*self._many.get(stem, ()), *([self._few_as_table[stem]] if few else ())]

    def find(self, key: Key) -> int:
        """Of one element."""
        stem = key.stem
        if (number := self._few.get(stem, {}).get(key.indices)) is not None:
            return number
        return int(self._search(key, self._many[stem])[0]) if stem in self._many else MISSING

    def find_all(self, key: Key) -> Array:
        if key.size == 1 or not key.indices:
            return np.full(key.size, self.find(key))
        return self._search(key, self._tables(key.stem))

    def first_found(self, key: Key) -> Key | None:
        if key.size == 1:
            return None if self.find(key) == MISSING else key
        found = np.flatnonzero(self.find_all(key) != MISSING)
        return key.at(int(found[0])) if len(found) else None

    @staticmethod
    def _search(key: Key, tables: Sequence[_Table]) -> Array:
        numbers = np.full(key.size, MISSING)
        for table in tables:
            numbers = table.find(key.columns(), numbers)
        return numbers


class Names(Directory):
    """Those of the elements of an array, such as the states."""

    def __init__(self, families: Iterable[tuple[Key, Where]] = ()) -> None:
        super().__init__()
        self.families: list[tuple[Key, Where]] = []
        self._size = 0
        for key, positions in families:
            self.add(key, positions)

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self.families,)

    def __len__(self) -> int:
        return self._size

    def __contains__(self, key: Key) -> bool:
        return self.find(key) != MISSING

    def add(self, key: Key, numbers: Where) -> None:
        super().add(key, numbers)
        self.families.append((key, numbers))
        self._size += key.size
        vars(self).pop("_owners", None)

    def append(self, key: Key) -> None:
        self.add(key, self._size if key.size == 1 else np.arange(self._size, self._size + key.size))

    @cached_property
    def labels(self) -> list[str]:
        labels = np.empty(self._size, object)
        for key, positions in self.families:
            labels[positions] = key.labels()[0] if key.size == 1 else key.labels()
        return labels.tolist()

    def nested(self, values: Iterable[float]) -> dict[str, Any]:
        """By label; but elements that count from 1 make a list."""
        found: dict[str, Any] = {}
        numbers = iter(values)
        for key, _ in self.families:
            for indices, label, value in zip(key.rows(), key.labels(), numbers, strict=False):
                if indices == (1,) and key.name not in found:
                    found[key.name] = [value]
                elif isinstance(found.get(key.name), list) and indices == (len(found[key.name]) + 1,):
                    found[key.name].append(value)
                else:
                    found[label] = value
        return found

    def fields(self) -> list[Stride]:
        """The families that are large enough to be one quantity, as on a grid."""
        large = [np.asarray(positions) for key, positions in self.families if key.size >= FEWEST_IN_A_FIELD]
        return [(int(x[0]), int(x[-1]) + 1, int(x[1] - x[0])) for x in large]

    def keys_at(self, positions: Where) -> Iterator[tuple[Array, Key]]:
        """Family by family: which of the positions are its, and their key."""
        families, ranks = self._owners[:, np.atleast_1d(positions)]
        for family in dict.fromkeys(families.tolist()):
            where = np.flatnonzero(families == family)
            yield where, self.families[family][0].at(ranks[where])

    def derivatives(self, positions: Where) -> Where:
        """Where those of these states are. Position p + k*len(self) is for derivative k of a last state p."""
        is_inside = (positions < self._size) & ~self.is_last[positions % self._size]
        return one_if_alike(np.atleast_1d(positions + np.where(is_inside, 1, self._size)))

    @cached_property
    def is_last(self) -> Array:
        """By state: whether its derivative is none."""
        found = np.ones(self._size, bool)
        for key, positions in self.families:
            found[np.atleast_1d(positions)] = self.find_all(key._replace(primes=key.primes + 1)) == MISSING
        return found

    @cached_property
    def _owners(self) -> Array:
        owners = np.zeros((2, self._size), np.int64)
        for family, (key, positions) in enumerate(self.families):
            owners[0, positions], owners[1, np.atleast_1d(positions)] = family, np.arange(key.size)
        return owners

    def key_at(self, position: int) -> Key:
        found = ((key, np.flatnonzero(positions == position)) for key, positions in self.families)
        return next(key.at(where) for key, where in found if len(where))
