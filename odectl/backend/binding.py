"""Which nodes a piece of the graph reads from its arguments, and which it computes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from odectl.expr.graph import Node, count, ordered
from odectl.expr.vectors import Where
from odectl.kernel import Array, Record


class Source(NamedTuple):
    """An argument that holds the inputs of one kind."""

    kind: str
    size: int


Group = Node | Source | Sequence[Node]  # a scalar argument; or an array, of inputs or of the values of any nodes
Given = dict[Node, tuple[int, "Where | None"]]  # by node: its argument, and its positions there unless that is a scalar


class Tables(Record):
    """The knots and coefficients that `search` and `lookup` nodes read; and after them, perhaps, the past."""

    def __init__(self, data: Array, has_past: bool = False) -> None:
        self.data, self.has_past = data, has_past


def flatten(groups: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for group in groups for node in group]


def size_of(group: Group) -> int:
    return group.size if isinstance(group, Node | Source) else count(group)


class Bound(NamedTuple):
    given: Given  # the nodes to read from the arguments
    nodes: list[Node]  # and those to compute, in order


def bind(inputs: Sequence[Group], outputs: Sequence[Sequence[Node]]) -> Bound:
    offered: Given = {}
    sources: dict[str | None, int] = {}
    for argument, group in enumerate(inputs):
        if isinstance(group, Node):
            offered[group] = argument, None
        elif isinstance(group, Source):
            sources[group.kind] = argument
        else:
            for node, first in zip(group, accumulate((node.size for node in group), initial=0), strict=False):
                offered[node] = argument, first if node.size == 1 else np.arange(first, first + node.size)
    given: Given = {}
    computed = []
    for node in ordered(flatten(outputs), stop=offered.__contains__):
        if node in offered or node.op == "input":
            given[node] = offered.get(node) or (sources[node.kind], node.where)
        else:
            computed.append(node)
    return Bound(given, computed)


def describe(given: Sequence[Node], computed: Sequence[Node], results: Sequence[Sequence[Node]]) -> str:
    """All that tells one piece of straight-line code from another."""

    def plain(node: Node) -> object:
        return f"{node.value.numerator:x}/{node.value.denominator:x}" if node.op == "number" else node.value

    slot = {node: i for i, node in enumerate([*given, *computed])}
    steps = [(node.op, plain(node), [slot[arg] for arg in node.args]) for node in computed]
    return repr((len(given), steps, [[slot[node] for node in group] for group in results]))
