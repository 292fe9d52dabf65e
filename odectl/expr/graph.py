"""The expression graph. Equal subexpressions are one node, and a node is always younger than its arguments.

A node is a vector of `size` elements, so one serves a whole indexed family. Operations go element by element, and a
node of size 1 stands for any number of equal elements. Only `take`, `concat` and `sums` move elements about.

Simplifications keep a value's meaning, NaN and infinity included: `0*x`, `x - x` and `x/x` stay as written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from operator import attrgetter
from typing import Any

import numpy as np

from odectl.expr.vectors import Index, Rationals, Where, one_if_alike, pick, runs, starts_of
from odectl.kernel import Array

TIME, STATE, HELD, VARIED = 1, 2, 4, 8  # what a node depends on; held values are constant in a step
PAST, COMPLEX = 16, 32  # earlier values of the states; the imaginary unit
BRINGS_IN = {"search": HELD, "imaginary": COMPLEX, **dict.fromkeys(("piece", "past", "drafted", "nearness"), PAST)}
DEPENDS = {"t": TIME, "p": HELD, "cell": HELD, "varied": VARIED}  # by the kind of an input; others count as states
EXACT = ("number", "numbers")
VIEWS = ("take", "concat")  # they only say where to read
MOVES = (*VIEWS, "sums")
# Rationals that would outgrow these are left to the working arithmetic
EXACT_BITS = 1 << 17
EXACT_BITS_IN_ALL = 1 << 31
LARGEST_EXPANDED_POWER = 64
UNUSED_EXPONENT = Fraction(3, 2)  # any that is not whole, for the elements of a power that are not selected


class Node:
    __slots__ = ("args", "depends", "graph", "id", "op", "size", "value", "varies")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], value: Any, depends: int, size: int) -> None:
        self.graph, self.op, self.args, self.value, self.depends, self.size = graph, op, args, value, depends, size
        self.id, self.varies = len(graph.nodes), bool(depends & (TIME | STATE))
        graph.nodes.append(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph.at, (self.graph, self.id)

    @property
    def kind(self) -> str | None:
        """Of an input: the array that it reads."""
        return self.value[0] if self.op == "input" else None

    @property
    def where(self) -> Where:
        """The positions that an input or a `take` reads."""
        where = self.value[1] if self.op == "input" else self.value
        return where if isinstance(where, int) else where.array

    @property
    def rationals(self) -> Rationals:
        return self.value if self.op == "numbers" else Rationals.of(self.value)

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


def _are_foldable(*nodes: Node, growth: int = 1) -> bool:
    for node in nodes:
        if node.op not in EXACT:
            return False
    bits = growth * sum(_bits(node.value) if node.op == "number" else node.value.bits for node in nodes)
    return bits < EXACT_BITS and bits * max(node.size for node in nodes) < EXACT_BITS_IN_ALL


def _hashable(where: Where) -> int | Index:
    return where if isinstance(where, int) else Index(where)


class Graph:
    def __init__(self, steps: Iterable[tuple[Any, ...]] = ()) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Any, Node] = {}
        self.has_vectors = False
        self.made: dict[Any, Any] = {}  # of its nodes at some cost, by whoever may need it again
        self.nonnegative: set[Node] = set()  # whose root, when it is squared, may give way to them
        self.zero, self.one = self.number(0), self.number(1)
        self.time = self.input("t", 0)
        for op, args, value, depends, size in steps:
            if op == "number":
                self.number(value)
            else:
                self.node(op, *map(self.at, args), value=value, depends=depends, size=size)

    def __reduce__(self) -> tuple[Any, ...]:
        """Flat, so that a long chain needs no deep stack."""
        return Graph, ([(n.op, [arg.id for arg in n.args], n.value, n.depends, n.size) for n in self.nodes],)

    def at(self, id: int) -> Node:
        return self.nodes[id]

    def node(self, op: str, *args: Node, value: Any = None, depends: int = 0, size: int = 1) -> Node:
        key = (op, args, value)
        found = self._known.get(key)
        if found is None:
            for arg in args:
                depends |= arg.depends
                if arg.size > size and op not in MOVES:
                    size = arg.size
            found = self._known[key] = Node(self, op, args, value, depends, size)
            self.has_vectors |= size > 1
        return found

    # Leaves

    def number(self, value: int | Fraction) -> Node:
        key = (value.numerator, value.denominator)  # hashes much faster than a Fraction
        found = self._known.get(key)
        if found is None:
            found = self._known[key] = Node(self, "number", (), Fraction(value), 0, 1)
        return found

    def numbers(self, values: Rationals | Where) -> Node:
        if isinstance(values, int):
            return self.number(values)
        exact = values if isinstance(values, Rationals) else Rationals(values.astype(np.int64))
        return self.number(exact.at(0)) if exact.are_alike() else self.node("numbers", value=exact, size=len(exact))

    def input(self, kind: str, where: Where) -> Node:
        key = _hashable(one_if_alike(where))
        size = 1 if isinstance(key, int) else len(key)
        return self.node("input", value=(kind, key), depends=DEPENDS.get(kind, STATE), size=size)

    def lift(self, value: Operand) -> Node:
        return value if isinstance(value, Node) else self.number(value)

    # Element by element

    def neg(self, a: Node) -> Node:
        if a.op == "number":
            return self.number(-a.value)
        if a.op == "numbers":
            return self.numbers(-a.value)
        return a.args[0] if a.op == "neg" else self.node("neg", a)

    def _unsigned(self, a: Node) -> tuple[Node, bool]:
        """Signs move outward, so that x[i] - x[j] and x[j] - x[i] share all that is built on them."""
        negative = a.op == "neg" or (a.op == "number" and a.value.numerator < 0)
        return (self.neg(a) if negative else a), negative

    def add(self, a: Node, b: Node) -> Node:
        if a.op in EXACT and _are_foldable(a, b):
            return self.number(a.value + b.value) if a.size == b.size == 1 else self.numbers(a.rationals + b.rationals)
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if a.id > b.id:
            a, b, minus_a, minus_b = b, a, minus_b, minus_a
        result = self.node("add" if minus_a == minus_b else "sub", a, b)
        return self.neg(result) if minus_a else result

    def mul(self, a: Node, b: Node) -> Node:
        if a.op in EXACT and _are_foldable(a, b):
            return self.number(a.value * b.value) if a.size == b.size == 1 else self.numbers(a.rationals * b.rationals)
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if a.id > b.id:
            a, b = b, a
        result = b if a is self.one else a if b is self.one else self.node("mul", a, b)
        return self.neg(result) if minus_a != minus_b else result

    def div(self, a: Node, b: Node) -> Node:
        if _are_foldable(a, b) and not _has_zero(b):
            return a * (self.number(1 / b.value) if b.size == 1 else self.numbers(b.value.inverse()))
        (a, minus_a), (b, minus_b) = self._unsigned(a), self._unsigned(b)
        if b.op == "pow" and is_half_integer(b.args[1]):
            result = a * b.args[0] ** -b.args[1]
        elif _is_taken_root(b) and b.args[0].op == "pow":
            result = a * self.take(1 / b.args[0], b.where)
        else:
            result = a if b is self.one else self.node("div", a, b)
        return self.neg(result) if minus_a != minus_b else result

    def pow(self, a: Node, b: Node) -> Node:
        exponent = b.exact
        if exponent == Fraction(1, 2):
            return self.node("sqrt", a)
        if max(a.size, b.size) > 1 and _has_exact_powers(a, b):
            return self.numbers(a.rationals.power(b.rationals.numerators))
        if _is_taken_root(a) and b.size == 1:
            return self.take(a.args[0] ** b, a.where)
        if b.op == "numbers" and (is_whole := _are_small_and_whole(b.value)).any():
            # As products, like a single one: the series of a real power is singular at 0.
            whole = self._whole_powers(a, np.where(is_whole, b.value.numerators, 0).astype(np.int64))
            test = self.numbers(is_whole)
            return (
                whole
                if is_whole.all()
                else self.select(test, whole, a ** self.select(test, self.number(UNUSED_EXPONENT), b))
            )
        if exponent is None or exponent.denominator != 1:
            return self.node("pow", a, b)
        n = exponent.numerator
        if a.op == "number" and a is not self.zero:
            return self.number(a.value**n) if _bits(a.value) * abs(n) < EXACT_BITS else self.node("pow", a, b)
        if a.op == "sqrt" and (n % 2 or a.args[0] in self.nonnegative):
            return a.args[0] ** Fraction(n, 2)
        if abs(n) > LARGEST_EXPANDED_POWER:
            return self.node("pow", a, b)
        if n < 0:
            return 1 / a**-n
        if n < 2:
            return a if n else self.one
        half = a ** (n // 2)
        return half * half * a if n % 2 else half * half

    def _whole_powers(self, a: Node, exponents: Array) -> Node:
        """The product of the squares that each exponent's bits pick."""
        product, square, bits = self.one, a, abs(exponents)
        while bits.any():
            product = product * self.select(self.numbers(bits % 2), square, self.one)
            square, bits = square * square, bits // 2
        return self.select(self.numbers(exponents < 0), 1 / product, product)

    def sign(self, a: Node) -> Node:
        if a.op == "number":
            return self.number((a.value > 0) - (a.value < 0))
        if a.op == "numbers":
            return self.numbers(a.value.sign())
        if a.op == "neg":
            return -self.sign(a.args[0])
        if a.op == "mul" and any(arg.op == "number" and arg is not self.zero for arg in a.args):
            return self.sign(a.args[0]) * self.sign(a.args[1])
        return self.node("sign", a)

    def floor(self, a: Node) -> Node:
        if a.op == "numbers":
            return self.numbers(a.value.floor())
        return self.number(math.floor(a.value)) if a.op == "number" else self.node("floor", a)

    def select(self, test: Node, yes: Node, no: Node) -> Node:
        """`yes` where test > 0, else `no`; NaN where the test is."""
        if test.op == "number":
            return yes if test.value > 0 else no
        if test.op == "numbers":
            test = self.numbers(test.value.numerators > 0)
            if test.size == 1 or _are_foldable(yes, no):
                return (
                    self.select(test, yes, no)
                    if test.size == 1
                    else self.numbers(test.value.select(yes.rationals, no.rationals))
                )
        if test.op == "select" and test.args[1:] == (self.one, self.zero):
            test = test.args[0]
        return self.node("select", test, yes, no)

    def sum(self, terms: Iterable[Node]) -> Node:
        result = self.zero
        for term in terms:
            result = self.add(result, term)
        return result

    # Between elements

    def take(self, x: Node, where: Where) -> Node:
        """x[where]"""
        where = one_if_alike(where)
        if x.size == 1:
            return x
        if x.op == "numbers":
            return self.number(x.value.at(where)) if isinstance(where, int) else self.numbers(x.value.take(where))
        if x.op == "input":
            return self.input(x.value[0], pick(x.where, where))
        if x.op == "take":
            return self.take(x.args[0], pick(x.where, where))
        if x.op == "concat":
            starts = x.value.array
            first, last = (
                starts.searchsorted((where, where) if isinstance(where, int) else (where.min(), where.max()), "right")
                - 1
            )
            if first == last:
                return self.take(x.args[first], where - int(starts[first]))
        if isinstance(where, int):
            return self.node("take", x, value=where)
        is_same = len(where) == x.size and np.array_equal(where, np.arange(x.size))
        return x if is_same else self.node("take", x, value=Index(where), size=len(where))

    def spread(self, x: Node, size: int) -> Node:
        """With all its elements, as an output needs them."""
        return x if x.size == size else self.node("take", x, value=Index(np.zeros(size)), size=size)

    def concat(self, parts: Sequence[Node], counts: Sequence[int] | None = None) -> Node:
        counts = counts or [part.size for part in parts]
        if len(parts) == 1 or all(part is parts[0] and part.size == 1 for part in parts):
            return parts[0]
        if all(part.op in EXACT for part in parts):
            return self.numbers(Rationals.joined([part.rationals for part in parts], counts))
        if (kind := parts[0].kind) and all(part.kind == kind for part in parts):
            return self.input(
                kind, np.concatenate([np.broadcast_to(x.where, n) for x, n in zip(parts, counts, strict=True)])
            )
        return self.node("concat", *parts, value=Index(starts_of(counts)), size=sum(counts))

    def join(self, pieces: Sequence[tuple[Where, Node]]) -> Node:
        """Each piece gives the elements at its positions. Together they give 0, 1, 2 and so on, once each."""
        places = [np.atleast_1d(where) for where, _ in pieces]
        order = np.empty(sum(map(len, places)), np.int64)
        order[np.concatenate(places)] = np.arange(len(order))
        return self.take(self.concat([node for _, node in pieces], list(map(len, places))), order)

    def sums(self, x: Node, counts: Array) -> Node:
        """Of the first counts[0] elements, of the next counts[1], and so on."""
        if x.size == 1:
            return self.select(self.numbers(counts), x * self.numbers(counts), self.zero)
        if (counts == 1).all():
            return x
        if x.op == "numbers":
            return self._in_pairs(self.add, self.zero, x, counts)
        return self.node("sums", x, value=Index(starts_of(counts)), size=len(counts))

    def products(self, x: Node, counts: Array) -> Node:
        """Likewise. As a tree of products of two, they need no calculus of their own."""
        return self._in_pairs(self.mul, self.one, x, counts)

    def extremes(self, pick: Callable[[Node, Node], Node], x: Node, counts: Array) -> Node:
        """Likewise the largest or the smallest, of at least one each. No element meets itself, or a stand-in."""
        while x.size > 1 and (counts != 1).any():
            halves = (counts + 1) // 2
            owners, ranks = runs(0, halves)
            left, has_pair = starts_of(counts)[owners] + 2 * ranks, 2 * ranks + 1 < counts[owners]
            paired, single = np.flatnonzero(has_pair), np.flatnonzero(~has_pair)
            pieces = [(paired, pick(self.take(x, left[paired]), self.take(x, left[paired] + 1)))]
            x, counts = self.join(pieces + ([(single, self.take(x, left[single]))] if len(single) else [])), halves
        return x

    def _in_pairs(self, combine: Callable[[Node, Node], Node], neutral: Node, x: Node, counts: Array) -> Node:
        while (counts != 1).any():
            starts, halves = starts_of(counts), np.maximum((counts + 1) // 2, 1)
            owners, ranks = runs(0, halves)
            padded = self.concat([x, neutral], [int(starts[-1]), 1])
            left, right = (
                self.take(padded, np.where(rank < counts[owners], starts[owners] + rank, starts[-1]))
                for rank in (2 * ranks, 2 * ranks + 1)
            )
            x, counts = combine(left, right), halves
        return x

    def apply(self, op: str, *args: Node, value: Any = None) -> Node:
        """Any operation by its name, with the `value` of a node of that kind."""
        match op:
            case "add" | "mul" | "div" | "pow" | "neg" | "sign" | "floor" | "select":
                return getattr(self, op)(*args)
            case "sub":
                return args[0] - args[1]
            case "number" | "numbers":
                return getattr(self, op)(value)
            case "input":
                size = 1 if isinstance(value[1], int) else len(value[1])
                return self.node(op, value=value, depends=DEPENDS.get(value[0], STATE), size=size)
            case "take":
                return self.take(args[0], value if isinstance(value, int) else value.array)
            case "concat":
                return self.concat(args, np.diff(value.array).tolist())
            case "sums":
                return self.sums(args[0], np.diff(value.array))
        return self.node(op, *args, value=value, depends=BRINGS_IN.get(op, 0))


def is_half_integer(node: Node) -> bool:
    return node.op == "number" and node.value.denominator == 2 and abs(node.value) < 8


def is_root(node: Node) -> bool:
    return node.op == "sqrt" or (node.op == "pow" and is_half_integer(node.args[1]))


def _is_taken_root(node: Node) -> bool:
    """Its powers are better taken before the elements are, where they merge with the root."""
    return node.op == "take" and is_root(node.args[0]) and 2 * node.size >= node.args[0].size


def _has_zero(node: Node) -> bool:
    return node.value == 0 if node.op == "number" else not node.value.numerators.all()


def _are_small_and_whole(values: Rationals) -> Array:
    return (values.denominators == 1) & (abs(values.numerators) <= LARGEST_EXPANDED_POWER)


def _has_exact_powers(base: Node, exponent: Node) -> bool:
    if not (_are_foldable(base, exponent) and exponent.rationals.is_whole) or _has_zero(base):
        return False
    growth = 0 if base.exact in (1, -1) else int(abs(exponent.rationals.numerators).max())
    return _are_foldable(base, growth=growth) and growth * base.rationals.bits * exponent.size < EXACT_BITS_IN_ALL


def count(nodes: Iterable[Node]) -> int:
    """Of their elements."""
    return sum(node.size for node in nodes)


def operations(nodes: Iterable[Node]) -> int:
    """Roughly what it costs to work them out. Leaves count once, and moving elements is free."""
    return sum(
        node.args[0].size if node.op == "sums" else node.size if node.args and node.op not in MOVES else 1
        for node in nodes
    )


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
    return sorted(seen, key=attrgetter("id"))


def rewrite(roots: Sequence[Node], rule: Callable[[Node, tuple[Node, ...]], Node | None]) -> list[Node]:
    """Rebuild from the leaves up. `rule` sees a node and its rebuilt arguments, and may return a replacement."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        args = tuple([new[arg] for arg in node.args])
        new[node] = rule(node, args) or (
            node if args == node.args else node.graph.apply(node.op, *args, value=node.value)
        )
    return like(roots, new)


def like(roots: Sequence[Node], made: Mapping[Node, Node]) -> list[Node]:
    """What has been made of each root, with as many elements."""
    return [made[root].graph.spread(made[root], root.size) for root in roots]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewrite(roots, lambda node, _: replacements.get(node))


def copied(roots: Sequence[Node], graph: Graph) -> list[Node]:
    return rewrite(roots, lambda node, args: graph.apply(node.op, *args, value=node.value))
