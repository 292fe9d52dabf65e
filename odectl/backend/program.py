"""A large graph as machine code whose size follows the text of the equations, and not their number.

All values lie in one array. `take` and `concat` only say where in it to read, so NumPy works them out beforehand.
What is left runs in stages: operations on vectors of one size in one loop; sums; and single operations, as
straight-line code while they are few, and else from a tape.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.routine import Group, Routine, Tables, bind, flatten, size_of
from odectl.backend.stages import Elementwise, Read, Sums, Tape
from odectl.expr.elements import flat, is_small, is_written_out, moved, written_out
from odectl.expr.evaluate import literal
from odectl.expr.graph import MOVES, VIEWS, Node, count, ordered
from odectl.expr.vectors import Where, starts_of
from odectl.kernel import Record, outlined, unroll

LARGEST_STRAIGHT = 1200  # nodes and outputs; more take too long to compile


def is_straight(inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], largest: int) -> bool:
    given, nodes = bind(inputs, outputs)
    return len(nodes) + sum(map(count, outputs)) <= largest and all(node.size == 1 for node in (*given, *nodes))


def plainest(outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic) -> Sequence[Sequence[Node]]:
    """Written out if that gives straight-line code; and always for Python to run."""
    roots = flatten(outputs)
    if is_written_out(roots) or (arithmetic.compiles and not is_small(roots)):
        return outputs
    written = [written_out(group, roots[0].graph) for group in outputs]
    size = sum(bool(node.args) and node.varies for node in ordered(flatten(written))) + count(roots)
    return written if size <= LARGEST_STRAIGHT or not arithmetic.compiles else outputs


def routine(
    inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic, tables: Tables, lanes: int = 0
) -> Routine | Program:
    if not arithmetic.compiles or is_straight(inputs, outputs, LARGEST_STRAIGHT):
        return Routine(inputs, outputs, arithmetic, tables)
    return Program(inputs, outputs, arithmetic, tables, (lanes,) if lanes else ())


def _stages(nodes: Sequence[Node]) -> list[list[Node]]:
    """In order. Each operation comes as late as it can, so that it shares a loop with what reads it."""
    height = dict.fromkeys(nodes, 0)
    stages = defaultdict[tuple[int, int, int], list[Node]](list)
    for node in reversed(nodes):
        for arg in node.args:
            is_apart = node.op in MOVES or arg.op == "sums" or (arg.size != node.size and arg.op not in VIEWS)
            height[arg] = max(height.get(arg, 0), height[node] + is_apart)
        if node.args and node.op not in VIEWS:
            stages[-height[node], node.size, node.id if node.op == "sums" else 0].append(node)
    return [stages[key][::-1] for key in sorted(stages)]


class Program(Record):
    def __init__(
        self,
        inputs: Sequence[Group],
        outputs: Sequence[Sequence[Node]],
        arithmetic: Arithmetic,
        tables: Tables,
        lanes: tuple[int, ...],
    ) -> None:
        given, nodes = bind(inputs, outputs)
        starts, read = starts_of(list(map(size_of, inputs))).tolist(), {argument for argument, _ in given.values()}
        self.arity = len(inputs)
        self.inputs = [(a, starts[a], starts[a + 1], isinstance(inputs[a], Node)) for a in sorted(read)]
        slots: dict[Node, Where] = {
            node: starts[a] + (0 if where is None else where) for node, (a, where) in given.items()
        }

        stages, literals = _stages(nodes), [node for node in nodes if not node.args]
        is_taped = sum(len(stage) for stage in stages if stage[0].size == 1) > LARGEST_STRAIGHT
        tapes = {i for i, stage in enumerate(stages) if is_taped and stage[0].size == 1 and stage[0].op != "sums"}
        stages = [Tape.sorted(stage) if i in tapes else stage for i, stage in enumerate(stages)]
        home = {node: i for i, stage in enumerate(stages) for node in stage}
        shared = {*flatten(outputs), *(arg for node in nodes for arg in node.args if home.get(arg) != home.get(node))}
        size = starts[-1]
        for node in [*literals, *(node for node, i in home.items() if node in shared or i in tapes)]:
            slots[node] = size if node.size == 1 else np.arange(size, size + node.size)
            size += node.size
        for node in nodes:
            if node.op in VIEWS:
                where = moved(node, [np.asarray(slots[arg]) for arg in node.args])
                slots[node] = int(where[0]) if node.size == 1 else where

        self.memory = np.zeros((size, *lanes))
        for node in literals:
            self.memory.T[..., slots[node]] = literal(node, arithmetic)
        self.stages = [
            Tape(stage, slots, arithmetic, tables, lanes)
            if i in tapes
            else Sums(stage[0], slots)
            if stage[0].op == "sums"
            else Elementwise(stage, slots, tables)
            for i, stage in enumerate(stages)
        ]
        self.outputs = [Read(flat([slots[node] for node in group], group, np.int64)) for group in outputs]

    @outlined
    def __call__(self, *args: Any) -> None:
        memory = self.memory
        for a, start, end, is_scalar in self.inputs:
            if is_scalar:
                memory[start] = args[a]
            elif len(args[a].shape) < len(memory.shape):
                memory[start:end] = args[a][: end - start, None]
            else:
                memory[start:end] = args[a][: end - start]
        for stage in self.stages:
            stage(memory)
        for k in unroll(len(self.outputs)):
            self.outputs[k].copy(memory, args[self.arity + k])
