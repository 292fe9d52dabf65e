"""Gives formulas their finite limit where, as written, they are 0/0 or 0*infinity.

Beside such a point a quotient has no digits left, so there its own Taylor polynomial stands in for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.expr.functions import ENDLESS, LOGARITHMS, PARTIALS, call, magnitude
from odectl.expr.graph import Node, ordered, rewrite
from odectl.expr.laurent import ARITHMETIC, Expansion, NoSeries, Probe, is_smooth
from odectl.expr.overflow import without_overflow

NEXT_TO_NOTHING = Fraction(1, ENDLESS)  # makes "x > 0" hold at 0 too
TERMS = 7  # of the polynomial; the next two say how far it holds
NEAR = Fraction(1, 10**4)  # of the centre, where there are no next two
MOST_ZEROS = 12  # that are tried for one denominator
DEEPEST_ZERO = 12  # operations between a denominator and the part of it that is solved for
ROUNDINGS = 500  # of its terms, that may be left of a coefficient which is zero


class Mended(NamedTuple):
    roots: list[Node]
    denominators: dict[Node, Node]  # by quotient as written: its denominator, less the zero that has been mended


def with_limits(roots: Sequence[Node], arithmetic: Arithmetic) -> Mended:
    found, denominators = _without_zero_over_zero(roots, Fraction(2) ** (1 - arithmetic.bits))
    functions = {node.op for node in ordered(roots)}
    found = found if functions.isdisjoint(LOGARITHMS) else _without_zero_times_logarithm(found)
    found = found if functions.isdisjoint(PARTIALS) else without_overflow(found, arithmetic.bits)
    return Mended(found, denominators)


def _without_zero_over_zero(roots: Sequence[Node], eps: Fraction) -> Mended:
    nodes = [node for node in ordered(roots) if node.depends]
    readers = defaultdict[Node, list[Node]](list)
    for node in nodes:
        for arg in node.args if node.op in ARITHMETIC else ():
            readers[arg].append(node)
    polynomials, denominators, probe = dict[Node, tuple[Node, Node]](), dict[Node, Node](), Probe()
    expansion_at = cache(lambda variable, centre: Expansion(variable, centre, probe))
    in_functions = set(ordered(node for node in nodes if node.op in PARTIALS))
    for quotient in (node for node in nodes if node.op == "div"):
        denominator = quotient.args[1]
        for variable, centre in islice(_solutions(denominator, quotient.graph.zero), MOST_ZEROS):
            if not variable.varies and variable not in in_functions:  # as a volume: there are many, and none is 0/0
                continue
            expansion = expansion_at(variable, centre)
            # What underflows at the probe would pass for a zero. A formula without a series stays as written.
            with np.errstate(all="ignore", under="raise"), suppress(NoSeries, FloatingPointError, RecursionError):
                if not expansion.reads(centre) and (order := expansion.order(denominator)) > 0:
                    for node in _where_the_pole_ends(quotient, expansion, readers):
                        polynomials.setdefault(node, _polynomial(node, expansion, eps))
                        denominators.setdefault(quotient, _divided_out(denominator, expansion, order))

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        return node.graph.select(*polynomials[node], node.graph.apply(node.op, *args)) if node in polynomials else None

    return Mended(rewrite(roots, rule) if polynomials else list(roots), denominators)


def _solutions(node: Node, value: Node, depth: int = 0) -> Iterator[tuple[Node, Node]]:
    """Values of its parts at which a node may have this value. For a function, try the zero of its argument."""
    if not node.depends or depth > DEEPEST_ZERO:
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
    if node.op in ("add", "sub") and value is zero and b.varies:  # a factor that both terms have
        ways.append((a, zero))
    for part, wanted in dict.fromkeys(ways):
        if part.varies == node.varies:  # what moves is solved for, before any parameter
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


def _divided_out(node: Node, expansion: Expansion, order: int) -> Node:
    power = (expansion.variable - expansion.centre) ** order
    return node.graph.select(magnitude(power), node / power, expansion.term(node, order))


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
    # What has cancelled at the probe must do so here too.
    margins = [ROUNDINGS * eps * terms - magnitude(total) for total, terms in expansion.cancelled.items()]
    holds = graph.one
    for each in (*margins, margin):
        holds *= call("positive", each + NEXT_TO_NOTHING)
    return holds, horner(c[:TERMS], delta)


def _without_zero_times_logarithm(roots: Sequence[Node]) -> list[Node]:
    logarithmic = set[Node]()

    def rule(node: Node, args: tuple[Node, ...]) -> Node | None:
        is_passed_on = node.op in ("add", "sub", "neg", "mul") and not logarithmic.isdisjoint(node.args)
        if not node.varies or not (node.op in LOGARITHMS or is_passed_on):
            return None
        logarithmic.add(node)
        if node.op != "mul" or not all(arg.varies for arg in args) or logarithmic.issuperset(node.args):
            return None
        x, logarithm = args if node.args[1] in logarithmic else args[::-1]
        is_limit = call("positive", magnitude(logarithm) - ENDLESS) - call("positive", magnitude(x))
        return x.graph.select(is_limit, call("frozen", x), x * logarithm)

    return rewrite(roots, rule)
