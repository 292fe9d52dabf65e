"""Writes LLVM IR as text. Operands are run-time values, scalar or vector, or plain Python numbers."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any, Literal

from odectl.backend import host
from odectl.errors import Place
from odectl.kernel import VECTOR

Kind = Literal["bool", "int", "real", "half"]
TYPES = {"real": "double", "int": "i64", "bool": "i1", "half": "i32"}
_RANK = ("bool", "int", "real")
_ARITHMETIC = {"+": ("fadd", "add"), "-": ("fsub", "sub"), "*": ("fmul", "mul"), "/": ("fdiv", "")}
_INTEGER = {"quotient": "sdiv", "remainder": "srem", "^": "xor", "&": "and", "|": "or", "<<": "shl", ">>": "lshr"}
_RELATIONS = {"<": "olt slt", "<=": "ole sle", ">": "ogt sgt", ">=": "oge sge", "==": "oeq eq", "!=": "une ne"}
_INSTRUCTIONS = ("sqrt", "fabs", "floor", "ceil")


class Refusal(Exception):
    """The statement in hand cannot be compiled to what Python means by it."""


class Value:
    """It is never changed. A first run makes thousands, so it is a plain class."""

    __slots__ = ("ref", "kind", "width", "natural", "type")

    def __init__(self, ref: str, kind: Kind, width: int = 1, natural: bool = False) -> None:
        self.ref, self.kind, self.width, self.type = ref, kind, width, type_of(kind, width)
        self.natural = natural  # a whole number that is known not to be negative

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and (self.ref, self.type, self.natural) == (
            other.ref,
            other.type,
            other.natural,
        )

    def __hash__(self) -> int:
        return hash(self.ref)

    def __str__(self) -> str:
        return f"{self.type} {self.ref}"


Operand = Value | bool | int | float


def type_of(kind: Kind, width: int = 1) -> str:
    return TYPES[kind] if width == 1 else f"<{width} x {TYPES[kind]}>"


def kind_of(x: object) -> Kind:
    if isinstance(x, Value):
        return x.kind
    if not isinstance(x, int | float):
        raise Refusal(f"expected a number, got {'None' if x is None else 'a ' + type(x).__name__}")
    return "bool" if isinstance(x, bool) else "int" if isinstance(x, int) else "real"


def is_natural(x: Operand) -> bool:
    return x.natural or x.kind == "bool" if isinstance(x, Value) else isinstance(x, int) and x >= 0


def natural(x: Value) -> Value:
    return Value(x.ref, x.kind, x.width, True)


def width_of(*operands: Operand) -> int:
    return max([x.width if isinstance(x, Value) else 1 for x in operands])


def widest(*kinds: Kind) -> Kind:
    return max(kinds, key=_RANK.index)


def literal(x: float, kind: Kind) -> str:
    if kind == "real":
        return f"0x{struct.pack('>d', x).hex()}"
    if not -(2**63) <= x < 2**63:
        raise Refusal(f"{x} does not fit in 64 bits")
    return str(int(x))


class Module:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self.busy: set[str] = set()
        self.faults: list[tuple[Place, str]] = []  # machine code that meets one stores its number, from 1, and returns

    def __str__(self) -> str:
        return "\n".join(self.parts.values())

    def apart(self) -> list[str]:
        """The busy functions, and the others. Each text declares those of the other one."""

        def part(name: str, text: str, is_busy: bool) -> str:
            if not text.startswith("define"):
                return text
            text = text.replace("define internal", "define", 1)
            return text if (name in self.busy) == is_busy else "declare" + text[len("define") : text.index(" {")]

        return ["\n".join(part(*each, is_busy) for each in self.parts.items()) for is_busy in (True, False)]


class Head:
    """A place before some code, for values that all of that may use. Each is worked out once."""

    def __init__(self, lines: list[Any]) -> None:
        self.lines, self.values = lines, dict[object, Any]()

    def __str__(self) -> str:
        return "\n".join(self.lines)


class Builder:
    """One function, whose reals are doubles."""

    is_wide = False  # else they have many digits, and every bit must be the one that Python gives
    words = 1  # of memory, for an element
    vector = VECTOR
    unrolled = 4  # loops of no more vectors than this are written out
    empty_sum = 0.0

    def __init__(self, module: Module) -> None:
        self.module = module
        self.prologue: list[str] = []
        self.lines: list[str | Head] = []
        self.open = True  # False between a jump and the next label
        self.place = Place("")  # of the statement in hand
        self.checking = False
        self.may_fault = False
        self._names = count()
        self._addresses: dict[tuple[str, int], str] = {}
        self.top = Head(self.prologue)

    def finish(self, name: str, header: str, result: Kind | None) -> None:
        escape = ["escape:", f"ret {self.cast(0, result)}" if result else "ret void"] if self.may_fault else []
        self.module.parts[name] = "\n".join([header + " {", *self.prologue, *map(str, self.lines), *escape, "}"])

    def name(self) -> str:
        return f"v{next(self._names)}"

    def type_of(self, kind: Kind) -> str:
        return TYPES[kind]

    def value(self, ref: str, kind: Kind, natural: bool = False) -> Value:
        return Value(ref, kind, 1, natural)

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str, kind: Kind, width: int = 1) -> Value:
        ref = "%" + self.name()
        self.lines.append(f"{ref} = {instruction}")
        return Value(ref, kind, width)

    def head(self) -> Head:
        self.lines.append(head := Head([]))
        return head

    def once(self, head: Head, key: object, make: Callable[[], Any]) -> Any:
        if key not in head.values:
            lines, self.lines = self.lines, head.lines
            head.values[key] = make()
            self.lines = lines
        return head.values[key]

    # Numbers

    def cast(self, x: Operand, kind: Kind, width: int = 1) -> Value:
        if not isinstance(x, Value):
            text = literal(bool(x) if kind == "bool" else x, kind)
            return Value(text if width == 1 else f"splat ({TYPES[kind]} {text})", kind, width)
        if x.kind != kind and kind == "bool":
            x = self.compare("!=", x, 0)
        elif x.kind != kind:
            how = "zext" if kind == "int" else "uitofp" if x.kind == "bool" else "sitofp"
            x = self.let(f"{how} {x} to {type_of(kind, x.width)}", kind, x.width)
        if x.width != width:
            assert x.width == 1
            vector = type_of(kind, width)
            first = self.let(f"insertelement {vector} poison, {x}, i32 0", kind, width)
            x = self.let(f"shufflevector {first}, {vector} poison, <{width} x i32> zeroinitializer", kind, width)
        return x

    def truncated(self, x: Operand) -> Value:
        return self.let(f"fptosi {self.cast(x, 'real')} to i64", "int")

    def as_float(self, x: Operand) -> Value:
        return self.cast(x, "real")

    def reinterpret(self, x: Value, kind: Kind) -> Value:
        return self.let(f"bitcast {x} to {type_of(kind, x.width)}", kind, x.width)

    def _alike(self, a: Operand, b: Operand, least: Kind = "bool") -> tuple[Value, Value]:
        if isinstance(a, Value) and isinstance(b, Value) and a.kind == "real" and a.type == b.type:
            return a, b
        kind, width = widest(kind_of(a), kind_of(b), least), width_of(a, b)
        return self.cast(a, kind, width), self.cast(b, kind, width)

    def binary(self, op: str, a: Operand, b: Operand) -> Value:
        stays_natural = op in ("+", "*", ">>", "quotient", "remainder") and is_natural(a) and is_natural(b)
        a, b = self._alike(a, b, "real" if op == "/" else "bool" if op in "&|^" else "int")
        if a.kind != "real":
            result = self.let(f"{_INTEGER.get(op) or _ARITHMETIC[op][1]} {a}, {b.ref}", a.kind, a.width)
            return natural(result) if stays_natural else result
        if op in _INTEGER:
            raise Refusal(f"`{op}` needs whole numbers")
        return self.let(f"{_ARITHMETIC[op][0]} {a}, {b.ref}", "real", a.width)

    def add(self, a: Operand, b: Operand) -> Operand:
        return self.binary("+", a, b) if isinstance(a, Value) or isinstance(b, Value) else a + b

    def sub(self, a: Operand, b: Operand) -> Operand:
        return self.binary("-", a, b) if isinstance(a, Value) or isinstance(b, Value) else a - b

    def mul(self, a: Operand, b: Operand) -> Operand:
        return self.binary("*", a, b) if isinstance(a, Value) or isinstance(b, Value) else a * b

    def fma(self, a: Operand, b: Operand, addend: Operand | None) -> Operand:
        """a*b + addend, rounded once if the processor can; None is an empty sum. LLVM itself fuses nothing."""
        if addend is None:
            return self.mul(a, b)
        return self.intrinsic("fma", a, b, addend) if host.fuses() else self.add(self.mul(a, b), addend)

    def negate(self, x: Operand) -> Operand:
        if not isinstance(x, Value):
            return -x
        return self.let(f"fneg {x}", "real", x.width) if x.kind == "real" else self.binary("-", 0, x)

    def compare(self, relation: str, a: Operand, b: Operand) -> Value:
        a, b = self._alike(a, b, "int")
        real, integer = _RELATIONS[relation].split()
        return self.let(f"{'fcmp ' + real if a.kind == 'real' else 'icmp ' + integer} {a}, {b.ref}", "bool", a.width)

    def select(self, test: Operand, yes: Operand, no: Operand) -> Operand:
        if not isinstance(test, Value):
            return yes if test else no
        kind, width = widest(kind_of(yes), kind_of(no)), width_of(test, yes, no)
        sides = f"{self.cast(yes, kind, width)}, {self.cast(no, kind, width)}"
        result = self.let(f"select {self.cast(test, 'bool', test.width)}, {sides}", kind, width)
        return natural(result) if is_natural(yes) and is_natural(no) else result

    def larger_size(self, a: Operand, b: Operand) -> Operand:
        """Of two magnitudes. As integers they keep their order, and NaN is the largest."""
        a, b = (self.reinterpret(self.cast(x, "real", width_of(a, b)), "int") for x in (a, b))
        return self.reinterpret(self.cast(self.select(self.compare(">", a, b), a, b), "int", a.width), "real")

    def rough_power(self, x: Operand, exponent: Operand) -> Operand:
        """The upper word of a double is close to a linear function of its logarithm."""
        width = width_of(x, exponent)
        bits = self.reinterpret(self.math("fabs", self.cast(x, "real", width)), "int")
        upper = self.let(f"trunc {self.binary('>>', bits, 32)} to {type_of('half', width)}", "half", width)
        log2 = self.fma(
            self.cast(upper, "real", width), self.mul(exponent, 2.0**-20), self.mul(exponent, -1023 + 0.043)
        )
        rounder = 1.5 * 2.0**52 + 1023  # adding it leaves the biased nearest integer in the low bits
        rounded = self.binary("+", log2, rounder)
        fraction = self.binary("-", log2, self.binary("-", rounded, rounder))
        scale = self.reinterpret(self.binary("<<", self.reinterpret(rounded, "int"), 52), "real")
        return self.mul(self.fma(self.fma(fraction, 0.2426, 0.7036), fraction, 1.0), scale)

    def external(self, name: str, args: Sequence[Value], kind: Kind, width: int) -> Value:
        result = type_of(kind, width)
        types = ", ".join(arg.type for arg in args)
        as_written = " nobuiltin" if name == "pow" else ""  # else a known argument makes it another function
        self.module.parts[name] = f"declare {result} @{name}({types}) nounwind willreturn memory(none){as_written}"
        return self.let(f"call {result} @{name}({', '.join(map(str, args))})", kind, width)

    def intrinsic(self, name: str, *args: Operand) -> Value:
        width = width_of(*args)
        suffix = "f64" if width == 1 else f"v{width}f64"
        return self.external(f"llvm.{name}.{suffix}", [self.cast(arg, "real", width) for arg in args], "real", width)

    def math(self, name: str, *args: Operand) -> Value:
        """A function of libm."""
        if name in _INSTRUCTIONS:
            return self.intrinsic(name, *args)
        return self.each_lane(lambda *x: self.external(name, [self.cast(v, "real") for v in x], "real", 1), *args)

    def function(self, name: str, *args: Operand) -> Value:
        """The same in the equations, where its result is never a mere float."""
        return self.math(name, *args)

    # Vectors

    def lane(self, x: Operand, i: int) -> Operand:
        if not isinstance(x, Value) or x.width == 1:
            return x
        return Value(self.let(f"extractelement {x}, i32 {i}", x.kind).ref, x.kind, 1, x.natural)

    def pack(self, lanes: Sequence[Operand], kind: Kind = "real") -> Value:
        if len(lanes) == 1:
            return self.cast(lanes[0], kind, width_of(lanes[0]))
        vector = Value("poison", kind, len(lanes))
        for i, x in enumerate(lanes):
            vector = self.let(f"insertelement {vector}, {self.cast(x, kind)}, i32 {i}", kind, len(lanes))
        return vector

    def each_lane(self, function: Callable[..., Operand], *args: Operand) -> Value:
        return self.pack([function(*(self.lane(arg, i) for arg in args)) for i in range(width_of(*args))])

    def fold_lanes(self, combine: Callable[[Operand, Operand], Operand], x: Operand) -> Operand:
        """The upper half onto the lower, again and again: so neutral lanes at the end would change no bit."""
        width = width_of(x)
        if not isinstance(x, Value) or width == 1:
            return x
        half = 1 << (width - 1).bit_length() - 1
        if width == 2 * half:
            return self.fold_lanes(combine, combine(self._lanes(x, 0, half), self._lanes(x, half, half)))
        lanes = [self.lane(x, i) for i in range(width)]
        while half:
            lanes = [combine(lanes[i], lanes[i + half]) if i + half < len(lanes) else lanes[i] for i in range(half)]
            half //= 2
        return lanes[0]

    def _lanes(self, x: Value, start: int, width: int) -> Operand:
        if width == 1:
            return self.lane(x, start)
        mask = ", ".join(f"i32 {start + i}" for i in range(width))
        return self.let(f"shufflevector {x}, {x.type} poison, <{width} x i32> <{mask}>", x.kind, width)

    # Memory: every element takes eight bytes, truth values too

    def allocate(self, elements: int) -> str:
        ref = "%" + self.name()
        self.prologue.append(f"{ref} = alloca [{elements} x double], align 32")
        return ref

    def address(self, pointer: str, offset: Operand) -> str:
        """Every pointer is a parameter, a table or an allocation, so a known offset is worked out once, at the top."""
        element = f"getelementptr inbounds double, ptr {pointer}"
        if isinstance(offset, Value):
            return self.let(f"{element}, {self.cast(offset, 'int')}", "int").ref
        if offset and (pointer, offset) not in self._addresses:
            ref = self._addresses[pointer, int(offset)] = "%" + self.name()
            self.prologue.append(f"{ref} = {element}, i64 {int(offset)}")
        return self._addresses[pointer, int(offset)] if offset else pointer

    def load(self, address: str, kind: Kind, width: int = 1) -> Value:
        stored: Kind = "real" if kind == "real" else "int"
        value = self.let(f"load {type_of(stored, width)}, ptr {address}, align 8", stored, width)
        return value if kind == stored else self.cast(value, kind, width)

    def peek(self, address: str, kind: Kind, width: int = 1) -> Value:
        """A load whose result need hold only until the next store, unless it is `kept`."""
        return self.load(address, kind, width)

    def kept(self, x: Any) -> Any:
        return x

    def store(self, address: str, x: Operand, kind: Kind, width: int = 1) -> None:
        if widest(kind_of(x), kind) != kind:
            raise Refusal(f"a value of type {kind_of(x)} does not fit in a variable of type {kind}")
        self.do(f"store {self.cast(x, 'real' if kind == 'real' else 'int', width)}, ptr {address}, align 8")

    # Control

    def label(self, name: str) -> None:
        self.jump(name)
        self.do(f"{name}:")
        self.open = True

    def jump(self, target: str) -> None:
        if self.open:
            self.do(f"br label %{target}")
        self.open = False

    def branch(self, test: Operand, yes: str, no: str) -> None:
        self.do(f"br {self.cast(test, 'bool')}, label %{yes}, label %{no}")
        self.open = False

    def check(self, holds: Callable[[], Operand], message: str) -> None:
        """Where checks are on, the kernel ends here unless the condition holds."""
        if not self.checking:
            return
        fine, broken = self.name(), self.name()
        self.branch(self.fold_lanes(lambda a, b: self.binary("&", a, b), holds()), fine, broken)
        self.label(broken)
        self.module.faults.append((self.place, message))
        self.store("%fault", len(self.module.faults), "int")
        self.jump("escape")
        self.may_fault = True
        self.label(fine)

    def pass_on_fault(self) -> None:
        """After a call that may have met one."""
        fine = self.name()
        self.branch(self.load("%fault", "int"), "escape", fine)
        self.may_fault = True
        self.label(fine)

    @contextmanager
    def loop(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        counter = self.allocate(1)
        self.store(counter, start, "int")
        head, body, done = self.name(), self.name(), self.name()
        self.label(head)
        index = self.load(counter, "int")
        self.branch(self.compare("<" if step > 0 else ">", index, stop), body, done)
        self.label(body)
        yield index
        self.store(counter, self.add(index, step), "int")
        self.jump(head)
        self.label(done)
