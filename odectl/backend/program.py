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
from odectl.backend.binding import Bound, Group, Tables, bind, flatten
from odectl.backend.routine import Routine
from odectl.backend.stages import Elementwise, Read, Sums
from odectl.backend.tape import Tape, instructions, recording
from odectl.backend.taped import Taped, allot
from odectl.expr.elements import flat, is_small, is_written_out, written_out
from odectl.expr.graph import MOVES, VIEWS, Node, count, ordered
from odectl.kernel import Record, outlined, unroll

LARGEST_STRAIGHT = 1200  # nodes and outputs; more take too long to compile


def is_straight(bound: Bound, outputs: Sequence[Sequence[Node]], largest: int) -> bool:
    given, nodes = bound
    return len(nodes) + sum(map(count, outputs)) <= largest and all(node.size == 1 for node in (*given, *nodes))


def plainest(outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic) -> Sequence[Sequence[Node]]:
    """Written out if that gives straight-line code; and always for Python to run."""
    roots = flatten(outputs)
    if is_written_out(roots) or (arithmetic.is_double and not is_small(roots)):
        return outputs
    written = [written_out(group, roots[0].graph) for group in outputs]
    size = sum(bool(node.args) and node.varies for node in ordered(flatten(written))) + count(roots)
    return written if size <= LARGEST_STRAIGHT or not arithmetic.is_double else outputs


def routine(
    inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic, tables: Tables, lanes: int = 0
) -> Routine | Taped | Program:
    given, nodes = bound = bind(inputs, outputs)
    if not arithmetic.is_double or is_straight(bound, outputs, LARGEST_STRAIGHT):
        return Routine(inputs, outputs, arithmetic, tables, bound, lanes)
    is_indexed = any(node.size > 1 for node in (*given, *nodes) if node.op not in (*MOVES, "numbers"))
    return (Program if is_indexed else Taped)(inputs, outputs, tables, bound, lanes)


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
        self, inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], tables: Tables, bound: Bound, lanes: int
    ) -> None:
        stages, results = _stages(bound.nodes), flatten(outputs)
        home = {node: i for i, stage in enumerate(stages) for node in stage}
        shared = {*results, *(arg for node in bound.nodes for arg in node.args if home.get(arg) != home.get(node))}
        singles = {i: stage for i, stage in enumerate(stages) if stage[0].size == 1 and stage[0].op != "sums"}
        is_taped = sum(map(len, singles.values())) > LARGEST_STRAIGHT
        plans = {i: instructions(stage, shared.intersection(stage)) for i, stage in singles.items() if is_taped}
        stored = [node for node, i in home.items() if node in shared and i not in plans]
        stored += [each.node for plan in plans.values() for each in plan]
        starts, _, slots, _ = room = allot(inputs, bound, stored)
        self.memory = room.memory(lanes)

        self.arity, read = len(inputs), {argument for argument, _ in bound.given.values()}
        self.inputs = [(a, starts[a], starts[a + 1], isinstance(inputs[a], Node)) for a in sorted(read)]
        self.stages = [
            Tape(recording(plans[i], slots), tables)
            if i in plans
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
