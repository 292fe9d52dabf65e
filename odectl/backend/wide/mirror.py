"""An image of records in memory, for machine code. Between two calls of that, Python's own objects are what counts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, starmap
from typing import Any

import numpy as np

from odectl.backend.layout import fields, writable_arrays
from odectl.backend.wide.format import Format
from odectl.kernel import Array, Record


class _Values:
    """Run-time scalars and the elements of arrays, as one sequence."""

    def __init__(self, scalars: list[tuple[Record, str]], arrays: list[Array], dtype: Any) -> None:
        self.scalars, self.arrays, self._dtype = scalars, arrays, dtype
        self.starts = list(accumulate((array.size for array in arrays), initial=len(scalars)))
        self.size = self.starts[-1]

    def gather(self) -> Array:
        scalars = np.fromiter(starmap(getattr, self.scalars), self._dtype, len(self.scalars))
        return np.concatenate([scalars, *self.arrays], axis=None)

    def scatter(self, values: Array, changed: Array) -> None:
        for i in changed[changed < len(self.scalars)].tolist():
            record, name = self.scalars[i]
            setattr(record, name, bool(values[i]) if fields(record)[name][1] == "bool" else values.item(i))
        for k in np.flatnonzero(np.diff(np.searchsorted(changed, self.starts))).tolist():
            self.arrays[k].flat[:] = values[self.starts[k] : self.starts[k + 1]]


class Mirror:
    """Only what has changed is converted, either way."""

    def __init__(self, records: Sequence[Record], format: Format, room_below: int = 0) -> None:
        scalars = [(record, name, kind) for record in records for name, (_, kind) in fields(record).items()]
        arrays = [array for _, _, array in writable_arrays(records, [], object)]
        self.format = format
        self._reals, self._wholes = (
            _Values(
                [(record, name) for record, name, kind in scalars if (kind == "real") == (dtype is object)],
                [array for array in arrays if (array.dtype == np.int64) == (dtype is np.int64)],
                dtype,
            )
            for dtype in (object, np.int64)
        )
        self.size = self._reals.size + self._wholes.size
        self._places: dict[object, int] = {}
        for first, part in ((0, self._reals), (self._reals.size, self._wholes)):
            self._places |= {(id(record), name): first + i for i, (record, name) in enumerate(part.scalars)}
            self._places |= {id(array): first + start for array, start in zip(part.arrays, part.starts, strict=False)}
        self.memory = np.zeros((room_below + self.size, format.words), np.int64)[room_below:]
        self._seen = np.full(self._reals.size, None)  # it keeps them alive, so an address stands for a number

    def place_of(self, record: Record, name: str) -> int:
        return self._places[id(record), name]

    def offset_of(self, array: Array) -> int | None:
        return self._places.get(id(array))

    def rows_of_wholes(self, values: Array) -> Array:
        return np.pad(values[:, None], [(0, 0), (0, self.format.words - 1)])

    def write(self) -> None:
        memory, reals, wholes = self.memory, self._reals.gather(), self._wholes.gather()
        changed = np.flatnonzero(_addresses(reals) != _addresses(self._seen))
        if len(changed):
            memory[changed] = self.format.encode(reals[changed].tolist())
        memory[len(reals) : self.size, 0] = wholes
        self._seen, self._written = reals, (memory[: len(reals)].copy(), wholes)

    def read(self) -> None:
        memory, (old_rows, old_wholes), count = self.memory, self._written, self._reals.size
        words = np.flatnonzero(memory[:count] != old_rows) // self.format.words
        changed = words[np.diff(words, prepend=-1) > 0]
        self._seen[changed] = self.format.decode(memory[changed])
        self._reals.scatter(self._seen, changed)
        wholes = memory[count : self.size, 0]
        self._wholes.scatter(wholes, np.flatnonzero(wholes != old_wholes))


def _addresses(objects: Array) -> Array:
    return np.frombuffer(objects.tobytes(), np.intp)
