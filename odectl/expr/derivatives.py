"""Exact derivatives on the graph, in one direction at a time."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

from odectl.expr import past
from odectl.expr.elements import Mask, dependence, where_it_holds
from odectl.expr.functions import ENDLESS, PARTIALS, PIECEWISE_CONSTANT, call, magnitude
from odectl.expr.graph import MOVES, STATE, TIME, Node, like, ordered

ALWAYS_FINITE = ("add", "sub", "neg", "mul", "select", *MOVES)  # their slopes are, where their arguments are
STEEP_AT_ZERO = ("sqrt", "cbrt", "pow", "hypot")  # where they are finite themselves


def partials(node: Node) -> tuple[Node, ...]:
    """The derivative of a node by each of its arguments."""
    one, args = node.graph.one, node.args
    match node.op:
        case "add":
            return one, one
        case "sub":
            return one, -one
        case "neg":
            return (-one,)
        case "mul":
            return args[1], args[0]
        case "div":
            return 1 / args[1], -node * (1 / args[1])
        case "past":
            return node.graph.zero, past.slope(node), node.graph.zero, node.graph.zero
    return PARTIALS[node.op](node, *args)


def product_of_change(slope: Node, change: Node) -> Node:
    """Zero where nothing changes, also at an infinite slope."""
    has_value = magnitude(change) + call("positive", ENDLESS - magnitude(slope))
    return slope.graph.select(has_value, slope * change, slope.graph.zero)


def _chain(node: Node, changes: Sequence[Node], masks: Sequence[Mask], is_careful: bool) -> Node:
    """The change of a node, given those of its arguments. An element that does not change adds no term."""
    graph = node.graph
    if node.op in PIECEWISE_CONSTANT or all(change is graph.zero for change in changes):
        return graph.zero
    if node.op in MOVES:
        return graph.apply(node.op, *changes, value=node.value)
    if node.op == "select":
        return graph.zero if changes[1] is changes[2] is graph.zero else graph.select(node.args[0], *changes[1:])
    if node.op == "mul" and node.args[0] is node.args[1]:
        return 2 * (node.args[0] * changes[0])
    if node.op == "pow" and node.args[1].exact is not None and node.args[1].value < Fraction(0):
        # Singular at 0 anyway, so reuse the power
        return where_it_holds(masks[0], node.args[1] * node * (changes[0] / node.args[0]))
    times = product_of_change if is_careful and node.op in STEEP_AT_ZERO else operator.mul
    return graph.sum(
        slope * change if node.op in ALWAYS_FINITE else where_it_holds(mask, times(slope, change))
        for slope, change, mask in zip(partials(node), changes, masks, strict=True)
        if change is not graph.zero
    )


def directional(
    roots: Sequence[Node], flags: int, seed: Callable[[Node], Node], is_careful: bool = False
) -> list[Node]:
    """The change of the roots, where each input with one of the flags changes by its `seed`.

    `is_careful` is for seeds that may be zero at a root's zero.
    """
    change: dict[Node, Node] = {}
    masks = dependence(roots, flags)
    for node, mask in masks.items():
        if mask is False:
            change[node] = node.graph.zero
        elif node.op == "input":
            change[node] = seed(node)
        else:
            change[node] = _chain(
                node, [change[arg] for arg in node.args], [masks[arg] for arg in node.args], is_careful
            )
    return like(roots, change)


def by_time(roots: Sequence[Node]) -> list[Node]:
    """With the states held."""
    return directional(roots, TIME, lambda time: time.graph.one)


def along_flow(roots: Sequence[Node], rates: Sequence[Node]) -> list[Node]:
    """d/dt along y' = rates. Of the rates themselves, that is y''."""
    graph = rates[0].graph
    flow = graph.concat(rates)
    return directional(roots, TIME | STATE, lambda x: graph.one if x is graph.time else graph.take(flow, x.where))


def is_affine(roots: Sequence[Node]) -> bool:
    """In time and the states."""

    def is_straight(node: Node) -> bool:
        if node.op == "mul":
            return not all(arg.varies for arg in node.args)
        if node.op in ("div", "select"):
            return not node.args[node.op == "div"].varies
        return node.op in ("input", "add", "sub", "neg", *MOVES)

    return all(is_straight(node) for node in ordered(roots) if node.varies)


def sizes(roots: Sequence[Node]) -> list[Node]:
    """The size of what is added up in each root: its rounding error is about eps times that."""
    size: dict[Node, Node] = {}
    for node in ordered(roots, stop=lambda node: not node.varies):
        if node.varies and node.op in ("add", "sub", "neg"):
            size[node] = node.graph.sum(size[arg] for arg in node.args)
        elif node.varies and node.op in MOVES:
            size[node] = node.graph.apply(node.op, *(size[arg] for arg in node.args), value=node.value)
        elif node.varies and node.op == "mul":
            size[node] = _size_of_product(node, *(size[arg] for arg in node.args))
        elif node.varies and node.op == "div":
            size[node] = size[node.args[0]] / magnitude(node.args[1])
        elif node.varies and node.op == "select":
            size[node] = node.graph.select(node.args[0], size[node.args[1]], size[node.args[2]])
        else:
            size[node] = magnitude(node)
    return like(roots, size)


def _size_of_product(node: Node, size_a: Node, size_b: Node) -> Node:
    """To first order. A square of what has cancelled is far surer than the square of its terms."""
    a, b = map(magnitude, node.args)
    if size_a is a or size_b is b:
        return magnitude(node) if size_a is a and size_b is b else size_a * size_b
    return size_a * b + a * size_b


def roundings(roots: Sequence[Node]) -> list[Node]:
    """How far each root may move, in units of eps, as its inputs and all its operations are rounded.

    These nodes have no calculus. They outnumber the roots' own, so they are made without the graph's simplifications.
    """
    graph = roots[0].graph
    if (key := ("roundings", *roots)) in graph.made:
        return graph.made[key]
    moved, zero = dict[Node, Node](), graph.zero

    def size(x: Node) -> Node:
        x = x.args[0] if x.op == "neg" else x
        return graph.number(abs(x.value)) if x.op == "number" else graph.node("fabs", x)

    for node in ordered(roots, stop=lambda node: not node.varies):
        op, args = node.op, node.args
        if not node.varies or not args or op in PIECEWISE_CONSTANT:
            moved[node] = size(node) if op == "input" and node.varies else zero
        elif op in MOVES:
            moved[node] = graph.apply(op, *(moved[arg] for arg in args), value=node.value)
        elif op == "select":
            moved[node] = graph.select(args[0], moved[args[1]], moved[args[2]])
        else:
            total = zero if op in ("neg", "mul", "div") else size(node)  # these add little to the rest
            for i, arg in enumerate(args):
                if (term := moved[arg]) is not zero:
                    term = term if op in ("add", "sub", "neg") else graph.node("mul", size(partials(node)[i]), term)
                    total = term if total is zero else graph.node("add", total, term)
            moved[node] = total
    return graph.made.setdefault(key, like(roots, moved))
