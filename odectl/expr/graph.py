"""The expression graph. Equal subexpressions are one node, and a node is always younger than its arguments.

Simplifications keep a value's meaning, NaN and infinity included: `0*x`, `x - x` and `x/x` stay as written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

TIME, STATE, HELD = 1, 2, 4  # what a node depends on; held values (parameters, branches) are constant in a step
EXACT_BITS = 1 << 17  # rationals that would outgrow this are left to the working arithmetic
LARGEST_EXPANDED_POWER = 64


class Node:
    __slots__ = ("args", "depends", "graph", "id", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], value: Any, depends: int) -> None:
        self.graph, self.op, self.args, self.value, self.depends = graph, op, args, value, depends
        self.id = len(graph.nodes)

    @property
    def varies(self) -> bool:
        return bool(self.depends & (TIME | STATE))

    @property
    def exact(self) -> Fraction | None:
        return self.value if self.op == "number" else None

    def __add__(self, other: Operand) -> Node:
        return self.graph.add(self, self.graph.lift(other))

    def __sub__(self, other: Operand) -> Node:
        return self + -self.graph.lift(other)

    def __rsub__(self, other: Operand) -> Node:
        return -self + other

    def __mul__(self, other: Operand) -> Node:
        return self.graph.mul(self, self.graph.lift(other))

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.div(self, self.graph.lift(other))

    def __rtruediv__(self, other: Operand) -> Node:
        return self.graph.div(self.graph.lift(other), self)

    def __pow__(self, other: Operand) -> Node:
        return self.graph.pow(self, self.graph.lift(other))

    def __neg__(self) -> Node:
        return self.graph.neg(self)

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Node | int | Fraction


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[Any, Node] = {}
        self.zero, self.one = self.number(0), self.number(1)
        self.time = self.input("t", 0, TIME)

    def node(self, op: str, *args: Node, value: Any = None, depends: int = 0) -> Node:
        key = (op, args, value)
        found = self.nodes.get(key)
        if found is None:
            for arg in args:
                depends |= arg.depends
            found = self.nodes[key] = Node(self, op, args, value, depends)
        return found

    def number(self, value: int | Fraction) -> Node:
        key = (value.numerator, value.denominator)  # hashes much faster than a Fraction
        found = self.nodes.get(key)
        if found is None:
            found = self.nodes[key] = Node(self, "number", (), Fraction(value), 0)
        return found

    def input(self, kind: str, index: int, depends: int) -> Node:
        return self.node("input", value=(kind, index), depends=depends)

    def lift(self, value: Operand) -> Node:
        return value if isinstance(value, Node) else self.number(value)

    @staticmethod
    def _foldable(a: Node, b: Node) -> bool:
        return a.op == b.op == "number" and _bits(a.value) + _bits(b.value) < EXACT_BITS

    def neg(self, a: Node) -> Node:
        if a.op == "number":
            return self.number(-a.value)
        return a.args[0] if a.op == "neg" else self.node("neg", a)

    def _unsigned(self, a: Node) -> tuple[Node, bool]:
        """Signs move outward, so that x[i] - x[j] and x[j] - x[i] share all that is built on them."""
        negative = a.op == "neg" or (a.op == "number" and a.value.numerator < 0)
        return (self.neg(a) if negative else a), negative

    def add(self, a: Node, b: Node) -> Node:
        if self._foldable(a, b):
            return self.number(a.value + b.value)
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if a.id > b.id:
            a, b, minus_a, minus_b = b, a, minus_b, minus_a
        result = self.node("add" if minus_a == minus_b else "sub", a, b)
        return self.neg(result) if minus_a else result

    def mul(self, a: Node, b: Node) -> Node:
        if self._foldable(a, b):
            return self.number(a.value * b.value)
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if a.id > b.id:
            a, b = b, a
        result = b if a is self.one else a if b is self.one else self.node("mul", a, b)
        return self.neg(result) if minus_a != minus_b else result

    def div(self, a: Node, b: Node) -> Node:
        if self._foldable(a, b) and b is not self.zero:
            return self.number(a.value / b.value)
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if b.op == "pow" and is_half_integer(b.args[1]):
            result = a * b.args[0] ** -b.args[1]
        else:
            result = a if b is self.one else self.node("div", a, b)
        return self.neg(result) if minus_a != minus_b else result

    def pow(self, a: Node, b: Node) -> Node:
        exponent = b.exact
        if exponent == Fraction(1, 2):
            return self.node("sqrt", a)
        if exponent is None or exponent.denominator != 1:
            return self.node("pow", a, b)
        n = exponent.numerator
        if a.op == "number" and a is not self.zero:
            return self.number(a.value**n) if _bits(a.value) * abs(n) < EXACT_BITS else self.node("pow", a, b)
        if a.op == "sqrt" and n % 2:
            return a.args[0] ** Fraction(n, 2)
        if abs(n) > LARGEST_EXPANDED_POWER:
            return self.node("pow", a, b)
        if n < 0:
            return 1 / a**-n
        if n < 2:
            return a if n else self.one
        half = a ** (n // 2)
        return half * half * a if n % 2 else half * half

    def sign(self, a: Node) -> Node:
        if a.op == "number":
            return self.number((a.value > 0) - (a.value < 0))
        if a.op == "neg":
            return -self.sign(a.args[0])
        if a.op == "mul" and any(arg.op == "number" and arg is not self.zero for arg in a.args):
            return self.sign(a.args[0]) * self.sign(a.args[1])
        return self.node("sign", a)

    def floor(self, a: Node) -> Node:
        return self.number(math.floor(a.value)) if a.op == "number" else self.node("floor", a)

    def select(self, test: Node, yes: Node, no: Node) -> Node:
        """`yes` where test > 0, else `no`; NaN where the test is."""
        if test.op == "number":
            return yes if test.value > 0 else no
        if test.op == "select" and test.args[1:] == (self.one, self.zero):
            test = test.args[0]
        return self.node("select", test, yes, no)

    def apply(self, op: str, *args: Node, value: Any = None) -> Node:
        if op == "sub":
            return args[0] - args[1]
        if op in ("add", "mul", "div", "pow", "neg", "sign", "floor", "select"):
            return getattr(self, op)(*args)
        return self.node(op, *args, value=value)

    def sum(self, terms: Iterable[Node]) -> Node:
        result = self.zero
        for term in terms:
            result = self.add(result, term)
        return result


def is_half_integer(node: Node) -> bool:
    return node.op == "number" and node.value.denominator == 2 and abs(node.value) < 8


def ordered(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """The roots and all they are made of, arguments first; the arguments of a `stop` node are left out."""
    seen = set(roots)
    stack = list(seen)
    while stack:
        node = stack.pop()
        if stop is None or not stop(node):
            for arg in node.args:
                if arg not in seen:
                    seen.add(arg)
                    stack.append(arg)
    return sorted(seen, key=lambda node: node.id)


def rewrite(roots: Sequence[Node], rule: Callable[[Node, tuple[Node, ...]], Node | None]) -> list[Node]:
    """Rebuild from the leaves up. `rule` sees a node and its rebuilt arguments, and may return a replacement."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        args = tuple(new[arg] for arg in node.args)
        new[node] = rule(node, args) or (
            node if args == node.args else node.graph.apply(node.op, *args, value=node.value)
        )
    return [new[root] for root in roots]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewrite(roots, lambda node, _: replacements.get(node))
