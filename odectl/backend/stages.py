"""The stages of a program. Each reads and writes the one array of all values, whose rows may be lanes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from odectl.backend.binding import Tables, describe
from odectl.backend.layout import Emitter
from odectl.expr.graph import Node
from odectl.expr.vectors import Where
from odectl.kernel import VECTOR, Array, Record, outlined, positions

Slots = Mapping[Node, Where]


class Read(Record):
    """Where some elements lie: evenly spaced, or as a table says."""

    def __init__(self, slots: Where) -> None:
        where = np.atleast_1d(slots)
        self.count, self.start = len(where), int(where[0]) if len(where) else 0
        self.stride = int(where[1] - where[0]) if len(where) > 1 else 0
        is_even = self.stride >= 0 and np.array_equal(where, self.start + self.stride * np.arange(len(where)))
        self.table = None if is_even else positions(where)
        # By vector: whether it lies in one piece, as the neighbours on a grid do but at its edges
        is_whole = (np.diff(where[: len(where) // VECTOR * VECTOR].reshape(-1, VECTOR)) == 1).all(axis=1)
        self.is_whole = positions(is_whole) if not is_even and 2 * is_whole.sum() > len(is_whole) else None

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

    def fingerprint(self) -> str:
        return describe(self._leaves, self._nodes, [self._kept])

    def emit(self, unit: Any, memory: Any) -> None:
        unit.outline(self, lambda passed: self._emit(unit, passed), [memory])

    def _emit(self, unit: Any, memory: Any) -> None:
        from odectl.backend.compiler.arrays import chunks, count_to
        from odectl.backend.nodes import compute, element

        code, reads, has_lanes = unit.code, dict(zip(self._leaves, self.reads, strict=True)), len(memory.shape) > 1

        def load(read: Read, i: Any, width: int) -> Any:
            if read.is_whole is None or read.table is None or width != VECTOR:
                return gather(read, i, width)
            cell, whole, scattered, done = code.allocate(width), code.name(), code.name(), code.name()
            code.branch(
                unit.array(read.is_whole).at((code.binary(">>", i, VECTOR.bit_length() - 1),)), whole, scattered
            )
            for label in whole, scattered:
                code.label(label)
                x = memory.at((unit.array(read.table).at((i,)),), width) if label == whole else gather(read, i, width)
                code.store(cell, x, "real", width)
                code.jump(done)
            code.label(done)
            return code.load(cell, "real", width)

        def gather(read: Read, i: Any, width: int) -> Any:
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
