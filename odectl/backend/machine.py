"""The machine code that runs a tape."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import Any

from odectl.backend import nodes
from odectl.backend import operations as tape
from odectl.backend.compiler.ir import Operand, natural
from odectl.backend.compiler.unit import Unit
from odectl.backend.compiler.views import View
from odectl.expr import past
from odectl.expr.functions import PARTIALS
from odectl.expr.fusing import FUSED
from odectl.expr.graph import Graph, Node
from odectl.kernel import busy

_ARITIES = {"mul": 2, "div": 2, "select": 3, **dict.fromkeys(FUSED, 3), **past.ARITIES}
_ARITIES |= {name: rule.__code__.co_argcount - 1 for name, rule in PARTIALS.items()}
_IN_VECTORS = (
    tape.SUM,
    "mul",
    "div",
    "neg",
    "fabs",
    *FUSED,
    "select",
    "sqrt",
)  # the others go lane by lane, in less code


def run(unit: Unit, others: str, memory: View, batches: View, reads: View, signs: View, data: View) -> None:
    machine = _machine(others)
    unit.outline(machine, partial(machine, unit), [memory, batches, reads, signs, data])


@cache
def _machine(others: str) -> Callable[..., None]:
    known = [each for each in tape.OPERATIONS if each not in (*_IN_VECTORS, *tape.UNUSUAL)] + others.split()

    @busy
    def _batches(unit: Unit, memory: View, batches: View, reads: View, signs: View, data: View) -> None:
        with unit.code.loop(0, batches.shape[0]) as b:
            batch = _Batch(unit, memory, reads, batches[natural(b)])
            for operation in batch.cases(_IN_VECTORS):
                if operation is None:
                    unit.outline(_rare, partial(_rare, unit), [memory, reads, batches[natural(b)], data])
                elif operation == tape.SUM:
                    batch.add_up(signs)
                else:
                    batch.apply(operation, data)

    def _rare(unit: Unit, memory: View, reads: View, columns: View, data: View) -> None:
        batch = _Batch(unit, memory, reads, columns)
        for operation in batch.cases(known):
            if operation is not None:
                batch.apply(operation, data)

    return _batches


class _Batch:
    def __init__(self, unit: Unit, memory: View, reads: View, columns: View) -> None:
        self.unit, self.code, self.memory, self.reads = unit, unit.code, memory, reads
        self.columns = [columns.at((k,)) for k in range(tape.WIDTH)]
        self.lanes = memory.shape[1] if len(memory.shape) > 1 else 1
        self.lane: tuple[Operand, ...] = (0,) * (len(memory.shape) - 1)
        self.width: Any = self.lanes

    def cases(self, operations: Sequence[Any]) -> Iterator[Any]:
        """A branch for each, and one for None of them."""
        code, done = self.code, self.code.name()
        for operation in operations:
            this, other = code.name(), code.name()
            code.branch(code.compare("==", self.columns[tape.OPERATION], tape.NUMBERS[operation]), this, other)
            code.label(this)
            yield operation
            code.jump(done)
            code.label(other)
        yield None
        code.label(done)

    def _instructions(self, arity: Operand) -> Iterator[tuple[Operand, Operand]]:
        """The slot of each one's result, and where its reads begin."""
        code, columns = self.code, self.columns
        with code.loop(0, columns[tape.COUNT]) as i:
            yield code.add(columns[tape.FIRST_RESULT], i), code.add(columns[tape.FIRST_READ], code.mul(i, arity))

    def _read(self, position: Operand, lane: tuple[Operand, ...], width: int) -> Operand:
        return self.memory.at((self.reads.at((position,)), *lane), width)

    def add_up(self, signs: View) -> None:
        code, arity, lane, width = self.code, self.columns[tape.ARITY], self.lane, self.width
        total = code.allocate(width)
        for result, first in self._instructions(arity):
            code.store(total, -0.0, "real", width)  # which changes no first term, not even a zero
            with code.loop(first, code.add(first, arity)) as k:
                more = code.fma(signs.at((k,)), self._read(k, lane, width), code.load(total, "real", width))
                code.store(total, more, "real", width)
            self.memory.put(code.load(total, "real", width), (result, *lane), width)

    def apply(self, operation: str | Fraction, data: View) -> None:
        code, node = self.code, self._node(operation)

        def one(result: Operand, first: Operand, lane: tuple[Operand, ...], width: int) -> None:
            args = [self._read(code.add(first, k), lane, width) for k in range(len(node.args))]
            self.memory.put(nodes.operation(self.unit, data, node, args), (result, *lane), width)

        for result, first in self._instructions(len(node.args)):
            if operation in _IN_VECTORS or not self.lane:
                one(result, first, self.lane, self.width)
            else:
                with code.loop(0, self.lanes) as lane:
                    one(result, first, (lane,), 1)

    def _node(self, operation: str | Fraction) -> Node:
        graph = Graph()
        if isinstance(operation, Fraction):
            return graph.node("pow", graph.time, graph.number(operation))
        knots = tuple(self.columns[tape.KNOTS :][: 2 if operation == "search" else 1])
        return graph.node(operation, *[graph.time] * _ARITIES.get(operation, 1), value=knots)
