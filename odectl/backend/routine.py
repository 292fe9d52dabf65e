"""A piece of the graph as something that kernels call: `routine(*inputs, *outputs)`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from odectl.arithmetic import Arithmetic
from odectl.backend.binding import Bound, Group, Tables, bind, describe, flatten
from odectl.backend.layout import Emitter
from odectl.backend.taped import Taped
from odectl.expr.evaluate import Interpreter
from odectl.expr.graph import Node
from odectl.kernel import Record

LARGEST_INLINED = 40  # nodes


class Routine(Emitter):
    """Straight-line code for nodes of size 1. Arrays may have a second axis of lanes; others serve every lane."""

    def __init__(
        self,
        inputs: Sequence[Group],
        outputs: Sequence[Sequence[Node]],
        arithmetic: Arithmetic,
        tables: Tables,
        bound: Bound | None = None,
        lanes: int = 0,
    ) -> None:
        self._ranks = [0 if isinstance(group, Node) else 1 for group in inputs]
        self._inputs, self._outputs, self._arithmetic, self.tables = inputs, outputs, arithmetic, tables
        self._given, self._nodes = self._bound = bound or bind(inputs, outputs)
        self._lanes = lanes
        self._interpreter: Interpreter | None = None

    def fingerprint(self) -> str:
        reads = repr((self._ranks, list(self._given.values())))
        return reads + describe(list(self._given), self._nodes, self._outputs)

    def as_data(self) -> Record:
        return Taped(self._inputs, self._outputs, self.tables, self._bound, self._lanes)

    def __len__(self) -> int:
        return len(self._nodes)

    def values(self, *inputs: Any) -> list[Any]:
        """Of all outputs, by Python."""
        if self._interpreter is None:
            self._interpreter = Interpreter(
                list(self._given), flatten(self._outputs), self._arithmetic, lambda: self.tables.data
            )
        number = self._arithmetic.number
        return self._interpreter([number(inputs[a]) if i is None else inputs[a][i] for a, i in self._given.values()])

    def __call__(self, *args: Any) -> None:
        for own in self._by_lane(args, range):
            results, start = self.values(*own), 0
            for group, output in zip(self._outputs, own[len(self._ranks) :], strict=True):
                output[: len(group)] = results[start : start + len(group)]
                start += len(group)

    def _by_lane(self, args: Sequence[Any], each: Callable[[int], Iterable[Any]]) -> Iterator[Sequence[Any]]:
        """The arguments for one lane after the other."""
        if len(shape := args[len(self._ranks)].shape) == 1:
            yield args
            return
        ranks = self._ranks + [1] * len(self._outputs)
        for lane in each(shape[1]):
            keys = (lane, (slice(None), lane))
            yield [x[keys[r]] if len(getattr(x, "shape", ())) > r else x for x, r in zip(args, ranks, strict=True)]

    def emit(self, unit: Any, *args: Any) -> None:
        from odectl.backend.compiler.arrays import count_to
        from odectl.backend.nodes import store

        def body(*passed: Any) -> None:
            results = [list(map(unit.code.kept, group)) for group in self.operands(unit, passed)]
            for array, values in zip(passed[len(self._ranks) :], results, strict=True):
                store(array, values)

        if unit.code.is_wide:
            for own in self._by_lane(args, partial(count_to, unit.code)):
                unit.outline(self, body, own)
        elif len(self) <= LARGEST_INLINED:
            body(*args)
        else:
            unit.outline(self, body, args)

    def operands(self, unit: Any, args: Sequence[Any]) -> list[list[Any]]:
        """Emits the code for the outputs, and returns them."""
        from odectl.backend.nodes import argument, compute

        value = compute(
            unit, self.tables.data, self._nodes, lambda node: argument(args[self._given[node][0]], self._given[node][1])
        )
        return [[value(node) for node in group] for group in self._outputs]
