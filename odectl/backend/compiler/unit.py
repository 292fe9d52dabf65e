"""One unit of compilation: its functions, their memory, and how they reach the records and constants."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from odectl.backend.compiler import arrays, ir
from odectl.backend.compiler.arrays import AnyArray, Numbers
from odectl.backend.compiler.ir import Builder, Kind, Module, Operand, Refusal, Value, kind_of
from odectl.backend.compiler.views import Storage, View, contiguous, fixed
from odectl.backend.dependencies import Dependencies
from odectl.backend.layout import ALIGNMENT, Block, fields
from odectl.kernel import Array, Positions, Record

# In elements. On the stack, LLVM can keep an array in registers; but a thread's stack may be small.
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


class Unit:
    """Every function takes the blocks, the cell for a fault and its scratch memory, and then its own arguments."""

    def __init__(self, blocks: Sequence[Block], dependencies: Dependencies, checks: bool) -> None:
        self.blocks, self.dependencies, self.checks = list(blocks), dependencies, checks
        self.module = Module()
        self.code = Builder(self.module)
        self.serials = count()
        self.scratch_size = 0
        self.calling: list[object] = []  # the functions being compiled, outermost first
        self._pointers = [f"%block{i}" for i in range(len(blocks))]
        self._room = _Room()
        self._outlines: dict[tuple[object, ...], _Defined] = {}
        self._storages: dict[object, tuple[str, Storage]] = {}

    # Functions

    def export(self, name: str, body: Callable[[], object]) -> None:
        """An entry returns a whole number."""

        def whole() -> object:
            result = body()
            return 0 if result is None else self.code.cast(result, "int")  # type: ignore[arg-type]

        self.scratch_size = max(self.scratch_size, self._define(name, "", whole, []).scratch)

    def _define(self, name: str, linkage: str, body: Callable[[], object], parameters: list[str]) -> _Defined:
        outer, outer_room = self.code, self._room
        code, room = self.code, self._room = Builder(self.module), _Room()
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
        code.finish(name, f"define {linkage} {ir.TYPES[kind] if kind else 'void'} @{name}({signature}) {traits}", kind)
        self.code, self._room = outer, outer_room
        return _Defined(name, kind, room.most_scratch, code.may_fault)

    def outline(self, identity: object, body: Callable[..., object], args: Sequence[object]) -> object:
        """Calls `body(*args)` as a function of its own, shared by all calls with arguments of the same kinds."""
        if not all(map(_can_be_passed, args)):
            return body(*args)
        code = self.code
        passed = {
            i: f"ptr {arg.address()}" if isinstance(arg, View) else str(code.cast(arg, kind_of(arg)))
            for i, arg in enumerate(args)
            if isinstance(arg, View | Operand)
        }
        key = (identity, code.checking, *map(_signature, args))
        if key not in self._outlines:
            name = f"function{next(self.serials)}"
            parameters = [f"{text.split()[0]} %arg{i}" for i, text in passed.items()]
            inner = lambda: body(*(self._received(f"%arg{i}", arg) for i, arg in enumerate(args)))  # noqa: E731
            self._outlines[key] = self._define(name, "internal", inner, parameters)
        callee, room = self._outlines[key], self._room
        room.most_scratch = max(room.most_scratch, room.scratch + callee.scratch)
        pointers = [*self._pointers, "%fault", code.address("%scratch", room.scratch)]
        call = f"@{callee.name}({', '.join([*(f'ptr {pointer}' for pointer in pointers), *passed.values()])})"
        result = code.let(f"call {ir.TYPES[callee.result]} {call}", callee.result) if callee.result else None
        if not callee.result:
            code.do(f"call void {call}")
        if callee.may_fault:
            code.pass_on_fault()
        return result

    def _received(self, name: str, arg: object) -> object:
        if isinstance(arg, View):
            storage = replace(arg.storage, serial=None, borrowed=True)
            return replace(arg, code=self.code, storage=storage, pointer=name, offset=0, known=None)
        return Value(name, kind_of(arg), 1, ir.is_natural(arg)) if isinstance(arg, Operand) else arg

    # Temporaries

    def temporary(self, shape: Sequence[Operand], kind: Kind = "real") -> View:
        sizes, room, storage = fixed(shape), self._room, Storage(next(self.serials))
        size = math.prod(sizes)
        if size > ALWAYS_ON_STACK and (size > LARGEST_ON_STACK or room.stack + size > STACK_OF_A_FUNCTION):
            start, room.scratch = room.scratch, room.scratch + size + -size % ALIGNMENT
            room.most_scratch = max(room.most_scratch, room.scratch)
            return contiguous(self.code, storage, "%scratch", sizes, kind, start)
        room.stack += size if size > ALWAYS_ON_STACK else 0
        return contiguous(self.code, storage, self.code.allocate(size), sizes, kind)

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
        if x.dtype not in (np.float64, np.int64) or not x.ndim:
            raise Refusal(f"an array in a kernel has axes, and holds float64 or int64, not {x.dtype}")
        kind: Kind = "real" if x.dtype == np.float64 else "int"
        if not x.flags.writeable:
            name, storage = self._table(x, kind)
            return replace(contiguous(self.code, storage, name, x.shape, kind), known=x.ravel())
        if not x.size:
            return contiguous(self.code, Storage(), "%scratch", x.shape, kind)
        for block, pointer in zip(self.blocks, self._pointers, strict=True):
            if (offset := block.offset_of(x)) is not None:
                _, storage = self._storages.setdefault((pointer, offset), ("", Storage(natural=type(x) is Positions)))
                return contiguous(self.code, storage, pointer, x.shape, kind, offset)
        raise Refusal("a writable array must be an attribute of a record. If it never changes, use constant()")

    def _table(self, x: Array, kind: Kind) -> tuple[str, Storage]:
        key = kind, x.tobytes()
        if key not in self._storages:
            name, element = f"@table{len(self._storages)}", ir.TYPES[kind]
            items = ", ".join(f"{element} {ir.literal(item, kind)}" for item in x.flat)
            self.module.parts[name] = f"{name} = private constant [{x.size} x {element}] [{items}], align 64"
            self._storages[key] = name, Storage(constant=True, natural=kind == "int" and bool((x >= 0).all()))
        return self._storages[key]

    def field(self, record: object, name: str) -> View | None:
        """A record's run-time scalar."""
        if not isinstance(record, Record) or name not in fields(record):
            return None
        (position, kind), home = fields(record)[name], vars(record)
        pointer = self._pointers[self.blocks.index(home["_block"])]
        return contiguous(self.code, Storage(), pointer, (), kind, home["_offset"] + position)


def _can_be_passed(arg: object) -> bool:
    if isinstance(arg, View):
        return all(isinstance(size, int) for size in arg.shape)
    return not isinstance(arg, tuple | list | slice)


def _signature(arg: object) -> object:
    if isinstance(arg, View):
        return arg.shape, arg.strides, arg.kind, arg.storage.constant, arg.storage.natural
    return (kind_of(arg), ir.is_natural(arg)) if isinstance(arg, Operand) else arg
