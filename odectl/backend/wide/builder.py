"""The compiler for a format of many digits. A real is then the address of a number, and an operation is a call."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic, is_precise
from odectl.backend.compiler.ir import Builder, Kind, Module, Operand, Value, kind_of
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import Storage, View, contiguous
from odectl.backend.dependencies import Dependencies
from odectl.backend.layout import fields
from odectl.backend.wide import limbs, mpfr
from odectl.backend.wide.mirror import Mirror
from odectl.backend.wide.products import sum_of_products
from odectl.backend.wide.words import Procedure
from odectl.kernel import IN_MPFR, Array, Record

MEMORY = "%block0"
LONGEST_BLOCK = 128  # operations without a label; LLVM takes a time that grows as their square
_OPERATIONS = {"+": limbs.add, "-": limbs.sub, "*": limbs.mul, "/": limbs.div}
_PLACE = re.compile(r"%place\.(\d+)")  # stands for an address that is worked out anew wherever it is used


class Number(Value):
    """Its address."""

    __slots__ = ()

    def __init__(self, ref: str) -> None:
        super().__init__(ref, "real")
        self.type = "ptr"


class _Store(NamedTuple):
    """Of a result that has just been made."""

    place: str
    address: str
    line_of_making: int
    line: int


class WideBuilder(Builder):
    """Every element of memory has the size of a number. Each operation has a place of its own for its result."""

    is_wide = True
    vector = unrolled = 1
    empty_sum = -0.0  # which changes no first term

    def __init__(self, module: Module, unit: WideUnit) -> None:
        super().__init__(module)
        self._unit, self.format, self.words = unit, unit.format, unit.format.words
        self._element = f"[{self.words} x i64]"
        self._latest: tuple[Number, int] | None = None  # a result and its line, until something else has an effect
        self._stores: list[_Store] = []

    def type_of(self, kind: Kind) -> str:
        return "ptr" if kind == "real" else super().type_of(kind)

    def value(self, ref: str, kind: Kind, natural: bool = False) -> Value:
        return Number(ref) if kind == "real" else super().value(ref, kind, natural)

    def let(self, instruction: str, kind: Kind, width: int = 1) -> Value:
        assert width == 1
        if instruction.startswith("call"):
            self._latest = None
        return self.value(super().let(instruction, kind).ref, kind)

    def run(self, procedure: Procedure, *args: object) -> str:
        given = ", ".join(f"ptr {x.address()}" if isinstance(x, View) else str(x) for x in args)
        return f"call {procedure.result} @{procedure.define(self.module, self.format)}({given})"

    def do(self, instruction: str) -> None:
        super().do(instruction)
        self._latest = None

    def compute(self, procedure: Procedure, *args: object) -> Number:
        self._unit.places += 1
        if not self._unit.places % LONGEST_BLOCK:
            self.label(self.name())
        self.do(self.run(procedure, result := Number(f"%place.{self._unit.places}"), *args))
        self._latest = result, len(self.lines) - 1
        return result

    def finish(self, name: str, header: str, result: Kind | None) -> None:
        lines = list(map(str, self.lines))
        mentions = Counter(found[0] for line in lines for found in _PLACE.finditer(line))
        for place, address, made, stored in self._stores:
            if mentions[place] == 2:  # nothing but the store reads it, so it is made where it is to go
                lines[made], lines[stored] = "", lines[made].replace(f"{place},", f"{address},")
        self.lines = []
        for line in lines:  # an address that was kept for later would take room on the stack
            self.do(_PLACE.sub(lambda place: self.address(MEMORY, -int(place[1])), line))
        super().finish(name, header, result)

    def _reals(self, *args: Operand) -> list[Value]:
        return [self.cast(x, "real") for x in args]

    # Numbers

    def cast(self, x: Operand, kind: Kind, width: int = 1) -> Value:
        if kind != "real" or isinstance(x, Number):
            return super().cast(x, kind, width)
        if not isinstance(x, Value):
            return self._unit.constant(x)
        return self.cast(self.select(x, 1.0, 0.0), kind) if x.kind == "bool" else self.compute(mpfr.from_whole, x)

    def truncated(self, x: Operand) -> Value:
        return self.let(self.run(mpfr.to_whole, *self._reals(x)), "int")

    def as_float(self, x: Operand) -> Value:
        return self.compute(mpfr.as_float, *self._reals(x))

    def binary(self, op: str, a: Operand, b: Operand) -> Value:
        if op == "/" or (op in _OPERATIONS and "real" in (kind_of(a), kind_of(b))):
            return self.compute(_OPERATIONS[op], *self._reals(a, b))
        return super().binary(op, a, b)

    def fma(self, a: Operand, b: Operand, addend: Operand | None) -> Operand:
        return self.mul(a, b) if addend is None else self.add(addend, self.mul(a, b))

    def negate(self, x: Operand) -> Operand:
        return self.compute(limbs.neg, x) if isinstance(x, Number) else super().negate(x)

    def compare(self, relation: str, a: Operand, b: Operand) -> Value:
        if "real" not in (kind_of(a), kind_of(b)):
            return super().compare(relation, a, b)
        order = Value(self.let(self.run(limbs.order, *self._reals(a, b)), "int").ref, "real")
        return super().compare(relation, order, Value("0.0", "real"))

    def larger_size(self, a: Operand, b: Operand) -> Operand:
        return self.select(self.binary("|", self.compare(">", b, a), self.compare("!=", b, b)), b, a)

    def rough_power(self, x: Operand, exponent: Operand) -> Operand:
        return self.compute(mpfr.rough_power, *self._reals(x, exponent))

    def math(self, name: str, *args: Operand) -> Value:
        if name == "fabs":
            return self.compute(limbs.fabs, *self._reals(*args))
        return self._by_mpfr(name, mpfr.symbol(self.module, name), args)

    def function(self, name: str, *args: Operand) -> Value:
        return self.math(name, *args) if name == "fabs" else self._by_mpfr(name, "null", args)

    def _by_mpfr(self, name: str, of_floats: str, args: Sequence[Operand]) -> Value:
        function = mpfr.symbol(self.module, f"mpfr_{IN_MPFR.get(name, name)}")
        procedure = mpfr.unary if len(args) == 1 else mpfr.binary
        return self.compute(procedure, f"ptr {function}", f"ptr {of_floats}", *self._reals(*args))

    def dot(self, a: View, b: View, is_square: bool = False) -> Value:
        """Of two vectors, by the length of the first."""
        runs = [x for view in (a, b) for x in (view, self.cast(view.strides[0], "int"))]
        return self.compute(sum_of_products(self.format, is_square), *runs, self.cast(a.shape[0], "int"))

    # Memory

    def allocate(self, elements: int) -> str:
        self.prologue.append(f"{(ref := '%' + self.name())} = alloca [{elements} x {self._element}], align 32")
        return ref

    def address(self, pointer: str, offset: Operand) -> str:
        """Where it is used: most go to a call, and so would each hold a register from the top."""
        if offset == 0:
            return pointer
        return self.let(f"getelementptr inbounds {self._element}, ptr {pointer}, {self.cast(offset, 'int')}", "int").ref

    def load(self, address: str, kind: Kind, width: int = 1) -> Value:
        return self.kept(Number(address)) if kind == "real" else super().load(address, kind, width)

    def peek(self, address: str, kind: Kind, width: int = 1) -> Value:
        return Number(address) if kind == "real" else super().load(address, kind, width)

    def kept(self, x: Any) -> Any:
        return self.compute(limbs.copy, x) if isinstance(x, Number) and not _PLACE.fullmatch(x.ref) else x

    def store(self, address: str, x: Operand, kind: Kind, width: int = 1) -> None:
        if kind != "real":
            super().store(address, x, kind, width)
            return
        x = self.cast(x, kind)
        if self._latest and x is self._latest[0]:
            self._stores.append(_Store(x.ref, address, self._latest[1], len(self.lines)))
        self.do(self.run(limbs.copy, Number(address), x))


class WideUnit(Unit):
    """Its one block is the mirror's memory, and below that the places for results."""

    code: WideBuilder

    def __init__(self, mirror: Mirror, arithmetic: Arithmetic, dependencies: Dependencies, checks: bool) -> None:
        self.mirror, self.format = mirror, mirror.format
        super().__init__([mirror], dependencies, checks)
        self.arithmetic = arithmetic

    def _is_busy(self, identity: object) -> bool:
        return False

    def builder(self) -> Builder:
        return WideBuilder(self.module, self)

    def adopt(self, x: object) -> object:
        return self.constant(x) if is_precise(x) else super().adopt(x)

    def constant(self, x: object) -> Number:
        return Number(self._table(np.array([x], object), "real")[0])

    def _bytes_of(self, x: Array) -> bytes:
        is_whole = x.dtype == np.int64
        return (self.mirror.rows_of_wholes(x.ravel()) if is_whole else self.format.encode(x.ravel().tolist())).tobytes()

    def field(self, record: object, name: str) -> View | None:
        if not isinstance(record, Record) or name not in fields(record):
            return None
        return contiguous(self.code, Storage(), MEMORY, (), fields(record)[name][1], self.mirror.place_of(record, name))
