"""The stages of a program. Each reads and writes the one array of all values, whose rows may be lanes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.layout import Emitter
from odectl.backend.routine import Routine, Source, Tables, describe
from odectl.expr.graph import Graph, Node
from odectl.expr.vectors import Where
from odectl.kernel import Array, Record, outlined, positions, unroll

Slots = Mapping[Node, Where]


class Read(Record):
    """Where some elements lie: evenly spaced, or as a table says."""

    def __init__(self, slots: Where) -> None:
        where = np.atleast_1d(slots)
        self.count, self.start = len(where), int(where[0]) if len(where) else 0
        self.stride = int(where[1] - where[0]) if len(where) > 1 else 0
        is_even = self.stride >= 0 and np.array_equal(where, self.start + self.stride * np.arange(len(where)))
        self.table = None if is_even else positions(where)

    def slot(self, i: int) -> int:
        return self.start + self.stride * i if self.table is None else self.table[i]

    def copy(self, memory: Array, out: Array) -> None:
        if self.table is None and self.stride == 1:
            out[: self.count] = memory[self.start : self.start + self.count]
        elif self.count:
            for i in range(self.count):
                out[i] = memory[self.slot(i)]


class Elementwise(Emitter):
    """Operations on vectors of one size. Without lanes, neighbouring elements fill the processor's vectors."""

    def __init__(self, nodes: Sequence[Node], slots: Slots, tables: Tables) -> None:
        inside = set(nodes)
        outside = list(dict.fromkeys(arg for node in nodes for arg in node.args if arg not in inside))
        self._nodes = [*(node for node in outside if node.op == "number"), *nodes]
        self._leaves, self._kept = (
            [node for node in outside if node.op != "number"],
            [node for node in nodes if node in slots],
        )
        self.size, self.tables = nodes[0].size, tables
        self.reads = [Read(slots[node]) for node in self._leaves]
        self.writes = [int(np.min(slots[node])) for node in self._kept]
        self.fingerprint = describe(self._leaves, self._nodes, [self._kept])

    def emit(self, unit: Any, memory: Any) -> None:
        unit.outline(self, lambda passed: self._emit(unit, passed), [memory])

    def _emit(self, unit: Any, memory: Any) -> None:
        from odectl.backend.compiler.arrays import chunks, count_to
        from odectl.backend.nodes import compute, element

        code, reads, has_lanes = unit.code, dict(zip(self._leaves, self.reads, strict=True)), len(memory.shape) > 1

        def load(read: Read, i: Any, width: int) -> Any:
            if read.table is not None:
                slots = [unit.array(read.table).at((code.add(i, k),)) for k in range(width)]
            elif read.stride == 1 and not has_lanes:
                return memory.at((code.add(read.start, i),), width)
            else:
                slots = [
                    code.add(read.start + k * read.stride, code.mul(i, read.stride))
                    for k in range(width if read.stride else 1)
                ]
            return code.pack([element(memory, slot) for slot in slots])

        for i, width in ((i, 1) for i in count_to(code, self.size)) if has_lanes else chunks(code, self.size):
            value = compute(unit, self.tables.data, self._nodes, lambda node: load(reads[node], i, width))  # noqa: B023
            for node, start in zip(self._kept, self.writes, strict=True):
                slot = code.add(start, i)
                memory.put(value(node), *(((slot, 0), memory.shape[1]) if has_lanes else ((slot,), width)))


class Sums(Record):
    def __init__(self, node: Node, slots: Slots) -> None:
        self.terms, self.starts = Read(slots[node.args[0]]), positions(node.value.array)
        self.first = int(np.min(slots[node]))

    @outlined
    def __call__(self, memory: Array) -> None:
        for k in range(len(self.starts) - 1):
            memory[self.first + k] = 0.0
            total = memory[self.first + k] + 0.0
            for i in range(self.starts[k], self.starts[k + 1]):
                total = total + memory[self.terms.slot(i)]
            memory[self.first + k] = total


def _operation(node: Node) -> tuple[Any, ...]:
    """A constant exponent belongs to it, since some have instructions of their own."""
    return node.op, node.value or (), node.args[1].value if node.op == "pow" and node.args[1].op == "number" else 0


class Instruction(Record):
    def __init__(self, node: Node, arithmetic: Arithmetic, tables: Tables, lanes: tuple[int, ...]) -> None:
        graph, exponent = Graph(), _operation(node)[2]
        args = [graph.number(exponent) if i and exponent else graph.input("operand", i) for i in range(len(node.args))]
        self.routine = Routine(
            [Source("operand", len(args))], [[graph.node(node.op, *args, value=node.value)]], arithmetic, tables
        )
        self.operands, self.result = np.zeros((len(args), *lanes)), np.zeros((1, *lanes))

    def repeat(self, memory: Array, first: int, count: int, reads: Array, start: int) -> None:
        operands, result = self.operands.copy(), self.result.copy()  # local copies live in registers
        for i in range(count):
            for j in unroll(len(operands)):
                operands[j] = memory[reads[start + i * len(operands) + j]]
            self.routine(operands, result)
            memory[first + i] = result[0]


class Tape(Record):
    """Single operations as data, so that their number costs no time to compile. Like ones run in batches."""

    def __init__(
        self, nodes: Sequence[Node], slots: Slots, arithmetic: Arithmetic, tables: Tables, lanes: tuple[int, ...]
    ) -> None:
        kinds = {_operation(node): node for node in nodes}
        numbers = {operation: i for i, operation in enumerate(kinds)}
        batches, reads = [], list[Where]()
        for operation, group in groupby(nodes, key=_operation):
            members = list(group)
            batches.append((numbers[operation], slots[members[0]], len(members), len(reads)))
            reads += [slots[arg] for node in members for arg in node.args]
        self.instructions = [Instruction(node, arithmetic, tables, lanes) for node in kinds.values()]
        self.batches, self.reads = positions(batches), positions(reads)

    @staticmethod
    def sorted(nodes: Sequence[Node]) -> list[Node]:
        """By depth and then by kind: neighbours do not wait for each other, and the branches are few."""
        depth: dict[Node, int] = {}
        for node in nodes:
            depth[node] = 1 + max([depth.get(arg, 0) for arg in node.args])
        return sorted(nodes, key=lambda node: (depth[node], _operation(node)))

    @outlined
    def __call__(self, memory: Array) -> None:
        for b in range(len(self.batches)):
            batch = self.batches[b]
            for kind in unroll(len(self.instructions)):
                if batch[0] == kind:
                    self.instructions[kind].repeat(memory, batch[1], batch[2], self.reads, batch[3])
