"""Exact derivatives on the graph: along the flow, and the sparse Jacobian."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

from odectl.expr.functions import PARTIALS, PIECEWISE_CONSTANT, magnitude
from odectl.expr.graph import STATE, Node, ordered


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
    return PARTIALS[node.op](node, *args)


def chain(node: Node, changes: Sequence[Node]) -> Node:
    """The change of a node, given those of its arguments. An argument that does not change adds no term."""
    graph = node.graph
    if node.op in PIECEWISE_CONSTANT or all(change is graph.zero for change in changes):
        return graph.zero
    if node.op == "select":
        return graph.zero if changes[1] is changes[2] is graph.zero else graph.select(node.args[0], *changes[1:])
    if node.op == "mul" and node.args[0] is node.args[1]:
        return 2 * (node.args[0] * changes[0])
    if node.op == "pow" and node.args[1].exact is not None and node.args[1].value < Fraction(0):
        return node.args[1] * node * (changes[0] / node.args[0])  # singular at 0 anyway, so reuse the power
    pairs = zip(partials(node), changes, strict=True)
    return graph.sum(slope * change for slope, change in pairs if change is not graph.zero)


def directional(roots: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node]:
    change = dict(seeds)
    for node in ordered(roots):
        if node not in change:
            change[node] = chain(node, [change[arg] for arg in node.args]) if node.varies else node.graph.zero
    return [change[root] for root in roots]


def along_flow(roots: Sequence[Node], states: Sequence[Node], rates: Sequence[Node]) -> list[Node]:
    """d/dt along y' = rates. Of the rates themselves, that is y''."""
    graph = states[0].graph
    return directional(roots, {graph.time: graph.one, **dict(zip(states, rates, strict=True))})


def jacobian(roots: Sequence[Node], states: Sequence[Node]) -> list[dict[int, Node]]:
    """For each root, its derivatives that are not identically zero, by the index of the state."""
    index = {state: i for i, state in enumerate(states)}
    return [_gradient(root, index) for root in roots]


def _gradient(root: Node, index: Mapping[Node, int]) -> dict[int, Node]:
    """Reverse mode, so that a long sum costs its length. Branches are differentiated apart: one may be NaN."""
    graph = root.graph
    weight, gradient = {root: graph.one}, dict[int, Node]()
    for node in reversed(ordered([root], stop=lambda node: not node.depends & STATE or node.op == "select")):
        if node not in weight or not node.depends & STATE or node.op in PIECEWISE_CONSTANT:
            continue
        if node.op == "select":
            for i, slope in _branch_gradient(node, index).items():
                gradient[i] = gradient.get(i, graph.zero) + weight[node] * slope
        elif node in index:
            gradient[index[node]] = gradient.get(index[node], graph.zero) + weight[node]
        else:
            for arg, slope in zip(node.args, partials(node), strict=True):
                if arg.depends & STATE:
                    weight[arg] = weight.get(arg, graph.zero) + weight[node] * slope
    return {i: slope for i, slope in gradient.items() if slope is not graph.zero}


def _branch_gradient(node: Node, index: Mapping[Node, int]) -> dict[int, Node]:
    reads = [leaf for leaf in ordered([node]) if leaf in index]
    slopes = {index[state]: directional([node], {state: node.graph.one})[0] for state in reads}
    return {i: slope for i, slope in slopes.items() if slope is not node.graph.zero}


def sizes(roots: Sequence[Node]) -> list[Node]:
    """The size of what is added up in each root: its rounding error is about eps times that."""
    size: dict[Node, Node] = {}
    for node in ordered(roots, stop=lambda node: not node.varies):
        if node.varies and node.op in ("add", "sub", "neg"):
            size[node] = node.graph.sum(size[arg] for arg in node.args)
        elif node.varies and node.op == "mul":
            size[node] = size[node.args[0]] * size[node.args[1]]
        elif node.varies and node.op == "div":
            size[node] = size[node.args[0]] / magnitude(node.args[1])
        elif node.varies and node.op == "select":
            size[node] = node.graph.select(node.args[0], size[node.args[1]], size[node.args[2]])
        else:
            size[node] = magnitude(node)
    return [size[root] for root in roots]
