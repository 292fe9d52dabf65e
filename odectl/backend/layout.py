"""Moves a record, and all the records it refers to, into one block of memory that Python and machine code share."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from odectl.kernel import Real, Record

_KINDS = {"Real": "real", "int": "int", "bool": "bool", Real: "real", int: "int", bool: "bool"}
_ALIGNMENT = 8  # elements: a cache line


class Emitter(Record):
    """A callable that writes its own machine code. `fingerprint` must tell apart all that differ in it."""

    fingerprint: str

    def emit(self, compiler: Any, *args: Any) -> Any:
        raise NotImplementedError


def fields(record: Any) -> dict[str, tuple[int, str]]:
    """The run-time scalars of a record: their position and kind."""
    return _fields(record.__class__)


@cache
def _fields(cls: type) -> dict[str, tuple[int, str]]:
    annotations = {
        name: kind for base in cls.__mro__[::-1] for name, kind in vars(base).get("__annotations__", {}).items()
    }
    found = [(name, _KINDS[kind]) for name, kind in annotations.items() if kind in _KINDS]
    return {name: (i, kind) for i, (name, kind) in enumerate(found)}


@cache
def _shared(cls: type) -> type:
    """The class with its run-time scalars in a block."""

    def accessor(i: int, kind: str) -> property:
        memory, convert = ("_reals", float) if kind == "real" else ("_ints", int)
        return property(
            lambda self: getattr(self, memory)[i], lambda self, x: getattr(self, memory).__setitem__(i, convert(x))
        )

    members = {name: accessor(i, kind) for name, (i, kind) in _fields(cls).items()}
    return type(cls.__name__, (cls,), {**members, "__module__": cls.__module__})


def is_plain(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | str | type | FunctionType)


def is_visible(value: Any) -> bool:
    """Whether compiled code may depend on an attribute: only what `describe` covers."""
    if isinstance(value, tuple | list):
        return all(map(is_visible, value))
    return is_plain(value) or isinstance(value, Record | np.ndarray)


def _attributes(record: Record) -> list[tuple[str, Any]]:
    scalars = fields(record)
    return [(name, x) for name, x in vars(record).items() if name[0] != "_" and name not in scalars and is_visible(x)]


def _records_in(value: Any) -> Iterator[Record]:
    if isinstance(value, Record):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _records_in(item)


def records(root: Record) -> list[Record]:
    found, seen = [root], {id(root)}
    for record in found:
        for inner in _records_in([value for _, value in _attributes(record)]):
            if id(inner) not in seen:
                seen.add(id(inner))
                found.append(inner)
    return found


def describe(root: Record) -> str:
    """All that the machine code for these records depends on, but for the source of their classes."""
    found = records(root)
    position = {id(record): i for i, record in enumerate(found)}

    def text(value: Any) -> str:
        if isinstance(value, Record):
            return f"#{position[id(value)]}"
        if isinstance(value, tuple | list):
            return f"({','.join(map(text, value))})"
        if isinstance(value, np.ndarray):
            return f"{value.dtype.char}{value.shape}{'' if value.flags.writeable else value.tobytes().hex()}"
        return value.__qualname__ if callable(value) else repr(value)

    lines = ([type(record).__qualname__, *(f"{name}={text(x)}" for name, x in _attributes(record))] for record in found)
    return "\n".join(map(" ".join, lines))


class Block:
    """Takes in the records that no other block holds yet. An array attribute must not be a view of another."""

    def __init__(self, root: Record) -> None:
        own = [record for record in records(root) if "_block" not in vars(record)]
        size = 0
        starts = []
        for record in own:
            starts.append(size)
            size += len(fields(record))
        placed = []
        for record in own:
            for name, value in _attributes(record):
                if isinstance(value, np.ndarray) and value.flags.writeable:
                    size += -size % _ALIGNMENT
                    placed.append((record, name, value, size))
                    size += value.size
        raw = np.zeros(size + 2 * _ALIGNMENT)
        self.memory = raw[-raw.ctypes.data // 8 % _ALIGNMENT :][: size + 1]
        self.address = self.memory.ctypes.data
        for record, name, value, start in placed:
            view = self.memory[start : start + value.size].view(value.dtype).reshape(value.shape)
            view[...] = value
            setattr(record, name, view)
        for record, start in zip(own, starts, strict=True):
            values = {name: getattr(record, name) for name in fields(record)}
            scalars = self.memory[start : start + len(values)]
            vars(record).update(_block=self, _offset=start, _reals=scalars.data, _ints=scalars.view(np.int64).data)
            record.__class__ = _shared(type(record))  # type: ignore[arg-type]
            for name, value in values.items():
                setattr(record, name, value)

    def offset_of(self, array: np.ndarray) -> int | None:
        offset = (array.ctypes.data - self.address) // 8
        return offset if 0 <= offset < len(self.memory) else None
