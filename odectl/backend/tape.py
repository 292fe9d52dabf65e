"""Operations as data, so that their number costs no time to compile. The bits are those of straight-line code."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, groupby
from operator import itemgetter, neg
from typing import Any, NamedTuple

import numpy as np

from odectl.backend.binding import Tables
from odectl.backend.layout import Emitter
from odectl.backend.operations import NUMBERS, OPERATION, SUM, UNUSUAL, WIDTH
from odectl.expr import past
from odectl.expr.graph import VIEWS, Node, is_half_integer
from odectl.expr.special import OF_TABLES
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
    readers = Counter(chain(kept, *[node.args for node in nodes]))
    depth = defaultdict[Node, int](int)
    found: dict[Node, Instruction] = {}
    for node in nodes:
        op, args = node.op, node.args
        if op == "add" or op == "sub":
            found[node] = each = _sum(node, depth, found, readers)
            depth[node] = each.depth
        elif args:
            depth[node] = deepest = 1 + max(map(depth.__getitem__, args))
            if op not in VIEWS:
                operation = SUM if op == "sums" else args[1].value if op == "pow" and is_half_integer(args[1]) else op
                knots = node.value if op in OF_TABLES else ()
                found[node] = Instruction(deepest, NUMBERS[operation], len(args), knots, node, args, ())
    return sorted(found.values(), key=itemgetter(0, 1, 2, 3))


def _sum(node: Node, depth: Mapping[Node, int], found: dict[Node, Instruction], readers: Counter[Node]) -> Instruction:
    """It goes on from a partial sum that nothing else reads, which rounds alike whatever its sign."""
    (a, b), sign = node.args, 1 if node.op == "add" else -1
    for partial, own_sign, other, other_sign in (a, 1, b, sign), (b, sign, a, 1):
        if partial.op in ("add", "sub") and readers[partial] == 1 and partial in found:
            before = found.pop(partial)
            signs = [*(before.signs if own_sign > 0 else map(neg, before.signs)), other_sign]
            deepest = max(before.depth, depth[other] + 1)
            return Instruction(deepest, before.operation, len(signs), (), node, [*before.args, other], signs)
    return Instruction(1 + max(depth[a], depth[b]), NUMBERS[SUM], 2, (), node, (a, b), (1, sign))


class Machine(Emitter):
    """It knows all the usual operations, and these others."""

    def __init__(self, others: Iterable[str]) -> None:
        self._others = " ".join(others)

    def fingerprint(self) -> str:
        return self._others

    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.machine import run

        run(unit, self._others, *args)


class Recording(NamedTuple):
    batches: Array
    reads: Array
    signs: Array  # by read


def recording(plan: Sequence[Instruction], slots: Mapping[Node, Where]) -> Recording:
    """The instructions' results have their slots in order."""
    batches, reads, signs = list[tuple[int, ...]](), list[Any](), list[int]()
    for (_, operation, arity, knots, sums), group in groupby(plan, key=_batch):
        members, where = list(group), (*knots, 0, 0)[:2]
        if sums is None:
            batches.append((operation, len(members), int(slots[members[0].node]), len(reads), arity, *where))
            reads += [slots[arg] for each in members for arg in each.args]
            signs += [sign for each in members for sign in each.signs]
        else:
            first, start = int(np.min(slots[sums])), len(reads)
            for terms, equal in groupby(np.diff(sums.value.array).tolist()):
                batches.append((operation, count := len(list(equal)), first, start, terms, *where))
                first, start = first + count, start + count * terms
            reads += np.asarray(slots[sums.args[0]]).tolist()
        signs += [1] * (len(reads) - len(signs))
    return Recording(positions(batches).reshape(-1, WIDTH), positions(reads), np.array(signs, float))


def _batch(instruction: Instruction) -> tuple[Any, ...]:
    return *instruction[:4], instruction.node if instruction.node.op == "sums" else None


class Tape(Record):
    """A stage of a program."""

    def __init__(self, recorded: Recording, tables: Tables) -> None:
        used = {*recorded.batches[:, OPERATION].tolist(), *(NUMBERS[each] for each in past.KERNELS if tables.has_past)}
        self.machine, self.tables = Machine(each for each in UNUSUAL if NUMBERS[each] in used), tables
        self.batches, self.reads, self.signs = (part.copy() for part in recorded)

    def __call__(self, memory: Array) -> None:
        self.machine(memory, self.batches, self.reads, self.signs, self.tables.data)
