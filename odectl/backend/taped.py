"""A graph without indices as one tape. It is all data, so machine code for one such graph serves any other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.backend.binding import Bound, Group, Tables, flatten, size_of
from odectl.backend.tape import Tape, instructions
from odectl.expr.elements import flat, moved
from odectl.expr.evaluate import literal
from odectl.expr.graph import VIEWS, Node, count
from odectl.expr.vectors import Where, starts_of
from odectl.kernel import Array, Record, busy, outlined, positions, unroll


def allot(
    inputs: Sequence[Group], bound: Bound, stored: Sequence[Node], lanes: int
) -> tuple[list[int], dict[Node, Where], Array]:
    """One array for all values: where each input starts in it, the slots of the nodes, and the array itself."""
    starts, literals = starts_of(list(map(size_of, inputs))).tolist(), [node for node in bound.nodes if not node.args]
    slots: dict[Node, Where] = {
        node: starts[a] + (0 if where is None else where) for node, (a, where) in bound.given.items()
    }
    size = starts[-1]
    for node in (*literals, *stored):
        slots[node] = size if node.size == 1 else np.arange(size, size + node.size)
        size += node.size
    for node in bound.nodes:
        if node.op in VIEWS:
            where = moved(node, [slots[arg] for arg in node.args])
            slots[node] = int(where[0]) if node.size == 1 else where
    memory = np.zeros((size, lanes) if lanes else size)
    memory.T[..., starts[-1] : starts[-1] + count(literals)] = flat(
        [literal(node, DOUBLES) for node in literals], literals, float
    )
    return starts, slots, memory


class Taped(Record):
    def __init__(
        self, inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], tables: Tables, bound: Bound, lanes: int
    ) -> None:
        results = flatten(outputs)
        plan = instructions(bound.nodes, results)
        starts, slots, self.memory = allot(inputs, bound, [each.node for each in plan], lanes)
        self.tape, self.are_scalars = Tape(plan, slots, tables), tuple(isinstance(group, Node) for group in inputs)
        read = {argument for argument, _ in bound.given.values()}
        self.spans = positions([(starts[a], starts[a + (a in read)]) for a in range(len(inputs))])
        self.results = positions(flat([slots[node] for node in results], results, np.int64))
        self.first_result = positions(starts_of(list(map(count, outputs))))

    @outlined
    def __call__(self, *args: Any) -> None:
        memory, arity, first = self.memory, len(self.are_scalars), self.first_result
        for a in unroll(arity):
            if self.are_scalars[a]:
                memory[self.spans[a, 0]] = args[a]
            else:
                _copy(args[a], memory, self.spans[a, 0], self.spans[a, 1])
        self.tape(memory)
        for k in unroll(len(args) - arity):
            _gather(memory, self.results, first[k], first[k + 1], args[arity + k])


@busy
def _copy(values: Array, memory: Array, start: int, end: int) -> None:
    for i in range(end - start):
        memory[start + i] = values[i]


@busy
def _gather(memory: Array, slots: Array, start: int, end: int, out: Array) -> None:
    for i in range(end - start):
        out[i] = memory[slots[start + i]]
