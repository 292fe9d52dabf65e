"""Compiles kernels to LLVM IR by partial evaluation: what is known now is run now, and the rest is written down."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from types import MethodType
from typing import Any

import numpy as np

from odectl.backend import ir
from odectl.backend.arrays import Lazy, View, assign, contiguous, is_array
from odectl.backend.ir import Builder, Module, Value
from odectl.backend.layout import Block, Emitter, fields, is_visible
from odectl.backend.primitives import PRIMITIVES
from odectl.backend.statements import Frame
from odectl.kernel import Record

LARGEST_ON_STACK = 4096  # elements; larger temporaries go to the scratch block


class Compiler:
    """Every function takes the blocks, then the scratch block, then its own arguments."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = list(blocks)
        self.pointers = [f"%block{i}" for i in range(len(blocks))] + ["%scratch"]
        self.module = Module()
        self.code = Builder(self.module)
        self.scratch_size = 0
        self._outlines: dict[Any, tuple[str, str | None]] = {}
        self._constants: dict[Any, str] = {}

    def export(self, name: str, method: MethodType) -> None:
        self._define(name, "", lambda: self._inline(method.__func__, [method.__self__]), [])

    def _define(self, name: str, linkage: str, body: Any, parameters: list[str]) -> str | None:
        outer, self.code = self.code, Builder(self.module)
        result = body()
        kind = None if result is None else ir.kind_of(result)
        self.code.do(f"ret {self.code.cast(result, kind)}" if kind else "ret void")
        # An array argument may point into a block.
        promise = "" if any(parameter.startswith("ptr") for parameter in parameters) else "noalias "
        signature = ", ".join([*(f"ptr {promise}{pointer}" for pointer in self.pointers), *parameters])
        traits = "noinline nounwind" if linkage else "nounwind"
        self.code.finish(name, f"define {linkage} {ir.TYPES[kind] if kind else 'void'} @{name}({signature}) {traits}")
        self.code = outer
        return kind

    # Data

    def temporary(self, shape: Sequence[int], kind: str) -> View:
        size = math.prod(shape)
        if size <= LARGEST_ON_STACK:
            return contiguous(self.code, self.code.allocate(size), shape, kind)
        start, self.scratch_size = self.scratch_size, self.scratch_size + size + -size % 8
        return contiguous(self.code, "%scratch", shape, kind, start)

    def settled(self, x: Any) -> Any:
        """A lazy array expression is evaluated before anything can change what it reads."""
        if not isinstance(x, Lazy):
            return x
        copy = self.temporary(x.shape, x.kind)
        assign(copy, x)
        return copy

    def adopt(self, x: Any) -> Any:
        """A Python object as the compiler holds it."""
        if not isinstance(x, np.ndarray):
            return x.item() if isinstance(x, np.generic) else x
        kind = {"f": "real", "i": "int"}[x.dtype.kind]
        if not x.flags.writeable:
            name = self._constants.setdefault((kind, x.tobytes()), f"@table{len(self._constants)}")
            if name not in self.module.parts:
                items = ", ".join(f"{ir.TYPES[kind]} {ir.literal(item, kind)}" for item in x.flat)
                self.module.parts[name] = f"{name} = private constant [{x.size} x {ir.TYPES[kind]}] [{items}], align 64"
            return contiguous(self.code, name, x.shape, kind, known=x.ravel())
        if not x.size:
            return contiguous(self.code, "%scratch", x.shape, kind)
        for block, pointer in zip(self.blocks, self.pointers, strict=False):
            if (offset := block.offset_of(x)) is not None:
                return contiguous(self.code, pointer, x.shape, kind, offset)
        raise TypeError("a writable array must be an attribute of a record")

    def field(self, record: Any, name: str) -> View | None:
        if not isinstance(record, Record) or name not in fields(record):
            return None
        position, kind = fields(record)[name]
        home = vars(record)
        return contiguous(
            self.code, self.pointers[self.blocks.index(home["_block"])], (), kind, home["_offset"] + position
        )

    def attribute(self, owner: Any, name: str) -> Any:
        if (variable := self.field(owner, name)) is not None:
            return variable.at()
        found = getattr(owner, name)
        if (
            isinstance(owner, Record)
            and not isinstance(found, MethodType)
            and (name[0] == "_" or not is_visible(found))
        ):
            raise TypeError(f"compiled code cannot read {type(owner).__name__}.{name}")
        return self.adopt(found)

    # Calls

    def call(self, function: Any, *args: Any) -> Any:
        if isinstance(function, Emitter):
            return function.emit(self, *map(self.settled, args))
        if isinstance(function, Record):
            function = function.__call__  # type: ignore[operator]
        if isinstance(function, MethodType):
            function, args = function.__func__, (function.__self__, *args)
        if function in PRIMITIVES:
            if any(isinstance(arg, Value) or is_array(arg) for arg in args):
                return PRIMITIVES[function](self.code, *args)
            return self.adopt(function(*args))
        given = [self.settled(arg) for arg in args]
        if getattr(function, "outlined", False):
            return self.outline(function, lambda *inner: self._inline(function, inner), given)
        return self._inline(function, given)

    def _inline(self, function: Any, args: Sequence[Any]) -> Any:
        bound = inspect.signature(function).bind(*args)
        bound.apply_defaults()
        return Frame(self, function, bound.arguments).run()

    def outline(self, identity: Any, body: Any, args: Sequence[Any]) -> Any:
        """Calls `body(*args)` as a function of its own, shared by all calls with arguments of the same kinds."""
        passed: list[str] = []
        signature: list[Any] = [identity]
        for arg in args:
            if isinstance(arg, View):
                passed.append(f"ptr {arg.address()}")
                signature.append((arg.shape, arg.strides, arg.kind))
            elif isinstance(arg, Value | bool | int | float):
                passed.append(str(self.code.cast(arg, ir.kind_of(arg))))
                signature.append(ir.kind_of(arg))
            else:
                signature.append(id(arg))

        def receive(i: int, arg: Any) -> Any:
            if isinstance(arg, View):
                return replace(arg, code=self.code, pointer=f"%arg{i}", offset=0, known=None)
            return Value(f"%arg{i}", ir.kind_of(arg)) if isinstance(arg, Value | bool | int | float) else arg

        key = tuple(signature)
        if key not in self._outlines:
            name = f"{getattr(identity, '__name__', 'routine')}.{len(self._outlines)}"
            self._outlines[key] = name, None
            positions = [i for i, arg in enumerate(args) if isinstance(arg, View | Value | bool | int | float)]
            parameters = [f"{text.split()[0]} %arg{i}" for text, i in zip(passed, positions, strict=True)]
            inner = lambda: body(*(receive(i, arg) for i, arg in enumerate(args)))  # noqa: E731
            self._outlines[key] = name, self._define(name, "internal", inner, parameters)
        name, kind = self._outlines[key]
        arguments = ", ".join([*(f"ptr {pointer}" for pointer in self.pointers), *passed])
        if kind:
            return self.code.let(f"call {ir.TYPES[kind]} @{name}({arguments})", kind)
        self.code.do(f"call void @{name}({arguments})")
        return None
