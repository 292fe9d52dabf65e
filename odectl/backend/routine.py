"""A piece of the graph as something that kernels call: `routine(*inputs, *outputs)`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from odectl.arithmetic import Arithmetic
from odectl.backend.layout import Emitter
from odectl.expr.evaluate import Interpreter
from odectl.expr.graph import Node, ordered
from odectl.kernel import Array, Record

Group = Node | Sequence[Node]  # a scalar argument, or an array


class Tables(Record):
    """The knots and coefficients that `search` and `lookup` nodes read."""

    def __init__(self, data: Array) -> None:
        self.data = data


def flatten(groups: Sequence[Group]) -> list[Node]:
    return [node for group in groups for node in ([group] if isinstance(group, Node) else group)]


def needed(inputs: Sequence[Group], outputs: Sequence[Group]) -> list[Node]:
    """The nodes to compute, in order."""
    given = set(flatten(inputs))
    return [node for node in ordered(flatten(outputs), stop=given.__contains__) if node not in given]


class Routine(Emitter):
    """Straight-line code. Arrays may have a second axis of lanes; arguments without it serve every lane."""

    def __init__(
        self, inputs: Sequence[Group], outputs: Sequence[Sequence[Node]], arithmetic: Arithmetic, tables: Tables
    ) -> None:
        self._inputs, self._outputs, self._arithmetic = inputs, outputs, arithmetic
        self._nodes = needed(inputs, outputs)
        self._interpreter: Interpreter | None = None
        self.tables = tables
        if not arithmetic.digits:
            slot = {node: i for i, node in enumerate([*flatten(inputs), *self._nodes])}
            steps = [(node.op, _plain(node), [slot[arg] for arg in node.args]) for node in self._nodes]
            sizes = [-1 if isinstance(group, Node) else len(group) for group in inputs]
            self.fingerprint = repr((sizes, steps, [[slot[node] for node in group] for group in outputs]))

    def __call__(self, *args: Any) -> None:
        if self._interpreter is None:
            nodes = flatten(self._inputs), flatten(self._outputs)
            self._interpreter = Interpreter(*nodes, self._arithmetic, lambda: self.tables.data)
        inputs, outputs = args[: len(self._inputs)], args[len(self._inputs) :]
        if outputs[0].ndim == 1:
            self._run(self._interpreter, inputs, outputs)
            return
        ranks = [0 if isinstance(group, Node) else 1 for group in self._inputs]
        for lane in range(outputs[0].shape[1]):
            own = [x.T[lane] if np.ndim(x) > rank else x for x, rank in zip(inputs, ranks, strict=True)]
            self._run(self._interpreter, own, [output[:, lane] for output in outputs])

    def _run(self, interpreter: Interpreter, inputs: Sequence[Any], outputs: Sequence[Array]) -> None:
        values: list[Any] = []
        for group, x in zip(self._inputs, inputs, strict=True):
            values += [self._arithmetic.number(x)] if isinstance(group, Node) else list(x[: len(group)])
        results, start = interpreter(values), 0
        for group, output in zip(self._outputs, outputs, strict=True):
            output[: len(group)] = results[start : start + len(group)]
            start += len(group)

    def emit(self, compiler: Any, *args: Any) -> None:
        from odectl.backend.nodes import emit_routine

        emit_routine(compiler, self, args)


def _plain(node: Node) -> Any:
    return f"{node.value.numerator:x}/{node.value.denominator:x}" if node.op == "number" else node.value
