"""LLVM's whole numbers of any width under Python's operators, so that arithmetic on limbs reads as it is meant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any

from odectl.backend.compiler.ir import Builder, Module
from odectl.backend.wide.format import EXPONENT, FLAGS, LIMB, LIMBS, Format


def _operator(instruction: str, is_test: bool = False) -> Callable[[Word, Word | int], Word]:
    def apply(a: Word, b: Word | int) -> Word:
        return a.f.let(f"{instruction} {a}, {a.like(b).ref}", "i1" if is_test else a.type)

    return apply


class Word:
    """A run-time value of a function in the making. Comparisons are signed, but for `is_below`; shifts are not."""

    def __init__(self, f: Function, ref: str, type: str) -> None:
        self.f, self.ref, self.type = f, ref, type

    def __str__(self) -> str:
        return f"{self.type} {self.ref}"

    __add__, __sub__, __mul__, __and__, __or__, __xor__ = map(_operator, ("add", "sub", "mul", "and", "or", "xor"))
    __lshift__, __rshift__ = map(_operator, ("shl", "lshr"))
    __lt__, __gt__, equals, differs, is_below = (
        _operator(f"icmp {x}", True) for x in ("slt", "sgt", "eq", "ne", "ult")
    )

    def __invert__(self) -> Word:
        return self ^ -1

    @property
    def bits(self) -> int:
        return int(self.type[1:])

    def like(self, x: Word | int) -> Word:
        if isinstance(x, int):
            return Word(self.f, str(x % 2**self.bits), self.type)
        return x if x.type == self.type else x.resized(self.bits)

    def resized(self, bits: int, how: str = "zext") -> Word:
        return self if bits == self.bits else self.to(f"i{bits}", how if bits > self.bits else "trunc")

    def to(self, type: str, how: str) -> Word:
        return self.f.let(f"{how} {self} to {type}", type)

    def mask(self, bits: int) -> Word:
        """Of a truth value: all ones, or none."""
        return self.resized(bits, "sext")

    def choose(self, yes: Word | int, no: Word | int) -> Word:
        model = next((x for x in (yes, no) if isinstance(x, Word)), self.f.whole(0))
        return self.f.let(f"select {self}, {model.like(yes)}, {model.like(no)}", model.type)

    def larger(self, other: Word) -> Word:
        return (self > other).choose(self, other)

    def negated_if(self, test: Word) -> Word:
        return (self ^ (mask := test.mask(self.bits))) - mask

    def limb(self, i: int) -> Word:
        return (self >> LIMB * (i % (self.bits // LIMB))).resized(LIMB)

    def leading_zeros(self) -> Word:
        return self.f.call(self.type, f"llvm.ctlz.{self.type}", self, self.f.whole(0, 1)).resized(LIMB)

    # LLVM's own shifts of many limbs go through memory, and the processor's double shift is slow.

    def shifted_right(self, distance: Word) -> Word:
        """By 1 to 63 bits."""
        limbs, back = self._limbs(), self.f.whole(LIMB) - distance
        carried = [(low >> distance) + (high << back) for low, high in pairwise(limbs)]
        return self._joined([*carried, limbs[-1] >> distance])

    def shifted_left(self, distance: Word) -> Word:
        """By 0 to 63 bits."""
        limbs, back = self._limbs(), self.f.whole(LIMB - 1) - distance
        carried = [(high << distance) + (low >> 1 >> back) for low, high in pairwise(limbs)]
        return self._joined([limbs[0] << distance, *carried])

    def _limbs(self) -> list[Word]:
        return [self.limb(i) for i in range(self.bits // LIMB)]

    def _joined(self, limbs: list[Word]) -> Word:
        return reduce(or_, (self.like(limb) << LIMB * i for i, limb in enumerate(limbs)))

    # Of a pointer

    def at(self, i: Word | int, element: str = f"i{LIMB}") -> Word:
        return self.f.let(f"getelementptr {element}, {self}, {self.f.whole(0).like(i)}", "ptr")

    def load(self, type: str = f"i{LIMB}") -> Word:
        return self.f.let(f"load {type}, {self}, align 8", type)

    def store(self, x: Word) -> None:
        self.f.code.do(f"store {x}, {self}, align 8")

    # Of a pointer to a number

    @property
    def exponent(self) -> Word:
        return self.at(EXPONENT).load()

    @property
    def flags(self) -> Word:
        return self.at(FLAGS).load()

    @property
    def mantissa(self) -> Word:
        return self.at(LIMBS).load(f"i{self.f.format.width}")

    def put(self, exponent: Word | int, flags: Word | int, mantissa: Word | int) -> None:
        whole = self.f.whole
        self.at(EXPONENT).store(whole(0).like(exponent))
        self.at(FLAGS).store(whole(0).like(flags))
        self.at(LIMBS).store(whole(0, self.f.format.width).like(mantissa))

    def after(self, count: Word | int) -> Word:
        return self.at(count, f"[{self.f.format.words} x i{LIMB}]")


class Variable:
    def __init__(self, first: Word) -> None:
        self._cell, self._type = first.f.allocate(first.type), first.type
        self.set(first)

    def get(self) -> Word:
        return self._cell.load(self._type)

    def set(self, x: Word) -> None:
        self._cell.store(x)


class Function:
    """One in the making."""

    def __init__(self, module: Module, format: Format) -> None:
        self.code, self.format = Builder(module), format

    def whole(self, x: int, bits: int = LIMB) -> Word:
        return Word(self, "", f"i{bits}").like(x)

    def let(self, instruction: str, type: str) -> Word:
        return Word(self, self.code.let(instruction, "int").ref, type)

    def allocate(self, type: str) -> Word:
        self.code.prologue.append(f"{(ref := '%' + self.code.name())} = alloca {type}, align 8")
        return Word(self, ref, "ptr")

    def call(self, type: str, function: str | Word, *args: Word) -> Word:
        """By its name, or through a pointer."""
        if isinstance(function, str):
            declaration = f"declare {type} @{function}({', '.join(arg.type for arg in args)}) nounwind"
            self.code.module.parts.setdefault(function, declaration)
        call = (
            f"call {type} {'@' + function if isinstance(function, str) else function.ref}({', '.join(map(str, args))})"
        )
        if type != "void":
            return self.let(call, type)
        self.code.do(call)
        return Word(self, "", type)

    def give(self, result: Word | None = None) -> None:
        self.code.do("ret void" if result is None or result.type == "void" else f"ret {result}")
        self.code.open = False

    def answer(self, out: Word, exponent: Word | int, flags: Word | int, mantissa: Word | int) -> None:
        out.put(exponent, flags, mantissa)
        self.give()

    @contextmanager
    def when(self, test: Word, is_rare: bool = False) -> Iterator[None]:
        inside, after = self.code.name(), self.code.name()
        odds = ', !prof !{!"branch_weights", i32 1, i32 1000}' if is_rare else ""
        self.code.do(f"br {test}, label %{inside}, label %{after}{odds}")
        self.code.open = False
        self.code.label(inside)
        yield
        self.code.label(after)

    @contextmanager
    def each(self, count: Word) -> Iterator[Word]:
        counter, head = Variable(self.whole(0)), self.code.name()
        self.code.label(head)
        with self.when((i := counter.get()) < count):
            yield i
            counter.set(i + 1)
            self.code.jump(head)


class Procedure:
    """A function of the run-time library. A module gets it when it is first called there."""

    def __init__(self, name: str, body: Callable[..., Word | None], result: str, parameters: str) -> None:
        self._body, self.result, self._parameters = body, result, parameters.split()
        self.name = f"wide.{name}"

    def define(self, module: Module, format: Format) -> str:
        if self.name not in module.parts:
            f = Function(module, format)
            args = [Word(f, f"%arg{i}", type) for i, type in enumerate(self._parameters)]
            f.give(self._body(f, *args))
            f.code.finish(
                self.name, f"define internal {self.result} @{self.name}({', '.join(map(str, args))}) nounwind", None
            )
            module.busy.add(self.name)
        return self.name

    def __call__(self, f: Function, *args: Word) -> Word:
        return f.call(self.result, self.define(f.code.module, f.format), *args)

    def pointer(self, f: Function) -> Word:
        return Word(f, "@" + self.define(f.code.module, f.format), "ptr")


def procedure(result: str, parameters: str, name: str = "") -> Callable[[Callable[..., Any]], Procedure]:
    return lambda body: Procedure(name or body.__name__, body, result, parameters)
