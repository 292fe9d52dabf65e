"""Taylor recurrences: how coefficient k of every node follows from the coefficients before it.

Each nonlinear node needs Cauchy products. Their inner terms, sum(a[j]*b[k-j] for j in 1..k-1), read only older
coefficients, so a back end may form them all side by side. What is left of order k is linear in the newest
coefficients; it is a graph of its own, the tail, and the same one serves every k >= 1.

Coefficients are those of y(t + unit*s) in s, which keeps them in range whatever the scale of time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from odectl.expr.derivatives import ALWAYS_FINITE, partials
from odectl.expr.elements import dependence, is_written_out, where_it_holds
from odectl.expr.functions import ENDLESS_CHAINS, PARTIALS, PIECEWISE_CONSTANT
from odectl.expr.fusing import fused
from odectl.expr.graph import MOVES, STATE, TIME, Node, count, like, ordered, rewrite

Series = tuple[Node, bool]  # a node's coefficients a[k], or if True those of s da/ds: k a[k]


def _split(node: Node) -> tuple[Node, Node]:
    """A node as a constant factor and the rest."""
    if node.op == "neg":
        factor, rest = _split(node.args[0])
        return -factor, rest
    if node.op == "mul" and node.args[0].varies != node.args[1].varies:
        return (node.args[1], node.args[0]) if node.args[0].varies else (node.args[0], node.args[1])
    return (node.graph.one, node) if node.varies else (node, node.graph.one)


def _constants_outside(node: Node, args: tuple[Node, ...]) -> Node | None:
    """m[j]*dx/r^3 and m[i]*dx/r^3 then share one Cauchy product."""
    if not node.varies or node.op not in ("mul", "div"):
        return None
    (a, x), (b, y) = map(_split, args)
    return node.graph.apply(node.op, a, b) * node.graph.apply(node.op, x, y)


class Recurrences:
    """For y' = rates, up to this order. `extra` nodes get their coefficients too."""

    def __init__(self, rates: Sequence[Node], extra: Sequence[Node], order: int) -> None:
        graph = self.graph = rates[0].graph
        self.n = count(rates)
        self.roots = rewrite([*rates, *extra], _constants_outside)
        # The tail's inputs: k, 1/k and coefficient k of t; coefficient k of the states; inner sums; order 0 values.
        self.k, self.inverse_k, self.time = self.counters = [graph.input("order", i) for i in range(3)]
        self._sums: dict[tuple[Series, Series], Node] = {}
        self._bases: dict[Node, Node] = {}
        self._still: dict[Node, bool] = {}
        self._used = {"sum": 0, "base": 0}
        self._coefficient = {graph.time: self.time}
        self._pending = list(self.roots)
        while self._pending:
            roots, self._pending, order = self._pending, [], order - 1
            masks = {} if is_written_out(roots) else dependence(roots, TIME | STATE)
            for node in ordered(roots, stop=lambda node: node in self._coefficient or self._is_still(node)):
                if node not in self._coefficient:
                    # Each round brings in derivatives, which reach the roots one order later than the last round's.
                    is_too_deep = order < 0 and node.op in ENDLESS_CHAINS
                    newest = graph.zero if self._is_still(node) or is_too_deep else self._rule(node)
                    is_safe = node.op in ALWAYS_FINITE or node not in masks
                    self._coefficient[node] = newest if is_safe else where_it_holds(masks[node], newest)
        self.series = list(dict.fromkeys(series for pair in self._sums for series in pair))
        position = {series: i for i, series in enumerate(self.series)}
        self.products = [(position[a], position[b]) for a, b in self._sums]
        self.sums = list(self._sums.values())
        self.base_values, self.bases = list(self._bases), list(self._bases.values())
        # The tail's outputs: coefficient k of each root, and of each series that a later product reads.
        self.root_tails = like(self.roots, self._coefficient)
        self.series_tails = [
            graph.spread(self._coefficient[node] * (self.k if weighted else 1), node.size)
            for node, weighted in self.series
        ]

    def fuse(self) -> None:
        tails, split = fused([*self.root_tails, *self.series_tails]), len(self.root_tails)
        self.root_tails, self.series_tails = tails[:split], tails[split:]

    def _is_still(self, node: Node) -> bool:
        """Whether all its later coefficients are zero."""
        if node not in self._still:
            for part in ordered([node], stop=self._still.__contains__):
                is_made_of_still = bool(part.args) and all(self._still.get(arg) for arg in part.args)
                self._still.setdefault(part, not part.varies or part.op in PIECEWISE_CONSTANT or is_made_of_still)
        return self._still[node]

    def _input(self, kind: str, size: int) -> Node:
        first, self._used[kind] = self._used[kind], self._used[kind] + size
        return self.graph.input(kind, first if size == 1 else np.arange(first, first + size))

    def _base(self, node: Node) -> Node:
        """A value at order 0, as an input of the tail."""
        if node.op == "number":
            return node
        if node.op == "neg":
            return -self._base(node.args[0])
        if node not in self._bases:
            self._bases[node] = self._input("base", node.size)
        return self._bases[node]

    def _inner(self, a: Node, b: Node, weighted: bool = False) -> Node:
        if self._is_still(a) or self._is_still(b):
            return self.graph.zero
        if a.op == "neg" or b.op == "neg":
            return -self._inner(*((-a, b) if a.op == "neg" else (a, -b)), weighted)
        self._pending += [a, b]
        pair = (a, weighted), (b, False)
        if pair not in self._sums:
            self._sums[pair] = self._input("sum", max(a.size, b.size))
        return self._sums[pair]

    def _times(self, factor: Node, node: Node) -> Node:
        """factor[0] * node[k]"""
        newest = self._coefficient[node]
        return newest if newest is self.graph.zero else self._base(factor) * newest

    def _rule(self, c: Node) -> Node:
        graph, base, inner, times = self.graph, self._base, self._inner, self._times
        if c.op == "input":
            return graph.input("newest", c.where)
        newest = [self._coefficient[arg] for arg in c.args]
        a, b = c.args[0], c.args[-1]
        if c.op in ("add", "sub", "neg", *MOVES):
            return graph.apply(c.op, *newest, value=c.value)
        if c.op == "select":
            return graph.select(base(a), newest[1], newest[2])
        if c.op == "mul" and a is b:
            return inner(a, a) + times(a + a, a)
        if c.op == "mul":
            return inner(a, b) + times(b, a) + times(a, b)
        if c.op == "div":  # c b = a
            return (newest[0] - inner(b, c) - times(c, b)) * base(1 / b)
        if c.op == "sqrt":  # c c = a
            return (newest[0] - inner(c, c)) * base(1 / (c + c))
        if c.op == "pow" and self._is_still(b):  # a c' = b c a'
            older = base(b + 1) * self.inverse_k * inner(a, c, weighted=True) - inner(a, c)
            return older * base(1 / a) + times(b * c * (1 / a), a)
        assert c.op in PARTIALS, c.op  # c' = sum of slope * argument'
        pairs = [(arg, slope) for arg, slope in zip(c.args, partials(c), strict=True) if not self._is_still(arg)]
        return graph.sum(self.inverse_k * inner(arg, slope, weighted=True) + times(slope, arg) for arg, slope in pairs)
