"""One unit of compilation: its functions, their memory, and how they reach the records and constants."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.backend.compiler import arrays, ir
from odectl.backend.compiler.arrays import AnyArray, Numbers
from odectl.backend.compiler.ir import Builder, Head, Kind, Module, Operand, Refusal, Value, kind_of
from odectl.backend.compiler.views import Storage, View, contiguous, fixed
from odectl.backend.dependencies import Dependencies
from odectl.backend.layout import ALIGNMENT, fields
from odectl.kernel import Array, Positions, Record

# In words. On the stack, LLVM can keep an array in registers; but a thread's stack may be small.
ALWAYS_ON_STACK = 32
LARGEST_ON_STACK = 512
STACK_OF_A_FUNCTION = 2048


@dataclass(eq=False, repr=False)
class _Room:
    """What the function in hand has taken. Scratch memory is handed out like a stack."""

    stack: int = 0
    scratch: int = 0
    most_scratch: int = 0


class _Defined(NamedTuple):
    name: str
    result: Kind | None
    scratch: int
    may_fault: bool


@dataclass(eq=False, repr=False)
class Unknown:
    """In universal code: whichever record has this role in the run."""

    role: Any
    index: Operand = 0  # if the role is that of a list's items, or of something that each of them has
    head: Head | None = None  # of the loop over them
    exists: Operand = True  # else it stands for None


@dataclass(eq=False, repr=False)
class UnknownList:
    role: Any  # of its items
    length: Operand


class Unit:
    """Every function takes the blocks, the cell for a fault and its scratch memory, and then its own arguments."""

    arithmetic = DOUBLES

    def __init__(self, blocks: Sequence[Any], dependencies: Dependencies, checks: bool) -> None:
        self.blocks, self.dependencies, self.checks = list(blocks), dependencies, checks
        self.module = Module()
        self.code = self.builder()
        self.serials = count()
        self.scratch_size = 0
        self.places = 0  # for results that registers cannot hold
        self.calling: list[object] = []  # the functions being compiled, outermost first
        self._pointers = [f"%block{i}" for i in range(len(blocks))]
        self._room = _Room()
        self._outlines: dict[tuple[object, ...], _Defined] = {}
        self._storages: dict[object, tuple[str, Storage]] = {}

    # Functions

    def builder(self) -> Builder:
        return Builder(self.module)

    def export(self, name: str, body: Callable[[], object]) -> None:
        """An entry returns a whole number."""

        def whole() -> object:
            result = body()
            return 0 if result is None else self.code.cast(result, "int")  # type: ignore[arg-type]

        self.scratch_size = max(self.scratch_size, self._define(name, "", whole, []).scratch)

    def _define(self, name: str, linkage: str, body: Callable[[], object], parameters: list[str]) -> _Defined:
        outer, outer_room = self.code, self._room
        code, room = self.code, self._room = self.builder(), _Room()
        code.place, code.checking = outer.place, outer.checking
        result = body()
        if not isinstance(result, Operand | None):
            raise Refusal("an outlined function returns one number, or nothing")
        kind = None if result is None else kind_of(result)
        code.do("ret void" if result is None else f"ret {code.cast(result, kind_of(result))}")
        # An array argument may point into a block.
        promise = "" if any(parameter.startswith("ptr") for parameter in parameters) else "noalias "
        own = ["ptr noalias %fault", "ptr noalias %scratch"]
        signature = ", ".join([*(f"ptr {promise}{pointer}" for pointer in self._pointers), *own, *parameters])
        traits = "noinline nounwind" if linkage else "nounwind"
        code.finish(
            name, f"define {linkage} {code.type_of(kind) if kind else 'void'} @{name}({signature}) {traits}", kind
        )
        self.code, self._room = outer, outer_room
        return _Defined(name, kind, room.most_scratch, code.may_fault)

    def outline(self, identity: object, body: Callable[..., object], args: Sequence[object]) -> object:
        """Calls `body(*args)` as a function of its own, shared by all calls with arguments of the same kinds."""
        if not all(map(_can_be_passed, args)):
            return body(*args)
        code = self.code
        passed = [part for arg in args for part in _parts(code, arg)]
        key = (identity, code.checking, *map(_signature, args))
        if key not in self._outlines:
            name, names = f"{_label(identity)}.{next(self.serials)}", (f"%arg{i}" for i in count())
            parameters = [f"{text.split()[0]} %arg{i}" for i, text in enumerate(passed)]
            inner = lambda: body(*[self._received(names, arg) for arg in args])  # noqa: E731
            self._outlines[key] = self._define(name, "internal", inner, parameters)
            if self._is_busy(identity):
                self.module.busy.add(name)
        callee, room = self._outlines[key], self._room
        room.most_scratch = max(room.most_scratch, room.scratch + callee.scratch)
        pointers = [*self._pointers, "%fault", code.address("%scratch", self._scratch_offset(room.scratch))]
        call = f"@{callee.name}({', '.join([*(f'ptr {pointer}' for pointer in pointers), *passed])})"
        result = code.let(f"call {code.type_of(callee.result)} {call}", callee.result) if callee.result else None
        if not callee.result:
            code.do(f"call void {call}")
        if callee.may_fault:
            code.pass_on_fault()
        return code.kept(result)

    def _is_busy(self, identity: object) -> bool:
        return hasattr(identity, "busy")

    def _received(self, names: Iterator[str], arg: object) -> Any:
        """It takes the names of the argument's parts."""

        def unknown(x: Any) -> Any:
            return self._received(names, x) if isinstance(x, Value) else x

        if isinstance(arg, View):
            storage, pointer = replace(arg.storage, serial=None, borrowed=True), next(names)
            shape, strides = tuple(map(unknown, arg.shape)), tuple(map(unknown, arg.strides))
            return View(
                self.code, storage, pointer, shape, strides, arg.kind, 0, None, arg.is_scattered, unknown(arg.exists)
            )
        if isinstance(arg, Unknown):
            return Unknown(
                arg.role, unknown(arg.index), None if arg.head is None else self.code.top, unknown(arg.exists)
            )
        return self.code.value(next(names), kind_of(arg), ir.is_natural(arg)) if isinstance(arg, Operand) else arg

    # Temporaries

    def temporary(self, shape: Sequence[Operand], kind: Kind = "real") -> View:
        sizes, room = fixed(shape), self._room
        size = math.prod(sizes)
        words = size * self.code.words
        if words > ALWAYS_ON_STACK and (words > LARGEST_ON_STACK or room.stack + words > STACK_OF_A_FUNCTION):
            return self._in_scratch(sizes, kind, size + -size % ALIGNMENT)
        room.stack += words if words > ALWAYS_ON_STACK else 0
        return contiguous(self.code, Storage(next(self.serials)), self.code.allocate(size), sizes, kind)

    def _in_scratch(self, shape: Sequence[Operand], kind: Kind, size: int) -> View:
        room = self._room
        start, room.scratch = room.scratch, room.scratch + size
        room.most_scratch = max(room.most_scratch, room.scratch)
        return contiguous(self.code, Storage(next(self.serials)), "%scratch", shape, kind, self._scratch_offset(start))

    def _scratch_offset(self, start: int) -> Operand:
        return start

    @contextmanager
    def passing_temporaries(self, are_kept: Callable[[], bool] = lambda: False) -> Iterator[None]:
        """The scratch memory that is taken inside is free again afterwards."""
        room, mark = self._room, self._room.scratch
        yield
        if not are_kept():
            room.scratch = mark

    def copied(self, x: AnyArray) -> View:
        copy = self.temporary(x.shape, x.kind)
        arrays.fill(copy, x)
        return copy

    def assign(self, target: View, source: Numbers) -> None:
        with self.passing_temporaries():
            spoilt = isinstance(source, AnyArray) and arrays.spoils(target, source)
            arrays.fill(target, self.copied(source) if spoilt else source)  # type: ignore[arg-type]

    # What Python holds

    def adopt(self, x: object) -> object:
        """A Python object as the compiler holds it."""
        if isinstance(x, np.ndarray):
            return self.array(x)
        return x.item() if isinstance(x, np.generic) else x

    def array(self, x: Array) -> View:
        if x.dtype not in (np.float64, np.int64, self.arithmetic.dtype) or not x.ndim:
            raise Refusal(f"an array in a kernel has axes, and holds float64 or int64, not {x.dtype}")
        kind: Kind = "int" if x.dtype == np.int64 else "real"
        if not x.flags.writeable:
            name, storage = self._table(x, kind)
            return replace(contiguous(self.code, storage, name, x.shape, kind), known=x.ravel())
        if not x.size:
            return contiguous(self.code, Storage(), "%scratch", x.shape, kind)
        for block, pointer in zip(self.blocks, self._pointers, strict=True):
            if (offset := block.offset_of(x)) is not None:
                new = Storage(natural=type(x) is Positions, rounds=x.dtype == np.float64 != self.arithmetic.dtype)
                _, storage = self._storages.setdefault((pointer, offset), ("", new))
                return contiguous(self.code, storage, pointer, x.shape, kind, offset)
        raise Refusal("a writable array must be an attribute of a record. If it never changes, use constant()")

    def _table(self, x: Array, kind: Kind) -> tuple[str, Storage]:
        key = kind, self._bytes_of(x)
        if key not in self._storages:
            name, escaped = f"@table{len(self._storages)}", "".join(map("\\{:02x}".format, key[1]))
            contents = f'[{len(key[1])} x i8] c"{escaped}"'
            self.module.parts[name] = f"{name} = private constant {contents}, align 64"
            self._storages[key] = name, Storage(constant=True, natural=kind == "int" and bool((x >= 0).all()))
        return self._storages[key]

    def _bytes_of(self, x: Array) -> bytes:
        return x.tobytes()

    def attribute_of(self, owner: Unknown, name: str) -> object:
        raise NotImplementedError

    def field(self, record: object, name: str) -> View | None:
        """A record's run-time scalar."""
        if not isinstance(record, Record) or name not in fields(record):
            return None
        (position, kind), home = fields(record)[name], vars(record)
        pointer = self._pointers[self.blocks.index(home["_block"])]
        return contiguous(self.code, Storage(), pointer, (), kind, home["_offset"] + position)


def _can_be_passed(arg: object) -> bool:
    return not isinstance(arg, tuple | list | slice)


def _parts(code: Builder, arg: object) -> list[str]:
    """What is passed for it."""
    if isinstance(arg, View):
        return [
            f"ptr {arg.address()}",
            *(str(x) for x in (*arg.shape, *arg.strides, arg.exists) if isinstance(x, Value)),
        ]
    if isinstance(arg, Unknown):
        return [str(x) for x in (arg.index, arg.exists) if isinstance(x, Value)]
    return [str(code.cast(arg, kind_of(arg)))] if isinstance(arg, Operand) else []


def _signature(arg: object) -> object:
    def known(*values: Operand) -> object:
        return tuple(None if isinstance(x, Value) else x for x in values)

    if isinstance(arg, View):
        traits = arg.storage.constant, arg.storage.natural, arg.storage.rounds
        return known(*arg.shape, *arg.strides, arg.exists), arg.kind, traits
    if isinstance(arg, Unknown):
        return arg.role, known(arg.exists)
    return (kind_of(arg), ir.is_natural(arg)) if isinstance(arg, Operand) else arg


def _label(identity: object) -> str:
    """For profilers."""
    return "f" + re.sub(r"[^\w.]", "", getattr(identity, "__qualname__", type(identity).__name__), flags=re.ASCII)
