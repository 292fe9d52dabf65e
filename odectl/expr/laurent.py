"""The Laurent series of nodes about a value of one of them, with coefficients that are nodes too.

Whether a coefficient is zero is decided from its value at one arbitrary point, so it does not matter how it is spelt.
A formula may be flat there and not elsewhere, so whoever uses a series must check what has `cancelled`.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import cache

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.expr.derivatives import partials
from odectl.expr.evaluate import function_of, literal
from odectl.expr.functions import PARTIALS, magnitude
from odectl.expr.graph import Node
from odectl.kernel import Array, patternless

ARITHMETIC = ("add", "sub", "neg", "mul", "div")
CANCELLED = 1e-13  # of its terms: a sum this small at the arbitrary point is taken for zero
HIGHEST_ORDER = 8  # of a zero


class NoSeries(Exception):
    pass


def is_smooth(node: Node) -> bool:
    """All other nodes count as unknowns of their own."""
    return node.op in ARITHMETIC or node.op in PARTIALS


class Probe:
    """Values at an arbitrary point."""

    def __init__(self) -> None:
        self.value = cache(self._value)

    def _value(self, node: Node) -> Array:
        if not node.args and node.op != "input":
            return literal(node, DOUBLES)
        if not is_smooth(node):
            return patternless(node.size, seed=node.id)
        return function_of(node, DOUBLES, lambda: np.zeros(0))(*map(self.value, node.args))


class Expansion:
    """In δ = variable - centre. `term(node, k)` is the coefficient of δ^k."""

    def __init__(self, variable: Node, centre: Node, probe: Probe) -> None:
        self.variable, self.centre, self.probe, self.zero = variable, centre, probe, variable.graph.zero
        self.reads, self.lowest, self.term = cache(self._reads), cache(self._lowest), cache(self._term)
        self.cancelled: dict[Node, Node] = {}  # sums that are taken for zero, with the size of their terms

    def order(self, node: Node) -> int:
        """Of its zero; negative for a pole."""
        for k in range(self.lowest(node), HIGHEST_ORDER + 1):
            if self.term(node, k) is not self.zero:
                return k
        raise NoSeries

    def _reads(self, node: Node) -> bool:
        may = node.id > self.variable.id and bool(node.depends) and is_smooth(node)
        return node is self.variable or (may and any(map(self.reads, node.args)))

    def _lowest(self, node: Node) -> int:
        """No term has a lower power."""
        if node is self.variable or node.op not in ARITHMETIC or not self.reads(node):
            return 0
        a, b = node.args[0], node.args[-1]
        if node.op == "div":
            return self.lowest(a) - self.order(b)
        return self.lowest(a) + self.lowest(b) if node.op == "mul" else min(self.lowest(a), self.lowest(b))

    def _term(self, node: Node, k: int) -> Node:
        term, lowest, graph = self.term, self.lowest, node.graph
        if k < lowest(node):
            return self.zero
        if node is self.variable:
            return (self.centre, graph.one, self.zero)[min(k, 2)]
        if not self.reads(node):
            return self.zero if k else node
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "neg":
                return -term(a, k)
            case "add" | "sub":
                return self._sum([term(a, k), term(b, k) if node.op == "add" else -term(b, k)])
            case "mul":
                return self._products((term(a, j), term(b, k - j)) for j in range(lowest(a), k - lowest(b) + 1))
            case "div":  # node*b = a
                m = self.order(b)
                known = self._products((term(node, j), term(b, k + m - j)) for j in range(lowest(node), k))
                return self._products([(self._sum([term(a, k + m), -known]), 1 / term(b, m))])
        if k == 0:
            return self._at_centre(node)
        slopes = [(arg, slope) for arg, slope in zip(node.args, partials(node), strict=True) if self.reads(arg)]
        pairs = ((j, term(arg, j), slope) for arg, slope in slopes for j in range(1, k + 1))
        return self._products((Fraction(j, k) * x, term(slope, k - j)) for j, x, slope in pairs if x is not self.zero)

    def _products(self, pairs: Iterable[tuple[Node, Node]]) -> Node:
        return self._sum([a * b for a, b in pairs if self.zero not in (a, b)])

    def _sum(self, terms: list[Node]) -> Node:
        graph, value = self.zero.graph, self.probe.value
        total, size = graph.sum(terms), sum(abs(value(term)) for term in terms)
        if not np.isfinite(size).all():
            raise NoSeries
        if total.exact is not None or np.any(abs(value(total)) > CANCELLED * size):
            return total
        self.cancelled[total] = graph.sum(map(magnitude, terms))
        return self.zero

    def _at_centre(self, node: Node) -> Node:
        """Of a function, which must be smooth there."""
        if any(self.lowest(arg) < 0 and self.order(arg) < 0 for arg in node.args):
            raise NoSeries
        args = [self.term(arg, 0) for arg in node.args]
        first = node.graph.apply(node.op, *args)
        slopes = zip(node.args, PARTIALS[node.op](first, *args), strict=True)
        if not all(np.isfinite(self.probe.value(slope)).all() for arg, slope in slopes if self.reads(arg)):
            raise NoSeries
        is_whole = all(arg.exact in (0, 1) for arg in args) and self.probe.value(first) in (0, 1)
        return node.graph.number(int(self.probe.value(first))) if is_whole else self._sum([first])
