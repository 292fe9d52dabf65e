"""A piece of the graph as something that kernels call: `routine(*inputs, *outputs)`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.layout import Emitter
from odectl.expr.evaluate import Interpreter
from odectl.expr.graph import Node, count, ordered
from odectl.expr.vectors import Where
from odectl.kernel import Array, Record

LARGEST_INLINED = 40  # nodes


class Source(NamedTuple):
    """An argument that holds the inputs of one kind."""

    kind: str
    size: int


Group = Node | Source | Sequence[Node]  # a scalar argument; or an array, of inputs or of the values of any nodes
Given = dict[Node, tuple[int, "Where | None"]]  # by node: its argument, and its positions there unless that is a scalar


class Tables(Record):
    """The knots and coefficients that `search` and `lookup` nodes read."""

    def __init__(self, data: Array) -> None:
        self.data = data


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


class Routine(Emitter):
    """Straight-line code for nodes of size 1. Arrays may have a second axis of lanes; others serve every lane."""

    def __init__(
        self,
        inputs: Sequence[Group],
        outputs: Sequence[Sequence[Node]],
        arithmetic: Arithmetic,
        tables: Tables,
        bound: Bound | None = None,
        lanes: int = 0,
    ) -> None:
        self._ranks = [0 if isinstance(group, Node) else 1 for group in inputs]
        self._inputs, self._outputs, self._arithmetic, self.tables = inputs, outputs, arithmetic, tables
        self._given, self._nodes = self._bound = bound or bind(inputs, outputs)
        self._lanes = lanes
        self._interpreter: Interpreter | None = None

    def fingerprint(self) -> str:
        reads = repr((self._ranks, list(self._given.values())))
        return reads + describe(list(self._given), self._nodes, self._outputs)

    def as_data(self) -> Record:
        from odectl.backend.taped import Taped

        return Taped(self._inputs, self._outputs, self.tables, self._bound, self._lanes)

    def __len__(self) -> int:
        return len(self._nodes)

    def values(self, *inputs: Any) -> list[Any]:
        """Of all outputs, by Python."""
        if self._interpreter is None:
            self._interpreter = Interpreter(
                list(self._given), flatten(self._outputs), self._arithmetic, lambda: self.tables.data
            )
        number = self._arithmetic.number
        return self._interpreter([number(inputs[a]) if i is None else inputs[a][i] for a, i in self._given.values()])

    def __call__(self, *args: Any) -> None:
        inputs, outputs = args[: len(self._ranks)], args[len(self._ranks) :]
        if outputs[0].ndim == 1:
            self._run(inputs, outputs)
            return
        for lane in range(outputs[0].shape[1]):
            own = [x.T[lane] if np.ndim(x) > rank else x for x, rank in zip(inputs, self._ranks, strict=True)]
            self._run(own, [output[:, lane] for output in outputs])

    def _run(self, inputs: Sequence[Any], outputs: Sequence[Array]) -> None:
        results, start = self.values(*inputs), 0
        for group, output in zip(self._outputs, outputs, strict=True):
            output[: len(group)] = results[start : start + len(group)]
            start += len(group)

    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.nodes import store

        def body(*passed: Any) -> None:
            for array, values in zip(passed[len(self._ranks) :], self.operands(unit, passed), strict=True):
                store(array, values)

        if len(self) <= LARGEST_INLINED:
            body(*args)
        else:
            unit.outline(self, body, args)

    def operands(self, unit: Any, args: Sequence[Any]) -> list[list[Any]]:
        """Emits the code for the outputs, and returns them."""
        from odectl.backend.nodes import argument, compute

        value = compute(
            unit, self.tables.data, self._nodes, lambda node: argument(args[self._given[node][0]], self._given[node][1])
        )
        return [[value(node) for node in group] for group in self._outputs]
