"""Large graphs as loops, so that compile time follows the variety of the equations and not their number.

The graph is cut into small trees at its shared nodes. Trees of one shape share their code, and read and write one
array through tables of positions.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.routine import Group, Routine, Tables, flatten, needed
from odectl.expr.evaluate import literal
from odectl.expr.graph import STATE, Graph, Node
from odectl.kernel import Record, outlined, unroll

LARGEST_STRAIGHT = 1200  # nodes and outputs
LARGEST_TREE = 16


def routine(
    inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic, tables: Tables, lanes: int = 0
) -> Any:
    """Straight-line code or loops, whichever suits the size."""
    nodes = needed(inputs, outputs)
    if arithmetic.digits or len(nodes) + sum(map(len, outputs)) <= LARGEST_STRAIGHT:
        return Routine(inputs, outputs, arithmetic, tables)
    return Loops(inputs, outputs, nodes, arithmetic, tables, (lanes,) if lanes else ())


class Shape(Record):
    """The code for all trees of one form."""

    def __init__(self, form: Any, arithmetic: Arithmetic, tables: Tables, lanes: tuple[int, ...]) -> None:
        graph, leaves = Graph(), list[Node]()

        def build(part: Any) -> Node:
            if part is None:
                leaves.append(graph.input("leaf", len(leaves), STATE))
                return leaves[-1]
            op, value, args = part
            return graph.number(value) if op == "number" else graph.node(op, *map(build, args), value=value)

        root = build(form)
        self.size = len(leaves)
        self.routine = Routine([leaves], [[root]], arithmetic, tables)
        self.leaves, self.result = np.zeros((self.size, *lanes)), np.zeros((1, *lanes))


def _cut(nodes: Sequence[Node], results: set[Node]) -> list[tuple[int, Any, Node, list[Node]]]:
    """The trees: level, form, root and leaves. A tree reads only trees of lower levels."""
    uses = Counter(arg for node in nodes for arg in node.args)
    branches: dict[Node, tuple[Any, list[Node], int]] = {}
    level: dict[Node, int] = {}
    trees = []
    for node in nodes:
        if not node.args:
            continue
        forms, leaves, size = list[Any](), list[Node](), 1
        for position, arg in enumerate(node.args):
            if node.op == "pow" and position == 1 and arg.op == "number":
                forms.append(("number", arg.value, ()))
                continue
            form, below, count = branches.pop(arg, None) or (None, [arg], 0)
            forms.append(form)
            leaves += below
            size += count
        form = (node.op, node.value, tuple(forms))
        if uses[node] == 1 and node not in results and size < LARGEST_TREE:
            branches[node] = form, leaves, size
        else:
            level[node] = 1 + max(level.get(leaf, 0) for leaf in leaves)
            trees.append((level[node], form, node, leaves))
    return trees


class Loops(Record):
    def __init__(
        self,
        inputs: Sequence[Group],
        outputs: Sequence[Sequence[Node]],
        nodes: Sequence[Node],
        arithmetic: Arithmetic,
        tables: Tables,
        lanes: tuple[int, ...],
    ) -> None:
        trees = _cut(nodes, set(flatten(outputs)))
        forms = {form: i for i, form in enumerate(dict.fromkeys(tree[1] for tree in trees))}
        batches = sorted(
            ((level, forms[form], root, leaves) for level, form, root, leaves in trees), key=lambda b: b[:2]
        )
        literals = [node for node in nodes if not node.args]
        stored = [*flatten(inputs), *literals, *(batch[2] for batch in batches)]
        slot = {node: i for i, node in enumerate(stored)}
        self.memory = np.zeros((len(stored), *lanes))
        for node in literals:
            self.memory[slot[node]] = literal(node, arithmetic)
        schedule, reads = [], list[int]()
        for (_, shape), group in groupby(batches, key=lambda batch: batch[:2]):
            members = list(group)
            schedule.append((shape, slot[members[0][2]], len(members), len(reads)))
            reads += [slot[leaf] for member in members for leaf in member[3]]
        self.shapes = [Shape(form, arithmetic, tables, lanes) for form in forms]
        self.schedule = np.array(schedule, dtype=np.int64).reshape(-1, 4)
        self.reads = np.array(reads, dtype=np.int64)
        self.results = np.array([slot[node] for node in flatten(outputs)], dtype=np.int64)
        self.inputs, self.outputs = _spans(inputs), _spans(outputs)
        self.arity, self.result_count = len(inputs), len(outputs)

    @outlined
    def __call__(self, *args: Any) -> None:
        for a in unroll(self.arity):
            start, count = self.inputs[a]
            if count < 0:
                self.memory[start] = args[a]
            else:
                for i in range(count):
                    self.memory[start + i] = args[a][i]
        self._compute()
        for a in unroll(self.result_count):
            first, size = self.outputs[a]
            for i in range(size):
                args[self.arity + a][i] = self.memory[self.results[first + i]]

    @outlined
    def _compute(self) -> None:
        for b in range(len(self.schedule)):
            batch = self.schedule[b]
            for kind in unroll(len(self.shapes)):
                if batch[0] == kind:
                    self._batch(self.shapes[kind], batch[1], batch[2], batch[3])

    @outlined
    def _batch(self, shape: Shape, first: int, count: int, reads: int) -> None:
        leaves, result = shape.leaves + 0.0, shape.result + 0.0  # local copies live in registers
        for i in range(count):
            for j in unroll(shape.size):
                leaves[j] = self.memory[self.reads[reads + i * shape.size + j]]
            shape.routine(leaves, result)
            self.memory[first + i] = result[0]


def _spans(groups: Sequence[Group]) -> list[tuple[int, int]]:
    """Where each argument starts, and its length; -1 for a scalar."""
    spans, start = [], 0
    for group in groups:
        spans.append((start, -1 if isinstance(group, Node) else len(group)))
        start += abs(spans[-1][1])
    return spans
