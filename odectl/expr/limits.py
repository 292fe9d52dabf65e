"""Gives formulas their finite limit where, as written, they are 0/0 or 0*infinity.

Beside such a point a quotient has no digits left, so there its own Taylor polynomial stands in for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr.functions import call, magnitude
from odectl.expr.graph import Node, ordered, rewrite
from odectl.expr.hazards import LOGARITHMS
from odectl.expr.laurent import ARITHMETIC, Expansion, NoSeries, Probe, is_smooth
from odectl.expr.overflow import without_overflow

ENDLESS = 10**300  # as good as infinite
TERMS = 7  # of the polynomial; the next two say how far it holds
NEAR = Fraction(1, 10**4)  # of the centre, where there are no next two
MOST_ZEROS = 12  # that are tried for one denominator


def with_limits(roots: Sequence[Node], arithmetic: Arithmetic) -> tuple[list[Node], set[Node]]:
    """And the denominators whose zero has become harmless."""
    nodes = [node for node in ordered(roots) if node.varies]
    readers = defaultdict[Node, list[Node]](list)
    for node in nodes:
        for arg in node.args if node.op in ARITHMETIC else ():
            readers[arg].append(node)
    mended, harmless, probe = dict[Node, tuple[Node, Node]](), set[Node](), Probe()
    eps = Fraction(2) ** (1 - arithmetic.bits)
    with np.errstate(all="ignore"):
        for quotient in (node for node in nodes if node.op == "div" and node.args[1].varies):
            for variable, centre in islice(_solutions(quotient.args[1], quotient.graph.zero), MOST_ZEROS):
                expansion = Expansion(variable, centre, probe)
                with suppress(NoSeries, RecursionError):
                    if not expansion.reads(centre) and expansion.order(quotient.args[1]) > 0:
                        for node in _where_the_pole_ends(quotient, expansion, readers):
                            mended.setdefault(node, _polynomial(node, expansion, eps))
                            harmless.add(quotient.args[1])
    logarithmic = set[Node]()

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node in mended:
            return node.graph.select(*mended[node], node.graph.apply(node.op, *args))
        if node.varies and (node.op in LOGARITHMS or (node.op in ARITHMETIC[:4] and logarithmic & {*node.args})):
            logarithmic.add(node)
            if node.op == "mul" and all(arg.varies for arg in args) and not logarithmic >= {*node.args}:
                return _times_logarithm(*(args if node.args[1] in logarithmic else args[::-1]))
        return None

    found = rewrite(roots, rule)
    return without_overflow(found) if arithmetic.is_double else found, harmless


def _solutions(node: Node, value: Node, depth: int = 0) -> Iterator[tuple[Node, Node]]:
    """Values of its parts at which a node may have this value. For a function, try the zero of its argument."""
    if not node.varies or depth > MOST_ZEROS:
        return
    zero = node.graph.zero
    a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
    match node.op:
        case "neg":
            ways = [(a, -value)]
        case "add":
            ways = [(b, value - a), (a, value - b)]
        case "sub":
            ways = [(b, a - value), (a, value + b)]
        case "mul":
            ways = [(a, zero), (b, zero)] if value is zero else [(a, value / b), (b, value / a)]
        case "div":
            ways = [(a, zero if value is zero else value * b)]
        case _:
            ways = [(arg, node.graph.one if node.op in LOGARITHMS else zero) for arg in node.args if is_smooth(node)]
    for part, wanted in dict.fromkeys(ways):
        yield from _solutions(part, wanted, depth + 1)
    if node.op not in ARITHMETIC:
        yield node, value


def _where_the_pole_ends(quotient: Node, expansion: Expansion, readers: Mapping[Node, list[Node]]) -> list[Node]:
    """The first nodes, from the quotient on, that are finite at the centre."""
    poles, ends, pending = set[Node](), [], {quotient}
    while pending:
        pending.remove(node := min(pending, key=lambda node: node.id))
        others = [arg for arg in node.args if arg not in poles]
        is_sum = node.op in ("add", "sub")
        is_plainly_one = len(others) == 1 and (
            expansion.lowest(others[0]) >= 0 if is_sum else not expansion.reads(others[0])
        )
        if (node is not quotient and is_plainly_one and node.op != "div") or expansion.order(node) < 0:
            poles.add(node)
            pending.update(readers[node])
        elif node is quotient or node.op != "div" or node.args[0] in poles:
            ends.append(node)
    return ends


def _polynomial(node: Node, expansion: Expansion, eps: Fraction) -> tuple[Node, Node]:
    """A test of whether it holds, and its value."""
    graph, delta = node.graph, expansion.variable - expansion.centre
    c = [expansion.term(node, k) for k in range(TERMS + 2)]

    def horner(coefficients: Sequence[Node], x: Node) -> Node:
        value = graph.zero
        for coefficient in reversed(coefficients):
            value = coefficient + (graph.zero if value is graph.zero else value * x)
        return value

    size, sizes = magnitude(delta), list(map(magnitude, c))
    if all(x is graph.zero for x in c[TERMS:]):
        margin = NEAR * magnitude(expansion.centre) - size
    else:
        margin = eps * horner(sizes[:TERMS], size) - horner(sizes[TERMS:], size) * size**TERMS
    return call("positive", margin + Fraction(1, ENDLESS)), horner(c[:TERMS], delta)


def _times_logarithm(x: Node, logarithm: Node) -> Node:
    """Zero times the logarithm of zero is zero."""
    is_limit = call("positive", magnitude(logarithm) - ENDLESS) - call("positive", magnitude(x))
    return x.graph.select(is_limit, call("frozen", x), x * logarithm)
