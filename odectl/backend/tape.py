"""Operations as data, so that their number costs no time to compile. The bits are those of straight-line code."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from odectl.backend.binding import Tables
from odectl.backend.layout import Emitter
from odectl.backend.operations import NUMBERS, SUM, WIDTH
from odectl.expr.graph import VIEWS, Node, is_half_integer
from odectl.expr.vectors import Where
from odectl.kernel import Array, Record, positions


class Instruction(NamedTuple):
    """Like ones of one depth do not wait for each other, and make a batch."""

    depth: int
    operation: int
    arity: int
    knots: tuple[int, ...]  # where a table's lie
    node: Node
    args: Sequence[Node]
    signs: Sequence[int]


def instructions(nodes: Sequence[Node], kept: Iterable[Node]) -> list[Instruction]:
    """In the order to run. Nodes are single, `sums` or views. A partial sum that is not `kept` gets none."""
    readers = Counter(chain(kept, (arg for node in nodes for arg in node.args)))
    depth, found = dict[Node, int](), dict[Node, Instruction]()
    for node in nodes:
        op, args = node.op, node.args
        depth[node] = 1 + max([depth.get(arg, 0) for arg in args], default=-1)
        if op in ("add", "sub"):
            found[node] = _sum(node, depth, found, readers)
            depth[node] = found[node].depth
        elif args and op not in VIEWS:
            operation = SUM if op == "sums" else args[1].value if op == "pow" and is_half_integer(args[1]) else op
            knots = node.value if isinstance(node.value, tuple) else ()
            found[node] = Instruction(depth[node], NUMBERS[operation], len(args), knots, node, args, ())
    return sorted(found.values(), key=lambda each: each[:4])


def _sum(node: Node, depth: Mapping[Node, int], found: dict[Node, Instruction], readers: Counter[Node]) -> Instruction:
    """It goes on from a partial sum that nothing else reads, which rounds alike whatever its sign."""
    args, signs = list(node.args), [1, 1 if node.op == "add" else -1]
    deepest = max(depth.get(args[0], 0), depth.get(args[1], 0)) + 1
    for i, arg in enumerate(node.args):
        if arg.op in ("add", "sub") and readers[arg] == 1 and arg in found:
            before, other = found.pop(arg), args[1 - i]
            earlier = before.signs if signs[i] > 0 else [-sign for sign in before.signs]
            args, signs = [*before.args, other], [*earlier, signs[1 - i]]
            deepest = max(before.depth, depth.get(other, 0) + 1)
            break
    return Instruction(deepest, NUMBERS[SUM], len(args), (), node, args, signs)


class Machine(Emitter):
    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.machine import run

        run(unit, *args)


class Tape(Record):
    """A stage of a program. The instructions' results have their slots in order."""

    def __init__(self, plan: Sequence[Instruction], slots: Mapping[Node, Where], tables: Tables) -> None:
        self.machine, self.tables = Machine(), tables
        batches, reads, signs = list[tuple[int, ...]](), list[Any](), list[int]()
        for (_, operation, arity, knots, own), group in groupby(plan, key=_batch):
            members, where = list(group), (*knots, 0, 0)[:2]
            first = int(np.min(slots[members[0].node]))
            if own is None:
                batches.append((operation, len(members), first, len(reads), arity, *where))
                reads += [slots[arg] for each in members for arg in each.args]
                signs += [sign for each in members for sign in each.signs] or [1] * (len(reads) - len(signs))
                continue
            start = len(reads)
            for terms, equal in groupby(np.diff(own.value.array).tolist()):
                batches.append((operation, count := len(list(equal)), first, start, terms, *where))
                first, start = first + count, start + count * terms
            reads += np.asarray(slots[own.args[0]]).tolist()
            signs += [1] * (len(reads) - len(signs))
        self.batches, self.reads = positions(np.reshape(batches, (-1, WIDTH))), positions(reads)
        self.signs = np.array(signs, float)

    def __call__(self, memory: Array) -> None:
        self.machine(memory, self.batches, self.reads, self.signs, self.tables.data)


def _batch(instruction: Instruction) -> tuple[Any, ...]:
    return *instruction[:4], instruction.node if instruction.node.op == "sums" else None
