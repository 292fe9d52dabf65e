"""What universal code reads of a record, and the table in which it finds that for one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odectl.backend.layout import Emitter
from odectl.digests import digest
from odectl.kernel import Array, Positions, Record

LEAST_GRAIN = 512  # elements of scratch memory


class Unfit(Exception):
    """The record differs from the samples in something that is built into their code."""


class Entry(NamedTuple):
    name: str  # of an attribute; none for the run-time scalars
    what: str  # same, record, list, array, scalars, or the kind of a number
    detail: Any
    slot: int
    is_optional: bool


class Role(NamedTuple):
    kind: str
    is_listed: bool
    entries: list[Entry]


class Schema(NamedTuple):
    roles: list[Role]  # the first is the root's
    slots: int
    grains: int  # of scratch memory


def class_name(record: object) -> str:
    return f"{type(record).__module__}.{type(record).__name__}"


def stand_in(x: Any) -> Any:
    if isinstance(x, Emitter) and "_stand_in" not in vars(x):
        vars(x)["_stand_in"] = x.as_data()
    return vars(x)["_stand_in"] if isinstance(x, Emitter) else x


def member(record: Record | None, name: str) -> Any:
    """An attribute that is missing counts as None."""
    x = stand_in(getattr(record, name, None)) if name else record
    return x.item() if isinstance(x, np.generic) else x


def constant_name(x: object) -> str | None:
    """All that it is, if it could be built into code."""
    if isinstance(x, tuple | list):
        return None if None in (items := list(map(constant_name, x))) else str(items)
    if isinstance(x, np.ndarray):
        return None if x.flags.writeable else f"{x.shape}{digest(x.tobytes())}"
    if isinstance(x, Emitter):
        return class_name(x) + x.fingerprint()
    return repr(x) if x is None or isinstance(x, int | float | str) else None


class Table:
    """Raises Unfit. Addresses are counted in elements from `origin`."""

    def __init__(self, schema: Schema, root: Record, origin: int) -> None:
        self._roles, self._origin = schema.roles, origin
        self._words: list[int] = [0] * schema.slots
        self._bound: dict[int, Sequence[Any]] = {}
        self.grain = LEAST_GRAIN
        self._bind(0, [root])
        self._words[0] = self.grain = self.grain + -self.grain % LEAST_GRAIN + 8  # so that no two share cache sets
        self.words = np.array(self._words, np.int64)

    def _bind(self, number: int, records: Sequence[Any]) -> None:
        kind, is_listed, entries = self._roles[number]
        present = [record for record in records if record is not None]
        if not present:
            return
        records = records if is_listed else present[:1]
        _require(all(class_name(each) == kind and (is_listed or each is records[0]) for each in present), kind)
        if number in self._bound:
            _require(list(map(id, self._bound[number])) == list(map(id, records)), kind)
            return
        self._bound[number] = records
        for entry in map(Entry._make, entries):
            values = [member(record, entry.name) for record in records]
            rows = [[] if record is None else self._row(entry, x) for record, x in zip(records, values, strict=True)]
            self._write(entry.slot, rows, is_listed)
            if entry.what in ("record", "list"):
                self._bind(entry.detail, values if entry.what == "record" else list(map(stand_in, values[0] or ())))

    def _write(self, slot: int, rows: list[list[int]], is_listed: bool) -> None:
        if not is_listed:
            self._words[slot : slot + len(rows[0])] = rows[0]
            return
        for k in range(max(map(len, rows))):
            self._words[slot + k] = len(self._words)
            self._words += [row[k] if k < len(row) else 0 for row in rows]

    def _row(self, entry: Entry, x: Any) -> list[int]:
        name, what, detail, _, is_optional = entry
        if what == "same":
            _require(constant_name(x) == detail, name)
            return []
        if x is None:
            _require(is_optional, name)
            return [0]
        match what:
            case "record":
                return [1]
            case "list":
                return [1, len(x)]
            case "scalars":
                return [1, (vars(x)["_block"].address - self._origin) // 8 + vars(x)["_offset"]]
            case "array":
                return [1, self._address(name, x, *detail), *x.shape]
            case "real":
                return [1, int(np.float64(x).view(np.int64))]
        _require(isinstance(x, bool if what == "bool" else int) and not (detail and x < 0), name)
        return [1, int(x)]

    def _address(self, name: str, x: Array, kind: str, shape: Sequence[int | None], is_natural: bool) -> int:
        _require(x.dtype.kind == kind and x.itemsize == 8 and x.ndim == len(shape) and x.flags.c_contiguous, name)
        _require(all(known in (None, size) for known, size in zip(shape, x.shape, strict=True)), name)
        _require(not is_natural or type(x) is Positions or not (x < 0).any(), name)
        self.grain = max(self.grain, *x.shape)
        return (x.__array_interface__["data"][0] - self._origin) // 8


def _require(holds: object, what: str) -> None:
    if not holds:
        raise Unfit(what)
