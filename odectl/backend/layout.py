"""Moves a record, and all the records it refers to, into one block of memory that Python and machine code share."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from types import FunctionType
from typing import Any, Literal

import numpy as np

from odectl.arithmetic import is_precise
from odectl.errors import KernelError, Place
from odectl.kernel import Array, Positions, Record

FieldKind = Literal["real", "int", "bool"]
_KINDS: dict[object, FieldKind] = {"Real": "real", "float": "real", "int": "int", "bool": "bool"}
_KINDS |= {float: "real", int: "int", bool: "bool"}
_VISIBLE = Record | np.ndarray | int | float | str | type | FunctionType | np.generic | None
_HOLDERS = Record | tuple | list
ALIGNMENT = 8  # elements: a cache line


class Emitter(Record):
    """A callable that writes its own machine code."""

    def fingerprint(self) -> str:
        """It must tell apart all that differ in that code, and not in their attributes."""
        return ""

    def as_data(self) -> Record:
        """What gives the same bits in its place, under machine code that was made for another of its kind."""
        return self

    def __call__(self, *args: Any) -> None:
        raise NotImplementedError("it exists as machine code only")

    def emit(self, unit: Any, *args: Any) -> object:
        raise NotImplementedError


def fields(record: Record) -> dict[str, tuple[int, FieldKind]]:
    """The run-time scalars of a record: their position and kind."""
    return _fields(_class_of(record))


def _class_of(record: Record) -> type:
    """As a plain type, since mypy does not take `type[Record]` for hashable."""
    return type(record)


def annotations_of(owner: Any) -> dict[str, Any]:
    """From Python 3.14 on they are evaluated only here, and may name what was never imported."""
    if sys.version_info >= (3, 14):
        import annotationlib

        found = annotationlib.get_annotations(owner, format=annotationlib.Format.FORWARDREF)
        return {name: getattr(kind, "__forward_arg__", kind) for name, kind in found.items()}
    return inspect.get_annotations(owner)


@cache
def _fields(cls: type) -> dict[str, tuple[int, FieldKind]]:
    bases = [base for base in cls.__mro__[::-1] if base not in (object, Record)]
    annotations = {name: kind for base in bases for name, kind in annotations_of(base).items()}
    found = [(name, _KINDS[kind]) for name, kind in annotations.items() if kind in _KINDS]
    return {name: (i, kind) for i, (name, kind) in enumerate(found)}


@cache
def _shared(cls: type) -> type:
    """The class with its run-time scalars in a block."""
    scalars = _fields(cls)

    def getter(i: int, kind: FieldKind) -> property:
        if kind == "real":
            return property(lambda self: self._reals[i])
        return property(lambda self: self._ints[i] != 0 if kind == "bool" else self._ints[i])

    def assign(self: Any, name: str, x: Any) -> None:
        if name in scalars:
            i, kind = scalars[name]
            if kind == "real":
                self._reals[i] = float(x)
            else:
                self._ints[i] = bool(x) if kind == "bool" else int(x)
        elif name[0] == "_" or getattr(self, name, None) is x or not (is_visible(x) and hasattr(self, name)):
            vars(self)[name] = x
        else:
            advice = f"Write {name}[:] = ... to fill it" if isinstance(x, np.ndarray) else "Annotate it in its class"
            raise _refused(self, f"{name} is built into the machine code, and cannot be bound anew. {advice}")

    members = {name: getter(i, kind) for name, (i, kind) in scalars.items()}
    return type(cls.__name__, (cls,), {**members, "__setattr__": assign, "__module__": cls.__module__})


def _refused(record: Record, message: str) -> KernelError:
    written = type(record).__mro__["_block" in vars(record)]
    place = Place(inspect.getsourcefile(written) or "", inspect.getsourcelines(written)[1], 1)
    return KernelError(f"{written.__name__}.{message}.", place)


def is_visible(value: object) -> bool:
    """Whether compiled code may read a record's attribute."""
    if isinstance(value, tuple | list):
        return all(map(is_visible, value))
    return isinstance(value, _VISIBLE) or is_precise(value)


def attributes(record: Record) -> list[tuple[str, object]]:
    """Those that compiled code may read, but for the run-time scalars."""
    scalars = fields(record)
    return [(name, x) for name, x in vars(record).items() if name[0] != "_" and name not in scalars and is_visible(x)]


def _records_in(value: object) -> Iterator[Record]:
    if isinstance(value, Record):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _records_in(item)


def records(root: Record) -> list[Record]:
    found, seen = [root], {id(root)}
    for record in found:
        for inner in _records_in([value for _, value in attributes(record) if isinstance(value, _HOLDERS)]):
            if id(inner) not in seen:
                seen.add(id(inner))
                found.append(inner)
    return found


def writable_arrays(own: Sequence[Record], placed: Sequence[Record], reals: Any) -> Iterator[tuple[Record, str, Array]]:
    """Each gets memory of its own, so no two may share any."""
    memories = {id(vars(record)["_block"].memory.base) for record in placed}
    for record in own:
        for name, value in attributes(record):
            if isinstance(value, np.ndarray) and value.flags.writeable:
                memory = value
                while isinstance(memory.base, np.ndarray):
                    memory = memory.base
                if value.dtype not in (reals, np.float64, np.int64):
                    raise _refused(record, f"{name} must hold float64 or int64, not {value.dtype}")
                if id(memory) in memories:
                    raise _refused(record, f"{name} shares its memory with another attribute. Index the one, or copy")
                memories.add(id(memory))
                yield record, name, value


def release(record: Record) -> None:
    """From its block, if it has one, so that its arrays may be bound anew. It must have no run-time scalars."""
    if vars(record).pop("_block", None):
        object.__setattr__(record, "__class__", _class_of(record).__mro__[1])


class Block:
    """Takes in the records that no other block holds yet."""

    def __init__(self, root: Record) -> None:
        found = records(root)
        own = [record for record in found if "_block" not in vars(record)]
        size = 0
        starts = []
        for record in own:
            starts.append(size)
            size += len(fields(record))
        arrays = []
        for record, name, value in writable_arrays(own, [each for each in found if "_block" in vars(each)], np.float64):
            size += -size % ALIGNMENT
            arrays.append((record, name, value, size))
            size += value.size
        raw = np.zeros(size + 2 * ALIGNMENT)
        self.memory = raw[-raw.ctypes.data // 8 % ALIGNMENT :][: size + 1]
        self.address: int = self.memory.ctypes.data
        for record, name, value, start in arrays:
            view = self.memory[start : start + value.size].view(value.dtype).reshape(value.shape)
            if value.view(np.int64).any():  # memory that is never touched costs nothing
                view[...] = value
            setattr(record, name, view.view(Positions) if type(value) is Positions else view)
        for record, start in zip(own, starts, strict=True):
            values = {name: getattr(record, name) for name in fields(record)}
            scalars = self.memory[start : start + len(values)]
            vars(record).update(_block=self, _offset=start, _reals=scalars.data, _ints=scalars.view(np.int64).data)
            record.__class__ = _shared(_class_of(record))
            for name, value in values.items():
                setattr(record, name, value)

    def offset_of(self, array: Array) -> int | None:
        offset = (array.ctypes.data - self.address) // 8
        return offset if 0 <= offset < len(self.memory) else None
