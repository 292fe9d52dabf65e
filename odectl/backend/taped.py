"""A graph without indices as one tape. It is all data, so machine code for one such graph serves any other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from odectl.arithmetic import DOUBLES
from odectl.backend.binding import Bound, Group, Tables, flatten, size_of
from odectl.backend.tape import Recording, Tape, instructions, recording
from odectl.expr.elements import flat, moved
from odectl.expr.evaluate import literal
from odectl.expr.graph import VIEWS, Node, count
from odectl.expr.vectors import Where
from odectl.kernel import Array, Record, busy, positions, unroll


class Room(NamedTuple):
    """In the one array of all values."""

    starts: list[int]  # of the inputs, and then of the literals
    literals: Array
    slots: dict[Node, Where]
    size: int

    def memory(self, lanes: int) -> Array:
        memory = np.zeros((self.size, lanes) if lanes else self.size)
        memory.T[..., self.starts[-1] : self.starts[-1] + len(self.literals)] = self.literals
        return memory


def allot(inputs: Sequence[Group], bound: Bound, stored: Sequence[Node]) -> Room:
    starts = list(accumulate(map(size_of, inputs), initial=0))
    literals = [node for node in bound.nodes if not node.args]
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
    return Room(starts, flat([literal(node, DOUBLES) for node in literals], literals, float), slots, size)


def _recorded(inputs: Sequence[Group], results: Sequence[Node], bound: Bound) -> tuple[Room, Recording]:
    """Once, since each method of a run asks for the same formulas."""
    made = results[0].graph.made if results else {}
    key = "tape", *(tuple(group) if isinstance(group, list) else group for group in inputs), tuple(results)
    if key not in made:
        plan = instructions(bound.nodes, results)
        made[key] = (room := allot(inputs, bound, [each.node for each in plan])), recording(plan, room.slots)
    return made[key]


class Taped(Record):
    def __init__(
        self, inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], tables: Tables, bound: Bound, lanes: int
    ) -> None:
        room, recorded = _recorded(inputs, results := flatten(outputs), bound)
        self.memory, self.tape = room.memory(lanes), Tape(recorded, tables)
        self.are_scalars = tuple(isinstance(group, Node) for group in inputs)
        read = {argument for argument, _ in bound.given.values()}
        self.spans = positions([(room.starts[a], room.starts[a + (a in read)]) for a in range(len(inputs))])
        self.results = positions(flat([room.slots[node] for node in results], results, np.int64))
        self.first_result = positions(list(accumulate(map(count, outputs), initial=0)))

    @busy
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
